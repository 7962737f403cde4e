"""The steps of a screening design: pairs of rows that differ in one group."""

import numpy as np

from .._arrays import Floats, Ints, chunks
from ..domain.domain import Domain
from .blocks import radial_layout, recognise


def find_steps(X: Floats, domain: Domain) -> list[Ints] | None:
    """For each group, its steps as shape (steps, 2). None if X has no such design.

    A radial design steps from each block's first row (Campolongo, Saltelli and
    Cariboni 2011), and Morris' (1991) trajectories from each row to the next.
    """
    groups, radial = domain.varying_groups, radial_layout(domain)
    layout = (
        radial if len(radial) > 1 and radial.fits(X, domain) else recognise(X, domain)
    )
    if layout is not None and len(layout) > 1:
        starts = np.arange(0, len(X), len(layout))[:, None, None]
        return [(starts + layout.pairs(group)[:1]).reshape(-1, 2) for group in groups]
    moved = np.vstack(
        [
            (X[1:][part] != X[:-1][part]) @ groups.T
            for part in chunks(len(X) - 1, domain.size)
        ]
        or [groups.T[:0]]
    )
    single = moved.sum(axis=1) == 1
    if not single.sum() > len(X) / 4:
        return None
    # One trajectory may by chance end a single step from the start of the next.
    length = len(groups) + 1
    between = np.arange(len(single)) % length == length - 1
    if len(X) % length == 0 and single[~between].all():
        single &= ~between
    return [np.flatnonzero(single & each)[:, None] + np.arange(2) for each in moved.T]
