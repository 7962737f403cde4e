"""The jackknife of a functional, and scenarios for what no run can check.

A *functional* maps a model's values at a sample's points, and the points' weights, to
some numbers. It knows nothing of folds or intervals. It is evaluated here for each
fold's fit, and under each scenario. The points are too few for the value itself, but
they are the same every time, so their error cancels in the differences.

Held-out runs check a fit only where runs are. Each scenario is one way in which the
truth may differ elsewhere. None knows of any functional.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from .._learners.cross_fitting import Predict
from .._statistics.budget import EXTREME_RUNS, Budget
from .._statistics.unseen import STRAYING, tail_error
from .._surrogate.fit import Fit
from .._surrogate.gaps import Gaps, ends_of_gap
from .._surrogate.layout import RunLayout
from .._surrogate.measure import WeightedSample
from .._surrogate.predictive import Predictive
from .._surrogate.region import Region
from .._utils.arrays import FOLDS, Floats, chunks, evenly
from .functional import Sample, moments

# From values of shape (points, outputs) and weights of shape (points,), to an array
# whose last axis runs over the outputs.
Functional = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Baseline(WeightedSample):
    """A sample with the fit's `values` there, each by its fold's fit."""

    values: Floats


class Scenario(Protocol):
    """Other models, or other regions, that agree with all the runs."""

    @property
    def part(self) -> str:
        """The part of a `Budget` that it fills."""

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        """The values and the weights of each, in the shapes of the baseline's."""

    def reach(self, changes: Floats) -> Floats:
        """From the variants' changes of a functional, its entries below and above."""


class Jackknife(NamedTuple):
    """A standard `deviation`, and the `reliability` with which the sample shows it.

    That is the share of the variance among the fits that other points would show too.
    """

    deviation: Floats
    reliability: Floats


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """That of a functional whose values have some `shape`.

    The `jackknife` has that shape too, or is None if it was not asked for.
    For each scenario, `reaches` has an array of shape (2, *shape).
    """

    shape: tuple[int, ...]
    jackknife: Jackknife | None
    reaches: dict[Scenario, Floats]

    def mapped(self, function: Callable[[Floats], Floats]) -> "Uncertainty":
        """Of other values, whose entries a `function` takes from the trailing axes."""
        return Uncertainty(
            function(np.zeros(self.shape)).shape,
            Jackknife(*map(function, self.jackknife)) if self.jackknife else None,
            {part: function(reach) for part, reach in self.reaches.items()},
        )

    def of_output(self, output: int) -> "Uncertainty":
        return self.mapped(lambda entries: entries[..., output])

    def added_to(self, budget: Budget, reliance: Any = 1.0) -> Budget:
        """The budget with the scenarios' parts, as far as a value relies on the fit.

        Scenarios are independent of each other, so those of one part add in squares.
        """
        for scenario, reach in self.reaches.items():
            part = np.hypot(getattr(budget, scenario.part), reliance * reach)
            budget = replace(budget, **{scenario.part: part})
        return budget

    def pooled_with(self, budget: Budget, weight: float) -> Budget:
        """The budget with the jackknife in its sampling error, at most at this weight.

        That error is the influence function's, which misses how the fit itself varies
        and which a few runs may dominate. The two variances are averaged, and the
        degrees of freedom are Satterthwaite's (1946).
        """
        if self.jackknife is None:
            return budget
        weights = weight * self.jackknife.reliability
        first = np.sqrt(1 - weights) * budget.sampling
        second = np.sqrt(weights) * self.jackknife.deviation
        sampling = np.hypot(first, second)
        share = (second / (sampling + 1e-300)) ** 2
        freedom = 1 / ((1 - share) ** 2 / budget.freedom + share**2 / (FOLDS - 1))
        return replace(budget, sampling=sampling, freedom=freedom)


@dataclass(frozen=True, eq=False)
class Estimator:
    """For a fit that can `predict` by fold, on a `sample` of the inputs.

    Its `values` there may be known already.
    """

    predict: Predict
    sample: WeightedSample
    scenarios: Sequence[Scenario] = ()
    values: Floats | None = None

    @cached_property
    def baseline(self) -> Baseline:
        sample = self.sample
        values = sample.evaluate(self.predict) if self.values is None else self.values
        return Baseline(sample.points, sample.folds, sample.weights, values)

    def uncertainty(self, functional: Functional, jackknife: bool) -> Uncertainty:
        """What the scenarios do to a functional, and perhaps its jackknife."""
        spread, reaches = self.jackknife(functional) if jackknife else None, {}
        if spread and not self.scenarios:
            return Uncertainty(spread.deviation.shape, spread, {})
        value = functional(self.baseline.values, self.sample.weights)
        for scenario in self.scenarios:
            variants = scenario.variants(self.baseline)
            changes = [functional(*variant) - value for variant in variants]
            if changes:
                reaches[scenario] = scenario.reach(np.array(changes))
        return Uncertainty(value.shape, spread, reaches)

    def jackknife(self, functional: Functional) -> Jackknife:
        """The standard error by the delete-a-group jackknife (Kott 2001).

        With t_k the functional of the fit that left out fold k of K, the variance is
        (K - 1) / K times the sum of (t_k - mean t)**2. It has K - 1 degrees of freedom.
        In a heavy tail a few of the sample's points may cause most of it. Two halves of
        the sample differ by that part, which is taken off (Rulon 1939).
        """
        sample, odd = self.sample, self.sample.folds % 2
        weights = sample.weights * np.array([np.ones_like(odd), odd, 1 - odd])
        values = np.array(
            [
                [functional(fit, weight) for weight in weights]
                for fit in (self.predict(sample.points, fold) for fold in range(FOLDS))
            ]
        )
        unit = np.ptp(values, axis=0).max(axis=0) + 1e-300  # Lest squares overflow.
        values = (values - values[0]) / unit
        variance = values[:, 0].var(axis=0)
        of_points = np.var((values[:, 1] - values[:, 2]) / 2, axis=0)
        reliability = np.maximum(1 - of_points / (variance + 1e-300), 0)
        deviation = unit * np.sqrt((FOLDS - 1) * variance * reliability)
        return Jackknife(deviation, reliability)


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
    def of(cls, of_fit: Predictive, sample: Sample, deviations: Floats) -> "Hole":
        """That of the design or else the gap left by chance, spread over all points."""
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

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


@dataclass(frozen=True, eq=False)
class Hidden:
    """Between few levels, or off a few lines, the model differs by this `size`.

    It is shifted, scaled, tilted along the inputs, or bulges between their levels.
    Inputs take part as far as their gaps are wide. The changes are a bound.
    """

    layout: RunLayout
    size: Floats
    part = "unseen"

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

    def reach(self, changes: Floats) -> Floats:
        return _fall_and_rise(changes)


def _standardised(baseline: Baseline) -> Floats:
    mean, variance = moments(baseline.values, baseline.weights)
    return (baseline.values - mean) / np.sqrt(variance + 1e-300)


def scenarios_of(fit: Fit) -> list[Scenario]:
    return scenarios_of_design(fit.predict, fit.gaps, fit.region)


def scenarios_of_design(
    predict: Predict, gaps: Sequence[Gaps], region: Region | None
) -> list[Scenario]:
    """Those that the design calls for: steps between its levels, and other edges."""
    rough = [input_gaps for input_gaps in gaps if input_gaps.abrupt.max() > _SMOOTH]
    scenarios: list[Scenario] = [Steps(predict, input_gaps) for input_gaps in rough]
    if region and region.edges:
        scenarios.append(Edge(region.chances, region.edges.narrowing))
    return scenarios
