"""The definition of a functional: what it is given, and what it returns.

A functional maps a model's outputs at weighted points to named arrays. It knows nothing
of fits, scenarios or intervals, which the estimator adds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._domain.domain import Domain
from .._surrogate.measure import WeightedSample
from .._utils.arrays import FOLDS, Floats, Ints

Arrays = dict[str, Floats]
# Quantiles of an input are taken from at most so many points.
_MOST_SORTED = 2**14


@dataclass(frozen=True, eq=False)
class Sample(WeightedSample):
    """Weighted points of the `domain`, ordered so that any prefix is also a sample.

    Their effective sample size is `n_effective`. The model may be evaluated at
    `n_moves` further points. The first `n_runs` points are a table's finished runs.
    """

    domain: Domain
    n_effective: float
    n_runs: int = 0
    n_moves: int = 0

    @cached_property
    def _orders(self) -> dict[int, Ints]:
        return {}

    def quantiles(
        self, column: int, shares: Floats, weights: Floats | None = None
    ) -> Floats:
        """Return one input's weighted quantiles, among the values that it takes."""
        values = self.points[:_MOST_SORTED, column]
        if column not in self._orders:
            self._orders[column] = np.argsort(values).astype(np.int32)
        order = self._orders[column]
        reached = np.cumsum((self.weights if weights is None else weights)[order])
        return values[order[np.searchsorted(reached[:-1], shares * reached[-1])]]

    def slices(self, column: int, shares: Floats) -> Ints:
        """Number each point's slice of an input, which is cut at these quantiles.

        A category, or an input with no more values than slices, has one for each.
        """
        values, marginal = self.points[:, column], self.domain.marginals[column]
        if marginal.discrete:
            levels, numbers = np.unique(values, return_inverse=True)
            if not marginal.ordered or len(levels) <= len(shares) + 1:
                return numbers
        cuts = np.unique(self.quantiles(column, shares))
        return np.searchsorted(cuts, values)

    def table(self, cells: Ints, n_cells: int, terms: Floats) -> Floats:
        """Sum the terms in each fold and cell. The shape is (folds, n_cells)."""
        sums = np.bincount(self.folds * n_cells + cells, terms, FOLDS * n_cells)
        return np.reshape(sums, (FOLDS, n_cells)).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Moves:
    """Copies of a sample's `rows`, with the inputs in `columns` set to new `values`.

    Both have the shape (moves, inputs that are set). A move has the weight of its row,
    unless it has one of its own in `weights`.
    """

    rows: Ints
    columns: Ints
    values: Floats
    weights: Floats | None = None

    def points(
        self, sample: WeightedSample, part: slice | Ints = slice(None)
    ) -> Floats:
        """Build the moved points for a `part` of the moves."""
        points = sample.points[self.rows[part]]
        np.put_along_axis(points, self.columns[part], self.values[part], axis=1)
        return points


@dataclass(frozen=True, eq=False)
class ModelValues:
    """A model's values in the user's units, with a column for each output.

    `mean` is E[Y | x] at the sample's points, and `moved` at the functional's `moves`.
    """

    mean: Floats
    moved: Floats
    draw: Callable[[], Floats]

    @cached_property
    def runs(self) -> Floats:
        """A simulated run at each point, including any noise."""
        return self.draw()


class Functional:
    """A map from a model's values at a weighted sample to named arrays.

    It is made once for a sample, and then called with many models' values and weights.
    The weights of the sample's points may be followed by those of the `moves`. The last
    axis of each array runs over the outputs, unless it combines them.

    Attributes
    ----------
    misfit_share
        The share of the fit's error that is added to the simulated runs. Adding that
        error as random noise restores the output's spread, but weakens its dependence
        on the inputs.
    of_mean
        Whether a constant suffices to correct the fit, as it does for the mean.
    conditional
        Whether it conditions on inputs, which takes more points than a table has rows.
    """

    misfit_share, of_mean, conditional = 0.5, False, False
    moves = Moves(np.zeros(0, int), np.zeros((0, 1), int), np.zeros((0, 1)))

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        raise NotImplementedError

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Make the choices, such as of bins, that must be the same for all models.

        It is called first, with the best estimate of the model. For some of the arrays,
        it returns bounds on the bias of those choices, below and above: shape (2,
        *shape).
        """
        return {}


def output_ranks(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mid-rank of each value, as a share in [0, 1)."""
    which = np.unique(values, return_inverse=True)[1]
    ties = np.bincount(which, weights)
    return np.minimum((np.cumsum(ties) - ties / 2) / ties.sum(), 1 - 1e-12)[which]


def contrasts(table: Floats) -> Floats:
    """Subtract from weights by (fold, slice, bin) what independence would give."""
    by_slice, by_bin = (
        table.sum(axis=2, keepdims=True),
        table.sum(axis=1, keepdims=True),
    )
    return table - by_slice * by_bin / (by_bin.sum(axis=2, keepdims=True) + 1e-300)


def moments(values: Floats, weights: Floats) -> Floats:
    """Compute the weighted mean and variance. The shape is (2, outputs)."""
    shares = weights / max(weights.sum(), 1e-300)
    mean = shares @ values
    return np.array([mean, shares @ (values - mean) ** 2])


class MeanAndVariance(Functional):
    """E[Y] and Var(Y) under the key "moments", with shape (2, outputs).

    With `of_mean`, the variance is that of E[Y | x], and no runs are simulated.
    """

    def __init__(self, sample: Sample, of_mean: bool) -> None:
        self.sample, self.of_mean = sample, of_mean

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return {"moments": moments(Y.mean if self.of_mean else Y.runs, weights)}


def hat_weights(knots: Floats, values: Floats) -> Any:
    """Return the sparse matrix of linear interpolation, of shape (values, knots)."""
    places = np.interp(values, knots, np.arange(len(knots)))
    left = places.astype(np.int32).clip(0, max(len(knots) - 2, 0))
    columns = np.column_stack([left, np.minimum(left + 1, len(knots) - 1)])
    weights = np.column_stack([1 + left - places, places - left])
    starts = np.arange(0, weights.size + 1, 2, dtype=np.int32)
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), starts), (len(values), len(knots))
    )
