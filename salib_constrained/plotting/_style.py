"""What the pictures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .._messages import printable

BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#9A9A9A"
TITLES = {
    "S1": "Main effect (S1)",
    "ST": "Total effect (ST)",
    "shapley_normalized": "Shapley effect",
}


def label(name: str, width: int = 28) -> str:
    """A user's name as plain text, which Matplotlib will not take for mathematics."""
    name = printable(name)
    short = name if len(name) <= width else f"{name[: width - 9]}...{name[-6:]}"
    return short.replace("$", r"\$")


def shown_keys(result: Any) -> list[str]:
    return [key for key in TITLES if key in result]


def panels(
    count: int, size: tuple[float, float], most_columns: int, **sharing: Any
) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, each of `size` inches."""
    rows = -(-count // most_columns)
    columns = -(-count // rows)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns + 0.8, size[1] * rows + 0.6),
        squeeze=False,
        layout="constrained",
        **sharing,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    return figure, list(axes.flat[:count])
