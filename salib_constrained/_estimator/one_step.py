"""The general estimator: a value and an error budget for any functional of the model.

The value is that of the corrected fit, on as many points as the effort allows. Its
errors are differences, so fewer points suffice for them. The parts of the budget are:

    sampling      the folds' errors of the correction, pooled with the ensemble's
                  spread, and at least what the predictive distribution implies
    misfit runs with more or less of the residual added back residual the part of the
    correction that the value does not take integration the jackknife over the points'
    folds binning the functional's own bound on its bias all others the scenarios

A table's rows are the only points of its distribution, so their jackknife is a sampling
error. If its columns form independent blocks, shuffling those gives more points, which
a functional needs if it conditions on inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._data.runs import Runs
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, degrees_of_freedom
from .._surrogate.fit import Fit
from .._surrogate.measure import EFFORT, EmpiricalMeasure, power_of_two
from .._surrogate.output_scales import smallest_unit
from .._surrogate.predictive import Predictive
from .._utils.arrays import BATCHES, FOLDS, Floats, Ints
from .functional import (
    Functional,
    MeanAndVariance,
    ModelValues,
    Sample,
    moments,
    output_ranks,
)
from .model import JointModel, joint_model
from .scenarios import Evaluation

# The shares of the effort for the value, and for each member of the ensemble.
_FOR_VALUE, _FOR_ERRORS = 0.25, 0.025
# The share for the value if it takes simulated runs, whose local scales are expensive.
_FOR_RUNS = 0.75
# The mean and the variance accompany other answers, and get this share of the effort.
_FOR_MOMENTS = 0.2
# Points per fold: the fewest, and the most for the value, for the errors and for a
# table.
_FEWEST_POINTS, _MOST_POINTS, _MOST_COMPARED, _MOST_SHUFFLED = 128, 2**15, 2**10, 2**12
# The most numbers in an array of points or of values, and the most moved points.
_MOST_CELLS, _MOST_MOVES, _MOST_COMPARED_MOVES = 2**22, 2**18, 2**15
# The groups of a table's rows in its jackknife, and the replicates of the bootstrap.
_ROW_GROUPS, _REPLICATES = 16, 16
_GOLDEN = (5**0.5 - 1) / 2


def estimate(
    model: JointModel, make: Callable[[Sample], Functional], effort: float = 1.0
) -> dict[str, Budget]:
    """Estimate each array of the functional that `make` gives on any sample.

    `effort` scales the number of points.
    """
    compared = _Corrected(model, make(_coarse_sample(model, effort)), slice(None))
    budget = compared.budget()
    if isinstance(table := model.measure, EmpiricalMeasure):
        pending = np.arange(compared.count - len(model.batches)) % BATCHES
        groups = np.append(model.batches, pending) * _ROW_GROUPS // BATCHES
        errors = compared.errors_of_points(groups, _ROW_GROUPS)
        freedom = np.minimum(degrees_of_freedom(errors), _ROW_GROUPS - 1)
        budget = budget.with_sampling(np.hypot.reduce(errors, axis=0), freedom)
        if compared.functional.conditional and table.may_shuffle(model.predict):
            fine = _fine_sample(model, effort, compared, table)
            budget = budget.towards(_Corrected(model, make(fine), slice(1)).value)
    else:
        fine = _fine_sample(model, effort, compared)
        precise = _Corrected(model, make(fine), slice(1))
        error = np.hypot.reduce(precise.errors_of_points(fine.folds, FOLDS), axis=0)
        parts = {"integration": np.array([error, error]), "binning": precise.bias}
        budget = replace(budget, value=precise.value, **parts)
    ends = np.cumsum([0, *(np.prod(e, dtype=int) for e in compared.shapes.values())])
    return {
        key: budget[start:end].reshaped(shape)
        for (key, shape), start, end in zip(compared.shapes.items(), ends, ends[1:])
    }


def estimate_moments(
    fit: Fit, of_mean: bool = True, integrals: Estimate | None = None
) -> Budget:
    """Estimate `MeanAndVariance` of a fit's standardised outputs.

    If the `integrals` of the fit's means and then its variances are known, they replace
    the estimator's own integration.
    """
    means, scales = fit.outputs.means[fit.columns], fit.outputs.scales[fit.columns]
    model = JointModel(
        [Predictive(fit)], fit.places, transform=lambda Y: (Y - means) / scales
    )
    make = partial(MeanAndVariance, of_mean=of_mean)
    if integrals is None:
        return estimate(model, make, _FOR_MOMENTS)["moments"]
    compared = _Corrected(model, make(_coarse_sample(model, _FOR_MOMENTS)), slice(None))
    uncorrected = moments(compared.fitted, compared.sample.weights).ravel()
    return replace(
        compared.budget(),
        value=integrals.value + compared.value - uncorrected,
        integration=integrals.budget().integration,
    ).reshaped((2, len(means)))


def _coarse_sample(model: JointModel, effort: float) -> Sample:
    """Return the points on which all versions of the model are compared."""
    count, n_moves = _affordable(model, effort * _FOR_ERRORS, _MOST_COMPARED)
    most_moves = _MOST_CELLS // max(2 * model.domain.size, 4 * model.n_outputs)
    n_moves = min(n_moves, _MOST_COMPARED_MOVES, most_moves)
    return replace(model.sample(count, compared=True), n_moves=n_moves)


def _fine_sample(
    model: JointModel,
    effort: float,
    compared: "_Corrected",
    table: EmpiricalMeasure | None = None,
) -> Sample:
    """Return the points for the value: the design's, or a `table`'s shuffled rows.

    A conditional functional passes over them once for each input, so it gets fewer.
    """
    simulates, conditional = compared.simulates, compared.functional.conditional
    scale_cost = sum(part.scale_cost for part, _ in model.parts) * simulates
    share = effort * (_FOR_RUNS if simulates else _FOR_VALUE)
    most = _MOST_SHUFFLED if table else _MOST_POINTS // (2 if conditional else 1)
    count, n_moves = _affordable(model, share, most, scale_cost)
    n_moves = min(n_moves, _MOST_MOVES, 2 * _MOST_CELLS // model.n_outputs)
    sample = model.as_sample(table.shuffled(count)) if table else model.sample(count)
    return replace(sample, n_moves=n_moves)


def _affordable(
    model: JointModel, share: float, most: int, extra: float = 0.0
) -> tuple[int, int]:
    """Count the points per fold and the moves that a `share` of the effort allows.

    Each point costs `extra` nanoseconds beside its prediction.
    """
    size, region, design = model.domain.size, model.fit.region, model.measure.design
    cost = model.cost + 40 * size + 100 * model.n_outputs
    drawing = design.point_cost + (region.cost if region else 0)
    most = min(most, model.measure.capacity)
    most_cells = _MOST_CELLS / max(size, 2 * model.n_outputs)
    count = min(share * EFFORT / (cost + drawing + extra), most_cells) / FOLDS
    count = power_of_two(max(min(count, most), _FEWEST_POINTS))
    return int(count), int(min(share * EFFORT / cost, 64 * FOLDS * most))


class _Corrected(Evaluation):
    """A functional of the corrected fit, and of those `variants` of its correction."""

    def __init__(
        self, model: JointModel, functional: Functional, variants: slice
    ) -> None:
        super().__init__(model.predict, functional)
        self.model, self.simulates, fields, start = model, False, [], 0
        for points, _ in self.chunks():
            fitted = self.fitted[start : start + len(points)]
            start += len(points)
            fields.append(
                model.correction(points, fitted, variants, functional.of_mean)
            )
        self.fields = fields[0] if functional.of_mean else np.vstack(fields)
        # These uniform numbers are evenly spread, and independent of the inputs.
        rng = np.random.default_rng(0)
        self.uniforms = np.array(
            [rng.permutation(self.count) * _GOLDEN % 1 for _ in range(2)]
        )
        self.likeliest = self.outputs(self.fitted)
        bias = functional.calibrate(self.likeliest)
        arrays = functional(self.likeliest, self.sample.weights)
        self.shapes = {key: array.shape for key, array in arrays.items()}
        self.value = np.concatenate(list(arrays.values()), axis=None)
        bounds = [bias.get(key, np.zeros((2, *s))) for key, s in self.shapes.items()]
        self.bias = np.hstack([bound.reshape(2, -1) for bound in bounds])

    @cached_property
    def _scatter(self) -> tuple[Floats, Floats, Floats]:
        """Each point's rank and scale, and its simulated residual."""
        model, self.simulates = self.model, True
        ranks = model.ranks(self.fitted[: self.count])
        scales = model.scales(self.sample.points, self.sample.folds)
        return ranks, scales, model.residuals(ranks, scales, self.uniforms[0])

    def outputs(
        self,
        fitted: Floats,
        variant: int = 0,
        share: float | None = None,
        uniforms: Floats | None = None,
    ) -> ModelValues:
        """Correct a fit's values, with one `variant` of the correction's error.

        Simulated runs get all of the residual that the ensemble does not represent, and
        this `share` of the rest, which defaults to the functional's. Other `uniforms`
        draw other residuals. At a table's finished rows, the actual runs are used.
        """
        model, values = self.model, self.model.warped(fitted) + self.fields[..., 0]
        part = self.functional.misfit_share if share is None else share
        if variant:
            values += self.fields[..., variant]
        mean, moved = np.split(model.unwarped(values), [self.count])
        observed = self.sample.n_runs

        def draw() -> Floats:
            kept, runs = 1 - model.noise_shares * (not model.noise), mean.copy()
            if observed < self.count:
                ranks, scales, residuals = self._scatter
                if uniforms is not None:
                    residuals = model.residuals(ranks, scales, uniforms[0])
                sizes = np.sqrt(
                    (kept - (1 - part) * (1 - model.unresolved_shares)).clip(0)
                )
                draws = (self.uniforms if uniforms is None else uniforms)[1, :, None]
                runs += sizes * residuals
                runs = model.as_runs(mean, runs, 0.5 + (draws - 0.5) * sizes)
            actual = model.actual[:observed]
            runs[:observed] = actual + (np.sqrt(kept) - 1) * (actual - mean[:observed])
            return model.in_units(runs, exact_ends=True)

        return ModelValues(model.in_units(mean), model.in_units(moved), draw)

    def member(self, deviation: Floats) -> ModelValues:
        """Return a member's values, with only the residual that the ensemble omits."""
        return self.outputs(self.fitted + deviation, share=0)

    def errors_of_points(self, groups: Ints, n_groups: int) -> Floats:
        """Jackknife the groups of points. The errors' squares sum to the variance."""
        kept = (self.sample.weights * (groups != group) for group in range(n_groups))
        values = np.array([self.of(self.likeliest, weights) for weights in kept])
        return (values - values.mean(axis=0)) * np.sqrt((n_groups - 1) / n_groups)

    def budget(self) -> Budget:
        """Assemble the error budget from the correction, ensemble and scenarios."""
        variants = (self.outputs(self.fitted, k) for k in range(1, FOLDS + 2))
        *errors, whole = np.array([self.of(each) for each in variants]) - self.value
        budget = Budget.of(
            self.value,
            sampling=np.hypot.reduce(errors, axis=0) / np.sqrt(FOLDS),
            misfit=self._misfit(),
            residual=np.array([-whole, whole]).clip(0),
            binning=self.bias,
        )
        scenarios = self.model.scenarios(self.sample)
        uncertainty = self.uncertainty(scenarios, self.model)
        budget = uncertainty.added_to(uncertainty.pooled_with(budget))
        return budget.with_floor(self._bootstrap()) if self.simulates else budget

    def _bootstrap(self) -> Floats:
        """Find the sampling error that the predictive distribution implies.

        A small sample may contain no error that affects the functional, such as one
        across a limit, although some are expected. This is a residual bootstrap (Efron
        and Tibshirani 1993): the points are split by rank into as many groups as there
        are runs, and each group takes one new residual score, as a run would.
        """
        fit, ranks = self.model.fit, self._scatter[0]
        n_runs = fit.effective_units * fit.share_kept
        count, rng = int(np.clip(n_runs, 1, self.count)), np.random.default_rng(1)
        groups = (
            output_ranks(ranks + 1e-9 * self.uniforms[0], self.sample.weights) * count
        ).astype(int)
        draws = (rng.random((2, count))[:, groups] for _ in range(_REPLICATES))
        values = np.array([self.of(self.outputs(self.fitted, 0, 1, e)) for e in draws])
        deviation = np.hypot.reduce(values - values.mean(axis=0), axis=0)
        return deviation * np.sqrt(count / n_runs / (_REPLICATES - 1))

    def _misfit(self) -> Floats:
        """Compute standard deviations below and above, from adding none or all misfit.

        In the direction of all of it, the true value is taken as uniform up to that
        end. The fit itself already has an error as large as the misfit, so in the other
        direction the true value may lie beyond the end with none.
        """
        ends = (self.outputs(self.fitted, share=share) for share in (0, 1))
        none, whole = (self.of(end) - self.value for end in ends)
        blurred = np.abs(whole) / np.sqrt(3)
        sharp = np.maximum(np.abs(none), np.abs(whole))
        return np.where(whole < none, [blurred, sharp], [sharp, blurred])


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
