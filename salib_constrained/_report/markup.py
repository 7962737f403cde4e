"""The HTML elements of a report. All text passes through here, and is escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.lines import Line2D

from .._results.plot_style import add_fonts
from .._utils.messages import printable, stage

# A plot is rendered again at a lower resolution if it is larger than this.
_MOST_BYTES, _MOST_PIXELS, _DOTS = 300_000, 1e6, (130, 90, 60)
_MOST_DOTS, _LONG_WORD = 50, 12
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 56rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 0.5rem 0; }
h2 { font-size: 1.2rem; margin: 2rem 0 0.5rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 1.2rem 0 0.3rem; }
h2, h3 { break-after: avoid; }
p { margin: 0.5rem 0; }
.finding { background: #eef5fa; border-left: 4px solid #0072b2; padding: 0.4rem 1rem; }
.lead { font-weight: 600; font-size: 1.1rem; }
.caveat { background: #fff1d6; border-left: 4px solid #d55e00; padding: 0.6rem 1rem;
  font-weight: 600; }
summary { cursor: pointer; padding: 0.2rem 0; }
.note, td span { color: #555; font-size: 0.9rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 1rem 0.2rem 0; border-bottom: 1px solid #e3e3e3;
  text-align: left; vertical-align: top; overflow-wrap: break-word; }
td span { white-space: nowrap; }
.long { overflow-wrap: anywhere; min-width: 6rem; }
tr, img { break-inside: avoid; }
img { display: block; max-width: 100%; margin: 0.7rem 0; }
@media (max-width: 30rem) { th, td { padding-right: 0.7rem; }
  td span { display: block; font-size: 0.8rem; } }
@media print { body { font-size: 11pt; max-width: none; } img { max-height: 22cm; }
  .download { display: none; } }
"""


def text(words: Any) -> str:
    """Escape any text for HTML, without control characters."""
    return escape(printable(str(words)))


def element(tag: str, words: Any, kind: str = "") -> str:
    """Wrap escaped text in an HTML element, with an optional CSS class."""
    return f"<{tag}{f' class={kind}' if kind else ''}>{text(words)}</{tag}>"


def paragraphs(lines: Iterable[str], kind: str = "") -> str:
    return "\n".join(element("p", line, kind) for line in lines)


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format a table. A cell that is a pair holds a value and a remark on it."""

    def cell(content: Any) -> str:
        if isinstance(content, tuple):
            return f"<td>{text(content[0])} {element('span', content[1])}</td>"
        # A long word may break anywhere, so that it does not push the numbers off the
        # page.
        longest = max(map(len, str(content).split()), default=0)
        return element("td", content, "long" * (longest > _LONG_WORD))

    head = "".join(element("th", heading) for heading in headings)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return (
        f"<div class=wide><table><thead><tr>{head}</tr></thead>\n{body}</table></div>"
    )


def note(words: str) -> str:
    return element("p", words, "note")


def folded(summary: str, parts: Iterable[str]) -> str:
    """Wrap parts in an element that the reader can expand."""
    return f"<details>{element('summary', summary)}{''.join(parts)}</details>"


def drawn(draw: Callable[[], Any], description: str) -> str:
    """Embed the figure that `draw` makes, or the reason why it cannot be made."""
    try:
        with stage(1 / 4):
            figure = draw()
    except ValueError as error:
        return note(f"This plot cannot be drawn: {error}")
    try:
        source = _bitmap(figure) if add_fonts(figure) else _with_text(figure)
    finally:
        plt.close(figure)
    width = f"{figure.get_figwidth() * 96:.0f}"
    return f'<img src="{source}" alt="{text(description)}" width={width}>'


def _bitmap(figure: Any) -> str:
    """Render a figure as an inline PNG, at the best resolution that fits the limit."""
    # The layout is computed once. Otherwise every save would draw the figure twice.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)
    large = figure.get_size_inches().prod() * _DOTS[0] ** 2 > _MOST_PIXELS
    for dots in _DOTS[1:] if large else _DOTS:
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=dots)
        if file.tell() <= _MOST_BYTES:
            break
    return _inline("image/png", file.getvalue())


def _with_text(figure: Any) -> str:
    """Render a figure as an inline SVG, whose text uses the browser's fonts."""
    for line in figure.findobj(Line2D):
        line.set_rasterized(len(line.get_xydata()) > _MOST_DOTS)
    file = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(
            file, format="svg", dpi=_DOTS[1], bbox_inches="tight", pad_inches=0.4
        )
    return _inline("image/svg+xml", file.getvalue())


def section(title: str, parts: Iterable[str]) -> list[str]:
    """Put parts under one heading, with their own headings one level lower."""
    lowered = [part.replace("<h2>", "<h3>").replace("</h2>", "</h3>") for part in parts]
    return [element("h2", title), *lowered] if lowered else []


def download(name: str, content: bytes, words: str) -> str:
    """Embed a CSV file as a link."""
    link = f'download="{text(name)}" href="{_inline("text/csv", content)}"'
    return f"<p class=download><a {link}>{text(words)}</a></p>"


def _inline(kind: str, content: bytes) -> str:
    """Encode content of this media type as a data URL."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def page(title: str, parts: Iterable[str]) -> str:
    """Assemble a self-contained HTML document."""
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang=en><head><meta charset=utf-8>
<meta name=viewport content="width=device-width, initial-scale=1">
<meta http-equiv=Content-Security-Policy
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{element("title", title)}<style>{_STYLE}</style></head>
<body>{element("h1", title)}
{body}
</body></html>
"""
