"""Ways of sorting runs into strata by what a fit says of them.

Runs that were placed by a surrogate crowd where it is extreme or steep, or at the edge
of the failed ones. A surrogate of all the runs shows those places again.
"""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats
from ..._folds import FOLDS
from ...estimators.weighting.raking import Strata
from ...surrogates.cross_fitting import Predict, by_fold
from ..dataset.unevenness import tail_bands
from ..integration.qmc_design import QMCDesign
from .fit import WORTH_WEIGHING, Fit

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
        own = by_fold(measure, X, fit.validation.folds)
        return Strata.of(*tail_bands(own.ravel(), np.ravel(usual)), counts)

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
