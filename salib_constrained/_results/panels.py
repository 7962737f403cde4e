"""The panels of a plot, in a new figure or on the Axes that the user supplied."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .plot_style import DARK


@dataclass(frozen=True, eq=False)
class Panels:
    """The `axes` of a plot. Unless it `owns` their figure, it draws only on those."""

    figure: Figure
    axes: list[Any]
    owns: bool

    def title(self, text: str) -> None:
        """Set the figure's title, or that of the user's only panel."""
        if self.owns:
            self.figure.suptitle(text)
        elif len(self.axes) == 1 and not self.axes[0].get_title():
            self.axes[0].set_title(text, fontsize="medium")

    def ylabel(self, text: str) -> None:
        """Name the vertical axis that all panels have in common."""
        if self.owns:
            self.figure.supylabel(text, fontsize="medium")
        else:
            self.axes[0].set_ylabel(text)

    def caption(self, text: str) -> None:
        """Write a note below the figure. A user's figure has a caption of its own."""
        if self.owns and text:
            lines = textwrap.fill(text, int(14 * self.figure.get_figwidth()))
            self.figure.supxlabel(lines, fontsize=9, color=DARK)

    def legend(
        self, handles: Sequence[Any], texts: Iterable[str], place: str, **options: Any
    ) -> None:
        """Draw a legend at a `place` outside the panels, or within the user's first."""
        # Matplotlib would omit an entry whose text starts with an underscore.
        blanks = [""] * len(handles)
        if self.owns:
            options |= {"loc": f"outside {place}", "frameon": False}
            legend = self.figure.legend(handles, blanks, **options)
        else:
            legend = self.axes[0].legend(handles, blanks, fontsize="small")
        for entry, text in zip(legend.get_texts(), texts):
            entry.set_text(text)

    def colorbar(self, mesh: Any, **options: Any) -> None:
        """Draw one colour bar beside all panels."""
        self.axes[0].figure.colorbar(mesh, ax=self.axes, **options)


def given_axes(ax: Any) -> list[Axes]:
    """Flatten the user's argument `ax` to a list, and check its type."""
    if isinstance(ax, Axes):
        return [ax]
    items = list(ax.values() if isinstance(ax, dict) else ax) if np.iterable(ax) else []
    if not items or isinstance(ax, str):
        raise ValueError(
            "ax must be one Matplotlib Axes or an array of them, such as the second "
            "result of matplotlib.pyplot.subplots."
        )
    return [each for item in items for each in given_axes(item)]


def on_axes(axes: list[Any], count: int) -> Panels:
    """Take the first `count` of the user's Axes, and refuse too few."""
    if len(axes) < count:
        raise ValueError(
            f"This plot has {count} panels, and ax has {len(axes)}. Pass an array of "
            f"{count} Axes, as from matplotlib.pyplot.subplots(1, {count})."
        )
    # The figure of a subfigure is the whole one.
    return Panels(axes[0].figure.figure, axes[:count], False)


def panels(
    count: int,
    size: tuple[float, float],
    most_columns: int,
    ax: Any = None,
    margin: float = 0.8,
    **sharing: Any,
) -> Panels:
    """Make a figure of `count` panels of `size` inches, unless `ax` provides them.

    The `margin` is the width in inches that is added for the labels on the left.
    """
    if ax is not None:
        return on_axes(given_axes(ax), count)
    rows = -(-count // most_columns)
    columns = -(-count // rows)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns + margin, size[1] * rows + 0.6),
        squeeze=False,
        layout="constrained",
        **sharing,
    )
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    for panel in axes.flat[count:]:
        panel.remove()
    return Panels(figure, list(axes.flat[:count]), True)


def margin_for(texts: Iterable[str]) -> float:
    """Estimate the width in inches that these tick labels need."""
    return max(0.8, 0.075 * max(len(line) for e in texts for line in e.split("\n")))


def row_height(texts: Iterable[str]) -> float:
    """Return the height in inches of a bar chart's rows with these labels."""
    return 0.4 if any("\n" in text for text in texts) else 0.28
