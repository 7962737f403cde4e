"""The residual's own effect, Q(r), which is the last term of each variance.

For a total effect it is a share of Var(r), and Var(r) comes from all runs. The ensemble
gives the share and its uncertainty, except for the part of the residual that the
ensemble does not represent. That part may lie anywhere, and pairs of runs can measure
it. For a main effect, sorting the residuals measures Q(r).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._designs.clusters import FEWEST_PAIRS, sorted_inputs
from .._statistics.control_variate import james_stein
from .._statistics.estimate import Estimate
from .._statistics.given_data import given_data_main_effects, with_fine_effects
from .._statistics.noise import Noise
from .._statistics.pairs import Pairs, ResidualShare, residual_share
from .._statistics.variances import Variances
from .._surrogate.fit import Fit
from .._surrogate.layout import SET_ASIDE
from .._utils.arrays import FOLDS, Bools, Floats
from .conditioning import ConditioningSets
from .integration import FINEST

# A residual far below the integration's error is not worth sorting.
NEGLIGIBLE = FINEST / 10
# A misfit is forecast to fall at least as this power of the number of runs. With
# measured noise, its bound is mostly the error of that measurement, which falls as the
# square root.
_SLOWEST, _WITH_NOISE = 0.05, 0.5
# A surrogate's size is bounded, so it improves ever more slowly beyond this many
# points.
_SATURATING_RUNS = 300
# Pairs measure only the misfit that the ensemble does not represent. Unless that
# exceeds this share, as many single points narrow the intervals more.
WORTH_PAIRS = 2 / 3


@dataclass(frozen=True, eq=False)
class Misfit:
    """The properties of a residual from which the benefit of more runs is forecast.

    `size` is its share of the variance, and falls about as the runs to the power
    `-decay`. `shares` estimates the part of it that belongs to each total effect. Pairs
    help only with a residual that the ensemble does not follow, and not with one that
    is 0 in nearly all of them.
    """

    size: float
    decay: float
    kurtosis: float
    shares: Floats
    mostly_noise: bool
    pairs_help: bool

    def after(self, points: int) -> "Misfit":
        """Limit the rate of decay to what a fit of so many points can still reach."""
        return replace(self, decay=min(self.decay, (_SATURATING_RUNS / points) ** 0.5))


@dataclass(frozen=True, eq=False)
class Residual:
    """Q(r) for each variance of one output.

    `variance` is Var(r). Each conditional variance contains its `noise_parts` of the
    model's noise, and an estimated `shares` of the rest. Where pairs have `measured` an
    end, `paired` holds the share of all of Var(r) that they found, and `deviations` its
    error. `main` is what sorting finds, and `unsorted` marks the main effects for which
    it may have missed anything. The ensemble accounts for the share `explained` of
    Var(r), and leaves the share `unresolved` of the misfit. `of_members` holds the
    shares of the differences between its members. With `shared_noise`, the fit is
    better than the noise would allow if it were new in every run.
    """

    variance: Estimate
    noise: Noise | None
    shared_noise: bool
    noise_parts: Floats
    shares: Floats
    measured: Bools
    paired: Floats
    deviations: Floats
    main: Estimate
    unsorted: Bools
    kurtosis: float
    explained: float
    unresolved: float
    of_members: Variances

    @property
    def floor(self) -> Estimate:
        """The part of Var(r) that is noise, which no surrogate could fit."""
        return self.noise.left if self.noise else Estimate.of(0.0)

    def errors(self, output: Estimate) -> Variances:
        """Return how Q(r) varies among the members, as errors of variances of 0.

        A main effect that was not sorted has none of its Q(r) in the value, so all of
        that counts as an error.
        """
        size = max((self.variance - self.floor).value[0], 0) * (1 - self.unresolved)
        main, conditional = self.of_members.main, self.of_members.conditional
        of_main = (main.integration + main.value / FOLDS) * self.unsorted
        of_conditional = conditional.integration * (self.noise_parts > 0)
        errors = (
            Estimate.of(np.zeros(e.shape[1]), integration=size * np.sqrt(FOLDS) * e)
            for e in map(np.nan_to_num, (of_main, of_conditional))
        )
        return Variances.of(Estimate.of(output.value), *errors)

    def shrunk(self, expected: float, n_runs: float) -> "Residual":
        """Shrink Var(r) of an indicator towards an `expected` value (James and Stein).

        Its error is at least that of a count of rare misclassifications among `n_runs`.
        """
        measured = self.variance
        noise = max(float(np.sum(measured.sampling**2)), expected / 2 / n_runs)
        value = james_stein(measured.value, expected, noise)
        return replace(self, variance=replace(measured, value=value))

    def misfit(self, output: Estimate) -> Misfit:
        """Summarise the residual for a forecast of what more runs would gain."""
        variance = max(float(self.variance.value[0]), 1e-300)
        least = _WITH_NOISE if self.noise else _SLOWEST
        decay = np.clip(self.explained, least, 1)
        shares = _with_floor(self.shares, self.floor, variance)
        return Misfit(
            variance / output.value[0],
            float(decay),
            self.kurtosis,
            shares,
            bool(self.floor.value[0] > variance / 2),
            self.unresolved > WORTH_PAIRS,
        )

    def added(self, base: Variances, shares: Floats, most: bool = False) -> Variances:
        """Add these shares of the misfit, and the parts of the noise, to `base`.

        For the `most`, a main effect that was not sorted gets all of the misfit.
        """
        shares = shares * (self.noise_parts > 0)  # A redraw that cannot move gets none.
        rest = self.variance.repeated(len(shares)) * shares
        rest += self.floor.repeated(len(shares)) * (self.noise_parts - shares)
        misfit = (self.variance - self.floor).repeated(len(self.main))
        main = misfit.where(self.unsorted & most, self.main)
        return Variances.of(base.output, base.main + main, base.conditional + rest)

    def as_paired(self, base: Variances, side: int) -> Variances:
        """Add what pairs found for the lower (0) or upper (1) ends to `base`."""
        rest = self.variance.repeated(len(self.shares)) * self.paired[side]
        return Variances.of(base.output, base.main + self.main, base.conditional + rest)


def _with_floor(shares: Floats, floor: Estimate, variance: float) -> Floats:
    """Convert shares of the misfit to shares of the whole residual."""
    return shares + (1 - shares) * min(float(floor.value[0]) / variance, 1.0)


class ResidualTerms:
    """Estimates Q(r) for the conditioning `sets`, and then for Shapley `players`."""

    def __init__(self, fit: Fit, sets: ConditioningSets, players: int) -> None:
        self.fit, self.sets, self.players = fit, sets, players
        self.layout, self.domain = fit.layout, fit.layout.domain
        # Runs that only help the fit would fill the bins with zeros.
        self.rows = fit.kept & (fit.weights > SET_ASIDE**0.5)
        X, batches = self.layout.X[self.rows], self.layout.batches[self.rows]
        self.inputs = sorted_inputs(self.domain, X, self.layout.memory, None, batches)

    def of(self, at: int, difference: Variances) -> Residual:
        """Estimate Q(r) of one output, from the `difference` of two members."""
        fit, noise = self.fit, self.fit.noise(at)
        residuals = fit.actual(at) - fit.predicted[:, at]
        weights = fit.weights * fit.kept
        residuals = (residuals - np.average(residuals, weights=weights)) * fit.kept
        mean_square = np.average(residuals**2, weights=weights)
        variance = fit.one_step(residuals**2 - mean_square) + Estimate.of(mean_square)
        shared = bool(noise and self.layout.scattered and noise.refuted_by(variance))
        noise = noise.as_shared() if noise and shared else noise
        whole = difference.output
        of_members = Variances.of(
            whole / whole, difference.main / whole, difference.conditional / whole
        )
        shares = self._likeliest_shares(of_members.conditional.value)
        # Each has a row for the lower ends, and one for the upper.
        measured = np.zeros((2, len(shares)), bool)
        paired, deviations = np.zeros((2, *measured.shape))
        floor = noise.left if noise else Estimate.of(0.0)
        for group in range(len(self.sets.groups)) if mean_square else ():
            # Pairs measure a share of all the residual, of which the noise is `least`.
            least, guess = _with_floor(np.array([0, shares[group]]), floor, mean_square)
            estimate, above = self._measured(group, residuals, weights, guess)
            if estimate:
                guess = paired[0, group] = min(estimate.value, 1)
                measured[0, group], deviations[0, group] = True, estimate.below
            if above:
                guess, paired[1, group] = min(guess, above.value), min(above.value, 1)
                measured[1, group], deviations[1, group] = True, above.above
                shares[group] = max(guess - least, 0) / max(1 - least, 1e-12)
        main, unsorted = self._sorted(residuals * weights, mean_square)
        fourth_moment = np.average(residuals**4, weights=weights)
        return Residual(
            variance=variance,
            noise=noise,
            shared_noise=shared,
            noise_parts=self.sets.noise_parts(self.players),
            shares=shares,
            measured=measured,
            paired=paired,
            deviations=deviations,
            main=main,
            unsorted=unsorted,
            kurtosis=float(fourth_moment / (mean_square**2 or 1.0)),
            explained=float(fit.ensemble.explained[at]),
            unresolved=float(fit.ensemble.unresolved[at]),
            of_members=of_members,
        )

    def _likeliest_shares(self, of_members: Floats) -> Floats:
        """Limit the members' shares to [0, 1], with a sum of 1 among the players."""
        shares = np.nan_to_num(of_members).clip(0, 1)
        if self.players:
            players = shares[-self.players :]
            players[:] = players / players.sum() if players.any() else 1 / self.players
        return shares

    def _measured(
        self, group: int, residuals: Floats, weights: Floats, guess: float
    ) -> tuple[ResidualShare | None, ResidualShare | None]:
        """Measure a group's share by its own pairs, and bound it by any pairs.

        A total effect is at most that of any set that holds it, so pairs that redraw
        several groups limit each (Bettonvil and Kleijnen 1997).
        """
        fit, members = self.fit, self.sets.groups[group]
        estimate, limits = None, []
        for number, row_pairs in enumerate(self.layout.pairs):
            rows = row_pairs.rows[fit.kept[row_pairs.rows].all(axis=1)]
            if len(rows) < FEWEST_PAIRS or (members & ~row_pairs.moved).any():
                continue
            # Either row may have been the one that was drawn first.
            density = (self.layout.counts / fit.weights)[rows].mean(axis=1)
            pairs = Pairs(
                rows[:, 0],
                rows[:, 1],
                self.layout.batches[rows[:, 0]],
                density.mean() / density,
            )
            limits.append(residual_share(residuals, weights, pairs, guess))
            if number == group and not self._overstated(members):
                estimate = limits[-1]
        tightest = min(limits, key=lambda e: e.value + 2 * e.above, default=None)
        return estimate, tightest

    def _overstated(self, members: Bools) -> bool:
        """Test whether the pairs that exist differ more than all redraws would.

        Where rows are lost, the pairs on long slices survive. And a discrete input that
        was redrawn to its old value has left no pair.
        """
        region = self.fit.region
        linked = self.domain.linked | (region.reads if region else False)
        thinned = bool(self.layout.thinned or region) and (linked & members).any()
        return bool(thinned or self.domain.discrete[members].all())

    def _sorted(self, weighted: Floats, mean_square: float) -> tuple[Estimate, Bools]:
        """Estimate Q(r) for the main effects, and flag where sorting may miss it."""
        columns, layout = self.sets.columns, self.layout
        if mean_square < NEGLIGIBLE or not layout.scattered or not len(columns):
            return Estimate.of(np.zeros(len(columns))), np.ones(len(columns), bool)
        kept, inputs = self.rows, [self.inputs[i] for i in columns]
        values = weighted[kept] / self.fit.weights[kept].mean()
        independent = kept.all() and not layout.fit.mismatch
        components = self.domain.components[columns] if independent else None
        main_effects = given_data_main_effects(inputs, values, True, components)
        main_effects = with_fine_effects(main_effects, inputs, values)
        main_effects = replace(
            main_effects, value=main_effects.value.clip(0, 1)
        ) * float(np.mean(values**2))
        # Sorting misses an effect that jumps between more levels than it has bins.
        rough = [
            e.discrete and len(np.unique(e.values)) > e.units.finest for e in inputs
        ]
        return main_effects, np.array(rough)
