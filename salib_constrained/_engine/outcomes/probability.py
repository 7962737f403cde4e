"""The chance of an outcome over the domain, or over a part of it.

It is the integral of the chance at each point, plus the mean of the runs' yes/no less
their held-out chance (Angelopoulos et al. 2023). Two accounts bound its error, and each
end takes the narrower. One counts the runs' mistakes, and holds however poor the fit
is. The other lets all errors near the limit go the same way, and serves a close fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._statistics.budget import Budget
from ..._statistics.control_variate import james_stein
from ..._statistics.estimate import Estimate, average
from ..._statistics.unseen import HOLE_STRAYING, STRAYING, any_way, chance_gap
from ..._utils.arrays import Bools, Floats
from ..dataset.design import DesignDiagnostics
from ..estimator.scenarios import scenarios_of
from ..estimator.uncertainty import Estimator
from ..fit.fit import Fit
from ..fit.predictions import Predictions
from ..fit.validation import ValidationSet
from ..functionals.variance_based import moments
from ..measure.effort import affordable
from ..measure.measure import WeightedSample
from ..measure.qmc_design import QMCDesign
from .chance import LEAST, LIKELIEST, MOST, Chance

_EFFORT_SHARE, _MOST_POINTS, _COMPARED_POINTS = 0.15, 2**15, 2**14
# A normal output's middle half spans this many deviations.
SPREAD = 1.35
# What none of n runs has shown may have a chance of this over n (Hanley and
# Lippman-Hand 1983).
_UNSEEN_RUNS = 3


@dataclass(frozen=True, eq=False)
class IntegrationSample(WeightedSample):
    """Each point has its fold's `probability_bounds` of the chance."""

    probability_bounds: Floats

    @classmethod
    def of(
        cls, chance: Chance, runs: ValidationSet, design: QMCDesign
    ) -> "IntegrationSample":
        cost = 2 * chance.cost + (runs.region.cost if runs.region else 0)
        count = affordable(_EFFORT_SHARE, cost, min(_MOST_POINTS, design.capacity))
        sample = runs.measure(design).sample(count)
        probability_bounds = sample.evaluate(chance.probability_bounds)
        return cls(sample.points, sample.folds, sample.weights, probability_bounds)

    @property
    def chances(self) -> Floats:
        return self.probability_bounds[:, LIKELIEST]

    @property
    def distances(self) -> Floats:
        """From the limit, in about the deviations of the outputs."""
        return self.probability_bounds[:, -1] * SPREAD


@dataclass(frozen=True, eq=False)
class Probability:
    """The `fit` is that of the yes/no, and predicts by the `chance`.

    At each run, `met` is the share of its rows that met the outcome. `worst` is the
    largest error that a held-out run has shown, in deviations of the outputs.
    """

    chance: Chance
    cloud: IntegrationSample
    fit: Fit
    given: DesignDiagnostics
    met: Floats
    held_out: Floats
    outputs: list[Predictions]
    worst: float

    @property
    def runs(self) -> ValidationSet:
        return self.fit.validation

    @property
    def one_sided(self) -> bool:
        """Whether no run meets the outcome, or all do."""
        met = self.met[self.runs.kept]
        return bool(met.max() < 1e-9 or met.min() > 1 - 1e-9)

    @cached_property
    def whole(self) -> Budget:
        return self.within(True, True)

    def within(self, points: Bools | bool, runs: Bools | bool) -> Budget:
        """Among those `points` of the cloud, and those `runs`."""
        cloud = self.cloud
        integral = cloud.mean(cloud.chances, points)
        share = np.average(cloud.weights * points) / np.average(cloud.weights)
        weights = self.runs.weights * self.runs.kept * runs
        count = self.runs.effective_units * self.runs.share_kept * float(share)
        if self.runs.empirical:
            return self._among_rows(weights, integral, points)
        least, most = (
            cloud.mean(cloud.probability_bounds[:, v], points).value
            for v in (LEAST, MOST)
        )
        by_errors = replace(
            integral.budget(),
            edge=np.array([integral.value - least, most - integral.value]).clip(0),
            unseen=any_way(integral.value, chance_gap(count))
            + _UNSEEN_RUNS / count * self._crossing(self.worst, self.worst, points),
        )
        if not self.given.scattered or not weights.any():
            return self._with_doubts(by_errors, points)
        corrected = integral + average(
            self.met - self.held_out, self.runs.batches, weights
        )
        by_runs = self._counted(corrected, weights, self.held_out)
        noise = max(
            float(np.sum(corrected.sampling**2)), self._expected(weights, self.held_out)
        )
        value = james_stein(corrected.value, integral.value, noise).clip(0, 1)
        first, second = (Budget.bracket(value, e, e) for e in (by_runs, by_errors))
        return self._with_doubts(first.tighter(second, np.array(True)), points)

    @staticmethod
    def _expected(weights: Floats, chances: Floats) -> float:
        """The variance of the runs' mean yes/no, if these were its true chances."""
        return float(np.sum(weights**2 * chances * (1 - chances)) / weights.sum() ** 2)

    def _counted(self, estimate: Estimate, weights: Floats, chances: Floats) -> Budget:
        """As in the interval of Wilson (1927), which stays open if no mistake is seen.

        Below the value, a mistake weighs as the runs that should meet the outcome do,
        and above it as the others do.
        """
        budget = estimate.budget(self.runs.units, independent=True)
        shares = weights / weights.sum()
        cluster = np.bincount(self.runs.clusters, shares)[self.runs.clusters]
        if self.given.memory > 1:  # A cluster is then a stretch of the chain.
            cluster = shares * self.given.memory
        expected = self._expected(weights, chances)
        sides = np.array([chances, 1 - chances]) * shares + 1e-9 * shares
        one = (sides @ cluster / sides.sum(axis=1))[:, None]
        return replace(
            budget,
            sampling=np.sqrt(np.maximum(budget.sampling**2, expected) + one**2),
            freedom=np.full_like(budget.freedom, np.inf),
            unseen=2 * one,
        )

    def _among_rows(
        self, weights: Floats, integral: Estimate, points: Bools | bool
    ) -> Budget:
        """A table's is the share among its rows; the fit stands in for pending ones."""
        if not weights.any():
            return integral.budget().with_unseen(1.0)
        share = average(self.met, self.runs.batches, weights)
        budget = self._counted(share, weights, np.full(len(weights), share.value[0]))
        # Wilson's interval leans towards one half.
        leaning = budget.unseen * np.array([[-1], [1]]) * (1 - 2 * share.value)
        budget = replace(budget, unseen=leaning + self.given.hole)
        finished = np.arange(len(self.cloud.points)) < self.runs.kept.sum()
        among_finished = self.cloud.mean(self.cloud.chances, points & finished)
        shift = integral.value - among_finished.value
        budget = replace(budget, value=budget.value + shift)
        value = integral.value if share.value[0] in (0, 1) else budget.value.clip(0, 1)
        return Budget.bracket(value, budget, budget)

    def _crossing(
        self, down: Floats | float, up: Floats | float, points: Bools | bool
    ) -> Floats:
        """The shares that would cross the limit, if the outputs moved so far."""
        distances = self.cloud.distances
        falling = (distances >= 0) & (distances < down)
        rising = (distances < 0) & (distances >= -up)
        return np.array(
            [self.cloud.mean(e * 1.0, points).value for e in (falling, rising)]
        )

    def _with_doubts(self, budget: Budget, points: Bools | bool) -> Budget:
        """What held-out runs cannot check: holes, steps between levels, and an edge."""
        given, moved = self.given, partial(self._crossing, points=points)
        hole = max(given.hole, given.confounded_terms)
        hidden = (
            max((output.hidden.max() for output in self.outputs), default=0.0) ** 0.5
        )
        unseen = hole * moved(HOLE_STRAYING, HOLE_STRAYING) + moved(hidden, hidden)
        unchecked = max(
            (output.unchecked.max() for output in self.outputs), default=0.0
        )
        budget = budget.with_unseen(unseen + any_way(budget.value, unchecked))
        inside = np.broadcast_to(points, len(self.cloud.points))[self._compared]

        def chance(values: Floats, weights: Floats) -> Floats:
            return moments(values, weights * inside)[0]

        return self._estimator.uncertainty(chance, jackknife=False).added_to(budget)

    @property
    def _compared(self) -> slice:
        """The points of the cloud on which scenarios are compared."""
        return slice(None, None, len(self.cloud.points) // _COMPARED_POINTS | 1)

    @cached_property
    def _estimator(self) -> Estimator:
        sample = self.cloud.take(self._compared)
        return Estimator(self.fit.predict, sample, scenarios_of(self.fit))

    @cached_property
    def near_limit(self) -> float:
        """The share of the domain in which a straying output changes the outcome."""
        return (
            float(self.cloud.mean(np.abs(self.cloud.distances) < STRAYING).value[0]) / 2
        )
