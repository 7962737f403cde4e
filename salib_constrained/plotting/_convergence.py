"""Estimates against the number of runs."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import analyze
from .._data.runs import read_runs
from .._designs.blocks import recognise, recognise_chains
from .._domain.domain import Domain
from .._results.indices import KEYS, shown_keys
from .._results.plot_style import COLOURS, GREY, legible, panels
from .._utils.arrays import Floats, Ints, Problem
from .._utils.messages import plot_label

_METHODS = ("sobol", "dlr", "rejection", "shapley", "surrogate")
_STEPS, _FEWEST_POINTS = 7, 16


@legible
def convergence(
    problem: Problem, X: Any, Y: Any, *, method: str = "sobol", **options: Any
) -> Figure:
    """The indices from all the runs, from the first half, the first quarter, and so on.

    Y is one output. `options` go to the analyzer that `method` names. Of many
    inputs, the eight largest are named and the rest are grey.

    Examples
    --------
    >>> from salib_constrained.sample import sobol
    >>> from salib_constrained.test_functions import soil
    >>> X = sobol.sample(soil.problem(), 64, seed=1)
    >>> figure = convergence(soil.problem(), X, soil.evaluate(X))
    """
    if method not in _METHODS:
        raise ValueError(
            f"Convergence can be shown for {', '.join(_METHODS)}, not {method}."
        )
    analyzer = getattr(analyze, method).analyze
    runs = read_runs(
        problem, X, Y, options.get("where"), method in ("surrogate", "dlr")
    ).single("convergence")
    results = [analyzer(problem, runs, **options)]
    ends = _block_ends(runs.domain, runs.X, method)
    for count in (len(ends) >> k for k in range(1, _STEPS)):
        part = runs.part(slice(ends[count - 1]))
        if count < _FEWEST_POINTS:
            break
        try:
            with warnings.catch_warnings():
                # Whatever is worth saying was said of the whole sample.
                warnings.simplefilter("ignore", UserWarning)
                results.append(analyzer(problem, part, **options))
        except ValueError:
            break  # Too few rows remain for an estimate.

    keys, names = shown_keys(results[0]), results[0].names
    sizes = np.nan_to_num(np.max([results[0][key] for key in keys], axis=0))
    named = sorted(np.argsort(-sizes)[: len(COLOURS)])
    counts = [result.runs for result in results]
    figure, axes = panels(len(keys), (4.4, 3.4), 3)
    for ax, key in zip(axes, keys):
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
    lines = axes[0].lines[-len(named) :]
    texts = [plot_label(names[at], 20) for at in named]
    figure.legend(lines, texts, loc="outside right center", frameon=False)
    return figure


def _block_ends(domain: Domain, X: Floats, method: str) -> Ints:
    """The row counts at which X may be cut."""
    if method == "sobol" and (layout := recognise(X, domain)):
        return np.arange(len(layout), len(X) + 1, len(layout))
    if method == "shapley" and (chains := recognise_chains(X, domain)):
        return chains.rows[:, -1] + 1
    return np.arange(1, len(X) + 1)
