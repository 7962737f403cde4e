"""How the output changes along each input: its curves, and a tornado."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._answers.curves import Curves
from .._answers.knots import Knots
from .._answers.surrogate import SingleOutput, Surrogate
from .._data.outputs import is_constant
from .._data.selection import TooFewRunsError, check_count
from .._domain.domain import UnreachableError
from .._results.indices import MANY_INPUTS, level_of
from .._results.panels import given_axes, margin_for, panels, row_height
from .._results.plot_style import BLUE, DARK, GREY, ORANGE, dots, dress, legible
from .._results.result import Result
from .._statistics.budget import Budget
from .._surrogate.narrowing import feasible_rows
from .._utils.arrays import Floats, evenly
from .._utils.messages import axis_label, row_label, warn
from ._surrogate import surrogate_of

_POINTS, _MOST_INPUTS, _MOST_BARS = 1500, 15, 30
# The own effect is drawn if it leaves the mean curve by this share of their span.
_VISIBLE = 0.03


@legible
def main_effects(
    problem: Any,
    X: Any = None,
    Y: Any = None,
    *,
    nan_policy: str = "raise",
    where: Any = None,
    ax: Any = None,
) -> Figure:
    """Plot the conditional mean of the output along each input, over the runs.

    These are the curves of `Surrogate.effects`, with their intervals. An input's own
    effect is drawn too, where it differs.

    Parameters
    ----------
    problem : Result, Surrogate or dict
        The result of one output, its surrogate, or the problem.
    X : array_like or DataFrame of shape (rows, inputs), optional
        With a problem, the inputs of the runs.
    Y : array_like of shape (rows,), optional
        With a problem, one output of the runs.
    nan_policy : {"raise", "omit"}, default "raise"
        With "omit", the result refers to the part of the domain where Y is finite.
    where : str or array_like of bool, optional
        A further restriction of the domain: a mask over the rows, or a condition on the
        inputs and outputs such as ``"Y >= 0.5"``.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes for each input. If there are fewer, the strongest inputs are drawn. By
        default, a new figure is made, with up to 15 inputs.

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
    >>> [panel.get_xlabel() for panel in main_effects(result).axes]
    ['a', 'b']
    """
    output = SingleOutput(
        surrogate_of(problem, X, Y, "main_effects", nan_policy, where)
    )
    runs, _, policy = output.runs.finished(output.nan_policy)
    domain, level = runs.domain, _level(problem)
    kept = runs.kept(policy, feasible_rows(domain, runs.X))[:, 0]
    if not kept.all() or len(kept) < 10:
        check_count(int(kept.sum()), "runs", dropped=not kept.all())
    rows = np.flatnonzero(kept)[evenly(int(kept.sum()), _POINTS)]
    outputs, curves = runs.Y[kept, 0], None
    if not is_constant(outputs.min(), outputs.max()):
        try:
            curves = output.curves()
        except (TooFewRunsError, UnreachableError) as error:
            warn(f"Only the runs are drawn. {error}")

    columns = np.flatnonzero(domain.varying).tolist()
    most = _MOST_INPUTS if ax is None else len(given_axes(ax))
    if curves and len(columns) > min(MANY_INPUTS, most):
        sizes = [_span(curves, at) for at in columns]
        columns = [columns[at] for at in np.argsort(np.negative(sizes), kind="stable")]
    columns = columns[:most]
    size = (2.8, 2.5) if len(columns) <= 4 else (2.1, 1.8)
    plot = panels(len(columns), size, 5, ax, sharey=True)
    differs = []
    for ax, column in zip(plot.axes, columns):
        ax.plot(
            runs.X[rows, column],
            runs.Y[rows, 0],
            color=GREY,
            zorder=1,
            **dots(len(rows)),
        )
        if curves:
            differs.append(_draw_curves(ax, curves, column, level))
        dress(ax, "x", domain.marginals[column], runs.X[rows, column])
        ax.set_xlabel(axis_label(domain.label(column), 24 if plot.owns else 36))
    plot.ylabel(axis_label(output.title, 32))
    if plot.owns:
        many = len(columns) < domain.varying.sum()
        which = f"the {len(columns)} strongest inputs" if many else "each input"
        plot.title(f"Mean output given {which}")
    if any(differs):
        styles = (ORANGE, "-"), (BLUE, "--")
        lines = [Line2D([], [], color=colour, lw=2, ls=ls) for colour, ls in styles]
        texts = "Conditional mean", "Own effect (other inputs held)"
        plot.legend(lines, texts, "lower center", ncols=2)
    return plot.figure


@legible
def tornado(result: Any, *, ax: Any = None) -> Figure:
    """Draw the range of each input's own effect, in the output's units.

    Each input varies from its 5% to its 95% quantile, while the others are held
    constant. The longest bar comes first.

    Parameters
    ----------
    result : Result or Surrogate
        The result of one output, or its surrogate.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    >>> figure = tornado(result)
    """
    surrogate = getattr(result, "surrogate", result)
    if not isinstance(surrogate, Surrogate):
        raise ValueError(
            "A tornado needs a result that has its surrogate, which a pickled result "
            "lacks. Pass the runs to analyze.surrogate."
        )
    output = SingleOutput(surrogate)
    runs, curves, level = output.runs, output.curves(), _level(result)
    spans, domain = curves.by_input("range").value, runs.domain
    order = np.argsort(-np.nan_to_num(spans, nan=-1), kind="stable")
    order = order[domain.varying[order]][:_MOST_BARS].tolist()
    mean = curves.by_input("overall").value[0]
    names = [row_label(domain.label(at)) for at in order]
    size = 5.4, max(1.8, 0.9 + 1.15 * row_height(names) * len(order))
    plot = panels(1, size, 1, ax, margin_for(names))
    (ax,) = plot.axes
    for row, column in enumerate(order):
        knots = curves.knots[column]
        if not knots.movable:
            _remark(ax, "cannot vary on its own", (mean, row))
            continue
        own_effect = curves.curve("own", column)[knots.central]
        values, ends = (
            knots.values[knots.shown][knots.central],
            own_effect.value.argsort()[[0, -1]],
        )
        for at, other in zip(ends, ends[::-1]):
            colour = (
                GREY
                if not knots.ordered
                else ORANGE
                if values[at] > values[other]
                else BLUE
            )
            errors = {
                "xerr": own_effect.reach(level)[:, [at]],
                "error_kw": {"lw": 1, "capsize": 2},
            }
            ax.barh(row, own_effect.value[at] - mean, 0.6, mean, color=colour, **errors)
    ax.axvline(mean, color="black", linewidth=0.8)
    ax.set_yticks(range(len(order)), names)
    n_rows = len(order) + (not plot.owns)  # The user's Axes also hold the legend.
    ax.set(ylim=(n_rows - 0.5, -0.5), xlabel=axis_label(output.title, 60))
    ax.use_sticky_edges = False
    ax.margins(x=0.05)
    title = "Each input alone,\nfrom its 5% to its 95% quantile"
    if any(curves.knots[at].over_levels for at in order):
        title += ",\nor across its levels"
    ax.set_title(title, fontsize="medium")
    kinds = {"At lower values of the input": BLUE, "At higher values": ORANGE}
    if not all(curves.knots[at].ordered for at in order):
        kinds["Among levels"] = GREY
    handles = [Line2D([], [], color=colour, lw=7) for colour in kinds.values()]
    plot.legend(handles, kinds, "lower center", ncols=3, fontsize=9)
    return plot.figure


def _level(result: Any) -> float:
    """Return a result's confidence level, or 0.95 for a surrogate."""
    return level_of(result) if isinstance(result, Result) else 0.95


def _span(curves: Curves, column: int) -> float:
    """Measure the joint range of an input's conditional mean and own effect."""
    both = [curves.curve(key, column).value for key in ("mean", "own")]
    return float(np.nanmax(both) - np.nanmin(both))


def _draw_curves(ax: Any, curves: Curves, column: int, level: float) -> bool:
    """Draw an input's conditional mean, and return whether its own effect differs."""
    knots = curves.knots[column]
    mean, own_effect = (curves.curve(key, column) for key in ("mean", "own"))
    ax.axhline(curves.by_input("overall").value[0], color="black", lw=0.6, ls=":")
    _draw_band(ax, knots, mean, level, color=ORANGE, linestyle="-")
    largest = max(_span(curves, at) for at in range(len(curves.knots)))
    noise = np.hypot(*(curve.reach(level).max(axis=0) for curve in (mean, own_effect)))
    apart = np.abs(own_effect.value - mean.value) > np.maximum(
        noise, _VISIBLE * largest
    )
    if differs := bool(apart.mean() > 0.1):
        _draw_band(ax, knots, own_effect, level, color=BLUE, linestyle="--")
    for gap in knots.gaps:
        ax.axvspan(*knots.values[[gap, gap + 1]], color="#EEEEEE", zorder=0)
    if knots.parted:
        ax.set_title(
            "Its own effect across the\ngap cannot be known", fontsize=8, color=DARK
        )
    return differs


def _draw_band(
    ax: Any, knots: Knots, curve: Budget, level: float, **style: Any
) -> None:
    """Draw a curve with its interval, broken at gaps and between categories."""
    values: Floats = knots.values[knots.shown]
    if not knots.ordered:
        ring = {"mfc": "none", "ms": 10} if style["color"] == BLUE else {}
        style |= {"linestyle": "", "marker": "o", **ring}
        ax.errorbar(
            values, curve.value, curve.reach(level), capsize=3, zorder=3, **style
        )
        return
    low, high = curve.interval(level, -np.inf, np.inf)
    breaks = np.searchsorted(knots.shown, knots.gaps, "right")
    for part in np.split(np.arange(len(values)), breaks):
        ax.fill_between(
            values[part],
            low[part],
            high[part],
            color=style["color"],
            alpha=0.25,
            lw=0,
            zorder=2,
        )
        ax.plot(values[part], curve.value[part], linewidth=2, zorder=3, **style)


def _remark(ax: Any, text: str, place: tuple[float, float]) -> None:
    """Write a small note beside a point of the Axes."""
    ax.annotate(
        text,
        place,
        (4, 0),
        textcoords="offset points",
        va="center",
        fontsize=8,
        style="italic",
    )
