"""How the output changes along each input, and the split of a main effect.

The *mean* curve is E[Y | x]. The *own* effect is the accumulated local effect (Apley
and Zhu 2020): the sum, from step to step along x, of the mean change when x alone takes
that step. For an input that is independent of the others both are the partial
dependence. The *structural* part of S1 is Var(own) / Var(Y) (Li et al. 2010).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._data.runs import Runs
from .._estimator.functional import (
    Arrays,
    Functional,
    ModelValues,
    Moves,
    Sample,
    hat_weights,
)
from .._estimator.model import JointModel, parts_of
from .._estimator.one_step import estimate
from .._learners.cross_fitting import one_thread
from .._results.record import Swing
from .._statistics.budget import Budget
from .._surrogate.predictive import Predictive
from .._utils.arrays import FOLDS, Bools, Floats, Ints, sums_by
from .._utils.messages import listed, quoted, warn, warnings_silenced

# The shares of an input's distribution at which curves are shown.
SHOWN = np.r_[0.01, np.arange(1, 20) / 20, 0.99]
CENTRAL = np.array([0.05, 0.95])
# Local effects accumulate over finer steps, out into the tails.
_TAIL = np.array([1e-4, 1e-3, 4e-3, 0.02, 0.035])
_FINE = np.r_[_TAIL, np.arange(3, 38, 2) / 40, 1 - _TAIL]
# A point with less than this share of the largest weight lies where runs are lost.
_UNLIKELY = 1e-4
_MOST_LEVELS, _MOST_PAIRED = 40, 12
# A gap is so many times as wide as the spaces between the points around it, of which
# there are so many on each side, and at least this share of the input's range.
_GAP, _AROUND, _NARROWEST_GAP = 30, 16, 0.03


@dataclass(frozen=True, eq=False)
class Knots:
    """The sorted `values` of the input in `column`, of which some are `shown`.

    Attributes
    ----------
    central
        Which of the shown ones lie between the 5% and the 95% point.
    steps
        Pairs of knots between which local effects are measured. Shape (steps, 2).
    gaps
        The knots above which the input has no values until the next.
    free, read, movable
        Whether the input is independent of the others; whether the fit reads it; and
        whether it can get from every knot to every other while the rest are held.
    possible
        Whether points lie in the domain, for steps that may leave it.
    parted
        Whether it is a gap that keeps the input from being movable.
    """

    column: int
    values: Floats
    shown: Ints
    central: Bools
    steps: Ints
    gaps: Ints
    ordered: bool
    free: bool
    read: bool
    movable: bool
    possible: Callable[[Floats], Bools]
    parted: bool = False

    @classmethod
    def of(
        cls,
        sample: Sample,
        column: int,
        free: bool,
        read: bool,
        tied: bool,
        possible: Callable[[Floats], Bools],
    ) -> "Knots":
        """Place the knots by a large sample. A `tied` input follows from the others."""
        marginal, likely = sample.domain.marginals[column], sample.weights
        if (
            not sample.domain.discrete[column]
            and likely.min() < likely.max() * _UNLIKELY
        ):
            likely = likely * (likely > likely.max() / 2)
        taken = np.unique(sample.points[likely > likely.max() * _UNLIKELY, column])
        tied = tied or len(taken) == 1
        low, high = sample.quantiles(column, CENTRAL)
        levels = marginal.discrete and len(taken) <= _MOST_LEVELS
        if levels or not marginal.ordered:
            values = shown = taken
            below = taken[:0]
        else:
            before = _before_gaps(taken) if not marginal.discrete else np.zeros(0, int)
            below, above = taken[before], taken[before + 1]
            shown, finer = (
                places[
                    ~np.any(
                        (below < places[:, None]) & (places[:, None] < above), axis=1
                    )
                ]
                for places in (sample.quantiles(column, e) for e in (SHOWN, _FINE))
            )
            shown = np.unique(np.r_[shown, below, above])
            values = np.union1d(shown, finer)
        knots = cls(
            column,
            values,
            np.searchsorted(values, shown),
            ((low <= shown) & (shown <= high)) | (not marginal.ordered),
            _steps(len(values), marginal.ordered),
            np.searchsorted(values, below),
            marginal.ordered,
            free and not tied,
            read,
            not tied,
            possible,
        )
        return knots if knots.free or tied else knots._checked(sample)

    def _checked(self, sample: Sample) -> "Knots":
        """Keep the steps that some point can take, and see whether they join up."""
        taken = [
            not self._is_leap(sample, step) or len(self.takers(sample, step, 1)) > 0
            for step in self.steps
        ]
        steps, count = self.steps[taken], len(self.values)
        graph = sparse.coo_array((np.ones(len(steps)), steps.T), (count, count))
        joined = connected_components(graph, directed=False)[0] == 1
        return replace(self, steps=steps, movable=joined, parted=not joined)

    @property
    def coarse(self) -> Floats:
        """The knots of a smooth curve: those that are shown, and the two ends."""
        return np.union1d(self.values[self.shown], self.values[[0, -1]])

    def _is_leap(self, sample: Sample, step: Ints) -> bool:
        return bool(sample.domain.discrete[self.column] or step[0] in self.gaps)

    def takers(self, sample: Sample, step: Ints, most: int) -> Ints:
        """Return the first points in a step. A leap must stay in the domain."""
        x, (low, high) = sample.points[:, self.column], self.values[step]
        if step[0] in self.gaps:
            low, high = self.values.take(step + np.array([-1, 1]), mode="clip")
        inside = (low <= x) & (x <= high) if self.ordered else (x == low) | (x == high)
        rows = np.flatnonzero(inside & (sample.weights > 1e-6 * sample.weights.max()))
        if self._is_leap(sample, step):
            rows = rows[: max(4 * most, 512)]
            for value in self.values[step]:
                moved = sample.points[rows]
                moved[:, self.column] = value
                rows = rows[self.possible(moved)] if len(rows) else rows
        return rows[:most]


def _steps(count: int, ordered: bool) -> Ints:
    """Pair each knot with the next, or each of a few categories with every other."""
    if ordered or count > _MOST_PAIRED:
        return np.column_stack([np.arange(count - 1), np.arange(1, count)])
    return np.array(list(combinations(range(count), 2)), int).reshape(-1, 2)


def _before_gaps(values: Floats) -> Ints:
    """Find the places among sorted values after which there is a gap."""
    spaces = np.diff(values)
    places = np.flatnonzero(spaces > _NARROWEST_GAP * np.ptp(values))
    places = places[(places >= _AROUND) & (places < len(spaces) - _AROUND)]
    around = values[places + 1 + _AROUND] - values[places - _AROUND] - spaces[places]
    return places[spaces[places] > _GAP * around / (2 * _AROUND)]


class Effects(Functional):
    """For the inputs that have `knots`. Curves run over the shown values of them all.

    Keys: "mean" and "own", with shape (values, outputs); and "structural",
    "correlative", "rise" and "range", with shape (inputs, outputs). The last two are
    own(95%) - own(5%), and the largest less the least value of own between those.
    "overall" is E[Y], with shape (1, outputs).
    """

    conditional = True

    def __init__(self, sample: Sample, knots: Sequence[Knots]) -> None:
        super().__init__(sample)
        self.knots = knots
        n_each = sample.n_moves // max(
            sum(input_knots.read for input_knots in knots), 1
        )
        self.plans = [_plan(sample, input_knots, n_each) for input_knots in knots]
        parts = [
            (rows.repeat(ends.shape[1]), np.full(ends.size, k.column), k.values[ends])
            for k, (rows, ends) in zip(knots, self.plans)
        ]
        rows, columns, values = (np.concatenate(e, axis=None) for e in zip(*parts))
        self.moves = Moves(rows, columns[:, None], values[:, None])
        self.hats = [
            [hat_weights(at, sample.points[:, k.column]) for at in (k.values, k.coarse)]
            for k in knots
            if not k.free
        ]

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        weights = weights[: len(Y.mean)]
        shares = weights / weights.sum()
        mean = shares @ Y.mean
        centred = Y.runs - shares @ Y.runs
        unit = np.abs(centred).max(axis=0) + 1e-300  # Lest squares overflow.
        variance = shares @ (centred / unit) ** 2 + 1e-300
        sizes = np.cumsum([ends.size for _, ends in self.plans])
        hats, rows_of = iter(self.hats), list[Arrays]()
        own_effect: Floats
        for knots, (rows, ends), moved in zip(
            self.knots, self.plans, np.split(Y.moved, sizes[:-1])
        ):
            moved = moved.reshape(*ends.shape, len(mean))
            if knots.free:
                changes = moved - Y.mean[rows, None]
                own_effect = curve = np.average(
                    changes, axis=0, weights=weights[rows] + 1e-12
                )
                structural = main = np.zeros_like(mean)  # They are S1 itself.
            else:
                fine, coarse = next(hats)
                own_effect = _accumulated(knots, ends, moved, weights[rows])
                own_effect -= shares @ fine @ own_effect
                at_points = fine @ own_effect
                rest = _smoothed(coarse, Y.mean - mean - at_points, shares)
                structural = shares @ (at_points / unit) ** 2 / variance
                main = shares @ ((at_points + coarse @ rest) / unit) ** 2 / variance
                own_effect = own_effect[knots.shown]
                curve = (
                    own_effect
                    + hat_weights(knots.coarse, knots.values[knots.shown]) @ rest
                )
            known = 1.0 if knots.movable else np.nan
            central = _central(self.sample, knots, own_effect, weights) * known
            rows_of.append(
                {
                    "mean": mean + curve,
                    "own": mean + own_effect * known,
                    "structural": structural[None] * known,
                    "correlative": (main - structural)[None] * known,
                    "rise": central[-1:] - central[:1],
                    "range": np.ptp(central, axis=0)[None],
                }
            )
        arrays = {key: np.vstack([e[key] for e in rows_of]) for key in rows_of[0]}
        return arrays | {"overall": mean[None]}


def _plan(sample: Sample, knots: Knots, n_moves: int) -> tuple[Ints, Ints]:
    """Choose the points to move and their knots, with shapes (n,) and (n, knots).

    A free input's points visit every shown knot. So do a few of one that the fit does
    not read. Otherwise a point takes only the step in which it lies.
    """
    if not knots.movable:
        return np.zeros(0, int), np.zeros((0, 2), int)
    if knots.free:
        n_points = 2 ** int(
            np.log2(max(knots.read * n_moves / len(knots.shown), FOLDS))
        )
        rows = np.arange(min(n_points, len(sample.points)))
        return rows, np.tile(knots.shown, (len(rows), 1))
    n_each = max(knots.read * n_moves // (2 * len(knots.steps)), FOLDS)
    chosen = [knots.takers(sample, step, n_each) for step in knots.steps]
    return np.concatenate(chosen), knots.steps.repeat(list(map(len, chosen)), axis=0)


def _central(sample: Sample, knots: Knots, curve: Floats, weights: Floats) -> Floats:
    """Cut a curve of the shown knots to the input's 5% and 95% points.

    The knots hit those points only as well as the sample that placed them. So the two
    ends are found anew under these weights, and their error gets into the budget.
    """
    central = curve[knots.central]
    if not sample.domain.discrete[knots.column]:
        ends = sample.quantiles(knots.column, CENTRAL, weights)
        central[[0, -1]] = hat_weights(knots.values[knots.shown], ends) @ curve
    return central


def _accumulated(knots: Knots, ends: Ints, moved: Floats, weights: Floats) -> Floats:
    """Solve for the heights at the knots whose differences match the mean changes.

    Along ordered knots that is their running sum, and a step that no point takes gets
    its neighbours' slope. Shape (knots, outputs).
    """
    n_knots, changes = len(knots.values), moved[:, 1] - moved[:, 0]
    if not len(ends):
        return np.zeros((n_knots, moved.shape[2]))
    weights = weights + 1e-12
    if not knots.ordered:
        incidence = np.eye(n_knots)[ends[:, 1]] - np.eye(n_knots)[ends[:, 0]]
        weighted = incidence.T * weights
        return np.linalg.lstsq(weighted @ incidence, weighted @ changes)[0]
    widths, masses = np.diff(knots.values), sums_by(ends[:, 0], weights, n_knots - 1)
    taken, steps = np.flatnonzero(masses), np.arange(n_knots - 1)
    slopes = [
        sums_by(ends[:, 0], weights * change)[taken] / (masses * widths)[taken]
        for change in changes.T
    ]
    rises = [widths * np.interp(steps, taken, slope) for slope in slopes]
    return np.pad(np.cumsum(rises, axis=1).T, ((1, 0), (0, 0)))


def _smoothed(hats: Any, values: Floats, shares: Floats) -> Floats:
    """Fit the heights of a piecewise linear function by least squares."""
    n_knots, left = hats.shape[1], hats.indices[::2]
    lower, upper = hats.data[::2], hats.data[1::2]
    # Each point lies under two neighbouring hats, so the Gram matrix is tridiagonal.
    beside = sums_by(left, shares * lower * upper, n_knots)[:-1]
    gram = np.diag(beside, 1) + np.diag(beside, -1)
    gram += np.diag(shares @ hats - gram.sum(axis=0))  # The hats sum to 1.
    # A knot without weight takes its neighbours' height.
    differences = np.diff(np.eye(len(gram)), axis=0)
    gram += 1e-9 * differences.T @ differences
    return np.linalg.solve(gram, hats.T @ (shares[:, None] * values))


_REFERENCE_POINTS = 2**11
# The finding needs two digits of a few inputs, and gets this share of the usual effort.
_FOR_THE_FINDING = 0.1


@dataclass(frozen=True, eq=False)
class Curves:
    """The `arrays` of `Effects` for some inputs, and the `output` to take from them."""

    knots: Sequence[Knots]
    arrays: dict[str, Budget]
    output: int

    def curve(self, key: str, at: int) -> Budget:
        """Return the "mean" or the "own" curve of the input with the knots `at`."""
        ends = np.cumsum([0, *(len(input_knots.shown) for input_knots in self.knots)])
        return self.arrays[key][ends[at] : ends[at + 1], self.output]

    def by_input(self, key: str) -> Budget:
        return self.arrays[key][:, self.output]

    def split(self, main: Budget) -> tuple[Budget, Budget]:
        """Split the `main` effects into their structural and correlative parts.

        Those of a free input are S1 and 0. The correlative part's errors are those of
        its own functional, in which the errors of S1 and of the structural part cancel.
        """
        main = replace(main, value=main.value.clip(0, 1))
        free = np.array([input_knots.free for input_knots in self.knots])
        structural = Budget.chosen(free, main, self.by_input("structural"))
        correlative, value = self.by_input("correlative"), main.value - structural.value
        binning = np.hypot(correlative.binning, value - correlative.value)
        return structural, replace(correlative, value=value, binning=binning)


def curves_of(
    predictive: Predictive,
    outputs: Ints,
    columns: Sequence[int] | None = None,
    effort: float = 1.0,
) -> list[Curves]:
    """Estimate the effects on some columns of Y: of all inputs, or the `columns`."""
    model = JointModel([predictive], outputs)
    domain, region = model.domain, model.fit.region
    of_table = model.measure.n_observed > 0
    count = _REFERENCE_POINTS * min(1, 2 * effort)
    sample = model.sample(int(min(2 ** int(np.log2(count)), model.measure.capacity)))
    tied = domain.freedom(np.eye(domain.size, dtype=bool)) == 0
    linked = domain.linked | of_table | (region.reads if region else False)
    tied |= model.measure.derived

    def possible(points: Floats) -> Bools:
        inside = model.measure.possible(points)
        if region:
            inside &= ~predictive.support.left_out(points)
        return inside & ~predictive.support.far(points) if of_table else inside

    knots = [
        Knots.of(
            sample, i, not linked[i], bool(model.reads[i]), bool(tied[i]), possible
        )
        for i in (range(domain.size) if columns is None else columns)
    ]
    arrays = estimate(model, partial(Effects, knots=knots), effort)
    return [Curves(knots, arrays, output) for output in range(len(outputs))]


def swings(
    predictives: list[Predictive],
    output: int,
    main: Budget,
    level: float,
    groups: list[int],
) -> tuple[Swing, ...]:
    """Size the effects of those `groups` that are single inputs. `main` has all S1."""
    ((predictive, _),) = parts_of(predictives, np.array([output]))
    members = predictive.fit.layout.domain.varying_groups
    groups = [at for at in groups if members[at].sum() == 1]
    if not groups:
        return ()
    columns = members[groups].argmax(axis=1).tolist()
    with one_thread(), warnings_silenced():
        (curves,) = curves_of(predictive, np.array([output]), columns, _FOR_THE_FINDING)
    budgets = (
        curves.by_input("rise"),
        curves.by_input("range"),
        *curves.split(main[groups]),
    )
    table = np.array([[e.value, *e.interval(level)] for e in budgets])
    table[0, :, [not input_knots.ordered for input_knots in curves.knots]] = np.nan
    return tuple(
        Swing(group, *(tuple(row) for row in table[:, :, at].tolist()))
        for at, group in enumerate(groups)
    )


def effects_table(
    runs: Runs, by_output: dict[int, Curves], several: bool, level: float
) -> pd.DataFrame:
    """Tabulate the curves, with a row for each output, input and value."""
    domain, parts = runs.domain, []
    for column, curves in by_output.items():
        for at, knots in enumerate(curves.knots):
            marginal, values = domain.marginals[at], knots.values[knots.shown]
            part = {
                "output": [(runs.axis or runs.outputs)[column]] * len(values),
                "input": [domain.names[at]] * len(values),
                "value": marginal.shown(values) if marginal.labels else values,
            }
            for key in ("mean", "own"):
                part |= _with_ends(key, curves.curve(key, at), level)
            parts.append(part)
    _warn_of_gaps(runs, by_output)
    return _frame(parts, several)


def decomposition_table(
    runs: Runs,
    by_output: dict[int, Curves],
    main_effects: list[Budget],
    several: bool,
    level: float,
) -> pd.DataFrame:
    """Tabulate each S1 with its structural and its correlative part."""
    domain, parts = runs.domain, []
    for column, curves in by_output.items():
        main = main_effects[column][domain.groups.argmax(axis=0)]
        structural, correlative = curves.split(main)
        most = np.where([knots.free for knots in curves.knots], 1, np.inf)
        parts.append(
            {
                "output": [(runs.axis or runs.outputs)[column]] * domain.size,
                "input": domain.names,
                **_with_ends("S1", main, level, 0, 1),
                **_with_ends("structural", structural, level, 0, most),
                **_with_ends("correlative", correlative, level, most=1),
            }
        )
    _warn_of_gaps(runs, by_output)
    return _frame(parts, several).set_index(["output"] * several + ["input"])


def _with_ends(
    name: str, budget: Budget, level: float, least: float = -np.inf, most: Any = np.inf
) -> dict[str, Any]:
    low, high = budget.interval(level, least, most)
    return {
        name: budget.value.clip(least, most),
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _frame(parts: list[dict[str, Any]], several: bool) -> pd.DataFrame:
    keys = [key for key in parts[0] if several or key != "output"]
    return pd.DataFrame({key: [v for part in parts for v in part[key]] for key in keys})


def _warn_of_gaps(runs: Runs, by_output: dict[int, Curves]) -> None:
    """Warn of the inputs that cannot cross a gap in the domain on their own."""
    names = runs.domain.names
    apart = {k.column for e in by_output.values() for k in e.knots if k.parted}
    if apart:
        inputs = listed(quoted(names[i]) for i in sorted(apart))
        warn(
            f"The domain has a gap that {inputs} cannot cross while the other inputs "
            "are held. How much of the output's change across it is that input's own "
            "cannot be known, so its own effect is NaN. Analyze each side, with a "
            "constraint that chooses it."
        )
