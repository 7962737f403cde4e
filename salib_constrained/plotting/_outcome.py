"""An outcome's probability over the two inputs that matter most."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._data.selection import condition_of
from .._domain import expressions
from .._domain.domain import Domain
from .._domain.marginals import Marginal
from .._results.indices import USUAL_CHANCE, ranger_of, record_of
from .._results.panels import panels
from .._results.plot_style import RED, dress, legible
from .._results.record import Ranges
from .._results.result import Result
from .._results.trust import has_indices
from .._utils.arrays import Floats
from .._utils.messages import axis_label, percent, plot_label, printable

_POINTS_A_CELL, _MOST_CELLS = 24, 56
# A cell is blank if its runs are kept with less than this share of the mean
# probability.
_HARDLY_KEPT = 0.1
_LINE: dict[str, Any] = {
    "fill": False,
    "edgecolor": RED,
    "linewidth": 2,
    "clip_on": False,
    "zorder": 5,
    "path_effects": [patheffects.withStroke(linewidth=4, foreground="white")],
}


@legible
def outcome(result: Any, chance: float = USUAL_CHANCE, *, ax: Any = None) -> Figure:
    """Map an outcome's probability over the two inputs that matter most.

    The other inputs vary as they do in the domain. Cells that are infeasible, or where
    runs fail, are blank. A box shows the limits from `Result.ranges`.

    Parameters
    ----------
    result : Result
        The result of an analysis with an ``outcome``.
    chance : float, default 0.9
        The probability that the outcome should have within the box.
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
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2], outcome="Y > 1.5")
    >>> figure = outcome(result)
    """
    if not isinstance(result, Result) or not (asked := record_of(result).outcome):
        raise ValueError(
            'This plot needs one result of an analysis with an outcome, such as "Y < '
            '200" (--outcome).'
        )
    if (ranger := ranger_of(result)) is None:
        raise ValueError("A pickled result has no surrogate. Analyze the runs again.")
    quadrature, domain = ranger.quadrature, ranger.fit.layout.domain
    shown = np.argsort(-(ranger.strengths + domain.varying), kind="stable")[:2].tolist()
    count = int(
        np.clip(np.sqrt(len(quadrature.points) / _POINTS_A_CELL), 8, _MOST_CELLS)
    )
    sides = [
        _Side.of(domain.marginals[at], quadrature.points[:, at], count) for at in shown
    ] + [_Side(np.zeros(len(quadrature.points)), np.array([-0.5, 0.5]))] * (
        len(shown) == 1
    )
    places, edges = [side.values for side in sides], [side.edges for side in sides]
    rows, mass, met = (
        np.histogramdd(places, edges, weights=weights)[0]
        for weights in (
            None,
            quadrature.weights,
            quadrature.weights * quadrature.probabilities,
        )
    )
    blank = mass <= _HARDLY_KEPT * rows * quadrature.weights.mean()
    probabilities = np.where(blank, np.nan, met / (mass + 1e-300))

    plot = panels(1, (5.6, 4.4), 1, ax)
    (ax,) = plot.axes
    # A rare outcome would be invisible on the whole scale.
    top = 1.0 if np.nanmax(probabilities) > 0.3 else max(np.nanmax(probabilities), 1e-6)
    mesh = ax.pcolormesh(*edges, probabilities.T, vmin=0, vmax=top, rasterized=True)
    plot.colorbar(mesh, label="Probability", format=ticker.PercentFormatter(1))
    for side, at, limits in zip("xy", shown, sides):
        dress(ax, side, domain.marginals[at], limits.values)
        ax.set(**{f"{side}label": axis_label(domain.label(at), 44)})
    if len(shown) == 1:
        ax.set_yticks([])
    ax.set_title(f"Probability of {plot_label(asked.text, 48)}", fontsize="medium")
    words = "Blank cells are infeasible, or no run in them is kept. " * bool(
        blank.any()
    )
    if has_indices(result):
        words += _draw_ranges(ax, result.ranges(chance), domain, shown, sides)
    plot.caption(printable(words).replace("$", r"\$"))
    return plot.figure


@dataclass(frozen=True, eq=False)
class _Side:
    """One input's `values` at the integration points, and the `edges` of its cells."""

    values: Floats
    edges: Floats

    @classmethod
    def of(cls, marginal: Marginal, values: Floats, count: int) -> "_Side":
        """Divide an input's values into about `count` cells."""
        levels = np.unique(values)
        if len(levels) <= count:
            halves = np.diff(levels) / 2 if len(levels) > 1 else np.array([0.5])
            ends = levels[0] - halves[0], levels[-1] + halves[-1]
            return cls(values, np.r_[ends[0], (levels[1:] + levels[:-1]) / 2, ends[1]])
        if marginal.flat:
            return cls(values, np.linspace(levels[0], levels[-1], count + 1))
        # In a thin tail, cells of equal width would be empty, and pass for infeasible.
        shares = np.linspace(0.002, 0.998, count + 1)
        return cls(values, np.unique(np.quantile(values, shares)))

    def stretches(self, column: int, limits: list[Any]) -> list[tuple[float, float]]:
        """Return the intervals of this input in which all those conditions hold."""
        levels = np.unique(self.values)
        variables: Any = {column: levels}
        margins = [expressions.margin(limit, variables) for limit in limits]
        held = np.all(
            [np.ones(len(levels)), *(margin >= 0 for margin in margins)], axis=0
        )
        between = np.r_[self.edges[0], (levels[1:] + levels[:-1]) / 2, self.edges[-1]]
        turns = np.flatnonzero(np.diff(np.r_[False, held, False]))
        ends = between[turns].clip(self.edges[0], self.edges[-1])
        return list(zip(ends[::2], ends[1::2]))


def _draw_ranges(
    ax: Any, ranges: Ranges, domain: Domain, shown: list[int], sides: list[_Side]
) -> str:
    """Draw the ranges as a box, and return the sentence that describes it."""
    limits: dict[int, list[Any]] = {at: [] for at in [*shown, -1]}
    others = []
    for text in ranges.constraints:
        condition = condition_of(text, domain, [], "ranges")
        (column,) = expressions.variables(condition)
        limits.get(column, []).append(condition)
        others += [text] * (column not in shown)
    if len(others) == len(ranges.constraints):
        return ""
    stretches = [side.stretches(at, limits[at]) for at, side in zip(limits, sides)]
    for (left, right), (bottom, top) in product(*stretches):
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **_LINE))
    also = f", and with {' and '.join(others)}" * bool(others)
    return f"Within the box{also}, the probability is {percent(ranges.chance)}."
