"""One BLAS thread while a surrogate is at work.

Its matrices are small. More threads gain nothing alone, and make two analyses at once
several times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is found.
from threadpoolctl import ThreadpoolController

_lock = Lock()
_limits: list[Any] = []
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The user's setting returns when the last of overlapping callers leaves."""
    with _lock:
        _limits.append(
            None if _limits else _controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _lock:
            if first := _limits.pop():
                first.restore_original_limits()
