"""The conditioning sets of a Sobol' study, and the redraws of their inputs."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np

from .._designs.blocks import Blocks, conditioning_sets, plan_chains
from .._domain.domain import Domain
from .._sampling.sampler import Sampler
from .._statistics.estimate import Estimate
from .._statistics.given_data import Bins
from .._statistics.noise import Noise, plain_key, views
from .._statistics.variances import BlockInput, Variances
from .._surrogate.measure import PILOT, QMCDesign
from .._utils.arrays import Array, Bools, Floats, Ints, any_along, contiguous
from .._utils.messages import listed, quoted, warn

_REDRAWS = 2
_CHUNK_CELLS, _KEPT_REDRAWN_CELLS = 2**20, 2**22
# Up to this many dependent inputs are redrawn by rejection, however thin the domain is.
_FEW_LINKED = 4


class ConditioningSets:
    """The sets of inputs that are redrawn, and the indices that follow from them."""

    def __init__(self, domain: Domain, second_order: bool) -> None:
        self.domain, self.second_order = domain, second_order
        self.groups = domain.varying_groups
        self.masks = conditioning_sets(domain, second_order)
        self.movable = domain.freedom(self.masks) > 0
        self.single = self.groups.sum(axis=1) == 1
        self.columns = self.groups[self.single].argmax(axis=1)

    def noise_parts(self, players: int = 0, movable: Bools | None = None) -> Floats:
        """Return the share of a model's noise that each conditional variance holds.

        A set that cannot be redrawn holds none. The Shapley `players` share it evenly.
        """
        movable = self.movable if movable is None else movable
        return np.append(movable, np.full(players, 1 / max(players, 1)))

    def indices(
        self,
        variances: Variances,
        noise: Noise | None = None,
        players: int = 0,
        movable: Bools | None = None,
    ) -> dict[str, Estimate]:
        """Compute S1, ST and perhaps S2, and Shapley effects if there are `players`.

        With `noise`, the variances are those of the points' means. The indices of a
        single run are then followed by those of the mean output.
        """
        by_key: dict[str, Estimate] = {}
        parts = self.noise_parts(players, movable)
        for ending, change in views(noise).items():
            chosen = variances.with_noise(change, parts) if noise else variances
            by_key |= {
                key + ending: index
                for key, index in self._indices(chosen, players).items()
            }
        return by_key

    def _indices(self, variances: Variances, players: int) -> dict[str, Estimate]:
        """Divide the variances to give each kind of index."""
        sizes = self.groups.sum(axis=1)
        several, count = sizes > 1, len(sizes)
        closed = (variances.paired - variances.conditional) / variances.paired
        # `masks` lists each group, all but each group of several, all but each pair.
        pairs_from = count + several.sum()
        main = (variances.main / variances.output).placed(self.single)
        main += closed[count:pairs_from].placed(several)
        indices = {"S1": main, "ST": variances.conditional[:count] / variances.output}
        if self.second_order:
            first, second = np.triu_indices(count, 1)
            joint = closed[pairs_from : len(self.masks)] - main[first] - main[second]
            indices["S2"] = joint * (sizes[first] * sizes[second] > 0)
        if players:
            effects = variances.conditional[-players:] / variances.output
            indices["shapley_normalized"] = effects.placed(any_along(self.groups, 1))
        return indices

    def open(self, key: str) -> Bools:
        """Flag the indices under this key that are not 0 by definition."""
        if plain_key(key) == "ST":
            return self.movable[: len(self.groups)]
        return ~by_index(key, ~any_along(self.groups, 1))

    def warn_of_ties(self) -> None:
        """Warn of the groups that an equality determines, whose ST is therefore 0."""
        stuck = np.flatnonzero(
            self.groups.any(axis=1) & ~self.movable[: len(self.groups)]
        )
        if stuck.size:
            names = listed(quoted(self.domain.group_names[i]) for i in stuck)
            warn(
                f"An equality determines {names} from other inputs, so ST is 0 by "
                "definition, whatever the model does. Shapley effects (the shapley "
                "method, or shapley=True in analyze.surrogate) or groups show how much "
                "they matter."
            )

    def undefined(self) -> dict[str, Estimate]:
        """Return NaN for every index, as for an output without variance."""
        main, sets = (Estimate.undefined(len(n)) for n in (self.columns, self.masks))
        by_key = self.indices(Variances(Estimate.undefined(1), main, sets, sets))
        return {key: index * np.nan for key, index in by_key.items()}


def by_index(key: str, by_group: Array) -> Array:
    """Give each index of `key` its group's number, or the larger one of its pair."""
    if plain_key(key) != "S2":
        return by_group
    first, second = np.triu_indices(len(by_group), 1)
    return cast(Array, np.maximum(by_group[first], by_group[second]))


def block_input(blocks: Blocks, sampler: Sampler, column: int) -> BlockInput:
    """Gather one input's two values in each block, and the rows that hold them."""
    domain, layout = sampler.domain, blocks.layout
    group = domain.varying_groups[domain.groups[:, column].argmax()]
    pair = next((tuple(pair) for pair in layout.pairs(group).tolist()), None)
    rows = pair or (0, 0)
    labels = layout.labels[:, column]
    holders = np.column_stack([labels == labels[row] for row in rows]) * [
        1.0,
        bool(pair),
    ]
    seed = int(sampler.rng.integers(2**63))

    @cache
    def redraws() -> Floats:
        # A random shift prevents aliasing, and the redraws are stratified along each
        # slice.
        reseeded = sampler.reseeded(seed)
        points = blocks.row(0)
        shifts = reseeded.rng.random((len(blocks), domain.size))
        turns = np.arange(_REDRAWS) / _REDRAWS
        drawn = (reseeded.redraw(points, group[None], (shifts + t) % 1) for t in turns)
        return np.column_stack([redrawn[:, 0, column] for redrawn in drawn])

    return BlockInput(
        blocks.values[:, blocks.index[rows, column]],
        holders,
        pair,
        redraws if (domain.linked & group).any() else None,
        int(domain.components[column]),
        domain.marginals[column].discrete,
        domain.marginals[column].ordered,
    )


def pair_rows(blocks: Blocks, mask: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the rows of X of the pairs that differ in `mask`, and their batches."""
    within = blocks.layout.pairs(mask)
    starts = np.arange(len(blocks), dtype=np.int32)[:, None] * len(blocks.layout)
    first, second = ((starts + side.astype(np.int32)).ravel() for side in within.T)
    return (
        first,
        second,
        np.repeat(contiguous(len(blocks)).astype(np.int8), len(within)),
    )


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
        """Select the redraws of some points."""
        if self.masks.shape[1] == 1:
            return self
        return Redraws(self.masks[rows], self.players[rows], self.fresh[rows])

    def gains(self, steps: Floats) -> Floats:
        """Compute what each player adds to values of shape (points, steps, outputs)."""
        if steps.shape[1] == 1:
            return steps
        last = np.maximum.accumulate(
            self.fresh * np.arange(1, steps.shape[1] + 1), axis=1
        )
        padded = np.pad(steps, ((0, 0), (1, 0), (0, 0)))
        filled = np.take_along_axis(padded, last[:, :, None], axis=1)
        places = np.argsort(self.players, axis=1)[:, :, None]
        return np.take_along_axis(np.diff(filled, axis=1, prepend=0), places, axis=1)


class ConditionalSampler:
    """Conditional redraws of a design's points, which are cached for other outputs."""

    def __init__(self, design: QMCDesign) -> None:
        self.design, self.domain = design, design.domain
        self._redrawn: dict[tuple[int, int, int, bool, bytes], Floats] = {}
        self._room = _KEPT_REDRAWN_CELLS

    @cached_property
    def bins(self) -> list[Bins]:
        """Bins of equal probability for each input, from the pilot points."""
        points, _ = self.design.for_each_fold(PILOT)
        return [Bins.of(x, m.ordered) for x, m in zip(points.T, self.domain.marginals)]

    def cost(self, mask: Bools | None) -> float:
        """Estimate the nanoseconds for a redraw, or for one step of a chain."""
        return self._cost_as_stated(mask) + self.design.likelihood_cost(mask)

    def _cost_as_stated(self, mask: Bools | None) -> float:
        """Estimate the nanoseconds for a redraw without a likelihood."""
        if mask is None:
            # Each step redraws one set of inputs that depend on each other.
            sizes = np.bincount(self.domain.components)[self.domain.components]
            per_group = np.where(
                sizes > _FEW_LINKED, 80 if self.design.walks else 5, sizes > 1
            )
            return (
                self.design.copies
                * self.domain.size
                * (6 + 9 * float(per_group.mean()))
            )
        curved = any(constraint.reads[mask].any() for constraint in self.domain.curved)
        cost = 12.0 * self.domain.size + 120
        if mask.sum() > 1:
            return cost * (80 if self.design.walks else 5)
        return cost + 1100 * curved

    def plan(self, mask: Bools | None, count: int, part: int, start: int) -> Redraws:
        """Plan the redraws of a conditioning set or, without one, of Shapley chains.

        They serve `count` points of a `part`, from the row `start` on.
        """
        if mask is not None:
            return Redraws(
                mask[None, None], np.zeros((1, 1), int), np.ones((1, 1), bool)
            )
        # Each chunk gets new orders, so that their error decreases and can be measured.
        rng = np.random.default_rng([self.design.seed, part, start, 3])
        chains = plan_chains(self.domain, count, rng)
        # Consecutive points share an order, so that each order's points are evenly
        # spread.
        blocks = np.lexsort(chains.orders.T[::-1])
        fresh = chains.fresh[blocks, 1:]
        masks = chains.masks(blocks) & fresh[:, :, None]
        return Redraws(masks, chains.orders[blocks], fresh)

    def chunk_size(self, steps: int, outputs: int) -> int:
        """Return how many points to redraw at once, as a power of two."""
        size = _CHUNK_CELLS / (steps * max(self.domain.size, outputs))
        return min(2 ** int(max(np.log2(size), 3)), self.design.most_redrawn)

    def redrawn(
        self, part: int, rows: slice, redraws: Redraws, copy: int = 0
    ) -> Floats:
        """Redraw some rows of a part. The shape is (points, steps, inputs)."""
        draw, size = self.design.draw(part, rows.stop), self.domain.size
        points = draw.points[rows]
        uniforms = draw.uniforms[rows, copy * size :][:, :size]
        moved = any_along(any_along(redraws.masks, 0), 0)
        chain = redraws.masks.shape[1] > 1
        which = bytes([copy]) if chain else np.packbits(moved).tobytes()
        key = part, rows.start, rows.stop, chain, which
        if key not in self._redrawn:
            sampler = self.design.sampler.reseeded([self.design.seed, *key[:4], *which])
            redraw = sampler.redraw_chain if chain else sampler.redraw
            made = redraw(points, redraws.masks, uniforms)
            if (cells := made[..., 0].size * moved.sum()) <= self._room:
                self._redrawn[key], self._room = made[..., moved], self._room - cells
            return made
        made = np.repeat(points[:, None], redraws.masks.shape[1], axis=1)
        made[..., moved] = self._redrawn[key]
        return made
