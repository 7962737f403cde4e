"""From a corrected surrogate and its residual to the error budget of each index."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Bools, Floats, any_along
from ...estimators.budget import Budget
from ...estimators.control_variate import shrunk
from ...estimators.estimate import GROUPS, Estimate
from ...estimators.unseen import chance_gap, hole_bound
from ...estimators.variances import Variances
from ..conditioning import ConditioningSets
from ..control.blending import Findings
from ..control.correction import Controlled
from .design import NOTABLE, GivenRuns
from .residual import Residual


@dataclass(frozen=True, eq=False)
class Accounts:
    """The same for every output. `units` is what the weighted runs are worth."""

    given: GivenRuns
    sets: ConditioningSets
    shapley: bool
    units: float

    def findings(self, surrogate: Controlled, residual: Residual) -> Findings:
        known, given = surrogate.known, self.given
        own = replace(known, output=known.output + Estimate.of(residual.variance.value))
        base = own
        if given.scattered:
            base = surrogate.corrected
            base = replace(base, conditional=base.conditional + surrogate.cross)

        def indices(shares: Floats, most: bool = False) -> dict[str, Estimate]:
            return self._indices(residual.added(base, shares, most))

        likeliest = indices(residual.shares)
        uncorrected = self._indices(residual.added(own, residual.shares))
        ends = indices(0 * residual.shares), indices(0 * residual.shares + 1, True)
        values = {
            k: shrunk(each, uncorrected[k].value) for k, each in likeliest.items()
        }
        budgets = {k: self._between(values[k], ends[0][k], ends[1][k]) for k in values}
        relative = float(residual.variance.value[0] / base.output.value[0])
        if residual.measured.any() and given.scattered:
            count = len(self.sets.groups)
            low, high = (indices(each)["ST"] for each in residual.paired)
            paired = self._between(values["ST"], low, high, ordered=True)
            paired = replace(paired, paired=relative * residual.deviations[:, :count])
            budgets["ST"] = budgets["ST"].tighter(paired, residual.measured[:, :count])
        error = relative + float((residual.variance / base.output).half_width()[0])
        for key, value in values.items():
            unseen = self._unseen(key, values, error) * self.sets.open(key)
            budgets[key] = replace(
                budgets[key], tail=surrogate.tail(value), unseen=unseen
            )
        return Findings(
            likeliest, budgets, base.output, surrogate.mean, r2=surrogate.r2
        )

    def _indices(self, variances: Variances) -> dict[str, Estimate]:
        found = self.sets.indices(variances)
        if self.shapley:
            effects = variances.conditional[len(self.sets.masks) :] / variances.output
            found["shapley_normalized"] = effects.placed(any_along(self.sets.groups, 1))
        return found

    def _between(
        self, value: Floats, first: Estimate, second: Estimate, ordered: bool = False
    ) -> Budget:
        """Each end is an estimate of its own, with its own random error."""
        rising: Bools = (first.value <= second.value) | ordered
        ends = first.where(rising, second), second.where(rising, first)
        low, high = (each.budget(self.given.units, independent=True) for each in ends)
        return Budget.between(value, low, high)

    def _unseen(self, key: str, values: dict[str, Floats], error: float) -> Floats:
        """What the design leaves open. `error` bounds Var(r) as a share of Var(Y)."""
        given, value = self.given, values[key]
        bound = chance_gap(self.units) + hole_bound(value, given.hole, given.hole)
        if not given.scattered:
            # No mean over such runs stands for B, so the whole domain is unchecked.
            totals = values["ST"][given.domain.groups.argmax(axis=0)]
            hidden = np.sum(given.gaps * np.maximum(totals, given.gaps))
            hidden += (given.centres < GROUPS) / (1 + given.centres) ** 2
            bound += hole_bound(value, 1, error + hidden)
        return bound + self.sets.spread(key, self.confounded(values))

    def confounded(self, values: dict[str, Floats]) -> Floats:
        """For each group, the share of the variance that may belong to its aliases.

        An interaction is taken to need inputs that all matter (Hamada and Wu 1992).
        """
        found, homes = (
            np.zeros(len(values["ST"])),
            self.given.domain.groups.argmax(axis=0),
        )
        for groups in (np.unique(homes[each]) for each in self.given.aliases):
            totals, mains = values["ST"][groups], values["S1"][groups]
            if len(groups) == 2 or (len(groups) > 2 and totals.min() > NOTABLE / 10):
                # Among four inputs, only interactions stand in for each other.
                stake = totals - mains if len(groups) == 4 else totals
                found[groups] = np.maximum(found[groups], stake.max())
        return found
