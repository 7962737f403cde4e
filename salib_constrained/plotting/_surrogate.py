"""A surrogate's held-out predictions against the runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._data.runs import read_runs
from .._engine.source import Source
from .._engine.surrogate import Surrogate, own_fit
from .._learners.regressor import check_regressor
from .._learners.threads import one_thread
from .._results.multi_output import Results
from .._results.result import Result
from .._utils.arrays import evenly
from .._utils.messages import plot_label
from ._fonts import legible
from ._style import BLUE, GREY, dots, panels

_POINTS = 3000


@legible
def surrogate(
    problem: Any,
    X: Any = None,
    Y: Any = None,
    *,
    regressor: Any = None,
    nan_policy: str = "raise",
    where: Any = None,
) -> Figure:
    """Each run beside its prediction by a fit that did not see it, and the errors.

    Give one output's `Result`, or its `Surrogate`, to draw the study's own fit. Or give
    the problem, X and one column of Y, with the options of `analyze.surrogate`.

    Examples
    --------
    >>> from salib_constrained import run
    >>> from salib_constrained.test_functions import soil
    >>> figure = surrogate(run(soil.problem(), soil.evaluate, seed=1).result)
    """
    fitted = surrogate_of(problem, X, Y, "surrogate", nan_policy, where, regressor)
    with one_thread():
        predictions, at = own_fit(fitted)
    fit, validation = predictions.fit, predictions.fit.validation
    rows = np.flatnonzero(validation.kept)[evenly(int(validation.kept.sum()), _POINTS)]
    actual = predictions.in_units(validation.Y[rows, fit.columns[at]], at)
    predicted = predictions.in_units(fit.predicted[rows, at], at)

    figure, (left, right) = panels(2, (3.8, 3.4), 2)
    name = plot_label(predictions.as_given.title(predictions.outputs[at]))
    style = dots(len(rows)) | {"color": BLUE}
    left.axline((actual.mean(),) * 2, slope=1, color=GREY, linewidth=1)
    left.plot(predicted, actual, **style)
    left.set(xlabel="Held-out prediction", ylabel=name)
    right.axhline(0, color=GREY, linewidth=1)
    right.plot(predicted, actual - predicted, **style)
    right.set(xlabel="Held-out prediction", ylabel=f"{name} less its prediction")
    figure.suptitle(
        f"The surrogate on runs that it did not see: R\u00b2 = {fit.r2[at]:.4f}"
    )
    return figure


def surrogate_of(
    given: Any,
    X: Any,
    Y: Any,
    picture: str,
    nan_policy: str,
    where: Any,
    regressor: Any = None,
) -> Surrogate:
    """That of a result, or one that is yet to be fitted to a problem's X and Y."""
    fitted = given.surrogate if isinstance(given, Result | Results) else given
    if fitted is None and given is not None:
        raise ValueError(
            "This result has no surrogate: none was fitted, or it was pickled. Give "
            "the problem, X and Y."
        )
    if isinstance(fitted, Surrogate):
        return fitted
    check_regressor(regressor)
    runs = read_runs(given, X, Y, where, learn=True).single(picture)
    return Surrogate(Source(runs, nan_policy, regressor))
