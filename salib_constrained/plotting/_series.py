"""Indices along many outputs: lines with bands, or a heat map."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from .._messages import plot_label
from ..results.several import Results
from ._style import COLOURS, TITLES, panels, shown_keys


def series(results: Results) -> Figure:
    keys, names = shown_keys(next(iter(results.values()))), results.names
    places = np.arange(1, len(results) + 1) if results.axis is None else results.axis
    order = np.argsort(places, kind="stable")
    as_lines = len(names) <= len(COLOURS)
    if as_lines:
        figure, axes = panels(len(keys), (7.5, 2.5), 1, sharex=True)
    else:
        figure, axes = panels(
            len(keys), (4.6, min(1 + 0.17 * len(names), 30)), 3, sharey=True
        )
    values = np.array([results.stack(key)[order] for key in keys])
    top = max(np.nanmax(np.nan_to_num(values)), 1e-12)
    for ax, key, own in zip(axes, keys, values):
        if as_lines:
            ends = np.array([each.interval(key) for each in results.values()])
            _lines(ax, places[order], own, ends[order], top)
        else:
            mesh = ax.pcolormesh(
                places[order],
                range(len(names)),
                own.T,
                vmin=0,
                vmax=top,
                cmap="Blues",
                rasterized=True,
            )
            ax.set_yticks(
                range(len(names)), [plot_label(name) for name in names], fontsize=8
            )
            ax.set_ylim(len(names) - 0.5, -0.5)
        ax.set_title(TITLES[key])
        _name_outputs(ax, results, labelled=not as_lines or ax is axes[-1])
    if as_lines:
        labels = [plot_label(name, 20) for name in names]
        figure.legend(axes[0].lines, labels, loc="outside right center", frameon=False)
    else:
        figure.colorbar(mesh, ax=axes, shrink=0.6)
    return figure


def _lines(ax: Any, places: Any, values: Any, ends: Any, top: float) -> None:
    for own, (low, high), colour in zip(values.T, ends.T, COLOURS):
        ax.plot(places, own, color=colour, marker="o" if len(places) < 30 else "", ms=3)
        ax.fill_between(places, low, high, color=colour, alpha=0.18, lw=0)
    ax.set_ylim(-0.04 * top, 1.1 * top)


def _name_outputs(ax: Any, results: Results, labelled: bool) -> None:
    ax.set_xlabel("Output" if labelled else "")
    if results.axis is None:
        names = list(results)
        ticks = [
            int(t)
            for t in ticker.MaxNLocator(8, integer=True).tick_values(1, len(names))
            if 1 <= t <= len(names)
        ]
        ax.set_xticks(ticks, [plot_label(names[t - 1], 14) for t in ticks], fontsize=8)
    elif results.axis.dtype.kind == "M":
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
        )
