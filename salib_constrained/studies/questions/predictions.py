"""What a run at any point would give, by one fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Ints
from ..._folds import FOLDS
from ...data.runs import Runs
from ...designs.levels import has_few_values
from ...surrogates.cross_fitting import by_fold
from ..described.design import GivenRuns
from ..fitted.checked import Checked
from ..fitted.fit import Fit
from ..fitted.scatter import Scatter, SingleRuns
from ..fitted.snapping import ends_of_gap
from ..integration.free_design import FreeDesign

# So many points, and such a share of them, do not tie at an end through rounding alone.
_PILE, _PILE_SHARE = 5, 0.05


@dataclass(frozen=True, eq=False)
class Predictions:
    """Values are standardised, with a column for each of the fit's outputs."""

    fit: Fit
    design: FreeDesign
    as_given: Runs
    given: GivenRuns | None = None

    @property
    def outputs(self) -> Ints:
        """Their places in Y."""
        return self.fit.evidence.outputs.columns[self.fit.columns]

    @cached_property
    def runs(self) -> SingleRuns:
        return SingleRuns.of(self.fit, self.as_given)

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.fit, self.design, self.runs)

    @cached_property
    def checked(self) -> Checked:
        return Checked(self.fit, self.design, self.given)

    @cached_property
    def deviations(self) -> Floats:
        runs = self.runs
        centred = runs.Y - np.average(runs.Y, axis=0, weights=runs.weights)
        return np.sqrt(np.average(centred**2, axis=0, weights=runs.weights))

    def in_units(self, values: Floats, which: int | slice = slice(None)) -> Floats:
        """In the user's, for all outputs or for one."""
        outputs, own = self.fit.evidence.outputs, self.fit.columns[which]
        return outputs.means[own] + outputs.scales[own] * values

    def mean(self, points: Floats) -> Floats:
        """That of the folds' fits, which errs less than any one of them."""
        total = np.zeros((len(points), len(self.fit.columns)))
        for fold in range(FOLDS):
            total += self.fit.predict(points, fold)
        return total / FOLDS

    def interval(self, points: Floats, level: float) -> Floats:
        """The lower ends, and the upper ones.

        Where no run came near, the model may also stray by one standard deviation, as
        the indices assume.
        """
        mean, folds = self.mean(points), np.zeros(len(points), int)
        reach = self.scatter.scale(points, 0) * self.scatter.reach(level)
        reach += self.checked.far(points)[:, None] * self.deviations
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

    def made_up(self, points: Floats, folds: Ints, shares: Floats) -> Floats:
        """Runs at these points, each with the scores of the run at one of the `shares`.

        Outputs so keep the way in which they err together.
        """
        scatter = self.scatter
        known = np.cumsum(scatter.runs.weights) / scatter.runs.weights.sum()
        scores = scatter.scores[np.searchsorted(known[:-1], shares)]
        values = by_fold(self.fit.predict, points, folds)
        values = values + by_fold(scatter.scale, points, folds) * scores
        return np.transpose(
            [self.possible(each, at) for at, each in enumerate(values.T)]
        )

    def possible(self, values: Floats, output: int) -> Floats:
        """The nearest that can occur, if the output has a few values or a floor."""
        if (levels := self._few_values(output)) is None:
            return values.clip(*self._floor_and_ceiling(output))
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]

    def before_rounding(self, limits: Floats, output: int) -> Floats:
        """The largest value that `possible` leaves at or below each of the `limits`."""
        if (levels := self._few_values(output)) is None:
            floor, ceiling = self._floor_and_ceiling(output)
            return np.select(
                [limits < floor, limits >= ceiling], [-np.inf, np.inf], limits
            )
        middles = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
        return middles[np.searchsorted(levels, limits)]

    def _few_values(self, output: int) -> Floats | None:
        levels = np.unique(self.runs.Y[:, output].round(12))
        return levels if has_few_values(len(levels), len(self.runs.Y)) else None

    def _floor_and_ceiling(self, output: int) -> tuple[float, float]:
        """The least and the largest run if runs pile up there, as runoff does at 0."""
        Y, rows = self.runs.Y[:, output].round(12), self.runs.rows
        fewest = max(_PILE, _PILE_SHARE * len(np.unique(rows)))
        floor, ceiling = (
            end if len(np.unique(rows[end == Y])) >= fewest else otherwise
            for end, otherwise in ((Y.min(), -np.inf), (Y.max(), np.inf))
        )
        return floor, ceiling
