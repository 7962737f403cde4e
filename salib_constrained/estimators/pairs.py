"""Jansen's (1999) estimator of the conditional variance, from pairs of runs.

The two runs of a pair agree in the known inputs and differ in the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints
from .estimate import Estimate, average


def pair_terms(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Terms whose means are E[Var(Y | known)] (eq. 5) and Var(Y), for centred Y."""
    return 0.5 * (first - second) ** 2, 0.5 * (first**2 + second**2)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row numbers of pairs, weighted by one over the chance of being kept (eq. 37)."""

    first: Ints
    second: Ints
    batches: Ints
    weights: Floats | None = None

    def capped(self) -> "Pairs":
        """The same pairs, none weighing more than the noise of all.

        In eq. 36 a pair on a very short slice has a huge weight and no small term to
        offset it. The cap's bias vanishes as the pairs grow in number.
        """
        assert self.weights is not None
        cap = self.weights.mean() * np.sqrt(len(self.weights)) / 2
        return replace(self, weights=np.minimum(self.weights, cap))

    def variances(self, outputs: Floats) -> tuple[Estimate, Estimate]:
        """The variance left, and Var(Y) from the same runs, whose noise it shares."""
        left, whole = pair_terms(outputs[self.first], outputs[self.second])
        return (
            average(left, self.batches, self.weights),
            average(whole, self.batches, self.weights),
        )
