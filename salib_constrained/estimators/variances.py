"""The variances behind every Sobol' index, from runs that come in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .dlr import Curve, Reordering
from .estimate import Estimate, average, contiguous
from .inverse_probability import WeightedPairs
from .pairs import Pairs


@dataclass(frozen=True, eq=False)
class Variances:
    """The output's variance, and what each conditioning set explains (eqs. 1 and 2).

    `main` runs over single inputs. `conditional` is the variance left when a set is
    redrawn, and `paired` is Var(Y) from the same pairs, whose noise it shares.
    """

    output: Estimate
    main: Estimate
    conditional: Estimate
    paired: Estimate
    curves: Sequence[Curve] = ()


class BlockInput:
    """One input of a block design: which rows of a block share each of its values."""

    def __init__(self, values: Floats, labels: Ints, kept: Bools | None) -> None:
        self.holders = np.eye(values.shape[1])[labels]
        counts = np.broadcast_to(self.holders.sum(axis=0), values.shape)
        counts = (counts if kept is None else kept @ self.holders).ravel()
        self.used = slice(None) if kept is None else np.flatnonzero(counts)
        batches = np.repeat(contiguous(len(values)).astype(np.int8), values.shape[1])
        second = np.tile(np.arange(values.shape[1]) > 0, len(values))
        used = self.used
        self.reordering = Reordering(
            values.ravel()[used], counts[used], batches[used], second[used]
        )

    def totals(self, outputs: Floats) -> Floats:
        return (outputs @ self.holders).ravel()[self.used]


@dataclass(frozen=True, eq=False)
class BlockEstimator:
    """The work on X. `pairs` holds None where a redraw cannot move anything."""

    inputs: Sequence[BlockInput]
    pairs: Sequence[Pairs | WeightedPairs | None]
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

    def variances(self, outputs: Floats, with_main: bool = True) -> Variances:
        centred = self.centred(outputs)
        counts = np.full(len(outputs), outputs.shape[1])
        counts = counts if self.kept is None else self.kept.sum(axis=1)
        squares = np.einsum("ij,ij->i", centred, centred) / np.maximum(counts, 1)
        variance = average(squares, contiguous(len(outputs)), counts)
        found = [
            pairs.variances(centred.ravel()) if pairs else (Estimate.of(0.0), variance)
            for pairs in self.pairs
        ]
        conditional, paired = (
            Estimate.join([each[k] for each in found]) for k in (0, 1)
        )
        main, curves = self.main_variances(outputs) if with_main else (variance[:0], [])
        return Variances(variance, main, conditional, paired, curves)
