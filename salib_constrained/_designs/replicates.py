"""Rows of X that repeat, as they do when a model with random noise is run again."""

from collections.abc import Callable, Iterator

import numpy as np

from .._domain.domain import Domain
from .._utils.arrays import Floats, Ints, row_hashes, turns
from .blocks import radial_layout, recognise
from .clusters import find_clusters, is_drawn


def numbered(keys: np.ndarray) -> Ints:
    """Equal keys get one number. The numbers follow the keys' first appearances."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def firsts(points: Ints) -> Ints:
    """The first row of each point."""
    return np.unique(points, return_index=True)[1]


def points_of(X: Floats, domain: Domain) -> Ints | None:
    """Each row's point, in any design; None if no row repeats."""
    same = numbered(row_hashes(X))
    if same.max() + 1 == len(X):
        return None
    if not _repeats_by_chance(X, same, domain):
        return same
    # Points that were drawn twice are two points. Only replicates multiply every count.
    replicates = np.gcd.reduce(np.bincount(same))
    return (
        numbered(same * len(X) + turns(same) // replicates) if replicates > 1 else None
    )


def points_in_design(
    X: Floats, domain: Domain, whole: Callable[[Floats], bool]
) -> Ints | None:
    """Each row's place in the design that X repeats, which `whole` recognises.

    A design may hold equal rows of its own, where a discrete input kept its value.
    """
    same = numbered(row_hashes(X))
    if same.max() + 1 == len(X):
        return None
    return next(
        (
            reading
            for reading in _readings(X, same, domain)
            if whole(X[firsts(reading)])
        ),
        None,
    )


def _readings(X: Floats, same: Ints, domain: Domain) -> Iterator[Ints]:
    """The ways in which X may have come from a design without replicates."""
    rows, common = np.arange(len(X)), int(np.gcd.reduce(np.bincount(same)))
    for count in (k for k in range(common, 1, -1) if common % k == 0):
        adjacent, in_rounds = rows // count, rows % (len(X) // count)
        for points in (adjacent, in_rounds):
            if np.array_equal(same[firsts(points)][points], same):
                yield points
    layout = recognise(X, domain)
    if layout and np.array_equal(
        firsts(same)[same] // len(layout), rows // len(layout)
    ):
        return  # X is a whole design already, and only rows of one block are equal.
    if not _repeats_by_chance(X, same, domain):
        yield same
        if (places := _places_in_blocks(X[firsts(same)], domain)) is not None:
            yield places[same]


def _repeats_by_chance(X: Floats, same: Ints, domain: Domain) -> bool:
    """Whether the inputs have so few values that independent rows may well be equal."""
    distinct = X[firsts(same)]
    counts = np.array([len(np.unique(column)) for column in distinct.T])
    few = np.log(counts).sum() <= 2 * np.log(len(distinct))
    return bool(few and not is_drawn(domain, counts, len(distinct)).any())


def _places_in_blocks(X: Floats, domain: Domain) -> Ints | None:
    """The places of shuffled rows in blocks of a point and its redraws."""
    clusters, width = find_clusters(X, domain), len(radial_layout(domain))
    pairs = [
        row_pairs.rows
        for row_pairs in clusters.pairs[: len(domain.groups)]
        if len(row_pairs.rows)
    ]
    if (
        len(pairs) != width - 1
        or not pairs
        or (np.bincount(clusters.labels) != width).any()
    ):
        return None
    heads = np.bincount(np.ravel(np.vstack(pairs)), None, len(X)) == len(pairs)
    places = clusters.labels * width
    for number, rows in enumerate(pairs, 1):
        places[np.where(heads[rows[:, 1]] & ~heads[rows[:, 0]], *rows.T)] += number
    return places if len(np.unique(places)) == len(X) else None
