"""Sentences on single inputs: their indices, directions and ranks."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from .._utils.arrays import Floats
from .._utils.messages import listed, printable, span
from .indices import (
    KEYS,
    MOMENT_FREE,
    Indices,
    budget_of,
    level_of,
    ranking_key,
    record_of,
    shown_keys,
)
from .record import Role

NEGLIGIBLE = 0.01
UNDECIDED = "The interval is too wide to show whether it matters."


@dataclass(frozen=True)
class Index:
    """One index of one input, with the ends of its interval."""

    name: str
    value: float
    least: float
    most: float

    def __str__(self) -> str:
        return (
            f"{self.name} = {self.value:.3f}, interval {self.least:.3f} to "
            f"{self.most:.3f}"
        )

    @property
    def negligible(self) -> bool:
        return self.most < NEGLIGIBLE

    @property
    def small(self) -> bool:
        """Whether the upper end is under twice the limit for a negligible index."""
        return self.most < 2 * NEGLIGIBLE

    @property
    def present(self) -> bool:
        """Whether the interval excludes 0, and the index may not be negligible."""
        return self.least > 0 and not self.negligible

    def exceeds(self, other: "Index") -> bool:
        """Test whether this interval lies clearly above the other."""
        return self.least > other.most + NEGLIGIBLE


def indices_of(result: Indices) -> list[list[Index]]:
    """List each input's indices, with any Shapley effect last."""
    columns = [
        [
            Index(KEYS[key].label, *numbers)
            for numbers in zip(result[key], *result.interval(key))
        ]
        for key in shown_keys(result)
    ]
    return [list(row) for row in zip(*columns)]


def suspected_noise(result: Indices) -> float:
    """Bound the part of every ST that may be random noise.

    Without replicates, that is at most the smallest ST, and at most the share of the
    variance that a surrogate leaves unexplained.
    """
    if "ST" not in result or record_of(result).is_mean:
        return 0.0
    if np.isfinite(result.noise_share):
        return result.noise_share
    suspects = [
        indices
        for indices, role in zip(indices_of(result), record_of(result).roles)
        if role in (Role.FREE, Role.LINKED)
    ]
    if len(suspects) < 2 or not all(suspect[1].present for suspect in suspects):
        return 0.0
    main, total = min(suspects, key=lambda suspect: suspect[1].value)[:2]
    most = np.fmin(total.value, 1 - result.surrogate_r2)
    return float(most) if most > 2 * NEGLIGIBLE and total.exceeds(main) else 0.0


def readings_of(result: Indices) -> list[list[str]]:
    """Write the paragraph on each input, allowing for any suspected noise."""
    return readings(result, suspected_noise(result))


def readings(indices: Indices, noise: float = 0.0) -> list[list[str]]:
    """Write a heading with each input's indices, and a few sentences on it.

    Up to `noise` of every total index may be random noise.
    """
    paragraphs = []
    inputs = zip(indices.names, record_of(indices).roles, indices_of(indices))
    for at, (name, role, of_input) in enumerate(inputs):
        if role is Role.FIXED:
            lines = ["It is held constant, so this study says nothing about it."]
        elif not np.isfinite([[i.value, i.most] for i in of_input]).all():
            lines = ["Its indices are undefined for this output and these runs."]
        elif "mu_star" in indices:
            lines = _morris(
                of_input[0],
                np.nanmax(indices.interval("mu_star")[0]),
                indices["sigma"][at],
            )
        elif "EVPPI" in indices:
            lines = _worth(role, of_input[0], indices.EVPI)
        elif any(key in indices for key in MOMENT_FREE):
            lines = _moment_free(role, of_input[0])
        elif "ST" in indices and (role is not Role.TIED or len(of_input) == 2):
            lines = _sobol(role, of_input[0], of_input[1], noise)
        else:
            lines = (
                _shapley(role, of_input[-1])
                if "shapley" in indices
                else _main_only(role, of_input[0])
            )
        paragraphs.append(
            [f"{printable(name)} ({'; '.join(map(str, of_input))})", *lines]
        )
    return paragraphs


def _alone(main: Index) -> str:
    """State the share of the variance that an input explains on its own."""
    if main.present:
        return f"On its own it explains {span(main.least, main.most)} of the variance."
    if main.negligible:
        return "On its own it explains under 1% of the variance."
    return "The interval does not show whether it explains any variance on its own."


def _sobol(role: Role, main: Index, total: Index, noise: float) -> list[str]:
    """Interpret one input's S1 and ST."""
    if role is Role.TIED:
        return [
            _alone(main),
            "It is determined by other inputs, so its ST is 0 for any model.",
            "Shapley effects or groups can show how much it matters.",
        ]
    uncertainty = total.most - total.value
    if noise and not total.exceeds(Index("noise", noise, 0, noise + uncertainty)):
        return [
            _alone(main),
            f"Its total index is inconclusive, because {noise:.2f} of every ST may be "
            "noise.",
        ]
    # Only the part above the noise can be attributed to the input.
    of_main = Index(
        total.name,
        total.value - noise,
        total.least - noise - uncertainty * bool(noise),
        total.most,
    )
    cause = _cause(role, main, of_main)
    return [cause] if cause == UNDECIDED else [cause, *_need(role, main, total)]


def _cause(role: Role, main: Index, total: Index) -> str:
    """Say whether an input acts alone, by interactions, or by dependence."""
    free = role is Role.FREE
    if main.negligible and total.negligible:
        return "It matters little, alone or with others."
    if main.small and total.small and (free or total.present):
        alone = ", and mostly alone" if main.least > total.most / 2 else ""
        return f"It barely matters{alone}."
    if main.present and (free or total.present):
        if free:
            more = ", and through interactions too" if total.exceeds(main) else ""
            return f"It matters on its own{more}."
        if main.exceeds(total):
            return (
                "It matters on its own, and its S1 also includes the effects of inputs "
                "that depend on it."
            )
        if total.exceeds(main):
            return (
                "It matters on its own, and more once the others are known: through "
                "interactions, or because dependent inputs mask its effect."
            )
        return "It matters on its own."
    if main.present and total.most < 1e-9:
        return (
            "It matters only through its dependence on other inputs: varying it alone "
            "never changed the output."
        )
    if main.present:
        return (
            f"{_alone(main)} That may be its own effect, or the effect of inputs that "
            "depend on it."
        )
    if total.present and total.exceeds(main):
        masked = "" if free else ", or dependent inputs mask its effect"
        extent = " mostly" if total.least > 2 * main.most else " at least partly"
        mostly = "" if main.small and total.least > 2 * main.most else extent
        return f"It matters{mostly} through interactions with other inputs{masked}."
    if total.present:
        return (
            "It matters, but the intervals do not show whether alone or through "
            "interactions."
        )
    return UNDECIDED


def _need(role: Role, main: Index, total: Index) -> list[str]:
    """Say what an input adds once the others are known, if its interval shows that."""
    if total.present and total.small:
        return ["Once the others are known, it adds under 2% of the variance."]
    if total.present:
        return ["It still contributes once the others are known."]
    if not total.negligible or (role is Role.FREE and not main.small):
        return []
    little = "Once the others are known, it adds under 1% of the variance"
    if role is Role.FREE:
        return [f"{little}, so it alone can be held constant."]
    return [
        f"{little}. They may carry the same information, so this holds for one "
        "dependent input at a time."
    ]


def _main_only(role: Role, main: Index) -> list[str]:
    """Interpret one input's S1, where there is no ST."""
    shared = "That may include the effects of inputs that depend on it."
    return [_alone(main), *[shared] * bool(main.present and role is not Role.FREE)]


def _shapley(role: Role, share: Index) -> list[str]:
    """Interpret one input's Shapley effect."""
    if share.negligible:
        return ["It matters little: its Shapley effect is under 1% of the variance."]
    if not share.present:
        return [UNDECIDED]
    lines = [f"Its Shapley effect is {span(share.least, share.most)} of the variance."]
    if role is not Role.FREE:
        lines.append(
            "That includes a share of the effects of inputs that depend on it."
        )
    return lines


def _moment_free(role: Role, change: Index) -> list[str]:
    """Interpret one input's delta or PAWN index."""
    if change.small:
        return ["Knowing it hardly changes the output's distribution."]
    if not change.present:
        return [UNDECIDED]
    shared = "That may include the effects of inputs that depend on it."
    return [
        "Knowing it changes the output's distribution.",
        *[shared] * (role is not Role.FREE),
    ]


def _worth(role: Role, worth: Index, whole: float) -> list[str]:
    """Interpret one input's EVPPI, relative to the `whole` EVPI."""
    if worth.most <= NEGLIGIBLE * whole or not whole:
        return ["Learning it alone has almost no value."]
    if not worth.least > 0:
        return [
            "The interval does not show whether learning it alone would change the "
            "choice."
        ]
    shared = "That includes the information that it gives about dependent inputs."
    return ["Learning it could change the choice.", *[shared] * (role is not Role.FREE)]


def _morris(size: Index, largest: float, spread: float) -> list[str]:
    """Interpret one input's elementary effects."""
    if is_slight(size, largest):
        return [
            "It matters little: its elementary effects are under a tenth of those of "
            "the strongest input."
        ]
    if not size.least > 0:
        return [UNDECIDED]
    shape = ", through nonlinearity or interactions" if spread > size.most / 2 else ""
    return [f"It matters{shape}."]


def is_slight(size: Index, largest: float) -> bool:
    """Test whether an effect's square, like a variance, is 1% of the largest."""
    return size.most < NEGLIGIBLE**0.5 * largest or size.most == 0


# A direction of 0.8 means that nine tenths of the effect go one way.
_STEADY, _MOSTLY, _EITHER = 0.8, 0.1, 0.5


class Push(Enum):
    """The direction of an input's effect, as the verb that describes it."""

    RAISES = "raises"
    MOSTLY_RAISES = "tends to raise"
    LOWERS = "lowers"
    MOSTLY_LOWERS = "tends to lower"
    EITHER = "can push"
    UNKNOWN = "unknown"


def push_of(result: Indices, at: int) -> Push | None:
    """Classify an input's direction, or return None if it has no clear effect.

    The uncertain part of its total index may oppose the rest. In addition, a direction
    d from n pairs has a standard deviation of about sqrt(3 (1 - d**2) / n), where 3 is
    the kurtosis of normal changes.
    """
    direction = result.direction[at]
    if np.isnan(direction) or "ST" not in result:
        return None
    low, high = (end[at] for end in result.interval("ST"))
    if not high > NEGLIGIBLE:
        return None
    if not low > 0:
        return Push.UNKNOWN
    size, total, uncertainty = abs(direction), result["ST"][at], result["ST_conf"][at]
    if result.learned_law and not record_of(result).outcome:
        # Other rows would change the size of an effect, and only a misfit its sign.
        unseen = budget_of(result, "ST").unseen[1, at]
        uncertainty = np.fmin(uncertainty, 1 - result.surrogate_r2 + unseen)
        high = min(high, total + uncertainty)
    noise = 2 * np.sqrt(3 * max(1 - size**2, 0) / record_of(result).covering)
    least = (size * total - uncertainty) / high - noise
    most = (size * total + uncertainty) / total + noise
    if least > _STEADY:
        return Push.RAISES if direction > 0 else Push.LOWERS
    if least > _MOSTLY:
        return Push.MOSTLY_RAISES if direction > 0 else Push.MOSTLY_LOWERS
    return Push.EITHER if most < _EITHER else Push.UNKNOWN


def direction_sentences(
    result: Indices, members: list[int], with_unknown: bool = True
) -> list[str]:
    """Describe the directions of these inputs, in at most two sentences."""
    record, alike = record_of(result), dict[Push, list[int]]()
    for at in members:
        if push := push_of(result, at):
            alike.setdefault(push, []).append(at)
    unknown = alike.pop(Push.UNKNOWN, [])
    target = "the probability" if record.outcome else "the output"

    def named(some: list[int], last: str) -> str:
        return listed([printable(result.names[at]) for at in some], last=last)

    clauses = []
    for push, some in alike.items():
        if push is Push.EITHER:
            clauses.append(f"{named(some, 'and')} can push {target} either way")
        else:
            clauses.append(f"higher {named(some, 'or')} {push.value} {target}")
        target = "it"
    sentences = []
    if clauses:
        said = "; ".join(clauses)
        if any(record.roles[at] is not Role.FREE for e in alike.values() for at in e):
            said = f"With the other inputs held constant, {said}"
        elif next(iter(alike)) is not Push.EITHER:  # Then it starts with no name.
            said = said[0].upper() + said[1:]
        sentences.append(f"{said}.")
    if unknown and with_unknown:
        verb = "pushes" if len(unknown) == 1 else "push"
        sentences.append(
            f"The runs do not show which way {named(unknown, 'and')} {verb} {target}."
        )
    return sentences


# A longer list of leading inputs is not informative.
_MOST_LEADERS = 5
# Leaders are about equal if all their intervals fit into this share of the largest.
_ALIKE = 0.1
# Equal indices may differ by this much through rounding.
_MARGIN = 1e-6
# What it means to lead by an index: for one input, and for several.
_VERBS = {
    "": ("matters most", "matter most"),
    "S1": ("has the largest first-order index", "have the largest first-order indices"),
    "ST": ("has the largest total index", "have the largest total indices"),
}


@dataclass(frozen=True, eq=False)
class Ranking:
    """The intervals of one index. Up to the `floor`, an index may be only noise.

    The `sense` is a key of `_VERBS`. It is empty if the ranking holds for every index.
    """

    names: list[str]
    key: str
    low: Floats
    high: Floats
    floor: float
    sense: str = ""

    @classmethod
    def of(cls, result: Indices, key: str, sense: str = "") -> "Ranking":
        """Collect the intervals of one key of a result."""
        low, high = result.interval(key)
        floor = suspected_noise(result) * (key == "ST")
        names = [printable(name) for name in result.names]
        return cls(names, key, np.nan_to_num(low), np.nan_to_num(high), floor, sense)

    @property
    def _order(self) -> list[int]:
        return np.argsort(-(self.low + self.high), kind="stable").tolist()

    @property
    def _unit(self) -> float:
        """The scale of the index: its largest upper end, or 1 for a share."""
        return float(self.high.max()) if KEYS[self.key].in_units else 1.0

    @property
    def matter(self) -> list[int]:
        """The inputs whose index is clearly not negligible, the leaders first."""
        sure = self.low > self.floor + NEGLIGIBLE * self._unit
        leaders = self.leaders
        return [at for at in self._order if sure[at] or at in leaders]

    @property
    def possible(self) -> list[int]:
        """The inputs that may have the largest index."""
        return np.flatnonzero(
            self.high + _MARGIN * self._unit >= self.low.max()
        ).tolist()

    @property
    def leaders(self) -> list[int]:
        """The fewest inputs that all lie above every other, in the problem's order."""
        order = self._order
        for count in range(1, min(len(order), _MOST_LEADERS) + 1):
            first, rest = order[:count], order[count:]
            bar = np.max(self.high[rest], initial=self.floor)
            if self.low[first].min() > bar + _MARGIN * self._unit:
                # A list of all inputs is informative only if their indices are similar.
                return sorted(first) if rest or self._alike(first) or count == 1 else []
        return []

    def _alike(self, members: list[int]) -> bool:
        """Test whether these inputs' intervals all lie within a narrow range."""
        top = self.high[members].max()
        return bool(top - self.low[members].min() <= _ALIKE * top)

    def named(self, members: list[int], last: str = "and") -> str:
        """List these inputs' names, joined by the word `last`."""
        return listed([self.names[at] for at in members], _MOST_LEADERS + 1, last)

    def claim(self, scope: str = "") -> str:
        """Say which inputs lead, without a full stop. There must be leaders."""
        leaders = self.leaders
        said = f"{self.named(leaders)} {_VERBS[self.sense][len(leaders) > 1]}{scope}"
        if len(leaders) == 1:
            return said
        if self._alike(leaders):
            return f"{said}, {'which are similar' if self.sense else 'about equally'}"
        if len(self.possible) < len(leaders):
            return f"{said}, and {self.named(self.possible, 'or')} comes first"
        return f"{said}, in an order that the runs do not show"

    def sentence(self, scope: str) -> str:
        """Say which inputs lead, or that the runs leave that open."""
        if self.leaders:
            return f"{self.claim(scope)}."
        said = f"The runs do not show which input {_VERBS[self.sense][0]}{scope}"
        if len(self.possible) <= min(_MOST_LEADERS, len(self.names) - 1):
            return f"{said}: it may be {self.named(self.possible, 'or')}."
        return f"{said}."


def rankings(result: Indices) -> list[Ranking]:
    """Rank by one index, or by S1 and ST if dependence or a tie calls for both."""
    key = ranking_key(result)
    if "ST" not in result or key == "shapley_normalized":
        return [Ranking.of(result, key, "S1" * (key == "S1"))]
    roles = set(record_of(result).roles)
    if roles <= {Role.FREE, Role.FIXED}:
        total = Ranking.of(result, "ST")
        return [total] if total.leaders else [Ranking.of(result, "S1", "S1"), total]
    if roles <= {Role.TIED, Role.FIXED}:
        return [Ranking.of(result, "S1", "S1")]
    return [Ranking.of(result, key, key) for key in ("S1", "ST")]


def leading(result: Indices) -> list[Ranking]:
    """Return the `rankings`, as one if both have the same leaders or none."""
    both = rankings(result)
    if len(both) == 1 or both[0].leaders != both[1].leaders:
        return both
    main, total = both
    if len(main.leaders) > 1 and main.claim() != replace(total, sense="S1").claim():
        return both  # They lead in another order, or not equally in both.
    if main.leaders:
        return [replace(total, sense="")]
    # Either index may pick the first, so the intervals are joined.
    low, high = np.minimum(main.low, total.low), np.maximum(main.high, total.high)
    joined = replace(total, low=low, high=high, sense="")
    return both if joined.leaders else [joined]


def known_to_matter(result: Indices) -> list[int]:
    """List the inputs that clearly matter by any ranking, the leaders first."""
    return list(
        dict.fromkeys(at for ranking in rankings(result) for at in ranking.matter)
    )


def leading_group(result: Indices) -> tuple[str, ...]:
    """Find inputs that determine each other and jointly lead by both S1 and ST."""
    groups = record_of(result).together
    ends = [group.budget.interval(level_of(result), 0, 1) for group in groups]
    for group, (low, _) in zip(groups, ends):
        others = ~np.isin(result.names, group.names)
        rivals = [high for other, (_, high) in zip(groups, ends) if other is not group]
        highs = np.transpose([result.interval(key)[1] for key in ("S1", "ST")])
        if (low > np.vstack([[0, 0], *highs[others], *rivals]).max(axis=0)).all():
            return group.names
    return ()


def sizes_of(result: Indices) -> Floats:
    """Return the largest of the indices that rank each input, to order a list."""
    return np.nan_to_num([result[ranking.key] for ranking in rankings(result)]).max(
        axis=0
    )
