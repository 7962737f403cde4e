"""From a dataset to its fits: which runs serve, and how much each weighs.

Runs that were placed by a surrogate crowd where it is extreme or steep, or at the edge
of the failed ones. A surrogate of all the runs shows those places again, so the runs
are fitted first, and then post-stratified by that fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.outputs import Standardised
from ..._learners.cross_fitting import Predict, Training, by_fold
from ..._learners.multi_output import SEARCHES
from ..._statistics.weights import Strata, raked
from ..._utils.arrays import FOLDS, Bools, Floats, any_along, folds_of
from ..dataset.dataset import Dataset
from ..dataset.design import SET_ASIDE, tail_bands
from ..dataset.table import TableDiagnostics
from ..measure.qmc_design import QMCDesign
from .between_levels import error_between_levels, with_gaps
from .fit import WORTH_WEIGHING, Fit, fits
from .region import Region, guides_of
from .validation import ValidationSet

# Points in each fold, for the probabilities of a surrogate's values and of its slopes.
_FOR_VALUES, _FOR_SLOPES = 4096, 1024
# A slope is measured along so many inputs, over this many of their deviations each way.
_STEEPEST, _STEP = 8, 0.25


def surrogate_strata(
    fit: Fit, design: QMCDesign, X: Floats, counts: Floats
) -> Iterator[Strata]:
    """By the fit's one output and its slope, if it is rough, and by a region's edge.

    X holds the validation runs, spread over their cells if they lie on levels.
    """
    region = fit.validation.region

    def strata(measure: Predict, size: int) -> Strata:
        size = min(size, design.capacity)
        usual = [measure(design.draw(k, size).points[:size], k) for k in range(FOLDS)]
        at_runs = by_fold(measure, X, fit.validation.folds)
        return Strata.of(*tail_bands(at_runs.ravel(), np.ravel(usual)), counts)

    if fit.r2[0] < 1 - WORTH_WEIGHING:
        yield strata(Steepness(fit, design), _FOR_SLOPES)
        yield strata(fit.predict, _FOR_VALUES)
    if region and region.edges:
        yield strata(region.distance, _FOR_SLOPES)


class Steepness:
    """The squared change of each output over short steps in the fit's main inputs.

    `sizes` are the mean changes along those `columns`.
    """

    def __init__(self, fit: Fit, design: QMCDesign) -> None:
        self.fit, domain = fit, design.domain
        table = fit.validation.empirical
        points = (table.in_equal_parts(256) if table else design.draw(0, 1)).points[
            :256
        ]
        self.low, self.high = domain.polytope.low, domain.polytope.high
        self.steps = _STEP * points.std(axis=0)
        read = np.flatnonzero(fit.reads & domain.continuous & (self.steps > 0))
        sizes = np.array([self._along(i, points, 0).mean() for i in read.tolist()])
        main = np.argsort(sizes)[-_STEEPEST:]
        self.columns, self.sizes = read[main], sizes[main]

    def __call__(self, points: Floats, fold: int) -> Floats:
        changes = (self._along(column, points, fold) for column in self.columns)
        return sum(changes, np.zeros((len(points), len(self.fit.columns))))

    def _along(self, column: int, points: Floats, fold: int) -> Floats:
        moved = np.tile(points, (2, 1))
        ends = points[:, column] + np.array([[-1], [1]]) * self.steps[column]
        # Halfway to a bound at most, since a fit may take the input's logarithm.
        limits = ((points[:, column] + b[column]) / 2 for b in (self.low, self.high))
        moved[:, column] = np.clip(ends, *limits).ravel()
        before, after = np.split(self.fit.predict(moved, fold), 2)
        return (after - before) ** 2


@dataclass(frozen=True, eq=False)
class Fitting:
    """The strata by which runs are weighed get their probabilities from `design`."""

    dataset: Dataset
    design: QMCDesign
    regressor: Any = None

    def fitted(self, outputs: Standardised) -> list[Fit]:
        """The surrogates of all these outputs. A few share their weights."""
        given, validation = self.dataset.given, self.validation(outputs)
        fits = [with_gaps(fit, given) for fit in self._fits(validation, outputs)]
        if not given.scattered or given.empirical:
            return fits
        if len(outputs.columns) > SEARCHES:
            if len(fits) < len(outputs.columns):  # They share their fits.
                return fits
            # No weights can meet so many strata, so each output is weighed as if alone.
            return [fit.reweighed(self._weighed(validation, [fit])) for fit in fits]
        validation = self._weighed(validation, fits)
        return [fit.reweighed(validation) for fit in fits]

    def validation(self, outputs: Standardised) -> ValidationSet:
        runs, given = self.dataset.runs, self.dataset.given
        inside = given.inside
        X, batches = given.X[inside], given.batches[inside]
        clusters, kept = given.clusters[inside], outputs.kept[inside]
        emulators = Training(
            X, guides_of(runs, outputs, inside), folds_of(batches), clusters
        )
        return ValidationSet(
            runs.domain,
            outputs,
            inside,
            X,
            batches,
            clusters,
            given.weights(),
            given.units,
            Region.learn(runs.domain, emulators, kept),
            given if isinstance(given, TableDiagnostics) else None,
            second_folds=None
            if given.second_folds is None
            else given.second_folds[inside],
        )

    def _fits(self, validation: ValidationSet, outputs: Standardised) -> Iterator[Fit]:
        """Runs that are left out join the fit if that predicts the others better."""
        Y, given = self.dataset.runs.Y[:, outputs.columns], self.dataset.given
        folds = folds_of(given.batches)
        every = Training(given.X, Y, folds, given.clusters, given.second_folds)

        def fit(rows: Bools, columns: Any = slice(None)) -> Iterator[Fit]:
            means, scales = outputs.means[columns], outputs.scales[columns]
            runs = every.take(rows, columns)
            if self.regressor is None:
                # Far outside the kept runs' range, a value is a code for failure.
                values = ((runs.outputs - means) / scales).clip(-1e6, 1e6)
                runs = replace(runs, outputs=values).downweight_excluded(
                    outputs.kept[rows]
                )
            for made in fits(validation, runs, self.regressor):
                if rows[given.inside].all():
                    made = replace(made, fitted_share=1.0)
                if self.regressor is not None:  # It sees the user's units.
                    made = replace(
                        made, rescaling=(means[made.columns], scales[made.columns])
                    )
                yield made

        finite = ~any_along(~np.isfinite(Y), 1)
        if finite.sum() == outputs.kept.sum():
            # The validation set holds these very runs, in standard units.
            return fits(validation) if self.regressor is None else fit(finite)
        choices = outputs.kept, finite
        trials = [next(fit(rows, slice(1))) for rows in choices]
        best = int(np.argmax([trial.r2[0] for trial in trials]))
        return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])

    def _weighed(self, validation: ValidationSet, few: list[Fit]) -> ValidationSet:
        """With weights that also meet the strata of these fits of single outputs.

        If runs between the levels refute those on them, the former alone count.
        """
        given = self.dataset.given
        between = given.between
        refuted = between and any(error_between_levels(f, given).any() for f in few)
        counts = given.counts * (given.off_levels if refuted else 1)
        strata = [
            strata
            for fit in few
            for strata in surrogate_strata(fit, self.design, given.spread, counts)
        ]
        if not (between and refuted):
            return replace(validation, weights=given.weights(strata))
        start = np.full(len(counts), SET_ASIDE)
        start[np.flatnonzero(given.off_levels)[between.rows]] = between.weights()
        return replace(validation, weights=raked(start, strata), between_levels=True)
