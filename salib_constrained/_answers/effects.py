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
from .._estimator.model import JointModel, joint_model, parts_of
from .._estimator.one_step import estimate
from .._learners.cross_fitting import one_thread
from .._results.record import Swing
from .._statistics.budget import Budget
from .._surrogate.output_scales import smallest_unit
from .._surrogate.predictive import Predictive
from .._utils.arrays import FOLDS, Bools, Floats, Ints, sums_by
from .._utils.messages import listed, quoted, warn, warnings_silenced
from .smoothing import Bulges, refined, smoothed, unresolved_jumps

# The shares of an input's distribution at which curves are shown.
SHOWN = np.r_[0.01, np.arange(1, 20) / 20, 0.99]
CENTRAL = np.array([0.05, 0.95])
# Local effects accumulate over finer steps, out into the tails.
_TAIL = np.array([1e-4, 1e-3, 4e-3, 0.02, 0.035])
_FINE = np.r_[_TAIL, np.arange(3, 38, 2) / 40, 1 - _TAIL]
# A point with less than this share of the largest weight lies where runs are lost.
_UNLIKELY = 1e-4
_MOST_LEVELS, _MOST_PAIRED = 40, 12
# An input with at most so many levels is judged over all of them, however rare one is.
_FEW_LEVELS = 5
_TINY = 1e-40
# A gap is so many times as wide as the spaces between the points around it, of which
# there are so many on each side, and at least this share of the input's range.
_GAP, _AROUND, _NARROWEST_GAP = 30, 16, 0.03


@dataclass(frozen=True, eq=False)
class Knots:
    """The sorted `values` of the input in `column`, of which some are `shown`.

    Attributes
    ----------
    central
        Which of the shown ones lie between the 5% and the 95% point. If the input is
        judged `over_levels`, those that were run do.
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
    over_levels: bool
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
        run: Floats,
    ) -> "Knots":
        """Place the knots by a large sample. A `tied` input follows from the others.

        `run` has the values of the input in the runs.
        """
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
        few = levels and (len(taken) <= _FEW_LEVELS or low == high)
        over_levels = few or not marginal.ordered
        central = (low <= shown) & (shown <= high)
        if over_levels and (was_run := np.isin(shown, run)).any():
            central = was_run
        knots = cls(
            column,
            values,
            np.searchsorted(values, shown),
            central,
            _steps(len(values), marginal.ordered),
            np.searchsorted(values, below),
            marginal.ordered,
            bool(free and not tied),
            bool(read),
            not tied,
            possible,
            over_levels,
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
        # For each input that is not free: the knots of the rest of its mean curve, and
        # their hats at the points.
        self.of_rest: dict[int, tuple[Floats, Any]] = {}
        self.hats, self.bulges = {}, {}
        for at, (each, (rows, ends)) in enumerate(zip(knots, self.plans)):
            x = sample.points[:, each.column]
            if not each.free:
                self.hats[at] = hat_weights(each.values, x)
            if not each.free and len(rows) and sample.domain.continuous[each.column]:
                self.bulges[at] = Bulges(each.values, ends[:, 0], x[rows], x)

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Refine the knots of the mean curves, and gauge what the smoothing misses."""
        sample, shares = self.sample, self.sample.weights / self.sample.weights.sum()
        centred = Y.mean - shares @ Y.mean
        unit = np.abs(centred).max(axis=0) + 1e-300
        variance = shares @ (centred / unit) ** 2 + 1e-300
        jumps, parts = [], np.zeros((len(self.knots), Y.mean.shape[1]))
        for at, (knots, moved) in enumerate(zip(self.knots, self._moved(Y))):
            jumps.append(np.zeros((len(knots.shown), Y.mean.shape[1])))
            if knots.free:
                continue
            x, shown = sample.points[:, knots.column], knots.values[knots.shown]
            fine, rough = (self._own(at, Y, moved, shares, n)[1] for n in (3, 1))
            parts[at] = np.abs(shares @ ((fine / unit) ** 2 - (rough / unit) ** 2))
            places, depths = knots.coarse, np.zeros(len(knots.coarse) - 1, int)
            if sample.domain.continuous[knots.column]:
                places, depths = refined(places, x, (centred - fine) / unit, shares)
            hats = hat_weights(places, x)
            self.of_rest[at] = places, hats
            heights = smoothed(hats, centred - fine, shares)
            jumps[-1] = hat_weights(places, shown) @ unresolved_jumps(heights, depths)
        gauges = dict.fromkeys(("structural", "correlative"), parts / variance)
        gauges["mean"] = np.vstack(jumps)
        return {key: np.array([gauge, gauge]) for key, gauge in gauges.items()}

    def _moved(self, Y: ModelValues) -> list[Floats]:
        """Split the moves' values by input, each in shape (points, knots, outputs)."""
        sizes = np.cumsum([ends.size for _, ends in self.plans])
        parts = zip(self.plans, np.split(Y.moved, sizes[:-1]))
        return [e.reshape(*ends.shape, Y.mean.shape[1]) for (_, ends), e in parts]

    def _own(
        self, at: int, Y: ModelValues, moved: Floats, shares: Floats, n_terms: int = 3
    ) -> tuple[Floats, Floats]:
        """Accumulate an input's centred own effect: at its knots, and at the points.

        Within a step it bulges as the model does, by so many polynomial terms.
        """
        (rows, ends), weights = self.plans[at], shares * len(shares)
        heights = _accumulated(self.knots[at], ends, moved, weights[rows])
        at_points = self.hats[at] @ heights
        if bulges := self.bulges.get(at):
            line = moved[:, 0] + bulges.shares[:, None] * (moved[:, 1] - moved[:, 0])
            at_points += bulges.fitted(
                Y.mean[rows] - line, weights[rows] + 1e-12, n_terms
            )
        return heights - shares @ at_points, at_points - shares @ at_points

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        weights = weights[: len(Y.mean)]
        shares = weights / weights.sum()
        mean = shares @ Y.mean
        centred = Y.runs - shares @ Y.runs
        unit = np.abs(centred).max(axis=0) + 1e-300  # Lest squares overflow.
        variance = shares @ (centred / unit) ** 2 + 1e-300
        rows_of = list[Arrays]()
        for at, (knots, moved) in enumerate(zip(self.knots, self._moved(Y))):
            if knots.free:
                rows = self.plans[at][0]
                own_effect = curve = _partial_dependence(
                    moved, Y.mean[rows] - mean, weights[rows] + 1e-12, unit
                )
                structural = main = np.zeros_like(mean)  # They are S1 itself.
            else:
                own_effect, at_points = self._own(at, Y, moved, shares)
                places, hats = self.of_rest[at]
                rest = smoothed(hats, Y.mean - mean - at_points, shares)
                structural = shares @ (at_points / unit) ** 2 / variance
                main = shares @ ((at_points + hats @ rest) / unit) ** 2 / variance
                own_effect = mean + own_effect[knots.shown]
                curve = (
                    own_effect + hat_weights(places, knots.values[knots.shown]) @ rest
                )
            known = 1.0 if knots.movable else np.nan
            central = _central(self.sample, knots, own_effect, weights) * known
            rows_of.append(
                {
                    "mean": curve,
                    "own": own_effect * known,
                    "structural": structural[None] * known,
                    "correlative": (main - structural)[None] * known,
                    "rise": central[-1:] - central[:1],
                    "range": np.ptp(central, axis=0)[None],
                }
            )
        arrays = {key: np.vstack([e[key] for e in rows_of]) for key in rows_of[0]}
        return arrays | {"overall": mean[None]}


def _partial_dependence(
    moved: Floats, centred: Floats, weights: Floats, unit: Floats
) -> Floats:
    """Average the `moved` values, of shape (points, knots, outputs), over the points.

    The points' own `centred` values are a control variate, whose mean is known from a
    larger sample. At a knot where the values spread less than usual, it counts that
    much less. So the low end of a steep curve is not swamped by noise from its top.
    """
    shares = weights / weights.sum()
    means, offset = np.tensordot(shares, moved, 1), shares @ centred
    spreads = np.tensordot(shares, ((moved - means) / unit) ** 2, 1)
    usual = spreads.mean(axis=0)
    return means - np.minimum(np.sqrt((spreads + _TINY) / (usual + _TINY)), 1) * offset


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


_REFERENCE_POINTS = 2**11
# The finding needs two digits of a few inputs, and gets this share of the usual effort.
_FOR_THE_FINDING = 0.1
# So many outputs may be fitted anew by their logarithms. With a smaller error than the
# second number, the median is within 0.5% of the mean.
_MOST_REFITTED, _CLOSE_IN_LOGARITHMS = 6, 0.1


@dataclass(frozen=True, eq=False)
class Curves:
    """The `arrays` of `Effects` for some inputs, and the `output` to take from them.

    A mean of the output lies within the `limits`.
    """

    knots: Sequence[Knots]
    arrays: dict[str, Budget]
    output: int
    limits: tuple[float, float]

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

    X, free = model.layout.every.points, ~linked
    knots = [
        Knots.of(sample, i, free[i], model.reads[i], tied[i], possible, X[:, i])
        for i in (range(domain.size) if columns is None else columns)
    ]
    make = partial(Effects, knots=knots)
    arrays = _without_unknown_levels(estimate(model, make, effort), knots, model)
    curves = [
        Curves(knots, arrays, at, _limits(predictive, e))
        for at, e in enumerate(outputs)
    ]
    for at in range(len(outputs)) if len(outputs) <= _MOST_REFITTED else ():
        if logged := _on_logarithms(predictive, outputs[[at]]):
            own = _without_unknown_levels(estimate(logged, make, effort), knots, model)
            curves[at] = replace(curves[at], arrays=own, output=0)
    return curves


def _limits(predictive: Predictive, output: int) -> tuple[float, float]:
    """Keep a mean on the side of 0 on which all runs lie, if they fill the domain."""
    fit = predictive.fit
    runs = fit.dataset.finished
    Y, trusted = runs.Y[runs.usable[:, output], output], not fit.layout.empty
    trusted &= not fit.layout.narrowing
    low, high = trusted and Y.min() >= 0, trusted and Y.max() <= 0
    return 0.0 if low else -np.inf, 0.0 if high else np.inf


def _on_logarithms(predictive: Predictive, output: Ints) -> JointModel | None:
    """Model an output that spans many decades by its logarithm, if that fits closely.

    Its errors are then relative, and do not swamp the low end of a curve. A loose fit
    would give the curve of the median instead of the mean.
    """
    runs = predictive.fit.dataset.given
    if not smallest_unit(runs.Y[runs.usable[:, output[0]], output[0]]):
        return None
    model = joint_model(runs, [predictive], output)
    errors = (model.actual - model.predicted) * model.fit.outputs.scales[0]
    return model if errors.std() < _CLOSE_IN_LOGARITHMS else None


def _without_unknown_levels(
    arrays: dict[str, Budget], knots: list[Knots], model: JointModel
) -> dict[str, Budget]:
    """Set the curves to NaN at the levels that no run has."""
    absent = model.layout.levels_not_run
    flags = [np.isin(e.values[e.shown], absent.get(e.column, ())) for e in knots]
    factors = np.where(np.concatenate(flags), np.nan, 1.0)[:, None]
    return arrays | {key: arrays[key].times(factors) for key in ("mean", "own")}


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
    found = []
    for at, (group, knots) in enumerate(zip(groups, curves.knots)):
        rise, span, structural, correlative = map(tuple, table[:, :, at].tolist())
        found.append(
            Swing(group, rise, span, structural, correlative, knots.over_levels)
        )
    return tuple(found)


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
                # An own effect under dependence is no mean of runs, and has no sign.
                ends = (
                    curves.limits if key == "mean" or knots.free else (-np.inf, np.inf)
                )
                part |= _with_ends(key, curves.curve(key, at), level, *ends)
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
