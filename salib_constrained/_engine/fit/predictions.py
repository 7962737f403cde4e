"""The predictive distribution of one fit, within the values an output can take."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ..._data.runs import Runs
from ..._designs.levels import has_few_values
from ..._learners.cross_fitting import by_fold
from ..._utils.arrays import FOLDS, Bools, Floats, Ints
from ..dataset.design import NOTABLE, DesignDiagnostics
from ..measure.qmc_design import QMCDesign
from .conformal import ConformalScale, SingleRuns
from .extrapolation import extrapolation_share, overshoots
from .fit import Fit
from .snapping import ends_of_gap
from .support import Checked

# So many points, and such a share of them, do not tie at an end through rounding alone.
_PILE, _PILE_SHARE = 5, 0.05


@dataclass(frozen=True, eq=False)
class Attainable:
    """The `levels` of an output that has a few values, and its two ends.

    The least run is a `floor` if runs pile up there, as runoff does at 0. Otherwise the
    floor is infinitely far, and so for the `ceiling`.
    """

    levels: Floats | None
    floor: float
    ceiling: float

    @classmethod
    def of(cls, values: Floats, points: Ints) -> "Attainable":
        """From standardised runs, and the number of each one's point."""
        values = values.round(12)
        levels = np.unique(values)
        fewest = max(_PILE, _PILE_SHARE * len(np.unique(points)))
        floor, ceiling = (
            end if len(np.unique(points[values == end])) >= fewest else otherwise
            for end, otherwise in ((levels[0], -np.inf), (levels[-1], np.inf))
        )
        few = has_few_values(len(levels), len(values))
        return cls(levels if few else None, floor, ceiling)

    def nearest(self, values: Floats) -> Floats:
        if self.levels is None:
            return values.clip(self.floor, self.ceiling)
        return self.levels[np.searchsorted(_middles(self.levels), values)]

    def with_atoms(
        self, values: Floats, fitted: Floats, uniforms: Floats, runs: tuple[Floats, ...]
    ) -> Floats:
        """Made-up `values`, of which as many rest on an end as the model's would.

        A fit scatters around a floor on both sides, so clipping finds half the atom.
        The chance of resting there is a monotone regression (Barlow et al. 1972) on the
        `fitted` value. `runs` are held-out predictions, outputs and weights.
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
                chances = isotonic_regression(rests, weights=weights[order]).x
                chance = np.interp(sign * fitted, sign * predicted[order], chances)
                inside = end - sign * np.abs(values - end)
                mirrored = np.where(sign * (values - end) > 0, inside, values)
                values = np.where(draws < chance, end, mirrored)
        return self.nearest(values)

    def before_rounding(self, limits: Floats) -> Floats:
        """The largest value that `nearest` leaves at or below each of the `limits`."""
        if self.levels is None:
            beyond = [limits < self.floor, limits >= self.ceiling]
            return np.select(beyond, [-np.inf, np.inf], limits)
        middles = np.r_[-np.inf, _middles(self.levels), np.inf]
        return middles[np.searchsorted(self.levels, limits)]


def _middles(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Predictions:
    """Values are standardised, with a column for each of the fit's outputs."""

    fit: Fit
    design: QMCDesign
    as_given: Runs
    given: DesignDiagnostics | None = None

    @property
    def outputs(self) -> Ints:
        """Their places in Y."""
        return self.fit.validation.outputs.columns[self.fit.columns]

    @cached_property
    def runs(self) -> SingleRuns:
        return SingleRuns.of(self.fit, self.as_given)

    @cached_property
    def scatter(self) -> ConformalScale:
        return ConformalScale(self.fit, self.design, self.runs)

    @cached_property
    def checked(self) -> Checked:
        return Checked(self.fit, self.design, self.given)

    @cached_property
    def hidden(self) -> Floats:
        """For each output, the share of the variance that may hide between levels."""
        given, fit = self.given, self.fit
        if not given or given.between:
            return np.zeros(len(fit.columns))
        return np.array([given.hidden(1.0 * fit.reads, 1 - r2) for r2 in fit.r2])

    @cached_property
    def extrapolation_share(self) -> Floats:
        assert self.given
        return extrapolation_share(self.fit, self.design, self.given)

    @cached_property
    def unchecked(self) -> Floats:
        """For each output, the share of the fit on which no chance can rest.

        Scattered runs correct a chance however wrong the fit is. Runs on levels or
        lines cannot, so there it counts how far they fail to bear the fit out. On lines
        they do not even show how far the output spreads, so all that is hidden counts.
        """
        given = self.given
        if not given or (given.scattered and (given.between or not given.levels)):
            return np.zeros(len(self.fit.columns))
        return (self.extrapolation_share + self.hidden * (not given.scattered)).clip(
            0, 1
        )

    @cached_property
    def guessed(self) -> Bools:
        """The outputs whose distribution rests much on places that no run has seen."""
        given = self.given
        if not given:
            return np.zeros(len(self.fit.columns), bool)
        gaps = 0.0 if given.between else given.gaps.max()
        guessed = self.unchecked.clip(max(gaps, given.empty)) > NOTABLE
        return (
            guessed if given.empirical else guessed | overshoots(self.fit, self.design)
        )

    @cached_property
    def deviations(self) -> Floats:
        runs = self.runs
        centred = runs.Y - np.average(runs.Y, axis=0, weights=runs.weights)
        return np.sqrt(np.average(centred**2, axis=0, weights=runs.weights))

    @cached_property
    def attainable(self) -> list[Attainable]:
        return [Attainable.of(values, self.runs.rows) for values in self.runs.Y.T]

    def in_units(self, values: Floats, which: Any = slice(None)) -> Floats:
        """In the user's, for all outputs or for one."""
        outputs, places = self.fit.validation.outputs, self.fit.columns[which]
        return outputs.means[places] + outputs.scales[places] * values

    def as_output(self, values: Floats, which: Any = slice(None)) -> Floats:
        """In the user's units, and no farther than a floor or a ceiling."""
        (floor, ceiling), (least, most) = self._ends[:, :, which]
        inner = np.where(values >= ceiling, most, self.in_units(values, which))
        return np.where(values <= floor, least, inner)

    @cached_property
    def _ends(self) -> Floats:
        """Floors and ceilings: standardised, and to the last digit as the runs have."""
        ends = np.array(
            [[limits.floor, limits.ceiling] for limits in self.attainable]
        ).T
        exact = self.in_units(ends)
        for side, at in np.argwhere(np.isfinite(ends)):
            Y = self.as_given.Y[:, self.outputs[at]]
            exact[side, at] = Y[np.nanargmin(np.abs(Y - exact[side, at]))]
        return np.array([ends, exact])

    def mean(self, points: Floats) -> Floats:
        """That of the folds' fits, which errs less than any one of them."""
        total = np.zeros((len(points), len(self.fit.columns)))
        for fold in range(FOLDS):
            total += self.fit.predict(points, fold)
        return total / FOLDS

    def interval(self, points: Floats, level: float) -> Floats:
        """The lower ends, and the upper ones.

        Where no run came near, the model may also stray by one standard deviation, as
        the indices assume, and by one more for each deviation that the point lies
        beyond all runs.
        """
        mean, folds = self.mean(points), np.zeros(len(points), int)
        reach = self.scatter.scale(points, 0) * self.scatter.reach(level)
        straying = self.checked.far(points) + self.checked.excess(points)
        reach += straying[:, None] * self.deviations
        below, above = self.steps(points, folds, mean)
        return np.array([mean - reach - below, mean + reach + above])

    def steps(self, points: Floats, folds: Ints, values: Floats) -> Floats:
        """How far below and above the `values` the model may be, between levels."""
        reach = np.zeros((2, *values.shape))
        for gaps in self.fit.gaps:
            ends = ends_of_gap(self.fit.predict, gaps.levels, points, folds)
            abrupt = gaps.abrupt[gaps.levels.gap(points)]
            abrupt[gaps.levels.holds(points)] = 0
            room = np.array([values - np.minimum(*ends), np.maximum(*ends) - values])
            reach += abrupt * room.clip(0)
        return reach

    def sample_predictive(
        self, points: Floats, folds: Ints, shares: Floats, uniforms: Floats
    ) -> Floats:
        """Runs at these points, each with the scores of the run at one of the `shares`.

        Outputs so keep the way in which they err together. The `uniforms` decide which
        runs rest on a floor or a ceiling.
        """
        scatter = self.scatter
        known = np.cumsum(scatter.runs.weights) / scatter.runs.weights.sum()
        scores = scatter.scores[np.searchsorted(known[:-1], shares)]
        fitted = by_fold(self.fit.predict, points, folds)
        values = fitted + scatter.misfit(by_fold(scatter.scale, points, folds), scores)
        runs, predicted = scatter.runs, self.fit.predicted[scatter.runs.rows]
        for at, attainable in enumerate(self.attainable):
            seen = predicted[:, at], runs.Y[:, at], runs.weights
            values[:, at] = attainable.with_atoms(
                values[:, at], fitted[:, at], uniforms, seen
            )
        return values
