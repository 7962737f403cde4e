"""The distribution of the inputs, as weighted points for integration.

A `Measure` is either the stated distribution on the domain, or the empirical one of a
table's rows. Failed or excluded runs may restrict it to a region. It does not depend on
the outputs' values.

Costs are fixed estimates in nanoseconds, not measured times. The same runs therefore
give the same answers on any machine, however busy it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import RLock
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._data.column_dependence import (
    Donors,
    Features,
    Relation,
    independent_blocks,
    relations,
)
from .._learners.cross_fitting import Predict, by_fold
from .._sampling.metropolis import Chains
from .._sampling.posterior import PosteriorSampler
from .._sampling.sampler import Draw, Sampler
from .._statistics.estimate import Estimate
from .._statistics.weights import effective_count
from .._utils.arrays import (
    BATCHES,
    FOLDS,
    Bools,
    Floats,
    Ints,
    evenly,
    folds_of,
    sums_by,
)
from .region import Region

# The budget for integrating one surrogate, in nanoseconds.
EFFORT = 1.5e9
# The number of points for each fold in a first, rough integration.
PILOT = 512
# The most points for each fold: in general, by a walk, and where each is expensive.
_MOST, _WALKED, _COSTLY = 2**16, 2**13, 2**10
# Chains give at most so many, which integrate an index to about this error.
_BY_CHAINS, _FINEST_BY_CHAINS = 2**14, 1e-3
# The usual steps of a chain for a new point, and to redraw one input or several. Each
# takes so many nanoseconds for each input, besides its likelihood.
_STEPS_A_POINT, _STEPS_FOR_ONE, _STEPS_FOR_SEVERAL, _STEP_COST = 8, 12, 40, 200
_PROPOSED_CELLS, _HELD_CELLS = 2**23, 2**20
# Up to this many Sobol' coordinates alias too little to be worth shuffling.
_FEW_INPUTS = 12
# At most this many rows of a table are resampled. They share the redraws, and each gets
# a number of donors within these limits.
_MOST_ROWS, _REDRAWS, _FEWEST_DONORS, _MOST_DONORS = 4096, 2**14, 6, 16
# Drawing gives up if fewer than one point in this many lies in the region.
_MOST_TRIES = 1000
# The test of independent blocks: its permutations, rows and significance level.
_PERMUTATIONS, _MOST_PERMUTED, _SIGNIFICANCE = 16, 2048, 0.02
# A relative change of a mean or a variance that is too small to matter.
_NEGLIGIBLE = 5e-4


def power_of_two(count: Floats | float) -> Ints:
    """Round down to a power of two."""
    return np.asarray(2 ** np.floor(np.log2(np.clip(count, 1, 2**30))), int)


def affordable(share: float, cost: float, most: int) -> int:
    """Return how many points of this `cost` a fold gets for a `share` of the effort."""
    return int(power_of_two(np.clip(share * EFFORT / cost / FOLDS, PILOT, most)))


def rows_at(weights: Floats, shares: Floats) -> Ints:
    """Find the rows at which the cumulative weight reaches these shares of its sum."""
    return np.searchsorted(np.cumsum(weights)[:-1], shares * weights.sum(), "right")


class QMCDesign:
    """Quasi-Monte Carlo points of the domain, in one independent part for each fold.

    The spread between the parts measures the error of an integral. Points are drawn
    when they are first needed, and are kept for other outputs. Each has `copies`
    independent sets of uniform numbers, with which its inputs can be redrawn.
    """

    # The most rows that are redrawn at once and in a pilot, and the least error that is
    # worth integrating to.
    most_redrawn, largest_pilot, finest = 2**13, PILOT, 0.0

    def __init__(self, sampler: Sampler, copies: int = 1) -> None:
        self._plain_sampler, self.domain, self.copies = sampler, sampler.domain, copies
        self.seed, self._lock = int(sampler.rng.integers(2**63)), RLock()
        self._draws: dict[int, Draw] = {}

    @cached_property
    def sampler(self) -> Sampler:
        return self._plain_sampler.with_spacings()

    @cached_property
    def walks(self) -> bool:
        """Whether the points are drawn by a random walk instead of by rejection."""
        return self.sampler.walks(FOLDS * _WALKED)

    @cached_property
    def capacity(self) -> int:
        """The most points that a part may have. It is the same for any N."""
        # A walk's points cost little compared with the Shapley chains that they serve.
        size, most = self.domain.size, _WALKED * self.copies**2
        if self.domain.slow or (self.walks and self.domain.curved):
            most = _COSTLY
        elif not self.walks:
            affordable = _PROPOSED_CELLS * self.sampler.rate / (2 * size)
            most = int(np.clip(affordable, most / 2, _MOST))
        return 2 ** round(np.log2(min(most, _HELD_CELLS / size)))

    @property
    def point_cost(self) -> float:
        """The approximate time to draw and bin a point, in nanoseconds."""
        return self.domain.size * (40 + 35 / max(self.sampler.rate, 0.1))

    def likelihood_cost(self, mask: Bools | None) -> float:
        """Estimate the nanoseconds that a likelihood adds to a redraw, or to a step."""
        return 0.0

    def fresh_sampler(self, rng: np.random.Generator) -> Sampler:
        """Return a sampler of the same distribution that draws with this generator."""
        return Sampler(self.domain, rng)

    def draw(self, part: int, count: int) -> Draw:
        """Return at least `count` points of a part. The first ones never change."""
        with self._lock:
            if part not in self._draws or len(self._draws[part].points) < count:
                self._extend(part, max(count, PILOT))
            return self._draws[part]

    def for_each_fold(self, count: int) -> tuple[Floats, Ints]:
        """Return the first `count` points of every part, and the fold of each."""
        parts = [self.draw(part, count).points[:count] for part in range(FOLDS)]
        return np.vstack(parts), np.repeat(np.arange(FOLDS), count)

    def release(self) -> None:
        """Free the points if they are quick to draw again, since results keep this."""
        with self._lock:
            if self._draws and not (self.walks or self.domain.slow):
                self._draws = {}

    def _extend(self, part: int, count: int) -> None:
        """Draw `count` points for a part, keeping those that it already has."""
        # A walk's points are independent, so one walk serves all parts.
        parts = range(FOLDS) if self.walks else [part]
        seed = [self.seed, part, count * self.walks]
        sampler = self.sampler.reseeded(
            seed, self.domain.size > _FEW_INPUTS, self.copies
        )
        made = sampler.draw(count * len(parts))
        for place, number in enumerate(parts):
            rows = slice(place * count, (place + 1) * count)
            new = Draw(made.points[rows], made.uniforms[rows], np.nan, made.method)
            if old := self._draws.get(number):
                new.points[: len(old.points)] = old.points
                new.uniforms[: len(old.points)] = old.uniforms
            self._draws[number] = new


class PosteriorDesign(QMCDesign):
    """Points from Markov chains, of which each part has its own.

    One evaluation of their likelihood takes `cost` nanoseconds.
    """

    # Redraws are kept for other outputs, which find them if their chunks are the same.
    most_redrawn, largest_pilot, finest = 2 * PILOT, 32, _FINEST_BY_CHAINS
    sampler: PosteriorSampler

    def __init__(self, sampler: PosteriorSampler, seed: Any, cost: float) -> None:
        super().__init__(sampler.reseeded(seed, redraws=2), copies=2)
        self._cost = cost + _STEP_COST * len(sampler.target.columns)

    @cached_property
    def capacity(self) -> int:
        return int(power_of_two(min(_BY_CHAINS, _HELD_CELLS / 4 / self.domain.size)))

    @property
    def point_cost(self) -> float:
        return _STEPS_A_POINT * self._cost

    def likelihood_cost(self, mask: Bools | None) -> float:
        if mask is None:
            return self.copies * _STEPS_FOR_SEVERAL * self._cost
        count = mask[self.sampler.target.columns].sum()
        return self._cost * (0, _STEPS_FOR_ONE, _STEPS_FOR_SEVERAL)[min(count, 2)]

    def fresh_sampler(self, rng: np.random.Generator) -> Sampler:
        return self.sampler.reseeded(rng)

    @cached_property
    def _chains(self) -> Chains:
        return self.sampler.started_chains()

    def _extend(self, part: int, count: int) -> None:
        """Add rounds of the chains to all parts, until each has `count` points."""
        parts = [[self._draws[k]] if self._draws else [] for k in range(FOLDS)]
        while sum(len(each.points) for each in parts[0]) < count:
            drawn = self.sampler.next_round(self._chains)
            split = (np.split(e, FOLDS) for e in (drawn.points, drawn.uniforms))
            for own, points, uniforms in zip(parts, *split):
                own.append(replace(drawn, points=points, uniforms=uniforms))
        for number, own in enumerate(parts):
            points, uniforms = zip(*((each.points, each.uniforms) for each in own))
            self._draws[number] = replace(
                own[0], points=np.vstack(points), uniforms=np.vstack(uniforms)
            )


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """`points` of shape (n, inputs), each with its weight and the fold that serves it.

    The points of different folds are independent of each other.
    """

    points: Floats
    folds: Ints
    weights: Floats

    def take(self, rows: Ints | slice) -> "WeightedSample":
        return WeightedSample(self.points[rows], self.folds[rows], self.weights[rows])

    def evaluate(self, predict: Predict) -> Floats:
        """Predict each point by its own fold's fit. The shape is (points, outputs)."""
        return by_fold(predict, self.points, self.folds)

    def mean(self, values: Floats | Bools, inside: Bools | bool = True) -> Estimate:
        """Estimate E[values | inside], with each fold's share of the error."""
        weights = self.weights * inside
        mean = np.average(values, weights=weights)
        errors = np.bincount(self.folds, weights * (values - mean), FOLDS)
        return Estimate.of(float(mean), integration=errors / weights.sum())


class Measure:
    """The stated distribution on a `design`, weighted by P(a run is kept | x).

    Attributes
    ----------
    region
        The classifier of that probability, or None if all runs are kept.
    units
        The effective number of rows that define the distribution. It is infinite for a
        stated one, which has no sampling error.
    n_observed
        How many of a sample's first points are finished runs, with known outputs.
    dependent, derived
        Flags for the inputs that a table shows to depend on others, and for those that
        are functions of others.
    relations
        Those functions.
    """

    units, n_observed = np.inf, 0

    def __init__(self, design: QMCDesign, region: Region | None) -> None:
        self.design, self.domain, self.region = design, design.domain, region

    @property
    def capacity(self) -> int:
        """The most points for each fold that `sample` may be asked for."""
        return self.design.capacity

    @property
    def compared(self) -> "Measure":
        """The same distribution, on the points on which models are compared."""
        return self

    def possible(self, points: Floats) -> Bools:
        """Flag the points that the distribution may take, if runs are kept there."""
        return self.domain.contains(points)

    @property
    def relations(self) -> list[Relation]:
        return []

    @property
    def dependent(self) -> Bools:
        return np.zeros(self.domain.size, bool)

    @property
    def derived(self) -> Bools:
        flags = (relation.derived for relation in self.relations)
        return np.any([np.zeros(self.domain.size, bool), *flags], axis=0)

    def propensity(self, points: Floats, folds: Ints) -> Floats:
        """Predict P(a run is kept | x), by the classifier of each point's fold."""
        region = self.region if len(points) else None
        return region.held_out(points, folds) if region else np.ones(len(points))

    def importance(self, points: Floats) -> Floats:
        """Divide the stated density by that from which a sample's points are drawn."""
        return np.ones(len(points))

    def sample(self, count: int) -> WeightedSample:
        """Return `count` points for each fold, in the order of the folds."""
        points, folds = self.design.for_each_fold(count)
        return WeightedSample(points, folds, self.propensity(points, folds) + 1e-12)

    @cached_property
    def share_kept(self) -> float:
        """The probability that a run is kept, according to the region alone."""
        if not self.region:
            return 1.0
        return min(float(self.sample(min(PILOT, self.capacity)).weights.mean()), 1.0)

    def pilot(self, count: int) -> Floats:
        """Return at most `count` points that span the domain."""
        return self.design.draw(0, count).points[:count]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` equally likely points, by rejection from the domain."""
        sampler, accepted, tried = self.design.fresh_sampler(rng), list[Floats](), 0
        while (lacking := count - sum(map(len, accepted))) > 0:
            if tried > _MOST_TRIES * count:
                raise ValueError(
                    "There is hardly a point at which runs are kept for all outputs. "
                    "Sample each output's own surrogate."
                )
            points = sampler.draw(max(lacking, min(tried, 2**16))).points
            tried += len(points)
            if self.region:
                fold = int(rng.integers(FOLDS))
                points = points[self.region.admits(points, fold, rng)]
            accepted.append(points)
        return np.vstack(accepted)[:count]


class EmpiricalMeasure(Measure):
    """The distribution of a table's rows: those that are kept, and then pending ones.

    A pending row is weighted by its probability of being kept. Each unit of effective
    sample size in the weights counts for `per_row` independent rows. Only the `rows`
    are resampled, and `columns` describes the dependence among those.
    """

    def __init__(
        self,
        design: QMCDesign,
        region: Region | None,
        finished: tuple[Floats, Ints, Floats],
        pending: tuple[Floats, Floats],
        per_row: float,
    ) -> None:
        """Join the `finished` X, batches and weights to the `pending` X and weights."""
        super().__init__(design, region)
        (X, weights), self.n_observed = pending, len(finished[0])
        batches = np.arange(len(X)) % BATCHES
        if len(X):
            weights = weights * self.propensity(X, folds_of(batches)).clip(1e-3)
        self.X = np.vstack([finished[0], X])
        self.batches = np.append(finished[1], batches)
        self.weights = np.append(finished[2], weights)
        self.units = per_row * effective_count(self.weights)
        self.folds, self.rows = folds_of(self.batches), evenly(len(self.X), _MOST_ROWS)
        self._donors: dict[bytes, Donors] = {}

    @property
    def capacity(self) -> int:
        return _MOST

    @cached_property
    def columns(self) -> Features:
        X, folds = self.X[self.rows], self.folds[self.rows]
        return Features(self.domain, X, folds, self.weights[self.rows], self.units)

    @cached_property
    def relations(self) -> list[Relation]:
        return relations(self.columns)

    @cached_property
    def blocks(self) -> Ints:
        """Number the inputs, so that those with different numbers seem independent."""
        return independent_blocks(self.columns, [e.members for e in self.relations])

    @property
    def dependent(self) -> Bools:
        return np.bincount(self.blocks)[self.blocks] > 1

    def is_independent(self, mask: Bools) -> bool:
        """Test whether these inputs seem independent of all others."""
        return not np.isin(self.blocks[~mask], self.blocks[mask]).any()

    def donors(self, mask: Bools) -> Donors:
        """Find the rows from which the inputs in `mask` are resampled, once for all."""
        if mask.tobytes() not in self._donors:
            count = np.clip(_REDRAWS // len(self.rows), _FEWEST_DONORS, _MOST_DONORS)
            self._donors[mask.tobytes()] = Donors.of(self.columns, mask, int(count))
        return self._donors[mask.tobytes()]

    def sample(self, count: int = 0) -> WeightedSample:
        """Return all rows, whatever the `count`."""
        return WeightedSample(self.X, self.folds, self.weights)

    def pilot(self, count: int) -> Floats:
        return self.X[evenly(len(self.X), count)]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` of the rows by their weights, with replacement."""
        return self.X[rows_at(self.weights, rng.random(count))]

    def shuffled(self, count: int) -> WeightedSample:
        """Return `count` points per fold, with each block of columns from another row.

        A fold's points are made of its own rows, so the folds stay independent. Sobol'
        points pick the rows, in the order of each block's first column.
        """
        rng, present = np.random.default_rng(0), np.unique(self.folds)
        points = np.empty((count, len(present), self.domain.size))
        for at, fold in enumerate(present):
            net = qmc.Sobol(self.blocks.max() + 1, seed=rng).random(count)
            for block, shares in enumerate(net.T):
                columns = np.flatnonzero(self.blocks == block)
                order = np.argsort(self.X[:, columns[0]], kind="stable")
                weights = (self.weights * (self.folds == fold))[order]
                rows = order[rows_at(weights, shares)]
                points[:, at, columns] = self.X[np.ix_(rows, columns)]
        folds = np.tile(present, count)
        weights = sums_by(self.folds, self.weights)[folds]
        return WeightedSample(points.reshape(len(folds), -1), folds, weights)

    def may_shuffle(self, predict: Predict) -> bool:
        """Test by permutation whether shuffled blocks keep a fit's means and variances.

        A dependence in a few rows hardly shows in their ranks, from which the blocks
        were found, but it can hold most of the variance.
        """
        rng, count = np.random.default_rng(0), min(len(self.X), _MOST_PERMUTED)
        rows = rows_at(self.weights, (np.arange(count) + 0.5) / count)
        X, moments = self.X[rows], []
        if len(blocks := np.unique(self.blocks[np.ptp(X, axis=0) > 0])) < 2:
            return False
        for _ in range(1 + _PERMUTATIONS):
            values = by_fold(predict, X, self.folds[rows])
            moments.append([values.mean(axis=0), values.var(axis=0)])
            for columns in self.blocks == blocks[:, None]:
                X[:, columns] = rng.permutation(X[:, columns])
        actual, permuted = np.array(moments[0]), np.array(moments[1:])
        noise = permuted.std(axis=0, ddof=1) * np.sqrt(max(count / self.units, 1))
        noise += _NEGLIGIBLE * actual[1] ** np.array([[0.5], [1]])
        limit = special.stdtrit(_PERMUTATIONS - 1, 1 - _SIGNIFICANCE / 2 / actual.size)
        return bool(np.all(np.abs(actual - permuted.mean(axis=0)) <= limit * noise))
