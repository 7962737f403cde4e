"""From an entry of `dists` and of `bounds` to an input's distribution."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from .._utils.arrays import Floats
from .._utils.messages import quoted, suggestion, warn
from .marginals import Marginal, Truncated, category


def _triangular(*numbers: float) -> Any:
    low, high, peak = numbers if len(numbers) == 3 else (0.0, *numbers)
    return stats.triang(peak, low, high - low)


def _truncated(low: float, high: float, mean: float, deviation: float) -> Any:
    ends = (np.array([low, high]) - mean) / deviation
    return stats.truncnorm(*ends, mean, deviation)


def _lognormal(mean: float, deviation: float) -> Any:
    return stats.lognorm(deviation, scale=np.exp(mean))


def _log_laplace(location: float, scale: float) -> Any:
    return stats.loglaplace(np.divide(1, scale), scale=np.exp(location))


def _truncating(family: Callable[[float, float], Any]) -> Callable[..., Any]:
    """Return a maker of `family` that takes the two bounds before its parameters."""
    return lambda low, high, *parameters: Truncated(family(*parameters), low, high)


def _integers(low: float, high: float) -> Any:
    return stats.randint(low, high + 1) if low % 1 == high % 1 == 0 else None


# For each name: how many numbers it takes, what they are, and what makes it.
_FAMILIES: dict[str, tuple[tuple[int, ...], str, Callable[..., Any]]] = {
    "unif": ((2,), "lower <= upper", lambda a, b: stats.uniform(a, b - a)),
    "norm": ((2,), "a mean and a deviation > 0", stats.norm),
    "lognorm": (
        (2,),
        "a mean and a deviation > 0 of the logarithm",
        _lognormal,
    ),
    "triang": ((2, 3), "lower < upper and a peak between 0 and 1", _triangular),
    "truncnorm": ((4,), "lower < upper, a mean and a deviation > 0", _truncated),
    "trunclognorm": (
        (4,),
        "lower < upper, and a mean and a deviation > 0 of the logarithm",
        _truncating(_lognormal),
    ),
    "trunclaplace": (
        (4,),
        "lower < upper, a location and a scale > 0",
        _truncating(stats.laplace),
    ),
    "truncloglaplace": (
        (4,),
        "lower < upper, and a location and a scale > 0 of the logarithm",
        _truncating(_log_laplace),
    ),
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
    "category": "categorical",
    "bool": "boolean",
}
CATEGORIES = ("categorical", "boolean")


def family_name(word: str) -> str | None:
    """Return SALib's spelling of a distribution's name, or None if it is not one."""
    word = word.strip().lower()
    return word if word in (*_FAMILIES, *CATEGORIES) else _SPELLINGS.get(word)


def most_numbers(distribution: object) -> int:
    """Count the entries of its bounds that a distribution reads."""
    family = family_name(distribution) if isinstance(distribution, str) else None
    return max(_FAMILIES[family][0]) if family in _FAMILIES else 0


def build_marginal(name: str, distribution: object, bounds: Any) -> Marginal:
    """Build the distribution that one entry of `dists` and of `bounds` describe."""
    subject = f"Input {quoted(name)}"
    if not isinstance(distribution, str):
        return _from_frozen(subject, distribution, bounds)
    family = family_name(distribution)
    if family is None:
        raise ValueError(
            f"{subject}: unknown distribution {quoted(distribution)}. "
            f"{suggestion(distribution, [*_FAMILIES, *CATEGORIES])}"
        )
    if family in CATEGORIES:
        return category(subject, bounds, family == "boolean")
    if (
        family == "unif"
        and np.iterable(bounds)
        and [type(e) in (bool, np.bool_) for e in bounds] == [True] * 2
    ):
        warn(
            f"{subject}: bounds of False and True give fractions between 0 and 1. For "
            'one or the other, give it "boolean" in "dists".'
        )
    counts, meaning, make = _FAMILIES[family]
    numbers = _numbers(bounds)
    # A truncated distribution may be open at either end.
    finite = np.isfinite(numbers[2:] if family.startswith("trunc") else numbers).all()
    if len(numbers) in counts and finite:
        if family in ("unif", "logunif", "integer") and numbers[0] == numbers[1]:
            return Marginal(numbers[0], numbers[0])
        # Freezing a SciPy distribution takes a millisecond, and a uniform needs none.
        if family == "unif" and 0 < numbers[1] - numbers[0] < np.inf:
            return Marginal(numbers[0], numbers[1])
        with np.errstate(all="ignore"):
            law = make(*numbers)
            if law is not None and np.isfinite(law.ppf([0.01, 0.99])).all():
                ends = numbers[:2] if family == "truncnorm" else law.support()
                return Marginal(float(ends[0]), float(ends[1]), law)
    raise ValueError(
        f"{subject}: the bounds {numbers or bounds!r} are not legal for {family}, "
        f"which takes {' or '.join(map(str, counts))} finite numbers: {meaning}."
    )


def _numbers(bounds: Any) -> list[float]:
    """Read bounds as numbers, without the NaN or None that pads a table of them."""
    try:
        cells = [] if isinstance(bounds, str) else list(bounds)
        numbers = [np.nan if cell is None else float(cell) for cell in cells]
    except (TypeError, ValueError, OverflowError):
        return []
    while len(numbers) > 2 and np.isnan(numbers[-1]):
        numbers.pop()
    return numbers


def _frozen(law: Any) -> Any:
    """Give any distribution of SciPy's the methods of a frozen one."""
    if hasattr(law, "icdf"):
        # There, a discrete distribution has an infinite density at each of its values.
        discrete = np.isinf(law.pdf(law.icdf(np.array([0.3, 0.7])))).all()
        mass = {"pmf": law.pmf, "logpmf": law.logpmf} if discrete else {}
        methods = {"ppf": law.icdf, "isf": law.iccdf, "sf": law.ccdf, "cdf": law.cdf}
        return SimpleNamespace(
            support=law.support, logpdf=law.logpdf, **methods, **mass
        )
    if not hasattr(law, "pmf") or not hasattr(law, "dist"):
        return law
    shapes, rest = law.args[: law.dist.numargs], dict(law.kwds)
    start = rest.pop("loc", sum(law.args[len(shapes) :]))
    if start % 1 == 0:
        return law
    # SciPy takes the location off again exactly, so that 3.3 is not 3 + 0.3.
    plain = law.dist(*shapes, **rest)

    def snapped(method: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda values: method(np.round(values - start, 7))

    return SimpleNamespace(
        support=law.support,
        ppf=law.ppf,
        **{
            name: snapped(getattr(plain, name))
            for name in ("pmf", "logpmf", "cdf", "sf")
        },
    )


def _check_frozen(subject: str, law: Any, bounds: list[float]) -> None:
    """Refuse a family such as `stats.norm` whose parameters stand in the bounds.

    Without any, it is the standard member of that family.
    """
    is_family = isinstance(law, stats.rv_continuous | stats.rv_discrete)
    if not is_family or id(law) != id(getattr(stats, law.name or "", None)):
        return
    name = law.name
    if not law.numargs and (not bounds or (name, bounds) == ("uniform", [0, 1])):
        return
    arguments = (law.shapes + ", " if law.shapes else "") + "loc=..., scale=..."
    if isinstance(law, stats.rv_discrete):
        arguments = law.shapes
    elif name == "uniform" and len(bounds) == 2:
        arguments = f"loc={bounds[0]:g}, scale={bounds[1] - bounds[0]:g}"
    elif name == "norm" and len(bounds) == 2:
        arguments = f"loc={bounds[0]:g}, scale={bounds[1]:g}"
    raise ValueError(
        f"{subject}: scipy.stats.{name} is not frozen, and would not read its "
        f"parameters from the bounds. Freeze it, as in "
        f"scipy.stats.{name}({arguments}), and give None as its bounds."
    )


def _from_frozen(subject: str, law: Any, bounds: Any) -> Marginal:
    """Check a distribution of SciPy's, and make a marginal of it."""
    _check_frozen(subject, law, _numbers(bounds))
    try:
        law = _frozen(law)
        low, high = map(float, law.support())
        usable = np.isfinite(float(law.ppf(0.5))) and hasattr(law, "sf")
    except (AttributeError, TypeError, ValueError):
        usable = False
    if not usable and np.iterable(law) and len(_numbers(law)) > 1:
        raise ValueError(
            f"{subject}: its distribution is an array of values. To draw from values "
            "that you have observed, give scipy.stats.rv_histogram(numpy.histogram("
            'values, "auto")).'
        )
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
