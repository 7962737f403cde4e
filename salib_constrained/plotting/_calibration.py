"""The inputs before and after calibration, and the outputs against the observations."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from .._results.calibration import Calibrated, ObservedOutputs
from .._results.indices import record_of
from .._results.multi_output import by_output
from .._results.plot_style import BLUE, GREY, ORANGE, legible
from .._results.result import Result
from .._utils.arrays import Floats, evenly
from .._utils.messages import plot_label, quoted, suggestion

_MOST_INPUTS, _BARS = 5, 22
# More observed outputs than this are drawn as a series.
_MOST_APART = 5
_BEFORE, _AFTER, _OBSERVED = "Stated", "Calibrated", "Observed"


@legible
def calibration(result: Any, *, names: Sequence[str] | None = None) -> Figure:
    """Plot the inputs in pairs before and after calibration, and the observed outputs.

    Parameters
    ----------
    result : Result, Results or Study
        That of a study with ``observed``.
    names : list of str, optional
        The inputs to show. By default, the five that the observations change most.

    Returns
    -------
    matplotlib.figure.Figure
        Each output has the model's median and central 90% range, beside its limits or
        the central 95% of its likelihood.
    """
    calibrated = _record_in(getattr(result, "result", result))
    shown, outputs = _chosen(calibrated, names), calibrated.outputs
    side = max(1.45 * len(shown), 5.5) + 0.6
    figure = plt.figure(figsize=(side, side + 2.2), layout="constrained")
    parts: Any = figure.subfigures(2, 1, height_ratios=[side, 2.2])
    above, below = parts
    _pairs(above, calibrated, shown)
    some = f" ({len(shown)} of {len(calibrated.names)})" * (
        len(shown) < len(calibrated.names)
    )
    above.suptitle(f"The inputs before and after calibration{some}")
    if len(outputs.labels) > _MOST_APART:
        axes = [_series(below.subplots(), outputs)]
    else:
        axes = list(below.subplots(1, len(outputs.labels), squeeze=False)[0])
        for at, ax in enumerate(axes):
            _output(ax, outputs, at)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    below.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    return figure


def _record_in(result: Any) -> Calibrated:
    first = (
        next(iter(by_output(result).values()), None)
        if isinstance(result, dict)
        else None
    )
    if not isinstance(first, Result) or not (calibrated := record_of(first).calibrated):
        raise ValueError(
            "calibration shows the result of a calibrated study. Pass observed= "
            "(--observed) to run or to analyze.surrogate."
        )
    return calibrated


def _chosen(calibrated: Calibrated, names: Sequence[str] | None) -> list[int]:
    """Return the columns with these names, or those that have changed most."""
    for name in set(names or ()) - set(calibrated.names):
        raise ValueError(
            f"Unknown input {quoted(name)}. {suggestion(name, calibrated.names)}"
        )
    if names:
        return [calibrated.names.index(name) for name in names]
    varying = np.flatnonzero(np.ptp(calibrated.before, axis=0))
    order = np.argsort(-np.abs(calibrated.table[-1, varying]), kind="stable")
    return sorted(varying[order[:_MOST_INPUTS]].tolist())


def _pairs(figure: Any, calibrated: Calibrated, shown: list[int]) -> None:
    """Draw each pair of inputs below the diagonal, and each one's histograms on it."""
    samples = {GREY: calibrated.before, BLUE: calibrated.after}
    # Levels are spread a little, so that their points do not hide each other.
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, calibrated.before.shape)
    jitter *= [bool(levels) for levels in calibrated.levels]
    axes = figure.subplots(len(shown), len(shown), sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        across, up = shown[column], shown[row]
        if column > row:
            ax.remove()
            continue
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
        if row == column:
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            _dress(ax, "y", calibrated, up, column == 0)


def _bins(calibrated: Calibrated, column: int) -> Floats:
    values = np.append(calibrated.before[:, column], calibrated.after[:, column])
    if calibrated.levels[column] or (
        len(np.unique(values)) < _BARS and not np.any(values % 1)
    ):
        return np.arange(values.min() - 0.5, values.max() + 1)
    space = np.geomspace if calibrated.logarithmic[column] else np.linspace
    return space(values.min(), values.max(), _BARS + 1)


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
    axis.set_label_text(plot_label(calibrated.names[column], 18) if outer else "")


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
    ax.set(xlim=(-0.7, 1.7), xticks=[], xlabel=plot_label(outputs.labels[at], 18))
    ax.tick_params(labelsize=8)


def _series(ax: Any, outputs: ObservedOutputs) -> Any:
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
    ax.set_xticks(ticks, [plot_label(outputs.labels[at], 18) for at in ticks])
    ax.tick_params(labelsize=8)
    return ax
