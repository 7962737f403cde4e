"""The chance of an outcome at any point, which is the surrogate of its yes/no."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..._arrays import Floats, evenly
from ...domain.text import expressions
from ...domain.text.expressions import Comparison, Condition
from ...surrogates.cross_fitting import by_fold
from ..fitted.fit import Fit
from ..fitted.region import kinds_of
from ..fitted.validation import ValidationSet
from .condition import Outcome
from .limits import LIKELIEST, ByClassifier, ByErrors, Exact, Limit

_MOST_RUNS = 4096
# An output rests at its limit if more runs than this lie exactly there.
_MOST_TIES = 2


class Chance:
    """It has the members of a `Stack` that a `Fit` uses.

    The `fits` predict the outputs that the outcome reads. The single runs at the `rows`
    of the validation set gave the outputs Y, in the user's units.
    """

    def __init__(
        self,
        outcome: Outcome,
        fits: list[Fit],
        validation: ValidationSet,
        rows: Any,
        Y: Floats,
    ) -> None:
        self.outcome, self.fits = outcome, fits
        self.usual = np.median(Y, axis=0)  # For an output that has no fit.
        some = evenly(len(rows), _MOST_RUNS)
        X, folds, Y = validation.X[rows[some]], validation.folds[rows[some]], Y[some]
        actual = outcome.variables(X, Y)
        predicted = outcome.variables(X, by_fold(self._outputs, X, folds))
        self.limits: dict[Comparison, Limit] = {}
        size, reads = X.shape[1], [i for fit in fits for i in fit.stack.reads]
        for each in expressions.comparisons(outcome.condition):
            variables = expressions.variables(each)
            read = [actual[at] for at in variables if at >= size]
            margins, guessed = (
                expressions.margin(each, e) for e in (actual, predicted)
            )
            reads += [at for at in variables if at < size]
            if not read:
                self.limits[each] = Exact()
            elif (
                each.relation in ("==", "!=")
                or all(len(np.unique(y)) <= 2 for y in read)
                or np.sum(np.abs(margins) <= np.finfo(float).tiny) > _MOST_TIES
            ):
                kinds = kinds_of(validation.domain)
                limit = ByClassifier.of(X, guessed, margins >= 0, folds, kinds)
                self.limits[each] = limit
                reads += [at for at in limit.propensity.reads if at < size]
            else:
                self.limits[each] = ByErrors.of(guessed, margins, folds)
        self.reads = np.unique(np.array(reads, int))

    @property
    def cost(self) -> float:
        """About nanoseconds for one point."""
        own = (500 if isinstance(e, ByClassifier) else 60 for e in self.limits.values())
        return sum(own) + sum(each.stack.cost for each in self.fits)

    def release(self) -> None:
        """It has one output, and so nothing large to free."""

    def predict(self, points: Floats, fold: int) -> Floats:
        return self._chance(points, self._variables(points, fold), fold, LIKELIEST)[
            :, None
        ]

    def views(self, points: Floats, fold: int) -> Floats:
        """Columns for the likeliest chance, the least, the most, and the distance."""
        variables = self._variables(points, fold)

        def distance(each: Comparison) -> Floats:
            margins = expressions.margin(each, variables)
            return self.limits[each].distance(points, margins, fold)

        chances = [self._chance(points, variables, fold, view) for view in range(3)]
        joined = _joined(self.outcome.condition, distance, np.minimum, np.maximum)
        return np.column_stack([*chances, joined])

    def _chance(self, points: Floats, variables: Any, fold: int, view: int) -> Floats:
        """The comparisons are taken to err independently."""

        def chance(each: Comparison) -> Floats:
            margins = expressions.margin(each, variables)
            return self.limits[each].chance(points, margins, fold, view)

        return _joined(
            self.outcome.condition, chance, np.multiply, lambda a, b: a + b - a * b
        )

    def _variables(self, points: Floats, fold: int) -> Any:
        return self.outcome.variables(points, self._outputs(points, fold))

    def _outputs(self, points: Floats, fold: int) -> Floats:
        Y = np.tile(self.usual, (len(points), 1))
        for fit in self.fits:
            outputs, own = fit.validation.outputs, fit.columns
            values = outputs.means[own] + outputs.scales[own] * fit.predict(
                points, fold
            )
            Y[:, outputs.columns[own]] = values
        return Y


def _joined(
    node: Condition, leaf: Callable[[Comparison], Floats], both: Any, either: Any
) -> Floats:
    if isinstance(node, Comparison):
        return leaf(node)
    parts = (_joined(part, leaf, both, either) for part in node.parts)
    return reduce(both if node.every else either, parts)
