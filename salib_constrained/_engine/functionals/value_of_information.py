"""What it is worth to learn some inputs before choosing among options.

With Y_k the benefit of option k, the expected value of partial perfect information
about inputs z is EVPPI = E[max_k E(Y_k | z)] - max_k E(Y_k) (Felli and Hazen 1998), and
the EVPI is that of all inputs. The second maximum is a kink where two options tie. So
each value is given against every option, and is the least of those.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from ..._data.column_regression import curved_regression, nearest_neighbour_covariance
from ..._utils.arrays import Bools, Floats, Ints
from .base import Arrays, Functional, ModelValues, Sample

# The numbers of slices that are tried. n points get at most this times their cube root.
_COUNTS, _SLICES = np.array([4, 8, 16, 32, 48]), 1.7


class ValueOfInformation(Functional):
    """`complete` turns the model's outputs into each option's advantage over option 0.

    Keys: "EVPPI" (groups, options) and "EVPI" (options,), each against that option;
    "lead" (options, options), the row's mean less the column's; "chance_best".
    """

    def __init__(self, sample: Sample, complete: Callable[[Floats], Floats]) -> None:
        super().__init__(sample)
        self.complete, self.groups = complete, sample.domain.varying_groups
        n_slices = _SLICES * sample.n_effective ** (1 / 3)
        self.counts = _COUNTS[max(n_slices, _COUNTS[0]) >= _COUNTS]
        if n_slices > _COUNTS[-1] / 2:  # Among so many points, the finest lose nothing.
            self.counts = self.counts[-1:]
        self.cells: list[Ints] = []
        self.optimism = np.zeros(len(self.groups))

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        shares = weights / weights.sum()
        benefits, runs = self.complete(Y.mean), self.complete(Y.runs)
        means, best = shares @ benefits, runs.max(axis=1, keepdims=True)
        informed = np.zeros(len(self.groups)) - self.optimism
        for at, cells in enumerate(self.cells):
            informed[at] += self._informed(cells, benefits, shares)[1]
        winners = runs == best
        return {
            "EVPPI": informed[:, None] - means,
            "EVPI": shares @ (best - runs),
            "lead": means[:, None] - means,
            "chance_best": shares @ (winners / winners.sum(axis=1, keepdims=True)),
        }

    def _informed(
        self, cells: Ints, benefits: Floats, shares: Floats
    ) -> tuple[float, float]:
        """The mean benefit if the best option is taken in each cell.

        First as the other folds would choose, which is too low, and then as all would,
        which is about as much too high.
        """
        sums = self._sums(cells, benefits, shares)
        whole = sums.sum(axis=0)
        choices = (whole - sums).argmax(axis=2)[..., None]
        return np.take_along_axis(sums, choices, axis=2).sum(), whole.max(axis=1).sum()

    def _sums(self, cells: Ints, benefits: Floats, shares: Floats) -> Floats:
        """Shape (folds, cells, options)."""
        n_cells = int(cells.max()) + 1
        tables = [self.sample.table(cells, n_cells, shares * y) for y in benefits.T[1:]]
        return np.stack([0 * tables[0], *tables], axis=2)

    def _unnoticed(self, cells: Ints, benefits: Floats, shares: Floats) -> float:
        """What the value would gain if each cell's lead erred by two deviations.

        Where one option leads in all cells, the value is 0 and does not vary.
        """
        sums = self._sums(cells, benefits, shares)
        order = np.argsort(-sums.sum(axis=0), axis=1)[None, :, :2]
        leads = -np.diff(np.take_along_axis(sums, order, axis=2))[..., 0]
        lead = leads.sum(axis=0)
        masses = self.sample.table(cells, len(lead), shares)
        errors = leads - lead * masses / (masses.sum(axis=0) + 1e-300)
        spread = 2 * np.hypot.reduce(errors, axis=0) + 1e-300
        scores = np.minimum(lead, 40 * spread) / spread
        return float(spread @ (stats.norm.pdf(scores) - scores * stats.norm.sf(scores)))

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Take the fewest slices that find about as much as any, for each input."""
        benefits, sample = self.complete(Y.mean), self.sample
        shares = sample.weights / sample.weights.sum()
        spread = shares @ np.abs(benefits - shares @ benefits).max(axis=1)
        chance = spread / np.sqrt(sample.n_effective) / 4
        bias = np.zeros((2, len(self.groups), benefits.shape[1]))
        for at, group in enumerate(self.groups):
            if group.sum() > 1 and spread:
                cells, bias[1, at] = self._of_group(group, benefits[:, 1:])
                trials = [cells]
            else:
                column = int(group.argmax())
                trials = [
                    sample.slices(column, _cuts(n)) * group.any() for n in self.counts
                ]
            low, high = np.transpose(
                [self._informed(e, benefits, shares) for e in trials]
            )
            best = int(np.argmax(low >= low.max() - chance))
            self.cells.append(trials[best])
            self.optimism[at] = max(high[best] - low[best], 0) / 2
            bias[:, at] += self.optimism[at]
            bias[1, at] += low.max() - low[best]
            bias[1, at] += self._unnoticed(trials[best], benefits, shares)
        return {"EVPPI": bias}

    def _of_group(self, group: Bools, advantages: Floats) -> tuple[Ints, float]:
        """Cells by the best option, the next and its lead, as a regression has them.

        That is the method of Strong, Oakley and Brennan (2014). The second result is
        what a better regression may add, by the errors that neighbours share.
        """
        sample = self.sample
        features = np.hstack(
            [self._features(i) for i in np.flatnonzero(group).tolist()]
        )
        rest = sample.folds, sample.weights
        if group.sum() == sample.domain.varying.sum():
            expected = advantages
        else:
            fits = (curved_regression(features, y, *rest) for y in advantages.T)
            expected = np.column_stack([fit.predicted for fit in fits])
        errors = advantages - expected
        unit = np.abs(errors).max() + 1e-300
        shared, chance = nearest_neighbour_covariance(features, errors / unit, *rest)
        missed = unit * np.sqrt((shared - chance).clip(0).max())
        expected = np.pad(expected, ((0, 0), (1, 0)))
        order = np.argsort(-expected, axis=1)[:, :2]
        lead = -np.diff(np.take_along_axis(expected, order, axis=1))[:, 0]
        # Leads are cut finely near 0, where the choice turns.
        cuts = np.quantile(lead, _cuts(self.counts[-1])[: self.counts[-1] // 2])
        keys = np.ravel_multi_index(
            (*order.T, np.searchsorted(cuts, lead)),
            (*[expected.shape[1]] * 2, len(cuts) + 1),
        )
        gain = np.average(np.maximum(missed - lead, 0) / 2, weights=sample.weights)
        return np.unique(keys, return_inverse=True)[1], float(gain)

    def _features(self, column: int) -> Floats:
        values = self.sample.points[:, [column]]
        if self.sample.domain.marginals[column].ordered:
            return values
        return (values == np.unique(values)[1:]) * 1.0


def _cuts(n_slices: int) -> Floats:
    """Shares between slices that are narrow in the tails, where choices turn."""
    return np.sin(np.linspace(0, np.pi / 2, n_slices + 1)[1:-1]) ** 2
