"""Signs of life, on a terminal or in a notebook. A pipe or a file gets none unasked."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from tqdm import tqdm

# In seconds: quicker work shows no bar, and a bar is drawn again so often.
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
        if not text.strip("\r\n"):
            return
        line = {"text/plain": text.strip()} if text.strip() else {}
        if self.handle:
            self.handle.update(line, raw=True)
        elif line:
            display = sys.modules["IPython.display"].display
            self.handle = display(line, raw=True, display_id=True)

    def flush(self) -> None:
        """Each write is sent at once."""


def _screen() -> Any:
    """Where someone is watching, if anywhere."""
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
    """A count of things done. By default it appears only for long work."""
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
    """A bar for work that cannot be counted, which each `stage` of it moves on.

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
    """A part of the work, with a rough guess at its share of the enclosing part."""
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
    """The work on each item is an equal stage."""
    every = list(items)
    for item in every:
        with stage(1 / len(every)):
            yield item


@contextmanager
def off_the_bar() -> Iterator[None]:
    """What is printed meanwhile gets a line of its own."""
    work = _work.get()
    if not work or work.bar.format_dict["elapsed"] < DELAY:
        yield
        return
    with work.bar.get_lock():
        work.bar.clear(nolock=True)
        yield
