"""Any statistic of the model's runs, with its interval."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._utils.arrays import Floats, Ints
from ..estimator.model import JointModel
from ..estimator.one_step import Estimates, estimate
from ..functionals.statistic import NotFiniteError, Statistic
from ..source import Source


def estimate_statistic(
    source: Source,
    columns: Ints,
    statistic: Callable[[Floats, Any], Any],
    shaped: Callable[[Floats], Any],
) -> Estimates:
    """Of the outputs in these `columns`, where runs are kept for all of them.

    A fit may stray below 0 where the model cannot. If that makes the statistic NaN, as
    it does a logarithm, outputs whose runs are all positive are kept so.
    """
    fitted, which, restore = source.for_joint_answers(columns)
    parts = list(fitted.parts(which))
    if not parts:
        raise ValueError("No output varies, so there is nothing to estimate.")
    model = JointModel([(predictions, outputs) for predictions, outputs, _ in parts])
    places = np.concatenate([part[2] for part in parts])
    runs = source.runs
    least = runs.Y[:, columns].min(
        axis=0, initial=np.inf, where=runs.usable[:, columns]
    )

    def as_given(values: Floats, positive: bool) -> Any:
        Y = np.tile(fitted.constants[which], (len(values), 1))
        Y[:, places] = values
        Y = restore(Y)
        return shaped(np.where((Y <= 0) & (least > 0), least / 2, Y) if positive else Y)

    def estimated(positive: bool) -> Estimates:
        in_form = partial(as_given, positive=positive)
        make = partial(Statistic, statistic=statistic, shaped=in_form, shapes=[])
        return estimate(model, make)["value"]

    try:
        return estimated(positive=False)
    except NotFiniteError:
        if not np.any(least > 0):
            raise
    return estimated(positive=True)
