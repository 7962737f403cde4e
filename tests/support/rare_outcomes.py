"""Smooth models with rare outcomes, whose answers are simulated without the package."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats


@dataclass(frozen=True, eq=False)
class RareModel:
    """`function` takes one array for each of the independent inputs, the `laws`."""

    function: object
    laws: list

    @property
    def problem(self):
        names = [f"x{at + 1}" for at in range(len(self.laws))]
        return {"names": names, "bounds": [None] * len(names), "dists": self.laws}

    def __call__(self, X):
        return self.function(*np.transpose(X))

    def of_scores(self, scores):
        shares = stats.norm.sf(scores.clip(-8, 8)).T
        return self.function(*(law.isf(e) for law, e in zip(self.laws, shares)))


def _deflection(load, length, modulus, width, height):
    return 4 * load * length**3 / (modulus * width * height**3)


NORMAL = stats.norm()
RARE_MODELS = {
    "linear": RareModel(
        lambda *x: np.dot([1, 0.7, 0.5, 0.3, 0.2, 0.1, 0], x), [NORMAL] * 7
    ),
    "cantilever": RareModel(
        _deflection,
        [
            stats.gumbel_r(5, 0.6),
            stats.norm(4, 0.1),
            stats.lognorm(0.08, 0, 200),
            stats.uniform(0.9, 0.2),
            stats.norm(2, 0.06),
        ],
    ),
    "two_regions": RareModel(
        lambda a, b, c, d: a * b + 0.5 * c + 0.1 * d**2, [NORMAL] * 4
    ),
    "corner": RareModel(
        lambda a, b, c, d: np.exp(a) * (1 + b) + np.sin(c) + d * b / 2,
        [stats.uniform()] * 4,
    ),
}


@cache
def rare_answer(name, probability):
    """Return the limit that is exceeded with this probability, and S1 and ST there.

    The inputs' normal scores are drawn by importance, from a normal distribution that
    is fitted to the extreme ones in a few rounds. The indices err by about 0.003.
    """
    model, rng = RARE_MODELS[name], np.random.default_rng(0)
    size = len(model.laws)
    proposal = stats.multivariate_normal(np.zeros(size), 4 * np.eye(size))
    for count in (2**17, 2**17, 2**20):
        scores = proposal.rvs(count, rng)
        weights = np.exp(stats.norm.logpdf(scores).sum(1) - proposal.logpdf(scores))
        values = model.of_scores(scores)
        order = np.argsort(-values)
        top = order[: np.searchsorted(np.cumsum(weights[order]), probability * count)]
        spread = np.cov(scores[top].T, aweights=weights[top]) + 0.5 * np.eye(size)
        centre = np.average(scores[top], 0, weights[top])
        proposal = stats.multivariate_normal(centre, spread)
    limit = values[top[-1]]
    inside = scores[rng.choice(top, 2**16, p=weights[top] / weights[top].sum())]
    fresh = rng.normal(size=inside.shape)

    def leaving(mask):
        left = model.of_scores(np.where(mask, fresh, inside)) < limit
        return left.mean() / (1 - probability)

    masks = np.eye(size, dtype=bool)
    main, total = [1 - leaving(~e) for e in masks], [leaving(e) for e in masks]
    return float(limit), {"S1": np.array(main), "ST": np.array(total)}
