"""Indices of the output's whole distribution: delta and PAWN.

Borgonovo's (2007) delta is E[ integral of |f(y | x) - f(y)| dy ] / 2, the total
variation between the joint distribution of an input and the output and the product of
their marginals. Their ranks are counted in a grid (Plischke, Borgonovo and Smith 2013).

PAWN (Pianosi and Wagener 2018) is the Kolmogorov-Smirnov distance, max over y of |F(y |
x in a slice) - F(y)|, summarised over equally likely slices of an input.

An absolute value or a maximum of noisy estimates is biased upwards. The indices are
therefore cross-fitted: each fold is evaluated with the signs, and at the y, that the
other folds choose.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from .._data.runs import Runs
from .._estimator.analysis import Answer, Question, analyse
from .._estimator.functional import (
    Arrays,
    Functional,
    ModelValues,
    Sample,
    contrasts,
    output_ranks,
)
from .._estimator.one_step import estimate_moments, rank_estimates
from .._learners.cross_fitting import by_fold
from .._results.multi_output import Results
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate, Moments
from .._surrogate.dataset import Dataset, with_limits_observed
from .._surrogate.fit import Fit
from .._surrogate.measure import EmpiricalMeasure
from .._surrogate.predictive import Predictive
from .._utils.arrays import Floats, Ints, Seed
from .._utils.messages import in_stages, working
from .surrogate import attach

# The sides of the grids that are tried.
_SIDES = 2 ** np.arange(1, 9)


class Delta(Functional):
    """Borgonovo's delta, under the key "delta", with shape (inputs, outputs)."""

    misfit_share, conditional = 0.0, True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.sides = _SIDES[max(sample.n_effective, 16) >= _SIDES**2]
        shares = np.arange(1, self.sides[-1]) / self.sides[-1]
        self.finest = [sample.slices(i, shares) for i in range(sample.domain.size)]
        self.grids: dict[tuple[int, int], tuple[Ints, int]] = {}

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        delta = np.empty((len(self.finest), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            ranks = output_ranks(runs, weights)
            for column in range(len(delta)):
                grid = self.grids[column, output]
                delta[column, output] = self._on_grid(*grid, ranks, weights)[0]
        return {"delta": delta}

    def _on_grid(
        self, slices: Ints, side: int, ranks: Floats, weights: Floats
    ) -> tuple[float, float]:
        """Compute delta with held-out signs (too low) and in-sample ones (too high)."""
        n_cells = (int(slices.max()) + 1) * side
        cells = slices * side + (ranks * side).astype(int)
        table = self.sample.table(cells, n_cells, weights / weights.sum())
        excess = contrasts(table.reshape(len(table), -1, side))
        whole = excess.sum(axis=0)
        return np.sum(excess * (whole > excess)), np.sum(whole.clip(0))

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Choose the coarsest grid whose delta is close to the largest of any grid.

        The bias has two parts. Wrong held-out signs lose up to half of what in-sample
        signs add, and a finer grid may add as much as the last refinement did.
        """
        weights = self.sample.weights
        noise = 0.25 / np.sqrt(self.sample.n_effective)  # Half a standard error.
        bias = np.zeros((2, len(self.finest), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            ranks = output_ranks(runs, weights)
            for column in range(len(self.finest)):
                grids = [(self._slices(column, side), side) for side in self.sides]
                held_out, in_sample = np.transpose(
                    [self._on_grid(*grid, ranks, weights) for grid in grids]
                )
                best = int(np.argmax(held_out >= held_out.max() - noise))
                self.grids[column, output] = grids[best]
                gain = held_out[best] - held_out[max(best - 1, 0)]
                bias[1, column, output] = (in_sample[best] - held_out[best]) / 2 + gain
        return {"delta": bias}

    def _slices(self, column: int, side: int) -> Ints:
        """Number each point's slice of an input, on a grid with this `side`."""
        finest = self.finest[column]
        n_finest = int(finest.max()) + 1
        if self.sample.domain.marginals[column].ordered and n_finest > side:
            return finest * side // n_finest
        return finest


_BINS = 256
STATISTICS: dict[str, Callable[..., Any]] = {
    "minimum": np.min,
    "mean": np.mean,
    "median": np.median,
    "maximum": np.max,
}


class Pawn(Functional):
    """The PAWN indices under SALib's keys, each with shape (inputs, outputs)."""

    misfit_share, conditional = 0.0, True

    def __init__(self, sample: Sample, n_slices: int) -> None:
        super().__init__(sample)
        shares = np.arange(1, n_slices) / n_slices
        self.slices = [sample.slices(i, shares) for i in range(sample.domain.size)]

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        return self._summaries(Y, weights)[0]

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Bracket the truth between the held-out distances and the in-sample ones."""
        held_out, in_sample = self._summaries(Y, self.sample.weights)
        gaps = {key: (in_sample[key] - held_out[key]).clip(0) for key in STATISTICS}
        return {key: np.array([0 * gap, gap]) for key, gap in gaps.items()}

    def _summaries(self, Y: ModelValues, weights: Floats) -> list[Arrays]:
        """Summarise the held-out distances, and then the in-sample ones."""
        functions = STATISTICS | {"stdev": np.std}
        values = np.empty((len(functions), 2, len(self.slices), Y.mean.shape[1]))
        for output, runs in enumerate(Y.runs.T):
            bins = (output_ranks(runs, weights) * _BINS).astype(int)
            for column, slices in enumerate(self.slices):
                n_cells = (int(slices.max()) + 1) * _BINS
                table = self.sample.table(slices * _BINS + bins, n_cells, weights)
                distances = _distances(table.reshape(len(table), -1, _BINS))
                for at, function in enumerate(functions.values()):
                    values[at, :, column, output] = function(distances, axis=1)
        return [dict(zip(functions, values[:, kind])) for kind in range(2)]


def _distances(table: Floats) -> Floats:
    """Compute held-out and in-sample distances from weights by (fold, slice, bin)."""
    masses = table.sum(axis=(0, 2))
    used = masses > 1e-6 * masses.sum()
    gaps = contrasts(table).cumsum(axis=2)[:, used] / masses[used, None]
    whole = gaps.sum(axis=0)
    others = whole - gaps
    widest = np.abs(others).argmax(axis=2)[..., None]
    signs = np.sign(np.take_along_axis(others, widest, axis=2))
    held_out = np.sum(signs * np.take_along_axis(gaps, widest, axis=2), axis=(0, 2))
    return np.array([held_out, np.abs(whole).max(axis=1)])


# PAWN's distances are at most the total variation, so these are at most about delta.
_BELOW_DELTA = {"delta", "minimum", "mean", "median"}
# An input is inactive if it and the residual move the output's normal score by less
# than this.
_INACTIVE = 0.1


def _bounds_of_inactive(fit: Fit, table: EmpiricalMeasure, at: int) -> Floats:
    """Bound delta for a table's inputs that seem inactive and independent.

    A few hundred rows are too few to fill a grid, so they bound a small delta poorly.
    However, such an input can only matter through a correlation rho that the rows do
    not rule out, for which delta is about rho / pi. All other inputs get an infinite
    bound.
    """
    X, folds = fit.layout.X[fit.kept], fit.layout.folds[fit.kept]
    actual, rng = fit.actual(at)[fit.kept], np.random.default_rng(0)
    ordered = np.sort(actual)

    def scores(values: Floats, among: Floats = ordered) -> Floats:
        ranks = sum(among.searchsorted(values, side) for side in ("left", "right"))
        return special.ndtri((ranks + 1) / (2 * len(among) + 2))

    fitted, weights = scores(fit.predicted[fit.kept, at]), fit.weights[fit.kept]
    misfit, bounds = np.std(scores(actual) - fitted), np.full(X.shape[1], np.inf)
    for column, mask in enumerate(np.eye(X.shape[1], dtype=bool)):
        if misfit < _INACTIVE and np.ptp(X[:, column]) and table.is_independent(mask):
            shuffled = np.where(mask, rng.permutation(X), X)
            change = scores(by_fold(fit.predict, shuffled, folds)[:, at]) - fitted
            if (own := misfit + np.std(change)) < _INACTIVE:
                x = scores(X[:, column], np.sort(X[:, column]))
                (a, both), (_, b) = np.cov(x, fitted, aweights=weights)
                rho = abs(both) / np.sqrt(a * b) + 2 / np.sqrt(table.units)
                bounds[column] = (rho + own) / np.pi
    return bounds


def _cut_at(budget: Budget, most: Floats, level: float) -> Budget:
    """Cut the values and their intervals at an upper bound, where that is finite."""
    value, high = budget.value.clip(0, most), budget.interval(level)[1].clip(0, most)
    cut = budget.cut_to(value, 0 * value, high, level)
    return Budget.chosen(np.isfinite(most), cut, budget)


class MomentFree(Question):
    """An index that is invariant under an increasing transform of the output.

    The functional that `make` gives has an array of shape (inputs, outputs) under each
    of the `keys`.
    """

    def __init__(
        self,
        dataset: Dataset,
        make: Callable[[Sample], Functional],
        keys: Sequence[str],
        conf_level: float,
    ) -> None:
        super().__init__(dataset)
        self.make, self.keys, self.level = make, keys, conf_level
        self.order = dataset.runs.domain.groups.argmax(axis=1)

    def undefined(self) -> Answer:
        """Return NaN indices for an output without variance."""
        indices = dict.fromkeys(self.keys, Estimate.undefined(len(self.order)))
        return Answer.constant(indices, self.layout.units)

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        """Yield the answer for each fitted output, with its column."""
        for predictive in in_stages(fitted):
            self.diagnostics.note_fit(predictive.fit)
            self.diagnostics.note_layout(predictive)
            yield from zip(predictive.fit.columns.tolist(), self._answers(predictive))

    def _answers(self, predictive: Predictive) -> Iterator[Answer]:
        """Estimate the index and the moments for each of a fit's outputs."""
        fit, varying = predictive.fit, 1.0 * self.layout.domain.varying[self.order]
        both = estimate_moments(fit, of_mean=False)
        of_outputs = rank_estimates(self.dataset.given, predictive, self.make)
        for at, arrays in enumerate(of_outputs):
            budgets = {key: arrays[key][self.order].times(varying) for key in self.keys}
            if isinstance(table := fit.measure, EmpiricalMeasure):
                most = _bounds_of_inactive(fit, table, at)[self.order]
                for key in budgets.keys() & _BELOW_DELTA:
                    budgets[key] = _cut_at(budgets[key], most, self.level)
            mean, variance = map(Estimate.of, both[at].value)
            moments, facts = Moments(mean, variance, of_fit=both[at], n_replaced=2), {}
            if (noise := fit.noise(at)) is not None:
                share = noise.whole / moments.variance
                facts["noise_share"] = float(share.value[0].clip(0, 1))
                facts["noise_share_conf"] = float(share.half_width(self.level)[0])
            yield Answer({}, budgets, moments, r2=float(fit.r2[at]), facts=facts)


@working("Analysing")
def moment_free_analysis(
    runs: Runs,
    make: Callable[[Sample], Functional],
    keys: Sequence[str],
    nan_policy: str,
    conf_level: float,
    regressor: object = None,
    seed: Seed = None,
) -> Results:
    """Estimate delta or PAWN for every output, and attach the surrogate."""
    runs = with_limits_observed(runs, nan_policy)
    question = MomentFree(
        Dataset.of(runs, nan_policy, regressor), make, keys, conf_level
    )
    results = analyse(question, conf_level, seed)
    for result in results.values():
        result["names"] = list(result.names)
    attach(results, question.dataset, question.predictives)
    return results
