"""From predictions without some inputs to the error budget of each index.

That is "leave out covariates" (LOCO): E Var(Y | z) is the least mean squared error of
any prediction from z alone (Williamson et al. 2023).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, any_along
from ...estimators.budget import Budget
from ...estimators.estimate import Estimate, average, bracketed
from ...estimators.main_effects.given_data import SortedInput, given_data_main_effects
from ...estimators.moments import Moments
from ...estimators.noise import Noise, plain_key, views
from ...estimators.unseen import chance_gap, hole_bound, hole_bound_of_moments
from ...estimators.variances import Variances
from ...results.record import Together
from ..conditioning import ConditioningSets
from ..dataset.design import DesignDiagnostics
from ..dlr import sorted_inputs
from ..fitted.fit import Fit
from ..integration.measure import EmpiricalMeasure
from .answer import Answer
from .refitting import ConditionalVariance, Refits
from .shuffling import ShuffledVariances

# An input's direction is told if its total effect is above 0 with this confidence.
_SURE_DIRECTION = 0.98


@dataclass(frozen=True, eq=False)
class LocoEstimator:
    """As `SobolEstimator`, where the kept rows themselves are the distribution."""

    given: DesignDiagnostics
    sets: ConditioningSets
    players: int
    fit: Fit
    measure: EmpiricalMeasure

    @cached_property
    def _refits(self) -> Refits:
        return Refits(self.measure, self.fit)

    @cached_property
    def _inputs(self) -> list[SortedInput]:
        table = self.measure.table
        every = sorted_inputs(table.domain, table.X, self.given.memory, table.weights)
        return [every[column] for column in self.sets.columns]

    def _main_variances(self, values: Floats) -> tuple[Estimate, float]:
        """Var E[values | x] as shares, and the variance of which they are shares."""
        weights = self.measure.table.weights
        centred = values - np.average(values, weights=weights)
        chained = self.given.memory > 1
        shares = given_data_main_effects(self._inputs, centred, chained, None)
        return shares, float(np.average(centred**2, weights=weights))

    def answer(self, output: int) -> Answer:
        runs, sets, table = self.fit.validation, self.sets, self.measure.table
        refits, noise = self._refits, runs.noise(self.fit.columns[output])
        Y, surplus = refits.Y[:, output], refits.surplus[:, output]
        moments = Moments.of(Y, table.batches, runs.units, True, table.weights)
        variance = moments.variance - average(surplus, table.batches, table.weights)
        moments, hole = replace(moments, variance=variance), self.given.hole
        unseen = hole_bound_of_moments(float(variance.value[0]), hole, hole)
        main, whole = self._main_variances(Y)
        main *= whole / variance.value[0]
        groups = len(sets.groups)
        # An input that follows from the others cannot be redrawn.
        moves = any_along(sets.masks, 1)
        moves[:groups] &= ~(sets.single & any_along(sets.groups & table.derived, 1))
        left = ConditionalVariance.join(
            [
                refits.without(mask, output, redraw=number < groups)
                for number, mask in enumerate(sets.masks)
                if moves[number]
            ]
        )
        players = refits.shapley(sets.groups, output) if self.players else main[:0]

        def variances(shares: Estimate) -> Variances:
            conditional = Estimate.join([shares.placed(moves), players])
            return Variances.of(
                variance, *(e.times(variance) for e in (main, conditional))
            )

        def indices(of: Variances) -> dict[str, Estimate]:
            return sets.indices(of, noise, self.players, moves)

        bracket = [variances(each) for each in _bracket(left, variance, noise)]
        likeliest, least, most = map(indices, bracket)
        budgets = {}
        for key, estimate in likeliest.items():
            ends = least[key], most[key]
            budget = bracketed(
                estimate.value, *ends, runs.units, plain_key(key) == "ST"
            )
            able = moves[:groups] if plain_key(key) == "ST" else sets.open(key)
            budgets[key] = budget.with_unseen(self._unseen(estimate.value) * able)
        if self._may_shuffle[output]:
            shuffled = indices(self._with_shuffling(bracket[0], output))
            for key in (key for key in budgets if plain_key(key) in ("S1", "ST")):
                apart = self._apart[:groups]
                target = np.where(apart, shuffled[key].value, budgets[key].value)
                budgets[key] = budgets[key].towards(target)
        for ending in views(noise):
            both = budgets[f"ST{ending}"], budgets[f"S1{ending}"]
            budgets[f"ST{ending}"] = _within_the_rest(*both)
        own = (left.most - left.misfit).placed(moves)[:groups]
        direction = np.zeros(len(moves))
        direction[moves] = left.direction
        return Answer(
            likeliest,
            budgets,
            replace(moments, left_open=lambda budget: budget.with_unseen(unseen)),
            r2=float(self.fit.r2[output]),
            noise=noise,
            direction=direction[:groups] * own.positive(_SURE_DIRECTION),
            together=tuple(
                self._together(output, each.members, variance, noise)
                for each in table.relations
            ),
        )

    @cached_property
    def _may_shuffle(self) -> Bools:
        return self.measure.may_shuffle(self.fit.predict) & self._apart.any()

    @cached_property
    def _apart(self) -> Bools:
        """The masks of whole blocks, among those for S1 and ST."""
        masks, groups = self.sets.masks, self.sets.groups
        needed = np.arange(len(masks)) < len(groups) + np.sum(groups.sum(axis=1) > 1)
        return needed & [self.measure.table.stands_apart(mask) for mask in masks]

    @cached_property
    def _shuffled(self) -> ShuffledVariances:
        masks = self.sets.masks[self._apart]
        return ShuffledVariances.of(self.fit, self.measure, self.sets.columns, masks)

    def _with_shuffling(self, of_rows: Variances, output: int) -> Variances:
        """Add what shuffling does to the fit's variances, as a control variate."""
        shuffled, refits = self._shuffled, self._refits
        main, variance = self._main_variances(refits.predicted[:, output])
        step = np.zeros(len(of_rows.conditional))
        step[np.flatnonzero(self._apart)] = shuffled.conditional[:, output] - [
            refits.redrawn(mask)[1][output] for mask in self.sets.masks[self._apart]
        ]
        return Variances.of(
            of_rows.output + Estimate.of(shuffled.output[output] - variance),
            of_rows.main
            + Estimate.of(shuffled.main[:, output] - main.value * variance),
            of_rows.conditional + Estimate.of(step),
        )

    def _unseen(self, values: Floats) -> Floats:
        hole = self.given.hole
        return chance_gap(self.given.effective_count) + hole_bound(values, hole, hole)

    def _together(
        self, output: int, members: Bools, variance: Estimate, noise: Noise | None
    ) -> Together:
        """The indices of inputs that determine each other, as one group."""
        left = ConditionalVariance.join(
            [
                self._refits.refitted(~members, [output]),
                self._refits.without(members, output, redraw=True),
            ]
        )
        # As shares of the mean output's variance, if there is noise.
        floor = noise.left / variance if noise else Estimate.of(0.0)
        whole, turned = Estimate.of(1.0) - floor, np.array([-1.0, 1.0])
        likeliest, least, most = (
            (each - floor) / whole * turned + Estimate.of(np.array([1.0, 0.0]))
            for each in _bracket(left, variance, noise)
        )
        budget: Budget = bracketed(
            likeliest.value, least, most, self.given.units, False
        )
        budget = replace(budget, unseen=self._unseen(budget.value))
        names = self.given.domain.names
        return Together(tuple(names[i] for i in np.flatnonzero(members)), budget)


def _bracket(
    left: ConditionalVariance, variance: Estimate, noise: Noise | None
) -> list[Estimate]:
    """The likeliest shares, the least and the most. Noise is a part of them all."""
    own = left.most - left.misfit
    if noise:
        own += noise.left / variance
    likeliest = replace(
        own, value=np.minimum(own.value - left.excess[0], left.most.value)
    )
    return [likeliest, own - Estimate.of(left.excess[1]), left.most]


def _within_the_rest(total: Budget, main: Budget) -> Budget:
    """Cap each total effect at 1 less any other group's main effect.

    All other inputs explain at least what one of them does. If even the lower end is
    above the cap, the prediction without that group has failed, and the end is 0.
    """
    count = len(total.value)
    if count < 2:
        return total
    values = np.where(np.eye(count), -np.inf, np.nan_to_num(main.value.clip(0, 1)))
    lows = np.where(np.eye(count), -np.inf, np.nan_to_num(main.interval(0.95, 0, 1)[0]))
    cap, rest = 1 - values.max(axis=1), main[lows.argmax(axis=1)].negated()
    value = np.minimum(total.value, cap)
    refuted = total.value - total.reach()[0] > cap
    total = total.moved_to(value)
    lower = np.where(refuted, value, total.residual[0])
    total = replace(total, residual=np.array([lower, total.residual[1]]))
    rest = replace(rest, value=1 + rest.value.clip(-1, 0)).moved_to(value)
    return total.tighter(rest, np.array([[False], [True]]))
