"""The distribution of the inputs, as weighted points that cost no runs.

A `Measure` is either the stated distribution on the domain, or the empirical one of a
table's rows. Runs that fail or are left out may restrict it to a region. It knows
nothing of the outputs.

Costs are fixed estimates in nanoseconds, not measured times. The same runs therefore
give the same answers on any machine, however busy it is.
"""

from dataclasses import dataclass
from functools import cached_property
from threading import RLock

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
_PROPOSED_CELLS, _HELD_CELLS = 2**23, 2**20
# Up to this many Sobol' coordinates alias too little to be worth shuffling.
_FEW_INPUTS = 12
# At most this many rows of a table are resampled. They share the redraws, and each gets
# a number of donors within these limits.
_MOST_ROWS, _REDRAWS, _FEWEST_DONORS, _MOST_DONORS = 4096, 2**14, 6, 16
# Drawing gives up if fewer than one point in this many lies in the region.
_MOST_TRIES = 1000
_PERMUTATIONS, _MOST_PERMUTED = 16, 2048
_FALSE_ALARM = 0.02
_UNNOTICED = 5e-4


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

    def __init__(self, sampler: Sampler, copies: int = 1) -> None:
        self._plain_sampler, self.domain, self.copies = sampler, sampler.domain, copies
        self.seed, self._lock = int(sampler.rng.integers(2**63)), RLock()
        self._draws: dict[int, Draw] = {}

    @cached_property
    def sampler(self) -> Sampler:
        return self._plain_sampler.with_spacings()

    @cached_property
    def walks(self) -> bool:
        return self.sampler.walks(FOLDS * _WALKED)

    @cached_property
    def capacity(self) -> int:
        """The most points that a part may have. It is the same for any N."""
        # Beside the chains of redraws that they serve, a walk's points are cheap.
        size, most = self.domain.size, _WALKED * self.copies**2
        if self.domain.slow or (self.walks and self.domain.curved):
            most = _COSTLY
        elif not self.walks:
            affordable = _PROPOSED_CELLS * self.sampler.rate / (2 * size)
            most = int(np.clip(affordable, most / 2, _MOST))
        return 2 ** round(np.log2(min(most, _HELD_CELLS / size)))

    @property
    def point_cost(self) -> float:
        """About nanoseconds to draw a point and sort it into its bins."""
        return self.domain.size * (40 + 35 / max(self.sampler.rate, 0.1))

    def draw(self, part: int, count: int) -> Draw:
        """At least `count` points of a part. The first ones never change."""
        with self._lock:
            if part not in self._draws or len(self._draws[part].points) < count:
                self._extend(part, max(count, PILOT))
            return self._draws[part]

    def for_each_fold(self, count: int) -> tuple[Floats, Ints]:
        """The first `count` points of every part, and the fold of each."""
        parts = [self.draw(part, count).points[:count] for part in range(FOLDS)]
        return np.vstack(parts), np.repeat(np.arange(FOLDS), count)

    def release(self) -> None:
        """Free the points if they are quick to draw again, since results keep this."""
        with self._lock:
            if self._draws and not (self.walks or self.domain.slow):
                self._draws = {}

    def _extend(self, part: int, count: int) -> None:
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
        """Each point by its own fold's fit. Shape (n, outputs)."""
        return by_fold(predict, self.points, self.folds)

    def mean(self, values: Floats | Bools, inside: Bools | bool = True) -> Estimate:
        """E[values | inside], with each fold's share of the integration's error."""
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
        region = self.region
        return region.held_out(points, folds) if region else np.ones(len(points))

    def sample(self, count: int) -> WeightedSample:
        """Return `count` points for each fold, in the order of the folds."""
        points, folds = self.design.for_each_fold(count)
        return WeightedSample(points, folds, self.propensity(points, folds) + 1e-12)

    in_equal_parts = sample

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` equally likely points, by rejection from the domain."""
        sampler, accepted, tried = Sampler(self.domain, rng), list[Floats](), 0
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
        """`finished` holds X, batches and weights, and `pending` X and weights."""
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

    def stands_apart(self, mask: Bools) -> bool:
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

    def in_equal_parts(self, count: int) -> WeightedSample:
        return self.sample().take(np.tile(evenly(len(self.X), count), FOLDS))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` of the rows by their weights, with replacement."""
        return self.X[rows_at(self.weights, rng.random(count))]

    def pending_shift(self, values: Floats | Bools) -> Floats:
        """By how much the pending rows move the mean of values at all rows."""
        weights, finished = self.weights, slice(self.n_observed)
        whole = np.average(values, axis=0, weights=weights)
        return whole - np.average(values[finished], axis=0, weights=weights[finished])

    def shuffled(self, count: int, copy: int = 0) -> WeightedSample:
        """`count` new points a fold, each block of columns from a row of its own.

        Sobol' points pick the rows, in the order of each block's first column. The
        points of `copy` 0 and 1 are independent of each other.
        """
        size, rng = self.blocks.max() + 1, np.random.default_rng(0)
        nets = (qmc.Sobol(2 * size, seed=rng).random(count) for _ in range(FOLDS))
        shares = [net[:, copy * size : (copy + 1) * size] for net in nets]
        folds = np.repeat(np.arange(FOLDS), count)
        return WeightedSample(self.at(np.vstack(shares)), folds, np.ones(len(folds)))

    def shuffled_within_folds(self, count: int) -> WeightedSample:
        """As `shuffled`, with each fold's points made of its own rows alone.

        The folds are then independent, even though rows recur. They take turns.
        """
        table, rng = self, np.random.default_rng(0)
        present = np.unique(table.folds)
        parts = [
            self.at(qmc.Sobol(table.blocks.max() + 1, seed=rng).random(count), fold)
            for fold in present.tolist()
        ]
        folds = np.tile(present, count)
        weights = sums_by(table.folds, table.weights)[folds]
        return WeightedSample(
            np.stack(parts, axis=1).reshape(len(folds), -1), folds, weights
        )

    def at(self, shares: Floats, fold: int | None = None) -> Floats:
        """The points at these shares of the weight, with a column for each block."""
        table = self
        weights = table.weights * (fold is None or table.folds == fold)
        points = np.empty((len(shares), table.domain.size))
        for block, block_shares in enumerate(shares.T):
            columns = np.flatnonzero(table.blocks == block)
            order = np.argsort(table.X[:, columns[0]], kind="stable")
            rows = order[rows_at(weights[order], block_shares)]
            points[:, columns] = table.X[np.ix_(rows, columns)]
        return points

    def may_shuffle(self, predict: Predict, n_tests: int = 1) -> Bools:
        """For each output, whether shuffled blocks keep a fit's mean and variance.

        A dependence in a few rows hardly shows in ranks, and can hold most of the
        variance. This is a permutation test, which holds its level over `n_tests`.
        """
        table, rng = self, np.random.default_rng(0)
        count = min(len(table.X), _MOST_PERMUTED)
        rows = rows_at(table.weights, (np.arange(count) + 0.5) / count)
        X, folds = table.X[rows], table.folds[rows]
        values = by_fold(predict, X, folds)
        blocks = np.unique(table.blocks[np.ptp(X, axis=0) > 0])
        if len(blocks) < 2:
            return np.zeros(values.shape[1], bool)
        moments = [(values.mean(axis=0), values.var(axis=0))]
        for _ in range(_PERMUTATIONS):
            for block in blocks:
                X[:, table.blocks == block] = rng.permutation(
                    X[:, table.blocks == block]
                )
            other = by_fold(predict, X, folds)
            moments.append((other.mean(axis=0), other.var(axis=0)))
        actual, permuted = np.array(moments[0]), np.array(moments[1:])
        noise = permuted.std(axis=0, ddof=1) * np.sqrt(max(count / table.units, 1))
        noise += _UNNOTICED * np.array([values.std(axis=0), values.var(axis=0)])
        limit = special.stdtrit(_PERMUTATIONS - 1, 1 - _FALSE_ALARM / 4 / n_tests)
        return np.all(np.abs(actual - permuted.mean(axis=0)) <= limit * noise, axis=0)
