"""The design on which surrogates are integrated. It costs no runs.

It comes in independent parts, one for each fold, so that their spread shows its true
error. Points and redraws are made when first asked for, and kept for other outputs.
"""

from dataclasses import dataclass
from functools import cached_property
from threading import RLock

import numpy as np

from ..._designs.blocks import plan_chains
from ..._sampling.sampler import Draw, Sampler
from ..._statistics.given_data import Bins
from ..._utils.arrays import FOLDS, Bools, Floats, Ints, any_along

PILOT = 512
# The most points in a part: in general, by a walk, and where each is expensive.
_MOST, _WALKED, _COSTLY = 2**16, 2**13, 2**10
_PROPOSED_CELLS, _HELD_CELLS, _CHUNK_CELLS = 2**23, 2**20, 2**20
_KEPT_REDRAWN_CELLS = 2**22
# So few coordinates alias too little to be worth giving up the best of them.
_FEW_INPUTS = 12
# So few linked inputs are redrawn by rejection, however thin the whole domain is.
_FEW_LINKED = 4


@dataclass(frozen=True, eq=False)
class Redraws:
    """For each point, the steps of one redraw: shape (points or 1, steps, inputs).

    A conditioning set has one step. A Shapley chain frees one more player a step, in
    the order `players`; a step that is not `fresh` frees nothing new.
    """

    masks: Bools
    players: Ints
    fresh: Bools

    def take(self, rows: Bools | Ints | slice) -> "Redraws":
        if self.masks.shape[1] == 1:
            return self
        return Redraws(self.masks[rows], self.players[rows], self.fresh[rows])

    def gains(self, steps: Floats) -> Floats:
        """What each player adds to a quantity of shape (points, steps, outputs)."""
        if steps.shape[1] == 1:
            return steps
        last = np.maximum.accumulate(
            self.fresh * np.arange(1, steps.shape[1] + 1), axis=1
        )
        padded = np.pad(steps, ((0, 0), (1, 0), (0, 0)))
        filled = np.take_along_axis(padded, last[:, :, None], axis=1)
        places = np.argsort(self.players, axis=1)[:, :, None]
        return np.take_along_axis(np.diff(filled, axis=1, prepend=0), places, axis=1)


class QMCDesign:
    """Each point can be redrawn in `copies` independent ways."""

    def __init__(self, sampler: Sampler, copies: int = 1) -> None:
        self._plain_sampler, self.domain, self.copies = sampler, sampler.domain, copies
        self.seed, self._lock = int(sampler.rng.integers(2**63)), RLock()
        self._draws: dict[int, Draw] = {}
        self._redrawn: dict[tuple[int, int, int, bool, bytes], Floats] = {}
        self._room = _KEPT_REDRAWN_CELLS

    @cached_property
    def sampler(self) -> Sampler:
        return self._plain_sampler.with_spacings()

    @cached_property
    def walks(self) -> bool:
        return self.sampler.walks(FOLDS * _WALKED)

    @cached_property
    def capacity(self) -> int:
        """The most points that a part may have. It is the same for any N."""
        # Beside the chains of redraws that they serve, a walk's points are cheap.
        size, most = self.domain.size, _WALKED * self.copies**2
        if self.domain.slow or (self.walks and self.domain.curved):
            most = _COSTLY
        elif not self.walks:
            affordable = _PROPOSED_CELLS * self.sampler.rate / (2 * size)
            most = int(np.clip(affordable, most / 2, _MOST))
        return 2 ** round(np.log2(min(most, _HELD_CELLS / size)))

    @property
    def point_cost(self) -> float:
        """About nanoseconds to draw a point and sort it into its bins."""
        return self.domain.size * (40 + 35 / max(self.sampler.rate, 0.1))

    def redraw_cost(self, mask: Bools | None) -> float:
        """About nanoseconds for a redraw, or for one step of a chain."""
        if mask is None:
            # Each step redraws one set of inputs that depend on each other.
            sizes = np.bincount(self.domain.components)[self.domain.components]
            per_group = np.where(
                sizes > _FEW_LINKED, 80 if self.walks else 5, sizes > 1
            )
            return self.copies * self.domain.size * (6 + 9 * float(per_group.mean()))
        curved = any(constraint.reads[mask].any() for constraint in self.domain.curved)
        cost = 12.0 * self.domain.size + 120
        if mask.sum() > 1:
            return cost * (80 if self.walks else 5)
        return cost + 1100 * curved

    @cached_property
    def bins(self) -> list[Bins]:
        points, _ = self.for_each_fold(PILOT)
        return [Bins.of(x, m.ordered) for x, m in zip(points.T, self.domain.marginals)]

    def draw(self, part: int, count: int) -> Draw:
        """At least `count` points of a part. The first ones never change."""
        with self._lock:
            if part not in self._draws or len(self._draws[part].points) < count:
                self._extend(part, max(count, PILOT))
            return self._draws[part]

    def for_each_fold(self, count: int) -> tuple[Floats, Ints]:
        """The first `count` points of every part, and the fold of each."""
        parts = [self.draw(part, count).points[:count] for part in range(FOLDS)]
        return np.vstack(parts), np.repeat(np.arange(FOLDS), count)

    def release(self) -> None:
        """Free what is large and quick to make again. A result keeps the design."""
        with self._lock:
            self._redrawn, self._room = {}, _KEPT_REDRAWN_CELLS
            if self._draws and not (self.walks or self.domain.slow):
                self._draws = {}

    def _extend(self, part: int, count: int) -> None:
        # A walk's points are independent, so one walk serves all parts.
        parts = range(FOLDS) if self.walks else [part]
        seed = [self.seed, part, count * self.walks]
        sampler = self.sampler.reseeded(
            seed, self.domain.size > _FEW_INPUTS, self.copies
        )
        made = sampler.draw(count * len(parts))
        for place, number in enumerate(parts):
            rows = slice(place * count, (place + 1) * count)
            new = Draw(made.points[rows], made.uniforms[rows], np.nan, made.method)
            if old := self._draws.get(number):
                new.points[: len(old.points)] = old.points
                new.uniforms[: len(old.points)] = old.uniforms
            self._draws[number] = new

    def redraws(self, mask: Bools | None, count: int, part: int, start: int) -> Redraws:
        """For a conditioning set or, without one, for Shapley effects.

        They serve `count` points of a `part`, from the row `start` on.
        """
        if mask is not None:
            return Redraws(
                mask[None, None], np.zeros((1, 1), int), np.ones((1, 1), bool)
            )
        # Other orders for other points, or their error would neither fall nor show.
        rng = np.random.default_rng([self.seed, part, start, 3])
        chains = plan_chains(self.domain, count, rng)
        # Consecutive points get the same order, so that each order's are even.
        blocks = np.lexsort(chains.orders.T[::-1])
        fresh = chains.fresh[blocks, 1:]
        masks = chains.masks(blocks) & fresh[:, :, None]
        return Redraws(masks, chains.orders[blocks], fresh)

    def chunk_size(self, steps: int, outputs: int) -> int:
        size = _CHUNK_CELLS / (steps * max(self.domain.size, outputs))
        return 2 ** int(np.clip(np.log2(size), 3, 13))

    def redrawn(
        self, part: int, rows: slice, redraws: Redraws, copy: int = 0
    ) -> Floats:
        """Shape (points, steps, inputs)."""
        draw, size = self.draw(part, rows.stop), self.domain.size
        points = draw.points[rows]
        uniforms = draw.uniforms[rows, copy * size :][:, :size]
        moved = any_along(any_along(redraws.masks, 0), 0)
        chain = redraws.masks.shape[1] > 1
        which = bytes([copy]) if chain else np.packbits(moved).tobytes()
        key = part, rows.start, rows.stop, chain, which
        with self._lock:
            if key not in self._redrawn:
                sampler = self.sampler.reseeded([self.seed, *key[:4], *which])
                redraw = sampler.redraw_chain if chain else sampler.redraw
                made = redraw(points, redraws.masks, uniforms)
                if (cells := made[..., 0].size * moved.sum()) <= self._room:
                    self._redrawn[key] = made[..., moved]
                    self._room = self._room - cells
                return made
        made = np.repeat(points[:, None], redraws.masks.shape[1], axis=1)
        made[..., moved] = self._redrawn[key]
        return made
