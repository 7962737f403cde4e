"""From a corrected surrogate and its residual to the error budget of each index.

Each index is a ratio of variances Q(f) = Q(g) + 2 B(g, r) + Q(r), for the model f, the
surrogate g and the residual r. The first two terms come from `correction`, and this
module brackets the third and adds what no run has seen.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._results.record import SurrogateParts
from ..._statistics.budget import Budget
from ..._statistics.control_variate import shrunk
from ..._statistics.estimate import Estimate, Moments, bracketed
from ..._statistics.noise import plain_key, views
from ..._statistics.unseen import (
    chance_gap,
    hole_bound,
    hole_bound_of_moments,
    unchecked_weight,
)
from ..._statistics.variances import Variances
from ..._utils.arrays import Floats, any_along
from ..assembly import Answer
from ..dataset.design import NOTABLE, DesignDiagnostics
from ..fit.fit import Fit
from .conditioning import ConditioningSets
from .correction import DebiasedVariances
from .residual import Residual

# A fit to noise has a direction in many idle inputs, so one must be this sure.
_SURE_DIRECTION = 0.98


@dataclass(frozen=True, eq=False)
class SobolEstimator:
    """The same for every output of a fit. `players` counts the Shapley effects."""

    given: DesignDiagnostics
    sets: ConditioningSets
    players: int
    fit: Fit

    def answer(
        self,
        surrogate: DebiasedVariances,
        residual: Residual,
        extrapolation_share: float,
    ) -> Answer:
        """Estimate one output's indices, mean and variance, each with its error budget.

        The value is Q(g) + 2 B(g, r), with B shrunk by its noise, plus the likeliest
        Q(r). The budget brackets Q(r), narrows that by any pairs of runs, and adds the
        jackknife and what no run has seen. The runs do not bear out the
        `extrapolation_share` of the fit's variance.
        """
        known = surrogate.known
        uncorrected = replace(
            known, output=known.output + Estimate.of(residual.variance.value)
        )
        # Q(g) + 2 B(g, r), if the runs are such that a mean over them stands for B.
        base = uncorrected
        if self.given.scattered:
            base = surrogate.corrected
            base = replace(base, conditional=base.conditional + surrogate.cross)
        likeliest, without_b = (
            self._indices(residual.added(base_variances, residual.shares), residual)
            for base_variances in (base, uncorrected)
        )
        values = {key: shrunk(e, without_b[key].value) for key, e in likeliest.items()}
        unchecked = unchecked_weight(surrogate.beyond)
        bounded = 1 - (1 - residual.stable_share) * (1 - unchecked)
        budgets = self._bracketed(values, likeliest, base, residual, bounded)
        if residual.measured.any() and self.given.scattered:
            budgets |= self._paired(budgets, base, residual)

        relative = residual.variance / base.output
        error = float(relative.value[0] + relative.half_width()[0])
        # The runs' error is the noise's as far as the residual is noise.
        noisy = np.clip(np.nan_to_num((residual.floor / residual.variance).value), 0, 1)
        runs = self.fit.validation.effective_units
        # The jackknife of the fit knows nothing of a residual that no fit sees.
        jackknife_weight = (1 - residual.stable_share) * (1 - noisy[0]) / 2
        for key, budget in budgets.items():
            budget = surrogate.uncertainty.of_key(key).pooled_with(
                budget, jackknife_weight
            )
            budget = replace(
                budget,
                sampling=budget.sampling * np.sqrt(1 - noisy),
                noise=budget.sampling * np.sqrt(noisy),
                unseen=self._unseen(key, values, error, extrapolation_share)
                * self.sets.open(key),
            )
            budgets[key] = surrogate.left_open(budget, key, runs, self.sets.open(key))

        def of_moments(budget: Budget) -> Budget:
            budget = surrogate.uncertainty.moments.pooled_with(budget, jackknife_weight)
            variance = max(float(base.output.value[0]), 0)
            holes = self._holes(values, error, extrapolation_share)
            # Runs between the levels have checked all but the hole.
            for probability, size in holes[: 1 if self.given.between else 2]:
                budget = budget.with_unseen(
                    hole_bound_of_moments(variance, probability, size)
                )
            return surrogate.moments_left_open(runs, 1.0)(budget)

        moments = Moments(
            surrogate.mean, base.output, self.given.units, True, of_moments
        )
        return Answer(
            likeliest,
            budgets,
            moments,
            r2=surrogate.r2,
            noise=residual.noise,
            parts=self._parts(surrogate, residual, base.output, budgets),
            direction=self._direction(surrogate),
        )

    def _direction(self, surrogate: DebiasedVariances) -> Floats:
        """The surrogate's, where held-out runs bear out its change along the input.

        That change's covariance with the model's is Q(g) + B(g, r).
        """
        groups = slice(len(self.sets.groups))
        conditional = Estimate.of(surrogate.known.conditional.value[groups])
        borne_out = (conditional + surrogate.cross[groups] * 0.5).positive(
            _SURE_DIRECTION
        )
        return np.where(borne_out, surrogate.direction[groups].clip(-1, 1), 0.0)

    def _indices(self, variances: Variances, residual: Residual) -> dict[str, Estimate]:
        return self.sets.indices(variances, residual.noise, self.players)

    def _bracketed(
        self,
        values: dict[str, Floats],
        likeliest: dict[str, Estimate],
        base: Variances,
        residual: Residual,
        bounded: float,
    ) -> dict[str, Budget]:
        """Between a Q(r) that holds none of the misfit, and one that holds it all.

        The `bounded` share of that bracket is a bound, with the errors of its ends.
        The rest is a rectangular distribution, of deviation its width over root 12.
        """
        none = np.zeros_like(residual.shares)
        whole = np.ones_like(residual.shares)
        least = self._indices(residual.added(base, none), residual)
        most = self._indices(residual.added(base, whole, most=True), residual)
        units, budgets = self.given.units, {}
        for key, value in values.items():
            # A larger residual raises a total effect, and may lower the other indices.
            ends = bracketed(
                value, least[key], most[key], units, plain_key(key) == "ST"
            )
            middle = likeliest[key].budget(units, independent=True)
            budgets[key] = replace(
                ends,
                sampling=bounded * ends.sampling + (1 - bounded) * middle.sampling,
                freedom=middle.freedom,
                residual=bounded * ends.residual.clip(0),
                misfit=ends.misfit
                + (1 - bounded) * ends.residual.sum(axis=0).clip(0) / np.sqrt(12),
            )
        return budgets

    def _paired(
        self, wide: dict[str, Budget], base: Variances, residual: Residual
    ) -> dict[str, Budget]:
        """The total effects, with each end by pairs where that is narrower."""
        low, high = (
            self._indices(residual.as_paired(base, side), residual) for side in (0, 1)
        )
        groups, by_group = slice(len(self.sets.groups)), {}
        for ending, change in views(residual.noise).items():
            key, size = f"ST{ending}", residual.variance / (base.output + change)
            paired = bracketed(
                wide[key].value, low[key], high[key], self.given.units, True
            )
            paired = replace(paired, paired=size.value * residual.deviations[:, groups])
            by_group[key] = wide[key].tighter(paired, residual.measured[:, groups])
        return by_group

    def _parts(
        self,
        surrogate: DebiasedVariances,
        residual: Residual,
        output: Estimate,
        budgets: dict[str, Budget],
    ) -> SurrogateParts:
        """For the joint effect of weak inputs on the mean output."""
        output -= residual.floor
        conditional = surrogate.known.conditional[: len(self.sets.groups)] / output
        unfitted = (residual.variance - residual.floor) / output
        misfit = unfitted.budget(self.given.units, independent=True)
        in_tail = surrogate.beyond * surrogate.tail_error**2
        unseen = budgets["ST"].unseen[1].max() + in_tail
        most = max(misfit.value[0] + misfit.reach()[1, 0], 0) + unseen
        unread = ~any_along(self.sets.groups & self.fit.reads, 1)
        upper_ends = np.maximum(conditional.value + conditional.half_width(), 0)
        return SurrogateParts(upper_ends, float(most), unread)

    def _unseen(
        self,
        key: str,
        values: dict[str, Floats],
        error: float,
        extrapolation_share: float,
    ) -> Floats:
        """What the design leaves open. `error` bounds Var(r) as a share of Var(Y)."""
        hole, anywhere = (
            hole_bound(values[key], *hole)
            for hole in self._holes(values, error, extrapolation_share)
        )
        if between := self.given.between:
            anywhere = np.minimum(anywhere, chance_gap(between.effective_count))
        return hole + anywhere + self.sets.spread(key, self.confounded(values))

    def _holes(
        self, values: dict[str, Floats], error: float, extrapolation_share: float
    ) -> list[tuple[float, float]]:
        """Where the design leaves the fit unchecked: in a hole, and anywhere.

        Each has its probability, and the squared error there over the variance.
        """
        given = self.given
        hole = max(given.hole, given.confounded_terms, extrapolation_share)
        totals = values["ST"][given.domain.groups.argmax(axis=0)]
        return [(hole, hole), (1.0, given.hidden(totals, error))]

    def confounded(self, values: dict[str, Floats], heredity: bool = True) -> Floats:
        """For each group, the share of the variance that may belong to its aliases.

        With `heredity`, an interaction needs inputs that all matter (Hamada and Wu
        1992).
        """
        shares = np.zeros(len(values["ST"]))
        homes = self.given.domain.groups.argmax(axis=0)
        for groups in (np.unique(homes[alias]) for alias in self.given.aliases):
            totals, mains = values["ST"][groups], values["S1"][groups]
            all_matter = totals.min() > NOTABLE / 10 or not heredity
            if len(groups) == 2 or (len(groups) > 2 and all_matter):
                # Among four inputs, only interactions stand in for each other.
                stake = totals - mains if len(groups) == 4 else totals
                shares[groups] = np.maximum(shares[groups], stake.max())
        return shares
