"""A user's own regressor, cross-fitted like ours."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arrays import Floats, Ints
from .._utils.folds import FOLDS
from .cross_fitting import Member, Stack, Training
from .transforms import Link, Scaling


@dataclass(frozen=True, eq=False)
class _External:
    regressor: Any
    used: Ints
    # Unknown, so that of a forest or a large process is assumed.
    cost: float = 8000.0

    def fit(self, features: Floats, outputs: Floats) -> Callable[[Floats], Floats]:
        copy = _unfitted(self.regressor)
        copy.fit(np.ascontiguousarray(features), outputs[:, 0].copy())

        def predict(points: Floats) -> Floats:
            predicted = np.asarray(copy.predict(np.ascontiguousarray(points)), float)
            if predicted.size != len(points) or not np.isfinite(predicted).all():
                raise ValueError(
                    "regressor.predict must return one finite number a row."
                )
            return predicted.reshape(-1, 1)

        return predict


def _unfitted(thing: Any) -> Any:
    """A copy that remembers no earlier fit, which may have seen the held-out runs.

    An estimator in scikit-learn's style is built anew from its parameters.
    """
    if type(thing) in (list, tuple):
        return type(thing)(map(_unfitted, thing))
    if hasattr(thing, "__sklearn_clone__") and not isinstance(thing, type):
        return thing.__sklearn_clone__()
    if isinstance(thing, type) or not hasattr(thing, "get_params"):
        return deepcopy(thing)
    parameters = thing.get_params(deep=False)
    return type(thing)(
        **{name: _unfitted(parameter) for name, parameter in parameters.items()}
    )


def regressor_surrogate(regressor: Any, runs: Training) -> Stack:
    """Copies of `regressor` see X and Y in the user's own units."""
    size, one = runs.points.shape[1], np.ones(1)
    columns = np.arange(size)
    as_given = Scaling(
        columns, np.full(size, np.nan), columns < 0, np.zeros(size), np.ones(size)
    )
    link = Link(one, 0 * one, one, clipped=False)
    member = Member(as_given, link, [_External(regressor, columns)] * FOLDS, runs)
    return Stack([member], [1.0], np.zeros(1))


def check_regressor(regressor: Any) -> None:
    methods = (callable(getattr(regressor, name, None)) for name in ("fit", "predict"))
    if regressor is not None and (isinstance(regressor, type) or not all(methods)):
        raise ValueError(
            "regressor must be an object with the methods fit(X, y) and predict(X), "
            "such as scikit-learn's RandomForestRegressor()."
        )
