"""The variances behind every Sobol' index, from runs that come in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, contiguous
from .dlr import (
    Curve,
    Reordering,
    above_shortfall,
    confirmed,
    fit_main_effect,
    within_totals,
    without,
)
from .estimate import Estimate, average
from .pairs import Pairs, WeightedPairs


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

    @classmethod
    def of(cls, output: Estimate, main: Estimate, conditional: Estimate) -> "Variances":
        """Build variances that were not estimated from pairs of their own."""
        return cls(output, main, conditional, output.repeated(len(conditional)))

    def with_noise(self, change: Estimate, parts: Floats) -> "Variances":
        """Add a `change` in the noise, of which conditional variances get `parts`."""
        changes = change.repeated(len(parts))
        conditional = self.conditional + changes * parts
        return Variances(
            self.output + change, self.main, conditional, self.paired + changes
        )


@dataclass(frozen=True, eq=False)
class BlockInput:
    """One input of a block design.

    `values` has each block's first value and its second, and `holders` marks the rows
    of a block that hold each. In the rows `pair`, the first is redrawn to the second
    and other groups stay. `redraws` makes further such values, which cost no runs; it
    is None for an input that is independent of all others. Inputs of different
    `component` are independent.
    """

    values: Floats
    holders: Floats
    pair: tuple[int, int] | None
    redraws: Callable[[], Floats] | None = None
    component: int = 0
    discrete: bool = False
    ordered: bool = True


class MainEffect:
    """The units and bins of one input of a block design, given the kept rows."""

    def __init__(self, source: BlockInput, kept: Bools | None) -> None:
        self.source, values = source, source.values
        rows = source.holders.sum(axis=0) if kept is None else kept @ source.holders
        # A value that is redrawn to itself is one unit, not two.
        self.same = values[:, 0] == values[:, 1]
        counts = self._merged(np.broadcast_to(rows, values.shape))
        self.used = used = np.flatnonzero(counts)
        batches = np.repeat(contiguous(len(values)).astype(np.int8), 2)[used]
        self.units = Reordering(
            values.ravel()[used], counts[used], batches, used % 2 > 0
        )

    def _merged(self, sums: Floats) -> Floats:
        """Flatten each block's two sums, adding them where the values are equal."""
        moved = sums[:, 1] * self.same
        return (sums + np.outer(moved, [1, -1])).ravel()

    def totals(self, outputs: Floats) -> Floats:
        """Sum the outputs of each unit."""
        return self._merged(outputs @ self.source.holders)[self.used]

    def fit(self, outputs: Floats) -> tuple[Estimate, Curve]:
        """Estimate the input's first-order variance and its curve."""
        return fit_main_effect(
            self.units, self.totals(outputs), self.source.discrete, self.source.ordered
        )


@dataclass(frozen=True, eq=False)
class BlockEstimator:
    """The estimator of all variances from one block design.

    `pairs` starts with one set for each group, and holds None where a redraw cannot
    move anything. `groups` gives each input's group.
    """

    inputs: Sequence[BlockInput]
    pairs: Sequence[Pairs | WeightedPairs | None]
    groups: Ints
    group_count: int
    kept: Bools | None = None

    @cached_property
    def effects(self) -> list[MainEffect]:
        return [MainEffect(input_, self.kept) for input_ in self.inputs]

    def centred(self, outputs: Floats) -> Floats:
        """Centre outputs of shape (blocks, rows), with 0 in the excluded rows."""
        if self.kept is None:
            return outputs - outputs.mean()
        return np.where(self.kept, outputs - outputs[self.kept].mean(), 0.0)

    def variances(self, outputs: Floats, with_main: bool = True) -> Variances:
        """Estimate Var(Y), Var(E[Y | x_i]) by DLR, and E Var(Y | z) by pairs.

        `outputs` has shape (blocks, rows of a block).
        """
        centred = self.centred(outputs)
        counts = np.full(len(outputs), outputs.shape[1])
        counts = counts if self.kept is None else self.kept.sum(axis=1)
        squares = np.einsum("ij,ij->i", centred, centred) / np.maximum(counts, 1)
        output = average(squares, contiguous(len(outputs)), counts)
        by_set = [
            pairs.variances(centred.ravel()) if pairs else (Estimate.of(0.0), output)
            for pairs in self.pairs
        ]
        conditional, paired = (Estimate.join([e[k] for e in by_set]) for k in (0, 1))
        main = output[:0]
        if with_main and self.inputs:
            main = self._bounded(self._main(centred), output, conditional)
        return Variances(output, main, conditional, paired)

    @cached_property
    def redraw_correlations(self) -> Floats:
        """The correlation of each independent input with its own redraw."""
        correlations = np.zeros(len(self.inputs))
        for i, input_ in enumerate(self.inputs):
            free = input_.pair and input_.ordered and not input_.redraws
            if free and np.ptp(input_.values, axis=0).all():
                values = input_.values / np.abs(input_.values).max()
                correlations[i] = abs(np.corrcoef(values.T)[0, 1])
        return correlations

    def with_correlation_bias(self, variances: Variances) -> Variances:
        """Widen the errors where a redraw is correlated with its point.

        A correlation c moves the total of a linear effect by the share c, and alike in
        every batch, so that their spread does not show it.
        """
        if not self.inputs or not self.pairs:
            return variances
        totals = variances.conditional[self.groups]
        shifts = self.redraw_correlations * np.abs(totals.value)
        noise = totals.half_width()
        shifts = np.where(
            shifts > noise, shifts * (1 + self.redraw_correlations) + noise, 0.0
        )
        each_set = np.zeros(len(variances.conditional))
        each_set[self.groups] = shifts
        return replace(
            variances,
            main=variances.main.widened(shifts),
            conditional=variances.conditional.widened(each_set),
        )

    def _main(self, centred: Floats) -> Estimate:
        """Estimate first-order variances by sorting, and check them with pairs.

        Rows left out count as 0, which keeps the pairs those of the declared domain.
        """
        fits = [effect.fit(centred) for effect in self.effects]
        sorted_ = Estimate.join([estimate for estimate, _ in fits])
        batches, shape = contiguous(len(centred)), (len(centred), len(fits))
        heights, within, levels = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        for i, (input_, (_, curve)) in enumerate(zip(self.inputs, fits)):
            first, second = centred[:, list(input_.pair or (0, 0))].T
            heights[:, i], moved = curve(input_.values).T
            within[:, i] = (heights[:, i] - moved) * (first - second) / 2
            levels[:, i] = (first + second) / 2
        active = average(within, batches).positive()
        components = np.array([column.component for column in self.inputs])
        for i, (input_, (_, curve)) in enumerate(zip(self.inputs, fits)):
            if input_.redraws and input_.pair:
                # Add what the input explains through the inputs that depend on it.
                expected = curve(input_.redraws()).mean(axis=1)
                apart = heights.T[active & (components != input_.component)]
                rest = without(levels[:, i], apart)
                within[:, i] += (expected - expected.mean()) * (rest - rest.mean())
        share = 1.0 if self.kept is None else self.kept.mean()
        checked = confirmed(sorted_, average(within, batches) * (1 / share))
        return checked.where(np.array([bool(e.pair) for e in self.inputs]), sorted_)

    def _bounded(self, main: Estimate, output: Estimate, left: Estimate) -> Estimate:
        """Apply the bounds that the total effects put on first-order variances."""
        if self.kept is not None or not self.pairs:
            return main
        total = left[self.groups]
        independent = np.array([not input_.redraws for input_ in self.inputs])
        main = within_totals(main, total, independent)
        least = output - left[: self.group_count].total() + total
        if self.group_count == 2:  # Then the bound is the definition (eq. 19).
            return above_shortfall(main, least, least)
        if independent.all() and len(self.inputs) == self.group_count:
            return above_shortfall(main, least, total)
        # Sorting may miss all of an effect that jumps from level to level.
        unseen = (
            np.array([input_.discrete for input_ in self.inputs]) & ~main.positive()
        )
        for i in np.flatnonzero(unseen):
            units = self.effects[i].units
            unseen[i] = len(np.unique(units.values)) > units.finest
        return main.widened(total.value * unseen)
