"""What the residual r = f - g adds to a surrogate's variances, from any runs.

Each variance is a quadratic form, so Q(f) = Q(g) + 2 B(g, r) + Q(r). The runs estimate
B. Sorting or pairs measure Q(r), and without them it is bracketed.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Bools, Floats
from ..estimators.control_variate import blend, bracket, spare_noise
from ..estimators.estimate import GROUPS, Estimate, average
from ..estimators.main_effects.given_data import given_data_main_effects
from ..estimators.pairs import Pairs
from ..estimators.variances import Variances
from ..surrogates.cross_fitting import FOLDS
from .conditioning import ConditioningSets
from .control.correction import Controlled, Evidence
from .control.integration import FINEST
from .dlr import sorted_inputs
from .given_runs import GivenRuns

_FEWEST_PAIRS = 24
# A residual far below the integration's error is not worth sorting.
_NEGLIGIBLE = FINEST / 10
# Pairs that survived a thinning favour long slices, whose variance is up to this share
# above the mean, as on a triangle.
_THINNING = 1 / 3


@dataclass(frozen=True, eq=False)
class _Residual:
    """A held-out residual at the kept runs, and a bound on its variance."""

    values: Floats
    variance: float
    most: float


class ResidualTerms:
    """`players` counts the Shapley effects, which follow the conditioning `sets`."""

    def __init__(
        self, given: GivenRuns, evidence: Evidence, sets: ConditioningSets, players: int
    ) -> None:
        self.given, self.evidence, self.sets = given, evidence, sets
        self.domain, self.players = given.sampler.domain, players
        self.inputs = sorted_inputs(
            self.domain, evidence.X[evidence.kept], given.memory
        )

    def added(
        self, place: int, surrogate: Controlled, spread: Variances
    ) -> tuple[Variances, Variances]:
        """The model's variances, and the same without the noisy terms B."""
        known, base = surrogate.known, surrogate.corrected
        runs, given = self.evidence, self.given
        r = (runs.Y[:, place] - surrogate.predicted)[runs.kept]
        held_out = average((r - r.mean()) ** 2, runs.batches[runs.kept])
        variance = float(held_out.value[0])
        # Where the runs are sparse, the folds' fits part. The jackknife says how far.
        parting = (FOLDS - 1) / 2 * float(spread.output.value[0])
        most = max(variance + float(held_out.half_width()[0]), parting)
        residual = _Residual(r - r.mean(), variance, most)
        shares = np.nan_to_num((spread.conditional / spread.output).value)
        if self.players:
            players = shares[len(self.sets.masks) :]
            players[:] = (
                players / players.sum() if players.sum() > 0 else 1 / len(players)
            )
        movable = np.append(self.sets.movable, np.ones(self.players, bool))
        rest = bracket(shares, variance, most) * movable
        main = self._main_of(residual)
        own = Variances(
            known.output + Estimate.of(variance),
            known.main + main,
            known.conditional + rest,
            known.paired,
        )
        if not given.lawful:
            return self._unlawful(own, residual), own
        # The truth may lie at the bracket's very end, as it does for noise. So the
        # bracket and the noise of B add up, and not in squares.
        conditional = (base.conditional + surrogate.cross + rest).widened(
            np.sqrt(2 * rest.bias * surrogate.cross.half_width())
        )
        conditional, paired = self._with_pairs(place, surrogate, conditional)
        if paired.any():
            own = replace(own, conditional=conditional.where(paired, own.conditional))
        return Variances(base.output, base.main + main, conditional, base.paired), own

    def _main_of(self, residual: _Residual) -> Estimate:
        """Q(r) for the main effects: by sorting, where that can be trusted."""
        columns = self.sets.columns
        if residual.most < _NEGLIGIBLE or not self.given.lawful or not len(columns):
            return bracket(np.zeros(len(columns)), 0, residual.most)
        components = (
            self.domain.components
            if len(residual.values) == self.given.inside.sum()
            else None
        )
        found = given_data_main_effects(
            [self.inputs[i] for i in columns],
            residual.values,
            True,
            None if components is None else components[columns],
        )
        found = replace(found, value=found.value.clip(0, 1)) * residual.variance
        # Sorting misses an effect that jumps between more levels than it has bins.
        rough = [
            each.discrete and len(np.unique(each.values)) > each.units.finest
            for each in (self.inputs[i] for i in columns)
        ]
        return found.widened((residual.most - found.value) * np.array(rough))

    def _with_pairs(
        self, place: int, surrogate: Controlled, conditional: Estimate
    ) -> tuple[Estimate, Bools]:
        """Pairs measure what the bracket only bounds."""
        parts = [conditional[[i]] for i in range(len(self.sets.groups))]
        runs, paired = self.evidence, np.zeros(len(conditional), bool)
        for group, rows in enumerate(self.given.pairs):
            rows = rows[runs.kept[rows].all(axis=1)]
            if len(rows) < _FEWEST_PAIRS or not self.sets.movable[group]:
                continue
            pairs = Pairs(rows[:, 0], rows[:, 1], runs.batches[rows[:, 0]])
            y, g = runs.Y[:, place], surrogate.predicted
            change = pairs.variances(y)[0] - pairs.variances(g)[0]
            # These few pairs are carried by fewer runs than the rest is.
            fewer = surrogate.carriers * min(len(rows) / runs.units, 1)
            change = replace(
                change,
                noise=change.noise
                * spare_noise(fewer)
                / spare_noise(surrogate.carriers),
            )
            linked = self.domain.linked | (runs.region.reads if runs.region else False)
            if (self.given.thinned or runs.region) and (
                linked & self.sets.groups[group]
            ).any():
                change = change.widened(_THINNING * np.abs(change.value))
            measured = surrogate.corrected.conditional[[group]] + change
            parts[group], paired[group] = (
                blend(measured, parts[group])[0],
                True,
            )
        return Estimate.join([*parts, conditional[len(parts) :]]), paired

    def _unlawful(self, own: Variances, residual: _Residual) -> Variances:
        """If the runs do not follow the law, their mean cannot stand for B.

        B is then only bounded, by Cauchy and Schwarz, and so is what no run has seen.
        """
        given, variance = self.given, float(own.output.value[0])
        gaps = given.gaps()
        totals = own.conditional.value[self.domain.groups.argmax(axis=0)] / variance
        hidden = (
            np.sum(gaps * np.maximum(totals, gaps))
            + (given.centres < GROUPS) / (1 + given.centres) ** 2
        )
        error = np.sqrt(residual.most / variance + hidden) + given.fit.unseen

        def widened(estimate: Estimate) -> Estimate:
            share = np.clip(estimate.value / variance, 0, 1)
            bound = (
                2 * error * np.sqrt(share * (1 - share)) + error**2 + given.fit.unseen
            )
            return replace(estimate, bias=variance * np.minimum(bound, 1))

        conditional = widened(own.conditional)
        conditional *= np.append(self.sets.movable, np.ones(self.players, bool))
        return Variances(
            own.output,
            widened(own.main),
            conditional,
            own.output[np.zeros(len(conditional), int)],
        )
