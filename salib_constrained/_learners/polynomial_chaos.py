"""Sparse polynomial chaos with an adaptive basis (after Sudret 2008).

Legendre terms are chosen by orthogonal least squares (Chen, Billings and Luo 1989) from
a pool that grows around those already chosen. Their number follows from the risk
inflation criterion (Foster and George 1994), which allows for the size of the pool.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._utils.arrays import Floats, Ints, chunks
from .transforms import in_lowest_precision

_HIGHEST_DEGREE, _MOST_TERMS, _NEW_TERMS, _MOST_ROUNDS = 14, 200, 160, 12
EXACT, _CACHED_CELLS = 1e-10, 2**19
# The criterion penalises each term by the logarithm of the pool's size, which suits
# noisy data. A smooth model has many small but real terms, so only this share of the
# penalty is used.
_PRICE = 0.7

# A product of polynomials, as (feature, degree) in the order of the features.
Term = tuple[tuple[int, int], ...]


def legendre(features: Floats, degrees: Sequence[int]) -> list[Floats]:
    """Evaluate the Legendre polynomials of each degree k, as a list of arrays.

    `features` has a row for each feature, in descending order of their `degrees`. Array
    k has shape (features that reach degree k, points). Beyond [-1, 1], degrees above 2
    continue as straight lines.
    """
    inner = features.clip(-1, 1)
    table = [np.ones_like(features[:1]), inner]
    for k in range(2, max(degrees, default=0) + 1):
        count = sum(degree >= k for degree in degrees)
        values = inner[:count] * table[k - 1][:count]
        values *= (2 * k - 1) / k
        values -= (k - 1) / k * table[k - 2][:count]
        table.append(values)
    rows, columns = np.divmod(np.flatnonzero(features != inner), features.shape[1])
    beyond, side = features[rows, columns], inner[rows, columns]
    for k in range(2, len(table) if rows.size else 0):
        some = slice(int(np.searchsorted(rows, len(table[k]))))
        straight = (side if k % 2 else 1) * (1 + k * (k + 1) / 2 * (np.abs(beyond) - 1))
        exact = 1.5 * beyond**2 - 0.5
        table[k][rows[some], columns[some]] = (straight if k > 2 else exact)[some]
    table[1] = features
    return table


@dataclass(frozen=True, eq=False)
class SparsePCE:
    """The terms of an expansion, with the constant first."""

    terms: tuple[Term, ...]
    log_likelihood: float = 0.0
    exact: bool = False

    @cached_property
    def degrees(self) -> dict[int, int]:
        """The highest degree of each used feature, in descending order."""
        by_input: dict[int, int] = {}
        for feature, degree in sorted(pair for term in self.terms for pair in term):
            by_input[feature] = degree
        return dict(sorted(by_input.items(), key=lambda pair: -pair[1]))

    @property
    def used(self) -> Ints:
        return np.array(list(self.degrees), int)

    @property
    def cost(self) -> float:
        """The approximate time for one point, in nanoseconds."""
        return 1.0 * len(self.terms) + 2.0 * sum(self.degrees.values())

    def matrix(self, features: Floats) -> Floats:
        """Evaluate the terms from the `used` features, in shape (terms, points)."""
        table = legendre(np.ascontiguousarray(features.T), list(self.degrees.values()))
        place = {feature: row for row, feature in enumerate(self.degrees)}
        return _products(self.terms, lambda f, d: table[d][place[f]], features.T)

    def fit(
        self, features: Floats, outputs: Floats, relevance: Floats | None = None
    ) -> Callable[[Floats], Floats]:
        """Fit the terms by least squares, weighted by the runs' `relevance`."""
        terms = self.matrix(features).T
        if relevance is not None:
            roots = np.sqrt(relevance)[:, None]
            terms, outputs = terms * roots, outputs * roots
        weights = linalg.lstsq(terms, outputs, 1e-11, lapack_driver="gelsy")[0]
        weights = in_lowest_precision(weights)

        def predict(points: Floats) -> Floats:
            points = points.astype(weights.dtype)
            parts = chunks(len(points), len(weights), _CACHED_CELLS)
            return np.vstack([self.matrix(points[part]).T @ weights for part in parts])

        return predict

    def span(self, features: Floats) -> Floats:
        """Return orthonormal columns that span the terms at these points."""
        return np.linalg.qr(self.matrix(features[:, self.used]).T)[0]

    def relevance(self, features: Floats, outputs: Floats) -> Floats:
        """Compute each feature's share of the variance, over the terms that hold it."""
        terms = self.matrix(features[:, self.used])
        parts = np.linalg.lstsq(terms.T, outputs)[0] ** 2 * terms.var(axis=1)
        shares = np.zeros(features.shape[1])
        for term, part in zip(self.terms, parts):
            shares[[feature for feature, _ in term]] += part
        return np.minimum(shares / (outputs.var() or 1.0), 1)


def _products(
    terms: tuple[Term, ...] | list[Term],
    factor: Callable[[int, int], Floats],
    like: Floats,
) -> Floats:
    """Multiply each term's factors, which `factor(feature, degree)` provides."""
    result = np.empty((len(terms), like.shape[-1]), like.dtype)
    for row, term in zip(result, terms):
        if len(term) < 2:
            row[:] = factor(*term[0]) if term else 1.0
            continue
        np.multiply(factor(*term[0]), factor(*term[1]), out=row)
        for pair in term[2:]:
            row *= factor(*pair)
    return result


def _whitener(clusters: Ints, relevance: Floats | None) -> Callable[[Floats], Floats]:
    """Build the transform of generalised least squares (Aitken 1935).

    The rows of a cluster are near copies, so their common part counts only once. Each
    row is then weighted by its `relevance`, and the constant is taken out.
    """
    _, which, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    members = sparse.csr_array((np.ones(len(which)), (np.arange(len(which)), which)))
    constant = (sizes**-0.5)[which] / np.sqrt(len(sizes))
    if relevance is not None:
        roots = np.sqrt(relevance)
        constant = constant * roots / np.linalg.norm(constant * roots)

    def whiten(values: Floats) -> Floats:
        if sizes.max() > 1:
            values = (
                values - (values @ members * ((1 - sizes**-0.5) / sizes))[..., which]
            )
        if relevance is not None:
            values = values * roots
        return values - (values @ constant)[..., None] * constant

    return whiten


def _informative(rest: Floats, clusters: Ints) -> float:
    """Estimate the number of rows whose error differs from their cluster's."""
    _, which = np.unique(clusters, return_inverse=True)
    count = which.max() + 1
    if count == len(rest):
        return float(count)
    order = np.lexsort([rest, which])
    sizes = np.bincount(which)
    apart = np.abs(rest - rest[order[np.cumsum(sizes) - (sizes + 1) // 2]][which])
    # For normal errors, this ratio of norms is their number.
    return float(
        min(len(rest), count + np.pi / 2 * apart.sum() ** 2 / (apart @ apart + 1e-300))
    )


def select_chaos(
    features: Floats,
    outputs: Floats,
    clusters: Ints | None = None,
    rounds: int = _MOST_ROUNDS,
    relevance: Floats | None = None,
) -> SparsePCE:
    """Choose the terms of a sparse Legendre expansion.

    Each round offers the neighbours of the terms so far, orders them by forward
    selection, and keeps those whose gain exceeds a penalty that grows with the
    logarithm of the number tried (Foster and George 1994). `features` has shape (runs,
    features) within [-1, 1], and `outputs` shape (runs,). Runs that share a number in
    `clusters` are whitened together, and each squared error counts by the run's
    `relevance`.
    """
    clusters = np.arange(len(outputs)) if clusters is None else clusters
    whiten = _whitener(clusters, relevance)
    count, size = features.shape
    # Through k distinct values passes a polynomial of degree k - 1.
    distinct = (np.diff(np.sort(features, axis=0), axis=0) > 0).sum(axis=0)
    highest = np.minimum(distinct, _HIGHEST_DEGREE)
    table = np.array(legendre(features.T, [max(2, highest.max(initial=0))] * size)[1:])
    table = np.concatenate([table[:1], table])  # So that a degree is its own index.
    centred = rest = whiten(outputs - outputs.mean())
    total = float(centred @ centred)
    best, merit, stalls = list[Term](), 0.0, 0
    passed: list[Term] = []
    before = float(count)
    for _ in range(rounds if total and size else 0):
        new, tried = _neighbours(best, passed, table, highest, whiten(rest))
        pool = sorted(
            {*best, *passed, *new}, key=lambda term: (sum(d for _, d in term), term)
        )
        columns = _products(pool, lambda f, d: table[d, f], table[0, 0])
        columns = whiten(columns)
        # A term must explain more than the best of so many useless ones would. Terms
        # in one feature are far fewer than products.
        prices = _PRICE * np.log(
            [tried + 1 if len(term) > 1 else 2 * size for term in pool]
        )
        useful = _informative(rest, clusters)
        most = min(_MOST_TERMS, int(0.75 * useful), 2 * len(best) + 24)
        path, left = _forward(columns, centred, prices, most)
        gains = -np.diff(np.log(left)) * (useful - 1 - np.arange(len(path))) / 2
        merits = np.append(0, np.cumsum(gains - prices[path]))
        taken = int(merits.argmax())
        passed = [pool[i] for i in path[taken : taken + 8]]
        gain = merits[taken] - merit * (useful / before)
        stalls = 0 if gain > 1 else stalls + 1
        if gain > 0 or left[taken] < EXACT:
            best = [pool[i] for i in path[:taken]]
            merit = float(merits[taken])
            before = useful
            chosen = columns[path[:taken]]
            rest = (
                centred - np.linalg.solve(chosen @ chosen.T, chosen @ centred) @ chosen
            )
        if stalls > 1 or left[taken] < EXACT:
            break
    return SparsePCE(
        ((), *best),
        merit * count / before - count / 2 * np.log(total or 1.0),
        bool(rest @ rest <= 10 * EXACT * total),
    )


def _forward(
    columns: Floats, outputs: Floats, prices: Floats, most: int
) -> tuple[list[int], Floats]:
    """Order columns by forward selection, with the share left after each."""
    gram, inner = columns @ columns.T, columns @ outputs
    squared_norms = np.diag(gram).copy()
    norms, total = squared_norms.copy(), outputs @ outputs
    factors, path, left = np.empty((most, len(gram))), [], [1.0]
    # Of terms that explain alike, the simpler one comes first in the pool and wins.
    favour = np.linspace(1, 1 - 1e-6, len(gram)) / prices
    for step in range(most):
        gains = (
            inner**2 * favour / np.where(norms > 1e-7 * squared_norms, norms, np.inf)
        )
        pick = int(gains.argmax())
        if not gains[pick] > 0 or left[-1] < EXACT:
            break
        length = np.sqrt(norms[pick])
        factor = factors[step] = (
            gram[pick] - factors[:step, pick] @ factors[:step]
        ) / length
        left.append(max(left[-1] - (inner[pick] / length) ** 2 / total, EXACT / 2))
        inner -= factor * (inner[pick] / length)
        norms -= factor**2
        path.append(pick)
    return path, np.array(left)


def _neighbours(
    chosen: list[Term], passed: list[Term], table: Floats, highest: Ints, rest: Floats
) -> tuple[list[Term], int]:
    """Find the terms adjacent to those so far that best match the residual.

    Also returns how many terms were compared.
    """
    size, count = table.shape[1:]
    linear: list[Term] = [((feature, 1),) for feature in range(size)]
    # A step sets one feature of a stem, which is a term less at most one feature.
    stems = {(), *chosen, *passed, *linear[: 2**22 // (size * count)]}
    stems |= {term[:k] + term[k + 1 :] for term in chosen for k in range(len(term))}
    ordered = sorted(stems)
    reached = np.zeros(size, int)
    for feature, degree in (pair for term in chosen + passed for pair in term):
        reached[feature] = max(reached[feature], degree)
    steps = [
        (feature, degree)
        for feature in range(size)
        for degree in range(1, min(highest[feature], reached[feature] + 2) + 1)
    ]
    features, degrees = np.array(steps, int).reshape(-1, 2).T
    left = _products(ordered, lambda f, d: table[d, f], table[0, 0]).astype(np.float32)
    right = table[degrees, features].astype(np.float32)
    scores = ((left * (rest / np.abs(rest).max()).astype(np.float32)) @ right.T) ** 2
    scores /= (left**2) @ (right**2).T + 1e-20
    for row, stem in enumerate(ordered):
        for feature, _ in stem:
            scores[row, features == feature] = 0
    scores[0] *= 16  # Terms in one feature are far likelier than any one product.
    top = np.argsort(-scores, axis=None, kind="stable")[: 2 * _NEW_TERMS]
    rows, columns = np.unravel_index(top[scores.flat[top] > 0], scores.shape)
    neighbours = dict.fromkeys(
        tuple(sorted((*ordered[row], steps[column])))
        for row, column in zip(rows.tolist(), columns.tolist())
    )
    # Lower degrees of a chosen term belong with it, whatever they score alone.
    lower = [
        (*term[:k], *([(feature, degree - 1)] if degree > 1 else []), *term[k + 1 :])
        for term in chosen
        for k, (feature, degree) in enumerate(term)
    ]
    new = [*list(neighbours)[:_NEW_TERMS], *filter(None, lower), *linear[:_NEW_TERMS]]
    return new, min(scores.size, count * size)
