"""Indices along many outputs: lines with bands, a heat map, or maps of a grid."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from .._utils.arrays import Floats, Ints
from .._utils.messages import axis_label, display_name, plot_label
from .._utils.shapes import VARIABLE, Coordinates, grid_of
from .display_names import relabelled
from .indices import (
    KEYS,
    Indices,
    of_mean_output,
    ranking_key,
    record_of,
    shown_keys,
    views_of,
)
from .panels import Panels, margin_for, panels
from .plot_style import COLOURS, legible, noise_caption, strongest_first
from .trust import Verdict, has_indices

_MOST_VARIABLES, _MOST_MAPS, _MOST_ROWS, _MOST_LABELS = 8, 8, 40, 100
# Whole numbers within this range, and at most a decade apart, are taken for years.
_YEARS = 1750, 2300


@legible
def series(
    results: Mapping[str, Indices], dimensions: Coordinates, named: bool, ax: Any
) -> Figure:
    """Draw a row of panels for each variable, and with noise for each kind of index.

    Outputs that are only `named` have no order, so no line joins them.
    """
    (axes, cells), every = grid_of(dimensions), list(map(relabelled, results.values()))
    shown = partial(display_name, record_of(next(iter(results.values()))).labels)
    titles = [""]
    first = next(iter(axes))
    apart = first == VARIABLE or axes[first].dtype.kind not in "fiumM"
    if len(axes) > 1 and apart and len(axes[first]) <= _MOST_VARIABLES:
        titles = [plot_label(shown(str(label))) for label in axes.pop(first)]
    if len(axes) > 2:
        axes = {"output": pd.Index(list(results))}
        cells = np.arange(len(every))
        titles = [""]
    cells = cells.reshape(len(titles), *map(len, axes.values()))
    views = {"": every}
    if noisy := [result for result in every if len(views_of(result)) > 1]:
        means = [of_mean_output(result) for result in every]
        views = {"mean output": means, "single runs": every}
    rows = [
        (", ".join(filter(None, [title, kind])), members, row)
        for title, row in zip(titles, cells)
        for kind, members in views.items()
    ]
    axes = {shown(dim): labels for dim, labels in axes.items()}
    if named and len(every) <= _MOST_LABELS:
        plot = _by_name(rows, [shown(str(name)) for name in results], ax)
    elif len(axes) == 2:
        plot = _maps(rows, axes, ax)
    else:
        plot = _along(rows, *axes.popitem(), ax)
    plot.caption(noise_caption(noisy[0] if noisy else every[0], several=True))
    return plot.figure


Row = tuple[str, list[Indices], Ints]


def _at(values: Any, cells: Ints) -> Floats:
    """Pick the values of some cells, with NaN for a cell that has no output."""
    return np.array([*values, np.nan * np.asarray(values[0])])[cells]


def _along(rows: list[Row], dim: str, labels: pd.Index, given: Any) -> Panels:
    """Draw the indices along one dimension: as lines, or of many inputs as a map."""
    every = rows[0][1]
    keys, names = shown_keys(every[0]), every[0].names
    places = _places(labels)
    order = np.argsort(places, kind="stable")
    as_lines = len(names) <= len(COLOURS)
    shown = strongest_first(every, always=True)[:_MOST_ROWS]
    if not as_lines:
        size, columns = (4.6, 1 + 0.17 * len(shown)), len(keys)
    else:
        size, columns = ((7.5, 2.5), 1) if len(rows) == 1 else ((4.2, 2.2), len(keys))
    margin = margin_for(map(plot_label, names))
    sharing = {"sharex": True, "sharey": not as_lines}
    plot = panels(len(rows) * len(keys), size, columns, given, margin, **sharing)
    axes = plot.axes
    top = max(
        np.nan_to_num([e[k] for _, some, _ in rows for e in some for k in keys]).max(),
        1e-12,
    )
    tasks = [(*row, key) for row in rows for key in keys]
    for ax, (title, members, cells, key) in zip(axes, tasks):
        values = _at([member[key] for member in members], cells[order])
        if as_lines:
            ends = _at([member.interval(key) for member in members], cells[order])
            _lines(ax, places[order], values, ends, top)
        else:
            mesh = _mesh(ax, places[order], np.arange(len(shown)), values.T[shown], top)
            ax.set_yticks(
                range(len(shown)), [plot_label(names[at]) for at in shown], fontsize=8
            )
            ax.set_ylim(len(shown) - 0.5, -0.5)
        ax.set_title(
            f"{title}: {KEYS[key].title}" if title else KEYS[key].title,
            fontsize="medium",
        )
        _dress(ax, "x", dim, labels, named=ax in axes[-columns:] or not plot.owns)
    if as_lines:
        texts = [axis_label(name, 22) for name in names]
        plot.legend(axes[0].lines[-len(names) :], texts, "right center")
    else:
        plot.colorbar(mesh, shrink=0.6)
    return plot


def _by_name(rows: list[Row], outputs: list[str], given: Any) -> Panels:
    """Draw a heat map over named outputs, with a star on those of low precision."""
    every = rows[0][1]
    keys, names = shown_keys(every[0]), every[0].names
    shown = strongest_first(every, always=True)[:_MOST_ROWS]
    low = [
        has_indices(result) and Verdict.of(result).grade == "low" for result in every
    ]
    labels = [plot_label(name, 32) + " *" * ends for name, ends in zip(outputs, low)]
    size = (max(3.0, 0.9 + 0.16 * len(outputs)), 1.8 + 0.17 * len(shown))
    columns = len(keys) if size[0] < 5 else 1
    margin = margin_for(map(plot_label, names))
    plot = panels(len(rows) * len(keys), size, columns, given, margin, sharey=True)
    axes = plot.axes
    tasks = [(title, members, key) for title, members, _ in rows for key in keys]
    tables = [np.transpose([e[key][shown] for e in some]) for _, some, key in tasks]
    top = max(np.nan_to_num(tables).max(), 1e-12)
    for ax, (title, _, key), values in zip(axes, tasks, tables):
        mesh = _mesh(ax, np.arange(len(outputs)), np.arange(len(shown)), values, top)
        ax.set_xticks(range(len(outputs)), labels, rotation=90, fontsize=8)
        ax.set_yticks(
            range(len(shown)), [plot_label(names[at]) for at in shown], fontsize=8
        )
        ax.set_ylim(len(shown) - 0.5, -0.5)
        ax.set_title(
            ": ".join(filter(None, [title, KEYS[key].title])), fontsize="medium"
        )
        ax.set_xlabel("* low precision" * any(low), fontsize=8)
    plot.colorbar(mesh, shrink=0.6)
    return plot


def _maps(rows: list[Row], dims: dict[str, pd.Index], given: Any) -> Panels:
    """Draw a map over two dimensions for each of the strongest inputs."""
    every = rows[0][1]
    key, names = ranking_key(every[0]), every[0].names
    shown = strongest_first(every, always=True)[: _MOST_MAPS if len(rows) == 1 else 4]
    count, columns = len(rows) * len(shown), min(len(shown), 4)
    plot = panels(count, (2.8, 2.5), columns, given, sharex=True, sharey=True)
    axes = plot.axes
    top = max(np.nan_to_num([result[key] for result in every]).max(), 1e-12)
    (up, ups), (across, acrosses) = dims.items()
    y, x = _places(ups), _places(acrosses)
    cut = np.ix_(np.argsort(y), np.argsort(x))
    for ax, (title, members, cells, at) in zip(
        axes, [(*r, at) for r in rows for at in shown]
    ):
        values = _at([member[key][at] for member in members], cells[cut])
        mesh = _mesh(ax, x.take(cut[1].ravel()), y.take(cut[0].ravel()), values, top)
        ax.set_title(
            ": ".join(filter(None, [title, axis_label(names[at])])), fontsize="medium"
        )
        _dress(ax, "x", across, acrosses, ax in axes[-columns:] or not plot.owns)
        _dress(ax, "y", up, ups, ax in axes[::columns] or not plot.owns)
    plot.colorbar(mesh, shrink=0.8, label=KEYS[key].title)
    return plot


def _mesh(ax: Any, across: Any, up: Any, values: Floats, top: float) -> Any:
    """Draw values as a heat map whose colours run from 0 to `top`."""
    return ax.pcolormesh(
        across, up, values, vmin=0, vmax=top, cmap="Blues", rasterized=True
    )


def _lines(ax: Any, places: Any, values: Any, ends: Any, top: float) -> None:
    """Draw each input's index as a line, with its interval as a band."""
    for curve, (low, high), colour in zip(values.T, ends.T, COLOURS):
        ax.plot(
            places, curve, color=colour, marker="o" if len(places) < 30 else "", ms=3
        )
        ax.fill_between(places, low, high, color=colour, alpha=0.18, lw=0)
    ax.set_ylim(-0.04 * top, 1.1 * top)


def _places(labels: pd.Index) -> np.ndarray:
    """Convert labels to positions: local dates, seconds, numbers, or a count."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None).to_numpy()
    if isinstance(labels, pd.TimedeltaIndex):
        return labels.total_seconds().to_numpy()
    return (
        labels.to_numpy()
        if labels.dtype.kind in "fiu"
        else np.arange(1, len(labels) + 1)
    )


def _default_title(dim: str, labels: pd.Index) -> str:
    """Title an axis that the user has not named, as far as its labels show a kind."""
    if (kind := labels.dtype.kind) not in "fiu":
        return {"M": "Date", "m": "Time"}.get(kind, dim.capitalize())
    values = np.sort(labels.to_numpy())
    steps = np.diff(values)
    if values[0] in (0, 1) and np.all(steps == 1):
        return "Position in the series"
    in_range = _YEARS[0] <= values[0] and values[-1] <= _YEARS[1]
    return "Year" if in_range and not np.any(values % 1) and np.all(steps <= 10) else ""


def _dress(ax: Any, side: str, dim: str, labels: pd.Index, named: bool) -> None:
    """Set the scale and ticks of the "x" or "y" axis, and its title if `named`."""
    axis = getattr(ax, f"{side}axis")
    places = _places(labels)
    kind = labels.dtype.kind
    title = _default_title(dim, labels) if dim in ("output", "step") else dim
    if kind in "fiu" and not np.any(places % 1):
        axis.set_major_locator(
            ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)
        )
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    if kind == "M":
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
        title += f" ({labels.tz})" if labels.tz else ""
    elif kind == "m":
        title += " (s)"
    elif kind not in "fiu":
        ticks = ticker.MaxNLocator(8, integer=True).tick_values(1, len(labels))
        ticks = [int(tick) for tick in ticks if 1 <= tick <= len(labels)]
        axis.set_ticks(
            ticks, [plot_label(str(labels[t - 1]), 14) for t in ticks], fontsize=8
        )
    elif places.max() > 100 * places.min() > 0 and np.median(places) < places.max() / 5:
        ax.set(**{f"{side}scale": "log", f"{side}lim": (places.min(), places.max())})
    axis.set_label_text(axis_label(title, 40) if named else "")
