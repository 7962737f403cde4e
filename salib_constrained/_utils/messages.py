"""Progress bars, number formats and warnings."""

import contextlib
import difflib
import inspect
import math
import re
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

# The seconds before a progress bar appears, and the seconds between its updates.
DELAY, _TICK = 1.5, 0.25
# About this share of an analysis goes into fitting its surrogate.
FITTING = 0.6
Item = TypeVar("Item")


class _Cell:
    """A line below a notebook's cell, which each write replaces."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: Any = None

    def write(self, text: str) -> None:
        """Show a bar's latest line in the notebook's cell."""
        if not text.strip("\r\n"):
            return
        line = {"text/plain": text.strip()} if text.strip() else {}
        if self.handle:
            self.handle.update(line, raw=True)
        elif line:
            display = sys.modules["IPython.display"].display
            self.handle = display(line, raw=True, display_id=True)

    def flush(self) -> None:
        """Do nothing, since each write is sent at once."""


def _screen() -> Any:
    """Return the stream that someone is watching, if there is one."""
    in_kernel = type(sys.stderr).__module__.startswith("ipykernel")
    if in_kernel and "IPython.display" in sys.modules:
        return _Cell()
    return sys.stderr if sys.stderr and sys.stderr.isatty() else None


@dataclass
class _Work:
    """The share that is `done`. The present stage has this `width` and this `end`."""

    bar: Any
    done: float = 0.0
    width: float = 1.0
    end: float = 1.0


_work: ContextVar[_Work | None] = ContextVar("work", default=None)


def _bar(task: str, screen: Any, **options: Any) -> Any:
    # A cell has a line for each bar, so none needs to move the cursor.
    position = 0 if isinstance(screen, _Cell) else None
    return tqdm(desc=task, file=screen, position=position, **options)


def progress_bar(
    task: str, total: int | None, unit: str, shown: bool | None = None
) -> Any:
    """Show a count of things done. By default it appears only for long work."""
    screen = _screen()
    hidden = not screen or bool(_work.get()) if shown is None else not shown
    return _bar(
        task,
        screen,
        total=total,
        unit=f" {unit}",
        disable=hidden,
        delay=0 if shown else DELAY,
        leave=bool(shown),
    )


@contextmanager
def working(task: str) -> Iterator[None]:
    """Show a bar for work that cannot be counted, which each `stage` advances.

    A thread keeps its clock going during a long step. Work within work shares its bar.
    """
    if _work.get() or not (screen := _screen()):
        yield
        return
    form = "{desc}: {percentage:3.0f}%|{bar:24}| {elapsed}"
    bar = _bar(
        task, screen, total=1, bar_format=form, delay=DELAY, miniters=0, leave=False
    )
    work, finished = _Work(bar), threading.Event()

    def tick() -> None:
        while not finished.wait(_TICK):
            bar.update(max(min(work.done, 0.99) - bar.n, 0))

    clock = threading.Thread(target=tick, daemon=True)
    token = _work.set(work)
    clock.start()
    try:
        yield
    finally:
        finished.set()
        clock.join()
        bar.close()
        _work.reset(token)


@contextmanager
def stage(share: float) -> Iterator[None]:
    """Mark a part of the work, with a rough share of the enclosing part."""
    if not (work := _work.get()):
        yield
        return
    outer = work.width, work.end
    work.width *= share
    work.end = end = min(work.done + work.width, work.end)
    try:
        yield
    finally:
        work.done, (work.width, work.end) = max(work.done, end), outer


def in_stages(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, with the work on each as an equal stage."""
    every = list(items)
    for item in every:
        with stage(1 / len(every)):
            yield item


@contextmanager
def off_the_bar() -> Iterator[None]:
    """Give what is printed meanwhile a line of its own."""
    work = _work.get()
    if not work or work.bar.format_dict["elapsed"] < DELAY:
        yield
        return
    with work.bar.get_lock():
        work.bar.clear(nolock=True)
        yield


# Code that is not the user's. A decorator may put a frame of contextlib in between.
_INSIDE = str(Path(__file__).parents[1]), contextlib.__file__
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def quoted(text: object, width: int = 90) -> str:
    """Quote a user's text on one line, shortened and without control codes."""
    shown = printable(" ".join(str(text).split()))
    return f'"{shown}"' if len(shown) <= width else f'"{shown[: width - 3]}..."'


def printable(text: str) -> str:
    """Replace control characters by their escape sequences."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def percent(share: float) -> str:
    """Format a share with two digits of itself or its complement, if smaller."""
    return _percent(share, _decimals(min(share, 1 - share) / 10))


def probability_with_ends(value: float, low: float, high: float) -> str:
    """Format a probability as "37.2% (37% to 37.4%)", with the digits needed."""
    decimals = max(_decimals(min(value, 1 - value) / 10), _decimals((high - low) / 2))
    return f"{_percent(value, decimals)} ({span(low, high, decimals)})"


def with_ends(value: float, low: float, high: float) -> str:
    """Format a value as "1,048 (1,010 to 1,090)", with the ends rounded outwards.

    Its last digit is the first of the interval's length, within two to four digits.
    """
    size = max(abs(low), abs(high))
    if not 0 < size < math.inf:
        return f"{value:g}"
    place = math.floor(math.log10(size)) - 2
    if high > low:
        place = max(min(math.floor(math.log10(high - low)), place + 1), place - 1)
    unit = 10.0**place
    steps = (
        round(value / unit),
        math.floor(low / unit + 1e-6),
        math.ceil(high / unit - 1e-6),
    )
    form = f",.{max(-place, 0)}f" if 1e-4 <= size < 1e9 else ".4g"
    return "{} ({} to {})".format(*(format(step * unit, form) for step in steps))


def _decimals(step: float) -> int:
    """Count the decimals that a percentage needs to show such a step."""
    return min(max(-math.floor(math.log10(100 * step)), 0), 6) if step > 0 else 0


def _percent(share: float, decimals: int) -> str:
    """Format a share as a percentage, without trailing zeros."""
    text = f"{100 * share:.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text) + "%"


def span(low: float, high: float, decimals: int = 0) -> str:
    """Format an interval in percent, rounded outwards so that it still holds."""
    scale = 10 ** (2 + decimals)
    ends = math.floor(scale * low + 1e-6), math.ceil(scale * high - 1e-6)
    return " to ".join(dict.fromkeys(_percent(end / scale, decimals) for end in ends))


def rounded_up(limit: float) -> str:
    """Round an upper limit up to two digits."""
    if not 0 < limit < math.inf:
        return f"{limit:g}"
    unit = 10.0 ** (math.floor(math.log10(limit)) - 1)
    limit = math.ceil(limit / unit - 1e-6) * unit
    return f"{limit:,.0f}" if 10 <= limit < 1e9 else f"{limit:.2g}"


def listed(items: Iterable[object], most: int = 6, last: str = "and") -> str:
    """Join items as "a, b and c"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word or, failing that, all of them, in a sentence."""
    by_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:200], by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {quoted(by_case[near[0]])}?"
    return f"The known names are {listed(map(quoted, by_case.values()), most=12)}."


class Diagnostic(str):
    """A sentence on the reliability or the scope of a result.

    The `topic` prevents the same point from being made twice. It `warns` if it was a
    warning.
    """

    topic, warns = "", False

    @classmethod
    def of(cls, text: str, topic: str = "", warns: bool = False) -> "Diagnostic":
        diagnostic = cls(text)
        diagnostic.topic, diagnostic.warns = topic, warns
        return diagnostic


def warn(message: str, topic: str = "") -> None:
    """Warn at the line where the user called into the package."""
    for said in _listeners.get():
        said.append(Diagnostic.of(message, topic, warns=True))
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    with off_the_bar():
        warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def warnings_given(alone: bool = False) -> Iterator[list[str]]:
    """Gather the package's warnings in a list. If `alone`, outer lists miss them."""
    said: list[str] = []
    token = _listeners.set((said,) if alone else (*_listeners.get(), said))
    try:
        yield said
    finally:
        _listeners.reset(token)


@contextmanager
def warnings_silenced() -> Iterator[list[str]]:
    """Gather the package's warnings in a list, and show none."""
    with warnings.catch_warnings(), warnings_given(alone=True) as said:
        warnings.simplefilter("ignore", UserWarning)
        yield said


def plot_label(name: str, width: int = 44) -> str:
    """Escape a user's name, so that Matplotlib will not take it for mathematics.

    A long name is shortened in the middle, which keeps any unit in brackets at its end.
    """
    name = printable(name)
    unit = re.search(r" ?[(\[][^()\[\]]*[)\]]$", name)
    end = unit[0] if unit and len(unit[0]) <= width - 6 else name[-6:]
    short = name if len(name) <= width else f"{name[: width - 3 - len(end)]}...{end}"
    return short.replace("$", r"\$")


def axis_label(text: str, width: int = 28, most: int = 4) -> str:
    """Escape a user's text for an axis, and wrap it onto a few lines of this width."""
    lines = textwrap.wrap(printable(text), width, break_long_words=False)
    lines = [*lines[: most - 1], " ".join(lines[most - 1 :])]
    return "\n".join(plot_label(line, width) for line in lines if line)


def row_label(text: str) -> str:
    """Escape a user's text for a row of a bar chart, on at most two lines."""
    return axis_label(text, 32, 2)


def display_name(labels: Mapping[str, str], name: str) -> str:
    """Return a name's label. A step such as `v[0.5]` takes that of its variable."""
    stem, bracket, place = name.partition("[")
    if name not in labels and bracket and stem in labels:
        return f"{labels[stem]} [{place}"
    return labels.get(name, name)


def notify(message: str) -> None:
    """Print a notice that is not a warning on standard error."""
    with suppress(Exception):  # A broken stream must not end a long study.
        print(message, file=sys.stderr)
