"""A surrogate's held-out predictions against the runs."""

from typing import Any

from matplotlib.figure import Figure

from .._arrays import Problem, evenly
from .._messages import plot_label
from ..data.outputs import standardise
from ..data.runs import read_runs
from ..results.pictures.style import BLUE, GREY, panels
from ..studies.described.description import Description
from ..studies.fitted.fitting import Fitting
from ..studies.integration.free_design import FreeDesign
from ..surrogates.regressor import check_regressor
from ..surrogates.threads import one_thread

_POINTS = 3000


def surrogate(
    problem: Problem,
    X: Any,
    Y: Any,
    *,
    regressor: Any = None,
    nan_policy: str = "raise",
    where: Any = None,
) -> Figure:
    """Each run beside its prediction by a fit that did not see it, and the errors.

    Y is one output. The options are as for `analyze.surrogate`.

    Examples
    --------
    >>> from salib_constrained.sample import feasible
    >>> from salib_constrained.test_functions import soil
    >>> X = feasible.sample(soil.problem(), 40, seed=1)
    >>> figure = surrogate(soil.problem(), X, soil.evaluate(X))
    """
    check_regressor(regressor)
    runs = read_runs(problem, X, Y, where, learn=True).single("surrogate")
    described = Description.of(runs, nan_policy)
    (outputs,) = standardise(described.runs, described.kept)
    if outputs.constant:
        raise ValueError("No output that varies remains, so there is nothing to fit.")
    with one_thread():
        design = FreeDesign(described.given.sampler)
        (fit,) = Fitting(described, design, regressor).fitted(outputs)
        evidence = fit.evidence
        rows = evenly(int(evidence.kept.sum()), _POINTS)
        actual, predicted = (
            outputs.means + outputs.scales * each[evidence.kept, 0][rows]
            for each in (evidence.Y, fit.predicted)
        )

    figure, (left, right) = panels(2, (3.8, 3.4), 2)
    name = plot_label(runs.outputs[0])
    dots = {"color": BLUE, "ms": 5, "mew": 0, "alpha": 0.7}
    left.axline((actual.mean(),) * 2, slope=1, color=GREY, linewidth=1)
    left.plot(predicted, actual, ".", **dots)
    left.set(xlabel="Held-out prediction", ylabel=name)
    right.axhline(0, color=GREY, linewidth=1)
    right.plot(predicted, actual - predicted, ".", **dots)
    right.set(xlabel="Held-out prediction", ylabel=f"{name} less its prediction")
    figure.suptitle(
        f"The surrogate on runs that it did not see: R\u00b2 = {fit.r2[0]:.4f}"
    )
    return figure
