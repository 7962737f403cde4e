"""Rows of any X that share values: clusters, pairs and replicates.

Blocks, trajectories and what is left of them consist of such rows. They are near
copies, so a fair test of a surrogate holds out all of a cluster at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._domain.domain import Domain
from .._statistics.given_data import SortedInput
from .._utils.arrays import (
    FOLDS,
    Bools,
    Floats,
    Ints,
    any_along,
    distinct_rows,
    row_hashes,
    turns,
)
from .blocks import radial_layout, recognise
from .levels import Levels, find_levels, has_few_values
from .markov_chains import chain_pieces

# Points that are crossed with others are independent if there are this many or more.
_FEWEST_CROSSED = 8
# Fewer pairs than this are uninformative, and may agree in some inputs by chance.
FEWEST_PAIRS = 16


@dataclass(frozen=True, eq=False)
class RowPairs:
    """`rows` has shape (pairs, 2). Each pair differs in the `moved` inputs alone."""

    moved: Bools
    rows: Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    """`labels` numbers each row's cluster, alike for any order of rows and inputs.

    `pairs` has an entry for each group, and then for each set of several groups that
    were redrawn together. `levels` are those of the continuous inputs that have any.
    The `crossed` inputs recur as whole points. If two sets of such points are crossed,
    the smaller one makes the clusters, and `second_points` numbers those of the other.
    """

    labels: Ints
    pairs: list[RowPairs]
    levels: list[Levels]
    crossed: Bools
    second_points: Ints | None

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def find_clusters(X: Floats, domain: Domain) -> Clusters:
    """Group the rows that share continuous values, and find the pairs among them."""
    count, rng = len(X), np.random.default_rng(0)
    # A row's hash is a sum over its inputs, so a group's part can be taken off again.
    whole, key = np.zeros(count, np.uint64), np.zeros(count)
    hashes = np.zeros((len(domain.groups), count), np.uint64)
    distinct = np.ones(domain.size)
    for column in np.flatnonzero(domain.varying):
        values, ranks = np.unique(X[:, column], return_inverse=True)
        random = rng.integers(2**64, size=len(values), dtype=np.uint64)[ranks]
        whole += random
        hashes[domain.groups[:, column].argmax()] += random
        key += np.sqrt(ranks + 1.0) * domain.marginals[column].ordered
        distinct[column] = len(values)
    ties = shared_ties(X, domain.continuous & (distinct >= _FEWEST_CROSSED))
    levels = find_levels(X, domain, ties < 0)
    for input_levels in levels:
        distinct[input_levels.column] = len(input_levels.values)
    drawn = is_drawn(domain, distinct, count)
    drawn[[input_levels.column for input_levels in levels]] = False
    # Among few levels, rows agree in all other inputs by chance.
    variety = np.where(drawn, np.inf, np.log(distinct))
    telling = 2 * np.log(count)
    pairs, off_base = [], np.array([_off_base(hashed) for hashed in hashes])
    on_lines, moved = np.zeros(count, bool), off_base.sum(axis=0)
    for group, group_hash, off in zip(domain.varying_groups, hashes, off_base):
        no_chance = variety[~group].sum() > telling
        alike = _equal(whole - group_hash)[: count * no_chance]
        on_lines |= no_chance & (moved == off)
        pairs.append(
            RowPairs(group, alike[group_hash[alike[:, 0]] != group_hash[alike[:, 1]]])
        )
    links = [row_pairs.rows for row_pairs in pairs]
    # Lines through one base point belong together, even if that point was not run.
    joined = np.flatnonzero(on_lines)
    links.append(np.column_stack([joined[:-1], joined[1:]]))
    links += [_equal(whole)] if variety.sum() > telling else []
    labels = _connected(links, count)
    joint = _joint_pairs(X, np.flatnonzero(np.bincount(labels)[labels] == 1), drawn)
    links += [pairs.rows for pairs in joint]
    # One column of each set of crossed inputs, from the fewest points up.
    heads = [np.argmax(ties == number) for number in range(ties.max() + 1)]
    heads.sort(key=lambda column: distinct[column])
    if heads:
        links.append(_equal(X[:, heads[0]]))
    second = np.unique(X[:, heads[1]], return_inverse=True)[1] if heads[1:] else None
    labels = _connected(links, count)
    ranks = np.argsort(np.argsort(np.bincount(labels, key).round(6), kind="stable"))
    labels = rng.permutation(len(ranks))[ranks][labels]
    return Clusters(labels, pairs + joint, levels, ties >= 0, second)


def _off_base(values: np.ndarray) -> Bools:
    """Flag the values that differ from the majority's, or all if there is none."""
    others = values != np.sort(values)[len(values) // 2]
    return others | (others.mean() >= 0.5)


def is_drawn(domain: Domain, distinct: Floats, rows: int) -> Bools:
    """Flag the continuous inputs with too many `distinct` values to be levels."""
    return domain.continuous & (distinct > 1) & ~has_few_values(distinct, rows)


def shared_ties(X: Floats, among: Bools) -> Ints:
    """Number the sets of inputs whose values recur only together, and others -1.

    That is a crossed design: a few points in some inputs, each run with many points in
    the others. For those inputs, the few points are the independent ones.
    """
    patterns: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(among).tolist():
        _, first, which = np.unique(X[:, column], True, True)
        if 1 < len(first) <= len(X) / 4:
            patterns.setdefault(first[which].tobytes(), []).append(column)
    numbers = np.full(X.shape[1], -1)
    for number, columns in enumerate(e for e in patterns.values() if len(e) > 1):
        numbers[columns] = number
    return numbers


def _joint_pairs(X: Floats, rows: Ints, drawn: Bools) -> list[RowPairs]:
    """Find pairs among the `rows` that agree in some of the `drawn` inputs."""
    links = [rows[_equal(X[rows, column])] for column in np.flatnonzero(drawn)]
    pairs = np.unique(np.vstack([np.zeros((0, 2), int), *links]), axis=0)
    pairs = pairs[(np.bincount(pairs.ravel())[pairs] == 1).all(axis=1)]
    if not len(pairs):
        return []
    moved = X[pairs[:, 0]] != X[pairs[:, 1]]
    # A discrete input may have been redrawn to its old value.
    kinds = distinct_rows(moved & drawn)[1]
    return [
        RowPairs(any_along(moved[kinds == kind], 0), pairs[kinds == kind])
        for kind in np.flatnonzero(np.bincount(kinds) >= FEWEST_PAIRS)
    ]


def _connected(links: list[Ints], count: int) -> Ints:
    """Label the connected components of the graph with these `links`."""
    first, second = np.vstack(links).T
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def _equal(values: np.ndarray) -> Ints:
    """Pair each row with the next that has the same value."""
    order = np.argsort(values, kind="stable")
    at = np.flatnonzero(values[order[1:]] == values[order[:-1]])
    return np.column_stack([order[at], order[at + 1]])


def independent_units(
    clusters: Clusters, memory: float, chains: Ints | None = None
) -> tuple[Ints, float]:
    """Number each row's independent unit, and return the autocorrelation time too.

    The units are the clusters, unless the rows form a chain or there are too few.
    """
    sizes, count = np.bincount(clusters.labels), len(clusters.labels)
    if memory > 2 * np.average(sizes, weights=sizes):
        return chain_pieces(count, memory, chains), memory
    if clusters.count < FOLDS or sizes.max() > count / 4:
        return np.random.default_rng(0).permutation(count), 1.0
    return clusters.labels, 1.0


def sorted_inputs(
    domain: Domain,
    X: Floats,
    memory: float = 1.0,
    weights: Floats | None = None,
    batches: Ints | None = None,
) -> list[SortedInput]:
    """Sort the rows by each input, alike for any order of rows or names of levels."""
    X, mixed = without_level_order(domain, X)
    crossed = shared_ties(X, domain.continuous) >= 0
    return [
        SortedInput(
            x,
            domain.size,
            marginal.discrete,
            marginal.ordered,
            memory,
            mixed,
            shared,
            weights,
            batches if memory > 1 else None,
        )
        for x, marginal, shared in zip(X.T, domain.marginals, crossed)
    ]


def without_level_order(domain: Domain, X: Floats) -> tuple[Floats, Floats]:
    """Renumber the levels of each category by the rows that have them.

    Returns X, and a number for each row by which to break ties. Neither depends on the
    order in which the problem lists the levels.
    """
    ordered = np.array([marginal.ordered for marginal in domain.marginals])
    factors = 1e3 / np.where(
        ordered, domain.polytope.scale, np.sqrt(np.arange(domain.size) + 2)
    )
    if not ordered.all():
        X, of_ordered = X.copy(), np.sin(X @ (factors * ordered))
    for column in np.flatnonzero(~ordered):
        _, first, levels = np.unique(X[:, column], True, True)
        sums = np.bincount(levels, of_ordered).round(6)
        X[:, column] = np.argsort(np.lexsort([first, sums, np.bincount(levels)]))[
            levels
        ]
    return X, np.sin(X @ factors)


def numbered(keys: np.ndarray) -> Ints:
    """Number the distinct keys in the order of their first appearance."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def firsts(points: Ints) -> Ints:
    """Return the first row of each point."""
    return np.unique(points, return_index=True)[1]


def points_of(X: Floats, domain: Domain) -> Ints | None:
    """Number each row's point in any design, or return None if no row repeats."""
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
    """Find each row's place in the design that X repeats, which `whole` accepts.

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
    """Yield the ways in which X may have come from a design without replicates."""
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
    """Test whether the inputs have so few values that rows may be equal at random."""
    distinct = X[firsts(same)]
    counts = np.array([len(np.unique(column)) for column in distinct.T])
    few = np.log(counts).sum() <= 2 * np.log(len(distinct))
    return bool(few and not is_drawn(domain, counts, len(distinct)).any())


def _places_in_blocks(X: Floats, domain: Domain) -> Ints | None:
    """Find the places of shuffled rows in blocks of a point and its redraws."""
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
