"""The one-step correction of a surrogate's variances, and their jackknife.

`values` has shape (points, outputs) and `weights` shape (points,). The last axis of
each answer runs over the outputs. The indices need a pick-freeze sample: points with
their conditional redraws.

With f the model, g the surrogate and r = f - g, each variance is a quadratic form Q(f)
= Q(g) + 2 B(g, r) + Q(r). This module finds the first two terms, and what the folds and
the scenarios leave open about them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._designs.levels import Levels
from .._domain.domain import Domain
from .._estimator.functional import moments
from .._estimator.scenarios import Estimator, Steps, Tail, Uncertainty, scenarios_of
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate
from .._statistics.noise import plain_key
from .._statistics.unseen import (
    chance_gap,
    chance_gap_of_moments,
    tail_deviation,
    tail_error,
    tail_share,
)
from .._statistics.variances import Variances
from .._surrogate.fit import Fit
from .._surrogate.measure import EFFORT, PILOT, WeightedSample, power_of_two
from .._utils.arrays import FOLDS, Bools, Floats, Ints, chunks, evenly
from .integration import Integrals, Integrand, Integration

# A sample may take this share of an integration's effort.
_EFFORT_SHARE, _FEWEST_POINTS = 0.3, 64
# Where a region cuts the slices, each point gets so many redraws, for some to be in it.
_REDRAWS_IN_REGION = 4
_POINTS_A_BIN = 64
# The most values of all outputs at all points, if the fewest points allow.
_MOST_VALUES = 2**19


class PickFreezeSample:
    """`points` holds `count` points of the domain, and then copies with inputs redrawn.

    Each group is redrawn, and then all but each group of `several` inputs; `redraws`
    counts the copies for each of those. `bins` sorts the first points by each single
    input. There are as many as allow about `evaluations` predictions of each.
    """

    def __init__(
        self,
        integration: Integration,
        f: Integrand,
        evaluations: float,
        levels: list[Levels],
    ) -> None:
        domain, design = integration.domain, integration.design
        relevant = integration.relevant(f)
        self.groups = groups = domain.varying_groups & relevant
        self.several = groups.sum(axis=1) > 1
        masks = np.vstack([groups, relevant & ~groups[self.several]])
        cut = f.region.reads if f.region else False
        self.redraws = np.where((masks & cut).any(axis=1), _REDRAWS_IN_REGION, 1)
        self.redraws *= domain.freedom(masks) > 0
        predicting = evaluations * f.cost + (f.region.cost if f.region else 0)
        drawing = np.array([integration.conditional.cost(mask) for mask in masks])
        cost = FOLDS * (predicting + self.redraws @ (predicting + drawing))
        n_values = FOLDS * (1 + self.redraws.sum()) * f.outputs
        affordable = min(_EFFORT_SHARE * EFFORT / cost, _MOST_VALUES / n_values)
        size = int(np.clip(power_of_two(affordable), _FEWEST_POINTS, PILOT))

        draws = [design.draw(part, size) for part in range(FOLDS)]
        points = np.vstack([draw.points[:size] for draw in draws])
        uniforms = np.vstack([draw.uniforms[:size, : domain.size] for draw in draws])
        sampler = design.sampler.reseeded([design.seed, 4])
        redrawn = [
            sampler.redraw(points, mask[None], (uniforms + turn / count) % 1)[:, 0]
            for mask, count in zip(masks, self.redraws)
            for turn in range(count)
        ]
        self.count, self.points = len(points), np.vstack([points, *redrawn])
        self.folds = np.tile(np.repeat(np.arange(FOLDS), size), 1 + len(redrawn))
        cuts = {
            input_levels.column: np.r_[input_levels.values, input_levels.cells]
            for input_levels in levels
        }
        self.bins = {
            int(group): _bins(points[:, column], cuts.get(int(column), np.zeros(0)))
            for group, column in np.argwhere(groups & ~self.several[:, None])
        }

    def copies(self) -> Iterator[slice]:
        """For each redraw, which blocks of `count` points are its copies."""
        ends = 1 + np.cumsum(self.redraws)
        return map(slice, ends - self.redraws, ends)


def _bins(values: Floats, cuts: Floats) -> Bools:
    """A row of flags for each bin. Bins also end at `cuts`, where a fit may step."""
    even = np.quantile(values, np.linspace(0, 1, len(values) // _POINTS_A_BIN + 1))
    numbers = np.searchsorted(np.union1d(even, cuts), values)
    return sparse.csr_array((np.ones(len(values)), (numbers, np.arange(len(values)))))


def sobol_indices(sample: PickFreezeSample, values: Floats, weights: Floats) -> Floats:
    """S1 and ST at the points of the `sample`. Shape (2, groups, outputs).

    ST is E[(Y - Y')**2] / 2 over Var(Y), where Y' has the group redrawn (Jansen 1999).
    S1 is Var(E[Y | x]) over Var(Y): by bins for a single input, and for several from
    the redraw of all others.
    """
    values = values.reshape(-1, sample.count, values.shape[1])
    weights = weights.reshape(-1, sample.count)
    shares = weights[0] / max(weights[0].sum(), 1e-300)
    mean, variance = moments(values[0], weights[0])
    conditional = np.zeros((len(sample.redraws), values.shape[2]))
    for mask, copies in enumerate(sample.copies()):
        chances = weights[copies] / (weights[copies].sum(axis=0) + 1e-12)
        squares = (values[copies] - values[0]) ** 2 / 2
        conditional[mask] = np.tensordot(chances * shares, squares)
    total, of_others = np.split(conditional, [len(sample.groups)])
    main = np.zeros_like(total)
    main[sample.several] = variance - of_others
    weighted = shares[:, None] * (values[0] - mean)
    for group, bins in sample.bins.items():
        masses = (bins @ shares + 1e-300)[:, None]
        main[group] = np.sum((bins @ weighted) ** 2 / masses, axis=0)
    return np.array([main, total]) / (variance + 1e-20)


# With less than this unexplained, the fits differ less than the integration errs.
_WORTH_A_JACKKNIFE = 1e-3
# The moments of many outputs get fewer points, so that they hold about so many values.
_MOST_MOMENT_VALUES, _FEWEST_MOMENT_POINTS = 2**18, 64
_REDRAWS, _MOST_REDRAWN, _CHUNK_CELLS = 4, 2**14, 2**20
# The integration may err by this share of what the runs leave uncertain.
_INTEGRATION_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class SobolUncertainty:
    """One output's `indices`, of shape (2 for S1 and ST, groups), and its `moments`."""

    indices: Uncertainty
    moments: Uncertainty

    def of_key(self, key: str) -> Uncertainty:
        """Other indices lie between or beside S1 and ST, and get the larger change.

        They have no jackknife, since it would take redraws of their own.
        """
        if (name := plain_key(key)) in ("S1", "ST"):
            return self.indices.mapped(lambda both: both[..., int(name == "ST"), :])

        def larger(both: Floats) -> Floats:
            by_group = both.max(axis=-2)
            if name != "S2":
                return by_group
            first, second = np.triu_indices(by_group.shape[-1], 1)
            return np.maximum(by_group[..., first], by_group[..., second])

        reaches = {
            s: np.array([r.max(axis=0)] * 2) for s, r in self.indices.reaches.items()
        }
        return Uncertainty(self.indices.shape, None, reaches).mapped(larger)

    def of_steps(self, column: int) -> float:
        """How far the steps between the levels of this input may move any index."""
        reaches = self.indices.reaches.items()
        reaches_of_column = (
            r for s, r in reaches if isinstance(s, Steps) and s.column == column
        )
        return max((float(reach.max()) for reach in reaches_of_column), default=0.0)


def sobol_uncertainties(
    fit: Fit, integration: Integration, jackknife: bool
) -> list[SobolUncertainty]:
    """Compare the indices and moments of the folds' fits, and of each scenario.

    All are evaluated on one pick-freeze sample. Returns one entry for each of the fit's
    outputs.
    """
    n_outputs, scenarios = len(fit.columns), scenarios_of(fit)
    jackknife = jackknife and fit.r2.min() < 1 - _WORTH_A_JACKKNIFE
    indices = Uncertainty((2, len(integration.domain.groups), n_outputs), None, {})
    if scenarios or jackknife:
        n_steps = sum(isinstance(scenario, Steps) for scenario in scenarios)
        evaluations = FOLDS * jackknife + bool(scenarios) + n_steps
        levels = [input_gaps.levels for input_gaps in fit.gaps]
        sample = PickFreezeSample(integration, Integrand.of(fit), evaluations, levels)
        weights = fit.measure.propensity(sample.points, sample.folds)
        weighted = WeightedSample(sample.points, sample.folds, weights)
        estimator = Estimator(fit.predict, weighted, scenarios)
        indices = estimator.uncertainty(partial(sobol_indices, sample), jackknife)
    count = np.clip(
        _MOST_MOMENT_VALUES / FOLDS / n_outputs, _FEWEST_MOMENT_POINTS, PILOT
    )
    weighted = fit.measure.sample(int(power_of_two(count)))
    estimator = Estimator(fit.predict, weighted, [*scenarios, Tail.of(fit)])
    of_moments = estimator.uncertainty(moments, jackknife)
    return [
        SobolUncertainty(indices.of_output(at), of_moments.of_output(at))
        for at in range(n_outputs)
    ]


@dataclass(frozen=True, eq=False)
class DebiasedVariances:
    """One output's surrogate. Only the terms in the residual r are left to add.

    `known` holds the surrogate's variances. `corrected` holds the model's variance, its
    main variances less Q(r), and the surrogate's conditional ones under the true
    distribution. `cross` is 2 B for those, if it was asked for. The share `beyond` of
    the variance lies beyond all runs, where the surrogate errs by about `tail_error`.
    """

    predicted: Floats
    r2: float
    mean: Estimate
    known: Variances
    corrected: Variances
    cross: Estimate
    beyond: float
    tail_error: float
    uncertainty: SobolUncertainty
    fitted_share: float
    direction: Floats

    def left_open(
        self, budget: Budget, key: str, runs: float, reliance: Floats | Bools
    ) -> Budget:
        """Add to the budget of `key` what so many `runs` cannot check of a fit.

        That is the tail, the chance gap and the scenarios. Each is multiplied by
        `reliance`, of shape (indices,): the share of an index's value that comes from
        the surrogate.
        """
        budget = replace(
            budget,
            tail=reliance * tail_deviation(budget.value, self.beyond, self.tail_error),
            unseen=budget.unseen + reliance * chance_gap(runs * self.fitted_share),
        )
        return self.uncertainty.of_key(key).added_to(budget, reliance)

    def moments_left_open(
        self, runs: float, reliance: Floats | float
    ) -> Callable[[Budget], Budget]:
        """What adds the chance gap and the scenarios to the budget of the moments.

        It is kept for each output of a series, so it holds none of the variances.
        """
        variance = max(float(self.corrected.output.value[0]), 0)
        gap = reliance * chance_gap_of_moments(variance, runs * self.fitted_share)
        uncertainty = self.uncertainty.moments
        return lambda budget: uncertainty.added_to(budget.with_unseen(gap), reliance)


def disagreement(fit: Fit, integration: Integration) -> list[Integrals]:
    """The variances of the difference between two folds' fits, roughly."""

    def difference(points: Floats, fold: int) -> Floats:
        # Neighbouring folds may share their choice of terms, and would differ less.
        return fit.predict(points, fold) - fit.predict(points, (fold + 2) % FOLDS)

    # Overstating the cost keeps the points few.
    cost = 8 * fit.stack.cost
    return integration.run(replace(Integrand.of(fit), predict=difference, cost=cost))


def corrected(
    fit: Fit, integration: Integration, with_cross: bool = False
) -> Iterator[DebiasedVariances]:
    """Integrate the fit's variances, and correct them by its held-out runs.

    The correction of each is the weighted mean, over the runs, of its influence
    function at the model's output less that at the fit's (Chernozhukov et al. 2018).
    With both centred, that is y**2 - g**2 for the variance and 2 m(x_i) (y - g) for the
    main effect m of input i. `with_cross` adds that of each total effect, 2 (g - E[g |
    others]) (y - g). Yields each of the fit's outputs in turn.
    """
    runs, step = fit.layout, fit.one_step
    # Runs that are kept although the learned domain excludes them, or the reverse.
    misplaced = np.mean((step.kept - step.chance) ** 2) / step.kept.mean()
    uncertain = np.sqrt((np.maximum(1 - fit.r2, 0) + misplaced) / runs.units)
    integrals = integration.run(Integrand.of(fit), _INTEGRATION_SHARE * uncertain)
    rows = evenly(len(runs.X), _MOST_REDRAWN)
    if with_cross or misplaced:
        contrasts, squares = _contrasts(fit, integration, rows)
    uncertainties = sobol_uncertainties(fit, integration, jackknife=with_cross)
    for place, (integral, uncertainty) in enumerate(zip(integrals, uncertainties)):
        known, y = integral.variances, fit.actual(place) - integral.mean.value
        g = fit.predicted[:, place] - integral.mean.value
        shift, variance = step(y, g), known.output.value
        output = known.output + step(y**2 - variance, g**2 - variance)
        output -= shift.times(shift)
        main = known.main + _main_steps(fit, integration.columns, integral, y, g)
        conditional, cross = known.conditional, known.conditional * 0.0
        if misplaced:
            terms = squares[:, :, place] - known.conditional.value
            conditional += step.take(rows)(terms, terms)
        if with_cross:
            cross = step.take(rows)(2 * (y - g)[rows, None] * contrasts[:, :, place])
        yield DebiasedVariances(
            fit.predicted[:, place],
            float(fit.r2[place]),
            integral.mean + shift,
            known,
            Variances.of(output, main, conditional),
            cross,
            tail_share(y, fit.weights * fit.kept, integral.beyond),
            tail_error(y[fit.kept], g[fit.kept]),
            uncertainty,
            fit.fitted_share,
            integral.direction,
        )


def _main_steps(
    fit: Fit, columns: Ints, integral: Integrals, y: Floats, g: Floats
) -> Estimate:
    """2 B for each main variance, a few inputs at a time."""
    parts = []
    for part in chunks(len(columns), 4 * len(g), _CHUNK_CELLS):
        curves = zip(integral.curves[part], columns[part])
        effects = np.transpose(
            [c(fit.layout.X[:, i]) if c else 0 * g for c, i in curves]
        )
        fixed = effects**2 + integral.variances.main.value[part]
        true, assumed = (2 * effects * values[:, None] - fixed for values in (y, g))
        parts.append(fit.one_step(true, assumed))
    return Estimate.join(parts)


def _feasible(X: Floats, domain: Domain) -> Floats:
    """A walk must start within the domain, which rounded rows may just miss."""
    X = np.where(domain.varying, X, domain.polytope.low)
    if not len(domain.polytope.equalities) or (inside := domain.contains(X)).all():
        return X
    return np.where(inside[:, None], X, domain.polytope.onto_planes(X))


def _contrasts(fit: Fit, integration: Integration, rows: Ints) -> tuple[Floats, Floats]:
    """At each run, g less its mean given the inputs that stay, and that squared.

    Both are free of bias from the few redraws. Shape (runs, variances, outputs).
    """
    runs, f = fit.layout, Integrand.of(fit)
    design = integration.design
    slots, places = integration.slots(f)
    count = _REDRAWS if len(rows) * len(places) < _MOST_REDRAWN else 2
    sampler = design.sampler.reseeded([design.seed, 2])
    shape = (2, len(rows), places.max(initial=-1) + 2, f.outputs)
    contrasts = np.zeros(shape, np.float32)
    for fold in range(FOLDS):
        members = sampler.rng.permutation(np.flatnonzero(runs.folds[rows] == fold))
        for start, mask in enumerate(slots):
            steps = integration.players if mask is None else 1
            width = count * steps * max(runs.X.shape[1], f.outputs)
            for rows_at in chunks(len(members), width, _CHUNK_CELLS):
                part = members[rows_at]
                redraws = integration.conditional.plan(
                    mask, len(part), fold, int(part[0])
                )
                repeated = np.tile(np.arange(len(part)), count)
                points = _feasible(runs.X[rows[part]], runs.domain)[repeated]
                masks = redraws.take(repeated).masks
                moved = sampler.redraw(points, masks, sampler.rng.random(points.shape))
                if f.region:
                    f.region.confine(sampler, points, masks, moved, fold)
                others = f.predict(moved.reshape(-1, points.shape[1]), fold)
                others = others.reshape(count, len(part), steps, -1)
                changes = fit.predicted[rows[part], None] - others
                mean = changes.mean(axis=0)
                square = mean**2 - changes.var(axis=0) / (count - 1)
                contrasts[:, part, start : start + steps] = (
                    redraws.gains(mean),
                    redraws.gains(square),
                )
    contrasts, sets = contrasts[:, :, places], integration.sets
    if integration.weights.size:
        players = np.einsum(
            "krso,sp->krpo", contrasts[:, :, sets:], integration.weights
        )
        contrasts = np.concatenate([contrasts[:, :, :sets], players], axis=2)
    return contrasts[0], contrasts[1]
