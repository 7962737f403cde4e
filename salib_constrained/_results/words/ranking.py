"""Which inputs lead, wherever in their intervals the indices lie."""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import Floats
from ..._utils.messages import listed, printable
from ..indices import Indices, level_of, ranking_key, record_of
from ..keys import KEYS
from ..record import Role
from .by_input import NEGLIGIBLE, suspected_noise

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
        """Who leads, without a full stop. There must be leaders."""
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
    """One; or that of S1 and that of ST, if inputs are linked or ST shows no leader."""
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
    """The `rankings`, as one if both have the same leaders or none."""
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
    """Inputs that determine each other, if together they lead by both S1 and ST."""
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
    """For the order of a list: the largest of the indices that rank each input."""
    return np.nan_to_num([result[ranking.key] for ranking in rankings(result)]).max(
        axis=0
    )
