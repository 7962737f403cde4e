"""Sequential sampling to a fixed width (Chow and Robbins 1965): what to run next.

Feasible points come first, since they teach a surrogate most. Where its fit stops
improving, pairs measure the total effects that it can only bracket. The runs grow by a
fixed factor, so there are few looks at the intervals, and those are wide enough for
their coverage to outlast the stopping.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..drawing.sampler import Sampler
from ..results.result import Result

_FEWEST_POINTS, _POINTS_AN_INPUT = 48, 3
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.5
_FEWEST_PAIRS = 48
# Beyond this many points a surrogate's effort is bounded, and it learns little more.
_ENOUGH_POINTS = 1500
# Until then, pairs wait until they would cost no more than this many times the points.
_PAIRS_A_POINT = 2.0
# From n pairs, a total effect T that the surrogate misses by R has a half-width of
# about this times sqrt(R (T + R) / n).
_PAIR_WIDTH = 9.0
_KEYS = ("S1", "ST", "S2", "shapley_normalized")


@dataclass(frozen=True)
class Stage:
    """One batch: `points` new ones, and for each group so many more `pairs`.

    `unexplained` is the surrogate's 1 - R2 on the runs before it.
    """

    points: int
    pairs: list[int] = field(default_factory=list)
    unexplained: float = 1.0

    @property
    def runs(self) -> int:
        return self.points + sum(self.pairs)


def first_stage(inputs: int) -> Stage:
    return Stage(max(_FEWEST_POINTS, _POINTS_AN_INPUT * inputs))


def widths(results: Mapping[str, Result], key: str) -> Floats:
    """Each index's widest interval over the outputs, or 1 if there is none yet."""
    found = [np.nan_to_num(each.get(f"{key}_conf", 0.0)) for each in results.values()]
    return np.atleast_1d(np.max(found or [1.0], axis=0))


def widest(results: Mapping[str, Result]) -> float:
    """Infinite if no output varies."""
    varies = any(each.variance > 0 for each in results.values())
    return max(float(widths(results, key).max()) for key in _KEYS) if varies else np.inf


class Outlook:
    """How the intervals would reach the tolerance, from the results so far."""

    def __init__(
        self,
        stages: Sequence[Stage],
        results: Mapping[str, Result],
        tolerance: float,
        movable: Bools,
    ) -> None:
        self.tolerance, runs = tolerance, np.cumsum([stage.runs for stage in stages])
        self.runs, points = int(runs[-1]), sum(stage.points for stage in stages)
        self.had = np.sum([s.pairs or [0] * len(movable) for s in stages], axis=0)
        r2 = np.nanmin([np.inf, *(each.surrogate_r2 for each in results.values())])
        self.unexplained = float(np.clip(1 - r2, 1e-12, 1))
        history = [*(stage.unexplained for stage in stages[1:]), self.unexplained]
        decay = _decay(runs, np.array(history))
        # Noise falls as the root of runs and of misfit; a bracket as the misfit.
        self.for_points = max(
            self._points_for(widths(results, "S1"), (1 + decay) / 2),
            *(self._points_for(widths(results, key), decay) for key in _KEYS[2:]),
        )
        by_points = self._points_for(widths(results, "ST"), decay)
        by_pairs = self._pairs_for(results) * movable
        ready = by_pairs.sum() < _PAIRS_A_POINT * points or points >= _ENOUGH_POINTS
        cheaper = ready and by_pairs.sum() < by_points and len(stages) > 2
        self.pairs = np.zeros(len(movable), int)
        if self.had.any() or cheaper:
            self.pairs = np.ceil(by_pairs).astype(int)
        else:
            for_totals = min(by_points, by_pairs.sum() + points)
            self.for_points = max(self.for_points, for_totals)

    def _points_for(self, halves: Floats, power: float) -> float:
        """How many more, if the intervals fall as this `power` of the runs."""
        excess = min(float(halves.max()), 1.0) / self.tolerance
        return float(np.clip(self.runs * (excess ** (1 / power) - 1), 0, 1e15))

    def _pairs_for(self, results: Mapping[str, Result]) -> Floats:
        """How many more for each total effect: from its pairs so far, or by a guess."""
        excess = widths(results, "ST") / self.tolerance
        totals = np.max([each["ST"] for each in results.values()] or [1.0], axis=0)
        spread = self.unexplained * (
            np.nan_to_num(totals).clip(0, 1) + self.unexplained / 2
        )
        guess = np.maximum((_PAIR_WIDTH / self.tolerance) ** 2 * spread, _FEWEST_PAIRS)
        wanted = np.where(self.had > 0, self.had * excess**2, guess)
        return np.maximum(wanted - self.had, 0) * (excess > 1)

    @property
    def remaining(self) -> int:
        """About how many more runs the tolerance needs."""
        return int(max(self.for_points, self.pairs.sum(), 1))

    def next_stage(self, heads: int, room: int) -> Stage:
        """At most `room` runs. Only `heads` points so far can be resampled."""
        least, most = (
            (growth - 1) * self.runs for growth in (_LEAST_GROWTH, _MOST_GROWTH)
        )
        size = min(np.clip(self.remaining, least, most), room)
        share = size / max(self.pairs.sum(), 1)
        pairs = np.ceil(self.pairs * min(share, 2))
        pairs = np.where(
            (self.pairs > 0) & (self.had == 0), np.maximum(pairs, _FEWEST_PAIRS), pairs
        )
        pairs = np.minimum(pairs, heads - self.had).clip(0).astype(int)
        if pairs.sum() > room:
            pairs = pairs * room // pairs.sum()
        # Points are added for what pairs cannot narrow, and to be resampled later.
        starved = np.any(self.had + self.pairs > heads)
        points = (
            max(size - pairs.sum(), 0)
            if self.for_points or starved or not pairs.any()
            else 0
        )
        points = min(int(np.ceil(points)), room - int(pairs.sum()))
        return Stage(points, pairs.tolist() if pairs.any() else [], self.unexplained)


def _decay(runs: Ints, unexplained: Floats) -> float:
    """The power of the runs by which the misfit has lately been falling."""
    recent = runs >= runs[-1] / 3
    if recent.sum() < 2:
        return 1.0
    slope = np.polyfit(np.log(runs[recent]), np.log(unexplained[recent]), 1)[0]
    return float(np.clip(-slope, 0.1, 4))


def point_rows(stages: Sequence[Stage]) -> Ints:
    """The rows of X that are points of their own. They lead each stage."""
    starts = np.cumsum([0, *(stage.runs for stage in stages)])
    return np.concatenate(
        [start + np.arange(s.points) for start, s in zip(starts, stages)]
    )


def rows_of(stage: Stage, sampler: Sampler, heads: Floats, had: Ints) -> Floats:
    """Each group resamples the `heads` in turn, from where it left off."""
    domain = sampler.domain
    parts = [sampler.draw(stage.points).points] if stage.points else []
    for group, count, start in zip(domain.varying_groups, stage.pairs, had):
        if count:
            points = heads[start : start + count]
            parts.append(
                sampler.redraw(points, group[None], sampler.rng.random(points.shape))[
                    :, 0
                ]
            )
    return np.vstack(parts)
