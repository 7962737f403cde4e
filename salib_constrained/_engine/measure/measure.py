"""The distribution of the inputs over which an answer is taken. It knows nothing of Y.

It is the stated one on the domain, or that of a table's own rows. Either may be cut by
a region in which runs are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..._learners.cross_fitting import Predict, by_fold
from ..._statistics.estimate import Estimate
from ..._utils.arrays import FOLDS, Bools, Floats, Ints, evenly, sums_by
from ..dataset.table import EmpiricalTable
from .qmc_design import QMCDesign

_PERMUTATIONS, _MOST_PERMUTED = 16, 2048
# The chance that independent blocks are not shuffled.
_FALSE_ALARM = 0.02
# A change of a mean or a variance by this share of its scale moves no index visibly.
_UNNOTICED = 5e-4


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
    """That of a `table`: its kept rows, and then any that are pending."""

    table: EmpiricalTable

    def sample(self, count: int = 0) -> WeightedSample:
        """All rows, whatever the `count`."""
        return WeightedSample(self.table.X, self.table.folds, self.table.weights)

    def in_equal_parts(self, count: int) -> WeightedSample:
        """At most `count` of the rows, repeated once for each fold."""
        return self.sample().take(np.tile(evenly(len(self.table.X), count), FOLDS))

    def pending_shift(self, values: Floats | Bools) -> Floats:
        """By how much the pending rows move the mean of values at all rows."""
        weights, finished = self.table.weights, slice(self.table.n_finished)
        whole = np.average(values, axis=0, weights=weights)
        return whole - np.average(values[finished], axis=0, weights=weights[finished])

    def shuffled(self, count: int, copy: int = 0) -> WeightedSample:
        """`count` new points a fold, each block of columns from a row of its own.

        Sobol' points pick the rows, in the order of each block's first column. The
        points of `copy` 0 and 1 are independent of each other.
        """
        size, rng = self.table.blocks.max() + 1, np.random.default_rng(0)
        nets = (qmc.Sobol(2 * size, seed=rng).random(count) for _ in range(FOLDS))
        shares = [net[:, copy * size : (copy + 1) * size] for net in nets]
        folds = np.repeat(np.arange(FOLDS), count)
        return WeightedSample(self.at(np.vstack(shares)), folds, np.ones(len(folds)))

    def shuffled_within_folds(self, count: int) -> WeightedSample:
        """As `shuffled`, with each fold's points made of its own rows alone.

        The folds are then independent, even though rows recur. They take turns.
        """
        table, rng = self.table, np.random.default_rng(0)
        present = np.unique(table.folds)
        parts = [
            self.at(qmc.Sobol(table.blocks.max() + 1, seed=rng).random(count), fold)
            for fold in present.tolist()
        ]
        folds = np.tile(present, count)
        weights = sums_by(table.folds, table.weights)[folds]
        return WeightedSample(
            np.stack(parts, axis=1).reshape(len(folds), -1), folds, weights
        )

    def at(self, shares: Floats, fold: int | None = None) -> Floats:
        """The points at these shares of the weight, with a column for each block."""
        table = self.table
        weights = table.weights * (fold is None or table.folds == fold)
        points = np.empty((len(shares), table.domain.size))
        for block, block_shares in enumerate(shares.T):
            columns = np.flatnonzero(table.blocks == block)
            order = np.argsort(table.X[:, columns[0]], kind="stable")
            rows = order[rows_at(weights[order], block_shares)]
            points[:, columns] = table.X[np.ix_(rows, columns)]
        return points

    def may_shuffle(self, predict: Predict, n_tests: int = 1) -> Bools:
        """For each output, whether shuffled blocks keep a fit's mean and variance.

        A dependence in a few rows hardly shows in ranks, and can hold most of the
        variance. This is a permutation test, which holds its level over `n_tests`.
        """
        table, rng = self.table, np.random.default_rng(0)
        count = min(len(table.X), _MOST_PERMUTED)
        rows = rows_at(table.weights, (np.arange(count) + 0.5) / count)
        X, folds = table.X[rows], table.folds[rows]
        values = by_fold(predict, X, folds)
        blocks = np.unique(table.blocks[np.ptp(X, axis=0) > 0])
        if len(blocks) < 2:
            return np.zeros(values.shape[1], bool)
        moments = [(values.mean(axis=0), values.var(axis=0))]
        for _ in range(_PERMUTATIONS):
            for block in blocks:
                X[:, table.blocks == block] = rng.permutation(
                    X[:, table.blocks == block]
                )
            other = by_fold(predict, X, folds)
            moments.append((other.mean(axis=0), other.var(axis=0)))
        actual, permuted = np.array(moments[0]), np.array(moments[1:])
        noise = permuted.std(axis=0, ddof=1) * np.sqrt(max(count / table.units, 1))
        noise += _UNNOTICED * np.array([values.std(axis=0), values.var(axis=0)])
        limit = special.stdtrit(_PERMUTATIONS - 1, 1 - _FALSE_ALARM / 4 / n_tests)
        return np.all(np.abs(actual - permuted.mean(axis=0)) <= limit * noise, axis=0)


def rows_at(weights: Floats, shares: Floats) -> Ints:
    """The row in which each of these shares of the whole weight is reached."""
    return np.searchsorted(np.cumsum(weights)[:-1], shares * weights.sum(), "right")


Measure = StatedMeasure | EmpiricalMeasure
