"""Where a fit has been checked by runs, and where it only guesses."""

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from ..._utils.arrays import Bools, Floats, Ints, evenly
from ..dataset.design import BY_CHANCE, NOTABLE, DesignDiagnostics
from ..measure.qmc_design import PILOT, QMCDesign
from .between_levels import ABRUPT
from .fit import Fit

_MOST_RUNS, _MOST_COLUMNS = 4096, 12
# A point is far if it is so many times as far from the runs as any is from the others.
_FAR = 1.5
# Or if it lies beyond all runs by this share of their range. Among a hundred normal
# values or more, fewer than one new one in a thousand does.
_BEYOND = 0.25
# A table's standardised columns are tied along a direction of less variance.
_TIED = 0.02


class Checked:
    """`given` is None for our own designs, which have neither levels nor holes."""

    def __init__(
        self, fit: Fit, design: QMCDesign, given: DesignDiagnostics | None
    ) -> None:
        runs, self.domain = fit.validation, design.domain
        self.fit, self.given = fit, given
        X = given.spread if given else runs.X
        usual = X if runs.table else design.for_each_fold(PILOT)[0]
        # Runs end short of the domain's ends by chance, and more than that by design.
        by_chance = min(BY_CHANCE / runs.effective_units, 5 * NOTABLE)
        low, high = X.min(axis=0), X.max(axis=0)
        self.low = np.where(np.mean(usual < low, axis=0) > by_chance, low, -np.inf)
        self.high = np.where(np.mean(usual > high, axis=0) > by_chance, high, np.inf)
        self.categories = {
            column: np.unique(runs.X[runs.kept, column])
            for column, marginal in enumerate(self.domain.marginals)
            if not marginal.ordered
        }
        self.columns = self._telling_columns(X)
        self.centre, self.axes = X.mean(axis=0), self._axes(X)
        along = (X - self.centre) @ self.axes
        # The stated domain itself is not beyond the runs, however long its tails are.
        extent = np.vstack([along, (usual - self.centre) @ self.axes])
        margin = _BEYOND * np.ptp(extent, axis=0) + 1e-9
        self.ends = extent.min(axis=0) - margin, extent.max(axis=0) + margin
        self.sorted = np.sort(usual[:, self.columns], axis=0)
        some = evenly(len(X), _MOST_RUNS)
        places, folds = self._places(X[some]), runs.folds[some]
        self.tree = KDTree(places)
        apart = [
            KDTree(places[folds != k]).query(places[folds == k])[0] for k in set(folds)
        ]
        self.farthest = _FAR * np.concatenate(apart).max()

    def _telling_columns(self, X: Floats) -> Ints:
        """The inputs that the fit reads or that follow from others, strongest first."""
        wanted = self.fit.reads.copy()
        if table := self.fit.validation.table:
            for relation in table.table().relations:
                wanted |= relation.members
        columns = np.flatnonzero(wanted & self.domain.continuous)
        ranks = stats.rankdata(X[:, columns], axis=0) - (len(X) + 1) / 2
        predicted = self.fit.predicted[:, 0] - self.fit.predicted[:, 0].mean()
        strengths = np.abs(predicted @ ranks) + np.abs(predicted @ np.abs(ranks))
        return np.sort(columns[np.argsort(-strengths)[:_MOST_COLUMNS]])

    def _axes(self, X: Floats) -> Floats:
        """Each ordered input, and each linear tie among a table's, in deviations.

        Shape (inputs, axes). A table's constant column counts in its own size.
        """
        ordered = [marginal.ordered for marginal in self.domain.marginals]
        varies = np.ptp(X, axis=0) > 0
        units = np.where(varies, X.std(axis=0), np.abs(X[0]) + (X[0] == 0))
        learned = bool(self.fit.validation.table)
        axes = np.diag(1 / units)[:, ordered & (varies | learned)]
        if not learned or len(X) < 3 * X.shape[1]:
            return axes
        scores = (X - X.mean(axis=0)) @ axes
        variances, directions = np.linalg.eigh(scores.T @ scores / len(X))
        return np.hstack([axes, axes @ directions[:, variances < _TIED]])

    def excess(self, points: Floats) -> Floats:
        """By how many of the inputs' deviations each point is far beyond the runs."""
        along = (points - self.centre) @ self.axes
        beyond = np.maximum(self.ends[0] - along, along - self.ends[1])
        return beyond.max(axis=1, initial=0)

    def _places(self, points: Floats) -> Floats:
        """Ranks within the domain, by which no decade of an input is negligible."""
        columns = zip(self.sorted.T, points.T[self.columns])
        ranks = [usual.searchsorted(x) for usual, x in columns]
        return np.transpose([np.zeros(len(points)), *ranks]) / len(self.sorted)

    def left_out(self, points: Floats) -> Bools:
        """Where runs are more likely than not to fail, or to miss the condition."""
        region = self.fit.validation.region
        if not region or not region.reads.any():
            return np.zeros(len(points), bool)
        return region.chance(points, 0) < region.propensity.highest / 2

    def far(self, points: Floats) -> Bools:
        """Where no run came near."""
        far = ((points < self.low) | (points > self.high)).any(axis=1)
        far |= self.excess(points) > 0
        for column, levels in self.categories.items():
            far |= ~np.isin(points[:, column], levels)
        nearest = self.tree.query(
            self._places(points), distance_upper_bound=self.farthest
        )
        return far | (np.isinf(nearest[0]) & bool(self.columns.size))

    def between_levels(self, points: Floats) -> Bools:
        """In a gap between levels that is too wide, or across which the model steps."""
        between = np.zeros(len(points), bool)
        if self.given and not self.given.between:
            for column, values in self.given.values.items():
                if self.given.gaps[column] > NOTABLE:
                    between |= ~np.isin(points[:, column], values)
        for gaps in self.fit.gaps:
            abrupt = gaps.abrupt.max(axis=1)[gaps.levels.gap(points)] > ABRUPT
            between |= abrupt & ~gaps.levels.holds(points)
        return between
