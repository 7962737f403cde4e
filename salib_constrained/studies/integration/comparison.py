"""Rough indices of several readings of the runs, on points that they all share.

Each is too rough to report. But their errors are nearly the same, so their differences
show how far the indices depend on which reading is right.
"""

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats
from ..._folds import FOLDS
from ...designs.levels import Levels
from .effort import EFFORT, power_of_two
from .free_design import PILOT
from .integrand import Integrand
from .integration import Integration

# A comparison may take this share of an integration's effort.
_EFFORT_SHARE, _FEWEST_POINTS = 0.3, 64
# Where a region cuts the slices, each point gets so many redraws, for some to be in it.
_REDRAWS = 4
_POINTS_A_BIN = 64


class Comparison:
    """`points` holds points of the domain, and then their redraws for each group.

    Each will be predicted about `evaluations` times, by the fit of its one of `folds`.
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

    def indices(self, values: Floats, weights: Floats) -> Floats:
        """S1 and ST, of shape (2, groups, outputs), from the values at the `points`.

        The distribution is the domain's, weighted by the chance that a run is kept.
        """
        values = values.reshape(-1, self.count, values.shape[1])
        weights = weights.reshape(-1, self.count)
        shares = weights[0] / max(weights[0].sum(), 1e-300)
        centred = values[0] - shares @ values[0]
        left = np.zeros((len(self.redraws), values.shape[2]))
        for mask, (end, count) in enumerate(zip(np.cumsum(self.redraws), self.redraws)):
            own = slice(1 + end - count, 1 + end)
            chances = weights[own] / (weights[own].sum(axis=0) + 1e-12)
            squares = (values[own] - values[0]) ** 2 / 2
            left[mask] = np.tensordot(chances * shares, squares)
        variance, size = shares @ centred**2, len(self.groups)
        main = np.zeros_like(left[:size])
        main[self.several] = variance - left[size:]
        for group, bins in self.bins.items():
            sums = bins @ (shares[:, None] * centred)
            main[group] = np.sum(sums**2 / (bins @ shares + 1e-300)[:, None], axis=0)
        return np.array([main, left[:size]]) / (variance + 1e-20)


def _bins(values: Floats, cuts: Floats) -> Bools:
    """A row of flags for each bin. Bins also end at `cuts`, where a fit may step."""
    even = np.quantile(values, np.linspace(0, 1, len(values) // _POINTS_A_BIN + 1))
    numbers = np.searchsorted(np.union1d(even, cuts), values)
    return sparse.csr_array((np.ones(len(values)), (numbers, np.arange(len(values)))))
