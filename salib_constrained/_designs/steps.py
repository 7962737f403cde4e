"""The steps of a screening design: pairs of rows that differ in one group."""

import numpy as np

from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, Ints, chunks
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
    moved = _moved_groups(X, domain)
    single = moved.sum(axis=1) == 1
    if not single.sum() > len(X) / 4:
        return None
    if are_trajectories(X, domain):
        # One may by chance end a single step from the start of the next.
        single[len(groups) :: len(groups) + 1] = False
    return [np.flatnonzero(single & steps)[:, None] + np.arange(2) for steps in moved.T]


def are_trajectories(X: Floats, domain: Domain) -> bool:
    """Whether X is whole trajectories, in which each row steps one group."""
    length = len(domain.varying_groups) + 1
    single = np.append(_moved_groups(X, domain).sum(axis=1) == 1, False)
    return len(X) % length == 0 and bool(single.reshape(-1, length)[:, :-1].all())


def _moved_groups(X: Floats, domain: Domain) -> Bools:
    """Which groups change from each row to the next: shape (rows - 1, groups)."""
    groups = domain.varying_groups
    parts = chunks(len(X) - 1, domain.size)
    moved = [(X[1:][part] != X[:-1][part]) @ groups.T for part in parts]
    return np.vstack(moved or [groups.T[:0]])
