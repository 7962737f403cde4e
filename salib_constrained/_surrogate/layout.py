"""The layout of the runs: their folds, pairs and weights, and what they omit.

Runs that do not follow the distribution, such as an optimiser's, are post-stratified by
their margins and by their local density.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._data.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from .._data.runs import Runs
from .._designs.clusters import Clusters, RowPairs, find_clusters, independent_units
from .._designs.levels import Levels, aliased_sets, has_few_values, spread_over_cells
from .._designs.markov_chains import autocorrelation_time
from .._domain.domain import Domain, UnreachableError, outside_rows
from .._learners.cross_fitting import Training, by_fold
from .._sampling.sampler import Sampler, steady_sampler
from .._statistics.weights import Strata, effective_count, raked
from .._utils.arrays import (
    FOLDS,
    Bools,
    Floats,
    Ints,
    any_along,
    chunks,
    contiguous,
    evenly,
    folds_of,
    sums_by,
)
from .measure import EmpiricalMeasure, Measure, QMCDesign
from .narrowing import (
    ALWAYS_UNSAMPLED,
    BY_CHANCE,
    FEWEST_RUNS,
    SET_ASIDE,
    Narrowing,
    moved,
    narrowed_inputs,
)
from .region import Region

# With this many random points per term, every term has at least a third of its variance
# over the domain. A term with less than the last share counts as unobserved.
_MOST_CURVED, _POINTS_A_TERM, _HARDLY_SEEN = 8, 8, 0.03
_NEIGHBOUR, _MOST_NEIGHBOURS = 4, 2048
_MARGIN_BANDS, _MOST_MARGINS, _FALSE_ALARM = 4, 8, 1e-3
MOST_ROWS, _REFERENCE_POINTS = 2**16, 4096
# Less of the domain or of the variance than this is not worth a warning.
NOTABLE = 0.02
# Five even levels are the fewest that leave some over to validate a curve through the
# others. That validation therefore holds for gaps of up to about this share of the
# span.
_CHECKED_GAP = 0.26


def tail_bands(values: Floats, reference: Floats) -> tuple[Ints, Ints]:
    """Assign both arrays to bands whose probability halves towards either tail."""
    tails = 0.5 ** np.arange(1, np.log2(len(reference)) - 3)
    edges = np.quantile(reference, np.append(tails[::-1], 1 - tails[1:]))
    return np.searchsorted(edges, values), np.searchsorted(edges, reference)


def crowding(
    domain: Domain, X: Floats, folds: Ints, counts: Floats, reference: Floats
) -> tuple[Strata, float]:
    """Stratify by the distance to other folds' runs, on which a fit's error depends.

    The second result is the share of the domain that lies farther from the runs than
    any run does.
    """
    runs, points = (domain.evened(points).T for points in (X, reference))
    some = evenly(len(X), _MOST_NEIGHBOURS)

    def distances(queries: Floats, fold: int) -> Floats:
        others = runs[some][folds[some] != fold]
        rank = min(_NEIGHBOUR, len(others)) - 1
        parts = (cdist(queries[at], others) for at in chunks(len(queries), len(others)))
        return np.concatenate([np.partition(part, rank)[:, rank] for part in parts])

    at_runs = by_fold(distances, runs, folds)
    usual = by_fold(distances, points, np.arange(len(points)) % FOLDS)
    return Strata.of(*tail_bands(at_runs, usual), counts), float(
        np.mean(usual > at_runs.max())
    )


def unseen_terms(
    domain: Domain, X: Floats, weights: Floats, reference: Floats, points: int
) -> float:
    """Find the share of a quadratic's terms that vary in the domain but not the runs.

    Runs along a few curves, as in FAST, spread well in every input and every pair, yet
    cannot tell one interaction from another (Box and Draper 1987, ch. 13). The number
    of distinct `points` limits how many inputs are examined.
    """
    columns = np.flatnonzero(domain.continuous[domain.varying])
    size = min(_MOST_CURVED, int(np.sqrt(2 * points / _POINTS_A_TERM)) - 1)
    columns = columns[evenly(len(columns), max(size, 0))]
    if len(columns) < 2:
        return 0.0
    first, second = np.triu_indices(len(columns) + 1)

    def moments(points: Floats, weights: Floats) -> Floats:
        factors = np.vstack(
            [np.ones(len(points)), domain.evened(points)[columns] - 0.5]
        )
        terms = factors[first] * factors[second]
        return (terms * weights) @ terms.T / weights.sum()

    sizes, axes = np.linalg.eigh(moments(reference, np.ones(len(reference))))
    varying = sizes > 1e-9 * sizes.max()
    whitener = axes[:, varying] / np.sqrt(sizes[varying])
    seen = np.linalg.eigvalsh(whitener.T @ moments(X, weights) @ whitener)
    return float(np.mean(seen < _HARDLY_SEEN))


def uneven_margins(
    X: Floats, counts: Floats, reference: Floats, levels: list[Levels]
) -> list[Strata]:
    """Return strata for the inputs that most clearly fail Pearson's test of fit.

    The strata are quartiles, or the cells of an input's levels.
    """
    uneven, cells = (
        [],
        {input_levels.column: input_levels.cells[1:-1] for input_levels in levels},
    )
    for column, (x, usual) in enumerate(zip(X.T, reference.T)):
        quartiles = np.quantile(usual, np.arange(1, _MARGIN_BANDS) / _MARGIN_BANDS)
        edges = cells.get(column, quartiles)
        strata = Strata.of(edges.searchsorted(x), edges.searchsorted(usual), counts)
        expected = strata.probabilities * counts.sum()
        misfit = np.sum(
            (np.bincount(strata.members, counts) - expected) ** 2 / expected
        )
        if misfit > special.chdtri(len(edges), _FALSE_ALARM / X.shape[1]):
            uneven.append((misfit, strata))
    return [margin[1] for margin in sorted(uneven, key=lambda e: e[0])[-_MOST_MARGINS:]]


class RunLayout:
    """The layout of any runs, which may follow no design at all.

    Attributes
    ----------
    rows, every
        The rows of the user's X that are used (all, or whole clusters of very many),
        and their points, folds and clusters. Rows of a cluster are near copies.
    inside
        Flags for those that lie in the domain. The other arrays describe only these.
    X, batches, folds, clusters, pairs
        Runs in different batches are independent. A fold consists of whole batches.
    units, memory
        The number of independent runs, and the rows' integrated autocorrelation time.
    levels, spread
        The continuous inputs that were set to levels, and X with those levels moved at
        random within their cells.
    narrowing
        If the runs had to be moved into the stated ranges of some inputs, how far. X
        then holds the moved points.
    """

    X: Floats
    spread: Floats
    units: int
    sampler: Sampler
    narrowing: Narrowing | None = None

    def __init__(self, runs: Runs, pending: Floats) -> None:
        self._lay_out(runs, np.ones(len(runs.X), bool))
        domain, self.pending = runs.domain, pending
        movable = [each for each in self.levels if not domain.tied[each.column]]
        self.spread = spread_over_cells(self.spread, domain, movable)
        self.fit = goodness_of_fit(
            self.sampler, self.spread if self.units > 1 else None, self.units
        )
        if not self.fit.reachable:
            raise UnreachableError(
                "The domain cannot be drawn from, so a surrogate cannot be integrated "
                "over it. sample.feasible tells why; analyze.dlr needs no drawing."
            )

    def _lay_out(self, runs: Runs, weighted: Bools) -> None:
        """Divide the rows into batches. Only the `weighted` ones can be inside."""
        domain, X, self.chains = runs.domain, runs.X, runs.chain_labels
        clusters = find_clusters(X, domain)
        tau = autocorrelation_time(X, np.nan_to_num(runs.Y), self.chains)
        labels, memory = independent_units(clusters, tau, self.chains)
        if runs.observed and memory == 1:  # Each fold needs its share of every wave.
            labels = np.random.default_rng(0).permutation(labels.max() + 1)[labels]
        stride = -(-len(X) // MOST_ROWS) if memory > 1 else 1
        self.rows = rows = np.argsort(labels, kind="stable")[::stride][:MOST_ROWS]
        self.runs, self.memory = runs.part(rows), max(memory / stride, 1)
        self.levels, self.centres = clusters.levels, clusters.count
        labels = np.unique(labels[rows], return_inverse=True)[1]
        batches, second = contiguous(labels.max() + 1)[labels], clusters.second_points
        every = Training(
            self.runs.X,
            self.runs.Y,
            folds_of(batches),
            clusters.labels[rows] if clusters.count > 1 else labels,
            None if second is None else second[rows] % FOLDS,
        )
        narrowed = narrowed_inputs(domain, X) & (not runs.learned)
        placed = moved(domain, every.points, narrowed)
        inside = ~outside_rows(domain, placed) & weighted[rows]
        self._select(domain, every, batches, inside)
        if narrowed.any() and inside.any():
            usable = any_along(np.isfinite(self.runs.Y[inside]), 1)
            self.narrowing = Narrowing.of(domain, self.X, narrowed, usable)
            self.levels = [each for each in self.levels if not narrowed[each.column]]
            self.X = placed[inside]
        self.crossed, self.units = clusters.crossed, len(np.unique(labels[inside]))
        if memory > 1:
            self.units = int(np.ceil(inside.sum() / self.memory))
        place = np.full(len(X), -1)
        if not self.narrowing:  # Moved rows no longer form pairs.
            place[rows[inside]] = np.arange(inside.sum())
        self.pairs = [
            RowPairs(each.moved, place[each.rows][(place[each.rows] >= 0).all(axis=1)])
            for each in clusters.pairs
        ]
        self.thinned = not inside.all() or _lost_rows(clusters, domain)
        self.spread = placed[inside]
        self.sampler = steady_sampler(domain, self.spread if inside.any() else None)
        self.seed = int(steady_sampler(domain, X).rng.integers(2**63))

    def _select(
        self, domain: Domain, every: Training, batches: Ints, inside: Bools
    ) -> None:
        """Store the rows that are `inside`, with their batches, folds and clusters."""
        self.domain, self.every, self.inside = domain, every, inside
        rows = slice(None) if inside.all() else inside
        self.X, self.batches = every.points[rows], batches[rows]
        self.folds, self.clusters = every.folds[rows], every.clusters[rows]

    def measure(self, design: QMCDesign, kept: Bools, region: Region | None) -> Measure:
        """Return the distribution of the inputs where runs are `kept`."""
        return Measure(design, region)

    @property
    def reweighable(self) -> bool:
        """Whether the runs may be post-stratified by the values of a fit."""
        return self.scattered and not self.narrowing

    @property
    def as_run(self) -> Floats:
        """X, before any run was moved."""
        return self.narrowing.as_run if self.narrowing else self.X

    @property
    def representative(self) -> Bools:
        """Flags for the rows that lie at or near any fixed or narrowed ranges."""
        if not self.narrowing:
            return np.ones(len(self.inside), bool)
        flags = self.inside.copy()
        flags[self.inside] = self.narrowing.near
        return flags

    @property
    def narrowed(self) -> Bools:
        """Flags for the inputs along which the runs were moved."""
        none = np.zeros(self.domain.size, bool)
        return self.narrowing.inputs if self.narrowing else none

    @cached_property
    def values(self) -> dict[int, Floats]:
        """The distinct values of each continuous input that has only a few."""
        free = self.domain.continuous & self.domain.varying & ~self.narrowed
        columns = np.flatnonzero(free).tolist()
        X = self.every.points
        distinct = {column: np.unique(X[:, column]) for column in columns}
        few = {
            column: values
            for column, values in distinct.items()
            if has_few_values(len(values), len(X)) and not self.crossed[column]
        }
        return few | {
            input_levels.column: input_levels.values for input_levels in self.levels
        }

    @cached_property
    def scattered(self) -> bool:
        """Whether a weighted mean over the runs can estimate an integral.

        It cannot if they lie around a few points, or if an input has a few values that
        do not each stand for a cell of the domain.
        """
        cells = {
            input_levels.column
            for input_levels in self.levels
            if not self.domain.tied[input_levels.column]
        }
        return self.centres >= FOLDS and self.values.keys() <= cells

    @cached_property
    def reference(self) -> Floats:
        """Points that follow the inputs' distribution."""
        return self.sampler.reseeded(0, shuffled=True).draw(_REFERENCE_POINTS).points

    @cached_property
    def _unevenness(self) -> tuple[list[Strata], float]:
        """The strata for raking, and the share of the domain far from all runs."""
        if not (self.fit.mismatch or self.levels) or not self.scattered:
            return [], 0.0
        X, folds = self.spread, self.folds
        margins = uneven_margins(X, self.counts, self.reference, self.levels)
        if not self.fit.mismatch:
            return margins, 0.0
        strata, far = crowding(self.domain, X, folds, self.counts, self.reference)
        return [*margins, strata], far

    @cached_property
    def counts(self) -> Floats:
        """The base weight of each run, such that each cluster has a weight of 1."""
        clusters = self.clusters
        few = self.centres < FOLDS or np.bincount(clusters).max() > len(clusters) / 4
        counts = np.ones(len(clusters))
        if (second := self.every.second_folds) is not None:
            # A fit is judged only by the rows of which it has seen neither point.
            counts[second[self.inside] != self.folds] = SET_ASIDE
        elif few or self.memory > 1:  # A chain repeats a point by its probability.
            return counts
        return counts / sums_by(clusters, counts).clip(1)[clusters]

    def weights(self, more: list[Strata] | None = None) -> Floats:
        """Rake the runs' weights to the inputs' distribution, and to `more` strata."""
        start = self.counts * (self.narrowing.relevance if self.narrowing else 1)
        return raked(start, [*self._unevenness[0], *(more or [])])

    @cached_property
    def effective_count(self) -> float:
        """The effective sample size of the runs under the stated distribution."""
        weights = sums_by(self.clusters, self.weights())
        return min(effective_count(weights), self.units)

    @cached_property
    def unsampled(self) -> float:
        """The share of the domain that the runs leave out by design, not by chance."""
        by_design = self._beyond_chance(max(self.fit.unseen, self._unevenness[1]))
        if not self.levels_not_run:
            return by_design
        unknown = [
            np.isin(self.reference[:, column], levels)
            for column, levels in self.levels_not_run.items()
        ]
        return max(by_design, float(np.any(unknown, axis=0).mean()))

    @cached_property
    def levels_not_run(self) -> dict[int, Floats]:
        """The levels of each category or switch that the domain has and no run does.

        Nothing can be interpolated to those, whether chance or design left them out.
        """
        absent = {}
        for column, marginal in enumerate(self.domain.marginals):
            switch = marginal.discrete and marginal.high - marginal.low == 1
            if switch or not marginal.ordered:
                taken = self.every.points[:, column]
                absent[column] = np.setdiff1d(self.reference[:, column], taken)
        return {column: levels for column, levels in absent.items() if levels.size}

    def _beyond_chance(self, unseen: float) -> float:
        """Return an unsampled share if chance cannot explain it, and otherwise 0."""
        by_chance = min(BY_CHANCE / self.effective_count, ALWAYS_UNSAMPLED)
        return unseen if unseen > by_chance else 0.0

    @property
    def surrounds_the_domain(self) -> bool:
        """Whether the runs follow another distribution, yet come near every point."""
        everywhere = self.scattered and not (self.empty or self.values)
        return bool(self.fit.mismatch and everywhere)

    @property
    def empty(self) -> float:
        """The `unsampled`, or 1 if the runs lie on a few lines or surfaces."""
        on_lines = not self.scattered or (self.confounded_terms and not self.unsampled)
        return 1.0 if on_lines else self.unsampled

    @cached_property
    def confounded_terms(self) -> float:
        """The share of the quadratic terms that do not vary among the runs."""
        if not self.scattered:
            return 0.0
        runs, points = (self.spread, self.weights()), self.centres
        if self.narrowing or not self.inside.all():  # Only some of them count.
            points = min(points, int(self.effective_count))
        return unseen_terms(self.domain, *runs, self.reference, points)

    @cached_property
    def aliases(self) -> list[Ints]:
        """The sets of discrete inputs whose effects the design cannot separate."""
        if not self.domain.discrete.any():
            return []
        first = np.unique(self.clusters, return_index=True)[1]
        return aliased_sets(self.domain, self.X[first], self.reference)

    @cached_property
    def gaps(self) -> Floats:
        """For each input, the share of its effect that may hide between its levels."""
        gap_widths = np.zeros(self.domain.size)
        if self.narrowing:
            widths = self.narrowing.gaps
            gap_widths += widths**5 * (widths > _CHECKED_GAP)
        for column, levels in self.values.items():
            widths = np.diff(self.domain.marginals[column].share_below(levels))
            if not widths.any():
                gap_widths[column] = 1.0
                continue
            # A line between levels w apart misses about w**5 of the variance of a
            # curve that turns once. With two levels, that is all of it.
            widths = widths / widths.sum()
            gap_widths[column] = np.sum(
                widths[widths > _CHECKED_GAP * self.scattered] ** 5
            )
        return gap_widths

    def hidden(self, totals: Floats, misfit: float) -> float:
        """Bound the share of the variance that may lie between levels or off lines.

        `totals` are the inputs' total effects, and `misfit` the residual's share.
        """
        totals = np.maximum(totals, self.narrowed)  # Its effect is not measured.
        hidden = float(np.sum(self.gaps * np.maximum(totals, self.gaps)))
        if not self.scattered:
            # No mean over such runs stands for an integral, so the whole domain is
            # unchecked. More may hide away from few centres.
            hidden += misfit + (self.centres < FOLDS) / (1 + self.centres) ** 2
        return hidden

    @cached_property
    def off_levels(self) -> Bools:
        """The runs in the domain that lie between the levels of every such input."""
        on_levels = [input_levels.holds(self.X) for input_levels in self.levels]
        return (
            ~np.any(on_levels, axis=0) if on_levels else np.ones(len(self.spread), bool)
        )

    @cached_property
    def between(self) -> "RunLayout | None":
        """The layout of those runs alone, if they are enough and cover the domain."""
        if not self.levels or self.narrowing or self.off_levels.sum() < FEWEST_RUNS:
            return None
        runs = self.runs.part(np.flatnonzero(self.inside)[self.off_levels], [])
        layout = RunLayout(replace(runs, chains=None), runs.X[:0])
        return (
            None
            if layout.unsampled or layout.levels or not layout.scattered
            else layout
        )

    @cached_property
    def counted(self) -> Bools:
        """The inputs that look like counts, although the problem calls them continuous.

        They take every whole number within their bounds, while most others are drawn
        freely.
        """
        is_count = np.zeros(self.domain.size, bool)
        for column, values in self.values.items():
            marginal = self.domain.marginals[column]
            whole = values[0] + np.arange(len(values))
            is_count[column] = (
                np.array_equal(values, np.floor(whole))
                and max(values[0] - marginal.low, marginal.high - values[-1]) < 1
            )
        return is_count & (2 * len(self.values) < self.domain.continuous.sum())

    @property
    def unchecked_levels(self) -> dict[int, int]:
        """The number of levels of each input that no runs have checked between."""
        return {} if self.between else {e.column: len(e.values) for e in self.levels}


def _lost_rows(clusters: Clusters, domain: Domain) -> bool:
    """Test whether rows were dropped, which leaves too few pairs on short slices.

    The points that have a pair then differ from group to group, and not only in their
    number. That is so for discrete inputs anyway, which may be redrawn to their value.
    """
    singles = clusters.pairs[: len(domain.groups)]
    drawn = (
        single.rows for single in singles if (single.moved & domain.continuous).any()
    )
    paired = sorted((set(clusters.labels[rows[:, 0]]) for rows in drawn), key=len)
    return not all(fewer <= more for fewer, more in pairwise(paired))


class BlockLayout(RunLayout):
    """The layout of one of our block designs, which cover the whole domain."""

    scattered = True
    unsampled = confounded_terms = 0.0

    def __init__(
        self, domain: Domain, every: Training, batches: Ints, inside: Bools, units: int
    ) -> None:
        self._select(domain, every, batches, inside)
        self.spread, self.units, self.levels, self.values = self.X, units, [], {}
        self.levels_not_run = {}

    def weights(self, more: object = None) -> Floats:
        return np.ones(len(self.X))


class TableLayout(RunLayout):
    """The layout of a table without bounds, whose weighted rows are the distribution.

    It has no levels, strata or aliases. A row whose weight is 0 is not `inside`, and
    only helps the fit.
    """

    scattered = True
    reweighable, confounded_terms = False, 0.0

    def __init__(self, runs: Runs, weights: Floats, pending: Runs) -> None:
        self._lay_out(runs, weights > 0)
        self._weights = weights[self.rows][self.inside]
        feasible = ~outside_rows(runs.domain, pending.X)
        self.pending = pending.X[feasible]
        self._pending_weights = pending.row_weights[feasible]
        self.levels, self.values, self.aliases, self.levels_not_run = [], {}, [], {}
        inside = ~outside_rows(runs.domain, runs.X)
        self.fit = GoodnessOfFit(float(np.average(inside, weights=runs.row_weights)))
        self._measures: dict[tuple[bytes, bool], Measure] = {}

    def weights(self, more: object = None) -> Floats:
        return self._weights

    def measure(self, design: QMCDesign, kept: Bools, region: Region | None) -> Measure:
        if (key := (kept.tobytes(), region is None)) not in self._measures:
            self._measures[key] = EmpiricalMeasure(
                design,
                region,
                (self.spread[kept], self.batches[kept], self._weights[kept]),
                (self.pending, self._pending_weights),
                self.effective_count / effective_count(self._weights),
            )
        return self._measures[key]

    @cached_property
    def unsampled(self) -> float:
        """The share of the rows that are pending and lie beyond all finished ones."""
        X, weights = self.spread, self._pending_weights
        beyond = (self.pending < X.min(axis=0)) | (self.pending > X.max(axis=0))
        share = (weights @ beyond).max() / (self.weights().sum() + weights.sum())
        return self._beyond_chance(float(share))
