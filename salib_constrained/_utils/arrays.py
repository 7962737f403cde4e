"""Array types, chunks of bounded size, and the division of runs into folds.

A surrogate is fitted once without each fold. An error is measured between the folds'
runs, and between as many parts of an integration, each of which uses one fold's fit.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# One array per input, all broadcastable against each other. `points.T` is one.
Columns: TypeAlias = Sequence[Floats] | Floats
Problem: TypeAlias = Mapping[str, Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Array = TypeVar("Array", bound=NDArray[Any])

CHUNK_CELLS = 2**19


def chunks(count: int, width: int, cells: int = CHUNK_CELLS) -> Iterator[slice]:
    """Slice `count` rows of `width` numbers into parts of about `cells` numbers."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def evenly(count: int, most: int) -> Ints:
    """Pick at most `most` of `count` row numbers, spread over all of them."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def sums_by(groups: Ints, terms: NDArray[Any], count: int = 0) -> Floats:
    """Sum the terms in each group, for at least `count` groups."""
    return np.asarray(np.bincount(groups, terms, count), float)


# NumPy reduces rows up to this length several times faster after a transpose.
_SHORT_ROW = 24


def any_along(flags: NDArray[Any], axis: int) -> Bools:
    """Return `flags.any(axis)`, typed as an array."""
    if flags.ndim == 2 and axis == 1 and flags.shape[1] <= _SHORT_ROW:
        return np.asarray(np.ascontiguousarray(flags.T).any(axis=0))
    return np.asarray(flags.any(axis=axis))


def mixed_bits(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Hash by SplitMix64, since NumPy's streams may change between versions."""
    keys = (keys + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def row_hashes(X: Floats) -> NDArray[np.uint64]:
    """Hash each row to 64 bits, which in practice only equal rows share."""
    salts = mixed_bits(np.arange(X.shape[1], dtype=np.uint64))
    hashes = np.empty(len(X), np.uint64)
    for part in chunks(len(X), X.shape[1], 2**15):
        # -0.0 is 0.0.
        bits = np.ascontiguousarray(X[part] + 0.0, float).view(np.uint64)
        hashes[part] = mixed_bits(bits ^ salts).sum(axis=1)
    return hashes


def turns(numbers: Ints) -> Ints:
    """Count, for each item, how many with its number came before it."""
    order = np.argsort(numbers, kind="stable")
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(
        numbers[order], numbers[order]
    )
    return ranks


def distinct_rows(flags: Bools) -> tuple[Bools, Ints]:
    """Find the unique rows of flags and the inverse, far quicker than NumPy."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    if packed.shape[1] > 8 or not len(flags):
        _, first, which = np.unique(packed, True, True, axis=0)
    else:
        keys = (
            np.pad(packed, ((0, 0), (0, 8 - packed.shape[1])))
            .view(">u8")
            .astype(np.uint64)
        )
        _, first, which = np.unique(keys[:, 0], True, True)
    return flags[first], which.ravel()


def is_monotone(x: Floats, y: Floats) -> bool:
    """Test whether y is a non-increasing or a non-decreasing function of x."""
    order = np.argsort(x)
    x_steps, y_steps = np.diff(x[order]), np.diff(y[order])
    is_function = not y_steps[x_steps == 0].any()
    return is_function and bool((y_steps >= 0).all() or (y_steps <= 0).all())


# Fewer and longer folds keep more of the evenness of Sobol' points, at the price of a
# larger t quantile and of fits to fewer runs.
FOLDS, BATCHES = 8, 64


def contiguous(count: int, parts: int = BATCHES) -> Ints:
    """Assign `count` consecutive items to so many parts."""
    return np.arange(count) * parts // count


def folds_of(batches: Ints) -> Ints:
    """Return the fold to which each batch belongs."""
    return batches // (BATCHES // FOLDS)
