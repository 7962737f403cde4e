"""Regressions that are quick enough to be made for every column of a table."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from ..._arrays import Floats, Ints, evenly
from ..._folds import FOLDS
from ...surrogates.polynomial_chaos import select_chaos

_SELECTION_ROWS, _ROUNDS = 512, 4
_NEIGHBOURS, _MOST_NEIGHBOURED = 4, 1024
# With fewer rows than this, half of them are too few to choose terms from.
_MANY_ROWS = 400
# It only keeps copied columns from making the equations singular.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Regression:
    """Each row's prediction by a fit that did not see it.

    `relevance` is each feature's share in the fit, which has about so many `terms`.
    """

    predicted: Floats
    relevance: Floats
    terms: float

    def error(self, values: Floats) -> float:
        return float(np.mean((values - self.predicted) ** 2))


def linear_regression(features: Floats, values: Floats, folds: Ints) -> Regression:
    """On all the features, which have a variance of 1."""
    terms = np.column_stack([np.ones(len(values)), features])
    predicted, weights = _cross_fitted(terms, values, folds, range(FOLDS))
    return Regression(predicted, weights[1:] ** 2, terms.shape[1])


def curved_regression(features: Floats, values: Floats, folds: Ints) -> Regression:
    """Sparse polynomial chaos. Its terms are chosen without the rows that judge it."""
    low, high = features.min(axis=0), features.max(axis=0)
    features = (2 * features - low - high) / np.where(high > low, high - low, 1)
    together = FOLDS // 2 if len(values) >= _MANY_ROWS else FOLDS // 4
    predicted, relevance = np.zeros(len(values)), np.zeros(features.shape[1])
    sizes = []
    for first in range(0, FOLDS, together):
        rows = np.flatnonzero(folds // together != first // together)
        rows = rows[evenly(len(rows), _SELECTION_ROWS)]
        chaos = select_chaos(features[rows], values[rows], None, _ROUNDS)
        terms = chaos.matrix(features[:, chaos.used]).T
        judged = range(first, first + together)
        predicted += _cross_fitted(terms, values, folds, judged)[0]
        relevance += chaos.relevance(features[rows], values[rows]) * together / FOLDS
        sizes.append(len(chaos.terms))
    # Beyond the other rows a polynomial soon runs away.
    predicted = predicted.clip(values.min(), values.max())
    return Regression(predicted, relevance, float(np.mean(sizes)))


def _cross_fitted(
    terms: Floats, values: Floats, folds: Ints, judged: range
) -> tuple[Floats, Floats]:
    """Least squares without each of the `judged` folds, and the last one's weights."""
    gram, inner = terms.T @ terms, terms.T @ values
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    predicted = np.zeros(len(values))
    for fold in judged:
        own = terms[folds == fold]
        weights = np.linalg.solve(
            gram - own.T @ own + _RIDGE * np.eye(len(gram)),
            inner - own.T @ values[folds == fold],
        )
        predicted[folds == fold] = own @ weights
    return predicted, weights


def foreseeable(features: Floats, errors: Floats, folds: Ints) -> tuple[float, float]:
    """The covariance of the errors of neighbours, and its deviation by chance.

    That is variance which a better fit could still explain (Devroye et al. 2018). The
    features in which rows must be near are chosen one by one (Azadkia and Chatterjee
    2021).
    """
    some = evenly(len(errors), _MOST_NEIGHBOURED)
    places, errors, folds = (
        stats.rankdata(features[some], axis=0),
        errors[some],
        folds[some],
    )
    count = min(_NEIGHBOURS + 1, len(errors))

    def shared(chosen: list[int]) -> float:
        points = np.column_stack([places[:, chosen], np.sin(some * 1e3)])  # For ties.
        near = KDTree(points).query(points, count)[1]
        # Near copies of a row are in its fold.
        apart = folds[near] != folds[:, None]
        return float(
            np.sum(errors[:, None] * errors[near] * apart) / max(apart.sum(), 1)
        )

    chance = float(np.mean(errors**2) * np.sqrt(2 / _NEIGHBOURS / len(errors)))
    chosen, best = list[int](), 0.0
    every = list(range(features.shape[1]))
    while len(chosen) < len(every):
        gain, pick = max((shared([*chosen, f]), f) for f in every if f not in chosen)
        if gain <= best + chance / 2 and len(chosen) > 1:
            break
        chosen, best = [*chosen, pick], max(best, gain)
    firsts = (shared(every[:size]) for size in (2, 4, len(every)))
    return max(best, *firsts), chance


def neighbours(places: Floats, folds: Ints, count: int) -> Ints:
    """Each row's nearest in the other folds, which are no near copies of it.

    Among rows that are equally near, chance decides.
    """
    rng = np.random.default_rng(0)
    count = min(count, len(folds) - np.bincount(folds).max())
    found = np.empty((len(folds), count), int)
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold)
        apart = np.column_stack([places, 1e-6 * rng.random(len(places))])
        near = KDTree(apart[others]).query(apart[folds == fold], range(1, count + 1))
        found[folds == fold] = others[near[1]]
    return found
