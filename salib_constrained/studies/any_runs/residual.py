"""The residual's own effect, Q(r), which is the last term of each variance.

For a total effect it is a share of Var(r), and Var(r) comes from all runs. The share
lies between 0 and 1, and pairs of runs can measure it. For a main effect, sorting the
residuals measures Q(r).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Bools, Floats
from ...designs.clusters import FEWEST_PAIRS
from ...estimators.estimate import Estimate
from ...estimators.main_effects.given_data import given_data_main_effects
from ...estimators.pairs import Pairs, Share, residual_share
from ...estimators.variances import Variances
from ..conditioning import ConditioningSets
from ..control.evidence import Evidence
from ..control.integration import FINEST
from ..dlr import sorted_inputs
from .design import GivenRuns

# A residual far below the integration's error is not worth sorting.
NEGLIGIBLE = FINEST / 10


@dataclass(frozen=True, eq=False)
class Residual:
    """Q(r) for each variance of one output.

    `shares` are the likeliest ones of `variance` for the conditional variances, and 0
    where nothing is `movable`. Where pairs have `measured` an end, `paired` holds their
    share, and `deviations` its error. `main` is what sorting finds, and `unsorted`
    marks the main effects for which it may have missed anything.
    """

    variance: Estimate
    shares: Floats
    movable: Bools
    measured: Bools
    paired: Floats
    deviations: Floats
    main: Estimate
    unsorted: Bools

    def added(self, base: Variances, shares: Floats, most: bool = False) -> Variances:
        """`base` with these shares, and perhaps the `most` that sorting can miss."""
        each = self.variance[np.zeros(len(shares), int)] * (shares * self.movable)
        whole = self.variance[np.zeros(len(self.main), int)]
        main = whole.where(self.unsorted & most, self.main)
        return Variances.of(base.output, base.main + main, base.conditional + each)


class ResidualTerms:
    """`players` counts the Shapley effects, which follow the conditioning `sets`."""

    def __init__(
        self, given: GivenRuns, evidence: Evidence, sets: ConditioningSets, players: int
    ) -> None:
        self.given, self.runs, self.sets, self.players = given, evidence, sets, players
        self.domain = given.domain
        self.inputs = sorted_inputs(
            self.domain, evidence.X[evidence.kept], given.memory
        )
        self.movable = np.append(sets.movable, np.ones(players, bool))

    def of(self, residuals: Floats, disagreement: Variances) -> Residual:
        """The residual is first taken to act as the `disagreement` of two fits does."""
        runs = self.runs
        weights = runs.weights * runs.kept
        residuals = (residuals - np.average(residuals, weights=weights)) * runs.kept
        mean_square = np.average(residuals**2, weights=weights)
        variance = runs.one_step(residuals**2 - mean_square) + Estimate.of(mean_square)
        shares = np.nan_to_num((disagreement.conditional / disagreement.output).value)
        shares = shares.clip(0, 1)
        if self.players:
            players = shares[-self.players :]
            players[:] = players / players.sum() if players.any() else 1 / self.players
        measured, (paired, deviations) = (
            np.zeros((2, len(shares)), bool),
            np.zeros((2, 2, len(shares))),
        )
        for group in range(len(self.sets.groups)) if mean_square else ():
            own, above = self._measured(group, residuals, weights, shares[group])
            if own:
                shares[group] = np.clip(own.value, 0, 1)
                measured[0, group], paired[0, group] = True, shares[group]
                deviations[0, group] = own.below
            if above:
                shares[group] = min(shares[group], above.value)
                measured[1, group], paired[1, group] = True, min(above.value, 1)
                deviations[1, group] = above.above
        main, unsorted = self._sorted(residuals * weights, mean_square)
        return Residual(
            variance, shares, self.movable, measured, paired, deviations, main, unsorted
        )

    def _measured(
        self, group: int, residuals: Floats, weights: Floats, guess: float
    ) -> tuple[Share | None, Share | None]:
        """A group's share by its own pairs, and the least upper limit by any pairs.

        A total effect is at most that of any set that holds it, so pairs that redraw
        several groups limit each (Bettonvil and Kleijnen 1997).
        """
        runs, members = self.runs, self.sets.groups[group]
        own, limits = None, []
        for number, each in enumerate(self.given.pairs):
            rows = each.rows[runs.kept[each.rows].all(axis=1)]
            if len(rows) < FEWEST_PAIRS or (members & ~each.moved).any():
                continue
            # Either row may have been the one that was drawn first.
            density = (self.given.counts / runs.weights)[rows].mean(axis=1)
            pairs = Pairs(
                rows[:, 0],
                rows[:, 1],
                runs.batches[rows[:, 0]],
                density.mean() / density,
            )
            limits.append(residual_share(residuals, weights, pairs, guess))
            if number == group and not self._overstated(members):
                own = limits[-1]
        return own, min(
            limits, key=lambda each: each.value + 2 * each.above, default=None
        )

    def _overstated(self, members: Bools) -> bool:
        """Whether the pairs that exist differ more than all redraws would.

        Where rows are lost, the pairs on long slices survive. And a discrete input that
        was redrawn to its old value has left no pair.
        """
        region = self.runs.region
        linked = self.domain.linked | (region.reads if region else False)
        thinned = bool(self.given.thinned or region) and (linked & members).any()
        return bool(thinned or self.domain.discrete[members].all())

    def _sorted(self, weighted: Floats, mean_square: float) -> tuple[Estimate, Bools]:
        """Q(r) for the main effects, and where sorting cannot be trusted with it."""
        columns, given = self.sets.columns, self.given
        if mean_square < NEGLIGIBLE or not given.scattered or not len(columns):
            return Estimate.of(np.zeros(len(columns))), np.ones(len(columns), bool)
        kept, inputs = self.runs.kept, [self.inputs[i] for i in columns]
        values = weighted[kept] / self.runs.weights[kept].mean()
        independent = kept.all() and not given.fit.mismatch
        components = self.domain.components[columns] if independent else None
        found = given_data_main_effects(inputs, values, True, components)
        found = replace(found, value=found.value.clip(0, 1)) * float(np.mean(values**2))
        # Sorting misses an effect that jumps between more levels than it has bins.
        rough = [
            e.discrete and len(np.unique(e.values)) > e.units.finest for e in inputs
        ]
        return found, np.array(rough)
