"""The output's distribution: quantiles, a histogram, and any statistic of it.

The chance of an output below t is the integral of the chance that the surrogate gives
it, plus the mean over the runs of whether they were below t, less their held-out chance
(Angelopoulos et al. 2023). A quantile is the t at which that reaches its level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from .._data.runs import Runs
from .._estimator.functional import Arrays, Functional, ModelValues, Sample
from .._estimator.model import JointModel
from .._estimator.one_step import estimate
from .._estimator.scenarios import Estimator, scenarios_of
from .._learners.cross_fitting import by_fold
from .._statistics.budget import Budget
from .._statistics.control_variate import james_stein
from .._statistics.estimate import Estimate
from .._statistics.unseen import HOLE_STRAYING, any_way, chance_gap
from .._surrogate.measure import EmpiricalMeasure, WeightedSample, affordable, rows_at
from .._surrogate.predictive import Predictive
from .._utils.arrays import FOLDS, Floats, Ints, evenly

# Unequal weights are turned into at least so many equally likely rows.
_FEWEST_ROWS = 2**13


class NotFiniteError(ValueError):
    """The statistic gave NaN or infinity."""


class Statistic(Functional):
    """statistic(X, Y), under the key "value". `shaped` gives Y the user's shape."""

    def __init__(
        self,
        sample: Sample,
        statistic: Callable[[Floats, Any], Any],
        shaped: Callable[[Floats], Any],
        shapes: list[tuple[int, ...]],
    ) -> None:
        """`shapes` gathers that of the first value, over all samples."""
        super().__init__(sample)
        self.statistic, self.shaped, self.shapes = statistic, shaped, shapes

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        rows: Ints = np.flatnonzero(weights > 1e-9 * weights.max())
        if np.ptp(weights[rows]) > 1e-9 * weights.max():
            count = max(len(rows), _FEWEST_ROWS)
            rows = rows_at(weights, (np.arange(count) + 0.5) / count)
        X, runs = self.sample.points[rows], self.shaped(Y.runs[rows])
        try:
            with np.errstate(all="ignore"):
                value = self.statistic(X, runs)
        except Exception as error:
            raise ValueError(
                f"The statistic raised {type(error).__name__}: {error}. It is called "
                f"as statistic(X, Y), with arrays of {len(X):,} runs."
            ) from error
        return {"value": self._checked(value)}

    def _checked(self, value: Any) -> Floats:
        try:
            values = np.asarray(value)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "biuf" or not values.size:
            raise ValueError(
                "The statistic must return a number or an array of numbers, not "
                f"{type(value).__name__}."
            )
        self.shapes[:] = self.shapes or [values.shape]
        if values.shape != self.shapes[0]:
            raise ValueError(
                f"The statistic returned the shape {self.shapes[0]} and then "
                f"{values.shape}. It is called on several sets of runs, and must give "
                "one shape for all: sum over the runs, and fix any bins."
            )
        if not np.isfinite(values).all():
            raise NotFiniteError(
                "The statistic returned NaN or infinity. It is called on several sets "
                "of made-up runs, and must be finite for all. A condition that hardly "
                "a run meets may leave it nothing to average."
            )
        return values.astype(float)


def estimate_statistic(
    model: JointModel,
    runs: Runs,
    statistic: Callable[[Floats, Any], Any],
    shaped: Callable[[Floats], Any],
) -> Budget:
    """Estimate a user's statistic. `shaped` gives Y the shape that the user gave it.

    A fit may fall below 0 where the model cannot. If that makes the statistic NaN, as
    it does a logarithm, the outputs whose `runs` are all positive are kept positive.
    """
    least = runs.Y.min(axis=0, initial=np.inf, where=runs.usable)

    def positive(Y: Floats) -> Any:
        return shaped(np.where((Y <= 0) & (least > 0), least / 2, Y))

    make = partial(Statistic, statistic=statistic, shapes=[])
    try:
        return estimate(model, partial(make, shaped=shaped))["value"]
    except NotFiniteError:
        if not np.any(least > 0):
            raise
    return estimate(model, partial(make, shaped=positive))["value"]


# The chance is found at so many limits, which crowd towards chances of 0.0001 and
# 0.9999.
_LIMITS, _LARGEST_LOGIT, _AMONG_RUNS = 256, 9.2, 32
_EFFORT_SHARE, _MOST_POINTS, _MOST_CELLS, _MOST_RUNS = 0.25, 2**15, 2**19, 2**13
# Among some dozens of bars, none differs by so many deviations by chance.
_CLEAR = 3
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Distribution:
    """One output's standardised `limits`, and the chance of a run at most each.

    The budget's value takes all of the runs' correction, and `likeliest` only as much
    as stands out from its noise. `fitted` takes none. The runs count as `count`.
    """

    limits: Floats
    budget: Budget
    likeliest: Floats
    fitted: Floats
    count: float

    def bars(self, edges: Floats) -> Floats:
        """The chance between each two standardised `edges`.

        The runs' correction is too noisy for a narrow bar: it would draw dips and peaks
        that are not there. So a bar takes it only if it is beyond chance.
        """
        fitted, corrected = (
            np.diff(
                np.interp(edges, self.limits, np.sort(distribution).clip(0, 1), left=0)
            )
            for distribution in (self.fitted, self.likeliest)
        )
        deviation = np.sqrt(np.maximum(fitted, 1 / self.count) / self.count)
        clear = np.abs(corrected - fitted) > _CLEAR * deviation
        rest = corrected[~clear].sum() / (fitted[~clear].sum() or 1)
        return np.where(clear, corrected, rest * fitted)

    def quantiles(self, shares: Floats, level: float) -> Floats:
        """Rows for the values, the lower ends and the upper ends.

        An end is infinite if too few runs have been made to rule out any value.
        """
        below, above = self.budget.reach(level)
        most = np.maximum.accumulate(
            np.maximum(self.budget.value + above, self.likeliest)
        )
        least = np.minimum(self.budget.value - below, self.likeliest)
        least = np.minimum.accumulate(least[::-1])[::-1]
        return np.array(
            [
                np.interp(shares, np.sort(self.likeliest), self.limits),
                np.interp(shares, most, self.limits, left=-np.inf),
                np.interp(shares, least, self.limits, right=np.inf),
            ]
        )


class Distributions:
    """What a fit's outputs share: points that cost no runs, and the fit there."""

    def __init__(self, predictions: Predictive) -> None:
        self.predictions, fit, design = (
            predictions,
            predictions.fit,
            predictions.fit.dataset.design,
        )
        self.runs, scatter = fit, predictions.scatter
        most = min(_MOST_POINTS, design.capacity, _MOST_CELLS // len(fit.columns))

        measure = fit.measure

        def points_at(cost: float) -> WeightedSample:
            return measure.in_equal_parts(affordable(_EFFORT_SHARE, cost, most))

        # The fit alone is far cheaper than its scatter, so it gets more points.
        region = self.runs.region
        many = points_at(
            fit.stack.cost + design.point_cost + (region.cost if region else 0)
        )
        self.many = many.evaluate(fit.predict), many.weights
        few = points_at(scatter.cost + (1 + 2 * len(fit.gaps)) * fit.stack.cost)
        self.weights = few.weights
        estimator = Estimator(fit.predict, few, scenarios_of(fit))
        self.values = estimator.baseline.values
        self.scales = few.evaluate(scatter.scale)
        outputs = range(len(fit.columns))
        self.limits = [
            self._limits(self._sample_predictive(self.values, at), at) for at in outputs
        ]
        self.uncertainty = estimator.uncertainty(self._chances, jackknife=False)
        self.rows = evenly(len(fit.layout.X), _MOST_RUNS)
        at_runs = fit.layout.X[self.rows], fit.layout.folds[self.rows]
        self.scales_at_runs = by_fold(scatter.scale, *at_runs)

    def _chances(self, values: Floats, weights: Floats) -> Floats:
        """Of a run below each limit, for a fit with these values. Padded with 1."""
        chances = np.ones((max(map(len, self.limits)), len(self.limits)))
        for at, limits in enumerate(self.limits):
            sample_predictive = self._sample_predictive(values, at)
            chances[: len(limits), at] = distribution_function(
                limits, sample_predictive, weights
            )
        return chances

    def of(self, output: int) -> Distribution:
        sample_predictive, twin = (
            self._sample_predictive(self.values, output, turn) for turn in (0, 1)
        )
        limits = self.limits[output]

        def below(values: Floats, weights: Floats = self.weights) -> Floats:
            return distribution_function(limits, values, weights)

        def over_domain(values: Floats, weights: Floats) -> Estimate:
            parts = np.array(
                [*map(below, np.split(values, FOLDS), np.split(weights, FOLDS))]
            )
            errors = (parts - parts.mean(axis=0)) / FOLDS
            return Estimate.of(parts.mean(axis=0), integration=errors)

        # The scatter moves the fit's own distribution only a little.
        integral = over_domain(self.many[0][:, output], self.many[1])
        integral += over_domain(sample_predictive, self.weights)
        integral -= over_domain(self.values[:, output], self.weights)
        given, runs = self.runs.layout, self.runs
        corrected = integral
        if not given or given.scattered:
            corrected += self._correction(limits, integral.value, output)
        if isinstance(runs.measure, EmpiricalMeasure) and len(given.pending):
            rows = runs.measure.sample()
            fitted = rows.evaluate(self.predictions.fit.predict)[:, output, None]
            corrected += Estimate.of(runs.measure.pending_shift(fitted <= limits))
        budget = corrected.budget(given.units, independent=True)

        # A few runs may show no mistake, although the surrogate expects some.
        expected = (
            below(np.minimum(sample_predictive, twin))
            - below(np.maximum(sample_predictive, twin))
        ) / 2
        if runs.measure.n_observed:
            expected = integral.value * (1 - integral.value)
        count = runs.effective_units * runs.share_kept
        least = np.sqrt(expected.clip(0) / count)
        measured = budget.sampling > least
        budget = replace(
            budget,
            sampling=np.where(measured, budget.sampling, least),
            freedom=np.where(measured, budget.freedom, np.inf),
        )

        def moved(down: Floats, up: Floats) -> Floats:
            """How the chances fall and rise, if the outputs rise and fall so far."""
            return np.abs(
                [below(sample_predictive + up), below(sample_predictive - down)]
                - below(sample_predictive)
            )

        deviation = self.predictions.deviations[output]
        hole = max(given.hole, given.confounded_terms) if given else 0.0
        hidden = np.sqrt(self.predictions.hidden[output])
        gap = chance_gap(runs.effective_units * self.predictions.fit.fitted_share)
        unseen = (
            gap
            + hole * moved(*[HOLE_STRAYING * deviation] * 2)
            + moved(*[hidden * deviation] * 2)
        )
        unseen += any_way(integral.value, self.predictions.unchecked[output])
        unseen += moved(*[self._extrapolated(output)] * 2)
        of_output = self.uncertainty.mapped(
            lambda chances: chances[..., : len(limits), output]
        )
        budget = of_output.added_to(budget.with_unseen(unseen))
        # A table's rows are the distribution itself, so their correction is no noise.
        noise = budget.sampling[0] ** 2 * (not runs.measure.n_observed)
        likeliest = james_stein(corrected.value, integral.value, noise)
        return Distribution(limits, budget, likeliest, integral.value, count)

    def _extrapolated(self, output: int) -> Floats:
        """How far the fit may err where even its usual error passes all that were seen.

        Made-up runs leave that out.
        """
        scatter, scales = self.predictions.scatter, self.scales[:, output]
        worst = np.abs(scatter.scores[:, output]).max()
        return np.where(scales > scatter.largest[output], worst * scales, 0)

    def _sample_predictive(self, values: Floats, output: int, turn: int = 0) -> Floats:
        """A run around each of these values. Two turns' scores are independent."""
        order = np.random.default_rng(turn).permutation(len(self.values))
        scatter = self.predictions.scatter
        scores = scatter.score_at(order * _GOLDEN % 1, output)
        misfit = scatter.misfit(self.scales[:, output], scores, output)
        return self.predictions.attainable[output].nearest(values[:, output] + misfit)

    def _limits(self, sample_predictive: Floats, output: int) -> Floats:
        """They also span the runs, and lie on both sides of any value that recurs."""
        shares = special.expit(np.linspace(-_LARGEST_LOGIT, _LARGEST_LOGIT, _LIMITS))
        likely = self.weights > min(self.weights.max(), 1) / 2
        studied = np.quantile(sample_predictive[likely], shares)
        runs = self.predictions.runs.Y[:, output].round(12)
        values, counts = np.unique(runs, return_counts=True)
        # A limit right at a run would make a mistake of the least rounding.
        padded = np.pad(values, 1, "reflect", reflect_type="odd")
        middles = ((padded[1:] + padded[:-1]) / 2)[evenly(len(values) + 1, _AMONG_RUNS)]
        common = np.argsort(counts)[-_AMONG_RUNS:]
        recurring = values[common[counts[common] > 1]]
        return np.unique(
            np.r_[studied + 1e-9, middles, recurring - 1e-9, recurring + 1e-9]
        )

    def _correction(self, limits: Floats, integral: Floats, output: int) -> Estimate:
        runs, single, rows = self.runs, self.predictions.runs, self.rows
        shares = 1 / np.bincount(single.rows)[single.rows]
        cells = single.rows, np.searchsorted(limits, single.Y[:, output])
        shape = len(runs.layout.X), len(limits) + 1
        actual = sparse.csr_array((shares, cells), shape)[rows].toarray().cumsum(axis=1)
        limits = self.predictions.attainable[output].before_rounding(limits)
        offsets = limits - self.predictions.fit.predicted[rows, output, None]
        scales = self.scales_at_runs[:, output, None]
        held_out = self.predictions.scatter.chance_below(offsets, scales, output)
        return runs.one_step.take(rows)(actual[:, :-1] - integral, held_out - integral)


def distribution_function(limits: Floats, values: Floats, weights: Floats) -> Floats:
    """P(Y <= t) at each of the sorted `limits`, for the `values` of one output."""
    masses = np.bincount(np.searchsorted(limits, values), weights, len(limits) + 1)
    return masses.cumsum()[:-1] / weights.sum()
