"""What it is worth to learn some inputs before choosing among options.

With Y_k the benefit of option k, the expected value of partial perfect information
about inputs z is EVPPI = E[max_k E(Y_k | z)] - max_k E(Y_k) (Felli and Hazen 1998), and
the EVPI is that of all inputs. The second maximum is a kink where two options tie. So
each value is given against every option, and is the least of those.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...data.columns.regression import curved_regression, foreseeable
from .base import Arrays, Functional, Outputs, Sample

# n points get so many times the cube root of n slices, up to the second number.
_SLICES, _MOST_SLICES = 1.5, 48


class ValueOfInformation(Functional):
    """`complete` turns the model's outputs into each option's advantage over option 0.

    Keys: "EVPPI" (groups, options) and "EVPI" (options,), each against that option;
    "lead" (options, options), the row's mean less the column's; "chance_best".
    """

    def __init__(self, sample: Sample, complete: Callable[[Floats], Floats]) -> None:
        super().__init__(sample)
        self.complete, self.groups = complete, sample.domain.varying_groups
        count = int(min(_SLICES * sample.n_effective ** (1 / 3), _MOST_SLICES))
        # Slices are narrow in the tails, where a choice often turns.
        self.shares = np.sin(np.linspace(0, np.pi / 2, max(count, 3) + 1)[1:-1]) ** 2
        self.cells = [
            sample.slices(int(group.argmax()), self.shares) * group.any()
            for group in self.groups
        ]

    def __call__(self, Y: Outputs, weights: Floats) -> Arrays:
        shares = weights / weights.sum()
        benefits, runs = self.complete(Y.mean), self.complete(Y.runs)
        means, best = shares @ benefits, runs.max(axis=1, keepdims=True)
        informed = [np.mean(self._informed(c, benefits, shares)) for c in self.cells]
        winners = runs == best
        return {
            "EVPPI": np.array(informed)[:, None] - means,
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
        n_cells = int(cells.max()) + 1
        tables = [self.sample.table(cells, n_cells, shares * y) for y in benefits.T[1:]]
        sums = np.stack([0 * tables[0], *tables], axis=2)
        whole = sums.sum(axis=0)
        choices = (whole - sums).argmax(axis=2)[..., None]
        return np.take_along_axis(sums, choices, axis=2).sum(), whole.max(axis=1).sum()

    def calibrate(self, Y: Outputs) -> Arrays:
        benefits = self.complete(Y.mean)
        shares = self.sample.weights / self.sample.weights.sum()
        bias = np.zeros((2, len(self.groups), benefits.shape[1]))
        for at, group in enumerate(self.groups):
            if group.sum() > 1:
                self.cells[at], bias[1, at] = self._of_group(group, benefits[:, 1:])
            low, high = self._informed(self.cells[at], benefits, shares)
            bias[:, at] += max(high - low, 0) / 2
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
            expected = np.column_stack([each.predicted for each in fits])
        errors = advantages - expected
        unit = np.abs(errors).max() + 1e-300
        shared, chance = foreseeable(features, errors / unit, *rest)
        missed = unit * np.sqrt((shared - chance).clip(0).max())
        expected = np.pad(expected, ((0, 0), (1, 0)))
        order = np.argsort(-expected, axis=1)[:, :2]
        lead = -np.diff(np.take_along_axis(expected, order, axis=1))[:, 0]
        # Leads are cut finely near 0, where the choice turns.
        cuts = np.quantile(lead, self.shares[self.shares < 0.5])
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
