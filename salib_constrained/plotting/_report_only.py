"""The pictures that only a report has."""

import numpy as np
from matplotlib.figure import Figure

from .._data.runs import Runs
from .._engine.surrogate import Surrogate, own_fit, source_of
from .._utils.arrays import Bools, Floats, evenly
from .._utils.messages import plot_label
from ._style import BLUE, ORANGE, RED, dress, panels

_BARS, _MOST_RUNS = 40, 1500
# The picture spans these chances, so that a long tail does not squeeze it.
_SPAN = (0.002, 0.99)


def histogram(fitted: Surrogate, marks: dict[str, float]) -> Figure:
    """A histogram of one output over the domain, with a line at each of the `marks`."""
    predictions, at = own_fit(fitted)
    histogram = source_of(fitted).distribution(predictions, at)
    low, high = np.interp(_SPAN, np.sort(histogram.likeliest), histogram.limits)
    margin = (high - low) / (_BARS - 1) / 2 or 0.5  # Half a bar.
    edges: Floats = np.linspace(low - margin, high + margin, _BARS + 1)
    shares, edges = histogram.bars(edges), predictions.in_units(edges, at)
    figure, (ax,) = panels(1, (6.0, 2.4), 1)
    ax.stairs(100 * shares, edges, fill=True, color=BLUE, alpha=0.8)
    for value in marks.values():
        ax.axvline(value, color=ORANGE, linewidth=1.5)
    places = {v: ", ".join(k for k in marks if marks[k] == v) for v in marks.values()}
    ax.secondary_xaxis("top").set_xticks(list(places), list(places.values()))
    name = plot_label(predictions.as_given.title(predictions.outputs[at]))
    ax.set(xlabel=name, ylabel="Share of the domain (%)")
    return figure


def lost_runs(runs: Runs, kept: Bools, columns: list[int], fate: str) -> Figure:
    """The runs over two inputs, with a cross for each that is not kept."""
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
