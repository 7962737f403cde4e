"""The layout of a pair plot: histograms on the diagonal, and scatter plots below it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._results.panels import Panels, given_axes, on_axes
from .._utils.messages import quoted, suggestion

# The row and the column of each panel.
Cells = list[tuple[int, int]]


def columns_named(names: Sequence[str] | str, known: Sequence[str]) -> list[int]:
    """Return the positions of the chosen inputs, and refuse an unknown one."""
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in known:
            raise ValueError(f"Unknown input {quoted(name)}. {suggestion(name, known)}")
    return [known.index(name) for name in names]


def _side(ax: Any) -> int:
    """Return the number of rows of a square grid of Axes, or 0 for anything else."""
    is_grid = isinstance(ax, np.ndarray) and ax.ndim == 2 and len(ax) == len(ax.T)
    return len(ax) if is_grid else 0


def most_inputs(ax: Any, default: int) -> int:
    """Count the inputs that the user's Axes can show in pairs."""
    if ax is None:
        return default
    if (count := len(given_axes(ax))) == 1:
        return 2
    return _side(ax) or min(int(np.sqrt(2 * count + 0.25) - 0.5), default)


def lower_triangle(count: int) -> Cells:
    return [(row, column) for row in range(count) for column in range(row + 1)]


def pair_panels(ax: Any, count: int) -> tuple[Panels, Cells, list[Any]]:
    """Assign the user's Axes to the cells of `count` inputs, and return any others.

    One Axes takes the scatter plot of two inputs. A square grid takes its lower
    triangle, and any other array takes the cells row by row.
    """
    axes, cells = given_axes(ax), lower_triangle(count)
    if len(axes) == 1 and count == 2:
        return on_axes(axes, 1), [(1, 0)], []
    if _side(ax) >= count:
        for row, column in zip(*np.triu_indices(count, 1)):
            ax[row, column].set_axis_off()
        return on_axes([ax[cell] for cell in cells], len(cells)), cells, []
    return on_axes(axes, len(cells)), cells, axes[len(cells) :]
