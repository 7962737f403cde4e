"""The jackknife of a functional, and scenarios for what no run can check.

Held-out runs validate a fit only where runs are. A scenario is one way in which the
true model or region may differ elsewhere. It knows nothing of any functional.
`Evaluation` applies a functional to each fold's fit and to each scenario's variants.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._learners.cross_fitting import Predict, by_fold
from .._statistics.budget import EXTREME_RUNS, Budget
from .._statistics.unseen import STRAYING, tail_error
from .._surrogate.fit import Fit
from .._surrogate.gaps import Gaps, ends_of_gap
from .._surrogate.layout import RunLayout
from .._surrogate.measure import WeightedSample
from .._surrogate.predictive import Predictive
from .._surrogate.region import Region
from .._utils.arrays import FOLDS, Floats, Ints, chunks, evenly
from .functional import Functional, ModelValues, Sample, moments

# A gap whose change is abrupt by less than this share cannot move an answer visibly.
_SMOOTH = 0.01
_MOST_RUNS, _CHUNK_CELLS = 1024, 2**20


@dataclass(frozen=True, eq=False)
class Baseline(WeightedSample):
    """A sample with the fit's `values` there, each by its fold's fit."""

    values: Floats


class Scenario:
    """Other models, or other regions, that agree with all the runs.

    It fills the `part` of a `Budget` that it names.
    """

    part = "unseen"

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        """Yield the values and the weights of each, in the baseline's shapes."""
        raise NotImplementedError

    def reach(self, changes: Floats) -> Floats:
        """Summarise the variants' changes of a functional, below and above it."""
        return np.array([-changes.min(axis=0), changes.max(axis=0)]).clip(0)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The uncertainty of a functional, from the folds' fits and from scenarios.

    The `jackknife` has two rows: a standard deviation, and its reliability, which is
    the share of the variance among the fits that other points would show too. Each of
    the `reaches` has rows for a change below the value and above it.
    """

    jackknife: Floats | None = None
    reaches: Mapping[Scenario, Floats] = field(default_factory=dict)

    def mapped(self, function: Callable[[Floats], Floats]) -> "Uncertainty":
        """Apply a function to each array. It must keep the first axis."""
        jackknife = None if self.jackknife is None else function(self.jackknife)
        return Uncertainty(jackknife, {k: function(e) for k, e in self.reaches.items()})

    def added_to(self, budget: Budget, reliance: Any = 1.0) -> Budget:
        """Add the scenarios to a budget, as far as its values rely on the fit.

        Scenarios are independent of each other, so those of one part add in squares.
        """
        for scenario, reach in self.reaches.items():
            part = np.hypot(getattr(budget, scenario.part), reliance * reach)
            budget = replace(budget, **{scenario.part: part})
        return budget

    def pooled_with(self, budget: Budget, weight: float) -> Budget:
        """Average the jackknife into a budget's sampling variance, up to this weight.

        That variance is the influence function's, which misses how the fit itself
        varies and which a few runs may dominate.
        """
        if self.jackknife is None:
            return budget
        deviation, weights = self.jackknife[0], weight * self.jackknife[1]
        budget = replace(budget, sampling=np.sqrt(1 - weights) * budget.sampling)
        return budget.with_sampling(np.sqrt(weights) * deviation, FOLDS - 1)


class Evaluation:
    """A functional on its sample, for a fit that can `predict` by fold and for others.

    The sample may be too small for the value itself. It is the same for every model,
    so its error cancels in their differences. All results are flat arrays, which hold
    the functional's arrays one after the other. `fitted` has the fit's values at the
    sample's points, and then at the moves.
    """

    def __init__(self, predict: Predict, functional: Functional) -> None:
        self.predict, self.functional = predict, functional
        self.sample, self.count = functional.sample, len(functional.sample.points)
        self.fitted = np.vstack([by_fold(predict, *part) for part in self.chunks()])

    def chunks(self) -> Iterator[tuple[Floats, Ints]]:
        """Yield the sample's points and then the moves, each with their folds."""
        sample, moves = self.sample, self.functional.moves
        yield sample.points, sample.folds
        for part in chunks(len(moves.rows), sample.domain.size, _CHUNK_CELLS):
            yield moves.points(sample, part), sample.folds[moves.rows[part]]

    def outputs(self, fitted: Floats) -> ModelValues:
        """Turn a fit's values into those that the functional gets."""
        mean, moved = np.split(fitted, [self.count])
        return ModelValues(mean, moved, lambda: mean)

    def of(self, outputs: ModelValues, weights: Floats | None = None) -> Floats:
        """Evaluate the functional, by default with the sample's own weights."""
        weights = self.sample.weights if weights is None else weights
        arrays = self.functional(outputs, weights)
        return np.concatenate(list(arrays.values()), axis=None)

    @cached_property
    def baseline(self) -> Baseline:
        sample, moves = self.sample, self.functional.moves
        points, folds = map(np.concatenate, zip(*self.chunks()))
        moved = sample.weights[moves.rows] if moves.weights is None else moves.weights
        return Baseline(points, folds, np.append(sample.weights, moved), self.fitted)

    def uncertainty(
        self, scenarios: Sequence[Scenario], jackknife: bool
    ) -> Uncertainty:
        """Evaluate the functional under each scenario, and perhaps its jackknife."""
        reaches, likeliest = {}, self.outputs(self.fitted)
        value = self.of(likeliest, self.baseline.weights)
        for scenario in scenarios:
            changes = [
                self.of(likeliest if values is self.fitted else self.outputs(values), w)
                for values, w in scenario.variants(self.baseline)
            ]
            if changes:
                reaches[scenario] = scenario.reach(np.array(changes) - value)
        return Uncertainty(self.jackknife() if jackknife else None, reaches)

    def jackknife(self) -> Floats:
        """Return the delete-a-group jackknife's error (Kott 2001), and its reliability.

        With t_k the functional of the fit that left out fold k of K, the variance is
        (K - 1) / K times the sum of (t_k - mean t)**2. It has K - 1 degrees of freedom.
        In a heavy tail a few of the sample's points may cause most of it. Two halves of
        the sample differ by that part, which is subtracted (Rulon 1939).
        """
        points, odd = self.baseline.points, self.baseline.folds % 2
        weights = self.baseline.weights * np.array([np.ones_like(odd), odd, 1 - odd])
        fits = (self.outputs(self.predict(points, fold)) for fold in range(FOLDS))
        values = np.array([[self.of(fit, each) for each in weights] for fit in fits])
        unit = np.ptp(values, axis=0).max(axis=0) + 1e-300  # Squares might overflow.
        values = (values - values[0]) / unit
        variance = values[:, 0].var(axis=0)
        of_points = np.var((values[:, 1] - values[:, 2]) / 2, axis=0)
        reliability = np.maximum(1 - of_points / (variance + 1e-300), 0)
        return np.array(
            [unit * np.sqrt((FOLDS - 1) * variance * reliability), reliability]
        )


@dataclass(frozen=True, eq=False)
class Tail(Scenario):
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
        """Assume that the fit errs beyond the most extreme runs as it did at them."""
        actual = fit.actual()[fit.kept]
        mean = np.average(actual, axis=0, weights=fit.weights[fit.kept])
        actual, predicted = actual - mean, fit.predicted[fit.kept] - mean
        sizes = np.sort(np.maximum(np.abs(actual), np.abs(predicted)), axis=0)
        errors = np.array(list(map(tail_error, actual.T, predicted.T)))
        return cls(mean, sizes[-EXTREME_RUNS], errors)

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        centred = baseline.values - self.mean
        change = self.error * centred * (np.abs(centred) > self.knee)
        for sign in (1, -1):
            yield baseline.values + sign * change, baseline.weights


@dataclass(frozen=True, eq=False)
class Steps(Scenario):
    """Between the levels of one input, the model steps at either end of each gap.

    The abrupt share of each gap's change is moved to one end. All steps move together:
    so that the output is least or largest, and so that it is nearest to its mean or
    farthest from it. The changes are a bound.
    """

    predict: Predict
    gaps: Gaps
    part = "between"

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


@dataclass(frozen=True, eq=False)
class Edge(Scenario):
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
class Hole(Scenario):
    """Where no run has been, the model strays by `size`, or spreads more or less.

    That is so for the points at least `distance` from the runs, by `remoteness`. The
    changes are a bound.
    """

    remoteness: Callable[[Floats], Floats]
    distance: float
    size: Floats

    @classmethod
    def of(cls, of_fit: Predictive, sample: Sample, deviations: Floats) -> "Hole":
        """Take the design's unsampled region, or else spread a random one over all.

        n runs miss a region of probability about 1 / n by chance. Its place is unknown,
        so its deviation is spread over all points.
        """
        layout = of_fit.fit.layout
        share = max(layout.hole, layout.confounded_terms)
        if not share:
            gap = STRAYING / (of_fit.fit.effective_units * of_fit.fit.fitted_share)
            return cls(lambda points: np.zeros(len(points)), 0.0, gap * deviations)
        seen = sample.domain.evened(layout.X[evenly(len(layout.X), _MOST_RUNS)]).T

        def remoteness(points: Floats) -> Floats:
            parts = (points[part] for part in chunks(len(points), len(seen)))
            nearest = [
                cdist(sample.domain.evened(e).T, seen).min(axis=1) for e in parts
            ]
            return np.concatenate(nearest) + of_fit.support.far(points)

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


@dataclass(frozen=True, eq=False)
class Hidden(Scenario):
    """Between few levels, or off a few lines, the model differs by this `size`.

    It is shifted, scaled, tilted along the inputs, or bulges between their levels.
    Inputs take part as far as their gaps are wide. The changes are a bound.
    """

    layout: RunLayout
    size: Floats

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        layout, domain = self.layout, self.layout.domain
        columns = np.flatnonzero(domain.varying)
        shares = layout.gaps[columns] + 1e-3 + (not layout.scattered)
        amplitudes, places = (
            np.sqrt(shares / shares.sum()),
            domain.evened(baseline.points),
        )
        tilt = amplitudes @ (np.sqrt(12) * (places - 0.5))
        for at, column in enumerate(columns.tolist()):
            if len(levels := layout.values.get(column, ())) > 1:
                places[at] = np.interp(
                    baseline.points[:, column], levels, range(len(levels))
                )
        bulge = amplitudes @ (np.sqrt(2) * np.abs(np.sin(np.pi * places)))
        for pattern in (1.0, _standardised(baseline), tilt[:, None], bulge[:, None]):
            for sign in (1, -1):
                yield baseline.values + sign * self.size * pattern, baseline.weights


def _standardised(baseline: Baseline) -> Floats:
    mean, variance = moments(baseline.values, baseline.weights)
    return (baseline.values - mean) / np.sqrt(variance + 1e-300)


def steps_and_edges(
    predict: Predict, gaps: Sequence[Gaps], region: Region | None
) -> list[Scenario]:
    """Return the scenarios for steps between levels, and for the region's edge."""
    scenarios: list[Scenario] = [
        Steps(predict, e) for e in gaps if e.abrupt.max() > _SMOOTH
    ]
    if region and region.edges:
        scenarios.append(Edge(region.chances, region.edges.narrowing))
    return scenarios
