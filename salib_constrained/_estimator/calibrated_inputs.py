"""The inputs' quantiles and variances under a calibrated distribution."""

from dataclasses import replace

import numpy as np

from .._data.observations import Observed
from .._domain.domain import Domain
from .._results.calibration import Calibrated, ObservedOutputs
from .._statistics.budget import Budget
from .._surrogate.calibrated import CalibratedMeasure, weighted_by_likelihood
from .._surrogate.calibration import Calibration
from .._surrogate.dataset import Dataset
from .._surrogate.measure import PILOT, WeightedSample, rows_at
from .._utils.arrays import FOLDS, Floats, Ints, contiguous, folds_of
from .functional import Arrays, Functional, ModelValues, Sample
from .scenarios import CalibratedEdge, Evaluation

SHARES = np.array([0.05, 0.5, 0.95])
# The points for each fold that give the values, and those that are kept for a picture.
_FOR_VALUES, _SHOWN = 8 * PILOT, 600
# An input without bounds has a stated range between these of its quantiles.
_RANGE = np.array([0.005, 0.995])


class InputSummary(Functional):
    """Summaries of the inputs under the key "summary", with shape (7, inputs).

    The rows are the quantiles at the `SHARES`, the probabilities below some `marks`,
    and the variance. That of a category is Gini's impurity.
    """

    def __init__(self, sample: Sample, marks: Floats | None = None) -> None:
        super().__init__(sample)
        self.orders = np.argsort(sample.points.T, axis=1)
        self.marks = self.quantiles(sample.weights, SHARES) if marks is None else marks

    def quantiles(self, weights: Floats, shares: Floats) -> Floats:
        """Compute each input's weighted quantiles, in shape (shares, inputs)."""
        rows = [order[rows_at(weights[order], shares)] for order in self.orders]
        return np.take_along_axis(self.sample.points, np.transpose(rows), axis=0)

    def summary(self, weights: Floats) -> Floats:
        """Compute all rows of the summary under these weights."""
        points, shares = self.sample.points, weights / weights.sum()
        variances = shares @ (points - shares @ points) ** 2
        for at, marginal in enumerate(self.sample.domain.marginals):
            if not marginal.ordered:
                levels = np.unique(points[:, at], return_inverse=True)[1]
                variances[at] = 1 - np.sum(np.bincount(levels, shares) ** 2)
        below = [shares @ (points <= mark) for mark in self.marks]
        return np.vstack([self.quantiles(weights, SHARES), below, variances])

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return {"summary": self.summary(weights)}

    def budget(self) -> Budget:
        """Return the summary with its integration error, from the folds' spread."""
        sample = self.sample
        parts = [
            self.summary(sample.weights * (sample.folds == k) + 1e-300)
            for k in range(FOLDS)
        ]
        error = np.std(parts, axis=0, ddof=1) / np.sqrt(FOLDS)
        return Budget.of(self.summary(sample.weights), integration=error)


def _summary(
    drawn: WeightedSample, domain: Domain, marks: Floats | None = None
) -> InputSummary:
    sample = Sample(drawn.points, drawn.folds, drawn.weights, domain, len(drawn.points))
    return InputSummary(sample, marks)


def _of_rows(points: Floats, weights: Floats) -> WeightedSample:
    """Wrap weighted rows as a sample, with contiguous folds."""
    return WeightedSample(points, folds_of(contiguous(len(points))), weights)


def _shown(weights: Floats) -> Ints:
    """Pick rows at random, since a fixed stride would alias with Sobol' points."""
    return rows_at(weights, np.random.default_rng(0).random(_SHOWN))


def _with_region(
    budget: Budget, after: InputSummary, calibration: Calibration
) -> Budget:
    """Add the uncertainty of the calibrated region itself."""
    drawn = CalibratedMeasure(calibration, None).compared.sample(PILOT)
    summary, edge = (
        _summary(drawn, calibration.domain, after.marks),
        CalibratedEdge(calibration),
    )
    evaluation = Evaluation(lambda points, fold: points[:, :0], summary)
    reach = evaluation.uncertainty([edge], None).reaches[edge]
    return replace(budget, edge=reach.reshape(budget.edge.shape))


def calibrated_inputs(dataset: Dataset, level: float) -> Calibrated | None:
    """Compare the inputs and the observed outputs before and after calibration."""
    runs, calibration, domain = dataset.given, dataset.calibration, dataset.runs.domain
    if not runs.observed:
        return None
    if calibration:
        stated = _of_rows(
            calibration.prior.points, np.ones(len(calibration.prior.points))
        )
        drawn = CalibratedMeasure(calibration, None).sample(
            min(_FOR_VALUES, dataset.design.capacity)
        )
        n_runs = calibration.n_within
    else:
        stated = _of_rows(runs.X, runs.row_weights)
        drawn = replace(stated, weights=weighted_by_likelihood(runs).row_weights)
        n_runs = round(dataset.layout.effective_count)
    before, after = _summary(stated, domain), _summary(drawn, domain)
    budget = after.budget()
    shown = [each.points[_shown(each.weights)] for each in (stated, drawn)]
    if calibration:
        budget = _with_region(budget, after, calibration)
        outputs = list(map(calibration.emulator.outputs, shown))
    else:
        values = runs.observed.values
        known = np.isfinite(values).all(axis=1)
        outputs = [values[_shown(each.weights * known)] for each in (stated, drawn)]

    prior = before.summary(stated.weights)
    variances, unsampled = prior[-1] + 1e-300, dataset.layout.unsampled
    reduction = (1 - budget.value[-1] / variances) * domain.varying
    below, above = budget.reach(level)[:, -1] / variances + unsampled
    table = np.vstack([budget.value[:3], prior[[0, 2]], reduction])
    table[:-1, [not marginal.ordered for marginal in domain.marginals]] = np.nan
    return Calibrated(
        domain.names,
        table,
        np.array([reduction - above, reduction + below]),
        _quantile_error(budget, before, level) + unsampled,
        shown[0],
        shown[1],
        np.array([marginal.spans_decades for marginal in domain.marginals]),
        tuple(tuple(map(str, marginal.labels)) for marginal in domain.marginals),
        _observed_outputs(runs.observed, *outputs),
        n_runs,
    )


def _quantile_error(budget: Budget, before: InputSummary, level: float) -> float:
    """Find the largest half-width of a quantile, as a share of the stated range.

    A quantile jumps where there is no probability: between two modes, or between the
    values of a discrete input. There the error of its probability counts, if smaller.
    """
    domain, reach = before.sample.domain, budget.reach(level).max(axis=0)
    ranges = domain.polytope.high - domain.polytope.low
    usual = np.ptp(before.quantiles(before.sample.weights, _RANGE), axis=0)
    errors = reach[:3] / (np.where(np.isfinite(ranges), ranges, usual) + 1e-300)
    may_jump = domain.discrete | (SHARES == 0.5)[:, None]
    errors = np.where(may_jump, np.minimum(errors, reach[3:6]), errors)
    return float(errors[:, domain.varying].max())


def _observed_outputs(
    observed: Observed, before: Floats, after: Floats
) -> ObservedOutputs:
    """Summarise the observed outputs' values at points of both distributions."""
    quantiles = (np.quantile(values, SHARES, axis=0) for values in (before, after))
    if observed.text:
        return ObservedOutputs(
            observed.names, np.full((2, len(observed.names)), np.nan), *quantiles
        )
    return ObservedOutputs(observed.labels, observed.likelihood.ranges, *quantiles)
