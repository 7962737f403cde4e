"""Points of the domain with their redraws, on which indices of models are compared."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats
from ..._folds import FOLDS
from ...designs.levels import Levels
from ..integration.effort import EFFORT, power_of_two
from ..integration.integrand import Integrand
from ..integration.integration import Integration
from ..integration.qmc_design import PILOT

# A sample may take this share of an integration's effort.
_EFFORT_SHARE, _FEWEST_POINTS = 0.3, 64
# Where a region cuts the slices, each point gets so many redraws, for some to be in it.
_REDRAWS = 4
_POINTS_A_BIN = 64


class PickFreezeSample:
    """`points` holds `count` points of the domain, and then copies with inputs redrawn.

    Each group is redrawn, and then all but each group of `several` inputs; `redraws`
    counts the copies for each of those. `bins` sorts the first points by each single
    input. There are as many as allow about `evaluations` predictions of each.
    """

    def __init__(
        self,
        integration: Integration,
        f: Integrand,
        evaluations: float,
        levels: list[Levels],
    ) -> None:
        domain, design = integration.domain, integration.design
        relevant = integration.relevant(f)
        self.groups = groups = domain.varying_groups & relevant
        self.several = groups.sum(axis=1) > 1
        masks = np.vstack([groups, relevant & ~groups[self.several]])
        cut = f.region.reads if f.region else False
        self.redraws = np.where((masks & cut).any(axis=1), _REDRAWS, 1)
        self.redraws *= domain.freedom(masks) > 0
        predicting = evaluations * f.cost + (f.region.cost if f.region else 0)
        drawing = np.array([design.redraw_cost(mask) for mask in masks])
        cost = FOLDS * (predicting + self.redraws @ (predicting + drawing))
        affordable = power_of_two(_EFFORT_SHARE * EFFORT / cost)
        size = int(np.clip(affordable, _FEWEST_POINTS, PILOT))

        draws = [design.draw(part, size) for part in range(FOLDS)]
        points = np.vstack([each.points[:size] for each in draws])
        uniforms = np.vstack([each.uniforms[:size, : domain.size] for each in draws])
        sampler = design.sampler.reseeded([design.seed, 4])
        redrawn = [
            sampler.redraw(points, mask[None], (uniforms + turn / count) % 1)[:, 0]
            for mask, count in zip(masks, self.redraws)
            for turn in range(count)
        ]
        self.count, self.points = len(points), np.vstack([points, *redrawn])
        self.folds = np.tile(np.repeat(np.arange(FOLDS), size), 1 + len(redrawn))
        cuts = {each.column: np.r_[each.values, each.cells] for each in levels}
        self.bins = {
            int(group): _bins(points[:, column], cuts.get(int(column), np.zeros(0)))
            for group, column in np.argwhere(groups & ~self.several[:, None])
        }

    def copies(self) -> Iterator[slice]:
        """For each redraw, which blocks of `count` points are its copies."""
        ends = 1 + np.cumsum(self.redraws)
        return map(slice, ends - self.redraws, ends)


def _bins(values: Floats, cuts: Floats) -> Bools:
    """A row of flags for each bin. Bins also end at `cuts`, where a fit may step."""
    even = np.quantile(values, np.linspace(0, 1, len(values) // _POINTS_A_BIN + 1))
    numbers = np.searchsorted(np.union1d(even, cuts), values)
    return sparse.csr_array((np.ones(len(values)), (numbers, np.arange(len(values)))))
