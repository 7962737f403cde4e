"""Pictures of a surrogate: held-out predictions, a histogram, and the lost runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._answers.surrogate import SingleOutput, Surrogate
from .._data.runs import Runs, read_runs
from .._learners.cross_fitting import check_regressor, one_thread
from .._results.multi_output import Results
from .._results.plot_style import BLUE, GREY, ORANGE, RED, dots, dress, legible, panels
from .._results.result import Result
from .._utils.arrays import Bools, evenly
from .._utils.messages import plot_label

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
    """Plot each run against its held-out prediction, and the errors.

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
        predictions, at = SingleOutput(fitted).fitted()
    fit = predictions.fit
    rows = np.flatnonzero(fit.kept)[evenly(int(fit.kept.sum()), _POINTS)]
    actual = predictions.fit.in_units(fit.actual(at)[rows], at)
    predicted = predictions.fit.in_units(fit.predicted[rows, at], at)

    figure, (left, right) = panels(2, (3.8, 3.4), 2)
    name = plot_label(SingleOutput(fitted).title)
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
    """Return a result's surrogate, or one yet to be fitted to a problem's X and Y."""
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
    return Surrogate(runs, nan_policy, regressor)


_BARS, _MOST_RUNS, _SIMULATED = 40, 1500, 2**15
# The picture spans these chances, so that a long tail does not squeeze it.
_SPAN = (0.002, 0.99)


def histogram(fitted: Surrogate, marks: dict[str, float]) -> Figure:
    """Draw one output's histogram over the domain, with lines at the `marks`."""
    values = SingleOutput(fitted).simulate(_SIMULATED)
    low, high = np.quantile(values, _SPAN)
    margin = (high - low) / (_BARS - 1) / 2 or np.ptp(values) / 2 or 0.5  # Half a bar.
    counts, edges = np.histogram(values, _BARS, (low - margin, high + margin))
    shares = counts / len(values)
    figure, (ax,) = panels(1, (6.0, 2.4), 1)
    ax.stairs(100 * shares, edges, fill=True, color=BLUE, alpha=0.8)
    for value in marks.values():
        ax.axvline(value, color=ORANGE, linewidth=1.5)
    places = {v: ", ".join(k for k in marks if marks[k] == v) for v in marks.values()}
    ax.secondary_xaxis("top").set_xticks(list(places), list(places.values()))
    name = plot_label(SingleOutput(fitted).title)
    ax.set(xlabel=name, ylabel="Share of the domain (%)")
    return figure


def lost_runs(runs: Runs, kept: Bools, columns: list[int], fate: str) -> Figure:
    """Plot the runs over two inputs, with a cross for each that is not kept."""
    domain, rows = runs.domain, evenly(len(runs.X), _MOST_RUNS)
    X, kept = runs.X[rows], kept[rows]
    # Levels are spread a little, so that their runs do not hide each other.
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, X.shape)
    points = X + spread * [bool(marginal.labels) for marginal in domain.marginals]
    across = points[:, columns[0]]
    up = points[:, columns[1]] if len(columns) > 1 else spread[:, 0]
    figure, (ax,) = panels(1, (5.0, 3.6), 1)
    ax.plot(across[kept], up[kept], ".", color=BLUE, ms=6, mew=0, label="Kept")
    ax.plot(across[~kept], up[~kept], "x", color=RED, ms=5, label=fate)
    if len(columns) == 1:
        ax.set_yticks([])
    for side, column in zip("xy", columns):
        dress(ax, side, domain.marginals[column], X[:, column])
        ax.set(**{f"{side}label": plot_label(domain.names[column], 40)})
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
