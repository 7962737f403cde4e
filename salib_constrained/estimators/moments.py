"""The variances behind every Sobol' index, from runs that come in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .dlr import Curve, Reordering
from .estimate import Estimate, average, contiguous
from .pairs import Pairs
from .survival import Trials


@dataclass(frozen=True, eq=False)
class Moments:
    """Var(Y), main variances, and `Pairs.variances` of each set of pairs."""

    variance: Estimate
    main: Estimate
    left: Estimate
    paired: Estimate
    curves: Sequence[Curve] = ()

    def ratios(self) -> Estimate:
        """Main effects, then total effects, then closed indices of the known inputs."""
        closed = (self.paired - self.left) / self.paired
        return Estimate.join(
            [self.main / self.variance, self.left / self.variance, closed]
        )


class BlockInput:
    """One input of a block design: which rows of a block share each of its values."""

    def __init__(self, values: Floats, labels: Ints, kept: Bools | None) -> None:
        self.holders = np.eye(values.shape[1])[labels]
        counts = np.broadcast_to(self.holders.sum(axis=0), values.shape)
        counts = (counts if kept is None else kept @ self.holders).ravel()
        self.used = slice(None) if kept is None else np.flatnonzero(counts)
        batches = np.repeat(contiguous(len(values)).astype(np.int8), values.shape[1])
        second = np.tile(np.arange(values.shape[1]) > 0, len(values))
        parts = (values.ravel(), counts, batches, second)
        self.reordering = Reordering(*(part[self.used] for part in parts))

    def totals(self, outputs: Floats) -> Floats:
        return (outputs @ self.holders).ravel()[self.used]


@dataclass(frozen=True, eq=False)
class BlockEstimator:
    """The work on X. `pairs` holds None where a redraw cannot move anything."""

    inputs: Sequence[BlockInput]
    pairs: Sequence[Pairs | Trials | None]
    kept: Bools | None = None

    def centred(self, outputs: Floats) -> Floats:
        """Outputs of shape (blocks, rows) less their mean; 0 in rows left out."""
        if self.kept is None:
            return outputs - outputs.mean()
        return np.where(self.kept, outputs - outputs[self.kept].mean(), 0.0)

    def main_variances(self, outputs: Floats) -> tuple[Estimate, list[Curve]]:
        centred = self.centred(outputs)
        fits = [
            each.reordering.main_variance(each.totals(centred)) for each in self.inputs
        ]
        return Estimate.join([fit[0] for fit in fits]), [fit[1] for fit in fits]

    def moments(self, outputs: Floats, with_main: bool = True) -> Moments:
        centred = self.centred(outputs)
        counts = np.full(len(outputs), outputs.shape[1])
        counts = counts if self.kept is None else self.kept.sum(axis=1)
        squares = np.einsum("ij,ij->i", centred, centred) / np.maximum(counts, 1)
        variance = average(squares, contiguous(len(outputs)), counts)
        found = [
            pairs.variances(centred.ravel()) if pairs else (Estimate.of(0.0), variance)
            for pairs in self.pairs
        ]
        left, paired = (Estimate.join([each[k] for each in found]) for k in range(2))
        main, curves = self.main_variances(outputs) if with_main else (variance[:0], [])
        return Moments(variance, main, left, paired, curves)
