"""Plots of a surrogate: held-out predictions, a histogram, and the lost runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._answers.surrogate import SingleOutput, Surrogate
from .._data.runs import Runs, read_runs
from .._learners.cross_fitting import check_regressor, one_thread
from .._results.multi_output import Results
from .._results.panels import given_axes, panels
from .._results.plot_style import BLUE, GREY, ORANGE, RED, dots, dress, legible
from .._results.result import Result
from .._utils.arrays import Bools, evenly
from .._utils.messages import axis_label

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
    ax: Any = None,
) -> Figure:
    """Plot each run against its held-out prediction, and the residuals.

    Parameters
    ----------
    problem : Result, Surrogate or dict
        The result of one output or its surrogate, to draw the study's own fit. With a
        problem, a surrogate is fitted to X and Y.
    X : array_like or DataFrame of shape (rows, inputs), optional
        With a problem, the inputs of the runs.
    Y : array_like of shape (rows,), optional
        With a problem, one output of the runs.
    regressor : object, optional
        A model with ``fit(X, y)`` and ``predict(X)`` that replaces the built-in
        surrogates. Copies of it are fitted, in your own units.
    nan_policy : {"raise", "omit", "pending"}, default "raise"
        How to treat rows without an output. With "omit" they are failed runs, and the
        result refers to the part of the domain where the model works. With "pending"
        they are still to be run, and the domain stays whole.
    where : str or array_like of bool, optional
        A further restriction of the domain: a mask over the rows, or a condition on the
        inputs and outputs such as ``"Y >= 0.5"``.
    ax : matplotlib.axes.Axes or array of Axes, optional
        Two Axes, or one to omit the residuals. By default, a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
    >>> figure = surrogate(result)
    """
    fitted = surrogate_of(problem, X, Y, "surrogate", nan_policy, where, regressor)
    with one_thread():
        predictions, at = SingleOutput(fitted).fitted()
    fit = predictions.fit
    rows = np.flatnonzero(fit.kept)[evenly(int(fit.kept.sum()), _POINTS)]
    actual = predictions.fit.in_units(fit.actual(at)[rows], at)
    predicted = predictions.fit.in_units(fit.predicted[rows, at], at)

    plot = panels(2 if ax is None else min(len(given_axes(ax)), 2), (3.8, 3.4), 2, ax)
    name, style = SingleOutput(fitted).title, dots(len(rows)) | {"color": BLUE}
    left = plot.axes[0]
    left.axline((actual.mean(),) * 2, slope=1, color=GREY, linewidth=1)
    left.plot(predicted, actual, **style)
    left.set(xlabel="Held-out prediction", ylabel=axis_label(name, 36))
    for right in plot.axes[1:]:
        right.axhline(0, color=GREY, linewidth=1)
        right.plot(predicted, actual - predicted, **style)
        residual = axis_label(f"Residual of {name}", 36)
        right.set(xlabel="Held-out prediction", ylabel=residual)
    plot.title(f"Cross-validation of the surrogate: R\u00b2 = {fit.r2[at]:.4f}")
    return plot.figure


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
# The histogram spans these quantiles, so that a long tail does not squeeze it.
_SPAN = (0.002, 0.99)


def histogram(fitted: Surrogate, marks: dict[str, float]) -> Figure:
    """Draw one output's histogram over the domain, with lines at the `marks`."""
    values = SingleOutput(fitted).simulate(_SIMULATED)
    low, high = np.quantile(values, _SPAN)
    margin = (high - low) / (_BARS - 1) / 2 or np.ptp(values) / 2 or 0.5  # Half a bar.
    counts, edges = np.histogram(values, _BARS, (low - margin, high + margin))
    shares = counts / len(values)
    plot = panels(1, (6.0, 2.4), 1)
    (ax,) = plot.axes
    ax.stairs(100 * shares, edges, fill=True, color=BLUE, alpha=0.8)
    for value in marks.values():
        ax.axvline(value, color=ORANGE, linewidth=1.5)
    places = {v: ", ".join(k for k in marks if marks[k] == v) for v in marks.values()}
    ax.secondary_xaxis("top").set_xticks(list(places), list(places.values()))
    name = axis_label(SingleOutput(fitted).title, 60)
    ax.set(xlabel=name, ylabel="Share of the domain (%)")
    return plot.figure


def lost_runs(runs: Runs, kept: Bools, columns: list[int], fate: str) -> Figure:
    """Plot the runs over two inputs, with a cross for each that is not kept."""
    domain, rows = runs.domain, evenly(len(runs.X), _MOST_RUNS)
    X, kept = runs.X[rows], kept[rows]
    # Levels are spread a little, so that their runs do not hide each other.
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, X.shape)
    points = X + spread * [bool(marginal.labels) for marginal in domain.marginals]
    across = points[:, columns[0]]
    up = points[:, columns[1]] if len(columns) > 1 else spread[:, 0]
    plot = panels(1, (5.0, 3.6), 1)
    (ax,) = plot.axes
    ax.plot(across[kept], up[kept], ".", color=BLUE, ms=6, mew=0, label="Kept")
    ax.plot(across[~kept], up[~kept], "x", color=RED, ms=5, label=fate)
    if len(columns) == 1:
        ax.set_yticks([])
    for side, column in zip("xy", columns):
        dress(ax, side, domain.marginals[column], X[:, column])
        ax.set(**{f"{side}label": axis_label(domain.label(column), 40)})
    plot.legend(ax.lines, ["Kept", fate], "upper center", ncols=2)
    return plot.figure
