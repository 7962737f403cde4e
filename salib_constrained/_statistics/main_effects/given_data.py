"""Main effects from rows of unknown origin (Plischke, Borgonovo and Smith 2013)."""

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Ints
from ..._utils.folds import FOLDS, contiguous
from ..estimate import Estimate, average
from .aliasing import CONFIRMED_SHARE, without
from .dlr import Curve, Reordering
from .levels import fit_main_effect

_MANY_VALUES = 32
# Eight groups of independent rows show under this share of their variance by chance
# once in twenty times, and far more seldom when summed over inputs.
_CLEARLY_EVEN = 0.3


class SortedInput:
    """The work on one of `inputs` inputs, which outputs with the same rows share.

    A value that recurs a few times, among many values, is most likely one point
    that a design has repeated, and its rows form one unit. A value that recurs
    often is a level, and its rows are independent, unless the input is `crossed`: its
    values recur only together with another input's. A table's rows have `weights`.
    Serially correlated rows have the autocorrelation time `memory`, and `batches`.
    """

    def __init__(
        self,
        values: Floats,
        inputs: int,
        discrete: bool = False,
        ordered: bool = True,
        memory: float = 1.0,
        ties_by: Floats | None = None,
        crossed: bool = False,
        weights: Floats | None = None,
        batches: Ints | None = None,
    ) -> None:
        self.values, self.discrete, self.ordered = values, discrete, ordered
        self.order = np.lexsort([values] if ties_by is None else [ties_by, values])
        values = values[self.order]
        _, first, ties = np.unique(values, return_index=True, return_counts=True)
        repeated = (ties <= 2 * inputs + 2) & (
            len(ties) >= _MANY_VALUES and not discrete
        )
        opens = ~np.repeat(repeated | (crossed and len(ties) >= FOLDS), ties)
        opens[first] = True
        self.starts = np.flatnonzero(opens)
        counts = np.diff(self.starts, append=len(values)).astype(float)
        batches = contiguous(len(values)) if batches is None else batches
        self.in_order = batches[self.order][self.starts]
        self.shuffled = np.random.default_rng(0).permutation(contiguous(len(counts)))
        memory = max(1.0, memory / float(np.average(counts, weights=counts)))
        self.weights: Floats | float = 1.0
        if weights is not None:
            self.weights = weights / weights.min()
            counts = np.add.reduceat(self.weights[self.order], self.starts)
        self.units = Reordering(
            values[self.starts],
            counts,
            self.shuffled,
            None,
            memory,
            weights is not None,
        )

    @property
    def independent(self) -> float:
        """The effective number of independent values (Kish 1965)."""
        counts = self.units.counts
        return float(counts.sum() ** 2 / (counts @ counts) / self.units.memory)

    def smooth(self, outputs: Floats) -> Floats:
        """At each row, the cubic in the input's rank that fits the outputs."""
        terms = np.empty((len(outputs), 3))
        ranks = np.linspace(-1, 1, len(outputs))
        terms[self.order] = np.polynomial.legendre.legvander(ranks, 3)[:, 1:]
        return terms @ (outputs @ terms / np.sum(terms**2, axis=0))

    def main_effect(
        self, outputs: Floats, in_order: bool = False, whole: Floats | None = None
    ) -> tuple[Estimate, Curve]:
        """S1 and its curve, as a share of the variance of `whole` or of `outputs`."""
        units, whole = self.units, outputs if whole is None else whole
        units.batches = self.in_order if in_order else self.shuffled
        totals, squares = (
            np.add.reduceat((self.weights * values)[self.order], self.starts)
            for values in (outputs, whole**2)
        )
        variance, curve = fit_main_effect(units, totals, self.discrete, self.ordered)
        output = average(squares / units.counts, units.batches, units.counts)
        return variance / output, curve


def given_data_main_effects(
    inputs: list[SortedInput], outputs: Floats, chained: bool, components: Ints | None
) -> Estimate:
    """S1 of every input. `outputs` are centred.

    The noise is that of independent rows, unless the rows are `chained` or batches of
    them in the given order clearly agree better, as they do for Sobol' points. If X is
    known to follow a distribution in which different `components` are independent, an
    effect that a smoother one of another component explains away is not counted.
    """
    in_order = True
    estimate = Estimate.join(
        [input_.main_effect(outputs, in_order)[0] for input_ in inputs]
    )
    if not chained:
        shuffled = Estimate.join([input_.main_effect(outputs)[0] for input_ in inputs])
        in_order = bool(
            np.sum(estimate.grouped() ** 2)
            < _CLEARLY_EVEN * np.sum(shuffled.sampling**2)
        )
        estimate = estimate if in_order else shuffled
    if components is None:
        return estimate
    return _without_aliases(estimate, inputs, outputs, components, in_order)


def _without_aliases(
    estimate: Estimate,
    inputs: list[SortedInput],
    outputs: Floats,
    components: Ints,
    in_order: bool,
) -> Estimate:
    def surviving(i: int, curves: dict[int, Floats]) -> Estimate:
        apart = [curves[j] for j in curves if components[j] != components[i]]
        if not apart:
            return estimate[[i]]
        rest = without(outputs, np.array(apart))
        return inputs[i].main_effect(rest, in_order, outputs)[0]

    parts = [estimate[[i]] for i in range(len(inputs))]
    real: dict[int, Floats] = {}
    rivals: dict[int, Floats] = {}
    # An alias is a staircase, so of two inputs the smoother effect is the real one.
    smooth = np.array([input_.smooth(outputs).var() for input_ in inputs])
    smooth /= outputs.var() or 1.0
    for i in sorted(
        np.flatnonzero(estimate.value > 0).tolist(), key=lambda i: -smooth[i]
    ):
        column, rows = inputs[i], surviving(i, real)
        chance = special.chdtri(3, 0.05) / column.independent
        if rows.value < CONFIRMED_SHARE * estimate.value[i]:
            parts[i] = rows.widened(estimate[[i]].half_width())
            if smooth[i] > chance:
                rivals[i] = column.smooth(outputs)
        clear = parts[i].positive() or min(smooth[i], parts[i].value[0]) > chance
        if clear and len(real) < _MANY_VALUES:
            real[i] = column.main_effect(outputs)[1](column.values)
    # Where a loser's smooth effect explains a winner as well, the runs cannot tell.
    for i in real:
        rows = surviving(i, rivals)
        if rows.value < CONFIRMED_SHARE * estimate.value[i]:
            parts[i] = parts[i].widened(estimate.value[i])
    return Estimate.join(parts)
