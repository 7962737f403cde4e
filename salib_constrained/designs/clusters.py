"""Rows of any X that differ in one group alone, in whatever order they come.

Blocks, trajectories and what is left of them consist of such rows. They are near
copies, so a fair test of a surrogate holds out all of a cluster at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints
from ..domain.domain import Domain

# A continuous input with no more values than this was set to levels, not drawn.
_FEW_LEVELS = 16


@dataclass(frozen=True, eq=False)
class Clusters:
    """`labels` numbers each row's cluster, alike for any order of rows and inputs.

    `pairs` holds, for each group, the rows that differ in it alone: shape (pairs, 2).
    `levelled` marks the continuous inputs that take only a few values.
    """

    labels: Ints
    pairs: list[Ints]
    levelled: Bools

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def find_clusters(X: Floats, domain: Domain) -> Clusters:
    count, rng = len(X), np.random.default_rng(0)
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
    levelled = (
        domain.continuous & domain.varying & (distinct <= min(_FEW_LEVELS, count / 4))
    )
    # Among few levels, rows agree in all other inputs by chance.
    variety = np.where(
        domain.continuous & ~levelled & (distinct > 1), np.inf, np.log(distinct)
    )
    pairs = []
    for group, own in zip(domain.groups, hashes):
        found = (
            _equal(whole - own)
            if variety[~group].sum() > 2 * np.log(count)
            else np.zeros((0, 2), int)
        )
        pairs.append(found[own[found[:, 0]] != own[found[:, 1]]])
    repeats = [_equal(whole)] if variety.sum() > 2 * np.log(count) else []
    first, second = np.vstack([*pairs, *repeats]).T
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    labels = connected_components(graph, directed=False)[1]
    ranks = np.argsort(np.argsort(np.bincount(labels, key).round(6), kind="stable"))
    return Clusters(rng.permutation(len(ranks))[ranks][labels], pairs, levelled)


def _equal(hashes: np.ndarray) -> Ints:
    """Pairs of rows with the same hash, each row with the next such."""
    order = np.argsort(hashes, kind="stable")
    at = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]])
    return np.column_stack([order[at], order[at + 1]])
