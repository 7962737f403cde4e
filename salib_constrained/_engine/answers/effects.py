"""Each input's curves, the split of its main effect, and the size of its swing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._results.record import Swing
from ..._statistics.budget import Budget
from ..._utils.arrays import Bools, Floats, Ints
from ..estimator.model import JointModel
from ..estimator.one_step import Estimates, estimate
from ..fit.predictions import Predictions
from ..functionals.effects import Effects
from ..functionals.knots import Knots

_REFERENCE_POINTS = 2**11
# The finding needs two digits of a few inputs, and gets this share of the usual effort.
_FOR_THE_FINDING = 0.1


@dataclass(frozen=True, eq=False)
class Curves:
    """The `arrays` of `Effects` for some inputs, and the `output` to take from them."""

    knots: Sequence[Knots]
    arrays: dict[str, Estimates]
    output: int

    def curve(self, key: str, at: int) -> Budget:
        """The "mean" or "own" curve of the input with the knots `at`."""
        ends = np.cumsum([0, *(len(input_knots.shown) for input_knots in self.knots)])
        return self.arrays[key].part(np.s_[ends[at] : ends[at + 1], self.output])

    def by_input(self, key: str) -> Budget:
        return self.arrays[key].part(np.s_[:, self.output])

    def split(self, main: Budget) -> tuple[Budget, Budget]:
        """The structural and the correlative part of the `main` effects of the inputs.

        Those of a free input are S1 and 0. The correlative part's errors are those of
        its own functional, in which the errors of S1 and of the structural part cancel.
        """
        main = replace(main, value=main.value.clip(0, 1))
        free = np.array([input_knots.free for input_knots in self.knots])
        structural = Budget.chosen(free, main, self.by_input("structural"))
        correlative, value = self.by_input("correlative"), main.value - structural.value
        binning = np.hypot(correlative.binning, value - correlative.value)
        return structural, replace(correlative, value=value, binning=binning)


def curves_of(
    predictions: Predictions,
    outputs: Ints,
    columns: Sequence[int] | None = None,
    effort: float = 1.0,
) -> list[Curves]:
    """For each of some `outputs` of a fit: of all inputs, or of those in `columns`."""
    model = JointModel([(predictions, outputs)])
    domain, region = model.domain, model.validation.region
    count = _REFERENCE_POINTS * min(1, 2 * effort)
    sample = model.sample(int(min(2 ** int(np.log2(count)), model.design.capacity)))
    tied = domain.freedom(np.eye(domain.size, dtype=bool)) == 0
    linked = domain.linked | bool(model.table) | (region.reads if region else False)
    if model.table:
        tied |= model.table.table.derived

    def possible(points: Floats) -> Bools:
        inside = domain.contains(points)
        if region:
            inside &= ~predictions.checked.left_out(points)
        return inside & ~predictions.checked.far(points) if model.table else inside

    knots = [
        Knots.of(
            sample, i, not linked[i], bool(model.reads[i]), bool(tied[i]), possible
        )
        for i in (range(domain.size) if columns is None else columns)
    ]
    arrays = estimate(model, partial(Effects, knots=knots), effort)
    return [Curves(knots, arrays, output) for output in range(len(outputs))]


def swings(
    predictions: Predictions, output: int, main: Budget, level: float, groups: list[int]
) -> tuple[Swing, ...]:
    """Of those `groups` that are single inputs. `main` has the S1 of all groups."""
    members = predictions.fit.validation.domain.varying_groups
    groups = [at for at in groups if members[at].sum() == 1]
    if not groups:
        return ()
    columns = members[groups].argmax(axis=1).tolist()
    (curves,) = curves_of(predictions, np.array([output]), columns, _FOR_THE_FINDING)
    budgets = (
        curves.by_input("rise"),
        curves.by_input("range"),
        *curves.split(main[groups]),
    )
    table = np.array([[e.value, *e.interval(level, -np.inf, np.inf)] for e in budgets])
    table[0, :, [not input_knots.ordered for input_knots in curves.knots]] = np.nan
    return tuple(
        Swing(group, *(tuple(row) for row in table[:, :, at].tolist()))
        for at, group in enumerate(groups)
    )
