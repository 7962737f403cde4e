"""A value and an error budget for any functional of the model.

The value is that of the corrected fit, on as many points as the effort allows. Its
errors are differences, so fewer points serve for them. The parts of the budget are:

    sampling      the folds' errors of the correction, pooled with the jackknife
    misfit        runs with more or less of the residual put back
    residual      the part of the correction that the value does not take
    integration   the jackknife over the points' folds
    binning       the functional's own gauge
    all others    the scenarios

A table's rows are the only points of its distribution. Their jackknife is sampling
error.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.runs import Runs
from .._learners.cross_fitting import by_fold
from .._statistics.budget import Budget
from .._statistics.estimate import degrees_of_freedom
from .._surrogate.measure import EFFORT, WeightedSample, power_of_two
from .._surrogate.output_scales import smallest_unit
from .._surrogate.predictive import Predictive
from .._utils.arrays import BATCHES, FOLDS, Floats, Ints, chunks
from .functional import Arrays, Functional, ModelValues, Sample
from .model import JointModel, joint_model
from .scenarios import Estimator

# The shares of the effort for the value, and for each fold's fit in the jackknife.
_FOR_VALUE, _FOR_ERRORS = 0.25, 0.025
# Points a fold: the fewest, and the most for the value and for the errors.
_FEWEST_POINTS, _MOST_POINTS, _MOST_COMPARED = 128, 2**14, 2**10
# The most numbers in an array of points or of values, and the most moved points.
_MOST_CELLS, _MOST_MOVES = 2**22, 2**18
_ROW_GROUPS = 16


def estimate(
    model: JointModel, make: Callable[[Sample], Functional], effort: float = 1.0
) -> dict[str, Budget]:
    """Estimate each array of the functional that `make` gives on any sample.

    The functional is evaluated for the corrected fit, for each fold's error of the
    correction, for each fold's fit, and under each scenario. `effort` scales the number
    of points.
    """
    fine, coarse = _samples(model, effort)
    compared = _Evaluation(
        model, make(coarse), with_errors=True, rows=bool(model.table)
    )
    budget = compared.budget()
    if model.table:
        budget = _with_error_of_rows(budget, compared)
    else:
        assert fine
        precise = _Evaluation(model, make(fine))
        errors = precise.jackknife(fine.folds, FOLDS)
        budget = replace(
            budget,
            value=precise.value,
            integration=np.array([np.linalg.norm(errors, axis=0)] * 2),
            binning=precise.bias,
        )
    ends = np.cumsum([0, *(np.prod(e, dtype=int) for e in compared.shapes.values())])
    return {
        key: budget[start:end].reshaped(shape)
        for (key, shape), start, end in zip(compared.shapes.items(), ends, ends[1:])
    }


def _samples(model: JointModel, effort: float) -> tuple[Sample | None, Sample]:
    """One for the value, and one for its errors. A table may have only the latter."""
    size, region = model.domain.size, model.fit.region
    cost = model.cost + 40 * size + 100 * model.n_outputs
    drawing = 100 * size if model.table else model.design.point_cost
    drawing += region.cost if region else 0
    most_cells = _MOST_CELLS / max(size, 2 * model.n_outputs)

    def counts(share: float, most: float) -> tuple[int, int]:
        allowed = share * effort * EFFORT
        count = min(allowed / (cost + drawing), most_cells, FOLDS * most) / FOLDS
        n_moves = min(allowed / cost, _MOST_MOVES, 64 * FOLDS * most)
        return int(power_of_two(max(count, _FEWEST_POINTS))), int(n_moves)

    capacity = _MOST_POINTS if model.table else model.design.capacity
    count, n_moves = counts(_FOR_ERRORS, min(_MOST_COMPARED, capacity))
    n_moves = int(min(n_moves, most_cells / 2, 2**15))
    coarse = replace(model.sample(count), n_moves=n_moves)
    count, n_moves = counts(_FOR_VALUE, min(_MOST_POINTS, capacity))
    n_moves = int(min(n_moves, 2 * _MOST_CELLS / model.n_outputs))
    return replace(model.sample(count), n_moves=n_moves), coarse


class _Evaluation:
    """A functional on one sample, for the corrected fit and for other models.

    `fitted` holds the fit at the sample's points and then at the moves. If the sample
    is a table's `rows`, the finished ones have their actual outputs.
    """

    def __init__(
        self,
        model: JointModel,
        functional: Functional,
        with_errors: bool = False,
        rows: bool = False,
    ) -> None:
        self.model, self.functional, self.rows = model, functional, rows
        self.sample, moves = functional.sample, functional.moves
        self.count = len(self.sample.points)
        self.folds = np.append(self.sample.folds, self.sample.folds[moves.rows])
        self.variants = slice(None if with_errors else 1)
        fitted, fields = [], []
        for points, folds in self._chunks():
            fitted.append(by_fold(model.predict, points, folds))
            at = points, fitted[-1], self.variants
            fields.append(model.fluctuation.at(model.location, *at))
        self.fitted, self.fields = np.vstack(fitted), np.vstack(fields)
        self.likeliest = self.outputs(self.fitted)
        bias = functional.calibrate(self.likeliest)
        arrays = functional(self.likeliest, self.sample.weights)
        self.shapes = {key: array.shape for key, array in arrays.items()}
        self.value = _flat(arrays)
        gauges = [bias.get(key, np.zeros((2, *s))) for key, s in self.shapes.items()]
        self.bias = np.hstack([gauge.reshape(2, -1) for gauge in gauges])

    def _chunks(self) -> Iterator[tuple[Floats, Ints]]:
        moves = self.functional.moves
        yield self.sample.points, self.sample.folds
        for part in chunks(len(moves.rows), self.model.domain.size, _MOST_CELLS // 4):
            yield moves.points(self.sample, part), self.sample.folds[moves.rows[part]]

    @cached_property
    def _scatter(self) -> tuple[Floats, Floats]:
        fitted = self.fitted[: self.count]
        scatter = self.model.scatter(self.sample, fitted, self.variants)
        return scatter, self.model.uniforms(self.count)[1]

    def outputs(
        self, fitted: Floats, variant: int = 0, share: float | None = None
    ) -> ModelValues:
        """Those of the corrected fit, with one `variant` of the correction's error.

        Runs get all of the residual that is stable, and this `share` of the rest, or
        else the functional's own.
        """
        model, values = self.model, self.model.warped(fitted) + self.fields[..., 0]
        part = self.functional.misfit_share if share is None else share
        if variant:
            values += self.fields[..., variant]
        mean, moved = np.split(model.unwarped(values), [self.count])

        def draw() -> Floats:
            scatter, uniforms = self._scatter
            kept = 1 - model.noise_shares * (not model.noise)
            sizes = np.sqrt((kept - (1 - part) * (1 - model.stable_shares)).clip(0))
            uniforms = 0.5 + (uniforms[:, None] - 0.5) * sizes
            runs = model.unwarped(values[: self.count] + sizes * scatter[..., variant])
            runs = model.as_runs(mean, runs, uniforms)
            if self.rows:
                finished = mean[: len(model.actual)]
                runs[: len(finished)] = model.actual + (np.sqrt(kept) - 1) * (
                    model.actual - finished
                )
            return model.in_units(runs, exact_ends=True)

        return ModelValues(model.in_units(mean), model.in_units(moved), draw)

    def of(self, outputs: ModelValues, weights: Floats | None = None) -> Floats:
        weights = self.sample.weights if weights is None else weights[: self.count]
        return _flat(self.functional(outputs, weights))

    def jackknife(self, groups: Ints, n_groups: int) -> Floats:
        """Each group of points' error, such that the squares sum to the variance."""
        kept = (self.sample.weights * (groups != group) for group in range(n_groups))
        values = np.array([self.of(self.likeliest, weights) for weights in kept])
        return (values - values.mean(axis=0)) * np.sqrt((n_groups - 1) / n_groups)

    def budget(self) -> Budget:
        """All that the runs leave open about the model."""
        model, moves = self.model, self.functional.moves
        points = np.vstack([points for points, _ in self._chunks()])
        weights = np.append(self.sample.weights, self.sample.weights[moves.rows])
        estimator = Estimator(
            model.predict,
            WeightedSample(points, self.folds, weights),
            model.scenarios(self.sample),
            self.fitted,
        )
        latest: dict[str, tuple[Floats, ModelValues]] = {}

        def functional(fitted: Floats, weights: Floats) -> Floats:
            if not latest or latest["model"][0] is not fitted:
                latest["model"] = fitted, self.outputs(fitted)
            return self.of(latest["model"][1], weights)

        variants = (self.outputs(self.fitted, k) for k in range(1, FOLDS + 1))
        errors = np.array([self.of(variant) for variant in variants]) - self.value
        whole = self.of(self.outputs(self.fitted, FOLDS + 1)) - self.value
        budget = Budget.of(
            self.value,
            sampling=np.hypot.reduce(errors, axis=0) / np.sqrt(FOLDS),
            misfit=self._misfit(),
            residual=np.array([-whole, whole]).clip(0),
            binning=self.bias,
        )
        uncertainty = estimator.uncertainty(functional, jackknife=True)
        return uncertainty.added_to(uncertainty.pooled_with(budget, 0.5))

    def _misfit(self) -> Floats:
        """Deviations below and above, from runs with none and all of the misfit.

        Towards all of it the truth is anywhere between (JCGM 100, type B). But the fit
        is already blurred by about as much as the misfit adds, so on the other side the
        truth may lie beyond none (simulation-extrapolation; Cook and Stefanski 1994).
        """
        ends = (self.outputs(self.fitted, share=share) for share in (0, 1))
        none, whole = (self.of(end) - self.value for end in ends)
        blurred = np.abs(whole) / np.sqrt(3)
        sharp = np.maximum(np.abs(none), np.abs(whole))
        return np.where(whole < none, [blurred, sharp], [sharp, blurred])


def _with_error_of_rows(budget: Budget, rows: _Evaluation) -> Budget:
    """Add the jackknife over groups of a table's rows (Satterthwaite 1946)."""
    batches = rows.model.batches
    pending = np.arange(rows.count - len(batches)) % BATCHES
    groups = np.append(batches, pending) * _ROW_GROUPS // BATCHES
    errors = rows.jackknife(groups, _ROW_GROUPS)
    freedom = np.minimum(degrees_of_freedom(errors), _ROW_GROUPS - 1)
    sampling = np.hypot(budget.sampling, np.hypot.reduce(errors, axis=0))
    share = 1 - (budget.sampling / (sampling + 1e-300)) ** 2
    freedom = 1 / (share**2 / freedom + (1 - share) ** 2 / budget.freedom)
    return replace(budget, sampling=sampling, freedom=freedom)


def _flat(arrays: Arrays) -> Floats:
    return np.concatenate(list(arrays.values()), axis=None)


def rank_estimates(
    runs: Runs, predictive: Predictive, make: Callable[[Sample], Functional]
) -> Iterator[dict[str, Budget]]:
    """Estimate a functional of ranks or quantiles, for each of a fit's outputs in turn.

    They share the work, except that one which spans many decades is fitted anew.
    """
    places, usable = predictive.fit.places, runs.usable
    alone = np.array([bool(smallest_unit(runs.Y[usable[:, at], at])) for at in places])
    if not alone.all():
        shared = estimate(JointModel([predictive], places[~alone], ranks=True), make)
    for place, is_alone, at in zip(places, alone, np.cumsum(~alone) - 1):
        if is_alone:
            arrays = estimate(joint_model(runs, [predictive], place[None], True), make)
        yield {
            k: e[0 if is_alone else at]
            for k, e in (arrays if is_alone else shared).items()
        }
