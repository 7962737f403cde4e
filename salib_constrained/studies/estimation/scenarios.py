"""Models and regions that agree with all the runs, and yet are not the fit's.

Held-out runs check a fit only where runs are. Each scenario is one way in which the
truth may differ elsewhere. None knows of any functional.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ...estimators.budget import EXTREME_RUNS
from ...estimators.unseen import tail_error
from ...surrogates.cross_fitting import Predict
from ..fitted.fit import Fit
from ..fitted.snapping import Gaps, ends_of_gap
from .estimator import Baseline, Scenario

# A gap whose change is abrupt by less than this share cannot move an answer visibly.
_SMOOTH = 0.01


def _fall_and_rise(changes: Floats) -> Floats:
    return np.array([-changes.min(axis=0), changes.max(axis=0)]).clip(0)


@dataclass(frozen=True, eq=False)
class Tail:
    """The model's extremes are larger or smaller than the fit's.

    For each output, values farther than `knee` from the `mean` are scaled about it by
    1 + `error` and 1 - `error`. The changes are one standard deviation.
    """

    mean: Floats
    knee: Floats
    error: Floats
    part = "tail"

    @classmethod
    def of(cls, fit: Fit) -> "Tail":
        """The fit is taken to err beyond the most extreme runs as it did at them."""
        runs = fit.validation
        actual = runs.Y[:, fit.columns][runs.kept]
        mean = np.average(actual, axis=0, weights=runs.weights[runs.kept])
        actual, predicted = actual - mean, fit.predicted[runs.kept] - mean
        sizes = np.sort(np.maximum(np.abs(actual), np.abs(predicted)), axis=0)
        errors = np.array(list(map(tail_error, actual.T, predicted.T)))
        return cls(mean, sizes[-EXTREME_RUNS], errors)

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        centred = baseline.values - self.mean
        change = self.error * centred * (np.abs(centred) > self.knee)
        for sign in (1, -1):
            yield baseline.values + sign * change, baseline.weights

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


@dataclass(frozen=True, eq=False)
class Steps:
    """Between the levels of one input, the model steps at either end of each gap.

    The abrupt share of each gap's change is moved to one end. All steps move together:
    so that the output is least or largest, and so that it is nearest to its mean or
    farthest from it. The changes are a bound.
    """

    predict: Predict
    gaps: Gaps
    part = "between"

    @property
    def column(self) -> int:
        return self.gaps.levels.column

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        levels, values = self.gaps.levels, baseline.values
        abrupt = self.gaps.abrupt[levels.gap(baseline.points)]
        rows = np.flatnonzero(abrupt.max(axis=1) > _SMOOTH)
        if not rows.size:
            return
        below, above = ends_of_gap(
            self.predict, levels, baseline.points[rows], baseline.folds[rows]
        )
        mean = np.average(values, axis=0, weights=baseline.weights + 1e-12)
        for first in (below < above, np.abs(below - mean) < np.abs(above - mean)):
            for end in (np.where(first, below, above), np.where(first, above, below)):
                stepped = values.copy()
                stepped[rows] += abrupt[rows] * (end - values[rows])
                yield stepped, baseline.weights

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


@dataclass(frozen=True, eq=False)
class Edge:
    """The runs that fail or are left out begin at another edge.

    `chances(points, fold)` is the chance that a run is kept, with a column for each
    edge that is drawn from the posterior. The changes' deviation counts, times the
    `narrowing` by the runs that the posterior had no room for.
    """

    chances: Callable[[Floats, int], Floats]
    narrowing: float = 1.0
    part = "edge"

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        for weights in baseline.evaluate(self.chances).T:
            yield baseline.values, weights + 1e-12

    def reach(self, changes: Floats) -> Floats:
        return np.array([self.narrowing * changes.std(axis=0, ddof=1)] * 2)


def scenarios_of(fit: Fit) -> list[Scenario]:
    """Those that the design calls for: steps between its levels, and other edges."""
    rough = [gaps for gaps in fit.gaps if gaps.abrupt.max() > _SMOOTH]
    scenarios: list[Scenario] = [Steps(fit.predict, gaps) for gaps in rough]
    if (region := fit.validation.region) and region.edges:
        scenarios.append(Edge(region.chances, region.edges.narrowing))
    return scenarios
