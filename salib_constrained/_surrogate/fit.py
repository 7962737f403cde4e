"""The cross-fitted surrogate of a dataset, and the weights of its held-out runs.

Adaptively placed runs concentrate where the surrogate is extreme or steep, or at the
boundary of the failed runs. A surrogate of all runs identifies those regions again, so
the runs are fitted first and then post-stratified by that fit.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from .._data.outputs import Standardised, is_constant, standardise
from .._learners.cross_fitting import (
    Member,
    Predict,
    Stack,
    Training,
    by_fold,
    unexplained,
)
from .._learners.multi_output import SEARCHES, fit_surrogates
from .._statistics.control_variate import OneStep
from .._statistics.noise import Noise
from .._statistics.weights import Strata, effective_count, raked
from .._utils.arrays import FOLDS, Bools, Floats, Ints, any_along, evenly, sums_by
from .dataset import Dataset
from .ensemble import Ensemble, FoldFits, PosteriorDraws
from .gaps import Gaps, examine_gaps, snap
from .layout import SET_ASIDE, RunLayout, tail_bands
from .measure import Measure
from .region import Region, kinds_of

# If less than this share is unexplained, the runs' weights cannot affect an index.
WORTH_WEIGHING = 1e-3
# The points for each fold on which the ensemble is calibrated.
_FOR_CALIBRATION = 256


class Predictor(Protocol):
    """A `Stack`, or anything else that predicts by fold."""

    @property
    def cost(self) -> float: ...

    @property
    def reads(self) -> Ints: ...

    @property
    def network(self) -> Member | None: ...

    def predict(self, points: Floats, fold: int) -> Floats: ...

    def release(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A cross-fitted surrogate of some `columns` of the standardised `outputs`.

    Its arrays have a row for each run in the domain, and a column for each of its own
    outputs. An argument `at` picks among those.

    Attributes
    ----------
    measure
        The distribution of the inputs where the outputs' runs are kept.
    weights
        The weights under which the runs follow the inputs' distribution.
    rescaling
        The outputs' means and scales, if the `stack` predicts in the user's units.
    fitted_share
        The share of the runs in the domain that was used for the fit.
    gaps
        One for each input that the fit reads and that the runs hold on levels.
    between_levels
        Whether only the runs between the levels have weight, since they have refuted
        the validation by those on the levels.
    """

    dataset: Dataset
    outputs: Standardised
    measure: Measure
    weights: Floats
    columns: Ints
    stack: Predictor
    rescaling: tuple[Floats, Floats] | None = None
    fitted_share: float = 1.0
    gaps: Sequence[Gaps] = ()
    between_levels: bool = False

    @property
    def layout(self) -> RunLayout:
        return self.dataset.layout

    @property
    def region(self) -> Region | None:
        return self.measure.region

    @property
    def places(self) -> Ints:
        """The outputs' columns in Y."""
        return self.outputs.columns[self.columns]

    @cached_property
    def is_observed(self) -> bool:
        """Whether the inputs' distribution was calibrated on this very fit."""
        observed = self.dataset.runs.is_observed[self.places].all()
        return bool(self.dataset.calibration and observed)

    @property
    def of_interest(self) -> bool:
        """Whether it has an output that is analysed, and not only observed."""
        return bool(self.dataset.runs.of_interest[self.places].any())

    @cached_property
    def kept(self) -> Bools:
        return self.outputs.kept[self.layout.inside]

    def actual(self, at: Any = slice(None)) -> Floats:
        """Return the runs' standardised outputs, with 0 where they are not kept.

        The output of a moved run is shifted by the change of its prediction.
        """
        values = self.outputs.values[:, self.columns[at]][self.layout.inside]
        return values + self.shifts[:, at] if self.layout.narrowing else values

    @cached_property
    def shifts(self) -> Floats:
        """How each kept run's prediction has changed, if the runs were moved."""
        as_run = by_fold(self.predict, self.layout.as_run, self.layout.folds)
        return (self.predicted - as_run) * self.kept[:, None]

    def noise(self, at: int) -> Noise | None:
        """Estimate one output's noise from its replicates, if there are any."""
        layout, place = self.layout, int(self.columns[at])
        return self.outputs.noise(place, layout.batches, self.weights, layout.inside)

    def in_units(self, values: Floats, at: Any = slice(None)) -> Floats:
        """Convert standardised values to the user's units."""
        columns = self.columns[at]
        return self.outputs.means[columns] + self.outputs.scales[columns] * values

    def predict(self, points: Floats, fold: int) -> Floats:
        """Predict the standardised outputs, by the fit that left out this fold."""
        return self._rescaled(self.stack.predict(self._snap(points), fold))

    def integrand(self, points: Floats, fold: int) -> Floats:
        """Predict as `predict` does, but observed outputs by the fit to all runs.

        That fit defines the calibrated region, so its values match the observations
        there, as the model's do in the true region. Their residuals therefore move the
        region and not the values in it, and only add to the uncertainty.
        """
        if not (self.is_observed and isinstance(self.stack, Stack)):
            return self.predict(points, fold)
        return self._rescaled(self.stack.predict_from_all(points))

    def _rescaled(self, values: Floats) -> Floats:
        """Standardise predictions, if the stack gives them in the user's units."""
        if self.rescaling is None:
            return values
        return (values - self.rescaling[0]) / self.rescaling[1]

    def _snap(self, points: Floats) -> Floats:
        """Move points to the nearest level, in the gaps where the fit oscillates."""
        return snap(points, self.gaps, self.layout.domain)

    @property
    def posterior(self) -> PosteriorDraws | None:
        """The posterior draws of the Bayesian network, if one was sampled."""
        network = self.stack.network
        return None if network is None else PosteriorDraws(network, self._snap)

    @cached_property
    def ensemble(self) -> Ensemble:
        """Plausible versions of the model, calibrated against the held-out runs."""
        folds = FoldFits(self.predict, self.stack.cost, self.stack.reads)
        sample = self.measure.sample(min(_FOR_CALIBRATION, self.measure.capacity))
        sample = sample.take(evenly(len(sample.points), FOLDS * _FOR_CALIBRATION))
        squares = (self.actual() - self.predicted) ** 2
        error = np.average(squares, 0, self.weights * self.kept)
        noises = map(self.noise, range(len(self.columns)))
        noise = np.array([max(e.left.value[0], 0) if e else 0.0 for e in noises])
        return Ensemble.calibrated(self.posterior or folds, sample, error, noise)

    @cached_property
    def predicted(self) -> Floats:
        """The held-out prediction of each run."""
        return by_fold(self.predict, self.layout.X, self.layout.folds)

    @cached_property
    def r2(self) -> Floats:
        """The weighted, held-out coefficient of determination of each output."""
        arrays = self.actual(), self.predicted, self.weights
        return 1 - unexplained(*(array[self.kept] for array in arrays))

    @cached_property
    def reads(self) -> Bools:
        """Flags for the inputs on which the predictions depend."""
        return np.isin(range(self.layout.domain.size), self.stack.reads)

    @cached_property
    def share_kept(self) -> float:
        """The probability that a run is kept."""
        if self.layout.narrowing:  # A run that was kept may fail once it is moved.
            return self.measure.share_kept
        return float(np.average(self.kept, weights=self.weights))

    @cached_property
    def effective_units(self) -> float:
        """The effective sample size of the weighted clusters of runs."""
        weights = sums_by(self.layout.clusters, self.weights)
        return min(self.layout.units, effective_count(weights))

    @cached_property
    def one_step(self) -> OneStep:
        """The means over the runs that correct an integral of the fit."""
        layout = self.layout
        assumed = self.measure.propensity(layout.as_run, layout.folds)
        assumed = assumed * (not self.measure.n_observed)
        return OneStep(self.kept * 1.0, assumed, layout.batches, self.weights)

    @property
    def misplaced(self) -> float:
        """The classifier's Brier score at the runs, over the share that is kept."""
        step = self.one_step
        return float(np.mean((step.kept - step.probability) ** 2) / step.kept.mean())


# Runs between the levels confirm a fit unless its squared error there is this multiple
# of that on the levels. Fewer runs than the second number cannot choose between two
# fits.
_TOLERATED_RATIO, _FEWEST_TO_CHOOSE = 1.5, 8
# In a gap that is more abrupt than this, a large error is no surprise.
ABRUPT = 0.3


def _with_gaps(fit: Fit) -> Fit:
    """Examine the fit between levels, and snap it where it oscillates."""
    layout, domain = fit.layout, fit.layout.domain

    def studied(points: Floats, folds: Ints) -> Floats:
        return domain.contains(points) * fit.measure.propensity(points, folds)

    runs = layout.X[fit.kept], layout.folds[fit.kept]
    gaps = [
        examine_gaps(levels, fit.predict, *runs, studied)
        for levels in layout.levels
        if fit.reads[levels.column] and not domain.tied[levels.column]
    ]
    if not gaps:
        return fit
    snapped, between = replace(fit, gaps=gaps), layout.off_levels & fit.kept
    if between.sum() >= _FEWEST_TO_CHOOSE and (
        _error(fit, between).sum() < _error(snapped, between).sum()
    ):
        gaps = [replace(each, snapped=np.zeros_like(each.snapped)) for each in gaps]
    if layout.between:
        gaps = [_narrowed(each, layout.X[between]) for each in gaps]
    return replace(fit, gaps=gaps)


def _narrowed(gaps: Gaps, X: Floats) -> Gaps:
    """Divide each gap's abruptness by k + 1, where k of the runs X lie in it."""
    counts = np.bincount(gaps.levels.gap(X), minlength=len(gaps.abrupt))
    return replace(gaps, abrupt=gaps.abrupt / (1 + counts[:, None]))


def _error(fit: Fit, rows: Bools) -> Floats:
    """Compute each output's mean squared error at these runs, over its variance."""
    Y = fit.actual()
    squares = (Y - fit.predicted)[rows] ** 2
    return squares.sum(axis=0) / max(rows.sum(), 1) / Y[fit.kept].var(axis=0)


def error_between_levels(fit: Fit) -> Floats:
    """Bound how much more each output's fit errs between the levels than on them.

    The bound is an upper confidence limit. It is 0 unless the error is clearly larger.
    """
    off_levels = fit.layout.off_levels & fit.kept
    if not fit.layout.levels or not off_levels.any():
        return np.zeros(len(fit.columns))
    on = _error(fit, fit.kept & ~off_levels)
    for gaps in fit.gaps:  # The scenario of steps already covers abrupt gaps.
        off_levels &= gaps.abrupt.max(axis=1)[gaps.levels.gap(fit.layout.X)] <= ABRUPT
    off = _error(fit, off_levels)
    count = max(off_levels.sum(), 1)
    most = off * count / special.chdtri(count, 0.95)
    return np.where(off > _TOLERATED_RATIO * on + WORTH_WEIGHING, most - on, 0.0)


# Points in each fold, for the probabilities of a surrogate's values and of its slopes.
_FOR_VALUES, _FOR_SLOPES = 4096, 1024
# A slope is measured along so many inputs, over this many of their deviations each way.
_STEEPEST, _STEP = 8, 0.25


def surrogate_strata(fit: Fit, counts: Floats) -> Iterator[Strata]:
    """Stratify the runs by a rough fit's value and slope, and by a region's edge."""
    design, layout = fit.dataset.design, fit.layout

    def strata(score: Predict, size: int) -> Strata:
        usual = by_fold(score, *design.for_each_fold(min(size, design.capacity)))
        at_runs = by_fold(score, layout.spread, layout.folds)
        return Strata.of(*tail_bands(at_runs.ravel(), usual.ravel()), counts)

    if fit.r2[0] < 1 - WORTH_WEIGHING:
        yield strata(Steepness(fit), _FOR_SLOPES)
        yield strata(fit.predict, _FOR_VALUES)
    if fit.region and fit.region.edges:
        yield strata(fit.region.distance, _FOR_SLOPES)


class Steepness:
    """The squared change of each output over short steps in the fit's main inputs.

    `sizes` are the mean changes along those `columns`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, domain = fit, fit.layout.domain
        points = fit.measure.pilot(256)
        self.low, self.high = domain.polytope.low, domain.polytope.high
        self.steps = _STEP * points.std(axis=0)
        read = np.flatnonzero(fit.reads & domain.continuous & (self.steps > 0))
        sizes = np.array([self._along(i, points, 0).mean() for i in read.tolist()])
        main = np.argsort(sizes)[-_STEEPEST:]
        self.columns, self.sizes = read[main], sizes[main]

    def __call__(self, points: Floats, fold: int) -> Floats:
        changes = (self._along(column, points, fold) for column in self.columns)
        return sum(changes, np.zeros((len(points), len(self.fit.columns))))

    def _along(self, column: int, points: Floats, fold: int) -> Floats:
        """Compute the squared change of each output over one step in this input."""
        moved = np.tile(points, (2, 1))
        ends = points[:, column] + np.array([[-1], [1]]) * self.steps[column]
        # Halfway to a bound at most, since a fit may take the input's logarithm.
        limits = ((points[:, column] + b[column]) / 2 for b in (self.low, self.high))
        moved[:, column] = np.clip(ends, *limits).ravel()
        before, after = np.split(self.fit.predict(moved, fold), 2)
        return (after - before) ** 2


def fit_outputs(dataset: Dataset, outputs: Standardised) -> list[Fit]:
    """Fit outputs that keep the same rows, and weight their runs."""
    layout = dataset.layout
    fits = [_with_gaps(fit) for fit in _best_fits(dataset, outputs)]
    if not layout.reweighable:
        return fits
    if len(outputs.columns) <= SEARCHES:
        return _reweighted(fits)
    if len(fits) < len(outputs.columns):  # They share their fits.
        return fits
    # Raking cannot match so many strata, so each output is weighted separately.
    return [_reweighted([fit])[0] for fit in fits]


def fit_varying(dataset: Dataset, columns: Iterable[int]) -> list[Fit]:
    """Fit those of some columns of Y that vary. They must all keep the same rows."""
    runs, kept = dataset.runs, dataset.kept
    Y = runs.Y[kept[:, -1]]
    varying = [at for at in columns if not is_constant(Y[:, at].min(), Y[:, at].max())]
    if not varying:
        return []
    (outputs,) = standardise(runs.part(columns=varying), kept[:, varying])
    places = np.array(varying)[outputs.columns]
    return fit_outputs(dataset, replace(outputs, columns=places, repeats=runs.repeats))


def cross_fits(
    dataset: Dataset,
    outputs: Standardised,
    measure: Measure,
    training: Training | None = None,
) -> Iterator[Fit]:
    """Fit surrogates to the `training` runs, or else to the kept ones in the domain."""
    layout, regressor = dataset.layout, dataset.regressor
    weights, kinds = layout.weights(), kinds_of(layout.domain)
    if (
        layout.narrowing and measure.region
    ):  # A run may be moved to where it would fail.
        after, before = (
            measure.propensity(X, layout.folds) for X in (layout.X, layout.as_run)
        )
        ratios = ((after + SET_ASIDE) / (before + SET_ASIDE)).clip(SET_ASIDE, 1)
        weights = raked(weights * ratios, [])
    share = float(np.average(outputs.kept[layout.inside], weights=weights))
    if training is None:
        rows = outputs.kept & layout.inside
        training = replace(layout.every, outputs=outputs.values)
        training = training.take(slice(None) if rows.all() else rows)
    surrogates: Iterable[tuple[Ints, Stack]] = (
        dataset.calibration.emulator.surrogates(layout.every, outputs)
        if dataset.calibration
        else fit_surrogates(training, kinds, regressor, outputs.series)
    )
    for columns, stack in surrogates:
        units = outputs.means[columns], outputs.scales[columns]
        rescaling = None if regressor is None else units
        yield Fit(dataset, outputs, measure, weights, columns, stack, rescaling, share)


def _best_fits(dataset: Dataset, outputs: Standardised) -> Iterator[Fit]:
    """Fit the outputs, also to the runs that are left out if that predicts better."""
    layout, measure = dataset.layout, dataset.measure(outputs)
    if dataset.calibration:  # All runs are used, weighted by their relevance.
        return cross_fits(dataset, outputs, measure)
    every = layout.every.take(columns=outputs.columns)

    def fit(rows: Bools, columns: Any = slice(None)) -> Iterator[Fit]:
        runs = every.take(rows, columns)
        if dataset.regressor is None:  # A user's regressor sees the user's units.
            values = (runs.outputs - outputs.means[columns]) / outputs.scales[columns]
            # Far outside the kept runs' range, a value is a code for failure.
            runs = replace(runs, outputs=values.clip(-1e6, 1e6))
            runs = runs.downweight_excluded(outputs.kept[rows])
        for made in cross_fits(dataset, outputs, measure, runs):
            yield replace(made, fitted_share=1.0) if rows[layout.inside].all() else made

    finite = ~any_along(~np.isfinite(every.outputs), 1)
    if finite.sum() == outputs.kept.sum():
        plain = dataset.regressor is None
        return cross_fits(dataset, outputs, measure) if plain else fit(finite)
    choices = outputs.kept, finite
    trials = [next(fit(rows, slice(1))) for rows in choices]
    best = int(np.argmax([trial.r2[0] for trial in trials]))
    return iter([trials[best]]) if len(outputs.columns) == 1 else fit(choices[best])


def _reweighted(fits: list[Fit]) -> list[Fit]:
    """Post-stratify the runs by these fits, each of which is of one output.

    If the error between the levels is clearly larger than on them, only the runs
    between them get weight. Their residuals then include any step.
    """
    layout, between = fits[0].layout, fits[0].layout.between
    refuted = between and any(error_between_levels(fit).any() for fit in fits)
    counts = layout.counts * (layout.off_levels if refuted else 1)
    strata = [each for fit in fits for each in surrogate_strata(fit, counts)]
    if not (between and refuted):
        weights = layout.weights(strata)
        return [replace(fit, weights=weights) for fit in fits]
    start = np.full(len(counts), SET_ASIDE)
    start[np.flatnonzero(layout.off_levels)[between.rows]] = between.weights()
    changes: dict[str, Any] = {"weights": raked(start, strata), "between_levels": True}
    return [
        replace(
            fit, gaps=[replace(g, abrupt=0 * g.abrupt) for g in fit.gaps], **changes
        )
        for fit in fits
    ]


def joint_gaps(fits: list[Fit], join: Callable[[list[Floats]], Floats]) -> list[Gaps]:
    """Combine the fits' gaps for a function of their outputs, which snaps no further.

    `join` combines their arrays `abrupt`, of shape (gaps, outputs). That of a fit which
    does not read the input is 0.
    """
    joint = []
    for levels in fits[0].layout.levels if fits else ():
        own = [
            {e.levels.column: e.abrupt for e in fit.gaps}.get(levels.column)
            for fit in fits
        ]
        if any(abrupt is not None for abrupt in own):
            none = np.zeros((len(levels.values) + 1, 1))
            arrays = [none * e.columns if a is None else a for e, a in zip(fits, own)]
            joint.append(Gaps(levels, none[:, 0] > 0, join(arrays)))
    return joint
