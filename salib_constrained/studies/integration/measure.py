"""The distribution of the inputs over which an answer is taken. It knows nothing of Y.

It is the stated one on the domain, or that of a table's own rows. Either may be cut by
a region in which runs are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints, evenly
from ..._folds import FOLDS
from ...estimators.estimate import Estimate
from ...surrogates.cross_fitting import Predict, by_fold
from .qmc_design import QMCDesign


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """`points` of shape (n, inputs), each with its weight and the fold that serves it.

    The points of different folds are independent of each other.
    """

    points: Floats
    folds: Ints
    weights: Floats

    def take(self, rows: Ints | slice) -> "WeightedSample":
        return WeightedSample(self.points[rows], self.folds[rows], self.weights[rows])

    def evaluate(self, predict: Predict) -> Floats:
        """Each point by its own fold's fit. Shape (n, outputs)."""
        return by_fold(predict, self.points, self.folds)

    def mean(self, values: Floats | Bools, inside: Bools | bool = True) -> Estimate:
        """E[values | inside], with each fold's share of the integration's error."""
        weights = self.weights * inside
        mean = np.average(values, weights=weights)
        errors = np.bincount(self.folds, weights * (values - mean), FOLDS)
        return Estimate.of(float(mean), integration=errors / weights.sum())


@dataclass(frozen=True, eq=False)
class StatedMeasure:
    """That of the `design`, weighted by P(a run is kept | x).

    That is `propensity(points, folds)`, by the classifier of each point's fold.
    """

    design: QMCDesign
    propensity: Callable[[Floats, Ints], Floats]

    def sample(self, count: int) -> WeightedSample:
        """`count` points for each fold, in the order of the folds."""
        points, folds = self.design.for_each_fold(count)
        return WeightedSample(points, folds, self.propensity(points, folds) + 1e-12)

    in_equal_parts = sample


@dataclass(frozen=True, eq=False)
class EmpiricalMeasure:
    """That of a table's `rows`, each weighted by how many kept ones lie there."""

    rows: WeightedSample

    def sample(self, count: int) -> WeightedSample:
        """All rows, whatever the `count`: there are no others to draw."""
        return self.rows

    def in_equal_parts(self, count: int) -> WeightedSample:
        """At most `count` of the kept rows, repeated once for each fold."""
        kept = np.flatnonzero(self.rows.weights)
        return self.rows.take(np.tile(kept[evenly(len(kept), count)], FOLDS))


Measure = StatedMeasure | EmpiricalMeasure
