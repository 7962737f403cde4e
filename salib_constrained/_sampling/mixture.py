"""A mixture of normal distributions, as a proposal for Markov chains.

It is fitted by expectation maximisation (Dempster, Laird and Rubin 1977). Given some of
its coordinates it is a mixture again, so one fit serves every conditional distribution.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2

from .._utils.arrays import Bools, Floats, Ints, distinct_rows

# A component needs so many points for each coordinate, or it would fit their noise.
_POINTS_A_COORDINATE, _MOST_COMPONENTS, _ITERATIONS = 10, 24, 10
# One more component has this weight, and this multiple of the points' covariance. It
# gives the proposal wider tails than its target (Hesterberg 1995).
_DEFENSIVE_WEIGHT, _DEFENSIVE_WIDTH = 0.1, 2.0
# This share of each variance is added, since an equality leaves a direction without
# any.
_RIDGE = 1e-9


def _largest(terms: Floats) -> Floats:
    """Return the maximum of each row. Short rows are reduced faster as columns."""
    return np.ascontiguousarray(terms.T).max(axis=0)


def log_sum(terms: Floats) -> Floats:
    """Compute log(sum(exp(terms))) of each row, quicker than SciPy does."""
    largest = _largest(terms)
    return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))


def _pick(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column for each row, with probabilities in proportion to the weights."""
    sums = np.exp(log_weights - _largest(log_weights)[:, None]).cumsum(axis=1)
    return np.sum(sums < rng.random((len(sums), 1)) * sums[:, -1:], axis=1)


class Mixture:
    """Components with `means` of shape (k, d) and `covariances` of shape (k, d, d)."""

    def __init__(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.means = means
        roots = np.linalg.cholesky(covariances)
        whiteners = np.linalg.inv(roots)
        self.precisions = whiteners.mT @ whiteners
        self._whitener = np.vstack(list(whiteners)).T
        self._offset = (whiteners @ means[:, :, None]).ravel()
        sizes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        self._heights = np.log(weights / weights.sum()) - sizes

    @classmethod
    def fit(cls, points: Floats, rng: np.random.Generator) -> "Mixture":
        """Fit as many components as the points support, starting from k-means.

        Each covariance is shrunk towards the pooled one, as if by d + 2 more points.
        """
        count, size = points.shape
        mean, overall = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
        ridge = np.diag(_RIDGE * np.diag(overall) + 1e-14)
        distinct = len(np.unique(points[:, 0]))
        wanted = np.clip(distinct // (_POINTS_A_COORDINATE * size), 1, _MOST_COMPONENTS)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # An empty cluster is dropped below.
            labels = kmeans2(points, int(wanted), 4, minit="points", seed=rng)[1]
        shares = 1.0 * (labels == np.arange(wanted)[:, None])
        for _ in range(_ITERATIONS if wanted > 1 else 1):
            shares = shares[shares.sum(axis=1) >= 1]
            counts = shares.sum(axis=1)
            means = shares @ points / counts[:, None]
            centred = points - means[:, None]
            scatter = (centred * shares[:, :, None]).mT @ centred
            scatter += (size + 2) * scatter.sum(axis=0) / count
            covariances = scatter / (counts + size + 2)[:, None, None] + ridge
            terms = cls(counts, means, covariances).log_terms(points)
            shares = np.exp(terms - log_sum(terms)[:, None]).T
        return cls(
            np.append(counts, _DEFENSIVE_WEIGHT * count),
            np.vstack([means, mean]),
            np.concatenate([covariances, [_DEFENSIVE_WIDTH * overall + ridge]]),
        )

    def log_terms(self, points: Floats) -> Floats:
        """Compute each weighted component's log density, in shape (points, k)."""
        unit = (points @ self._whitener - self._offset).reshape(-1, *self.means.shape)
        return self._heights - 0.5 * np.einsum("pkd,pkd->pk", unit, unit)


@dataclass(frozen=True, eq=False)
class ConditionalMixture:
    """For each of some points, the mixture given the coordinates outside its mask.

    `log_weights` has shape (points, k), and `means` shape (points, k, d). `roots` are
    the Cholesky factors for each of the distinct masks, which `kinds` assigns. Each
    point's defensive component is raised by its `boost`, to keep its weight.
    """

    mixture: Mixture
    log_weights: Floats
    means: Floats
    roots: Floats
    kinds: Ints
    boost: Floats

    @classmethod
    def of(cls, mixture: Mixture, points: Floats, masks: Bools) -> "ConditionalMixture":
        """Condition on `points`, of which the coordinates in `masks` may move."""
        distinct, kinds = distinct_rows(masks)
        both = (distinct[:, :, None] & distinct[:, None, :])[:, None]
        held = np.eye(points.shape[1]) * ~distinct[:, None, None]
        inverses = np.linalg.inv(mixture.precisions * both + held)
        roots = np.linalg.cholesky((inverses + inverses.mT) / 2)
        sizes = np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=2)
        gradients = (points - mixture.means[:, None]) @ mixture.precisions
        steps = np.empty_like(gradients)
        for kind, covariances in enumerate(inverses * both):
            steps[:, kinds == kind] = gradients[:, kinds == kind] @ covariances
        log_weights = mixture.log_terms(points) + sizes[kinds]
        log_weights += 0.5 * np.einsum("kpd,kpd->pk", steps, gradients)
        means = (points - steps).transpose(1, 0, 2)
        boost = log_sum(log_weights) + np.log(_DEFENSIVE_WEIGHT) - log_weights[:, -1]
        log_weights[:, -1] += boost.clip(0)
        return cls(mixture, log_weights, means, roots * both, kinds, boost.clip(0))

    def log_terms(self, points: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Compute the components' terms for these `rows`, up to a constant for each."""
        terms = self.mixture.log_terms(points)
        terms[:, -1] += self.boost[rows]
        return terms

    def deviations(self) -> Floats:
        """Compute each point's standard deviation, if a single coordinate may move."""
        shares = np.exp(self.log_weights - log_sum(self.log_weights)[:, None])
        centred = self.means - np.einsum("pk,pkd->pd", shares, self.means)[:, None]
        variances = np.sum(self.roots**2, axis=(2, 3))[self.kinds]
        return np.sqrt(
            np.sum(shares * (variances + np.sum(centred**2, axis=2)), axis=1)
        )

    def squared_distances(self, points: Floats) -> Floats:
        """Compute each point's squared distance from the mean of its distribution."""
        shares = np.exp(self.log_weights - log_sum(self.log_weights)[:, None])
        return np.sum(
            (points - np.einsum("pk,pkd->pd", shares, self.means)) ** 2, axis=1
        )

    def propose(
        self, points: Floats, log_terms: Floats, kept: float, rng: np.random.Generator
    ) -> Floats:
        """Propose a move that is reversible with respect to this distribution.

        It keeps the share `kept` of a point's distance from the mean of a component
        that is likely to hold it (preconditioned Crank-Nicolson; Cotter et al. 2013).
        With a share of 0, it is independent of where the point is.
        """
        picks = _pick(log_terms if kept else self.log_weights, rng)
        means = self.means[np.arange(len(points)), picks]
        normal = rng.standard_normal((*points.shape, 1))
        noise = (self.roots[self.kinds, picks] @ normal)[:, :, 0]
        return means + kept * (points - means) + np.sqrt(1 - kept**2) * noise
