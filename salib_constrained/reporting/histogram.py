"""The picture of an output's distribution."""

import numpy as np
from matplotlib.figure import Figure

from .._arrays import Floats
from .._messages import plot_label
from ..results.pictures.style import BLUE, ORANGE, panels
from ..studies.surrogate import Surrogate, own_fit, source_of

_BARS = 40
# The picture spans these chances, so that a long tail does not squeeze it.
_SPAN = (0.002, 0.99)


def histogram(fitted: Surrogate, marks: dict[str, float]) -> Figure:
    """A histogram of one output over the domain, with a line at each of the `marks`."""
    predictions, at = own_fit(fitted)
    found = source_of(fitted).distribution(predictions, at)
    limits, chances = predictions.in_units(found.limits, at), np.sort(found.likeliest)
    low, high = np.interp(_SPAN, chances, limits)
    margin = (high - low) / _BARS or 0.5
    edges: Floats = np.linspace(low - margin, high + margin, _BARS + 1)
    shares = np.diff(np.interp(edges, limits, chances.clip(0, 1), left=0))
    figure, (ax,) = panels(1, (6.0, 2.4), 1)
    ax.stairs(100 * shares, edges, fill=True, color=BLUE, alpha=0.8)
    for value in marks.values():
        ax.axvline(value, color=ORANGE, linewidth=1.5)
    places = {v: ", ".join(k for k in marks if marks[k] == v) for v in marks.values()}
    ax.secondary_xaxis("top").set_xticks(list(places), list(places.values()))
    name = plot_label(predictions.as_given.outputs[predictions.outputs[at]])
    ax.set(xlabel=name, ylabel="Share of the domain (%)")
    return figure
