"""How the package speaks to its user: wording, warnings and progress."""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from tqdm import tqdm

_PACKAGE = str(Path(__file__).parent)
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def quoted(text: object, width: int = 90) -> str:
    """A user's text in quotes, on one line, short, and without control codes."""
    shown = printable(" ".join(str(text).split()))
    return f'"{shown}"' if len(shown) <= width else f'"{shown[: width - 3]}..."'


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def percent(share: float) -> str:
    """With two digits of the share, or of what it lacks to 1, whichever is smaller."""
    rest = min(share, 1 - share)
    digits = min(max(-math.floor(math.log10(rest)) - 1, 0), 6) if rest > 0 else 0
    text = f"{100 * share:.{digits}f}"
    return (text.rstrip("0").rstrip(".") if digits else text) + "%"


def listed(items: Iterable[object], most: int = 6) -> str:
    """Items as "a, b and c"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word or, failing that, all of them."""
    by_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:200], by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {quoted(by_case[near[0]])}?"
    return f"Known are {listed(map(quoted, by_case.values()), most=12)}."


def warn(message: str) -> None:
    """Warn at the line where the user called into the package."""
    for said in _listeners.get():
        said.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def warnings_given(alone: bool = False) -> Iterator[list[str]]:
    """A list that gathers the package's warnings. If `alone`, outer lists miss them."""
    said: list[str] = []
    token = _listeners.set((said,) if alone else (*_listeners.get(), said))
    try:
        yield said
    finally:
        _listeners.reset(token)


def progress_bar(
    task: str, total: int | None, unit: str, shown: bool | None = None
) -> Any:
    """A bar that by default appears only on a terminal, and only for long work."""
    return tqdm(
        desc=task,
        total=total,
        unit=f" {unit}",
        disable=None if shown is None else not shown,
        delay=0 if shown else 1,
        leave=bool(shown),
    )


def plot_label(name: str, width: int = 28) -> str:
    """A user's name as plain text, which Matplotlib will not take for mathematics."""
    name = printable(name)
    short = name if len(name) <= width else f"{name[: width - 9]}...{name[-6:]}"
    return short.replace("$", r"\$")
