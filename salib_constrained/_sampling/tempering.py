"""Tempering by sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

A population starts from the stated distribution. The likelihood is then sharpened in
stages, each as far as the effective sample size allows. Every mode keeps points in
proportion to its probability, and the stages' mean weights multiply to the evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._utils.arrays import Floats
from .metropolis import Chains, Target
from .mixture import Mixture

POPULATION = 2048
# A stage keeps an effective sample of this share of the population.
_SURVIVORS = 0.35
# After resampling, chains move until so little correlation is left, if they can.
_MEMORY, _MOST_STEPS = 0.2, 24
# A stage's level is found to 1% by so many halvings, within this factor of the last.
_HALVINGS, _LARGEST_STEP = 10, 1e-4
LogLikelihood = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Stage:
    """Equally likely `points` under a `log_likelihood` of their `values`.

    `log_evidence` is the logarithm of that likelihood's mean over the stated
    distribution. It has about the `evidence_variance`. `level` is the stage's place on
    its path, where 0 is the end.
    """

    points: Floats
    values: Floats
    log_likelihood: LogLikelihood
    log_evidence: float = 0.0
    level: float = 1.0
    evidence_variance: float = 0.0

    @classmethod
    def first(cls, points: Floats, values: Floats) -> "Stage":
        """Start from points of the stated distribution.

        They are shuffled, since every n-th point of a Sobol' sequence is not a
        representative sample.
        """
        return cls(points, values, lambda rows: np.zeros(len(rows))).some(len(points))

    def log_ratios(self, other: LogLikelihood) -> Floats:
        """Compute the log weights that turn these points into another likelihood's."""
        return other(self.values) - self.log_likelihood(self.values)

    def some(self, most: int) -> "Stage":
        """Return a random subset of at most this many points."""
        rows = np.random.default_rng(0).permutation(len(self.points))[:most]
        return replace(self, points=self.points[rows], values=self.values[rows])


def effective_share(log_weights: Floats) -> float:
    """Compute the effective sample size of these weights, over their number."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def next_stage(
    target: Target,
    stage: Stage,
    path: Callable[[float], LogLikelihood],
    rng: np.random.Generator,
    memory: float = _MEMORY,
) -> Stage:
    """Advance along a `path` of likelihoods, from the stage's level towards 0.

    The level is found by bisection (Jasra et al. 2011). The points are then resampled
    systematically, and moved by Markov chains. Each half takes its proposal from the
    other, since one that was fitted to the points themselves would bias the evidence.
    They move until they keep at most the correlation `memory` with their start.
    """
    needed = _SURVIVORS * POPULATION / len(stage.points)
    before = stage.log_likelihood(stage.values)

    def survives(level: float) -> bool:
        return effective_share(path(level)(stage.values) - before) >= needed

    level, low = stage.level, _LARGEST_STEP * stage.level
    if survives(0.0):
        level = 0.0
    for _ in range(_HALVINGS if level else 0):
        middle = float(np.sqrt(level * low))
        level, low = (middle, low) if survives(middle) else (level, middle)
    log_weights = path(level)(stage.values) - before
    log_mean = special.logsumexp(log_weights) - np.log(len(log_weights))
    shares = np.cumsum(np.exp(log_weights - log_mean)) / len(log_weights)
    marks = (np.arange(POPULATION) + rng.random()) / POPULATION
    rows = np.searchsorted(shares, marks * shares[-1])
    target = replace(target, log_likelihood=path(level))
    halves, moved, left = np.split(rows, 2), [], 0.0
    for own, others in zip(halves, halves[::-1]):
        mixture = Mixture.fit(target.coordinates(stage.points[others], rng), rng)
        moved.append(
            Chains(target, mixture, stage.points[own], rng, None, stage.values[own])
        )
        left = max(left, moved[-1].mix(memory, _MOST_STEPS))
    points, values = (np.vstack(e) for e in zip(*((c.points, c.values) for c in moved)))
    log_evidence = stage.log_evidence + float(log_mean)
    variance = (1 / effective_share(log_weights) - 1) / len(log_weights)
    variance = stage.evidence_variance + variance * (1 + left) / max(1 - left, 0.1)
    return Stage(points, values, path(level), log_evidence, level, variance)
