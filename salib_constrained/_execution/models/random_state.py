"""Keeping workers from repeating each other's random draws."""

import inspect
import random
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._utils.arrays import Floats, row_hashes
from .reach import (
    GENERATORS,
    imported_sources,
    imports_of,
    is_users,
    reachable,
    steps_of,
)

_RANDOM = re.compile(
    r"\b(random|default_rng|RandomState|rvs|urandom|secrets|rand[n_]?)\b"
)


def _things(model: Any) -> Iterator[Any]:
    """Also in the modules that it imports as it runs, as far as those are loaded."""
    for _, thing in reachable(model):
        yield thing
        for name in imports_of(thing) if inspect.isfunction(thing) else ():
            yield from (thing for _, thing in reachable(sys.modules.get(name)))


def reseed(model: Any) -> None:
    """Give this process's copy of every generator a seed of its own."""
    np.random.seed()
    random.seed()
    for thing in _things(model):
        if isinstance(thing, np.random.Generator):
            thing = thing.bit_generator
        if isinstance(thing, np.random.BitGenerator):
            thing.state = type(thing)().state
        elif isinstance(thing, np.random.RandomState | random.Random):
            thing.seed()


def may_be_random(model: Any) -> bool:
    """Whether the model holds a random generator, or its code names a source of one."""
    for thing in _things(model):
        if inspect.isfunction(thing) and is_users(thing):
            words = [repr(step) for _, step in steps_of(thing.__code__)]
            if any(map(_RANDOM.search, [*words, *map(repr, imported_sources(thing))])):
                return True
        elif isinstance(thing, GENERATORS):
            return True
    return False


def repeated_draws(model: Any, X: Floats, Y: Floats) -> str:
    """A sentence on equal replicates, unless they are counts, which may tie."""
    X, Y = (array[np.isfinite(Y).all(axis=1)] for array in (X, Y))
    X, Y = (array[np.any(Y % 1, axis=1)] for array in (X, Y))
    points, runs = (len(np.unique(row_hashes(e))) for e in (X, np.hstack([X, Y])))
    if runs == len(X) or (points == runs and not may_be_random(model)):
        return ""
    return (
        f"{len(X) - runs:,} replicates are exactly equal to another run of their row, "
        "although the model seems to be random. If the workers repeat each other's "
        "draws, the noise is understated. Give the model a parameter seed, and make "
        "its generator from that."
    )
