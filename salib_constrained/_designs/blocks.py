"""Blocks of rows that share values: ours, and those of SALib's Sobol' samplers."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .._domain.domain import Domain
from .._sampling.sampler import Draw, Sampler
from .._utils.arrays import Bools, Floats, Ints, chunks
from .._utils.progress import progress_bar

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
        by_mask: dict[bytes, list[tuple[int, int]]] = {}
        for first in range(len(self) if self.crossed else 1):
            for second in range(first + 1, len(self)):
                differ = self.labels[first] != self.labels[second]
                by_mask.setdefault(np.packbits(differ).tobytes(), []).append(
                    (first, second)
                )
        return by_mask

    def pairs(self, mask: Bools) -> Ints:
        """Pairs of rows in which the masked inputs are drawn twice, given the rest."""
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
    """The redraws that the indices need.

    Each group, for its total effect. All but each group of several inputs, for its
    main effect. With `second_order`, all but each pair of groups.
    """
    groups = domain.varying_groups
    masks = [*groups, *(~group for group in groups if group.sum() > 1)]
    if second_order:
        masks += [~(first | second) for first, second in combinations(groups, 2)]
    return np.array(masks) & domain.varying


def second_order_rows(domain: Domain) -> int:
    return len(domain.groups) * (len(domain.groups) - 1) // 2


def own_layout(domain: Domain, second_order: bool) -> Layout:
    """A point, then each redraw that can move it."""
    masks = conditioning_sets(domain, second_order)
    masks = np.vstack([np.zeros(domain.size, bool), masks[domain.freedom(masks) > 0]])
    return Layout(masks * np.arange(len(masks))[:, None], False, second_order)


def radial_layout(domain: Domain) -> Layout:
    """A point, then a redraw of each group that can move."""
    groups = domain.varying_groups
    labels = own_layout(domain, False).labels[: 1 + np.sum(domain.freedom(groups) > 0)]
    return Layout(labels, False, False)


def crossed_layout(domain: Domain, second_order: bool) -> Layout:
    """A; A with each group from B; if asked, B with each group from A; and B."""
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
        index = layout.sources * X.shape[1] + np.arange(X.shape[1])
        return cls(layout, X.reshape(-1, index.size), index)

    def rows(self, blocks: slice = slice(None)) -> Floats:
        values = np.take(self.values[blocks], self.index.ravel(), axis=1)
        return values.reshape(-1, self.index.shape[1])

    def row(self, number: int) -> Floats:
        """That row of every block."""
        return self.values[:, self.index[number]]


def build_blocks(sampler: Sampler, draw: Draw, layout: Layout) -> Blocks:
    """Follow each point of `draw` with its redraws."""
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
    """The layout that X has."""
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
