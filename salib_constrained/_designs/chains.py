"""The Shapley design: a point, then redraws of more and more of its groups.

The order in which groups join is a fixed function of the block's number. It could
not be read from X, where an equality moves two inputs at once and a discrete input
may be redrawn to its old value.
"""

from dataclasses import dataclass

import numpy as np

from .._domain.domain import Domain
from .._sampling.sampler import Sampler
from .._utils.arrays import Bools, Floats, Ints, chunks, mixed_bits
from .._utils.progress import progress_bar

_REDRAW_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Chains:
    """`orders` numbers the `players`, the groups that can vary.

    `fresh` has shape (blocks, players + 1) and marks the steps that have a row in X.
    A step that frees nothing new, because of an equality, reuses the row before.
    """

    players: Ints
    members: Bools
    orders: Ints
    fresh: Bools

    def masks(self, blocks: slice | Ints) -> Bools:
        """The inputs redrawn at each step: shape (blocks, players, inputs)."""
        return np.logical_or.accumulate(self.members[self.orders[blocks]], axis=1)

    @property
    def rows(self) -> Ints:
        """The row of X for each block and step."""
        return (np.cumsum(self.fresh) - 1).reshape(self.fresh.shape)


def plan_chains(
    domain: Domain, count: int, rng: np.random.Generator | None = None
) -> Chains:
    """In the design's own orders or, with an `rng`, in others as even."""
    groups = domain.varying_groups
    players = np.flatnonzero(groups.any(axis=1))
    fresh = np.ones((count, len(players) + 1), bool)
    orders = _orders(count, len(players))
    if rng is not None:
        orders = rng.permutation(len(players))[orders]
    chains = Chains(players, groups[players], orders, fresh)
    width = len(players) * domain.ties.size
    for part in chunks(count, width) if width else ():
        freedom = domain.freedom(chains.masks(part))
        fresh[part, 1:] = np.diff(freedom, axis=1, prepend=0) > 0
    return chains


def build_chains(sampler: Sampler, chains: Chains) -> Floats:
    """X for these chains."""
    rows, size = chains.rows, sampler.domain.size
    draw, X = sampler.draw(len(rows)), np.empty((rows[-1, -1] + 1, size))
    # Blocks with the same order get consecutive points. Dealt out in turn, Sobol'
    # points would give each order a lopsided share of the domain.
    blocks = np.lexsort(chains.orders.T[::-1])
    with progress_bar("Resampling", len(rows), "points") as bar:
        for part in chunks(len(rows), rows.shape[1] * size, _REDRAW_CELLS):
            base, fresh = blocks[part], chains.fresh[blocks[part], 1:]
            masks = chains.masks(base) & fresh[:, :, None]
            redrawn = sampler.redraw(draw.points[part], masks, draw.uniforms[part])
            X[rows[base, 0]], X[rows[base, 1:][fresh]] = (
                draw.points[part],
                redrawn[fresh],
            )
            bar.update(len(base))
    return X


def recognise_chains(X: Floats, domain: Domain) -> Chains | None:
    # Each equality spares at most one row of a block.
    players = int(domain.varying_groups.any(axis=1).sum())
    longest = plan_chains(domain, len(X) // max(2, players + 1 - len(domain.ties)) + 1)
    count = int(np.searchsorted(longest.rows[:, -1] + 1, len(X))) + 1
    chains = Chains(
        longest.players, longest.members, longest.orders[:count], longest.fresh[:count]
    )
    rows = chains.rows
    if rows[-1, -1] + 1 != len(X):
        return None
    for part in chunks(count, rows.shape[1] * domain.size):
        moved = X[rows[part, 1:]] != X[rows[part, :1]]
        if (moved & ~chains.masks(part) & domain.varying).any():
            return None
    return chains if (X[rows[:, 0]] != X[rows[:, -1]]).any() else None


def _orders(count: int, players: int) -> Ints:
    """Every rotation of a shuffled order and of its reverse, then another shuffle.

    So each player takes each place equally often.
    """
    rounds, turns = np.divmod(np.arange(count), 2 * players)
    keys = np.arange((rounds[-1] + 1) * players, dtype=np.uint64)
    shuffles = np.argsort(mixed_bits(keys).reshape(-1, players), axis=1, kind="stable")
    places = (np.arange(players) + turns[:, None] // 2) % players
    places = np.where(turns[:, None] % 2, places[:, ::-1], places)
    return np.take_along_axis(shuffles[rounds], places, axis=1)
