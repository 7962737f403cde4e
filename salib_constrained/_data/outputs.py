"""Outputs prepared for estimation: replicates averaged, and values standardised.

Replicates with shared seeds, or at fixed times, are not independent runs. They are
detected from their ranks: with independent noise, a run's rank among its point's
replicates is unrelated to its position among them, or to a column such as the time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from .._designs.clusters import firsts, numbered, points_of
from .._designs.markov_chains import autocorrelation_time
from .._statistics.estimate import Moments
from .._statistics.noise import Noise, Repeats, views
from .._utils.arrays import Bools, Floats, Ints, any_along, evenly, row_hashes, turns
from .._utils.messages import listed, quoted, warn
from .failure_codes import failure_codes, holds_most_variance
from .runs import Runs

# The tail is this share of the runs, if they are at least so many.
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.1, 8


@dataclass(frozen=True, eq=False)
class Standardised:
    """Outputs that are centred and divided by their range, with 0 where excluded.

    `columns` are their places in Y. They all keep the same rows. Those of a `series`
    lie along an axis or on a grid.
    """

    columns: Ints
    kept: Bools
    values: Floats
    means: Floats
    scales: Floats
    repeats: Repeats | None = None
    series: bool = False

    def noise(
        self,
        place: int,
        batches: Ints,
        weights: Floats | float = 1.0,
        rows: Any = slice(None),
    ) -> Noise | None:
        """Estimate an output's noise from the `rows` with these batches and weights."""
        if self.repeats is None:
            return None
        replicates = self.repeats[rows, self.columns[place]]
        replicates = replace(
            replicates,
            deviations=replicates.deviations / (self.scales[place] or np.inf),
        )
        return Noise.of(replicates, batches, weights * self.kept[rows])

    def facts(
        self, place: int, moments: Moments, noise: Noise | None = None
    ) -> dict[str, Any]:
        """Convert an output's standardised mean and variance to the user's units.

        The `moments` are those of the values, which may be means of several runs.
        """
        units = float(self.means[place]), float(self.scales[place])
        budgets = {key: moments.budget(*units, e) for key, e in views(noise).items()}
        variance = moments.variance + views(noise)[""]
        facts = {
            "mean": float(budgets[""].value[0]),
            "variance": float(budgets[""].value[1]),
            "moments": budgets,
            "variance_errors": variance.errors() / (variance.value[0] or 1.0),
        }
        return facts if noise is None else facts | {"noise": noise.whole / variance}

    @property
    def constant(self) -> bool:
        return not self.scales.any()


def is_constant(low: Any, high: Any) -> Any:
    """Test whether outputs between these differ only by rounding."""
    return high / 2 - low / 2 <= 8 * np.finfo(float).eps * np.abs(low / 2 + high / 2)


def extreme_value(centred: Floats, given: Floats) -> str:
    """Say so if one run holds most of the variance. `given` is Y as it came."""
    if not holds_most_variance(centred):
        return ""
    value = given[np.abs(centred).argmax()]
    if value in failure_codes(given[np.isfinite(given)]):
        return ""  # That has had its own warning.
    return (
        f"The one value {value:g} holds over half of the variance; "
        "if it marks a failed run, make it NaN."
    )


def canonical_order(Y: Floats, kept: Bools) -> Ints:
    """Sort the columns of Y by their values, whatever their order and their units.

    A step that takes outputs in turn then treats them alike in any order. The key is a
    sum of their squared standard scores, with a fixed irregular weight for each row.
    """
    weights, keys = np.arange(len(Y)) * 0.5**0.5 % 1, np.zeros(Y.shape[1])
    for column, (y, rows) in enumerate(zip(Y.T, kept.T) if Y.shape[1] > 1 else ()):
        if rows.any() and not is_constant(y[rows].min(), y[rows].max()):
            values = y[rows] / np.abs(y[rows]).max()
            keys[column] = weights[rows] @ (values - values.mean()) ** 2 / values.var()
    return np.argsort(keys, kind="stable")


def standardise(runs: Runs, kept: Bools) -> Iterator[Standardised]:
    """Yield groups of outputs that keep the same rows, with constant ones apart.

    Observed outputs are apart too, since they have been fitted before the others.
    """
    Y, names = runs.Y, runs.labels
    patterns: dict[tuple[bytes, bool, bool], list[int]] = {}
    low = Y.min(axis=0, initial=np.inf, where=kept)
    high = Y.max(axis=0, initial=-np.inf, where=kept)
    low, high = (np.where(kept.any(axis=0), end, 0) for end in (low, high))
    middles, scales = low / 2 + high / 2, high / 2 - low / 2
    constant = is_constant(low, high)
    if flat := [
        quoted(names[i]) for i in np.flatnonzero(constant & kept.any(axis=0)).tolist()
    ]:
        subject = (
            f"output {flat[0]} is" if len(flat) == 1 else f"outputs {listed(flat)} are"
        )
        warn(
            f"The {subject} constant, so there is no variance to attribute and the "
            "indices are NaN."
        )
    order = np.arange(Y.shape[1]) if runs.series else canonical_order(Y, kept)
    if runs.observed:  # Their order must be the same with and without other outputs.
        places = {name: at for at, name in enumerate(runs.observed.names)}
        keys = [places.get(runs.outputs[at], -1) for at in order]
        order = order[np.argsort(keys, kind="stable")]
    for column in order.tolist():
        kind = bool(constant[column]), bool(runs.is_observed[column])
        key = np.packbits(kept[:, column]).tobytes(), *kind
        patterns.setdefault(key, []).append(column)
    for columns in map(np.array, patterns.values()):
        rows, values = kept[:, columns[0]], Y[:, columns]
        scale = scales[columns] * ~constant[columns]
        values[~rows] = middles[columns]
        values -= middles[columns]
        values /= np.where(scale > 0, scale, np.inf)
        mean = values.sum(axis=0) / max(rows.sum(), 1)
        values -= mean * rows[:, None]
        yield Standardised(
            columns,
            rows,
            values,
            middles[columns] + scale * mean,
            scale,
            runs.repeats,
            runs.series
            or (
                bool(runs.observed and runs.observed.series)
                and runs.is_observed[columns[0]]
            ),
        )


def may_lack_a_variance(values: Floats, weights: Floats) -> bool:
    """Test whether the tail falls so slowly that the variance may be infinite.

    That is so for a tail index of 2 or less. The index is Hill's (1975), of the
    distances from the median, and its upper 95% limit counts.
    """
    distances = np.abs(values - np.median(values))
    order = np.argsort(distances)[::-1]
    count = int(np.searchsorted(np.cumsum(weights[order]), _TAIL_SHARE * weights.sum()))
    if count < _FEWEST_IN_TAIL or not (threshold := distances[order[count]]):
        return False
    tail = order[:count]
    excess = np.average(np.log(distances[tail] / threshold), weights=weights[tail])
    return bool(1 + special.ndtri(0.95) / np.sqrt(count) < 2 * excess)


_FALSE_ALARM = 1e-5
# The least share of the ranks' variance that a pattern must explain to be the main one.
_MOST_OF_IT = 0.25
_MOST_OUTPUTS, _MOST_TURNS, _ROWS_A_TERM = 32, 64, 8
FRESH_SEEDS = "Give every run a seed of its own."
# With fewer noisy repeats than this share of the rows, equal rows are a coincidence.
_MOSTLY_REPEATED = 0.25


def shared_noise(runs: Runs, kept: Bools, points: Ints) -> Bools:
    """Flag the outputs whose replicates follow a pattern, and warn of them.

    Of many outputs a few are tested, and then stand for all.
    """
    tested = evenly(len(runs.outputs), _MOST_OUTPUTS)
    for name, factor in _factors(runs, points):
        shared = np.zeros(len(runs.outputs), bool)
        for column in (at for at in tested if runs.outputs[at] != name):
            rows = kept[:, column]
            replicates = runs.Y[rows, column], points[rows], factor[rows], runs.X[rows]
            shared[column] = _follows(*replicates, by_order=not name)
        if shared.any():
            _warn(name, [runs.outputs[at] for at in np.flatnonzero(shared)])
            return shared | (len(tested) < len(shared))
    return np.zeros(len(runs.outputs), bool)


def _factors(runs: Runs, points: Ints) -> Iterator[tuple[str, Ints]]:
    """Yield the columns that tell replicates apart, and then their order."""
    most = np.bincount(points).max()
    outputs = dict(zip(runs.outputs[:_MOST_OUTPUTS], runs.Y.T))
    for name, values in (outputs | dict(runs.others)).items():
        levels, codes = np.unique(values, return_inverse=True)
        apart = len(np.unique(points * len(levels) + codes)) == len(points)
        if apart and len(levels) <= 2 * most:
            yield name, codes
    yield "", turns(points)


def _follows(Y: Floats, points: Ints, factor: Ints, X: Floats, by_order: bool) -> bool:
    """Test whether the runs' ranks within points follow from the factor and X."""
    if not len(Y):
        return False
    ranks = _centred_ranks(Y, points)
    steps = np.diff(Y[np.argsort(points, kind="stable")])[np.diff(np.sort(points)) == 0]
    # In a table that was sorted by its output, the order of the repeats means nothing.
    in_order = (steps >= 0).all() or (steps <= 0).all()
    whole_table = (np.diff(Y) >= 0).all() or (np.diff(Y) <= 0).all()
    if by_order and in_order and (whole_table or factor.max() > 1):
        return False
    explained, surest, levels = 0.0, 1.0, np.unique(factor)[:_MOST_TURNS]
    for rows in ((factor == level) & (ranks != 0) for level in levels):
        count, kept_ranks = int(rows.sum()), ranks[rows]
        if count < 2:
            continue
        centred = X[rows] - X[rows].mean(axis=0)
        slopes = centred[:, : X.shape[1] * (count >= _ROWS_A_TERM * X.shape[1])]
        terms = np.column_stack(
            [np.ones(count), slopes / (np.ptp(slopes, axis=0) + 1e-300)]
        )
        fitted = terms @ np.linalg.lstsq(terms, kept_ranks)[0]
        explained += fitted @ fitted
        statistic = count * (fitted @ fitted) / (kept_ranks @ kept_ranks)
        surest = min(surest, special.chdtrc(terms.shape[1], statistic))
    total = np.sum(ranks[np.isin(factor, levels)] ** 2)
    return bool(surest * len(levels) < _FALSE_ALARM and explained > _MOST_OF_IT * total)


def _centred_ranks(Y: Floats, points: Ints) -> Floats:
    """Count the runs of its point below each run, less those above it."""
    keys = points * (len(Y) + 1) + np.unique(Y, return_inverse=True)[1]
    ordered = np.sort(keys)
    starts, ends = (ordered.searchsorted((points + k) * (len(Y) + 1)) for k in (0, 1))
    below = ordered.searchsorted(keys) - starts
    return 1.0 * below - (ends - ordered.searchsorted(keys, "right"))


def _warn(factor: str, outputs: list[str]) -> None:
    """Warn that replicates differ by a column of the table, or by their seeds."""
    if factor:
        warn(
            f"Rows with the same inputs differ in the column {quoted(factor)}, and "
            f"{listed(map(quoted, outputs))} follows it. That variation is not random "
            "noise, although the result reports it as such, and the mean output is the "
            f"mean over these values of {quoted(factor)}. Add it to the problem as an "
            "input or, if it is a time, give each of its values a column of Y. If it "
            f"is a seed: {FRESH_SEEDS.lower()}"
        )
    else:
        warn_of_shared_seeds(outputs)


def warn_of_shared_seeds(outputs: list[str]) -> None:
    """Warn that the replicates of these outputs differ alike at every point."""
    warn(
        f"The repeated runs of {listed(map(quoted, outputs))} differ in the same way "
        "at every point, as when all points are run with the same seeds, or at the "
        "same times. So the mean output is that of these few cases, and the intervals "
        f"do not allow for others. {FRESH_SEEDS} Anything else that differs between "
        "such runs belongs among the inputs."
    )


def averaged(runs: Runs, kept: Bools, points: Ints | None) -> tuple[Runs, Bools]:
    """Average the runs of each of the `points`, which number the rows, if any.

    A point is kept if its first run is. So it counts as often as a single run would,
    even if keeping it depends on the noise. In a table it has its rows' whole weight.
    """
    if points is None:
        return runs, kept
    first, count = firsts(points), len(points)
    members = sparse.csr_array((np.ones(count), (points, np.arange(count))))
    # A point that is left out keeps its output, which may mark where runs are kept.
    used = kept & kept[first][points]
    used[first] = True
    counts = members @ used.astype(float)
    with np.errstate(invalid="ignore", over="ignore"):
        origin = runs.Y[first]
        offsets = np.where(used & kept, runs.Y - origin[points], 0)
        offsets[is_constant(*np.sort([runs.Y, origin[points]], axis=0))] = 0
        shifts: Floats = members @ offsets / counts
        # In units of the largest, so that the squares of no output overflow or vanish.
        unit = np.abs(offsets).max(axis=0) + np.finfo(float).tiny
        squares = members @ (((offsets - shifts[points]) / unit) ** 2 * used)
    deviations = unit * np.sqrt(squares / np.maximum(counts - 1, 1))
    shared = np.broadcast_to(shared_noise(runs, used & kept, points), counts.shape)
    repeats = Repeats(counts, deviations, shared)
    weights = members @ runs.row_weights if runs.learned else None
    means = replace(runs.part(first), Y=origin + shifts, repeats=repeats)
    return replace(means, weights=weights), kept[first]


def by_points(runs: Runs, kept: Bools, ties_count: bool = False) -> tuple[Runs, Bools]:
    """Average replicates in runs of any design, and stack any Markov chains.

    In a Markov chain, or if `ties_count`, the number of times that a row occurs
    reflects its probability. Unequal repeats with equal outputs then stay, unless
    weights can count them.
    """
    runs, kept = _in_chain_order(runs, kept)
    points = points_of(runs.X, runs.domain)
    if points is None and runs.weights is None:
        points = _noisy_pairs(runs)
    if points is None:
        return runs, kept
    first, counts = firsts(points), np.bincount(points)
    same = np.array_equal(runs.Y, runs.Y[first][points], equal_nan=True)
    if (
        same
        and np.ptp(counts)
        and not runs.learned
        and (ties_count or autocorrelation_time(runs.X[first], first % 2.0) > 1)
    ):
        n_repeats = np.broadcast_to(counts[points, None] * 1.0, runs.Y.shape)
        return replace(
            runs, repeats=Repeats(n_repeats, 0 * n_repeats, n_repeats < 0)
        ), kept
    return averaged(runs, kept, points)


def _in_chain_order(runs: Runs, kept: Bools) -> tuple[Runs, Bools]:
    """Sort the runs by chain and draw, if they are correlated in that order."""
    if runs.chains is None:
        return runs, kept
    order = np.lexsort(runs.chains.T[::-1])
    if autocorrelation_time(runs.X[order], order * 0.0) == 1:
        return replace(runs, chains=None), kept
    return runs.part(order), kept[order]


def _noisy_pairs(runs: Runs) -> Ints | None:
    """Group runs into pairs, if most rows recur with other outputs.

    Among few levels a point's frequency may be its probability. Pairs keep that, and
    still measure the noise.
    """
    same = numbered(row_hashes(runs.X))
    Y = np.where(np.isfinite(runs.Y), runs.Y, np.nan)
    differs = np.abs(Y - Y[firsts(same)][same]) > 0
    if any_along(differs, 1).mean() < _MOSTLY_REPEATED:
        return None
    return numbered(same * len(same) + turns(same) // 2)


def failed_share(values: Floats, kept: Bools) -> float:
    """Return the share of the runs that are not `kept` whose value is missing."""
    return 0.0 if kept.all() else float(np.mean(~np.isfinite(values[~kept])))
