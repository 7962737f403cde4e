"""What a Sobol' study estimates, and where in a design the runs for it lie."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from .._arrays import Bools, Ints
from ..designs.blocks import Blocks, questions
from ..domain.model import Domain
from ..estimators.estimate import Estimate, contiguous
from ..estimators.moments import BlockEstimator, BlockInput
from ..estimators.pairs import Pairs


class Questions:
    """The redraws that are compared, and how the indices follow from them."""

    def __init__(self, domain: Domain, second_order: bool) -> None:
        self.domain, self.second_order = domain, second_order
        self.groups = domain.varying_groups
        self.masks = questions(domain, second_order)
        self.movable = domain.freedom(self.masks) > 0
        self.single = self.groups.sum(axis=1) == 1
        self.columns = self.groups[self.single].argmax(axis=1)

    @property
    def ratios(self) -> int:
        return len(self.columns) + 2 * len(self.masks)

    def indices(self, ratios: Estimate) -> dict[str, Estimate]:
        """S1, ST and S2 from `Moments.ratios`."""
        count, mains = len(self.groups), len(self.columns)
        total, closed = ratios[mains : mains + count], ratios[mains + len(self.masks) :]
        several = self.groups.sum(axis=1) > 1
        # A group that cannot vary picks the zero at the end.
        choices = Estimate.join([ratios[:mains], closed[count:], ratios[:1] * 0.0])
        picks = np.full(count, -1)
        picks[self.single], picks[several] = (
            range(mains),
            mains + np.arange(several.sum()),
        )
        indices = {"S1": choices[picks], "ST": total}
        if self.second_order:
            first, second = (
                np.array([*combinations(range(count), 2)], int).reshape(-1, 2).T
            )
            both = closed[count + several.sum() :] - indices["S1"][first]
            active = np.any(self.groups, axis=1)
            indices["S2"] = (both - indices["S1"][second]) * (
                active[first] & active[second]
            )
        return indices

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
