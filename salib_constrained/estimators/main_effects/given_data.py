"""Main effects from rows of unknown origin (Plischke, Borgonovo and Smith 2013)."""

import numpy as np
from scipy import stats

from ..._arrays import Bools, Floats, Ints, evenly, sums_by
from ..estimate import Estimate, average, contiguous
from .aliasing import CONFIRMED_SHARE, without
from .dlr import Curve, Reordering
from .levels import fit_main_effect

_MANY_VALUES = 32
# Eight groups of independent rows show under this share of their variance by chance
# once in twenty times, and far more seldom when summed over inputs.
_CLEARLY_EVEN = 0.3
_STRETCHES = 32
# Independent rows show this much memory by chance once in a thousand times.
_CLEARLY_DEPENDENT = 2.0


def memory_of(points: Floats, outputs: Floats) -> float:
    """How many consecutive rows count as one, by batch means of the inputs' ranks.

    That is over 1 for a Markov chain or for trajectories. Sorting is no such sign.
    """
    table = np.column_stack([points, outputs])
    steps = np.diff(table[:, np.ptp(table, axis=0) > 0], axis=0)
    if (
        len(points) < 2 * _STRETCHES
        or ((steps >= 0).all(0) | (steps <= 0).all(0)).any()
    ):
        return 1.0
    stretches, found = contiguous(len(points), _STRETCHES), []
    for column in points.T[evenly(points.shape[1], 64)]:
        ranks = stats.rankdata(column) - (len(column) + 1) / 2
        if ranks.any():
            between = np.sum(sums_by(stretches, ranks) ** 2 / np.bincount(stretches))
            found.append(between / (_STRETCHES - 1) / ranks.var())
    memory = float(np.median(found)) if found else 1.0
    return memory if memory > _CLEARLY_DEPENDENT else 1.0


class SortedInput:
    """The work on one of `inputs` inputs, which outputs with the same rows share.

    A value that recurs a few times, among many values, is most likely one point
    that a design has repeated, and its rows form one unit. A value that recurs
    often is a level, and its rows are independent.
    """

    def __init__(
        self,
        values: Floats,
        inputs: int,
        discrete: bool = False,
        ordered: bool = True,
        memory: float = 1.0,
        ties_by: Floats | None = None,
    ) -> None:
        self.values, self.discrete, self.ordered = values, discrete, ordered
        self.order = np.lexsort([values] if ties_by is None else [ties_by, values])
        values = values[self.order]
        _, first, ties = np.unique(values, return_index=True, return_counts=True)
        repeated = (ties <= 2 * inputs + 2) & (
            len(ties) >= _MANY_VALUES and not discrete
        )
        opens = ~np.repeat(repeated, ties)
        opens[first] = True
        self.starts = np.flatnonzero(opens)
        counts = np.diff(self.starts, append=len(values)).astype(float)
        self.in_order = contiguous(len(values))[self.order][self.starts]
        self.shuffled = np.random.default_rng(0).permutation(contiguous(len(counts)))
        memory = max(1.0, memory / float(np.average(counts, weights=counts)))
        self.units = Reordering(
            values[self.starts], counts, self.shuffled, None, memory
        )

    def smooth_variance(self, outputs: Floats) -> float:
        """What a cubic in the input's rank explains."""
        ranks = np.linspace(-1, 1, len(outputs))
        terms = np.polynomial.legendre.legvander(ranks, 3)[:, 1:]
        return float(np.sum((outputs[self.order] @ terms) ** 2 / np.sum(terms**2, 0)))

    def main_effect(
        self, outputs: Floats, in_order: bool = False, whole: Floats | None = None
    ) -> tuple[Estimate, Curve]:
        """S1 and its curve, as a share of the variance of `whole` or of `outputs`."""
        units, whole = self.units, outputs if whole is None else whole
        units.batches = self.in_order if in_order else self.shuffled
        totals, squares = (
            np.add.reduceat(each[self.order], self.starts)
            for each in (outputs, whole**2)
        )
        variance, curve = fit_main_effect(units, totals, self.discrete, self.ordered)
        return variance / average(
            squares / units.counts, units.batches, units.counts
        ), curve


def given_data_main_effects(
    inputs: list[SortedInput], outputs: Floats, chained: bool, components: Ints | None
) -> Estimate:
    """S1 of every input. `outputs` are centred.

    The noise is that of independent rows, unless the rows are `chained` or batches of
    them in the given order clearly agree better, as they do for Sobol' points. If X is
    known to follow a law in which different `components` are independent, an effect
    that a smoother one of another component explains away is not counted.
    """
    fits = [each.main_effect(outputs, in_order=True) for each in inputs]
    found, in_order = Estimate.join([fit[0] for fit in fits]), True
    if not chained:
        shuffled = Estimate.join([each.main_effect(outputs)[0] for each in inputs])
        in_order = bool(
            np.sum(found.grouped() ** 2) < _CLEARLY_EVEN * np.sum(shuffled.noise**2)
        )
        found = found if in_order else shuffled
    if components is None:
        return found
    parts, real = [found[[i]] for i in range(len(inputs))], np.zeros(0, int)
    curves = np.empty((0, len(outputs)))
    # An alias is a staircase, so of two inputs the smoother effect is the real one.
    order = np.argsort([-each.smooth_variance(outputs) for each in inputs])
    for i in order[found.value[order] > 0]:
        apart: Bools = components[real] != components[i]
        if apart.any():
            rest = without(outputs, curves[apart])
            own = inputs[i].main_effect(rest, in_order, outputs)[0]
            if own.value < CONFIRMED_SHARE * found.value[i]:
                parts[i] = own.widened(found[[i]].half_width())
        if parts[i].positive() and len(real) < _MANY_VALUES:
            real = np.append(real, i)
            curves = np.vstack([curves, fits[i][1](inputs[i].values)])
    return Estimate.join(parts)
