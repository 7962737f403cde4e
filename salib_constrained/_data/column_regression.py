"""Regressions that are quick enough to be made for every column of a table.

Rows have weights. Values have shape (rows,), or (rows, outputs) for related outputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from .._learners.polynomial_chaos import select_chaos
from .._statistics.weights import effective_count, thinned, typical_weight
from .._utils.arrays import FOLDS, Bools, Floats, Ints, evenly

_SELECTION_ROWS, _ROUNDS = 512, 4
_NEIGHBOURS, _MOST_NEIGHBOURED = 4, 1024
# With fewer rows than this, half of them are too few to choose terms from.
_MANY_ROWS = 400
# Where weights are ignored, rows lighter than the typical one over this are thinned.
_LIGHTEST = 4
# It only keeps copied columns from making the equations singular.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Regression:
    """Each row's prediction by a fit that did not see it.

    `relevance` is each feature's share in the fit, which has about so many `terms`.
    A linear fit keeps `by_fold`, of shape (folds, rows): the predictions of all rows by
    the fit that did not see each fold.
    """

    predicted: Floats
    relevance: Floats
    terms: float
    by_fold: Floats | None = None

    def error(self, values: Floats, weights: Floats) -> float:
        """Compute the weighted mean squared error of the predictions."""
        return float(np.average((values - self.predicted) ** 2, weights=weights))


def linear_regression(
    features: Floats, values: Floats, folds: Ints, weights: Floats
) -> Regression:
    """Fit a cross-validated linear regression on features of variance 1."""
    terms = np.column_stack([np.ones(len(values)), features])
    coefficients = _fold_coefficients(terms, values, folds, weights, range(FOLDS))
    by_fold = coefficients @ terms.T
    predicted = by_fold[folds, np.arange(len(folds))]
    return Regression(predicted, coefficients[-1, 1:] ** 2, terms.shape[1], by_fold)


def curved_regression(
    features: Floats,
    values: Floats,
    folds: Ints,
    weights: Floats,
    line: Floats | None = None,
) -> Regression:
    """Fit a sparse polynomial chaos, choosing its terms without the rows it predicts.

    `line` is the `by_fold` of a linear fit, as one more feature. A fold is predicted
    from its own version of it. The held-out predictions would not do, since in the
    other folds they depend on this fold's values.
    """
    if line is not None:
        features = np.column_stack([features, line[0]])
    low, high = features.min(axis=0), features.max(axis=0)
    width = np.where(high > low, high - low, 1)
    features = (2 * features - low - high) / width

    def features_for(fold: int) -> Floats:
        if line is not None:
            features[:, -1] = (2 * line[fold] - low[-1] - high[-1]) / width[-1]
        return features

    heavy, leading = _heavy_rows(weights), leading_component(values)
    together = FOLDS // 2 if heavy.sum() >= _MANY_ROWS else FOLDS // 4
    predicted, relevance = np.zeros(values.shape), np.zeros(features.shape[1])
    sizes = []
    for first in range(0, FOLDS, together):
        rows = np.flatnonzero(heavy & (folds // together != first // together))
        rows = rows[evenly(len(rows), _SELECTION_ROWS)]
        chaos = select_chaos(features_for(first)[rows], leading[rows], None, _ROUNDS)
        judged = range(first, first + together)
        for some in [judged] if line is None else [[fold] for fold in judged]:
            terms = chaos.matrix(features_for(some[0])[:, chaos.used]).T
            fits = _fold_coefficients(terms, values, folds, weights, some)
            for fold, coefficients in zip(some, fits):
                predicted[folds == fold] = terms[folds == fold] @ coefficients
        relevance += chaos.relevance(features[rows], leading[rows]) * together / FOLDS
        sizes.append(len(chaos.terms))
    # Beyond the other rows a polynomial soon diverges.
    predicted = predicted.clip(values.min(axis=0), values.max(axis=0))
    return Regression(predicted, relevance, float(np.mean(sizes)))


def leading_component(values: Floats) -> Floats:
    """Compute the first principal component of some columns, by power iteration."""
    if values.ndim == 1 or values.shape[1] == 1:
        return values.ravel()
    centred = values - values.mean(axis=0)
    component = centred[:, centred.var(axis=0).argmax()]
    for _ in range(_ROUNDS):
        loadings = component @ centred
        component = centred @ loadings / (np.linalg.norm(loadings) or 1.0)
    return component


def _heavy_rows(weights: Floats) -> Bools:
    """Flag rows that roughly represent all without weights, for choosing terms."""
    return thinned(weights, typical_weight(weights) / _LIGHTEST) > 0


def _fold_coefficients(
    terms: Floats, values: Floats, folds: Ints, weights: Floats, judged: Sequence[int]
) -> Floats:
    """Return the least-squares coefficients without each of the `judged` folds."""
    weighted = terms * (weights / weights.mean())[:, None]
    gram, inner = weighted.T @ terms, weighted.T @ values
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    return np.array(
        [
            np.linalg.solve(
                gram - weighted[rows].T @ terms[rows] + _RIDGE * np.eye(len(gram)),
                inner - weighted[rows].T @ values[rows],
            )
            for rows in (folds == fold for fold in judged)
        ]
    )


def nearest_neighbour_covariance(
    features: Floats,
    errors: Floats,
    folds: Ints,
    weights: Floats,
    units: float = np.inf,
) -> tuple[Floats, Floats]:
    """Estimate the covariance of neighbours' errors, and its standard error.

    That is variance which a better fit could still explain. The features in which rows
    must be near are chosen one by one (Azadkia and Chatterjee 2021). `errors` has shape
    (rows, outputs), and both results shape (outputs,). The rows have an effective
    sample size of at most `units`.
    """
    some = np.flatnonzero(_heavy_rows(weights))
    some = some[evenly(len(some), _MOST_NEIGHBOURED)]
    places = stats.rankdata(features[some], axis=0)
    errors, folds, weights = errors[some], folds[some], weights[some]
    count = min(_NEIGHBOURS + 1, len(errors))
    relative = np.sqrt(2 / _NEIGHBOURS / min(effective_count(weights), units))
    noise = relative * np.average(errors**2, axis=0, weights=weights)

    @cache
    def shared(*chosen: int) -> Floats:
        points = np.column_stack([places[:, chosen], np.sin(some * 1e3)])  # For ties.
        near = KDTree(points, balanced_tree=False).query(points, count)[1]
        # Near copies of a row are in its fold.
        pairs = (folds[near] != folds[:, None]) * weights[near]
        pairs *= (weights / weights[near].mean(axis=1))[:, None]
        products = np.einsum("rn,ro,rno->o", pairs, errors, errors[near])
        return products / (pairs.sum() or 1.0)

    chosen, best = list[int](), np.zeros(errors.shape[1])
    every = list(range(features.shape[1]))
    while len(chosen) < len(every):
        trials = (sorted([*chosen, f]) for f in every if f not in chosen)
        trial = max(trials, key=lambda pair: shared(*pair).sum())
        if np.sum(shared(*trial) - best - noise / 2) <= 0 and len(chosen) > 1:
            break
        chosen, best = trial, np.maximum(best, shared(*trial))
    firsts = (shared(*every[:size]) for size in (2, 4, len(every)))
    return np.max([best, *firsts], axis=0), noise


def neighbours(places: Floats, folds: Ints, count: int) -> Ints:
    """Find each row's nearest in the other folds, which hold no near copies of it.

    Ties between rows that are equally near are broken at random.
    """
    rng = np.random.default_rng(0)
    count = min(count, len(folds) - np.bincount(folds).max())
    nearest = np.empty((len(folds), count), int)
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold)
        apart = np.column_stack([places, 1e-6 * rng.random(len(places))])
        near = KDTree(apart[others]).query(apart[folds == fold], range(1, count + 1))
        nearest[folds == fold] = others[near[1]]
    return nearest
