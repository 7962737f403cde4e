"""The one-step correction of a surrogate's variances, and their uncertainty.

With f the model, g the surrogate and r = f - g, each variance is a quadratic form Q(f)
= Q(g) + 2 B(g, r) + Q(r). This module finds the first two terms, and their uncertainty
from the ensemble and the scenarios.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import sparse

from .._domain.domain import Domain
from .._estimator.functional import (
    Arrays,
    Functional,
    ModelValues,
    Moves,
    Sample,
    moments,
)
from .._estimator.one_step import estimate_moments
from .._estimator.scenarios import Evaluation, Steps, Uncertainty, steps_and_edges
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate
from .._statistics.noise import plain_key
from .._statistics.unseen import (
    chance_gap,
    tail_deviation,
    tail_error,
    tail_growth,
    tail_share,
)
from .._statistics.variances import Variances
from .._surrogate.fit import Fit
from .._surrogate.measure import EFFORT, PILOT, power_of_two
from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along, chunks, evenly
from .conditioning import by_index
from .integration import Integrals, Integrand, Integration

# The sample that compares models may take this share of an integration's effort.
_EFFORT_SHARE, _FEWEST_POINTS, _POINTS_A_BIN = 0.3, 64, 64
# The most values of all outputs at all its points, if the fewest points allow.
_MOST_VALUES = 2**19
# A calibrated study has so many times as many values, and points in a bin.
_FOR_WEIGHTS = 4
# If less than this share is unexplained, the members' spread is below the integration
# error.
_WORTH_COMPARING = 1e-3
# A run gets this many redraws, and so does a point whose slice a region may cut.
_REDRAWS, _MOST_REDRAWN, _CHUNK_CELLS = 4, 2**14, 2**20
# The integration error may be this share of the statistical error.
_INTEGRATION_SHARE = 0.15


class PickFreeze(Functional):
    """S1 and ST under the key "indices", with shape (2, groups, outputs).

    ST is E[(Y - Y')**2] / 2 over Var(Y), where Y' has the group redrawn (Jansen 1999).
    S1 is Var(E[Y | x]) over Var(Y): by bins for a single input, and for a group of
    `several` from a redraw of all other inputs. The sample size follows from the `cost`
    of the predictions at each point and move, in nanoseconds.
    """

    def __init__(self, fit: Fit, integration: Integration, cost: float) -> None:
        """Draw the sample, its redraws and its bins."""
        domain, measure, f = integration.domain, fit.measure.compared, Integrand.of(fit)
        design, calibrated = measure.design, bool(fit.dataset.calibration)
        relevant = integration.relevant(f)
        groups = domain.varying_groups & relevant
        self.several = groups.sum(axis=1) > 1
        masks = np.vstack([groups, relevant & ~groups[self.several]])
        cut = any_along(masks & (f.region.reads if f.region else False), 1)
        self.redraws = np.where(cut, _REDRAWS, 1) * (domain.freedom(masks) > 0)
        predicting = cost + (f.region.cost if f.region else 0)
        drawing = np.array([integration.conditional.cost(mask) for mask in masks])
        cost = FOLDS * (predicting + self.redraws @ (predicting + drawing))
        n_values = FOLDS * (1 + self.redraws.sum()) * f.outputs
        affordable = min(_EFFORT_SHARE * EFFORT / cost, _MOST_VALUES / n_values)
        if calibrated:  # Other weights move an index more noisily than other values.
            affordable = _FOR_WEIGHTS * _MOST_VALUES / n_values
        size = int(np.clip(power_of_two(affordable), _FEWEST_POINTS, PILOT))

        drawn = measure.sample(size)
        points, count = drawn.points, len(drawn.points)
        self.sample = Sample(points, drawn.folds, drawn.weights, domain, count)
        uniforms = [
            design.draw(k, size).uniforms[:size, : domain.size] for k in range(FOLDS)
        ]
        sampler = design.sampler.reseeded([design.seed, 4])
        redrawn = [
            sampler.redraw(points, mask[None], (np.vstack(uniforms) + turn / n) % 1)[
                :, 0
            ]
            for mask, n in zip(masks, self.redraws)
            for turn in range(n)
        ]
        moved, rows = (
            np.vstack([points[:0], *redrawn]),
            np.tile(np.arange(count), len(redrawn)),
        )
        columns = np.broadcast_to(np.arange(domain.size), moved.shape)
        weights = measure.propensity(moved, drawn.folds[rows])
        self.moves = Moves(rows, columns, moved, weights)
        # Bins also end at the levels and their cells, where a fit may step.
        cuts = {
            e.levels.column: np.r_[e.levels.values, e.levels.cells] for e in fit.gaps
        }
        per_bin = _POINTS_A_BIN * (
            _FOR_WEIGHTS if calibrated and size > _FEWEST_POINTS else 1
        )
        self.bins = {
            group: _bins(points[:, column], cuts.get(column, np.zeros(0)), per_bin)
            for group, column in np.argwhere(groups & ~self.several[:, None]).tolist()
        }

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        """Compute the indices from the model's values at the points and redraws."""
        weights = weights.reshape(-1, len(Y.mean))
        moved, ends = Y.moved.reshape(-1, *Y.mean.shape), np.cumsum(self.redraws)
        shares = weights[0] / max(weights[0].sum(), 1e-300)
        mean, variance = moments(Y.mean, weights[0])
        conditional = np.zeros((len(self.redraws), len(mean)))
        for at, copies in enumerate(map(slice, ends - self.redraws, ends)):
            within = weights[1:][copies] / (weights[1:][copies].sum(axis=0) + 1e-12)
            conditional[at] = np.tensordot(
                within * shares, (moved[copies] - Y.mean) ** 2 / 2
            )
        total, of_others = np.split(conditional, [len(self.several)])
        main, weighted = np.zeros_like(total), shares[:, None] * (Y.mean - mean)
        main[self.several] = variance - of_others
        for group, bins in self.bins.items():
            main[group] = (1 / (bins @ shares + 1e-300)) @ (bins @ weighted) ** 2
        return {"indices": np.array([main, total]) / (variance + 1e-20)}


def _bins(values: Floats, cuts: Floats, per_bin: int) -> Any:
    """Return a sparse row of flags for each bin of equal count, split at the `cuts`."""
    even = np.quantile(values, np.linspace(0, 1, len(values) // per_bin + 1))
    numbers = np.searchsorted(np.union1d(even, cuts), values)
    return sparse.csr_array((np.ones(len(values)), (numbers, np.arange(len(values)))))


def _uncertainty(fit: Fit, integration: Integration, members: bool) -> Uncertainty:
    """Compare `PickFreeze` under each scenario, and perhaps among the `members`."""
    scenarios = steps_and_edges(fit.predict, fit.gaps, fit, fit.measure)
    members = members and fit.r2.min() < 1 - _WORTH_COMPARING
    if not (scenarios or members):
        return Uncertainty()
    n_steps = sum(isinstance(scenario, Steps) for scenario in scenarios)
    cost, ensemble = (1 + n_steps) * fit.stack.cost, fit.ensemble if members else None
    if ensemble:
        cost += ensemble.versions.size * ensemble.versions.cost
    indices = PickFreeze(fit, integration, cost)
    uncertainty = Evaluation(fit.predict, indices).uncertainty(scenarios, ensemble)
    return uncertainty.mapped(lambda rows: rows.reshape(2, 2, -1, len(fit.columns)))


@dataclass(frozen=True, eq=False)
class DebiasedVariances:
    """One output's variances, which lack only the term Q(r) of the residual.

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
    uncertainty: Uncertainty
    moments: Budget
    fitted_share: float
    direction: Floats

    def uncertainty_of(self, key: str) -> Uncertainty:
        """Return the uncertainty of the indices under one key.

        Indices other than S1 and ST get the larger change of those two in each
        scenario. They have no spread, since that would need further redraws.
        """
        if (name := plain_key(key)) in ("S1", "ST"):
            return self.uncertainty.mapped(lambda both: both[:, int(name == "ST")])
        reaches = self.uncertainty.reaches.items()
        return Uncertainty(
            None, {s: by_index(key, e.max(axis=(0, 1))) for s, e in reaches}
        )

    def with_unchecked(
        self, budget: Budget, key: str, runs: float, reliance: Floats | Bools
    ) -> Budget:
        """Add the tail, the unsampled region and the scenarios to the budget of `key`.

        Each is multiplied by `reliance`, of shape (indices,): the share of an index's
        value that comes from the surrogate, which was checked by so many `runs`.
        """
        budget = replace(
            budget,
            tail=reliance * tail_deviation(budget.value, self.beyond, self.tail_error),
            unseen=budget.unseen + reliance * chance_gap(runs * self.fitted_share),
        )
        return self.uncertainty_of(key).added_to(budget, reliance)


def member_differences(fit: Fit, integration: Integration) -> list[Integrals]:
    """Integrate roughly the variances of the difference between two members.

    Each part of the design uses another pair of members, so the spread between the
    parts includes that between the pairs.
    """
    versions = fit.ensemble.versions
    differences = replace(
        Integrand.of(fit),
        predict=fit.ensemble.difference,
        reads=fit.reads | np.isin(range(len(fit.reads)), versions.reads),
        cost=8 * versions.cost,  # Overstating the cost keeps the points few.
    )
    return integration.run(differences)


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
    runs, step, misplaced = fit.layout, fit.one_step, fit.misplaced
    uncertain = np.sqrt((np.maximum(1 - fit.r2, 0) + misplaced) / runs.units)
    integrals = integration.run(Integrand.of(fit), _INTEGRATION_SHARE * uncertain)
    rows = evenly(len(runs.X), _MOST_REDRAWN)
    if with_cross or misplaced:
        contrasts, squares = _contrasts(fit, integration, rows)
    uncertainty = _uncertainty(fit, integration, with_cross)
    of_fit = [e.mean for e in integrals] + [e.variances.output for e in integrals]
    both = estimate_moments(fit, integrals=Estimate.join(of_fit))
    for place, integral in enumerate(integrals):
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
            tail_error(y[fit.kept], g[fit.kept])
            * tail_growth(y[fit.kept], integral.square_beyond),
            uncertainty.mapped(itemgetter((..., place))),
            both[place],
            fit.fitted_share,
            integral.direction,
        )


def _main_steps(
    fit: Fit, columns: Ints, integral: Integrals, y: Floats, g: Floats
) -> Estimate:
    """Estimate 2 B for each main variance, a few inputs at a time."""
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
    """Project rounded rows onto the equalities, since a walk must start inside."""
    X = np.where(domain.varying, X, domain.polytope.low)
    if not len(domain.polytope.equalities) or (inside := domain.contains(X)).all():
        return X
    return np.where(inside[:, None], X, domain.polytope.onto_planes(X))


def _contrasts(fit: Fit, integration: Integration, rows: Ints) -> tuple[Floats, Floats]:
    """Estimate g - E[g | the inputs that stay] at each run, and its square.

    Both are unbiased, despite the few redraws. The shape is (runs, variances, outputs).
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
