"""The law of one input before any constraint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._arrays import Bools, Floats
from .._messages import quoted, suggestion, warn

_TAIL = 1e-300
_TABLE_REACH = 1024


@dataclass(frozen=True, eq=False)
class Marginal:
    """A SciPy law; without one, uniform on [low, high], or fixed if they are equal."""

    low: float
    high: float
    law: Any = None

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

    def quantile(self, share: Floats) -> Floats:
        if self.flat:
            return self.low + (self.high - self.low) * share
        if self._table is not None:
            values, below = self._table
            return values[np.searchsorted(below[:-1], share)]
        return np.clip(self.law.ppf(share), self.low, self.high)

    @cached_property
    def _table(self) -> tuple[Floats, Floats] | None:
        """A discrete law's values and CDF, which are far quicker than its `ppf`."""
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


def _triangular(*numbers: float) -> Any:
    low, high, peak = numbers if len(numbers) == 3 else (0.0, *numbers)
    return stats.triang(peak, low, high - low)


def _truncated(low: float, high: float, mean: float, deviation: float) -> Any:
    ends = (np.array([low, high]) - mean) / deviation
    return stats.truncnorm(*ends, mean, deviation)


def _integers(low: float, high: float) -> Any:
    return stats.randint(low, high + 1) if low % 1 == high % 1 == 0 else None


# For each name: how many numbers it takes, what they are, and the law they make.
_FAMILIES: dict[str, tuple[tuple[int, ...], str, Callable[..., Any]]] = {
    "unif": ((2,), "lower <= upper", lambda a, b: stats.uniform(a, b - a)),
    "norm": ((2,), "a mean and a deviation > 0", stats.norm),
    "lognorm": (
        (2,),
        "a mean and a deviation > 0 of the logarithm",
        lambda mean, deviation: stats.lognorm(deviation, scale=np.exp(mean)),
    ),
    "triang": ((2, 3), "lower < upper and a peak between 0 and 1", _triangular),
    "truncnorm": ((4,), "lower < upper, a mean and a deviation > 0", _truncated),
    "logunif": ((2,), "0 < lower < upper", stats.loguniform),
    "weibull": (
        (2, 3),
        "a shape > 0, a scale > 0 and optionally a location",
        lambda shape, scale, start=0.0: stats.weibull_min(shape, start, scale),
    ),
    "integer": ((2,), "whole numbers lower <= upper", _integers),
}
_SPELLINGS = {
    "uniform": "unif",
    "normal": "norm",
    "lognormal": "lognorm",
    "triangular": "triang",
    "loguniform": "logunif",
    "int": "integer",
}


def family_name(word: str) -> str | None:
    """SALib's spelling of a distribution's name, or None if it is not one."""
    word = word.strip().lower()
    return word if word in _FAMILIES else _SPELLINGS.get(word)


def build_marginal(name: str, distribution: object, bounds: Any) -> Marginal:
    """The law that one entry of `dists` and of `bounds` describe."""
    subject = f"Input {quoted(name)}"
    if not isinstance(distribution, str):
        return _from_frozen(subject, distribution, bounds)
    family = family_name(distribution)
    if family is None:
        raise ValueError(
            f"{subject}: unknown distribution {quoted(distribution)}. "
            f"{suggestion(distribution, _FAMILIES)}"
        )
    counts, meaning, make = _FAMILIES[family]
    numbers = _numbers(bounds)
    if len(numbers) in counts and np.isfinite(numbers).all():
        if family in ("unif", "logunif", "integer") and numbers[0] == numbers[1]:
            return Marginal(numbers[0], numbers[0])
        with np.errstate(all="ignore"):
            law = make(*numbers)
            if law is not None and np.isfinite(law.ppf([0.01, 0.99])).all():
                if family == "unif":
                    return Marginal(numbers[0], numbers[1])
                ends = numbers[:2] if family == "truncnorm" else law.support()
                return Marginal(float(ends[0]), float(ends[1]), law)
    raise ValueError(
        f"{subject}: the bounds {numbers or bounds!r} are not legal for {family}, "
        f"which takes {' or '.join(map(str, counts))} finite numbers: {meaning}."
    )


def _numbers(bounds: Any) -> list[float]:
    try:
        return [] if isinstance(bounds, str) else [float(each) for each in bounds]
    except (TypeError, ValueError, OverflowError):
        return []


def _from_frozen(subject: str, law: Any, bounds: Any) -> Marginal:
    try:
        low, high = map(float, law.support())
        usable = np.isfinite(float(law.ppf(0.5))) and hasattr(law, "sf")
    except (AttributeError, TypeError, ValueError):
        usable = False
    if not usable:
        raise ValueError(
            f"{subject}: its distribution is neither a name nor a frozen scipy.stats "
            "distribution of one variable with legal parameters, such as "
            "scipy.stats.beta(2, 5)."
        )
    ends = _numbers(bounds)
    placeholder = ends in ([0.0, 1.0], _numbers(getattr(law, "args", ())))
    if len(ends) == 2 and ends[0] < ends[1] and not placeholder:
        inner = law.ppf([0.01, 0.99])
        if ends[0] > inner[0] or ends[1] < inner[1]:
            warn(
                f"{subject}: bounds do not truncate a scipy.stats distribution. "
                "Write a constraint to truncate it, or None as its bounds."
            )
    uniform = getattr(getattr(law, "dist", None), "name", "") == "uniform"
    return Marginal(low, high, None if uniform or low == high else law)
