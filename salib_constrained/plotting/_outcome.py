"""An outcome's chance over the two inputs that matter most."""

import textwrap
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
from .._results.plot_style import DARK, RED, dress, legible, panels
from .._results.record import Ranges
from .._results.result import Result
from .._results.trust import has_indices
from .._utils.arrays import Floats
from .._utils.messages import percent, plot_label, printable

_POINTS_A_CELL, _MOST_CELLS = 24, 56
# A cell is blank if its runs are kept less often than this share of the usual chance.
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
def outcome(result: Any, chance: float = USUAL_CHANCE) -> Figure:
    """The outcome's chance over the two inputs that matter most, and its ranges.

    The other inputs vary as they do in the domain. Where the inputs cannot be, or runs
    fail, the picture is blank. The box is `result.ranges(chance)`.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> from salib_constrained.test_functions import soil
    >>> X = sample.feasible.sample(soil.problem(), 100, seed=1)
    >>> Y = soil.evaluate(X)
    >>> result = analyze.surrogate.analyze(soil.problem(), X, Y, outcome="Y > 0.15")
    >>> figure = outcome(result)
    """
    if not isinstance(result, Result) or not (asked := record_of(result).outcome):
        raise ValueError(
            'This picture needs one result of an analysis with an outcome, such as "Y '
            '< 200" (--outcome).'
        )
    if (ranger := ranger_of(result)) is None:
        raise ValueError("A pickled result has no surrogate. Analyze the runs again.")
    cloud, domain = ranger.cloud, ranger.fit.layout.domain
    shown = np.argsort(-(ranger.strengths + domain.varying), kind="stable")[:2].tolist()
    count = int(np.clip(np.sqrt(len(cloud.points) / _POINTS_A_CELL), 8, _MOST_CELLS))
    sides = [
        _Side.of(domain.marginals[at], cloud.points[:, at], count) for at in shown
    ] + [_Side(np.zeros(len(cloud.points)), np.array([-0.5, 0.5]))] * (len(shown) == 1)
    places, edges = [side.values for side in sides], [side.edges for side in sides]
    rows, mass, met = (
        np.histogramdd(places, edges, weights=weights)[0]
        for weights in (None, cloud.weights, cloud.weights * cloud.chances)
    )
    blank = mass <= _HARDLY_KEPT * rows * cloud.weights.mean()
    chances = np.where(blank, np.nan, met / (mass + 1e-300))

    figure, (ax,) = panels(1, (5.6, 4.4), 1)
    # A rare outcome would be invisible on the whole scale.
    top = 1.0 if np.nanmax(chances) > 0.3 else max(np.nanmax(chances), 1e-6)
    mesh = ax.pcolormesh(*edges, chances.T, vmin=0, vmax=top, rasterized=True)
    figure.colorbar(mesh, label="Chance", format=ticker.PercentFormatter(1))
    for side, at, limits in zip("xy", shown, sides):
        dress(ax, side, domain.marginals[at], limits.values)
        ax.set(**{f"{side}label": plot_label(domain.names[at], 40)})
    if len(shown) == 1:
        ax.set_yticks([])
    ax.set_title(f"The chance of {plot_label(asked.text, 48)}", fontsize="medium")
    words = "Blank: no such inputs, or no run there is kept. " * bool(blank.any())
    if has_indices(result):
        words += _draw_ranges(ax, result.ranges(chance), domain, shown, sides)
    text = textwrap.fill(printable(words), 84).replace("$", r"\$")
    figure.supxlabel(text, fontsize=9, color=DARK)
    return figure


@dataclass(frozen=True, eq=False)
class _Side:
    """One input's `values` in the cloud, and the `edges` of its cells."""

    values: Floats
    edges: Floats

    @classmethod
    def of(cls, marginal: Marginal, values: Floats, count: int) -> "_Side":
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
        """Where all those conditions on this input hold."""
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
    """Returns the words that go with the box."""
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
    return f"Within the box{also}, the chance is {percent(ranges.chance)}."
