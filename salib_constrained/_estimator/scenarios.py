"""A functional's spread over the ensemble, and scenarios for what no run can check.

Held-out runs validate a fit only where runs are. A scenario is one way in which the
true model or region may differ elsewhere. It knows nothing of any functional.
`Evaluation` applies a functional to each member and to each scenario's variants.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._learners.cross_fitting import Predict, by_fold
from .._statistics.budget import EXTREME_RUNS, Budget
from .._statistics.unseen import UNSAMPLED_ERROR, tail_error
from .._surrogate.calibration import Calibration
from .._surrogate.fit import Fit
from .._surrogate.gaps import Gaps, ends_of_gap
from .._surrogate.layout import RunLayout
from .._surrogate.measure import Measure, WeightedSample
from .._surrogate.predictive import Predictive
from .._utils.arrays import FOLDS, Floats, Ints, chunks, evenly
from .functional import Functional, ModelValues, Sample, moments

# A gap whose change is abrupt by less than this share cannot move an answer visibly.
_SMOOTH = 0.01
_MOST_RUNS, _CHUNK_CELLS = 1024, 2**20


@dataclass(frozen=True, eq=False)
class Baseline(WeightedSample):
    """A sample with the fit's `values`, each predicted by the fit of its fold.

    The first `count` points are the functional's own, and the others are its moves.
    """

    values: Floats
    count: int


class Members(Protocol):
    """The `Ensemble` of a fit, or those of several fits side by side."""

    @property
    def trusted(self) -> bool: ...

    @property
    def freedom(self) -> int: ...

    def deviations(self, points: Floats) -> Iterable[Floats]: ...


class Scenario:
    """Alternative models or regions that are consistent with all the runs.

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
    """The uncertainty of a functional, from the ensemble and from scenarios.

    The `spread` has two rows: a standard deviation over the members, and its
    reliability, which is the share of their variance that is not integration noise. It
    has `freedom` degrees of freedom, and is not `trusted` if their sampler has failed.
    Each of the `reaches` has rows for a change below the value and above it.
    """

    spread: Floats | None = None
    reaches: Mapping[Scenario, Floats] = field(default_factory=dict)
    trusted: bool = True
    freedom: int = FOLDS - 1

    def mapped(self, function: Callable[[Floats], Floats]) -> "Uncertainty":
        """Apply a function to each array. It must keep the first axis."""
        spread = None if self.spread is None else function(self.spread)
        reaches = {scenario: function(e) for scenario, e in self.reaches.items()}
        return replace(self, spread=spread, reaches=reaches)

    def added_to(self, budget: Budget, reliance: Any = 1.0) -> Budget:
        """Add the scenarios to a budget, as far as its values rely on the fit.

        Scenarios are independent of each other, so those of one part add in squares.
        """
        for scenario, reach in self.reaches.items():
            part = np.hypot(getattr(budget, scenario.part), reliance * reach)
            budget = replace(budget, **{scenario.part: part})
        return budget

    def pooled_with(self, budget: Budget, relevance: float = 1.0) -> Budget:
        """Moderate a budget's sampling variance by the members' (Smyth 2004).

        That variance is the influence function's, which a few runs may dominate. The
        two are weighted by their degrees of freedom, which then add up. The members'
        are reduced by their `relevance` and reliability. A spread that is not trusted
        can only lengthen the interval.
        """
        if self.spread is None:
            return budget
        prior = relevance * self.spread[1] * self.freedom
        weight = prior / (prior + budget.freedom)
        pooled = np.hypot(
            np.sqrt(1 - weight) * budget.sampling, np.sqrt(weight) * self.spread[0]
        )
        if not self.trusted:
            return replace(budget, sampling=np.maximum(pooled, budget.sampling))
        return replace(budget, sampling=pooled, freedom=budget.freedom + prior)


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
        """The points and the moves together, with their weights and fitted values."""
        sample, moves = self.sample, self.functional.moves
        points, folds = map(np.concatenate, zip(*self.chunks()))
        moved = sample.weights[moves.rows] if moves.weights is None else moves.weights
        weights = np.append(sample.weights, moved)
        return Baseline(points, folds, weights, self.fitted, self.count)

    def uncertainty(
        self, scenarios: Sequence[Scenario], members: Members | None
    ) -> Uncertainty:
        """Evaluate the functional under each scenario, and for any members."""
        reaches, likeliest = {}, self.outputs(self.fitted)
        value = self.of(likeliest, self.baseline.weights)
        for scenario in scenarios:
            changes = [
                self.of(likeliest if values is self.fitted else self.outputs(values), w)
                for values, w in scenario.variants(self.baseline)
            ]
            if changes:
                reaches[scenario] = scenario.reach(np.array(changes) - value)
        if members is None:
            return Uncertainty(None, reaches)
        return Uncertainty(
            self.spread(members), reaches, members.trusted, members.freedom
        )

    def member(self, deviation: Floats) -> ModelValues:
        """Turn a member's deviation into the values that the functional gets."""
        return self.outputs(self.fitted + deviation)

    def spread(self, members: Members) -> Floats:
        """Return the functional's deviation over the members, and its reliability.

        In a heavy tail a few of the sample's points may cause most of the variance. Two
        halves of the sample differ by that part, which is subtracted (Rulon 1939).
        """
        odd = self.baseline.folds % 2
        weights = self.baseline.weights * np.array([np.ones_like(odd), odd, 1 - odd])
        models = map(self.member, members.deviations(self.baseline.points))
        values = np.array([[self.of(one, each) for each in weights] for one in models])
        unit = np.ptp(values, axis=0).max(axis=0) + 1e-300  # Squares might overflow.
        values = (values - values[0]) / unit
        variance = values[:, 0].var(axis=0)
        of_points = np.var((values[:, 1] - values[:, 2]) / 2, axis=0)
        reliability = np.maximum(1 - of_points / (variance + 1e-300), 0)
        return np.array([unit * np.sqrt(variance * reliability), reliability])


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
    """The region of failed or excluded runs has another boundary.

    `probabilities(points, fold)` is the probability that a run is kept, with a column
    for each boundary that is drawn from the posterior. The standard deviation of the
    changes is multiplied by `narrowing`, which accounts for runs that the posterior
    omitted. The points have the weights `importance` before any run is excluded.
    """

    probabilities: Callable[[Floats, int], Floats]
    importance: Callable[[Floats], Floats]
    narrowing: float = 1.0
    part = "edge"

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        importance = self.importance(baseline.points)
        for probabilities in baseline.evaluate(self.probabilities).T:
            yield baseline.values, importance * (probabilities + 1e-12)

    def reach(self, changes: Floats) -> Floats:
        return np.array([self.narrowing * changes.std(axis=0, ddof=1)] * 2)


@dataclass(frozen=True, eq=False)
class CalibratedEdge(Scenario):
    """Each member of the observed outputs' ensemble implies another calibrated region.

    The reach is the root mean square of the changes. New weights also change a
    functional through integration noise, which is estimated from two halves of the
    points. A lower confidence bound of that noise is subtracted.
    """

    calibration: Calibration
    part = "edge"

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        points = baseline.points[: baseline.count]
        likeliest, odd = self.calibration.weights(points), baseline.folds % 2
        for weights in (likeliest, *self.calibration.member_weights(points)):
            # A moved point keeps its weight, which is relative to the point's own.
            changed = baseline.weights.copy()
            changed[: len(points)] *= weights / likeliest
            for half in (1, odd, 1 - odd):
                yield baseline.values, changed * half

    def reach(self, changes: Floats) -> Floats:
        by_member = changes.reshape(-1, 3, *changes.shape[1:])
        whole, odd, even = np.moveaxis(by_member[1:] - by_member[0], 1, 0)
        unit = (
            np.abs([whole, odd, even]).max(axis=(0, 1)) + 1e-300
        )  # Squares might overflow.
        square, noise = (
            np.mean((e / unit) ** 2, axis=0) for e in (whole, (odd - even) / 2)
        )
        freedom = self.calibration.members.freedom
        error = np.sqrt(2 / freedom)  # The relative error of a variance.
        square = np.maximum(square - max(1 - error, 0) * noise, error * square / 2)
        student = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
        return np.array(
            [student * unit * np.sqrt(square) / self.calibration.shrinkage] * 2
        )


@dataclass(frozen=True, eq=False)
class UnsampledRegion(Scenario):
    """In an unsampled region, the model is shifted or rescaled by `size`.

    The region consists of the points whose `remoteness` from the runs is at least
    `distance`. The changes are a bound.
    """

    remoteness: Callable[[Floats], Floats]
    distance: float
    size: Floats

    @classmethod
    def of(
        cls, of_fit: Predictive, sample: Sample, deviations: Floats
    ) -> "UnsampledRegion":
        """Locate the design's unsampled region, or else allow for a random one.

        n runs miss a region of probability about 1 / n by chance. Its place is unknown,
        so its deviation is spread over all points.
        """
        layout = of_fit.fit.layout
        share = max(layout.unsampled, layout.confounded_terms)
        if not share:
            gap = UNSAMPLED_ERROR / (
                of_fit.fit.effective_units * of_fit.fit.fitted_share
            )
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

    It is shifted, scaled, tilted along the inputs, or bulges between their levels. Each
    input contributes in proportion to the width of its gaps. The changes are a bound.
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
    """Return the baseline's values with a weighted mean of 0 and a variance of 1."""
    mean, variance = moments(baseline.values, baseline.weights)
    return (baseline.values - mean) / np.sqrt(variance + 1e-300)


def steps_and_edges(
    predict: Predict, gaps: Sequence[Gaps], fit: Fit, measure: Measure
) -> list[Scenario]:
    """Return the scenarios for steps between levels, and for the fit's edges."""
    scenarios: list[Scenario] = [
        Steps(predict, e) for e in gaps if e.abrupt.max() > _SMOOTH
    ]
    if (region := fit.region) and region.edges:
        scenarios.append(
            Edge(region.probabilities, measure.importance, region.edges.narrowing)
        )
    if calibration := fit.dataset.calibration:
        scenarios.append(CalibratedEdge(calibration))
    return scenarios
