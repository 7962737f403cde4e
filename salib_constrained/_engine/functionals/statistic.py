"""A statistic of the user's own, of many equally likely runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils.arrays import Floats, Ints
from ..measure.measure import rows_at
from .base import Arrays, Functional, ModelValues, Sample

# Unequal weights are turned into at least so many equally likely rows.
_FEWEST_ROWS = 2**13


class NotFiniteError(ValueError):
    """The statistic gave NaN or infinity."""


class Statistic(Functional):
    """statistic(X, Y), under the key "value". `shaped` gives Y the user's shape."""

    def __init__(
        self,
        sample: Sample,
        statistic: Callable[[Floats, Any], Any],
        shaped: Callable[[Floats], Any],
        shapes: list[tuple[int, ...]],
    ) -> None:
        """`shapes` gathers that of the first value, over all samples."""
        super().__init__(sample)
        self.statistic, self.shaped, self.shapes = statistic, shaped, shapes

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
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
                "of made-up runs, and must be finite for all. A condition that hardly "
                "a run meets may leave it nothing to average."
            )
        return values.astype(float)
