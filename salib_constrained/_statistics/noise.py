"""A model's own random noise, from points that were run several times.

The estimators see each point's mean output. The noise that remains in those means is
subtracted from their variances, which gives those of the mean output E(Y | X) (Iooss
and Ribatet 2009). Adding the whole noise back gives those of a single run.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.arrays import FOLDS, Bools, Floats, Ints
from .estimate import Estimate, average

# Indices of the mean output stand beside the others, under keys that end in this.
OF_MEAN = " of the mean"
# A misfit is tested against this share of the noise in the means, at this significance
# level.
_CLEARLY_LESS, _FALSE_ALARM = 0.9, 1e-3


@dataclass(frozen=True, eq=False)
class Repeats:
    """For each point and output, the number of runs and their standard deviation.

    Their noise is `shared` if it is the same few draws at every point.
    """

    counts: Floats
    deviations: Floats
    shared: Bools

    def __getitem__(self, which: Any) -> "Repeats":
        return Repeats(self.counts[which], self.deviations[which], self.shared[which])


@dataclass(frozen=True, eq=False)
class Noise:
    """`whole` is E Var(Y | X), of which `left` remains in the points' means."""

    whole: Estimate
    left: Estimate

    @classmethod
    def of(cls, repeats: Repeats, batches: Ints, weights: Floats) -> "Noise | None":
        """Estimate E Var(Y | x) from the spread within one output's repeated points.

        The part that remains in their means is E[Var(Y | x) / n(x)]. The result is None
        if no point with a weight was repeated.
        """
        counts, variances = repeats.counts, repeats.deviations**2
        measured = weights * (counts > 1)
        if not measured.any():
            return None
        whole = average(variances, batches, measured)
        # A point that was run once is taken to be as noisy as the others.
        once = float(np.average(counts == 1, weights=weights))
        left = (
            average(variances / counts, batches, measured) * (1 - once) + whole * once
        )
        points = np.count_nonzero(measured)
        if len(np.unique(batches[measured > 0])) < FOLDS:
            # So few batches cannot show the error: that of a variance of normal runs,
            # and that of a noise which may differ by its own size from point to point.
            freedom = np.sum((counts - 1)[measured > 0])
            bound = 2 * whole.value * np.sqrt(2 / freedom + 1 / points)
            whole, left = whole.widened(bound), left.widened(bound * once)
        noise = cls(whole, left)
        return noise.as_shared() if repeats.shared.any() else noise

    def as_shared(self) -> "Noise":
        """Treat the mean noise as part of the model, as common random numbers do."""
        return Noise(self.changes()[""], Estimate.of(0.0))

    def refuted_by(self, misfit: Estimate) -> bool:
        """Test whether a fit is better than independent noise would allow."""
        spare = self.left * _CLEARLY_LESS - misfit
        return bool(spare.positive(1 - _FALSE_ALARM)[0])

    def __bool__(self) -> bool:
        """Test whether any repeated runs differ."""
        return bool(self.whole.value[0] > 0)

    def changes(self) -> dict[str, Estimate]:
        """Return what to add to a variance of the means, by its key's suffix."""
        # The two share their error, so their bias terms cancel too.
        bound = np.abs(self.whole.bias - self.left.bias)
        return {
            "": replace(self.whole - self.left, bias=bound),
            OF_MEAN: self.left * -1.0,
        }


def views(noise: Noise | None) -> dict[str, Estimate]:
    """Return the `changes` of the noise, or a single 0 for a model without noise."""
    return noise.changes() if noise else {"": Estimate.of(0.0)}


def plain_key(key: str) -> str:
    """Remove the suffix that marks an index of the mean output."""
    return key.removesuffix(OF_MEAN)
