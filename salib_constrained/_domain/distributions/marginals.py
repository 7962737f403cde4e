"""The distribution of one input before any constraint."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._utils.arrays import Bools, Floats
from ..._utils.messages import quoted, suggestion

_TAIL = 1e-300
_TABLE_REACH = 1024


@dataclass(frozen=True, eq=False)
class Marginal:
    """A SciPy distribution or, without one, uniform from `low` to `high`.

    A category is not `ordered`. If it has `labels`, its values are their positions.
    """

    low: float
    high: float
    law: Any = None
    ordered: bool = True
    labels: tuple[str, ...] | tuple[bool, bool] = ()

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    @property
    def flat(self) -> bool:
        return self.law is None

    @property
    def discrete(self) -> bool:
        return hasattr(self.law, "pmf")

    @property
    def scale(self) -> float:
        """A positive width in the input's own units."""
        return float(np.ptp(self.quantile(np.array([0.05, 0.95])))) or 1.0

    def shown(self, values: Floats) -> Any:
        """The values as a person, or a model called by name, should get them."""
        if self.labels:
            positions = np.round(values).astype(int)
            # Runs at a level that the problem has dropped lie after its own levels.
            dropped = range(positions.max(initial=0) + 1 - len(self.labels))
            others = [f"(unlisted level {number + 1})" for number in dropped]
            return np.array([*self.labels, *others])[positions]
        return (
            values.astype(int) if self.discrete and not np.any(values % 1) else values
        )

    def position(self, label: Any) -> float:
        """The value that a label, or a number, stands for."""
        if not isinstance(label, str):
            return float(label)
        known = {str(label): float(place) for place, label in enumerate(self.labels)}
        word = label.strip()
        if self.labels == (False, True):
            word = {"yes": "True", "no": "False"}.get(word.lower(), word.title())
        if word in known:
            return known[word]
        # As a spreadsheet may have changed it: in its case, or from 1 to 1.0.
        alike = [
            name
            for name in known
            if _folded(name) in (_folded(word), word.removesuffix(".0"))
        ]
        if len(alike) == 1:
            return known[alike[0]]
        if word.isdecimal() and int(word) < len(known):
            return float(word)
        raise ValueError(f"unknown level {quoted(label)}. {suggestion(word, known)}")

    def width_at(self, values: Floats) -> Floats:
        """`scale`, or less where values crowd, as near 0 if they span decades."""
        if self.flat or self.discrete:
            return np.full(values.shape, self.scale)
        inside = np.clip(values, *self.quantile(np.array([1e-9, 1 - 1e-9])))
        return np.exp(np.minimum(np.log(self.scale), -self.law.logpdf(inside)))

    def quantile(self, share: Floats) -> Floats:
        if self.flat:
            return self.low + (self.high - self.low) * share
        if self._table is not None:
            values, below = self._table
            return values[np.searchsorted(below[:-1], share)]
        return np.clip(self.law.ppf(share), self.low, self.high)

    @cached_property
    def _table(self) -> tuple[Floats, Floats] | None:
        """Discrete values and their CDF, which are far quicker to use than `ppf`."""
        if not self.discrete:
            return None
        values = self.law.ppf(0.5) + np.arange(-_TABLE_REACH, _TABLE_REACH)
        values = values[self.law.pmf(values) > 0]
        complete = self.law.pmf(values).sum() > 1 - 1e-12
        return (values, self.law.cdf(values)) if complete else None

    def share_below(self, values: Floats) -> Floats:
        if self.flat:
            return np.clip((values - self.low) / (self.high - self.low or 1.0), 0, 1)
        return self.law.cdf(values)

    def score(self, values: Floats) -> Floats:
        """The standard normal value with the same share at or below it.

        Each tail is measured from its own end, which keeps far tails exact.
        """
        below = self.share_below(values)
        scores = special.ndtri(np.maximum(below, _TAIL))
        if not self.flat and (upper := below > 0.999).any():
            above = self.law.sf(values[upper])
            scores[upper] = -special.ndtri(np.maximum(above, _TAIL))
        return np.minimum(scores, -special.ndtri(_TAIL))

    def from_score(self, scores: Floats) -> Floats:
        values = self.quantile(special.ndtr(np.minimum(scores, 8.0)))
        if not self.flat and not self.discrete and (upper := scores > 3).any():
            values[upper] = self.law.isf(special.ndtr(-scores[upper]))
        return np.clip(values, self.low, self.high)

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant, for values within the support."""
        if self.flat:
            return np.zeros(values.shape)
        return (self.law.logpmf if self.discrete else self.law.logpdf)(values)

    def supports(self, values: Floats, slack: Floats | float = 0.0) -> Bools:
        if self.discrete:
            return self.law.logpmf(values) > -np.inf
        return (values >= self.low - slack) & (values <= self.high + slack)


def _folded(label: str) -> str:
    return unicodedata.normalize("NFC", label.lower())
