"""A test of whether given points can have come from a domain's distribution.

Points that are all feasible may still come from a smaller domain, as when a
constraint is forgotten at analysis. They are compared with fresh points along many
directions: for a shifted distribution (Kolmogorov-Smirnov, with the bound of Massart
1990) and for stretches that they never reach (the largest spacing).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._domain.domain import Domain, UnreachableError
from .._sampling.sampler import Sampler
from .._sampling.sequences import aliasing
from .._utils.arrays import Floats
from .._utils.messages import quoted

_FRESH_POINTS = 4096
_MOST_ROWS = 8192
_MOST_PAIRS, _OWN_SAMPLES = 10, 16
_FALSE_ALARM = 1e-5
# A smaller error in a correlation moves an index by about 0.01 at most.
_CLEAR_CORRELATION = 0.1


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of comparing the runs with new points of the distribution.

    If they differ, `seen_in` names the direction in which they differ most. At least
    the share `unseen` of the domain then lies beyond all runs, in the direction that
    `unseen_in` names.
    """

    acceptance: float
    seen_in: str = ""
    reachable: bool = True
    unseen: float = 0.0
    unseen_in: str = ""

    @property
    def mismatch(self) -> str:
        """A sentence that describes the mismatch, or an empty text."""
        return self.seen_in and (
            "X does not fill the domain that the problem describes (seen in "
            f"{self.seen_in}), so it was drawn from another domain, with other "
            "constraints, bounds or distributions."
        )


def goodness_of_fit(
    sampler: Sampler, points: Floats | None = None, units: int = 0
) -> GoodnessOfFit:
    """Estimate the acceptance and test `points`, which hold `units` free draws.

    The points of one draw, such as a point and its resamples, are consecutive.
    """
    try:
        fresh = sampler.draw(_FRESH_POINTS)
    except UnreachableError:
        return GoodnessOfFit(np.nan, reachable=False)
    if points is None:
        return GoodnessOfFit(fresh.acceptance)
    # One row of each draw for the distribution, and more to fill in the gaps. It is
    # picked at random, since a fixed stride can fall in step with Sobol' points.
    places = np.arange(min(units, _MOST_ROWS)) + sampler.rng.random(
        min(units, _MOST_ROWS)
    )
    single = points[(places * (len(points) / units)).astype(int)]
    if len(points) > _MOST_ROWS:
        points = points[: max(0, _MOST_ROWS - len(single))]
    domain = sampler.domain
    ours, theirs = (
        domain.evened(p) for p in (fresh.points, np.vstack([single, points]))
    )
    views = list(_views(domain, ours, theirs, units))
    failed = []
    for name, view in views:
        law = np.sort(view(ours))
        log_chance = _log_p_value(law, view(theirs), len(single))
        if log_chance < np.log(_FALSE_ALARM / len(views)):
            failed.append((log_chance, name, view, law))
    if failed and domain.constrained and fresh.method.startswith("rejection"):
        # Rejection can leave Sobol' points uneven in an input whose digits follow from
        # those of constrained ones. So what our own samples show too is no sign.
        for seed in range(_OWN_SAMPLES):
            plain = domain.evened(sampler.reseeded([seed]).draw(len(single)).points)
            failed = [
                (log_chance, name, view, law)
                for log_chance, name, view, law in failed
                if _log_p_value(law, view(plain), len(single)) > log_chance / 2
            ]
    if not failed:
        return GoodnessOfFit(fresh.acceptance)
    return GoodnessOfFit(
        fresh.acceptance,
        min(failure[:2] for failure in failed)[1],
        True,
        *max((_unseen(view(ours), view(theirs)), name) for name, view in views),
    )


def _unseen(ours: Floats, theirs: Floats) -> float:
    """Return the share of our points that lie beyond all of theirs."""
    return float(np.mean((ours < theirs.min()) | (ours > theirs.max())))


def _views(
    domain: Domain, ours: Floats, theirs: Floats, units: int
) -> Iterator[tuple[str, Callable[[Floats], Floats]]]:
    """Yield named functions of the points, in which two distributions may differ."""
    columns = np.flatnonzero(domain.varying)
    names = [quoted(domain.names[column]) for column in columns]
    middle = np.median(ours, axis=1, keepdims=True)

    def view(rows: Any, signs: Any = 1.0, power: int = 1) -> Callable[[Floats], Floats]:
        return lambda x: np.sum(signs * (x[rows] - middle[rows]).T ** power, axis=1)

    yield from ((name, view([i])) for i, name in enumerate(names))
    # The pairs whose correlations differ most are the likeliest to show a cut.
    moments = [(x - middle) @ (x - middle).T / x.shape[1] for x in (ours, theirs)]
    first, second = np.triu_indices(len(names), 1)
    order = np.argsort(-np.abs(moments[0] - moments[1])[first, second], kind="stable")
    aliased = aliasing(domain.size, units)
    pairs = (
        (i, j)
        for i, j in zip(first[order], second[order])
        if not aliased(columns[i], columns[j])
    )
    for i, j in islice(pairs, _MOST_PAIRS):
        for signs, power in ((1, 1), ([1, -1], 1), (1, 2)):
            yield f"{names[i]} with {names[j]}", view([i, j], signs, power)
    if len(names) > 2:
        yield "the inputs' sum", view(slice(None))
        yield "the distance from the middle", view(slice(None), power=2)


def _log_p_value(ours: Floats, theirs: Floats, units: int) -> float:
    """Bound the log probability of so poor a match between equal distributions."""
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
