"""The layouts of the Sobol', Morris and Shapley designs, and their recognition in X.

The order in which groups join is a fixed function of the block's number. It could
not be read from X, where an equality moves two inputs at once and a discrete input
may be redrawn to its old value.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .._domain.domain import Domain
from .._sampling.sampler import Draw, Sampler
from .._utils.arrays import Bools, Floats, Ints, chunks, mixed_bits
from .._utils.messages import progress_bar

_REDRAW_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows of a block hold the same value of an input where their `labels` agree.

    If `crossed`, rows mix two points of the unconstrained distribution, as SALib's do.
    Otherwise row 0 is a feasible point and the others are redraws of it.
    """

    labels: Ints
    crossed: bool
    second_order: bool

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _pairs(self) -> dict[bytes, list[tuple[int, int]]]:
        """The pairs of a block's rows, by the mask of inputs in which they differ."""
        by_mask: dict[bytes, list[tuple[int, int]]] = {}
        for first in range(len(self) if self.crossed else 1):
            for second in range(first + 1, len(self)):
                differ = self.labels[first] != self.labels[second]
                by_mask.setdefault(np.packbits(differ).tobytes(), []).append(
                    (first, second)
                )
        return by_mask

    def pairs(self, mask: Bools) -> Ints:
        """Return the pairs of rows that differ in just the masked inputs."""
        return np.array(self._pairs.get(np.packbits(mask).tobytes(), []), int).reshape(
            -1, 2
        )

    @cached_property
    def sources(self) -> Ints:
        """For each row and input, the first row that holds the same value."""
        by_row = [
            np.unique(c, return_index=True, return_inverse=True) for c in self.labels.T
        ]
        return np.column_stack([first[which] for _, first, which in by_row])

    def fits(self, X: Floats, domain: Domain) -> bool:
        """Test whether the values of X repeat as this layout requires."""
        if len(X) % len(self):
            return False
        blocks = X.reshape(-1, len(self), domain.size)
        columns = np.arange(domain.size)
        for part in chunks(len(blocks), blocks[0].size):
            same = blocks[part] == blocks[part][:, self.sources, columns]
            if not same[:, :, domain.varying].all():
                return False
        # Rows that merely repeat would fit any layout.
        sample = blocks[:256, :, domain.continuous]
        moved = (sample != sample[:, :1]).any(axis=(0, 2))
        should = (self.labels != self.labels[0])[:, domain.continuous].any(axis=1)
        return bool(moved[should].sum() * 2 >= should.sum())


def conditioning_sets(domain: Domain, second_order: bool) -> Bools:
    """List the masks of the redraws that the indices need.

    Each group, for its total effect. All but each group of several inputs, for its
    main effect. With `second_order`, all but each pair of groups.
    """
    groups = domain.varying_groups
    masks = [*groups, *(~group for group in groups if group.sum() > 1)]
    if second_order:
        masks += [~(first | second) for first, second in combinations(groups, 2)]
    return np.array(masks) & domain.varying


def second_order_rows(domain: Domain) -> int:
    """Count the rows that second-order indices add to a block."""
    return len(domain.groups) * (len(domain.groups) - 1) // 2


def own_layout(domain: Domain, second_order: bool) -> Layout:
    """Lay out a block as a point, and then each redraw that can move it."""
    masks = conditioning_sets(domain, second_order)
    masks = np.vstack([np.zeros(domain.size, bool), masks[domain.freedom(masks) > 0]])
    return Layout(masks * np.arange(len(masks))[:, None], False, second_order)


def radial_layout(domain: Domain) -> Layout:
    """Lay out a block as a point, and then a redraw of each group that can move."""
    groups = domain.varying_groups
    labels = own_layout(domain, False).labels[: 1 + np.sum(domain.freedom(groups) > 0)]
    return Layout(labels, False, False)


def crossed_layout(domain: Domain, second_order: bool) -> Layout:
    """Lay out SALib's block of the matrices A and B.

    It is A; A with each group from B; if asked, B with each group from A; and B.
    """
    groups = domain.groups
    none = np.zeros((1, domain.size), bool)
    from_b = np.vstack([none, groups, *([~groups] if second_order else []), ~none])
    return Layout(1 * (from_b & domain.varying), True, second_order)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A design that stores a shared value once: block b is `values[b, index]`."""

    layout: Layout
    values: Floats
    index: Ints

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, X: Floats, layout: Layout) -> "Blocks":
        """View an X with this layout as blocks."""
        index = layout.sources * X.shape[1] + np.arange(X.shape[1])
        return cls(layout, X.reshape(-1, index.size), index)

    def rows(self, blocks: slice = slice(None)) -> Floats:
        """Expand some blocks into rows of X."""
        values = np.take(self.values[blocks], self.index.ravel(), axis=1)
        return values.reshape(-1, self.index.shape[1])

    def row(self, number: int) -> Floats:
        """Return that row of every block."""
        return self.values[:, self.index[number]]


def build_blocks(sampler: Sampler, draw: Draw, layout: Layout) -> Blocks:
    """Draw the redraws that follow each point of `draw`."""
    masks = layout.labels[1:] > 0
    count, size = draw.points.shape
    index = np.tile(np.arange(size), (len(layout), 1))
    index[1:][masks] = size + np.arange(masks.sum())
    values = np.empty((count, size + masks.sum()))
    values[:, :size] = draw.points
    with progress_bar("Resampling", count, "points") as bar:
        for part in chunks(count, masks.size, _REDRAW_CELLS) if len(masks) else ():
            redrawn = sampler.redraw(draw.points[part], masks, draw.uniforms[part])
            values[part, size:] = redrawn[:, masks]
            bar.update(len(redrawn))
    return Blocks(layout, values, index)


def recognise(X: Floats, domain: Domain) -> Layout | None:
    """Find the layout that X has, if any."""
    plain = own_layout(domain, False)
    # Blocks of a single row fit any X, so they are the last resort.
    if len(plain) > 1 and plain.fits(X, domain):
        return plain
    layouts = [crossed_layout(domain, order) for order in (True, False)]
    # A second-order block grows with the square of the groups, and must fit in X.
    if second_order_rows(domain) < len(X):
        layouts.append(own_layout(domain, True))
    return next(
        (layout for layout in [*layouts, plain] if layout.fits(X, domain)), None
    )


def find_steps(X: Floats, domain: Domain) -> list[Ints] | None:
    """Find each group's steps, in shape (steps, 2), if X has such a design.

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
    """Test whether X is whole trajectories, in which each row steps one group."""
    length = len(domain.varying_groups) + 1
    single = np.append(_moved_groups(X, domain).sum(axis=1) == 1, False)
    return len(X) % length == 0 and bool(single.reshape(-1, length)[:, :-1].all())


def _moved_groups(X: Floats, domain: Domain) -> Bools:
    """Flag the groups that change between rows, in shape (rows - 1, groups)."""
    groups = domain.varying_groups
    parts = chunks(len(X) - 1, domain.size)
    moved = [(X[1:][part] != X[:-1][part]) @ groups.T for part in parts]
    return np.vstack(moved or [groups.T[:0]])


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
        """Flag the inputs redrawn at each step: (blocks, players, inputs)."""
        return np.logical_or.accumulate(self.members[self.orders[blocks]], axis=1)

    @property
    def rows(self) -> Ints:
        """The row of X for each block and step."""
        return (np.cumsum(self.fresh) - 1).reshape(self.fresh.shape)


def plan_chains(
    domain: Domain, count: int, rng: np.random.Generator | None = None
) -> Chains:
    """Plan Shapley chains in the design's orders, or with an `rng` in others."""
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
    """Draw X for these chains."""
    rows, size = chains.rows, sampler.domain.size
    draw, X = sampler.draw(len(rows)), np.empty((rows[-1, -1] + 1, size))
    # Blocks with the same order get consecutive points. If they were assigned in turn,
    # Sobol' points would give each order an uneven share of the domain.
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
    """Find the Shapley chains of X, or None if it has no such design."""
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
    """List every rotation of a shuffled order and its reverse, then of another.

    So each player takes each place equally often.
    """
    rounds, turns = np.divmod(np.arange(count), 2 * players)
    keys = np.arange((rounds[-1] + 1) * players, dtype=np.uint64)
    shuffles = np.argsort(mixed_bits(keys).reshape(-1, players), axis=1, kind="stable")
    places = (np.arange(players) + turns[:, None] // 2) % players
    places = np.where(turns[:, None] % 2, places[:, ::-1], places)
    return np.take_along_axis(shuffles[rounds], places, axis=1)
