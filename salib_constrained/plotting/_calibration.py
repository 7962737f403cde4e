"""The inputs before and after calibration, and the outputs against the observations."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._results.calibration import Calibrated, ObservedOutputs
from .._results.display_names import relabelled
from .._results.indices import record_of
from .._results.multi_output import by_output
from .._results.plot_style import BLUE, GREY, ORANGE, legible
from .._results.result import Result
from .._utils.arrays import Floats, evenly
from .._utils.messages import axis_label, plot_label
from ._pairs import Cells, columns_named, lower_triangle, most_inputs, pair_panels

_MOST_INPUTS, _BARS = 5, 22
# More observed outputs than this are drawn as a series.
_MOST_APART = 5
_BEFORE, _AFTER, _OBSERVED = "Stated", "Calibrated", "Observed"


@legible
def calibration(
    result: Any, *, names: Sequence[str] | None = None, ax: Any = None
) -> Figure:
    """Plot the inputs before and after calibration, and the observed outputs.

    The inputs are shown in pairs. Each output has the model's median and central 90%
    range, beside its limits or the central 95% of its likelihood.

    Parameters
    ----------
    result : Result, Results or Study
        The result of a study with ``observed``.
    names : list of str, optional
        The inputs to show. The default is the five that the observations change most,
        or as many as `ax` can hold.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes shows a pair of inputs, and a square grid shows all pairs in its lower
        triangle. A flat array holds that triangle row by row, and any further Axes take
        the observed outputs. By default, a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> Y = {"sum": X @ [1, 1], "forecast": X[:, 0]}
    >>> results = analyze.surrogate.analyze(problem, X, Y, observed={"sum": (0.8, 1.2)})
    >>> figure = calibration(results)
    """
    first = _calibrated_result(getattr(result, "result", result))
    named, calibrated = (record_of(e).calibrated for e in (first, relabelled(first)))
    assert named and calibrated
    shown = _chosen(named, names, most_inputs(ax, _MOST_INPUTS))
    n_outputs = len(calibrated.outputs.labels)
    n_panels = 1 if n_outputs > _MOST_APART else n_outputs
    if ax is not None:
        plot, cells, others = pair_panels(ax, len(shown))
        _pairs(plot.axes, cells, calibrated, shown)
        if len(others) >= n_panels:
            _outputs(others[:n_panels], calibrated.outputs)
        dots = [Line2D([], [], color=each, marker="o", ls="") for each in (GREY, BLUE)]
        plot.legend(dots, [_BEFORE, _AFTER], "")
        return plot.figure
    side = max(1.45 * len(shown), 5.5) + 0.6
    figure = plt.figure(figsize=(side, side + 2.2), layout="constrained")
    parts: Any = figure.subfigures(2, 1, height_ratios=[side, 2.2])
    above, below = parts
    grid, cells = above.add_gridspec(len(shown), len(shown)), lower_triangle(len(shown))
    _pairs([above.add_subplot(grid[cell]) for cell in cells], cells, calibrated, shown)
    some = f" ({len(shown)} of {len(named.names)})" * (len(shown) < len(named.names))
    above.suptitle(f"The inputs before and after calibration{some}")
    axes = list(below.subplots(1, n_panels, squeeze=False)[0])
    _outputs(axes, calibrated.outputs)
    entries = axes[0].get_legend_handles_labels()
    below.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _outputs(axes: list[Any], outputs: ObservedOutputs) -> None:
    """Draw the observed outputs: each on a panel, or many as one series."""
    for at, ax in enumerate(axes):
        if len(outputs.labels) > _MOST_APART:
            _series(ax, outputs)
        else:
            _output(ax, outputs, at)
        ax.spines[["top", "right"]].set_visible(False)


def _calibrated_result(result: Any) -> Result:
    """Return the first result of a study, and refuse one that is not calibrated."""
    first = (
        next(iter(by_output(result).values()), None)
        if isinstance(result, dict)
        else None
    )
    if not isinstance(first, Result) or not record_of(first).calibrated:
        raise ValueError(
            "calibration shows the result of a calibrated study. Pass observed= "
            "(--observed) to run or to analyze.surrogate."
        )
    return first


def _chosen(
    calibrated: Calibrated, names: Sequence[str] | None, most: int
) -> list[int]:
    """Return the columns with these names, or those that have changed most."""
    if names:
        return columns_named(names, calibrated.names)
    varying = np.flatnonzero(np.ptp(calibrated.before, axis=0))
    order = np.argsort(-np.abs(calibrated.table[-1, varying]), kind="stable")
    return sorted(varying[order[:most]].tolist())


def _pairs(
    axes: list[Any], cells: Cells, calibrated: Calibrated, shown: list[int]
) -> None:
    """Draw each pair of inputs below the diagonal, and each one's histograms on it."""
    samples = {GREY: calibrated.before, BLUE: calibrated.after}
    # Levels are spread a little, so that their points do not hide each other.
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, calibrated.before.shape)
    jitter *= [bool(levels) for levels in calibrated.levels]
    for ax, (row, column) in zip(axes, cells):
        across, up = shown[column], shown[row]
        ax.spines[["top", "right"]].set_visible(False)
        for colour, points in samples.items():
            if row == column:
                ax.hist(
                    points[:, across],
                    _bins(calibrated, across),
                    color=colour,
                    alpha=0.6,
                )
            else:
                x, y = (points + jitter)[:, [across, up]].T
                ax.plot(x, y, ".", color=colour, ms=3, mew=0, alpha=0.55)
        _dress(ax, "x", calibrated, across, row == len(shown) - 1)
        ax.set_xlim(_view(calibrated, across))
        if row == column:
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            _dress(ax, "y", calibrated, up, column == 0)


def _bins(calibrated: Calibrated, column: int) -> Floats:
    """Choose the edges of an input's histogram, with a bar for each level."""
    values = np.append(calibrated.before[:, column], calibrated.after[:, column])
    if calibrated.levels[column] or (
        len(np.unique(values)) < _BARS and not np.any(values % 1)
    ):
        return np.arange(values.min() - 0.5, values.max() + 1)
    space = np.geomspace if calibrated.logarithmic[column] else np.linspace
    return space(values.min(), values.max(), _BARS + 1)


def _view(calibrated: Calibrated, column: int) -> tuple[float, float]:
    """Return the limits that all panels of one input share."""
    edges = _bins(calibrated, column)
    if calibrated.logarithmic[column]:
        spare = (edges[-1] / edges[0]) ** 0.04
        return edges[0] / spare, edges[-1] * spare
    spare = 0.04 * np.ptp(edges) or 0.5
    return edges[0] - spare, edges[-1] + spare


def _dress(
    ax: Any, side: str, calibrated: Calibrated, column: int, outer: bool
) -> None:
    """Give an axis its input's scale and ticks, and an `outer` one its name."""
    axis = getattr(ax, f"{side}axis")
    if levels := calibrated.levels[column]:
        axis.set_ticks(range(len(levels)), [plot_label(level, 12) for level in levels])
        axis.set_tick_params(labelrotation=45 * (side == "x"))
    elif calibrated.logarithmic[column]:
        ax.set(**{f"{side}scale": "log"})
        axis.set_major_locator(ticker.LogLocator(numticks=4))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(3))
    axis.set_tick_params(labelsize=8, label1On=outer)
    axis.set_label_text(axis_label(calibrated.names[column], 18) if outer else "")


def _output(ax: Any, outputs: ObservedOutputs, at: int) -> None:
    """Draw one output before and after, over a band for its observation."""
    for place, (label, colour, ends) in enumerate(
        [(_BEFORE, GREY, outputs.before), (_AFTER, BLUE, outputs.after)]
    ):
        low, middle, high = ends[:, at]
        ax.errorbar(
            place,
            middle,
            [[middle - low], [high - middle]],
            fmt="o",
            ms=4,
            capsize=3,
            color=colour,
            label=label,
        )
    if not np.isnan(outputs.ranges[:, at]).any():
        view = ax.get_ylim()
        ends = np.nan_to_num(outputs.ranges[:, at], neginf=view[0], posinf=view[1])
        ax.axhspan(*ends, color=ORANGE, alpha=0.35, linewidth=0, label=_OBSERVED)
    ax.set(xlim=(-0.7, 1.7), xticks=[], xlabel=axis_label(outputs.labels[at], 18))
    ax.tick_params(labelsize=8)


def _series(ax: Any, outputs: ObservedOutputs) -> None:
    """Draw many outputs in their order, as bands with a bar for each observation."""
    places = np.arange(len(outputs.labels))
    ax.fill_between(
        places,
        *outputs.before[[0, 2]],
        color=GREY,
        alpha=0.35,
        linewidth=0,
        label=_BEFORE,
    )
    ax.fill_between(
        places, *outputs.after[[0, 2]], color=BLUE, linewidth=1, label=_AFTER, zorder=3
    )
    if not np.isnan(outputs.ranges).all():
        view = ax.get_ylim()
        ends = np.nan_to_num(outputs.ranges, neginf=view[0], posinf=view[1])
        ax.vlines(places, *ends, color=ORANGE, linewidth=1, label=_OBSERVED)
    ticks = evenly(len(places), 4)
    ax.set_xticks(ticks, [axis_label(outputs.labels[at], 18) for at in ticks])
    ax.tick_params(labelsize=8)
