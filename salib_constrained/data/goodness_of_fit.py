"""Whether given points can have come from a domain's law.

Points that are all feasible may still come from a smaller domain, as when a
constraint is forgotten at analysis. They are compared with fresh points along many
directions: for a shifted distribution (Kolmogorov-Smirnov, with the bound of Massart
1990) and for stretches that they never reach (the largest spacing).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import stats

from .._arrays import Floats, Ints
from .._messages import quoted
from ..domain.domain import Domain, UnreachableError
from ..drawing.sampler import Sampler
from ..drawing.sequences import aliasing

_FRESH_POINTS = 4096
_MOST_ROWS = 8192
_MOST_PAIRS = 10
_FALSE_ALARM = 1e-5
# A smaller error in a correlation moves an index by about 0.01 at most.
_CLEAR_CORRELATION = 0.1


@dataclass(frozen=True)
class GoodnessOfFit:
    """What fresh points tell. `mismatch` is a sentence, or empty if all is well.

    With a mismatch, at least the share `unseen` of the domain lies beyond all points,
    in the direction that `unseen_in` names.
    """

    acceptance: float
    mismatch: str
    reachable: bool = True
    unseen: float = 0.0
    unseen_in: str = ""


def goodness_of_fit(
    sampler: Sampler, points: Floats | None = None, units: int = 0
) -> GoodnessOfFit:
    """Estimate the acceptance and test `points`, which hold `units` free draws.

    The points of one draw, such as a point and its resamples, are consecutive.
    """
    try:
        fresh = sampler.draw(_FRESH_POINTS)
    except UnreachableError:
        return GoodnessOfFit(np.nan, "", reachable=False)
    if points is None:
        return GoodnessOfFit(fresh.acceptance, "")
    # One row of each draw for the distribution, and more to fill in the gaps. It is
    # picked at random, since a fixed stride can fall in step with Sobol' points.
    places = np.arange(min(units, _MOST_ROWS)) + sampler.rng.random(
        min(units, _MOST_ROWS)
    )
    single = points[(places * (len(points) / units)).astype(int)]
    if len(points) > _MOST_ROWS:
        points = points[: max(0, _MOST_ROWS - len(single))]
    given = np.vstack([single, points])
    views = [
        (name, np.sort(ours), theirs)
        for name, ours, theirs in _views(sampler.domain, fresh.points, given, units)
    ]
    tests = [
        (_log_chance(ours, theirs, len(single)), name) for name, ours, theirs in views
    ]
    log_chance, name = min(tests)
    if log_chance + np.log(len(tests)) > np.log(_FALSE_ALARM):
        return GoodnessOfFit(fresh.acceptance, "")
    return GoodnessOfFit(
        fresh.acceptance,
        f"X does not fill the domain that the problem describes (seen in {name}), so "
        "it was drawn from another domain, with other constraints, bounds or "
        "distributions.",
        True,
        *max((_unseen(ours, theirs), name) for name, ours, theirs in views),
    )


def _unseen(ours: Floats, theirs: Floats) -> float:
    """The share of our points that lie beyond all of theirs."""
    return float(np.mean((ours < theirs.min()) | (ours > theirs.max())))


def _views(
    domain: Domain, fresh: Floats, given: Floats, units: int
) -> Iterator[tuple[str, Floats, Floats]]:
    columns = np.flatnonzero(domain.varying)
    names = [quoted(domain.names[column]) for column in columns]
    ours, theirs = (_evened(domain, points, columns) for points in (fresh, given))
    middle = np.median(ours, axis=1, keepdims=True)
    ours, theirs = ours - middle, theirs - middle
    yield from zip(names, ours, theirs)
    # The pairs whose correlations differ most are the likeliest to show a cut.
    change = np.abs(ours @ ours.T / len(fresh) - theirs @ theirs.T / len(given))
    first, second = np.triu_indices(len(names), 1)
    order = np.argsort(-change[first, second], kind="stable")
    aliased = aliasing(domain.size, units)
    pairs = (
        (i, j)
        for i, j in zip(first[order], second[order])
        if not aliased(columns[i], columns[j])
    )
    for i, j in islice(pairs, _MOST_PAIRS):
        both = f"{names[i]} with {names[j]}"
        yield both, ours[i] + ours[j], theirs[i] + theirs[j]
        yield both, ours[i] - ours[j], theirs[i] - theirs[j]
        yield both, ours[i] ** 2 + ours[j] ** 2, theirs[i] ** 2 + theirs[j] ** 2
    if len(names) > 2:
        yield "the inputs' sum", ours.sum(axis=0), theirs.sum(axis=0)
        yield "the distance from the middle", (ours**2).sum(0), (theirs**2).sum(0)


def _evened(domain: Domain, points: Floats, columns: Ints) -> Floats:
    """One row an input, as shares of its own law, in which no decade is negligible."""
    return np.array([domain.marginals[i].share_below(points[:, i]) for i in columns])


def _log_chance(ours: Floats, theirs: Floats, units: int) -> float:
    """A bound on the log probability of so poor a match between equal laws."""
    # Values that are equal but for a text file's rounding must count as equal.
    slack = 1e-4 * (ours[-len(ours) // 20] - ours[len(ours) // 20]) + 1e-9
    single = np.sort(theirs[:units])
    below = np.searchsorted(ours, single - slack) / len(ours)
    up_to = np.searchsorted(ours, single + slack) / len(ours)
    ranks = np.arange(units + 1) / units
    distance = max((below - ranks[:-1]).max(), (ranks[1:] - up_to).max())
    shift = np.log(2) - 2 * distance**2 / (1 / units + 1 / len(ours))
    ends = np.concatenate([[-np.inf], np.sort(theirs), [np.inf]])
    between = np.searchsorted(ours, ends[1:] - slack) - np.searchsorted(
        ours, ends[:-1] + slack
    )
    per_point = np.log(len(ours) / (len(ours) + units))
    outer = np.log(2) + max(between[0], between[-1]) * per_point
    # Unscrambled Sobol' points leave narrow gaps of their own in sums of inputs.
    wide = between.max() if between.max() > 0.02 * len(ours) else 0
    inner = np.log(units) + wide * per_point
    return float(min(shift, outer, inner))


def other_dependence(domain: Domain, ours: Floats, theirs: Floats, units: int) -> str:
    """The pair of inputs whose dependence clearly differs, if there is one.

    Correlations of the ranks and of their squares show curved ridges and funnels.
    """

    def correlations(points: Floats) -> Floats:
        ranks = stats.rankdata(points[:_MOST_ROWS, domain.varying], axis=0)
        ranks = ranks / ranks.mean(axis=0) - 1
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.corrcoef(np.hstack([ranks, ranks**2]).T))

    change, columns = (
        np.abs(correlations(ours) - correlations(theirs)),
        np.flatnonzero(domain.varying),
    )
    noise = np.sqrt(1 / min(units, _MOST_ROWS) + 1 / len(ours))
    if change.max() < max(
        _CLEAR_CORRELATION, stats.norm.isf(1e-3 / change.size) * noise
    ):
        return ""
    pair = columns[
        np.array(np.unravel_index(change.argmax(), change.shape)) % len(columns)
    ]
    return f"seen in {domain.named(np.isin(range(domain.size), pair))}"
