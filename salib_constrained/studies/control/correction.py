"""Surrogates of some runs, integrated and corrected: one mechanism for every method."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, Ints, chunks, evenly
from ...estimators.control_variate import OneStep, carriers
from ...estimators.estimate import Estimate, folds_of
from ...estimators.variances import Variances
from ...surrogates.cross_fitting import FOLDS, Surrogate, Training, by_fold, unexplained
from ...surrogates.many_outputs import fit_surrogates
from .integration import Integrals, Integrand, Integration
from .region import Region, kinds_of

_REDRAWS, _MOST_REDRAWN, _CHUNK_CELLS = 4, 2**14, 2**20
# The integration may err by this share of what the runs leave uncertain.
_INTEGRATION_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Evidence:
    """Runs in the domain, of which the same rows are `kept` for every output.

    Y is standardised, and 0 where it is not kept. `units` counts the independent
    runs. If the law was `learned` from these very runs, its error is theirs too.
    """

    X: Floats
    Y: Floats
    kept: Bools
    batches: Ints
    clusters: Ints
    units: int
    region: Region | None = None
    learned: bool = False

    @property
    def folds(self) -> Ints:
        return folds_of(self.batches)

    @cached_property
    def one_step(self) -> OneStep:
        chance = (
            np.ones(len(self.X))
            if self.region is None
            else self.region.held_out(self.X, self.folds)
        )
        return OneStep(self.kept * 1.0, chance * (not self.learned), self.batches)

    def training(self) -> Training:
        return Training(self.X, self.Y, self.folds, self.clusters).take(
            slice(None) if self.kept.all() else self.kept
        )


@dataclass(frozen=True, eq=False)
class Controlled:
    """One output's surrogate. Only the terms in the residual r are left to add.

    `known` holds the surrogate's variances. `corrected` holds the model's variance, its
    main variances less Q(r), and the surrogate's conditional ones under the true law.
    `cross` is 2 B for those, if it was asked for. `carriers` counts the clusters of
    runs that hold most of the residual.
    """

    predicted: Floats
    r2: float
    mean: float
    known: Variances
    corrected: Variances
    cross: Estimate
    carriers: float


@dataclass(frozen=True, eq=False)
class Batch:
    """A surrogate for some columns of the evidence.

    If it predicts in the user's units, `units` holds their means and scales.
    """

    integration: Integration
    evidence: Evidence
    columns: Ints
    surrogate: Surrogate
    units: tuple[Floats, Floats] | None = None

    def predict(self, points: Floats, fold: int) -> Floats:
        """Standardised, like the evidence."""
        found = self.surrogate.predict(points, fold)
        return found if self.units is None else (found - self.units[0]) / self.units[1]

    @cached_property
    def predicted(self) -> Floats:
        return by_fold(self.predict, self.evidence.X, self.evidence.folds)

    @cached_property
    def r2(self) -> Floats:
        kept = self.evidence.kept
        return 1 - unexplained(
            self.evidence.Y[:, self.columns][kept], self.predicted[kept]
        )

    @cached_property
    def integrand(self) -> Integrand:
        reads = np.isin(range(self.integration.domain.size), self.surrogate.reads)
        return Integrand(
            self.predict,
            len(self.columns),
            reads,
            self.surrogate.cost,
            self.evidence.region,
        )

    def disagreement(self) -> list[Integrals]:
        """The variances of the difference between two folds' fits."""
        f = self.integrand

        def difference(points: Floats, fold: int) -> Floats:
            return f.predict(points, fold) - f.predict(points, (fold + 1) % FOLDS)

        return self.integration.run(
            Integrand(difference, f.outputs, f.reads, 8 * f.cost, f.region)
        )

    def controlled(self, with_cross: bool = False) -> Iterator[Controlled]:
        runs, step = self.evidence, self.evidence.one_step
        lost = np.mean((step.kept - step.chance) ** 2) / step.kept.mean()
        uncertain = np.sqrt((np.maximum(1 - self.r2, 0) + lost) / runs.units)
        integrals = self.integration.run(self.integrand, _INTEGRATION_SHARE * uncertain)
        rows = evenly(len(runs.X), _MOST_REDRAWN)
        some = OneStep(step.kept[rows], step.chance[rows], step.batches[rows])
        if with_cross or lost:
            contrasts, squares = self._contrasts(rows)
        for place, found in enumerate(integrals):
            known, y = found.variances, runs.Y[:, self.columns[place]] - found.mean
            g = self.predicted[:, place] - found.mean
            shift, variance = step(y, g), known.output.value
            output = (
                known.output
                + step(y**2 - variance, g**2 - variance)
                - shift.times(shift)
            )
            main = known.main + self._main_steps(found, y, g)
            conditional, cross = known.conditional, known.conditional * 0.0
            if lost:
                terms = squares[:, :, place] - known.conditional.value
                conditional += some(terms, terms)
            if with_cross:
                terms = 2 * (y - g)[rows, None] * contrasts[:, :, place]
                cross = some(terms, 0 * terms)
            corrected = Variances(
                output, main, conditional, output[np.zeros(len(conditional), int)]
            )
            mean = found.mean + shift.value[0]
            yield Controlled(
                self.predicted[:, place],
                float(self.r2[place]),
                mean,
                known,
                corrected,
                cross,
                carriers((y - g) * runs.kept, runs.clusters),
            )

    def _main_steps(self, found: Integrals, y: Floats, g: Floats) -> Estimate:
        """2 B for each main variance, a few inputs at a time."""
        runs, columns, parts = self.evidence, self.integration.columns, []
        for part in chunks(len(columns), 4 * len(g), _CHUNK_CELLS):
            curves = zip(found.curves[part], columns[part])
            m = np.transpose([c(runs.X[:, i]) if c else 0 * g for c, i in curves])
            fixed = m**2 + found.variances.main.value[part]
            true, assumed = (2 * m * each[:, None] - fixed for each in (y, g))
            parts.append(runs.one_step(true, assumed))
        return Estimate.join(parts)

    def _contrasts(self, rows: Ints) -> tuple[Floats, Floats]:
        """At each run, g less its mean given the inputs that stay, and that squared.

        Both are free of bias from the few redraws. Shape (runs, variances, outputs).
        """
        runs, f, design = self.evidence, self.integrand, self.integration.design
        slots, places = self.integration.slots(f)
        count = _REDRAWS if len(rows) * len(places) < _MOST_REDRAWN else 2
        sampler = design.sampler.reseeded([design.seed, 2])
        found = np.zeros(
            (2, len(rows), places.max(initial=-1) + 2, f.outputs), np.float32
        )
        for fold in range(FOLDS):
            members = sampler.rng.permutation(np.flatnonzero(runs.folds[rows] == fold))
            for start, mask in enumerate(slots):
                steps = self.integration.players if mask is None else 1
                width = count * steps * max(runs.X.shape[1], f.outputs)
                for part in (
                    members[each] for each in chunks(len(members), width, _CHUNK_CELLS)
                ):
                    redraws = design.redraws(mask, len(part))
                    repeated = np.tile(np.arange(len(part)), count)
                    points, masks = (
                        runs.X[rows[part]][repeated],
                        redraws.take(repeated).masks,
                    )
                    moved = sampler.redraw(
                        points, masks, sampler.rng.random(points.shape)
                    )
                    if f.region:
                        f.region.confine(sampler, points, masks, moved, fold)
                    others = f.predict(moved.reshape(-1, points.shape[1]), fold)
                    changes = self.predicted[rows[part], None] - others.reshape(
                        count, len(part), steps, -1
                    )
                    mean = changes.mean(axis=0)
                    square = mean**2 - changes.var(axis=0) / (count - 1)
                    found[:, part, start : start + steps] = (
                        redraws.gains(mean),
                        redraws.gains(square),
                    )
        found, sets, weights = (
            found[:, :, places],
            self.integration.sets,
            self.integration.weights,
        )
        if weights.size:
            players = np.einsum("krso,sp->krpo", found[:, :, sets:], weights)
            found = np.concatenate([found[:, :, :sets], players], axis=2)
        return found[0], found[1]


def batches(
    integration: Integration,
    evidence: Evidence,
    runs: Training | None = None,
    regressor: Any = None,
) -> Iterator[Batch]:
    """Surrogates for all outputs, fitted to the kept runs or to the given `runs`."""
    kinds = kinds_of(integration.domain)
    for columns, surrogate in fit_surrogates(
        runs or evidence.training(), kinds, regressor
    ):
        yield Batch(integration, evidence, columns, surrogate)
