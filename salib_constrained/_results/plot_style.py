"""The colours, fonts and axis styles that all plots share."""

from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, ParamSpec

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colormaps, font_manager, ticker
from matplotlib.figure import Figure
from matplotlib.text import Text

from .._domain.marginals import Marginal
from .._utils.arrays import Floats, Ints
from .._utils.messages import plot_label
from .indices import MANY_INPUTS, shown_keys, views_of
from .trust import WHICH_ANSWERS_WHAT, noise_sentence

Arguments = ParamSpec("Arguments")


def legible(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate a plotting function, so that any user's text can be rendered."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **options: Arguments.kwargs) -> Figure:
        # TeX would read text as markup. `rc_context` would also undo the interactive
        # mode that a notebook's first figure turns on, and so hide all later figures.
        usetex, plt.rcParams["text.usetex"] = plt.rcParams["text.usetex"], False
        try:
            figure = draw(*args, **options)
        finally:
            plt.rcParams["text.usetex"] = usetex
        add_fonts(figure)
        return figure

    return drawn


def add_fonts(figure: Any) -> bool:
    """Add fallback fonts, and return whether every character now has one."""
    texts = figure.findobj(Text)
    usual = _characters(font_manager.findfont(font_manager.FontProperties()))
    used = {ord(c) for text in texts for c in text.get_text() if not c.isascii()}
    families, complete = _families(frozenset(used - usual))
    for label in texts if families else ():
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *families])))
    return complete


@cache
def _families(wanted: frozenset[int]) -> tuple[list[str], bool]:
    """List fonts for these characters, and say whether they cover all of them."""
    fonts = sorted(
        (font for font in font_manager.fontManager.ttflist if font.style == "normal"),
        key=lambda font: (font.weight != 400, "Sans" not in font.name, font.name),
    )
    families = []
    for font in fonts:
        if not wanted:
            break
        # This one has a placeholder for every character.
        if "Last Resort" not in font.name and wanted & (
            characters := _characters(font.fname)
        ):
            families.append(font.name)
            wanted -= characters
    return families, not wanted


def _characters(path: str) -> frozenset[int]:
    """Return the code points that a font file covers."""
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # It was removed, or cannot be scaled.
        return frozenset()


BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#9A9A9A"
RED, DARK = "#D55E00", "#555555"
# Of many inputs, this many get a colour and a name.
COLOURS = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 9])


def strongest_first(results: Sequence[Any], always: bool = False) -> Ints:
    """Order the inputs for a plot. A few keep the problem's order."""
    sizes = np.nan_to_num(
        [result[key] for result in results for key in shown_keys(result)]
    ).max(axis=0)
    many = always or len(sizes) > MANY_INPUTS
    return np.argsort(-sizes, kind="stable") if many else np.arange(len(sizes))


def noise_caption(result: Any, several: bool = False) -> str:
    """Explain the two kinds of index in a plot, if the model is noisy."""
    if len(views_of(result)) == 1:
        return ""
    return WHICH_ANSWERS_WHAT if several else noise_sentence(result)


def dots(count: int) -> dict[str, Any]:
    """Choose a marker style for `count` points, larger and more opaque for fewer."""
    size, alpha = (
        np.interp(count, [100, 1500], [7, 4]),
        np.interp(count, [100, 1500], [0.8, 0.5]),
    )
    return {"marker": ".", "linestyle": "", "ms": size, "mew": 0, "alpha": alpha}


def dress(ax: Any, side: str, marginal: Marginal, values: Floats) -> None:
    """Give the "x" or "y" axis the scale and the ticks that suit an input."""
    axis = getattr(ax, f"{side}axis")
    if marginal.spans_decades:
        ax.set(**{f"{side}scale": "log"})
        axis.set_major_locator(ticker.LogLocator(numticks=4))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif marginal.labels:
        levels = np.unique(values)[:: 1 + len(marginal.labels) // 13]
        axis.set_ticks(
            levels, [plot_label(str(level), 12) for level in marginal.shown(levels)]
        )
        axis.set_tick_params(labelrotation=45 * (side == "x" and len(levels) > 3))
    else:
        usual = ticker.MaxNLocator(4).tick_values(values.min(), values.max())
        # Five long numbers would run into each other.
        crowded = side == "x" and max(len(f"{value:g}") for value in usual) > 4
        steps = 3 if crowded else 4
        axis.set_major_locator(ticker.MaxNLocator(steps, integer=marginal.discrete))
