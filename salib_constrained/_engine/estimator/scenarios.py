"""Models and regions that agree with all the runs, and yet are not the fit's.

Held-out runs check a fit only where runs are. Each scenario is one way in which the
truth may differ elsewhere. None knows of any functional.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._learners.cross_fitting import Predict
from ..._statistics.budget import EXTREME_RUNS
from ..._statistics.unseen import STRAYING, tail_error
from ..._utils.arrays import Floats, chunks, evenly
from ..dataset.design import DesignDiagnostics
from ..fit.fit import Fit
from ..fit.predictions import Predictions
from ..fit.region import Region
from ..fit.snapping import Gaps, ends_of_gap
from ..functionals.base import Sample
from ..functionals.variance_based import moments
from .uncertainty import Baseline, Scenario

# A gap whose change is abrupt by less than this share cannot move an answer visibly.
_SMOOTH = 0.01
_MOST_RUNS = 1024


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


@dataclass(frozen=True, eq=False)
class Hole:
    """Where no run has been, the model strays by `size`, or spreads more or less.

    That is so for the points at least `distance` from the runs, by `remoteness`. The
    changes are a bound.
    """

    remoteness: Callable[[Floats], Floats]
    distance: float
    size: Floats
    part = "unseen"

    @classmethod
    def of(cls, of_fit: Predictions, sample: Sample, deviations: Floats) -> "Hole":
        """That of the design or else the gap left by chance, spread over all points."""
        given, runs = of_fit.given, of_fit.fit.validation
        share = max(given.hole, given.confounded_terms) if given else 0.0
        if not share:
            gap = STRAYING / (runs.effective_units * of_fit.fit.fitted_share)
            return cls(lambda points: np.zeros(len(points)), 0.0, gap * deviations)
        seen = sample.domain.evened(runs.X[evenly(len(runs.X), _MOST_RUNS)]).T

        def remoteness(points: Floats) -> Floats:
            parts = (points[part] for part in chunks(len(points), len(seen)))
            nearest = [
                cdist(sample.domain.evened(e).T, seen).min(axis=1) for e in parts
            ]
            return np.concatenate(nearest) + of_fit.checked.far(points)

        distance = np.quantile(remoteness(sample.points), 1 - min(share, 1))
        return cls(remoteness, float(distance), deviations)

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        inside = (self.remoteness(baseline.points) >= self.distance)[:, None]
        for pattern in (1.0, _standardised(baseline)):
            for sign in (1, -1):
                yield (
                    baseline.values + sign * inside * self.size * pattern,
                    baseline.weights,
                )

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


@dataclass(frozen=True, eq=False)
class Hidden:
    """Between few levels, or off a few lines, the model differs by this `size`.

    It is shifted, scaled, tilted along the inputs, or bulges between their levels.
    Inputs take part as far as their gaps are wide. The changes are a bound.
    """

    given: DesignDiagnostics
    size: Floats
    part = "unseen"

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        given, domain = self.given, self.given.domain
        columns = np.flatnonzero(domain.varying)
        shares = given.gaps[columns] + 1e-3 + (not given.scattered)
        amplitudes, places = (
            np.sqrt(shares / shares.sum()),
            domain.evened(baseline.points),
        )
        tilt = amplitudes @ (np.sqrt(12) * (places - 0.5))
        for at, column in enumerate(columns.tolist()):
            if len(levels := given.values.get(column, ())) > 1:
                places[at] = np.interp(
                    baseline.points[:, column], levels, range(len(levels))
                )
        bulge = amplitudes @ (np.sqrt(2) * np.abs(np.sin(np.pi * places)))
        for pattern in (1.0, _standardised(baseline), tilt[:, None], bulge[:, None]):
            for sign in (1, -1):
                yield baseline.values + sign * self.size * pattern, baseline.weights

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


def _standardised(baseline: Baseline) -> Floats:
    mean, variance = moments(baseline.values, baseline.weights)
    return (baseline.values - mean) / np.sqrt(variance + 1e-300)


def scenarios_of(fit: Fit) -> list[Scenario]:
    return scenarios_of_design(fit.predict, fit.gaps, fit.validation.region)


def scenarios_of_design(
    predict: Predict, gaps: Sequence[Gaps], region: Region | None
) -> list[Scenario]:
    """Those that the design calls for: steps between its levels, and other edges."""
    rough = [input_gaps for input_gaps in gaps if input_gaps.abrupt.max() > _SMOOTH]
    scenarios: list[Scenario] = [Steps(predict, input_gaps) for input_gaps in rough]
    if region and region.edges:
        scenarios.append(Edge(region.chances, region.edges.narrowing))
    return scenarios
