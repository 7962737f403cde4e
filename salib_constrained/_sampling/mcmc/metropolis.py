"""Metropolis-Hastings moves between separate parts of a domain.

A walk along lines cannot weigh such parts. An independence sampler (Tierney 1994) and
the crossover of population Monte Carlo (Liang and Wong 2001) can.
"""

import warnings

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from ..._utils.arrays import Floats, any_along
from .gibbs import Gibbs

_MOST_CLUSTERS = 8
_POINTS_PER_DIMENSION = 30


class IndependenceSampler:
    """Independent proposals from a Gaussian mixture fitted to the population."""

    def __init__(self, walk: Gibbs) -> None:
        self.walk = walk
        self.forms = walk.frame.forms[walk.frame.chosen[0]]
        self.parts: list[tuple[float, Floats, Floats]] = []
        size = len(self.forms)
        if not size:
            return
        coordinates = walk.points @ self.forms.T
        most = len(coordinates) // (_POINTS_PER_DIMENSION * size)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # An empty cluster is skipped below.
            count = int(np.clip(most, 1, _MOST_CLUSTERS))
            centred = coordinates - coordinates.mean(axis=0)
            _, labels = kmeans2(centred, count, minit="++", seed=walk.rng)
        for label in np.unique(labels):
            members = coordinates[labels == label]
            if len(members) > 1:
                spread = np.atleast_2d(np.cov(members.T))
                # A small cluster borrows from its own diagonal.
                trust = len(members) / (len(members) + size)
                diagonal = np.diag(np.diag(spread) * (1 - trust) + 1e-12)
                root = np.linalg.cholesky(trust * spread + diagonal)
                self.parts.append((len(members), members.mean(axis=0), root))

    def __call__(self) -> None:
        if not self.parts:
            return
        walk = self.walk
        here = walk.points @ self.forms.T
        weights = np.array([weight for weight, _, _ in self.parts], float)
        picks = walk.rng.choice(len(weights), len(here), p=weights / weights.sum())
        there = walk.rng.standard_normal(here.shape)
        for index, (_, mean, root) in enumerate(self.parts):
            there[picks == index] = mean + there[picks == index] @ root.T
        candidates = walk.points + (there - here) @ walk.frame.directions[0]
        walk.offer(candidates, self._log_density(here) - self._log_density(there))

    def _log_density(self, coordinates: Floats) -> Floats:
        terms = []
        for weight, mean, root in self.parts:
            unit = (coordinates - mean) @ np.linalg.inv(root).T
            height = np.log(weight) - np.log(np.diag(root)).sum()
            terms.append(height - 0.5 * np.einsum("ij,ij->i", unit, unit))
        return special.logsumexp(terms, axis=0)


def crossover(walk: Gibbs, pool: Floats) -> None:
    """Offer each point the moving inputs of a feasible point from `pool`.

    The two trade those inputs, and the trade stands only if both stay feasible.
    That makes the move its own reverse, so it keeps the distribution given the held
    inputs.
    """
    domain = walk.domain
    partners = pool[(walk.uniforms()[0, walk.family] * len(pool)).astype(int)]
    masks = walk.masks[walk.kinds]
    steps = (partners - walk.points) * masks
    if len(domain.polytope.equalities):
        steps = np.where(domain.tied, walk.frame.project(steps, walk.kinds), steps)
    plain = masks & ~domain.tied
    candidates = np.where(plain, partners, walk.points + steps)
    traded = np.where(plain, walk.points, partners - steps)
    rows = np.flatnonzero(domain.contains(traded))
    moved = any_along(masks, 0)
    log_odds = np.full(len(traded), -np.inf)
    log_odds[rows] = domain.log_density(traded[rows], moved)
    log_odds[rows] -= domain.log_density(partners[rows], moved)
    walk.offer(candidates, log_odds)
