"""P(outcome | x), which is the surrogate of an outcome's yes/no.

It is built from the probability of meeting each comparison. A *margin* is how far a
comparison is from failing. The surrogates predict it, and the held-out runs with like
predictions tell how far it may err.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..._domain import expressions
from ..._domain.expressions import Comparison, Condition, typical_spread
from ..._learners.classifier import Propensity, fit_propensity
from ..._learners.cross_fitting import by_fold
from ..._learners.transforms import Kinds
from ..._utils.arrays import FOLDS, Bools, Floats, Ints, evenly
from ..fit.fit import Fit
from ..fit.region import kinds_of
from ..fit.validation import ValidationSet
from .condition import Outcome

_KNOTS, _FEWEST_NEAR, _MOST_NEAR = 129, 12, 96
# Each error stands for others around it, by this share of its size and of the usual
# one.
_BLUR = 0.3
# The views of a chance: as likeliest, and if all errors went against it or for it.
LIKELIEST, LEAST, MOST = range(3)
_MOST_RUNS = 4096
# An output rests at its limit if more runs than this lie exactly there.
_MOST_TIES = 2


class Limit(Protocol):
    @property
    def worst(self) -> float:
        """The largest error of a held-out run, on the scale of `distance`."""

    def chance(
        self, points: Floats, margins: Floats, fold: int, view: int
    ) -> Floats: ...

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        """A margin on a scale that suits any comparison."""


class Exact:
    """A comparison of inputs alone."""

    worst = 0.0

    def chance(self, points: Floats, margins: Floats, fold: int, view: int) -> Floats:
        return (margins >= 0) * 1.0

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return np.where(margins >= 0, np.inf, -np.inf)


@dataclass(frozen=True, eq=False)
class ByErrors:
    """`chances` has the shape (folds, views, knots). `spread` is the margin's own."""

    knots: Floats
    chances: Floats
    spread: float
    worst: float

    @classmethod
    def of(cls, predicted: Floats, actual: Floats, folds: Ints) -> "ByErrors":
        """From the runs' margins. A fold's chances rest on the other folds' errors."""
        finite = actual[np.isfinite(actual)]
        reach = 2 * np.abs(finite).max(initial=0) or 1.0
        predicted, actual = predicted.clip(-reach, reach), actual.clip(-reach, reach)
        errors, spread = actual - predicted, typical_spread(finite)
        count = int(np.clip(np.sqrt(2 * len(errors)), _FEWEST_NEAR, _MOST_NEAR))
        nearest = np.argsort(np.abs(predicted))[:count]
        finest = np.median(np.abs(errors[nearest])) / 4 + 1e-9 * spread
        # The knots crowd around the limit, down to the size of the errors there.
        knots = finest * np.sinh(
            np.linspace(-1, 1, _KNOTS) * np.arcsinh(reach / finest)
        )
        chances = [
            _tabulated(knots, predicted[folds != k], errors[folds != k], count, spread)
            for k in range(FOLDS)
        ]
        return cls(
            knots, np.array(chances).clip(0, 1), spread, np.abs(errors).max() / spread
        )

    def chance(self, points: Floats, margins: Floats, fold: int, view: int) -> Floats:
        return np.interp(margins, self.knots, self.chances[fold, view], 0, 1)

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return margins / self.spread


def _tabulated(
    knots: Floats, predicted: Floats, errors: Floats, count: int, spread: float
) -> Floats:
    """At each knot, the share of the nearest runs whose errors would let it pass."""
    near = np.argsort(np.abs(predicted - knots[:, None]), axis=1)[:, :count]
    weights = 1 - (np.arange(near.shape[1]) / near.shape[1]) ** 2
    # Farther out than those runs, an error is taken to grow with the prediction.
    middle = np.median(predicted)
    outer, inner = (
        np.abs(e - middle) + spread for e in (knots[:, None], predicted[near])
    )
    errors = errors[near] * np.maximum(outer / inner, 1)
    sizes = np.abs(errors)
    blur = _BLUR * (sizes + np.median(sizes, axis=1, keepdims=True)) + 1e-12 * spread
    probability_bounds = np.array([errors, -sizes, sizes])
    return (
        special.ndtr((knots[:, None] + probability_bounds) / blur)
        @ weights
        / weights.sum()
    )


@dataclass(frozen=True, eq=False)
class ByClassifier:
    """For a yes/no, or an output that rests at its limit, whose errors would mislead.

    The predicted margin, within the runs' `ends`, is one more input of the classifier.
    """

    propensity: Propensity
    ends: tuple[float, float]
    worst: float = np.inf

    @classmethod
    def of(
        cls, X: Floats, predicted: Floats, met: Bools, folds: Ints, kinds: Kinds
    ) -> "ByClassifier":
        low, high = np.quantile(np.nan_to_num(predicted, neginf=0), [0, 1])
        more = (np.append(mask, False) for mask in (kinds.positive, kinds.unordered))
        features = np.column_stack([X, predicted.clip(low, high)])
        return cls(fit_propensity(features, met, folds, Kinds(*more)), (low, high))

    def chance(self, points: Floats, margins: Floats, fold: int, view: int) -> Floats:
        """Nothing but the runs themselves bounds its error."""
        if view != LIKELIEST:
            return np.full(len(points), float(view == MOST))
        return self.propensity(
            np.column_stack([points, margins.clip(*self.ends)]), fold
        )

    def distance(self, points: Floats, margins: Floats, fold: int) -> Floats:
        return 4 * self.chance(points, margins, fold, LIKELIEST) - 2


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
        for comparison in expressions.comparisons(outcome.condition):
            variables = expressions.variables(comparison)
            read = [actual[at] for at in variables if at >= size]
            margins, guessed = (
                expressions.margin(comparison, e) for e in (actual, predicted)
            )
            reads += [at for at in variables if at < size]
            if not read:
                self.limits[comparison] = Exact()
            elif (
                comparison.relation in ("==", "!=")
                or all(len(np.unique(y)) <= 2 for y in read)
                or np.sum(np.abs(margins) <= np.finfo(float).tiny) > _MOST_TIES
            ):
                kinds = kinds_of(validation.domain)
                limit = ByClassifier.of(X, guessed, margins >= 0, folds, kinds)
                self.limits[comparison] = limit
                reads += [at for at in limit.propensity.reads if at < size]
            else:
                self.limits[comparison] = ByErrors.of(guessed, margins, folds)
        self.reads = np.unique(np.array(reads, int))

    @property
    def cost(self) -> float:
        """About nanoseconds for one point."""
        per_limit = (
            500 if isinstance(e, ByClassifier) else 60 for e in self.limits.values()
        )
        return sum(per_limit) + sum(fit.stack.cost for fit in self.fits)

    def release(self) -> None:
        """It has one output, and so nothing large to free."""

    def predict(self, points: Floats, fold: int) -> Floats:
        return self._chance(points, self._variables(points, fold), fold, LIKELIEST)[
            :, None
        ]

    def probability_bounds(self, points: Floats, fold: int) -> Floats:
        """Columns for the likeliest chance, the least, the most, and the distance."""
        variables = self._variables(points, fold)

        def distance(comparison: Comparison) -> Floats:
            margins = expressions.margin(comparison, variables)
            return self.limits[comparison].distance(points, margins, fold)

        chances = [self._chance(points, variables, fold, view) for view in range(3)]
        joined = _joined(self.outcome.condition, distance, np.minimum, np.maximum)
        return np.column_stack([*chances, joined])

    def _chance(self, points: Floats, variables: Any, fold: int, view: int) -> Floats:
        """The comparisons are taken to err independently."""

        def chance(comparison: Comparison) -> Floats:
            margins = expressions.margin(comparison, variables)
            return self.limits[comparison].chance(points, margins, fold, view)

        return _joined(
            self.outcome.condition, chance, np.multiply, lambda a, b: a + b - a * b
        )

    def _variables(self, points: Floats, fold: int) -> Any:
        return self.outcome.variables(points, self._outputs(points, fold))

    def _outputs(self, points: Floats, fold: int) -> Floats:
        Y = np.tile(self.usual, (len(points), 1))
        for fit in self.fits:
            outputs, places = fit.validation.outputs, fit.columns
            values = outputs.means[places] + outputs.scales[places] * fit.predict(
                points, fold
            )
            Y[:, outputs.columns[places]] = values
        return Y


def _joined(
    node: Condition, leaf: Callable[[Comparison], Floats], both: Any, either: Any
) -> Floats:
    if isinstance(node, Comparison):
        return leaf(node)
    parts = (_joined(part, leaf, both, either) for part in node.parts)
    return reduce(both if node.every else either, parts)
