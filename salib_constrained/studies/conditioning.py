"""What a Sobol' study estimates, and where in a design the runs for it lie."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Bools, Ints
from ..designs.blocks import Blocks, conditioning_sets
from ..domain.domain import Domain
from ..estimators.estimate import Estimate, contiguous
from ..estimators.pairs import Pairs
from ..estimators.variances import BlockEstimator, BlockInput, Variances


class ConditioningSets:
    """The redraws that are compared, and how the indices follow from them."""

    def __init__(self, domain: Domain, second_order: bool) -> None:
        self.domain, self.second_order = domain, second_order
        self.groups = domain.varying_groups
        self.masks = conditioning_sets(domain, second_order)
        self.movable = domain.freedom(self.masks) > 0
        self.single = self.groups.sum(axis=1) == 1
        self.columns = self.groups[self.single].argmax(axis=1)

    def indices(self, variances: Variances) -> dict[str, Estimate]:
        """S1, ST and perhaps S2."""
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
            joint = closed[pairs_from:] - main[first] - main[second]
            indices["S2"] = joint * (sizes[first] * sizes[second] > 0)
        return indices

    def undefined(self) -> dict[str, Estimate]:
        main, sets = (Estimate.undefined(len(n)) for n in (self.columns, self.masks))
        found = self.indices(Variances(Estimate.undefined(1), main, sets, sets))
        return {key: each * np.nan for key, each in found.items()}

    def estimator(self, blocks: Blocks) -> BlockEstimator:
        """For a design in which every row counts."""
        pairs = [
            Pairs(*pair_rows(blocks, mask)) if movable else None
            for mask, movable in zip(self.masks, self.movable)
        ]
        return BlockEstimator(block_inputs(blocks, self.columns, None), pairs)


def block_inputs(
    blocks: Blocks, columns: Iterable[int], kept: Bools | None
) -> list[BlockInput]:
    return [BlockInput(*blocks.input_values(column), kept) for column in columns]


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
