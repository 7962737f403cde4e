"""Ways of sorting runs into strata, where they do not follow the distribution.

An optimiser's runs crowd around its goal, which X alone shows. Runs that were placed
by a surrogate crowd where it is extreme or steep, which a surrogate shows again.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ..._arrays import Floats, Ints, chunks, evenly
from ...domain.domain import Domain
from ...estimators.weighting.raking import Strata
from ...surrogates.cross_fitting import FOLDS, by_fold
from ..control.fit import Fit
from ..control.integrand import Predict

_NEIGHBOUR, _MOST_NEIGHBOURS = 4, 2048
_MARGIN_BANDS, _MOST_MARGINS, _FALSE_ALARM = 4, 8, 1e-3
# Points in each fold, for the probabilities of a surrogate's values and of its slopes.
_FOR_VALUES, _FOR_SLOPES = 4096, 1024
# A slope is measured along so many inputs, over this many of their deviations each way.
_STEEPEST, _STEP = 8, 0.25


def tail_bands(values: Floats, reference: Floats) -> tuple[Ints, Ints]:
    """Bands of both, whose probability halves from the median towards either end."""
    tails = 0.5 ** np.arange(1, np.log2(len(reference)) - 3)
    edges = np.quantile(reference, np.append(tails[::-1], 1 - tails[1:]))
    return np.searchsorted(edges, values), np.searchsorted(edges, reference)


def crowding(
    domain: Domain, X: Floats, folds: Ints, counts: Floats, reference: Floats
) -> tuple[Strata, float]:
    """Strata by the distance to other folds' runs, on which a fit's error depends.

    Also the share of the domain that lies farther from the runs than any run does.
    """
    runs, points = (domain.evened(each).T for each in (X, reference))
    some = evenly(len(X), _MOST_NEIGHBOURS)

    def distances(queries: Floats, fold: int) -> Floats:
        others = runs[some][folds[some] != fold]
        rank = min(_NEIGHBOUR, len(others)) - 1
        parts = (cdist(queries[at], others) for at in chunks(len(queries), len(others)))
        return np.concatenate([np.partition(each, rank)[:, rank] for each in parts])

    own = by_fold(distances, runs, folds)
    usual = by_fold(distances, points, np.arange(len(points)) % FOLDS)
    return Strata.of(*tail_bands(own, usual), counts), float(np.mean(usual > own.max()))


def uneven_margins(X: Floats, counts: Floats, reference: Floats) -> list[Strata]:
    """The quartiles of the inputs that most clearly fail Pearson's test."""
    found = []
    for own, usual in zip(X.T, reference.T):
        edges = np.quantile(usual, np.arange(1, _MARGIN_BANDS) / _MARGIN_BANDS)
        strata = Strata.of(edges.searchsorted(own), edges.searchsorted(usual), counts)
        expected = strata.probabilities * counts.sum()
        misfit = np.sum(
            (np.bincount(strata.members, counts) - expected) ** 2 / expected
        )
        if misfit > special.chdtri(_MARGIN_BANDS - 1, _FALSE_ALARM / X.shape[1]):
            found.append((misfit, strata))
    return [each[1] for each in sorted(found, key=lambda e: e[0])[-_MOST_MARGINS:]]


def surrogate_strata(fit: Fit, counts: Floats) -> Iterator[Strata]:
    """By the held-out prediction of the fit's one output, and by its slope."""
    runs, design = fit.evidence, fit.integration.design

    def strata(measure: Predict, size: int) -> Strata:
        size = min(size, design.capacity)
        usual = [measure(design.draw(k, size).points[:size], k) for k in range(FOLDS)]
        own = by_fold(measure, runs.X, runs.folds)
        return Strata.of(*tail_bands(own, np.concatenate(usual)), counts)

    yield strata(Steepness(fit), _FOR_SLOPES)
    yield strata(lambda points, fold: fit.predict(points, fold)[:, 0], _FOR_VALUES)
    if runs.region and runs.region.reads.any():
        yield strata(runs.region.chance, _FOR_SLOPES)


class Steepness:
    """The squared change of a fit's one output over short steps in its main inputs."""

    def __init__(self, fit: Fit) -> None:
        self.fit, domain = fit, fit.integration.domain
        points = fit.integration.design.draw(0, 1).points[:256]
        self.low, self.high = domain.polytope.low, domain.polytope.high
        self.steps = _STEP * points.std(axis=0)
        read = np.flatnonzero(fit.integrand.reads & domain.continuous)
        sizes = [self._along(column, points, 0).mean() for column in read.tolist()]
        self.columns = read[np.argsort(sizes)[-_STEEPEST:]]

    def __call__(self, points: Floats, fold: int) -> Floats:
        changes = (self._along(column, points, fold) for column in self.columns)
        return sum(changes, np.zeros(len(points)))

    def _along(self, column: int, points: Floats, fold: int) -> Floats:
        moved = np.tile(points, (2, 1))
        ends = points[:, column] + np.array([[-1], [1]]) * self.steps[column]
        # Halfway to a bound at most, since a fit may take the input's logarithm.
        limits = ((points[:, column] + b[column]) / 2 for b in (self.low, self.high))
        moved[:, column] = np.clip(ends, *limits).ravel()
        before, after = self.fit.predict(moved, fold)[:, 0].reshape(2, -1)
        return (after - before) ** 2
