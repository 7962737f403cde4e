"""Ways of sorting runs into strata, where they do not follow the distribution.

An optimiser's runs crowd around its goal, which X alone shows. Runs that were placed
by a surrogate crowd where it is extreme or steep, which a surrogate shows again.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ..._arrays import Floats, Ints, chunks, evenly
from ...designs.levels import Levels
from ...domain.domain import Domain
from ...estimators.weighting.raking import Strata
from ...surrogates.cross_fitting import FOLDS, by_fold
from ..control.fit import Fit
from ..control.integrand import Predict

# With less than this unexplained, how the runs are weighed cannot show in an index.
WORTH_WEIGHING = 1e-3
# With so many random points a term, none varies over them under a third as much as over
# the domain. One that varies by less than the last share is taken to be unseen.
_MOST_CURVED, _POINTS_A_TERM, _HARDLY_SEEN = 8, 8, 0.03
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


def unseen_terms(
    domain: Domain, X: Floats, weights: Floats, reference: Floats, points: int
) -> float:
    """The share of a quadratic's terms that vary over the domain but not over the runs.

    Runs along a few curves, as in FAST, spread well in every one input and pair. Yet
    they cannot tell one interaction from another (Box and Draper 1987, ch. 13). So many
    distinct `points` can be asked about only so many inputs.
    """
    columns = np.flatnonzero(domain.continuous[domain.varying])
    size = min(_MOST_CURVED, int(np.sqrt(2 * points / _POINTS_A_TERM)) - 1)
    columns = columns[evenly(len(columns), max(size, 0))]
    if len(columns) < 2:
        return 0.0
    first, second = np.triu_indices(len(columns) + 1)

    def moments(points: Floats, weights: Floats) -> Floats:
        factors = np.vstack(
            [np.ones(len(points)), domain.evened(points)[columns] - 0.5]
        )
        terms = factors[first] * factors[second]
        return (terms * weights) @ terms.T / weights.sum()

    sizes, axes = np.linalg.eigh(moments(reference, np.ones(len(reference))))
    varying = sizes > 1e-9 * sizes.max()
    whitener = axes[:, varying] / np.sqrt(sizes[varying])
    seen = np.linalg.eigvalsh(whitener.T @ moments(X, weights) @ whitener)
    return float(np.mean(seen < _HARDLY_SEEN))


def uneven_margins(
    X: Floats, counts: Floats, reference: Floats, levels: list[Levels]
) -> list[Strata]:
    """The inputs that most clearly fail Pearson's test, by quartiles or by levels."""
    found, cells = [], {each.column: each.cells[1:-1] for each in levels}
    for column, (own, usual) in enumerate(zip(X.T, reference.T)):
        quartiles = np.quantile(usual, np.arange(1, _MARGIN_BANDS) / _MARGIN_BANDS)
        edges = cells.get(column, quartiles)
        strata = Strata.of(edges.searchsorted(own), edges.searchsorted(usual), counts)
        expected = strata.probabilities * counts.sum()
        misfit = np.sum(
            (np.bincount(strata.members, counts) - expected) ** 2 / expected
        )
        if misfit > special.chdtri(len(edges), _FALSE_ALARM / X.shape[1]):
            found.append((misfit, strata))
    return [each[1] for each in sorted(found, key=lambda e: e[0])[-_MOST_MARGINS:]]


def surrogate_strata(fit: Fit, X: Floats, counts: Floats) -> Iterator[Strata]:
    """By the fit's one output and its slope, if it is rough, and by a region's edge.

    X holds the evidence's runs, spread over their cells if they lie on levels.
    """
    region, design = fit.evidence.region, fit.integration.design

    def strata(measure: Predict, size: int) -> Strata:
        size = min(size, design.capacity)
        usual = [measure(design.draw(k, size).points[:size], k) for k in range(FOLDS)]
        own = by_fold(measure, X, fit.evidence.folds)
        return Strata.of(*tail_bands(own, np.concatenate(usual)), counts)

    if fit.r2[0] < 1 - WORTH_WEIGHING:
        yield strata(Steepness(fit), _FOR_SLOPES)
        yield strata(lambda points, fold: fit.predict(points, fold)[:, 0], _FOR_VALUES)
    if region and region.edges:
        yield strata(region.distance, _FOR_SLOPES)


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
