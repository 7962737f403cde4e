"""Metropolis-Hastings chains for the stated distribution times a likelihood.

A likelihood costs far more than a constraint does, so these chains do not sweep along
every line as those of `mcmc` do. They draw their proposals from a mixture that is
fitted to the target, which also carries them between its separate modes (Tierney 1994).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._domain.domain import Domain
from .._utils.arrays import Bools, Floats, Ints, distinct_rows
from .coordinates import axis_frame
from .mixture import ConditionalMixture, Mixture, log_sum

# Local moves adapt their size towards this rate of acceptance.
_USUAL_ACCEPTANCE = 0.3
# Independent moves alternate with local ones unless they are accepted this often.
_ENOUGH_ALONE = 0.25
_FARTHEST_SCORE = 8.0
# Chains that accept this share of the independent moves may need no others.
_WELL_FITTED = 0.5
# Otherwise those on a line get so many slice steps, in a window of so many deviations.
_SLICES, _WINDOW, _MOST_SHRINKS = 2, 6.0, 40
_FIRST_STEPS = 3


@dataclass(frozen=True, eq=False)
class Target:
    """A domain's distribution times exp(`log_likelihood(evaluate(points))`).

    `evaluate` is the costly part. It returns a row of values for each point, and reads
    only the `columns`, which are independent of all other inputs.

    Chains move those inputs' normal scores, in which the stated distribution has no
    bounds and no long tails. Inputs in an equality keep their own scale, on which it is
    linear.
    """

    domain: Domain
    columns: Ints
    evaluate: Callable[[Floats], Floats]
    log_likelihood: Callable[[Floats], Floats]

    @cached_property
    def linear(self) -> Bools:
        """Flags for the `columns` that keep their own scale."""
        return self.domain.polytope.on_planes[self.columns]

    def coordinates(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Transform points. A discrete value gets a random score within its cell."""
        transformed = points[:, self.columns] / self.domain.polytope.scale[self.columns]
        for at in np.flatnonzero(~self.linear):
            values = points[:, self.columns[at]]
            marginal = self.domain.marginals[self.columns[at]]
            if marginal.discrete:
                within = rng.random(len(values)) * marginal.law.pmf(values)
                scores = special.ndtri((marginal.share_below(values) - within).clip(0))
            else:
                scores = marginal.score(values)
            transformed[:, at] = scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        return transformed

    def moved(self, points: Floats, coordinates: Floats, masks: Bools) -> Floats:
        """Set the masked inputs of a copy of the points from their coordinates."""
        points = points.copy()
        for at in np.flatnonzero(masks.any(axis=0)):
            column = self.columns[at]
            if self.linear[at]:
                values = coordinates[:, at] * self.domain.polytope.scale[column]
            else:
                values = self.domain.marginals[column].from_score(coordinates[:, at])
            points[:, column] = np.where(masks[:, at], values, points[:, column])
        return points

    def log_prior(self, points: Floats, coordinates: Floats) -> Floats:
        """Compute the stated log density of the coordinates, without constraints."""
        domain = self.domain
        total = -0.5 * coordinates**2 @ ~self.linear
        for column in self.columns[self.linear]:
            total += domain.marginals[column].log_density(points[:, column])
        if domain.copula and domain.copula.members[self.columns].any():
            total += domain.copula.log_density(domain.scores(points))
        return total


class Chains:
    """One chain from each of the `points`, which move in place.

    `masks` has shape (points, target's columns), and flags what each chain may move.
    The points' `values` are evaluated unless they are given.
    """

    def __init__(
        self,
        target: Target,
        mixture: Mixture,
        points: Floats,
        rng: np.random.Generator,
        masks: Bools | None = None,
        values: Floats | None = None,
    ) -> None:
        self.target, self.points, self.rng = target, points, rng
        self.coordinates = target.coordinates(points, rng)
        self.masks = np.ones(self.coordinates.shape, bool) if masks is None else masks
        self.values = target.evaluate(points) if values is None else values
        self.proposal = ConditionalMixture.of(mixture, self.coordinates, self.masks)
        self.log_terms = self.proposal.log_terms(self.coordinates)
        self.log_targets = target.log_likelihood(self.values)
        self.log_targets += target.log_prior(points, self.coordinates)
        self.step_size, self.frame = 0.5, None
        if target.linear.any():
            tied = np.zeros(points.shape, bool)
            tied[:, target.columns] = self.masks & target.linear
            distinct, self.kinds = distinct_rows(tied)
            self.frame = axis_frame(target.domain, distinct)

    def mix(self, memory: float, most_steps: int) -> float:
        """Move until the chains keep at most this mean correlation with their start.

        Each chain counts by its squared distance from the middle, as in a covariance.
        All take the same number of steps, since stopping each at its own acceptance
        would change their distribution. Returns the correlation that is left, which is
        larger if `most_steps` did not suffice.
        """
        remaining = self.proposal.squared_distances(self.coordinates) + 1e-300
        remaining, rate = remaining / remaining.mean(), 0.0
        for step in range(most_steps):
            if step % 2 and rate < _ENOUGH_ALONE:
                kept = np.sqrt(1 - self.step_size**2)
                remaining[self._local_step()] *= kept
            else:
                accepted = self._step(0.0)
                remaining[accepted], rate = 0.0, float(accepted.mean())
            if remaining.mean() <= memory:
                break
        return float(remaining.mean())

    def forget_start(self, memory: float, most_steps: int) -> float:
        """Move until the chains are independent of their start, as a redraw must be.

        If the mixture fits well, `mix` does that. A curved region can be far thinner
        than the mixture expects, and small steps are then mistaken for large ones. So
        the number of steps is doubled until the mean squared distance from the start
        stops growing in every input. Returns the correlation that is left.
        """
        start, on_lines = self.coordinates.copy(), self.masks.sum() == len(self.masks)
        fits = self._step(0.0).mean() >= _WELL_FITTED
        if fits and self.mix(memory, 2 * _FIRST_STEPS) <= memory:
            return memory
        for _ in range(_SLICES if on_lines else 0):
            self._slice()
        for _ in range(0 if on_lines else _FIRST_STEPS):
            self._local_step()
        count, before = _FIRST_STEPS, np.sum((self.coordinates - start) ** 2, axis=0)
        while True:
            for step in range(count):
                if step % 2 and not on_lines:
                    self._local_step()
                else:
                    self._step(0.0)
            after = np.sum((self.coordinates - start) ** 2, axis=0)
            # A correlation r leaves the share 1 - r of the distance, and twice the
            # steps leave 1 - r**2.
            ratio = (after / (before + 1e-300)).max()
            leftover = float(np.clip(ratio - 1, 0, 1) ** 2)
            if leftover <= memory or 2 * count > most_steps:
                return leftover
            count, before = 2 * count, after

    def _local_step(self) -> Bools:
        """Offer a move nearby (Cotter et al. 2013), and adapt the size of the next."""
        accepted = self._step(np.sqrt(1 - self.step_size**2))
        growth = np.exp(2 * (accepted.mean() - _USUAL_ACCEPTANCE))
        self.step_size = min(self.step_size * growth, 0.9)
        return accepted

    def _slice(self) -> None:
        """Move by slice sampling with shrinkage, in a random window (Neal 2003)."""
        rows, rng = np.arange(len(self.points)), self.rng
        widths = _WINDOW * self.proposal.deviations()
        low = -widths * rng.random(len(rows))
        high, floors = (
            low + widths,
            self.log_targets - rng.standard_exponential(len(rows)),
        )
        for _ in range(_MOST_SHRINKS):
            steps = rng.uniform(low, high)
            there = self.coordinates[rows] + steps[:, None] * self.masks[rows]
            refused = ~self._offer(rows, there, floors[rows], False)
            low, high = np.where(steps < 0, [steps, high], [low, steps])[:, refused]
            if not len(rows := rows[refused]):
                return

    def _step(self, kept: float) -> Bools:
        """Offer each chain a move from the mixture, and flag those that took it."""
        there = self.proposal.propose(self.coordinates, self.log_terms, kept, self.rng)
        floors = self.log_targets - log_sum(self.log_terms)
        floors -= self.rng.standard_exponential(len(floors))
        return self._offer(np.arange(len(floors)), there, floors, True)

    def _offer(
        self, rows: Ints, there: Floats, floors: Floats, relative: bool
    ) -> Bools:
        """Move those of the `rows` whose log density `there` is above their floor.

        It is the target's, and may be `relative` to the proposal's.
        """
        target, polytope, here = (
            self.target,
            self.target.domain.polytope,
            self.points[rows],
        )
        candidates = target.moved(here, there, self.masks[rows])
        if self.frame:  # The mixture keeps to the equalities only approximately.
            steps = self.frame.project(candidates - here, self.kinds[rows])
            candidates = np.where(polytope.on_planes, here + steps, candidates)
            tied = target.columns[target.linear]
            there[:, target.linear] = (candidates / polytope.scale)[:, tied]
        accepted = target.domain.contains(candidates)
        if not accepted.any():
            return accepted
        rows, candidates, there = rows[accepted], candidates[accepted], there[accepted]
        values, log_terms = (
            target.evaluate(candidates),
            self.proposal.log_terms(there, rows),
        )
        log_targets = target.log_likelihood(values) + target.log_prior(
            candidates, there
        )
        taken = log_targets - (log_sum(log_terms) if relative else 0) > floors[accepted]
        accepted[accepted.copy()], rows = taken, rows[taken]
        self.points[rows], self.values[rows] = candidates[taken], values[taken]
        self.coordinates[rows], self.log_terms[rows] = there[taken], log_terms[taken]
        self.log_targets[rows] = log_targets[taken]
        return accepted
