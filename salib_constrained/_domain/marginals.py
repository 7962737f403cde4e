"""The distribution of one input before any constraint: numeric or categorical."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._utils.arguments import MAX_LEVELS
from .._utils.arrays import Bools, Floats
from .._utils.messages import quoted, suggestion


class Truncated:
    """A frozen SciPy distribution given that it lies between `low` and `high`.

    It has the methods of a frozen distribution that a `Marginal` needs. An interval in
    the upper tail is measured by the survival function, which keeps its digits there.
    """

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law, self.low, self.high = law, max(low, law.support()[0]), high
        upper = self.low > law.median()
        self._forward, self._inverse = (
            (law.sf, law.isf) if upper else (law.cdf, law.ppf)
        )
        self._start = self._forward(self.low)
        # It is negative in the upper tail, and NaN for an interval without probability.
        self._mass = (self._forward(high) - self._start) * (self.low < high) or np.nan

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, values: Floats) -> Floats:
        return np.clip((self._forward(values) - self._start) / self._mass, 0, 1)

    def sf(self, values: Floats) -> Floats:
        return 1 - self.cdf(values)

    def ppf(self, shares: Floats) -> Floats:
        values = self._inverse(self._start + np.asarray(shares) * self._mass)
        return np.clip(values, self.low, self.high)

    def isf(self, shares: Floats) -> Floats:
        return self.ppf(1 - np.maximum(shares, np.finfo(float).eps))

    def logpdf(self, values: Floats) -> Floats:
        inside = (self.low <= values) & (values <= self.high)
        return np.where(
            inside, self.law.logpdf(values) - np.log(abs(self._mass)), -np.inf
        )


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

    @property
    def spans_decades(self) -> bool:
        """Whether the input is better shown on a logarithmic axis."""
        if self.flat or self.discrete or self.low < 0:
            return False
        low, middle, high = self.quantile(np.array([0.02, 0.5, 0.98]))
        return bool(
            high > 8 * low > 0
            and abs(np.log(high * low / middle**2)) < np.log(high / low) / 4
        )

    def shown(self, values: Floats) -> Any:
        """Convert values to what a person, or a model called by name, should get."""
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
        """Return the value that a label, or a number, stands for."""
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
        """Return `scale`, or less where values crowd, as near 0 over decades."""
        if self.flat or self.discrete:
            return np.full(values.shape, self.scale)
        inside = np.clip(values, *self.quantile(np.array([1e-9, 1 - 1e-9])))
        return np.exp(np.minimum(np.log(self.scale), -self.law.logpdf(inside)))

    def quantile(self, share: Floats) -> Floats:
        """Return the values with these cumulative probabilities."""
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
        """Evaluate the cumulative distribution function."""
        if self.flat:
            return np.clip((values - self.low) / (self.high - self.low or 1.0), 0, 1)
        return self.law.cdf(values)

    def score(self, values: Floats) -> Floats:
        """Return the standard normal value with the same cumulative probability.

        Each tail is measured from its own end, which keeps far tails exact.
        """
        below = self.share_below(values)
        scores = special.ndtri(np.maximum(below, _TAIL))
        if not self.flat and (upper := below > 0.999).any():
            above = self.law.sf(values[upper])
            scores[upper] = -special.ndtri(np.maximum(above, _TAIL))
        return np.minimum(scores, -special.ndtri(_TAIL))

    def from_score(self, scores: Floats) -> Floats:
        """Invert `score`, using the survival function in the upper tail."""
        values = self.quantile(special.ndtr(np.minimum(scores, 8.0)))
        if not self.flat and not self.discrete and (upper := scores > 3).any():
            values[upper] = self.law.isf(special.ndtr(-scores[upper]))
        return np.clip(values, self.low, self.high)

    def log_density(self, values: Floats) -> Floats:
        """Compute the log density up to a constant, within the support."""
        if self.flat:
            return np.zeros(values.shape)
        return (self.law.logpmf if self.discrete else self.law.logpdf)(values)

    def supports(self, values: Floats, slack: Floats | float = 0.0) -> Bools:
        """Flag the values in the support, within `slack` if it is continuous."""
        if self.discrete:
            return self.law.logpmf(values) > -np.inf
        return (values >= self.low - slack) & (values <= self.high + slack)


def _folded(label: str) -> str:
    """Normalise a label's case and Unicode form."""
    return unicodedata.normalize("NFC", label.lower())


# Probabilities that were rounded to two digits still sum to 1 this closely.
_ROUNDED = 0.02


def category(subject: str, entry: Any, boolean: bool) -> Marginal:
    """Build a category from a list of levels, or a table of their probabilities."""
    if boolean:
        entry = _two_levels(subject, entry)
    if (
        isinstance(entry, str)
        or not np.iterable(entry)
        or not 0 < len(list(entry)) <= MAX_LEVELS
    ):
        raise ValueError(
            f"{subject}: give its 1 to {MAX_LEVELS} levels as its bounds: a list, or a "
            "table of level to probability."
        )
    levels = list(entry)
    probabilities = (
        _checked_probabilities(subject, entry)
        if isinstance(entry, Mapping)
        else np.ones(len(levels))
    )
    labels: Any = (False, True) if boolean else ()
    # A TOML table's keys are text, also where they are numbers.
    if isinstance(entry, Mapping) and all(map(_is_number, levels)):
        levels = [float(level) for level in levels]
    if not all(
        not isinstance(input_levels, str) and _is_number(input_levels)
        for input_levels in levels
    ):
        labels = tuple(str(level).strip() for level in levels)
    if len(set(labels or levels)) < len(levels):
        raise ValueError(f"{subject}: a level is listed twice. Give each once.")
    values = np.arange(len(levels), dtype=float) if labels else np.array(levels, float)
    values, probabilities = values[probabilities > 0], probabilities[probabilities > 0]
    law = (
        stats.rv_discrete(values=(values, probabilities / probabilities.sum()))
        if len(values) > 1
        else None
    )
    return Marginal(float(values.min()), float(values.max()), law, False, labels)


def _is_number(level: Any) -> bool:
    try:
        return bool(np.isfinite(float(level)))
    except (TypeError, ValueError):
        return False


def _checked_probabilities(subject: str, table: Mapping[Any, Any]) -> Any:
    """Check and return the probabilities of a category's levels."""
    probabilities = np.array(
        [float(p) if _is_number(p) else np.nan for p in table.values()]
    )
    if not (probabilities >= 0).all() or abs(probabilities.sum() - 1) > _ROUNDED:
        raise ValueError(
            f"{subject}: the probabilities of its levels must be at least 0 and sum to "
            f"1, not {probabilities.sum():.3g}."
        )
    return probabilities


def _two_levels(subject: str, entry: Any) -> dict[bool, Any]:
    """Read the entry of a boolean input as the levels False and True."""
    words = {
        "false": False,
        "0": False,
        "0.0": False,
        "true": True,
        "1": True,
        "1.0": True,
    }
    given = entry if np.iterable(entry) else [] if entry is None else [None]
    keys = [words.get(str(level).lower()) for level in given]
    if None in keys or len(set(keys)) < len(keys):
        raise ValueError(
            f"{subject}: the bounds of a boolean are None, [False, True], or a table "
            f"such as {{True: 0.3, False: 0.7}}, not {quoted(entry)}."
        )
    table = (
        dict(zip(keys, entry.values()))
        if isinstance(entry, Mapping)
        else dict.fromkeys(keys, 1 / max(len(keys), 1))
    )
    rest = (1 - sum(float(p) for p in table.values() if _is_number(p))) / max(
        2 - len(table), 1
    )
    return {level: table.get(level, rest) for level in (False, True)}
