"""A surrogate's variances, corrected by the runs: one mechanism for every method.

With f the model, g the surrogate and r = f - g, each variance is
Q(f) = Q(g) + 2 B(g, r) + Q(r). This module finds the first two terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Bools, Floats, Ints, chunks, evenly
from ..._folds import FOLDS
from ...domain.domain import Domain
from ...estimators.budget import Budget
from ...estimators.estimate import Estimate
from ...estimators.unseen import (
    chance_gap,
    chance_gap_of_moments,
    tail_deviation,
    tail_error,
    tail_share,
)
from ...estimators.variances import Variances
from ..estimation.sobol import SobolUncertainty, sobol_uncertainties
from ..fitted.fit import Fit
from ..fitted.validation import ValidationSet
from ..integration.integration import Integrals, Integration

_REDRAWS, _MOST_REDRAWN, _CHUNK_CELLS = 4, 2**14, 2**20
# The integration may err by this share of what the runs leave uncertain.
_INTEGRATION_SHARE = 0.15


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
        """The budget of `key`, with all that so many `runs` cannot check of a fit.

        Each index gets it as far as it has `reliance` on the surrogate.
        """
        budget = replace(
            budget,
            tail=reliance * tail_deviation(budget.value, self.beyond, self.tail_error),
            unseen=budget.unseen + reliance * chance_gap(runs * self.fitted_share),
        )
        return self.uncertainty.of_key(key).added_to(budget, reliance)

    def moments_left_open(
        self, budget: Budget, runs: float, reliance: Floats | float
    ) -> Budget:
        """As `left_open`, for the budget of the mean and the variance."""
        variance = max(float(self.corrected.output.value[0]), 0)
        gap = chance_gap_of_moments(variance, runs * self.fitted_share)
        budget = budget.with_unseen(reliance * gap)
        return self.uncertainty.moments.added_to(budget, reliance)


def disagreement(fit: Fit, integration: Integration) -> list[Integrals]:
    """The variances of the difference between two folds' fits, roughly."""

    def difference(points: Floats, fold: int) -> Floats:
        # Neighbouring folds may share their choice of terms, and would differ less.
        return fit.predict(points, fold) - fit.predict(points, (fold + 2) % FOLDS)

    # Overstating the cost keeps the points few.
    cost = 8 * fit.stack.cost
    return integration.run(replace(fit.integrand, predict=difference, cost=cost))


def corrected(
    fit: Fit, integration: Integration, with_cross: bool = False
) -> Iterator[DebiasedVariances]:
    """Each of the fit's outputs in turn."""
    runs, step = fit.validation, fit.validation.one_step
    # Runs that are kept although the learned domain excludes them, or the reverse.
    misplaced = np.mean((step.kept - step.chance) ** 2) / step.kept.mean()
    uncertain = np.sqrt((np.maximum(1 - fit.r2, 0) + misplaced) / runs.units)
    integrals = integration.run(fit.integrand, _INTEGRATION_SHARE * uncertain)
    rows = evenly(len(runs.X), _MOST_REDRAWN)
    if with_cross or misplaced:
        contrasts, squares = _contrasts(fit, integration, rows)
    uncertainties = sobol_uncertainties(fit, integration, jackknife=with_cross)
    for place, (found, uncertainty) in enumerate(zip(integrals, uncertainties)):
        known, y = found.variances, runs.Y[:, fit.columns[place]] - found.mean.value
        g = fit.predicted[:, place] - found.mean.value
        shift, variance = step(y, g), known.output.value
        output = known.output + step(y**2 - variance, g**2 - variance)
        output -= shift.times(shift)
        main = known.main + _main_steps(runs, integration.columns, found, y, g)
        conditional, cross = known.conditional, known.conditional * 0.0
        if misplaced:
            terms = squares[:, :, place] - known.conditional.value
            conditional += step.take(rows)(terms, terms)
        if with_cross:
            cross = step.take(rows)(2 * (y - g)[rows, None] * contrasts[:, :, place])
        yield DebiasedVariances(
            fit.predicted[:, place],
            float(fit.r2[place]),
            found.mean + shift,
            known,
            Variances.of(output, main, conditional),
            cross,
            tail_share(y, runs.weights * runs.kept, found.beyond),
            tail_error(y[runs.kept], g[runs.kept]),
            uncertainty,
            fit.fitted_share,
            found.direction,
        )


def _main_steps(
    runs: ValidationSet, columns: Ints, found: Integrals, y: Floats, g: Floats
) -> Estimate:
    """2 B for each main variance, a few inputs at a time."""
    parts = []
    for part in chunks(len(columns), 4 * len(g), _CHUNK_CELLS):
        curves = zip(found.curves[part], columns[part])
        effects = np.transpose([c(runs.X[:, i]) if c else 0 * g for c, i in curves])
        fixed = effects**2 + found.variances.main.value[part]
        true, assumed = (2 * effects * each[:, None] - fixed for each in (y, g))
        parts.append(runs.one_step(true, assumed))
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
    runs, f = fit.validation, fit.integrand
    design = integration.design
    slots, places = integration.slots(f)
    count = _REDRAWS if len(rows) * len(places) < _MOST_REDRAWN else 2
    sampler = design.sampler.reseeded([design.seed, 2])
    shape = (2, len(rows), places.max(initial=-1) + 2, f.outputs)
    found = np.zeros(shape, np.float32)
    for fold in range(FOLDS):
        members = sampler.rng.permutation(np.flatnonzero(runs.folds[rows] == fold))
        for start, mask in enumerate(slots):
            steps = integration.players if mask is None else 1
            width = count * steps * max(runs.X.shape[1], f.outputs)
            for rows_at in chunks(len(members), width, _CHUNK_CELLS):
                part = members[rows_at]
                redraws = design.redraws(mask, len(part), fold, int(part[0]))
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
                found[:, part, start : start + steps] = (
                    redraws.gains(mean),
                    redraws.gains(square),
                )
    found, sets = found[:, :, places], integration.sets
    if integration.weights.size:
        players = np.einsum("krso,sp->krpo", found[:, :, sets:], integration.weights)
        found = np.concatenate([found[:, :, :sets], players], axis=2)
    return found[0], found[1]
