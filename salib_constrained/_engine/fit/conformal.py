"""How far a run at any point may lie from a fit: a local scale, times a score.

The scale is a regression of the held-out residuals' size. The residuals over their
scales are the *scores*, and their quantiles make an interval that holds however wrong
the scale is (Lei et al. 2018; Barber et al. 2021).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from ..._data.runs import Runs
from ..._learners.cross_fitting import by_fold
from ..._utils.arrays import FOLDS, Floats, Ints, evenly, row_hashes, turns
from ..measure.qmc_design import QMCDesign
from .fit import Fit
from .fitting import Steepness
from .validation import ValidationSet

_MOST_RUNS, _NEIGHBOURS, _REWEIGHTINGS = 4096, 8, 3
# No scale is below this share of the mean one, lest a calm place be trusted blindly.
# That is the mean over all folds, since one of them may hold the only large error.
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
    def of(cls, fit: Fit, as_given: Runs) -> "SingleRuns":
        runs, outputs = fit.validation, fit.validation.outputs
        if outputs.repeats is None:
            kept = np.flatnonzero(runs.kept)
            return cls(kept, runs.Y[:, fit.columns][kept], runs.weights[kept])
        rows, Y = cls.rows_of(runs, as_given)
        Y = Y[:, outputs.columns[fit.columns]] - outputs.means[fit.columns]
        weights = runs.weights[rows] / np.bincount(rows)[rows]
        return cls(rows, Y / outputs.scales[fit.columns], weights)

    @staticmethod
    def rows_of(runs: ValidationSet, as_given: Runs) -> tuple[Ints, Floats]:
        """For each of the user's rows that is kept: its point, and all its outputs.

        Points may be equal, as in a Markov chain. They then share their rows evenly.
        """
        points = np.flatnonzero(runs.kept)
        known, hashes = row_hashes(runs.X[points]), row_hashes(as_given.X)
        kept = np.isin(hashes, known) & as_given.usable[:, runs.outputs.columns[0]]
        order = np.argsort(known, kind="stable")
        first, end = (
            np.searchsorted(known, hashes[kept], side, order)
            for side in ("left", "right")
        )
        turn = turns(first) * (end - first) // np.bincount(first)[first]
        return points[order[first + turn]], as_given.Y[kept]

    def some(self) -> "SingleRuns":
        some = evenly(len(self.rows), _MOST_RUNS)
        return SingleRuns(self.rows[some], self.Y[some], self.weights[some])


class ConformalScale:
    """For each of a fit's outputs. `scores` has a row for each of the `runs`."""

    def __init__(self, fit: Fit, design: QMCDesign, runs: SingleRuns) -> None:
        self.fit, self.runs = fit, runs.some()
        self.steepness = Steepness(fit, design)
        rows, validation = self.runs.rows, fit.validation
        X, self.folds, predicted = (
            validation.X[rows],
            validation.folds[rows],
            fit.predicted[rows],
        )
        residuals = self.runs.Y - predicted
        self.sizes = np.abs(residuals) + 1e-12
        self.largest = self.sizes.max(axis=0)
        self.marks = np.quantile(predicted, [0, 0.5, 1], axis=0)
        self.centre = self._places(X).mean(axis=0)
        # A run's neighbours come from other folds, as the fit that predicts it does.
        self.others = [np.flatnonzero(self.folds != fold) for fold in range(FOLDS)]
        self.trees = [KDTree(self._places(X[others])) for others in self.others]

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
        return np.sum(self._features(points, fold) * self.coefficients[fold], axis=2)

    @property
    def cost(self) -> float:
        """About nanoseconds for the scale at a point."""
        return (1 + 2 * len(self.steepness.columns)) * self.fit.stack.cost + 4000

    def _places(self, points: Floats) -> Floats:
        """Coordinates in which a step means as much change in any direction."""
        steep = self.steepness
        places = (
            points[:, steep.columns] * np.sqrt(steep.sizes) / steep.steps[steep.columns]
        )
        return np.pad(places, ((0, 0), (0, 1)))  # There may be none.

    def _features(self, points: Floats, fold: int) -> Floats:
        """What an error may grow with. Shape (points, outputs, features)."""
        values, places = self.fit.predict(points, fold), self._places(points)
        least, middle, most = self.marks
        above, below = (values - middle).clip(0), (middle - values).clip(0)
        rising, falling = (values - least).clip(0), (most - values).clip(0)
        slopes = self.steepness(points, fold)
        remote = np.sum((places - self.centre) ** 2, axis=1, keepdims=True)
        count = min(_NEIGHBOURS, len(self.others[fold]))
        near = self.trees[fold].query(places, range(1, count + 1))[1]
        around = sum(self.sizes[self.others[fold][rank]] for rank in near.T) / count
        features = [
            np.ones(1),
            rising,
            falling,
            above,
            below,
            above**2,
            below**2,
            slopes**0.5,
            slopes,
        ]
        return np.stack(np.broadcast_arrays(*features, remote**2, around), axis=2)

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        """Each output's scores in order, and the share of the runs below each."""
        return _distribution(self.scores, self.runs.weights)

    def misfit(
        self, scales: Floats, scores: Floats, which: int | slice = slice(None)
    ) -> Floats:
        """A made-up residual, for all outputs or for one.

        A calm place's score times a rough place's scale may be absurd. So it is kept
        within the largest of the n residuals, as all but 1 / (n + 1) of new ones are.
        """
        return np.clip(scales * scores, -self.largest[which], self.largest[which])

    def chance_below(self, offsets: Floats, scales: Floats, output: int) -> Floats:
        """That a `misfit` at these scales is below these offsets."""
        ordered, shares = (array[:, output] for array in self._sorted)
        chances = np.interp(offsets / scales, ordered, shares, 0, 1)
        return np.where(np.abs(offsets) > self.largest[output], offsets > 0, chances)

    def score_at(self, shares: Floats, output: int) -> Floats:
        ordered, known = self._sorted
        return np.interp(shares, known[:, output], ordered[:, output])

    def reach(self, level: float) -> Floats:
        """For each output, the size of score that a new run stays within.

        n runs bound it up to a level of n / (n + 1). Beyond, the tail is taken to be
        exponential.
        """
        count = min(len(self.scores), self.fit.validation.effective_units)
        ordered, shares = _distribution(np.abs(self.scores), self.runs.weights)
        wanted = level * (count + 1) / count
        quantiles = [np.interp(wanted, *curve) for curve in zip(shares.T, ordered.T)]
        return np.array(quantiles) * max(1, np.log1p(-level) / -np.log(count + 1))


def _distribution(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values, axis=0)
    shares = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    return np.take_along_axis(values, order, axis=0), shares


def _scale_fitted(features: Floats, sizes: Floats, least: float) -> Floats:
    """Non-negative coefficients, of which the first is a constant of `least` or more.

    An error's size varies in proportion to its mean, so each run is weighted by one
    over its scale, as in a gamma regression.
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
