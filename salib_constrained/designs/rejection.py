"""The paper's design: crossed blocks from which the infeasible rows are gone."""

import numpy as np

from .._arrays import Floats, Ints, chunks
from ..domain.domain import Domain


def find_pairs(X: Floats, domain: Domain) -> tuple[list[Ints], list[Ints]]:
    """For each group, the pairs of rows that differ in it alone, and in all but it.

    Which rows were dropped need not be known. Continuous values agree only within
    a block, so near rows that agree in the right inputs are such a pair.
    """
    groups = domain.varying_groups
    active = groups.any(axis=1)
    found: list[list[list[Ints]]] = [[[] for _ in groups] for _ in range(2)]
    for lag in range(1, min(active.sum() + 2, len(X))):
        for part in chunks(len(X) - lag, domain.size):
            changed = X[part] != X[part.start + lag : part.stop + lag]
            differs = changed.astype(np.float32) @ groups.T.astype(np.float32) > 0
            for lists, marked in zip(found, (differs, active & ~differs)):
                rows = np.flatnonzero(marked.sum(axis=1) == 1)
                which = marked[rows].argmax(axis=1)
                for group in np.unique(which):
                    first = rows[which == group] + part.start
                    lists[group].append(np.column_stack([first, first + lag]))
    none = np.empty((0, 2), int)
    alone, all_but = ([np.vstack([none, *each]) for each in lists] for lists in found)
    return alone, all_but
