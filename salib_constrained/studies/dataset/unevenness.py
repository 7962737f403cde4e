"""Ways of sorting runs into strata, where they do not follow the distribution.

An optimiser's runs crowd around its goal, which X alone shows.
"""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ..._arrays import Floats, Ints, chunks, evenly
from ..._folds import FOLDS
from ...designs.levels import Levels
from ...domain.domain import Domain
from ...estimators.weighting.raking import Strata
from ...surrogates.cross_fitting import by_fold

# With so many random points a term, none varies over them under a third as much as over
# the domain. One that varies by less than the last share is taken to be unseen.
_MOST_CURVED, _POINTS_A_TERM, _HARDLY_SEEN = 8, 8, 0.03
_NEIGHBOUR, _MOST_NEIGHBOURS = 4, 2048
_MARGIN_BANDS, _MOST_MARGINS, _FALSE_ALARM = 4, 8, 1e-3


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
