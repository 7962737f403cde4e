"""The distribution of the model's output over the domain, and its quantiles.

The chance of an output below t is the integral of the chance that the surrogate gives
it, plus the mean over the runs of whether they were below t, less their held-out chance
(Angelopoulos et al. 2023). A quantile is the t at which that reaches its level.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from ..._learners.cross_fitting import by_fold
from ..._statistics.budget import Budget
from ..._statistics.control_variate import james_stein
from ..._statistics.estimate import Estimate
from ..._statistics.unseen import HOLE_STRAYING, any_way, chance_gap
from ..._utils.arrays import FOLDS, Floats, evenly
from ..estimator.scenarios import scenarios_of
from ..estimator.uncertainty import Estimator
from ..fit.predictions import Predictions
from ..functionals.variance_based import distribution_function
from ..measure.effort import affordable
from ..measure.measure import WeightedSample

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

    def __init__(self, predictions: Predictions) -> None:
        self.predictions, fit, design = predictions, predictions.fit, predictions.design
        self.runs, scatter = fit.validation, predictions.scatter
        most = min(_MOST_POINTS, design.capacity, _MOST_CELLS // len(fit.columns))

        measure = self.runs.measure(design)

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
        self.rows = evenly(len(self.runs.X), _MOST_RUNS)
        at_runs = self.runs.X[self.rows], self.runs.folds[self.rows]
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
        given, runs = self.predictions.given, self.runs
        corrected = integral
        if not given or given.scattered:
            corrected += self._correction(limits, integral.value, output)
        if runs.empirical and given and len(given.pending):
            rows = runs.empirical.sample()
            fitted = rows.evaluate(self.predictions.fit.predict)[:, output, None]
            corrected += Estimate.of(runs.empirical.pending_shift(fitted <= limits))
        budget = corrected.budget(runs.units, independent=True)

        # A few runs may show no mistake, although the surrogate expects some.
        expected = (
            below(np.minimum(sample_predictive, twin))
            - below(np.maximum(sample_predictive, twin))
        ) / 2
        if runs.empirical:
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
        noise = budget.sampling[0] ** 2 * (not runs.empirical)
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
        shape = len(runs.X), len(limits) + 1
        actual = sparse.csr_array((shares, cells), shape)[rows].toarray().cumsum(axis=1)
        limits = self.predictions.attainable[output].before_rounding(limits)
        offsets = limits - self.predictions.fit.predicted[rows, output, None]
        scales = self.scales_at_runs[:, output, None]
        held_out = self.predictions.scatter.chance_below(offsets, scales, output)
        return runs.one_step.take(rows)(actual[:, :-1] - integral, held_out - integral)
