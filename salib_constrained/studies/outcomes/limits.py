"""The chance that a run at any point meets one comparison of an outcome.

A *margin* is how far a comparison is from failing. The surrogates predict it, and the
held-out runs with like predictions tell how far it may err.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from ..._arrays import Bools, Floats, Ints
from ..._folds import FOLDS
from ...domain.text.expressions import typical_spread
from ...surrogates.classifier import Propensity, fit_propensity
from ...surrogates.transforms import Kinds

_KNOTS, _FEWEST_NEAR, _MOST_NEAR = 129, 12, 96
# Each error stands for others around it, by this share of its size and of the usual
# one.
_BLUR = 0.3
# The views of a chance: as likeliest, and if all errors went against it or for it.
LIKELIEST, LEAST, MOST = range(3)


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
    views = np.array([errors, -sizes, sizes])
    return special.ndtr((knots[:, None] + views) / blur) @ weights / weights.sum()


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
        more = (np.append(each, False) for each in (kinds.positive, kinds.unordered))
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
