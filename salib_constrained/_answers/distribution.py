"""The output's distribution: its quantiles, and any statistic of the user's own."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._data.runs import Runs
from .._estimator.functional import Arrays, Functional, ModelValues, Sample
from .._estimator.model import JointModel
from .._estimator.one_step import estimate, rank_estimates
from .._statistics.budget import Budget
from .._statistics.unseen import chance_gap
from .._surrogate.measure import rows_at
from .._surrogate.output_scales import smallest_unit
from .._surrogate.predictive import Predictive
from .._utils.arrays import Floats, Ints

# Unequally weighted rows are resampled to at least this many equally likely ones.
_FEWEST_ROWS = 2**13
# The nodes of the quadrature over the distribution of an order statistic.
_NODES = 32


class NotFiniteError(ValueError):
    """The statistic gave NaN or infinity."""


class Statistic(Functional):
    """A user's statistic(X, Y), under the key "value". `shaped` reshapes Y for it."""

    def __init__(
        self,
        sample: Sample,
        statistic: Callable[[Floats, Any], Any],
        shaped: Callable[[Floats], Any],
        shapes: list[tuple[int, ...]],
    ) -> None:
        """Keep the statistic. `shapes` records its first shape, over all samples."""
        super().__init__(sample)
        self.statistic, self.shaped, self.shapes = statistic, shaped, shapes

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        """Apply the statistic to rows that are resampled to equal weights."""
        rows: Ints = np.flatnonzero(weights > 1e-9 * weights.max())
        if np.ptp(weights[rows]) > 1e-9 * weights.max():
            count = max(len(rows), _FEWEST_ROWS)
            rows = rows_at(weights, (np.arange(count) + 0.5) / count)
        X, runs = self.sample.points[rows], self.shaped(Y.runs[rows])
        try:
            with np.errstate(all="ignore"):
                value = self.statistic(X, runs)
        except Exception as error:
            raise ValueError(
                f"The statistic raised {type(error).__name__}: {error}. It is called "
                f"as statistic(X, Y), with arrays of {len(X):,} runs."
            ) from error
        return {"value": self._checked(value)}

    def _checked(self, value: Any) -> Floats:
        """Refuse a value that is not numeric, not finite, or of a new shape."""
        try:
            values = np.asarray(value)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "biuf" or not values.size:
            raise ValueError(
                "The statistic must return a number or an array of numbers, not "
                f"{type(value).__name__}."
            )
        self.shapes[:] = self.shapes or [values.shape]
        if values.shape != self.shapes[0]:
            raise ValueError(
                f"The statistic returned the shape {self.shapes[0]} and then "
                f"{values.shape}. It is called on several sets of runs, and must give "
                "one shape for all: sum over the runs, and fix any bins."
            )
        if not np.isfinite(values).all():
            raise NotFiniteError(
                "The statistic returned NaN or infinity. It is called on several sets "
                "of simulated runs, and must be finite for all of them. If it averages "
                "over a condition that few runs meet, that selection may be empty."
            )
        return values.astype(float)


def estimate_statistic(
    model: JointModel,
    runs: Runs,
    statistic: Callable[[Floats, Any], Any],
    shaped: Callable[[Floats], Any],
) -> Budget:
    """Estimate a user's statistic. `shaped` gives Y the shape that the user gave it.

    A fit may fall below 0 where the model cannot. If that makes the statistic NaN, as
    it does a logarithm, the outputs whose `runs` are all positive are kept positive.
    """
    least = runs.Y.min(axis=0, initial=np.inf, where=runs.usable)

    def positive(Y: Floats) -> Any:
        return shaped(np.where((Y <= 0) & (least > 0), least / 2, Y))

    make = partial(Statistic, statistic=statistic, shapes=[])
    try:
        return estimate(model, partial(make, shaped=shaped))["value"]
    except NotFiniteError:
        if not np.any(least > 0):
            raise
    return estimate(model, partial(make, shaped=positive))["value"]


class Quantiles(Functional):
    """The quantiles of a run at these `shares`, with shape (shares, outputs).

    Each is the estimator of Harrell and Davis (1982), which averages the quantile
    function over the distribution of an order statistic. Unlike one order statistic,
    that has a consistent jackknife.
    """

    def __init__(self, sample: Sample, shares: Floats) -> None:
        self.sample, count = sample, sample.n_effective + 1
        nodes = (np.arange(_NODES)[:, None] + 0.5) / _NODES
        self.shares = special.betaincinv(count * shares, count * (1 - shares), nodes)

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        orders = np.argsort(Y.runs.T, axis=1)
        rows = [order[rows_at(weights[order], self.shares)] for order in orders]
        values = Y.runs[np.stack(rows, axis=2), np.arange(len(rows))]
        return {"quantiles": values[0] + np.mean(values - values[0], axis=0)}


def quantiles(
    runs: Runs, predictive: Predictive, shares: Floats, level: float
) -> Floats:
    """Estimate the quantiles of a fit's outputs. Shape (3, shares, outputs).

    The rows are the values, and the lower and upper ends. An end is infinite if the
    whole tail beyond the quantile may be unsampled: because the runs miss it by chance,
    or because it lies beyond all rows of a table.
    """
    fit, make = predictive.fit, partial(Quantiles, shares=shares)
    if (key := shares.tobytes()) not in predictive.cache:
        arrays = rank_estimates(runs, predictive, make)
        predictive.cache[key] = [each["quantiles"] for each in arrays]
    found = np.stack(
        [[e.value, *e.interval(level)] for e in predictive.cache[key]], axis=2
    )
    for at, place in enumerate(fit.places):
        # An output that spans many decades only appears to have an atom at 0.
        if not smallest_unit(runs.Y[runs.usable[:, place], place]):
            found[..., at] = predictive.nearest_output(found[..., at], at)
    unseen = chance_gap(fit.effective_units * fit.fitted_share)
    unseen = max(unseen, -np.log((1 - level) / 2) / fit.measure.units)
    found[1, shares <= unseen], found[2, 1 - shares <= unseen] = -np.inf, np.inf
    return found
