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


@dataclass(frozen=True)
class Index:
    name: str
    value: float
    least: float
    most: float

    def __str__(self) -> str:
        return f"{self.name} {self.value:.3f}, from {self.least:.3f} to {self.most:.3f}"

    @property
    def negligible(self) -> bool:
        return self.most < NEGLIGIBLE

    @property
    def small(self) -> bool:
        """So near to negligible that the difference is not worth a word."""
        return self.most < 2 * NEGLIGIBLE

    @property
    def present(self) -> bool:
        return self.least > 0 and not self.negligible

    def exceeds(self, other: "Index") -> bool:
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
    """Bound the part of every ST that is noise, new in each run.

    Without repeated rows, that is at most the least ST, and at most what a surrogate
    leaves unexplained.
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
    return readings(result, suspected_noise(result))


def readings(indices: Indices, noise: float = 0.0) -> list[list[str]]:
    """Write a heading with each input's indices, and a few sentences on it.

    So much of every total effect may be `noise`.
    """
    paragraphs = []
    inputs = zip(indices.names, record_of(indices).roles, indices_of(indices))
    for at, (name, role, of_input) in enumerate(inputs):
        if role is Role.FIXED:
            lines = ["It is held at one value, so this study says nothing about it."]
        elif not np.isfinite([[i.value, i.most] for i in of_input]).all():
            lines = [
                "We cannot tell: the output or the runs leave its indices undefined."
            ]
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
                else _main_only(of_input[0])
            )
        paragraphs.append(
            [f"{printable(name)} ({'; '.join(map(str, of_input))})", *lines]
        )
    return paragraphs


def _alone(main: Index) -> str:
    if main.present:
        return f"On its own it explains {span(main.least, main.most)} of the variance."
    if main.negligible:
        return "On its own it explains under 1% of the variance."
    return "We cannot tell whether it explains anything on its own."


def _sobol(role: Role, main: Index, total: Index, noise: float) -> list[str]:
    """Interpret one input's S1 and ST."""
    if role is Role.TIED:
        return [
            _alone(main),
            "It follows from other inputs, so its ST is 0 whatever the model does.",
            "We cannot tell from that whether the model needs it. Shapley effects or "
            "groups can.",
        ]
    doubt = total.most - total.value
    if noise and not total.exceeds(Index("noise", noise, 0, noise + doubt)):
        return [
            _alone(main),
            "We cannot tell whether the model needs it: "
            f"{noise:.2f} of every ST may be noise.",
        ]
    # Only what lies beyond the noise is surely the input's own.
    of_main = Index(
        total.name,
        total.value - noise,
        total.least - noise - doubt * bool(noise),
        total.most,
    )
    return [_cause(role, main, of_main), _need(role, main, total)]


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
                "It matters on its own, and looks larger still because a constraint "
                "or correlation ties it to other inputs."
            )
        if total.exceeds(main):
            return (
                "It matters on its own, and more once the others are known: through "
                "interactions, or because inputs tied to it mask its effect."
            )
        return "It matters on its own."
    if main.present and total.most < 1e-9:
        return (
            "It matters only through the constraint or correlation that ties it to "
            "other inputs: moving it alone never changed the output."
        )
    if main.present:
        return (
            f"{_alone(main)} We cannot tell whether that is its own effect or that of "
            "inputs tied to it."
        )
    if total.present and total.exceeds(main):
        masked = "" if free else ", or inputs tied to it mask its effect"
        extent = " mostly" if total.least > 2 * main.most else " at least partly"
        mostly = "" if main.small and total.least > 2 * main.most else extent
        return f"It matters{mostly} through interactions with other inputs{masked}."
    if total.present:
        return "It matters, but we cannot tell whether alone or through interactions."
    return "We cannot tell whether it matters. More runs would narrow the intervals."


def _need(role: Role, main: Index, total: Index) -> str:
    """Say whether the model needs an input once the others are known."""
    if total.present and total.small:
        return "Once the others are known it adds under 2%."
    if total.present:
        return "The model still needs it once the others are known."
    if not total.negligible or (role is Role.FREE and not main.small):
        return "We cannot tell whether the model needs it once the others are known."
    if role is Role.FREE:
        return "Once the others are known it adds under 1%, so it alone can be fixed."
    return (
        "Once the others are known it adds under 1%. They may be standing in for it, "
        "so this holds for one tied input at a time."
    )


def _main_only(main: Index) -> list[str]:
    """Interpret one input's S1, where there is no ST."""
    lines = [_alone(main)]
    if main.present:
        lines.append(
            "We cannot tell whether that is its own effect or that of inputs tied to "
            "it."
        )
    return [*lines, "We cannot tell whether the model needs it: that takes ST."]


def _shapley(role: Role, share: Index) -> list[str]:
    """Interpret one input's Shapley effect."""
    if share.negligible:
        return ["It matters little: its fair share of the variance is under 1%."]
    if not share.present:
        return [
            "We cannot tell whether it matters. More runs would narrow the interval."
        ]
    lines = [f"Its fair share of the variance is {span(share.least, share.most)}."]
    if role is not Role.FREE:
        lines.append(
            "We cannot tell from this how much of it is shared with inputs tied to it."
        )
    return lines


def _moment_free(role: Role, change: Index) -> list[str]:
    """Interpret one input's delta or PAWN index."""
    if change.small:
        return ["Knowing it hardly changes the output's distribution."]
    if not change.present:
        return [
            "We cannot tell whether it matters. More runs would narrow the interval."
        ]
    shared = "We cannot tell how much of that is the effect of inputs tied to it."
    return [
        "Knowing it changes the output's distribution.",
        *[shared] * (role is not Role.FREE),
    ]


def _worth(role: Role, worth: Index, whole: float) -> list[str]:
    if worth.most <= NEGLIGIBLE * whole or not whole:
        return ["Learning it alone is worth next to nothing."]
    if not worth.least > 0:
        return ["We cannot tell whether learning it alone would change the choice."]
    shared = "That includes what it tells of the inputs tied to it."
    return ["Learning it could change the choice.", *[shared] * (role is not Role.FREE)]


def _morris(size: Index, largest: float, spread: float) -> list[str]:
    """Interpret one input's elementary effects."""
    if is_slight(size, largest):
        return [
            "It matters little: its steps change the output under a tenth as much as "
            "the strongest's."
        ]
    if not size.least > 0:
        return [
            "We cannot tell whether it matters. More points would narrow the interval."
        ]
    shape = (
        ", through a curve or through interactions" if spread > size.most / 2 else ""
    )
    return [f"It matters{shape}."]


def is_slight(size: Index, largest: float) -> bool:
    """Test whether an effect's square, like a variance, is 1% of the largest."""
    return size.most < NEGLIGIBLE**0.5 * largest or size.most == 0


# A direction of 0.8 means that nine tenths of the effect go one way.
_STEADY, _MOSTLY, _EITHER = 0.8, 0.1, 0.5


class Push(Enum):
    RAISES = "raises"
    MOSTLY_RAISES = "tends to raise"
    LOWERS = "lowers"
    MOSTLY_LOWERS = "tends to lower"
    EITHER = "can push"
    UNKNOWN = "unknown"


def push_of(result: Indices, at: int) -> Push | None:
    """Classify an input's direction, or return None if it has no clear effect.

    The part of its total effect that is in doubt may go against the rest. And a
    direction d from n pairs has a deviation of about sqrt(3 (1 - d**2) / n), where 3 is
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
    size, total, doubt = abs(direction), result["ST"][at], result["ST_conf"][at]
    if result.learned_law and not record_of(result).outcome:
        # Other rows would change the size of an effect, and only a misfit its sign.
        unseen = budget_of(result, "ST").unseen[1, at]
        doubt = np.fmin(doubt, 1 - result.surrogate_r2 + unseen)
        high = min(high, total + doubt)
    chance = 2 * np.sqrt(3 * max(1 - size**2, 0) / record_of(result).covering)
    least = (size * total - doubt) / high - chance
    most = (size * total + doubt) / total + chance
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
    target = "the chance" if record.outcome else "the output"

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
            said = f"With the other inputs held, {said}"
        elif next(iter(alike)) is not Push.EITHER:  # Then it starts with no name.
            said = said[0].upper() + said[1:]
        sentences.append(f"{said}.")
    if unknown and with_unknown:
        verb = "pushes" if len(unknown) == 1 else "push"
        sentences.append(
            f"The runs do not show which way {named(unknown, 'and')} {verb} {target}."
        )
    return sentences


# A longer list of leaders tells a reader little.
_MOST_LEADERS = 5
# Leaders are about equal if all their intervals fit into this share of the largest.
_ALIKE = 0.1
# Exact ties differ by rounding, which is no lead.
_MARGIN = 1e-6
# What it means to lead by an index: for one input, and for several.
_VERBS = {
    "": ("matters most", "matter most"),
    "S1": ("tells most on its own", "tell most on their own"),
    "ST": (
        "adds most once the other inputs are known",
        "add most once the other inputs are known",
    ),
}


@dataclass(frozen=True, eq=False)
class Ranking:
    """The intervals of one index. Up to the `floor`, an index may be only noise.

    The `sense` is a key of `_VERBS`. It is empty if one index speaks for all.
    """

    names: list[str]
    key: str
    low: Floats
    high: Floats
    floor: float
    sense: str = ""

    @classmethod
    def of(cls, result: Indices, key: str, sense: str = "") -> "Ranking":
        low, high = result.interval(key)
        floor = suspected_noise(result) * (key == "ST")
        names = [printable(name) for name in result.names]
        return cls(names, key, np.nan_to_num(low), np.nan_to_num(high), floor, sense)

    @property
    def _order(self) -> list[int]:
        return np.argsort(-(self.low + self.high), kind="stable").tolist()

    @property
    def _unit(self) -> float:
        """Some indices are in the output's units, and the others are shares."""
        return float(self.high.max()) if KEYS[self.key].in_units else 1.0

    @property
    def matter(self) -> list[int]:
        """The inputs that surely have an effect worth a word, the leaders first."""
        sure = self.low > self.floor + NEGLIGIBLE * self._unit
        leaders = self.leaders
        return [at for at in self._order if sure[at] or at in leaders]

    @property
    def possible(self) -> list[int]:
        """The inputs of which any may come first."""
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
                # That all inputs lead is news only if they do so alike.
                return sorted(first) if rest or self._alike(first) or count == 1 else []
        return []

    def _alike(self, members: list[int]) -> bool:
        top = self.high[members].max()
        return bool(top - self.low[members].min() <= _ALIKE * top)

    def named(self, members: list[int], last: str = "and") -> str:
        return listed([self.names[at] for at in members], _MOST_LEADERS + 1, last)

    def claim(self, scope: str = "") -> str:
        """Say which inputs lead, without a full stop. There must be leaders."""
        leaders = self.leaders
        said = f"{self.named(leaders)} {_VERBS[self.sense][len(leaders) > 1]}{scope}"
        if len(leaders) == 1:
            return said
        if self._alike(leaders):
            return f"{said}, about equally"
        if len(self.possible) < len(leaders):
            return f"{said}, and {self.named(self.possible, 'or')} comes first"
        return f"{said}, in an order that the runs do not show"

    def sentence(self, scope: str) -> str:
        if self.leaders:
            return f"{self.claim(scope)}."
        said = f"The runs do not show which input {_VERBS[self.sense][0]}{scope}"
        if len(self.possible) <= min(_MOST_LEADERS, len(self.names) - 1):
            return f"{said}: it may be {self.named(self.possible, 'or')}."
        return f"{said}."


def rankings(result: Indices) -> list[Ranking]:
    """Rank by one index, or by S1 and ST if inputs depend or ST has no leader."""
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
