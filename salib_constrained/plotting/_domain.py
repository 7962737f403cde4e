"""The feasible domain as pair plots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._data.runs import Runs, read_inputs
from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._results.panels import panels
from .._results.plot_style import BLUE, dots, dress, legible
from .._sampling.sampler import Sampler
from .._sampling.sequences import Sequence as Points
from .._utils.arrays import Floats, Problem
from .._utils.messages import axis_label
from ._pairs import columns_named, lower_triangle, most_inputs, pair_panels

_POINTS, _MOST_INPUTS = 3000, 6


@legible
def domain(
    problem: Problem,
    X: Any = None,
    *,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> Figure:
    """Plot feasible points for each pair of inputs, and each input's histogram.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    X : array_like or DataFrame of shape (rows, inputs), optional
        The points to show. By default, some are drawn, which needs no model runs.
    names : list of str, optional
        The inputs to show. The default is the six that the constraints affect most, or
        as many as `ax` can hold.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes shows a pair of inputs, and a square grid shows all pairs in its lower
        triangle. A flat array holds that triangle row by row. By default, a new figure
        is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> from salib_constrained.test_functions import soil
    >>> figure = domain(soil.problem())
    """
    checked = build_domain(problem)
    if X is None:
        # Sobol' points have patterns of their own, which would pass for constraints.
        sampler = Sampler(checked, np.random.default_rng(0), Points(monte_carlo=True))
        points = sampler.draw(_POINTS).points
    else:
        points = X.X if isinstance(X, Runs) else read_inputs(checked, X)
        points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]
    shown = (
        columns_named(names, checked.names)
        if names
        else _most_bound(checked, points, most_inputs(ax, _MOST_INPUTS))
    )
    # Levels are spread a little, so that their points do not hide each other.
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, points.shape)
    scattered = points + spread * [
        bool(marginal.labels) for marginal in checked.marginals
    ]
    count = len(shown)
    size = 2.2 if count <= 3 else 1.55
    if ax is None:
        grid = panels(count * count, (size, size), count)
        cells = lower_triangle(count)
        plot = replace(grid, axes=[grid.axes[i * count + j] for i, j in cells])
        for unused in set(grid.axes) - set(plot.axes):
            unused.remove()
    else:
        plot, cells, _ = pair_panels(ax, count)
    width = 18 if len(cells) > 1 else 40
    for ax, (row, column) in zip(plot.axes, cells):
        across, up = shown[column], shown[row]
        if row == column:
            ax.hist(
                points[:, across], _bins(checked, points, across), color=BLUE, alpha=0.6
            )
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            ax.plot(
                scattered[:, across],
                scattered[:, up],
                color=BLUE,
                **dots(len(points)) | ({"ms": 3} if X is None else {}),
            )
            dress(ax, "y", checked.marginals[up], points[:, up])
            ax.set_ylim(_view(checked, points, up))
            ax.set_ylabel(axis_label(checked.label(up), width) if column == 0 else "")
        dress(ax, "x", checked.marginals[across], points[:, across])
        ax.set_xlim(_view(checked, points, across))
        ax.set_xlabel(
            axis_label(checked.label(across), width) if row == count - 1 else ""
        )
        ax.tick_params(labelbottom=row == count - 1, labelleft=column == 0, labelsize=8)
    some = "" if count == checked.size else f", {count} of {checked.size} inputs"
    plot.title(f"{'The feasible domain' if X is None else 'The runs'}{some}")
    return plot.figure


def _most_bound(checked: Domain, points: Floats, most: int) -> list[int]:
    """Choose up to `most` inputs: dependent ones first, by their correlations."""
    columns = np.flatnonzero(checked.varying)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(points[:, columns].T)))
    strength = np.abs(correlation - np.eye(len(columns))).max(axis=1)
    linked = checked.linked[columns]
    order = np.argsort(-(strength.round(1) + 1) * linked, kind="stable")
    # Among many inputs, independent ones would show nothing but the sampler's own
    # pattern.
    few = len(columns) <= most or not linked.any()
    return sorted(columns[order[: most if few else min(linked.sum(), most)]].tolist())


def _bins(checked: Domain, points: Floats, column: int) -> Any:
    """Choose the bins of one input's histogram."""
    marginal, values = checked.marginals[column], points[:, column]
    if marginal.labels:
        return np.arange(values.min() - 0.5, values.max() + 1)
    return (
        np.geomspace(values.min(), values.max(), 25) if marginal.spans_decades else 24
    )


def _view(checked: Domain, points: Floats, column: int) -> tuple[float, float]:
    """Return an input's bounds, or the points' range if that is far smaller."""
    low, high = points[:, column].min(), points[:, column].max()
    marginal = checked.marginals[column]
    if marginal.labels:
        return low - 0.6, high + 0.6
    if marginal.spans_decades:
        return low / (high / low) ** 0.04, high * (high / low) ** 0.04
    if marginal.high - marginal.low < 3 * (high - low):
        low, high = marginal.low, marginal.high
    spare = 0.04 * (high - low) or 0.5
    return low - spare, high + spare
