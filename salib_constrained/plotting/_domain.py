"""The feasible domain as pair plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._data.runs import Runs, read_inputs
from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._results.plot_style import BLUE, dots, dress, legible, panels
from .._sampling.sampler import Sampler
from .._sampling.sequences import Sequence as Points
from .._utils.arrays import Floats, Problem
from .._utils.messages import plot_label, quoted, suggestion

_POINTS, _MOST_INPUTS = 3000, 6


@legible
def domain(
    problem: Problem, X: Any = None, *, names: Sequence[str] | None = None
) -> Figure:
    """Feasible points for each pair of inputs, and each input's own distribution.

    Parameters
    ----------
    problem : dict
    X : array, optional
        The points to show. By default some are drawn; no model is needed.
    names : list of str, optional
        The inputs to show. By default all, or of many the six that the
        constraints bind most.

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
    for name in set(names or ()) - set(checked.names):
        raise ValueError(
            f"Unknown input {quoted(name)}. {suggestion(name, checked.names)}"
        )
    shown = (
        [checked.names.index(n) for n in names]
        if names
        else _most_bound(checked, points)
    )

    # Levels are spread a little, so that their points do not hide each other.
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, points.shape)
    scattered = points + spread * [
        bool(marginal.labels) for marginal in checked.marginals
    ]
    count = len(shown)
    size = 2.2 if count <= 3 else 1.55
    figure, axes = panels(count * count, (size, size), count)
    for place, ax in enumerate(axes):
        row, column = divmod(place, count)
        across, up = shown[column], shown[row]
        if column > row:
            ax.remove()
            continue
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
            ax.set_ylabel(plot_label(checked.names[up], 18) if column == 0 else "")
        dress(ax, "x", checked.marginals[across], points[:, across])
        ax.set_xlim(_view(checked, points, across))
        ax.set_xlabel(plot_label(checked.names[across], 18) if row == count - 1 else "")
        ax.tick_params(labelbottom=row == count - 1, labelleft=column == 0, labelsize=8)
    some = "" if count == checked.size else f", {count} of {checked.size} inputs"
    figure.suptitle(f"{'The feasible domain' if X is None else 'The runs'}{some}")
    return figure


def _most_bound(checked: Domain, points: Floats) -> list[int]:
    """Linked inputs first, and among them those most correlated with another."""
    columns = np.flatnonzero(checked.varying)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(points[:, columns].T)))
    strength = np.abs(correlation - np.eye(len(columns))).max(axis=1)
    linked = checked.linked[columns]
    order = np.argsort(-(strength.round(1) + 1) * linked, kind="stable")
    # Of many inputs, free ones would show nothing but the sampler's own pattern.
    few = len(columns) <= _MOST_INPUTS or not linked.any()
    return sorted(
        columns[
            order[: _MOST_INPUTS if few else min(linked.sum(), _MOST_INPUTS)]
        ].tolist()
    )


def _bins(checked: Domain, points: Floats, column: int) -> Any:
    marginal, values = checked.marginals[column], points[:, column]
    if marginal.labels:
        return np.arange(values.min() - 0.5, values.max() + 1)
    return (
        np.geomspace(values.min(), values.max(), 25) if marginal.spans_decades else 24
    )


def _view(checked: Domain, points: Floats, column: int) -> tuple[float, float]:
    """The input's bounds, unless the points fill too little of them to be seen."""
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
