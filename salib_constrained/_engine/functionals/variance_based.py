"""The mean, the variance and Sobol' indices, from a model's values at weighted points.

`values` has shape (points, outputs) and `weights` shape (points,). The last axis of
each answer runs over the outputs. The indices need a pick-freeze sample: points with
their conditional redraws.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ..._designs.levels import Levels
from ..._utils.arrays import FOLDS, Bools, Floats
from ..measure.effort import EFFORT, power_of_two
from ..measure.integrand import Integrand
from ..measure.qmc_design import PILOT
from ..sobol.integration import Integration
from .base import Arrays, Functional, ModelValues, Sample

# A sample may take this share of an integration's effort.
_EFFORT_SHARE, _FEWEST_POINTS = 0.3, 64
# Where a region cuts the slices, each point gets so many redraws, for some to be in it.
_REDRAWS_IN_REGION = 4
_POINTS_A_BIN = 64
# The most values of all outputs at all points, if the fewest points allow.
_MOST_VALUES = 2**19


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
        self.redraws = np.where((masks & cut).any(axis=1), _REDRAWS_IN_REGION, 1)
        self.redraws *= domain.freedom(masks) > 0
        predicting = evaluations * f.cost + (f.region.cost if f.region else 0)
        drawing = np.array([design.redraw_cost(mask) for mask in masks])
        cost = FOLDS * (predicting + self.redraws @ (predicting + drawing))
        n_values = FOLDS * (1 + self.redraws.sum()) * f.outputs
        affordable = min(_EFFORT_SHARE * EFFORT / cost, _MOST_VALUES / n_values)
        size = int(np.clip(power_of_two(affordable), _FEWEST_POINTS, PILOT))

        draws = [design.draw(part, size) for part in range(FOLDS)]
        points = np.vstack([draw.points[:size] for draw in draws])
        uniforms = np.vstack([draw.uniforms[:size, : domain.size] for draw in draws])
        sampler = design.sampler.reseeded([design.seed, 4])
        redrawn = [
            sampler.redraw(points, mask[None], (uniforms + turn / count) % 1)[:, 0]
            for mask, count in zip(masks, self.redraws)
            for turn in range(count)
        ]
        self.count, self.points = len(points), np.vstack([points, *redrawn])
        self.folds = np.tile(np.repeat(np.arange(FOLDS), size), 1 + len(redrawn))
        cuts = {
            input_levels.column: np.r_[input_levels.values, input_levels.cells]
            for input_levels in levels
        }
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


def moments(values: Floats, weights: Floats) -> Floats:
    """E[Y] and Var(Y). Shape (2, outputs)."""
    shares = weights / max(weights.sum(), 1e-300)
    mean = shares @ values
    return np.array([mean, shares @ (values - mean) ** 2])


def distribution_function(limits: Floats, values: Floats, weights: Floats) -> Floats:
    """P(Y <= t) at each of the sorted `limits`, for the `values` of one output."""
    masses = np.bincount(np.searchsorted(limits, values), weights, len(limits) + 1)
    return masses.cumsum()[:-1] / weights.sum()


def sobol_indices(sample: PickFreezeSample, values: Floats, weights: Floats) -> Floats:
    """S1 and ST at the points of the `sample`. Shape (2, groups, outputs).

    ST is E[(Y - Y')**2] / 2 over Var(Y), where Y' has the group redrawn (Jansen 1999).
    S1 is Var(E[Y | x]) over Var(Y): by bins for a single input, and for several from
    the redraw of all others.
    """
    values = values.reshape(-1, sample.count, values.shape[1])
    weights = weights.reshape(-1, sample.count)
    shares = weights[0] / max(weights[0].sum(), 1e-300)
    mean, variance = moments(values[0], weights[0])
    conditional = np.zeros((len(sample.redraws), values.shape[2]))
    for mask, copies in enumerate(sample.copies()):
        chances = weights[copies] / (weights[copies].sum(axis=0) + 1e-12)
        squares = (values[copies] - values[0]) ** 2 / 2
        conditional[mask] = np.tensordot(chances * shares, squares)
    total, of_others = np.split(conditional, [len(sample.groups)])
    main = np.zeros_like(total)
    main[sample.several] = variance - of_others
    weighted = shares[:, None] * (values[0] - mean)
    for group, bins in sample.bins.items():
        masses = (bins @ shares + 1e-300)[:, None]
        main[group] = np.sum((bins @ weighted) ** 2 / masses, axis=0)
    return np.array([main, total]) / (variance + 1e-20)


class StandardMoments(Functional):
    """Under "moments": those of (Y - offset) / scale, for `units` of those two."""

    def __init__(self, sample: Sample, units: tuple[Floats, Floats]) -> None:
        super().__init__(sample)
        self.offset, self.scale = units

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return {"moments": moments((Y.runs - self.offset) / self.scale, weights)}


class Mean(Functional):
    """Under "mean": E[complete(Y)], for a linear function `complete`."""

    def __init__(self, sample: Sample, complete: Callable[[Floats], Floats]) -> None:
        super().__init__(sample)
        self.complete = complete

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return {"mean": self.complete((weights @ Y.mean / weights.sum())[None])[0]}
