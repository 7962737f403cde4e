"""Where a fit has been validated by runs, and where it extrapolates."""

from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from .._utils.arrays import Bools, Floats, Ints, evenly
from .fit import ABRUPT, Fit, error_between_levels
from .layout import BY_CHANCE, NOTABLE
from .measure import PILOT

# The probability that a correct fit fails the test of its values.
_FALSE_ALARM = 1e-4
# Values are beyond the runs' if they pass them by this share of their range.
_SLACK = 0.05
# Between few levels, a sound fit varies up to so many times less than on them.
_COARSE = 2.0


def extrapolation_share(fit: Fit) -> Floats:
    """Estimate the share of each fitted output's variance that no run supports."""
    layout = fit.layout
    swept = any(not layout.counted[gaps.levels.column] for gaps in fit.gaps)
    share = _unlike_the_runs(fit, swept, layout.surrounds_the_domain)
    if not fit.between_levels:
        share += error_between_levels(fit)
    return share.clip(0, 1)


def overshoots(fit: Fit) -> Bools:
    """Test, for each output, whether the fit exceeds all runs improbably often."""
    sample, seen = fit.measure.sample(PILOT), fit.actual()[fit.kept]
    fresh = sample.evaluate(fit.predict)
    share = np.average(_within(fresh, seen) != fresh, axis=0, weights=sample.weights)
    return share > max(NOTABLE, BY_CHANCE / len(seen))


def _within(values: Floats, seen: Floats) -> Floats:
    """Clip values to the range of those `seen`, with a small margin."""
    slack = _SLACK * np.ptp(seen, axis=0)
    return values.clip(seen.min(axis=0) - slack, seen.max(axis=0) + slack)


def _unlike_the_runs(fit: Fit, swept: bool, surrounded: bool) -> Floats:
    """Compare the distribution of the fit at new points with that at the runs.

    They should agree for any design, once it is weighted. The result, a share of the
    variance, is 0 unless the new values clearly reach farther, or clearly vary more or
    less. The fit may read inputs that were `swept` over levels. Runs by which the
    domain is `surrounded` vary more than it does, so there a smaller variance means
    nothing.
    """
    sample = fit.measure.sample(PILOT)
    fresh, probability = sample.evaluate(fit.predict), sample.weights
    seen, weights = fit.predicted[fit.kept], fit.weights[fit.kept]
    count = fit.effective_units * fit.share_kept

    def over_domain(values: Floats) -> Floats:
        return np.average(values, axis=0, weights=probability + 1e-12)

    def squares(values: Floats, weights: Floats) -> Floats:
        return (values - np.average(values, axis=0, weights=weights + 1e-12)) ** 2

    within = _within(fresh, seen)
    too_far = over_domain(within != fresh) > -np.log(_FALSE_ALARM) / count
    # A long tail may escape the runs by chance, so variances are compared without it.
    whole, body = (
        over_domain(squares(points, probability)) for points in (fresh, within)
    )
    at_runs = np.average(squares(seen, weights), axis=0, weights=weights)
    scatter = over_domain((squares(within, probability) - body) ** 2)
    noise = np.sqrt(scatter / count + scatter / probability.sum())
    difference = body - at_runs if surrounded else np.abs(body - at_runs)
    excess = difference + special.ndtri(_FALSE_ALARM / 2) * noise
    if swept:  # Runs on levels cannot check the fit's extremes between them.
        too_far |= whole - body > _SLACK * whole
        excess *= np.maximum(body, at_runs) > _COARSE * np.minimum(body, at_runs)
    surplus = too_far * (whole - body) + np.maximum(excess, 0)
    return surplus / (np.maximum(whole, at_runs) + 1e-20)


_MOST_RUNS, _MOST_COLUMNS = 4096, 12
# A point is far if it is so many times as far from the runs as any is from the others.
_FAR = 1.5
# Or if it lies beyond all runs by this share of their range. Among a hundred normal
# values or more, fewer than one new one in a thousand does.
_BEYOND = 0.25
# A table's standardised columns are collinear along a direction with less variance.
_TIED = 0.02
# Fewer runs than this at a level cannot show the error there, if others have more.
_FEWEST_AT_A_LEVEL = 16


class Support:
    """The part of the input space in which runs have validated a fit."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.domain, layout = fit, fit.layout.domain, fit.layout
        X, self._of_table = layout.spread, fit.dataset.runs.learned
        usual = X if self._of_table else fit.dataset.design.for_each_fold(PILOT)[0]
        # Runs end short of the domain's ends by chance, and more than that by design.
        by_chance = min(BY_CHANCE / fit.effective_units, 5 * NOTABLE)
        low, high = X.min(axis=0), X.max(axis=0)
        self.low = np.where(np.mean(usual < low, axis=0) > by_chance, low, -np.inf)
        self.high = np.where(np.mean(usual > high, axis=0) > by_chance, high, np.inf)
        self.categories = {
            column: np.unique(layout.X[fit.kept, column])
            for column, marginal in enumerate(self.domain.marginals)
            if not marginal.ordered
        }
        self.columns = self._informative_columns(X)
        self.centre, self.axes = X.mean(axis=0), self._axes(X)
        along = (X - self.centre) @ self.axes
        # The stated domain itself is not beyond the runs, however long its tails are.
        extent = np.vstack([along, (usual - self.centre) @ self.axes])
        margin = _BEYOND * np.ptp(extent, axis=0) + 1e-9
        self.ends = extent.min(axis=0) - margin, extent.max(axis=0) + margin
        self.sorted = np.sort(usual[:, self.columns], axis=0)
        some = evenly(len(X), _MOST_RUNS)
        places, folds = self._places(X[some]), layout.folds[some]
        self.tree = KDTree(places)
        apart = [
            KDTree(places[folds != k]).query(places[folds == k])[0] for k in set(folds)
        ]
        self.farthest = _FAR * np.concatenate(apart).max()

    def _informative_columns(self, X: Floats) -> Ints:
        """Select the strongest inputs that the fit reads or that are in a relation."""
        wanted = self.fit.reads.copy()
        for relation in self.fit.measure.relations:
            wanted |= relation.members
        columns = np.flatnonzero(wanted & self.domain.continuous)
        ranks = stats.rankdata(X[:, columns], axis=0) - (len(X) + 1) / 2
        predicted = self.fit.predicted[:, 0] - self.fit.predicted[:, 0].mean()
        strengths = np.abs(predicted @ ranks) + np.abs(predicted @ np.abs(ranks))
        return np.sort(columns[np.argsort(-strengths)[:_MOST_COLUMNS]])

    def _axes(self, X: Floats) -> Floats:
        """Return an axis for each ordered input, and for a table's linear relations.

        The shape is (inputs, axes), and the unit is a standard deviation. A table's
        constant column is measured relative to its own size.
        """
        ordered = [marginal.ordered for marginal in self.domain.marginals]
        varies = np.ptp(X, axis=0) > 0
        units = np.where(varies, X.std(axis=0), np.abs(X[0]) + (X[0] == 0))
        axes = np.diag(1 / units)[:, ordered & (varies | self._of_table)]
        if not self._of_table or len(X) < 3 * X.shape[1]:
            return axes
        scores = (X - X.mean(axis=0)) @ axes
        variances, directions = np.linalg.eigh(scores.T @ scores / len(X))
        return np.hstack([axes, axes @ directions[:, variances < _TIED]])

    def excess(self, points: Floats) -> Floats:
        """Measure how far each point lies beyond the runs, in standard deviations."""
        along = (points - self.centre) @ self.axes
        beyond = np.maximum(self.ends[0] - along, along - self.ends[1])
        return beyond.max(axis=1, initial=0)

    def _places(self, points: Floats) -> Floats:
        """Convert points to ranks, so that every decade of an input counts."""
        columns = zip(self.sorted.T, points.T[self.columns])
        ranks = [usual.searchsorted(x) for usual, x in columns]
        return np.transpose([np.zeros(len(points)), *ranks]) / len(self.sorted)

    def left_out(self, points: Floats) -> Bools:
        """Flag the points where runs are more likely than not to be left out."""
        region = self.fit.region
        if not region or not region.reads.any():
            return np.zeros(len(points), bool)
        return region.probability(points, 0) < region.propensity.highest / 2

    def far(self, points: Floats) -> Bools:
        """Flag the points that no run came near."""
        far = ((points < self.low) | (points > self.high)).any(axis=1)
        far |= self.excess(points) > 0
        for column, levels in self.categories.items():
            far |= ~np.isin(points[:, column], levels)
        nearest = self.tree.query(
            self._places(points), distance_upper_bound=self.farthest
        )
        return far | (np.isinf(nearest[0]) & bool(self.columns.size))

    @cached_property
    def _rare_levels(self) -> dict[int, Floats]:
        """The values of each input with few of them that too few runs have."""
        layout, rare = self.fit.layout, {}
        for column, x in enumerate(layout.as_run[self.fit.kept].T):
            values, counts = np.unique(x, return_counts=True)
            unordered = not self.domain.marginals[column].ordered
            if unordered or len(values) == 2:
                few = counts < min(_FEWEST_AT_A_LEVEL, len(x) / len(values) / 2)
                rare[column] = values[few]
        return rare

    def at_rare_level(self, points: Floats) -> Bools:
        """Flag the points at a level whose runs are too few to show the error there."""
        flags = (np.isin(points[:, at], e) for at, e in self._rare_levels.items())
        return np.any([np.zeros(len(points), bool), *flags], axis=0)

    def between_levels(self, points: Floats) -> Bools:
        """Flag the points in a gap between levels that is too wide, or holds a step."""
        between = np.zeros(len(points), bool)
        for column, values in self.fit.layout.values.items():
            if self.fit.layout.gaps[column] > NOTABLE and not self.fit.layout.between:
                between |= ~np.isin(points[:, column], values)
        for gaps in self.fit.gaps:
            abrupt = gaps.abrupt.max(axis=1)[gaps.levels.gap(points)] > ABRUPT
            between |= abrupt & ~gaps.levels.holds(points)
        return between
