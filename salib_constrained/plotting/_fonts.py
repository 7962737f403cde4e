"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

Arguments = ParamSpec("Arguments")


def legible(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Makes a function's figure fall back on installed fonts where it has to."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **options: Arguments.kwargs) -> Figure:
        figure = draw(*args, **options)
        add_fonts(figure)
        return figure

    return drawn


def add_fonts(figure: Any) -> bool:
    """Returns whether every character now has a font."""
    texts = figure.findobj(Text)
    usual = _characters(font_manager.findfont(font_manager.FontProperties()))
    used = {ord(c) for text in texts for c in text.get_text() if not c.isascii()}
    families, complete = _families(frozenset(used - usual))
    for label in texts if families else ():
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *families])))
    return complete


@cache
def _families(wanted: frozenset[int]) -> tuple[list[str], bool]:
    """Fonts that have these characters, plain ones first; and whether that is all."""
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
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # It was removed, or cannot be scaled.
        return frozenset()
