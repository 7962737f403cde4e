"""Estimates against the number of runs."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import analyze
from .._data.runs import read_runs
from .._designs.blocks import recognise, recognise_chains
from .._domain.domain import Domain
from .._results.display_names import relabelled
from .._results.indices import KEYS, shown_keys
from .._results.panels import given_axes, panels
from .._results.plot_style import COLOURS, GREY, legible
from .._utils.arrays import Floats, Ints, Problem
from .._utils.messages import axis_label

_METHODS = ("sobol", "dlr", "rejection", "shapley", "surrogate")
_STEPS, _FEWEST_POINTS = 7, 16


@legible
def convergence(
    problem: Problem,
    X: Any,
    Y: Any,
    *,
    method: str = "sobol",
    ax: Any = None,
    **options: Any,
) -> Figure:
    """Plot the indices from all runs, the first half, the first quarter, and so on.

    Of many inputs, the eight with the largest indices are named and the rest are grey.

    Parameters
    ----------
    problem : dict
        The problem that X was sampled from.
    X : array_like or DataFrame of shape (rows, inputs)
        The inputs of the runs.
    Y : array_like of shape (rows,)
        One output of the runs.
    method : {"sobol", "dlr", "rejection", "shapley", "surrogate"}, default "sobol"
        The analyzer.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes for each kind of index, such as S1 and ST. By default, a new figure is
        made.
    **options : dict
        Keyword arguments for the analyzer.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> from salib_constrained.sample import sobol
    >>> from salib_constrained.test_functions import soil
    >>> X = sobol.sample(soil.problem(), 64, seed=1)
    >>> figure = convergence(soil.problem(), X, soil.evaluate(X), control_variate=False)
    """
    if method not in _METHODS:
        raise ValueError(
            f"Convergence can be shown for {', '.join(_METHODS)}, not {method}."
        )
    analyzer = getattr(analyze, method).analyze
    runs = read_runs(
        problem, X, Y, options.get("where"), method in ("surrogate", "dlr")
    ).single("convergence")
    given = ax if ax is None else given_axes(ax)
    results = [analyzer(problem, runs, **options)]
    ends = _block_ends(runs.domain, runs.X, method)
    for count in (len(ends) >> k for k in range(1, _STEPS)):
        part = runs.part(slice(ends[count - 1]))
        if count < _FEWEST_POINTS:
            break
        try:
            with warnings.catch_warnings():
                # The analysis of the whole sample has given the warnings.
                warnings.simplefilter("ignore", UserWarning)
                results.append(analyzer(problem, part, **options))
        except ValueError:
            break  # Too few rows remain for an estimate.

    keys, names = shown_keys(results[0]), relabelled(results[0]).names
    sizes = np.nan_to_num(np.max([results[0][key] for key in keys], axis=0))
    named = sorted(np.argsort(-sizes)[: len(COLOURS)])
    counts = [result.runs for result in results]
    plot = panels(len(keys), (4.4, 3.4), 3, given)
    for ax, key in zip(plot.axes, keys):
        values = np.transpose([result[key] for result in results])
        lows, highs = np.transpose(
            [result.interval(key) for result in results], (1, 2, 0)
        )
        for at in set(range(len(names))) - set(named):
            ax.plot(counts, values[at], color=GREY, linewidth=0.6)
        for at, colour in zip(named, COLOURS):
            ax.plot(counts, values[at], "o-", color=colour, ms=3)
            ax.fill_between(
                counts,
                lows[at],
                highs[at],
                color=colour,
                alpha=0.15,
                lw=0,
            )
        ax.set(xscale="log", xlabel="Model runs", title=KEYS[key].title)
        ax.set_xticks(counts, [f"{count:,}" for count in counts], fontsize=8)
        ax.minorticks_off()
    texts = [axis_label(names[at], 22) for at in named]
    plot.legend(plot.axes[0].lines[-len(named) :], texts, "right center")
    return plot.figure


def _block_ends(domain: Domain, X: Floats, method: str) -> Ints:
    """Return the row counts at which X can be cut without splitting a block."""
    if method == "sobol" and (layout := recognise(X, domain)):
        return np.arange(len(layout), len(X) + 1, len(layout))
    if method == "shapley" and (chains := recognise_chains(X, domain)):
        return chains.rows[:, -1] + 1
    return np.arange(1, len(X) + 1)
