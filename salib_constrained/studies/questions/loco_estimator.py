"""From predictions without some inputs to the error budget of each index.

That is "leave out covariates" (LOCO): E Var(Y | z) is the least mean squared error of
any prediction from z alone (Williamson et al. 2023).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Bools, Floats, any_along
from ...estimators.budget import Budget
from ...estimators.estimate import Estimate, bracketed
from ...estimators.main_effects.given_data import given_data_main_effects
from ...estimators.moments import Moments
from ...estimators.noise import Noise, plain_key
from ...estimators.unseen import chance_gap, hole_bound, hole_bound_of_moments
from ...estimators.variances import Variances
from ...results.record import Together
from ..conditioning import ConditioningSets
from ..dataset.design import DesignDiagnostics
from ..dlr import sorted_inputs
from ..fitted.fit import Fit
from .answer import Answer
from .refitting import ConditionalVariance, Refits

# An input's direction is told if its total effect is above 0 with this confidence.
_SURE_DIRECTION = 0.98


@dataclass(frozen=True, eq=False)
class LocoEstimator:
    """As `SobolEstimator`, where the kept rows themselves are the distribution."""

    given: DesignDiagnostics
    sets: ConditioningSets
    players: int
    fit: Fit

    def answer(self, output: int) -> Answer:
        runs, sets, place = self.fit.validation, self.sets, self.fit.columns[output]
        table = self.given.table(runs.kept)
        refits, noise = Refits(table, self.fit, output), runs.noise(place)
        rows = np.repeat(np.arange(len(runs.X)), (runs.weights * runs.kept).astype(int))
        Y = runs.Y[rows, place]
        moments = Moments.of(Y, runs.batches[rows], runs.units, independent=True)
        variance, hole = moments.variance, self.given.hole
        unseen = hole_bound_of_moments(float(variance.value[0]), hole, hole)
        inputs = sorted_inputs(runs.domain, runs.X[rows], self.given.memory)
        main = given_data_main_effects(
            [inputs[i] for i in sets.columns], Y - Y.mean(), self.given.memory > 1, None
        )
        groups = len(sets.groups)
        # An input that follows from the others cannot be redrawn.
        moves = any_along(sets.masks, 1)
        moves[:groups] &= ~(sets.single & any_along(sets.groups & table.derived, 1))
        left = ConditionalVariance.join(
            [
                (refits.redrawn if number < groups else refits.refitted)(mask)
                for number, mask in enumerate(sets.masks)
                if moves[number]
            ]
        )
        players = refits.shapley(sets.groups) if self.players else main[:0]

        def indices(shares: Estimate) -> dict[str, Estimate]:
            conditional = Estimate.join([shares.placed(moves), players])
            each = (one.times(variance) for one in (main, conditional))
            return sets.indices(
                Variances.of(variance, *each), noise, self.players, moves
            )

        likeliest, least, most = map(indices, _bracket(left, variance, noise))
        budgets = {}
        for key, estimate in likeliest.items():
            ends = least[key], most[key]
            budget = bracketed(
                estimate.value, *ends, runs.units, plain_key(key) == "ST"
            )
            able = moves[:groups] if plain_key(key) == "ST" else sets.open(key)
            budgets[key] = budget.with_unseen(self._unseen(estimate.value) * able)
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
                self._together(refits, each.members, variance, noise)
                for each in table.relations
            ),
        )

    def _unseen(self, values: Floats) -> Floats:
        hole = self.given.hole
        return chance_gap(self.given.units) + hole_bound(values, hole, hole)

    def _together(
        self, refits: Refits, members: Bools, variance: Estimate, noise: Noise | None
    ) -> Together:
        """The indices of inputs that determine each other, as one group."""
        left = ConditionalVariance.join(
            [refits.refitted(~members), refits.redrawn(members)]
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
