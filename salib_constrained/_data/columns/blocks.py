"""Blocks of a table's columns between which the rows show no dependence."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from ..._statistics.weights import effective_count
from ..._utils.arrays import Bools, Floats, Ints
from .dependence import SCORED, Features

# The chance that a table of independent columns is said to have any dependence.
_FALSE_ALARM = 0.03
# A column's extremes are this share of the rows at either end.
_TAIL = 0.02
# A regression shows a dependence if it leaves less than this share of a column's
# variance, by more than so many deviations of chance.
_CLEARLY_LESS, _DEVIATIONS = 0.95, 3.0


def independent_blocks(columns: Features, tied: list[Bools]) -> Ints:
    """Number the inputs so that those with different numbers seem independent.

    Two inputs are joined by a constraint, by one of the `tied` sets, by a regression
    that predicts one from the other, or by a test of their ranks that holds its level
    over all pairs (Bonferroni).
    """
    domain, sources = columns.domain, columns.sources
    joined = domain.components[:, None] == domain.components
    for members in tied:
        joined[np.ix_(members, members)] = True
    scores = _rank_scores(columns)
    partial = columns.partial_scores(columns.forms[SCORED])
    n_tests = max((scores.size + partial.size) / 2, 1)
    largest = np.maximum(scores.max(axis=(0, 2), initial=0), partial)
    first, second = np.nonzero(largest > -special.ndtri(_FALSE_ALARM / 2 / n_tests))
    joined[sources[first], sources[second]] = True
    limit = _CLEARLY_LESS * np.exp(-_DEVIATIONS / np.sqrt(columns.units))
    for feature, source in enumerate(sources):
        if (fit := columns.given_others(feature)).unexplained < limit:
            suspects = fit.parents[columns.links[feature, fit.parents] > 1]
            joined[source, sources[suspects if suspects.size else fit.parents]] = True
    return connected_components(joined, directed=False)[1]


def _rank_scores(columns: Features) -> Floats:
    """Correlations of ranks, squared ranks and being extreme, over their deviations.

    A deviation is the larger of that under independence and the self-normalised one (de
    la Pena, Lai and Shao 2009), since a few rows may hold a product's whole sum. Shape
    (3, features, 3, features).
    """
    ranks, weights = columns.ranks - 0.5, columns.weights
    extreme = np.abs(ranks) > 0.5 - _TAIL
    terms = columns.standardised(np.hstack([ranks, ranks**2, extreme]))
    n_effective = effective_count(weights)
    observed = (terms.T * weights) ** 2 @ terms**2 / len(terms) ** 2
    variances = np.maximum(observed, 1 / n_effective) * n_effective / columns.units
    scores = np.abs(columns.correlations(terms)) / np.sqrt(variances)
    return scores.reshape(3, ranks.shape[1], 3, ranks.shape[1])
