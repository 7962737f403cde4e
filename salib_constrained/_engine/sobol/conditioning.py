"""What a Sobol' study estimates, and where in a design the runs for it lie."""

from functools import cache
from typing import cast

import numpy as np

from ..._designs.blocks import Blocks, conditioning_sets
from ..._domain.domain import Domain
from ..._sampling.sampler import Sampler
from ..._statistics.estimate import Estimate
from ..._statistics.noise import Noise, plain_key, views
from ..._statistics.variances import BlockInput, Variances
from ..._utils.arrays import Array, Bools, Floats, Ints, any_along, contiguous
from ..._utils.messages import listed, quoted, warn

_REDRAWS = 2


class ConditioningSets:
    """The redraws that are compared, and how the indices follow from them."""

    def __init__(self, domain: Domain, second_order: bool) -> None:
        self.domain, self.second_order = domain, second_order
        self.groups = domain.varying_groups
        self.masks = conditioning_sets(domain, second_order)
        self.movable = domain.freedom(self.masks) > 0
        self.single = self.groups.sum(axis=1) == 1
        self.columns = self.groups[self.single].argmax(axis=1)

    def noise_parts(self, players: int = 0, movable: Bools | None = None) -> Floats:
        """How much of a model's noise each conditional variance holds.

        A redraw that cannot move makes no new run. Shapley's `players` share it evenly.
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
        """S1, ST and perhaps S2; Shapley effects if there are `players`.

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
        """The indices under this key that are not 0 by definition."""
        if plain_key(key) == "ST":
            return self.movable[: len(self.groups)]
        return ~self.spread(key, ~any_along(self.groups, 1))

    def spread(self, key: str, by_group: Array) -> Array:
        """One number for each index: its group's, or the larger one of its pair."""
        if plain_key(key) != "S2":
            return by_group
        first, second = np.triu_indices(len(by_group), 1)
        return cast(Array, np.maximum(by_group[first], by_group[second]))

    def warn_of_ties(self) -> None:
        stuck = np.flatnonzero(
            self.groups.any(axis=1) & ~self.movable[: len(self.groups)]
        )
        if stuck.size:
            names = listed(quoted(self.domain.group_names[i]) for i in stuck)
            warn(
                f"An equality ties {names} to other inputs, so ST is 0 by definition, "
                "whatever the model does. Shapley effects (the shapley method, or "
                "shapley=True in analyze.surrogate) or groups show how much "
                "they matter."
            )

    def undefined(self) -> dict[str, Estimate]:
        main, sets = (Estimate.undefined(len(n)) for n in (self.columns, self.masks))
        by_key = self.indices(Variances(Estimate.undefined(1), main, sets, sets))
        return {key: index * np.nan for key, index in by_key.items()}


def block_input(blocks: Blocks, sampler: Sampler, column: int) -> BlockInput:
    """One input's two values in each block, in the rows that hold them."""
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
        # At random, so that they alias with nothing, and evenly along each slice.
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
    """Rows of X for the pairs that differ in `mask`, and their batches."""
    within = blocks.layout.pairs(mask)
    starts = np.arange(len(blocks), dtype=np.int32)[:, None] * len(blocks.layout)
    first, second = ((starts + side.astype(np.int32)).ravel() for side in within.T)
    return (
        first,
        second,
        np.repeat(contiguous(len(blocks)).astype(np.int8), len(within)),
    )
