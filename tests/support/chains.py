"""Normal posteriors that emcee samples, with a linear model whose indices are exact."""

from dataclasses import dataclass
from functools import cache

import emcee
import numpy as np


@dataclass(frozen=True, eq=False)
class Posterior:
    covariance: np.ndarray
    slopes: np.ndarray
    walkers: int
    steps: int

    @property
    def indices(self):
        variance = self.slopes @ self.covariance @ self.slopes
        main = (self.covariance @ self.slopes) ** 2 / np.diag(self.covariance)
        total = self.slopes**2 / np.diag(np.linalg.inv(self.covariance))
        return {"S1": main / variance, "ST": total / variance}

    def independent(self, count, seed):
        zeros = np.zeros(len(self.slopes))
        return np.random.default_rng(seed).multivariate_normal(
            zeros, self.covariance, count
        )


@cache
def sampler(posterior, seed):
    """The walkers start in the posterior, so there is no burn-in."""
    precision = np.linalg.inv(posterior.covariance)
    ensemble = emcee.EnsembleSampler(
        posterior.walkers,
        len(precision),
        lambda x: -np.sum(x @ precision * x, axis=1) / 2,
        vectorize=True,
    )
    state = np.random.RandomState(seed).get_state()
    start = emcee.State(
        posterior.independent(posterior.walkers, seed), random_state=state
    )
    ensemble.run_mcmc(start, posterior.steps)
    return ensemble


POSTERIORS = {
    "14 independent": Posterior(np.eye(14), np.r_[1.0, 1.0, np.zeros(12)], 100, 100),
    "4 correlated": Posterior(
        0.5 + 0.5 * np.eye(4), np.array([2, 1, -1, 0.0]), 16, 300
    ),
}
FORMS = {
    "flat": lambda p, seed: sampler(p, seed).get_chain(flat=True),
    "thinned": lambda p, seed: sampler(p, seed).get_chain(flat=True, thin=5),
    "unflattened": lambda p, seed: sampler(p, seed).get_chain(thin=2),
    "stacked": lambda p, seed: np.vstack(
        sampler(p, seed).get_chain(thin=5).swapaxes(0, 1)
    ),
    "independent": lambda p, seed: p.independent(1000, seed),
}
