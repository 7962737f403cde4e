"""The predictive distribution of a run: the fit, plus a local scale times a score.

The scale is a regression of the held-out residuals' size, on the posterior's local
spread and on the fit's value and slope. The residuals divided by their scales are the
conformity scores, whose quantiles give a prediction interval whose coverage does not
depend on the scale being right (after Lei et al. 2018).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from .._data.outputs import Standardised, standardise
from .._data.runs import Runs
from .._designs.levels import has_few_values
from .._learners.cross_fitting import by_fold
from .._statistics.given_data import significant_trend
from .._utils.arrays import (
    FOLDS,
    Bools,
    Floats,
    Ints,
    chunks,
    evenly,
    row_hashes,
    turns,
)
from .dataset import Dataset
from .fit import WORTH_WEIGHING, Fit, Steepness, fit_outputs
from .gaps import ends_of_gap
from .layout import NOTABLE
from .support import Support, extrapolation_share, overshoots

_MOST_RUNS, _NEIGHBOURS, _REWEIGHTINGS = 4096, 8, 3
# No scale is below this share of the mean one, so that no region gets an interval of
# zero width. The mean is over all folds, since one of them may hold the only large
# error.
_LEAST_SCALE = 0.1


@dataclass(frozen=True, eq=False)
class SingleRuns:
    """Kept runs as they were made: each with its validation row and its weight.

    Y is standardised. Replicates share their point's row and its weight.
    """

    rows: Ints
    Y: Floats
    weights: Floats

    @classmethod
    def of(cls, fit: Fit) -> "SingleRuns":
        """Collect a fit's kept runs, with replicates as separate rows."""
        if fit.outputs.repeats is None:
            kept = np.flatnonzero(fit.kept)
            return cls(kept, fit.actual()[kept], fit.weights[kept])
        rows, Y = cls.rows_of(fit.dataset, fit.outputs)
        Y = Y[:, fit.places] - fit.outputs.means[fit.columns]
        weights = fit.weights[rows] / np.bincount(rows)[rows]
        Y = Y / fit.outputs.scales[fit.columns]
        return cls(rows, Y + fit.shifts[rows] if fit.layout.narrowing else Y, weights)

    @staticmethod
    def rows_of(dataset: Dataset, outputs: Standardised) -> tuple[Ints, Floats]:
        """Return the point and all outputs of each of the user's rows that is kept.

        Points may be equal, as in a Markov chain. They then share their rows evenly.
        """
        layout, finished = dataset.layout, dataset.finished
        points = np.flatnonzero(outputs.kept[layout.inside])
        known, hashes = row_hashes(layout.as_run[points]), row_hashes(finished.X)
        kept = np.isin(hashes, known) & finished.usable[:, outputs.columns[0]]
        order = np.argsort(known, kind="stable")
        first, end = (
            np.searchsorted(known, hashes[kept], side, order)
            for side in ("left", "right")
        )
        turn = turns(first) * (end - first) // np.bincount(first)[first]
        return points[order[first + turn]], finished.Y[kept]

    def some(self) -> "SingleRuns":
        """Return an evenly spaced subset of bounded size."""
        some = evenly(len(self.rows), _MOST_RUNS)
        return SingleRuns(self.rows[some], self.Y[some], self.weights[some])


class ConformalScale:
    """The local size of each output's error. `scores` has a row for each run."""

    def __init__(self, fit: Fit, runs: SingleRuns) -> None:
        """Fit the scale without each fold, and compute the runs' scores."""
        self.fit, self.runs, self.steepness = fit, runs.some(), Steepness(fit)
        rows, layout = self.runs.rows, fit.layout
        X, self.folds, predicted = (
            layout.X[rows],
            layout.folds[rows],
            fit.predicted[rows],
        )
        residuals = self.runs.Y - predicted
        self.sizes = np.abs(residuals) + 1e-12
        self.marks = np.quantile(predicted, [0, 0.5, 1], axis=0)
        self.centre = self._places(X).mean(axis=0)
        # A run's neighbours come from other folds, as the fit that predicts it does.
        self.others = [np.flatnonzero(self.folds != fold) for fold in range(FOLDS)]
        self.trees = [KDTree(self._places(X[others])) for others in self.others]

        terms = self._terms(X)
        self.trends = [
            significant_trend(terms[rows], self.sizes[rows]) for rows in self.others
        ]

        features = by_fold(self._features, X, self.folds)
        self.coefficients = np.empty((FOLDS, *features.shape[1:]))
        for fold, others in enumerate(self.others):
            for at, least in enumerate(_LEAST_SCALE * self.sizes.mean(axis=0)):
                training = features[others, at], self.sizes[others, at]
                self.coefficients[fold, at] = _scale_fitted(*training, least)
        self.scores = residuals / np.sum(
            features * self.coefficients[self.folds], axis=2
        )

    def scale(self, points: Floats, fold: int) -> Floats:
        """Predict the size of each output's error, in shape (points, outputs)."""
        return np.sum(self._features(points, fold) * self.coefficients[fold], axis=2)

    @property
    def cost(self) -> float:
        """The approximate time for the scale at one point, in nanoseconds."""
        return (1 + 2 * len(self.steepness.columns)) * self.fit.stack.cost + 4000

    def _places(self, points: Floats) -> Floats:
        """Scale the main inputs so that a unit step in each changes the fit alike."""
        steep = self.steepness
        places = (
            points[:, steep.columns] * np.sqrt(steep.sizes) / steep.steps[steep.columns]
        )
        return np.pad(places, ((0, 0), (0, 1)))  # There may be none.

    def _terms(self, points: Floats) -> Floats:
        """Return a constant, and each input's rank and its square, in columns."""
        ranks = self.fit.layout.domain.evened(points) - 0.5
        return np.vstack([np.ones(len(points)), ranks, ranks**2]).T

    def _features(self, points: Floats, fold: int) -> Floats:
        """Compute predictors of the error's size: shape (points, outputs, terms)."""
        values, places = self.fit.predict(points, fold), self._places(points)
        least, middle, most = self.marks
        above, below = (values - middle).clip(0), (middle - values).clip(0)
        rising, falling = (values - least).clip(0), (most - values).clip(0)
        slopes = self.steepness(points, fold)
        remote = np.sum((places - self.centre) ** 2, axis=1, keepdims=True)
        count = min(_NEIGHBOURS, len(self.others[fold]))
        near = self.trees[fold].query(places, range(1, count + 1))[1]
        around = sum(self.sizes[self.others[fold][rank]] for rank in near.T) / count
        trend = (self._terms(points) @ self.trends[fold]).clip(0)
        of_value = rising, falling, above, below, above**2, below**2
        of_place = slopes**0.5, slopes, remote**2, around, trend
        posterior = self.fit.posterior
        spread = [posterior.held_out_spread(points, fold)] if posterior else []
        return np.stack(np.broadcast_arrays(1.0, *of_value, *of_place, *spread), axis=2)

    def reach(self, level: float) -> Floats:
        """Find, for each output, the score that a new run stays within at this level.

        n runs bound it up to a level of n / (n + 1). Beyond, the tail is taken to be
        exponential.
        """
        count = min(len(self.scores), self.fit.effective_units)
        ordered, shares = _distribution(np.abs(self.scores), self.runs.weights)
        wanted = level * (count + 1) / count
        quantiles = [np.interp(wanted, *curve) for curve in zip(shares.T, ordered.T)]
        return np.array(quantiles) * max(1, np.log1p(-level) / -np.log(count + 1))


def _distribution(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Sort each column, and return it with its weighted plotting positions."""
    order = np.argsort(values, axis=0)
    shares = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    return np.take_along_axis(values, order, axis=0), shares


def _scale_fitted(features: Floats, sizes: Floats, least: float) -> Floats:
    """Fit non-negative coefficients, of which the first, a constant, is >= `least`.

    An error's size varies in proportion to its mean, so each run is weighted by the
    inverse of its scale, as in a gamma regression.
    """
    units = features.mean(axis=0) + 1e-300
    terms, scales = features / units, np.full(len(sizes), sizes.mean())
    for _ in range(_REWEIGHTINGS):
        weighted = terms / scales[:, None] * sizes.mean()
        coefficients = (
            optimize.nnls(weighted, sizes / scales, maxiter=1000)[0] * sizes.mean()
        )
        coefficients[0] = max(coefficients[0], least)
        scales = terms @ coefficients
    return coefficients / units


# An atom needs this many points, and this share of them. Rounding alone gives fewer
# ties.
_PILE, _PILE_SHARE = 5, 0.05


@dataclass(frozen=True, eq=False)
class Attainable:
    """The values that an output can take.

    `levels` lists them if they are few. The smallest value is a `floor` if it has an
    atom, as runoff has at 0, and otherwise the floor is infinite. The same holds for
    the `ceiling`. `atom` is an atom between those, as the difference of two options may
    have at 0, or NaN.
    """

    levels: Floats | None
    floor: float
    ceiling: float
    atom: float = np.nan

    @classmethod
    def of(cls, values: Floats, points: Ints, continuous: bool = False) -> "Attainable":
        """Infer the values from standardised runs and the numbers of their points.

        An output that is taken to be `continuous` has levels only if there are two.
        """
        values = values.round(12)
        levels = np.unique(values)
        fewest = max(_PILE, _PILE_SHARE * len(np.unique(points)))
        floor, ceiling = (
            end if len(np.unique(points[values == end])) >= fewest else otherwise
            for end, otherwise in ((levels[0], -np.inf), (levels[-1], np.inf))
        )
        allowed = len(levels) <= 2 or not continuous
        few = allowed and has_few_values(len(levels), len(values))
        inner, counts = np.unique(
            values[np.unique(points, True)[1]], return_counts=True
        )
        counts[(inner == levels[0]) | (inner == levels[-1])] = 0
        # Inputs on levels make any output repeat, but none far more than the others.
        piled = counts.max() >= max(fewest, _PILE * np.sort(np.r_[0, counts])[-2])
        atom = inner[counts.argmax()] if piled and not few else np.nan
        return cls(levels if few else None, floor, ceiling, atom)

    def nearest(self, values: Floats) -> Floats:
        """Move each value to the nearest one that the output can take."""
        if self.levels is None:
            return values.clip(self.floor, self.ceiling)
        return self.levels[np.searchsorted(_middles(self.levels), values)]

    def with_atoms(
        self, values: Floats, fitted: Floats, uniforms: Floats, runs: tuple[Floats, ...]
    ) -> Floats:
        """Move as many simulated `values` onto each atom as the model would.

        A fit scatters around a floor on both sides, so clipping finds only half of the
        atom. The probability of lying there is an isotonic regression (Barlow et al.
        1972) on the `fitted` value. `runs` holds the held-out predictions, the outputs
        and the weights.
        """
        predicted, actual, weights = runs
        if self.levels is not None:
            return self.nearest(values)
        for sign, end, draws in (
            (-1, self.floor, uniforms),
            (1, self.ceiling, 1 - uniforms),
        ):
            if np.isfinite(end):
                order = np.argsort(sign * predicted)
                rests = actual[order].round(12) == end
                probabilities = isotonic_regression(rests, weights=weights[order]).x
                probability = np.interp(
                    sign * fitted, sign * predicted[order], probabilities
                )
                inside = end - sign * np.abs(values - end)
                mirrored = np.where(sign * (values - end) > 0, inside, values)
                values = np.where(draws < probability, end, mirrored)
        if np.isfinite(self.atom):
            nearness, at_runs = (-np.abs(e - self.atom) for e in (fitted, predicted))
            order = np.argsort(at_runs)
            rests = actual[order].round(12) == self.atom
            probabilities = isotonic_regression(rests, weights=weights[order]).x
            probability = np.interp(nearness, at_runs[order], probabilities)
            values = np.where(
                2 * np.abs(uniforms - 0.5) < probability, self.atom, values
            )
        return self.nearest(values)


def _middles(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Predictive:
    """The predictive distribution of a run, for each of a fit's outputs.

    Values are standardised. Answers that are found for all those outputs at once are
    kept in the `cache`.
    """

    fit: Fit
    cache: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def runs(self) -> SingleRuns:
        return SingleRuns.of(self.fit)

    @cached_property
    def scatter(self) -> ConformalScale:
        return ConformalScale(self.fit, self.runs)

    @cached_property
    def support(self) -> Support:
        return Support(self.fit)

    @cached_property
    def hidden(self) -> Floats:
        """For each output, the share of the variance that may hide between levels."""
        layout, fit = self.fit.layout, self.fit
        shares = [layout.hidden(1.0 * fit.reads, 1 - r2) for r2 in fit.r2]
        return np.array(shares) * (not layout.between)

    @cached_property
    def extrapolation_share(self) -> Floats:
        return extrapolation_share(self.fit)

    @cached_property
    def unchecked(self) -> Floats:
        """For each output, the share of the fit's variance that runs cannot correct.

        Scattered runs correct a fit however wrong it is. Runs on levels or lines
        cannot, so its extrapolation counts there. On lines they do not even show how
        far the output spreads, so all that is hidden counts too.
        """
        layout = self.fit.layout
        if layout.scattered and (layout.between or not layout.levels):
            return np.zeros(len(self.fit.columns))
        hidden = self.hidden * (not layout.scattered)
        return (self.extrapolation_share + hidden).clip(0, 1)

    @cached_property
    def guessed(self) -> Bools:
        """Flags for the outputs whose distribution depends on unsampled regions."""
        layout = self.fit.layout
        unseen = max(0.0 if layout.between else layout.gaps.max(), layout.empty)
        return (self.unchecked.clip(unseen) > NOTABLE) | overshoots(self.fit)

    @cached_property
    def deviations(self) -> Floats:
        """The weighted standard deviation of each standardised output."""
        runs = self.runs
        centred = runs.Y - np.average(runs.Y, axis=0, weights=runs.weights)
        return np.sqrt(np.average(centred**2, axis=0, weights=runs.weights))

    @cached_property
    def attainable(self) -> list[Attainable]:
        """The values that each output can take.

        Inputs on levels make any output repeat, so only whole numbers count as levels.
        """
        Y, rows = self.runs.Y, self.runs.rows
        if self.fit.layout.narrowing:
            Y = Y - self.fit.shifts[rows]
        in_units = self.fit.in_units(Y)
        whole = np.abs(in_units - in_units.round()).max(axis=0) < 1e-9
        continuous = ~whole & bool(self.fit.gaps)
        return [Attainable.of(y, rows, flag) for y, flag in zip(Y.T, continuous)]

    def as_output(self, values: Floats, which: Any = slice(None)) -> Floats:
        """Convert to the user's units, and clip to any floor or ceiling."""
        (floor, ceiling, atom), (least, most, exact) = self._ends[:, :, which]
        inner = np.where(values == atom, exact, self.fit.in_units(values, which))
        inner = np.where(values >= ceiling, most, inner)
        return np.where(values <= floor, least, inner)

    def nearest_output(self, values: Floats, at: int) -> Floats:
        """Move values in the user's units to the nearest that one output can take."""
        mean, unit = (
            self.fit.in_units(np.zeros(1), at),
            self.fit.outputs.scales[self.fit.columns[at]],
        )
        scaled = (values - mean) / unit
        nearest = self.attainable[at].nearest(scaled)
        return np.where(nearest == scaled, values, self.as_output(nearest, at))

    @cached_property
    def _ends(self) -> Floats:
        """Floors, ceilings and atoms: standardised, and exactly as the runs have."""
        ends = np.array([[e.floor, e.ceiling, e.atom] for e in self.attainable]).T
        exact = self.fit.in_units(ends)
        for side, at in np.argwhere(np.isfinite(ends)):
            Y = self.fit.dataset.finished.Y[:, self.fit.places[at]]
            exact[side, at] = Y[np.nanargmin(np.abs(Y - exact[side, at]))]
        return np.array([ends, exact])

    def mean(self, points: Floats) -> Floats:
        """Average the folds' fits, which is more accurate than any one of them."""
        total = np.zeros((len(points), len(self.fit.columns)))
        for fold in range(FOLDS):
            total += self.fit.predict(points, fold)
        return total / FOLDS

    def interval(self, points: Floats, level: float) -> Floats:
        """Return the lower and the upper ends of the prediction intervals.

        Where no run came near, the model may also deviate by one standard deviation, as
        the indices assume, and by one more for each standard deviation of an input by
        which the point lies beyond all runs.
        """
        mean, folds = self.mean(points), np.zeros(len(points), int)
        reach = self.scatter.scale(points, 0) * self.scatter.reach(level)
        straying = self.support.far(points) + self.support.excess(points)
        reach += straying[:, None] * self.deviations
        below, above = self.steps(points, folds, mean)
        return np.array([mean - reach - below, mean + reach + above])

    def steps(self, points: Floats, folds: Ints, values: Floats) -> Floats:
        """Bound how far below and above the `values` a step between levels may lead."""
        reach = np.zeros((2, *values.shape))
        for gaps in self.fit.gaps:
            ends = ends_of_gap(self.fit.predict, gaps.levels, points, folds)
            abrupt = gaps.abrupt[gaps.levels.gap(points)]
            abrupt[gaps.levels.holds(points)] = 0
            room = np.array([values - np.minimum(*ends), np.maximum(*ends) - values])
            reach += abrupt * room.clip(0)
        return reach

    def scales(self, points: Floats, folds: Ints) -> Floats:
        """Predict the size of each output's residual, up to a factor.

        It is constant if the residual is too small for its pattern to matter.
        """
        if not self.scale_cost:
            return np.ones((len(points), len(self.fit.columns)))
        parts = chunks(len(points), points.shape[1] + 16 * len(self.fit.columns))
        return np.vstack(
            [by_fold(self.scatter.scale, points[e], folds[e]) for e in parts]
        )

    @property
    def scale_cost(self) -> float:
        """The approximate time for `scales` at one point, in nanoseconds."""
        return 0.0 if self.fit.r2.min() > 1 - WORTH_WEIGHING else self.scatter.cost


def fit_all(runs: Runs, nan_policy: str, regressor: Any = None) -> list[Predictive]:
    """Fit every output that varies."""
    dataset = Dataset.of(runs, nan_policy, regressor)
    return [
        Predictive(fit)
        for outputs in standardise(dataset.runs, dataset.kept)
        if not outputs.constant
        for fit in fit_outputs(dataset, outputs)
    ]
