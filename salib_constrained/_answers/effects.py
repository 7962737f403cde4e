"""How the output changes along each input, and the split of a main effect.

The *mean* curve is E[Y | x]. The *own* effect is the accumulated local effect (Apley
and Zhu 2020): the sum, from step to step along x, of the mean change when x alone takes
that step. For an input that is independent of the others both are the partial
dependence. The *structural* part of S1 is Var(own) / Var(Y). That name is from Li et
al. (2010), who use other component functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._estimator.functional import (
    Arrays,
    Functional,
    ModelValues,
    Moves,
    Sample,
    hat_weights,
)
from .._utils.arrays import FOLDS, Floats, Ints, sums_by
from .knots import CENTRAL, Knots
from .smoothing import Bulges, refined, smoothed, unresolved_jumps

_TINY = 1e-40


class Effects(Functional):
    """The curves of the inputs that have `knots`, stacked along their shown values.

    Keys: "mean" and "own", with shape (values, outputs); and "structural",
    "correlative", "rise" and "range", with shape (inputs, outputs). The last two are
    own(95%) - own(5%), and the largest less the least value of own between those.
    "overall" is E[Y], with shape (1, outputs).
    """

    conditional = True

    def __init__(self, sample: Sample, knots: Sequence[Knots]) -> None:
        """Plan the moves of the sample's points to each input's knots."""
        super().__init__(sample)
        self.knots = knots
        n_each = sample.n_moves // max(
            sum(input_knots.read for input_knots in knots), 1
        )
        self.plans = [_plan(sample, input_knots, n_each) for input_knots in knots]
        parts = [
            (rows.repeat(ends.shape[1]), np.full(ends.size, k.column), k.values[ends])
            for k, (rows, ends) in zip(knots, self.plans)
        ]
        rows, columns, values = (np.concatenate(e, axis=None) for e in zip(*parts))
        self.moves = Moves(rows, columns[:, None], values[:, None])
        # For each input that is not free: the knots of the rest of its mean curve, and
        # their hats at the points.
        self.of_rest: dict[int, tuple[Floats, Any]] = {}
        self.hats, self.bulges = {}, {}
        for at, (each, (rows, ends)) in enumerate(zip(knots, self.plans)):
            x = sample.points[:, each.column]
            if not each.free:
                self.hats[at] = hat_weights(each.values, x)
            if not each.free and len(rows) and sample.domain.continuous[each.column]:
                self.bulges[at] = Bulges(each.values, ends[:, 0], x[rows], x)

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Refine the knots of the mean curves, and bound the error of smoothing."""
        sample, shares = self.sample, self.sample.weights / self.sample.weights.sum()
        centred = Y.mean - shares @ Y.mean
        unit = np.abs(centred).max(axis=0) + 1e-300
        variance = shares @ (centred / unit) ** 2 + 1e-300
        jumps, parts = [], np.zeros((len(self.knots), Y.mean.shape[1]))
        for at, (knots, moved) in enumerate(zip(self.knots, self._moved(Y))):
            jumps.append(np.zeros((len(knots.shown), Y.mean.shape[1])))
            if knots.free:
                continue
            x, shown = sample.points[:, knots.column], knots.values[knots.shown]
            fine, rough = (self._own(at, Y, moved, shares, n)[1] for n in (3, 1))
            parts[at] = np.abs(shares @ ((fine / unit) ** 2 - (rough / unit) ** 2))
            places, depths = knots.coarse, np.zeros(len(knots.coarse) - 1, int)
            if sample.domain.continuous[knots.column]:
                places, depths = refined(places, x, (centred - fine) / unit, shares)
            hats = hat_weights(places, x)
            self.of_rest[at] = places, hats
            heights = smoothed(hats, centred - fine, shares)
            jumps[-1] = hat_weights(places, shown) @ unresolved_jumps(heights, depths)
        bounds = dict.fromkeys(("structural", "correlative"), parts / variance)
        bounds["mean"] = np.vstack(jumps)
        return {key: np.array([bound, bound]) for key, bound in bounds.items()}

    def _moved(self, Y: ModelValues) -> list[Floats]:
        """Split the moves' values by input, each in shape (points, knots, outputs)."""
        sizes = np.cumsum([ends.size for _, ends in self.plans])
        parts = zip(self.plans, np.split(Y.moved, sizes[:-1]))
        return [e.reshape(*ends.shape, Y.mean.shape[1]) for (_, ends), e in parts]

    def _own(
        self, at: int, Y: ModelValues, moved: Floats, shares: Floats, n_terms: int = 3
    ) -> tuple[Floats, Floats]:
        """Accumulate an input's centred own effect: at its knots, and at the points.

        Between two knots, `n_terms` polynomial terms follow the model's curvature.
        """
        (rows, ends), weights = self.plans[at], shares * len(shares)
        heights = _accumulated(self.knots[at], ends, moved, weights[rows])
        at_points = self.hats[at] @ heights
        if bulges := self.bulges.get(at):
            line = moved[:, 0] + bulges.shares[:, None] * (moved[:, 1] - moved[:, 0])
            at_points += bulges.fitted(
                Y.mean[rows] - line, weights[rows] + 1e-12, n_terms
            )
        return heights - shares @ at_points, at_points - shares @ at_points

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        """Compute each input's two curves, their variance shares and their sizes."""
        weights = weights[: len(Y.mean)]
        shares = weights / weights.sum()
        mean = shares @ Y.mean
        centred = Y.runs - shares @ Y.runs
        unit = np.abs(centred).max(axis=0) + 1e-300  # This keeps the squares finite.
        variance = shares @ (centred / unit) ** 2 + 1e-300
        rows_of = list[Arrays]()
        for at, (knots, moved) in enumerate(zip(self.knots, self._moved(Y))):
            if knots.free:
                rows = self.plans[at][0]
                own_effect = curve = _partial_dependence(
                    moved, Y.mean[rows] - mean, weights[rows] + 1e-12, unit
                )
                structural = main = np.zeros_like(mean)  # They are S1 itself.
            else:
                own_effect, at_points = self._own(at, Y, moved, shares)
                places, hats = self.of_rest[at]
                rest = smoothed(hats, Y.mean - mean - at_points, shares)
                structural = shares @ (at_points / unit) ** 2 / variance
                main = shares @ ((at_points + hats @ rest) / unit) ** 2 / variance
                own_effect = mean + own_effect[knots.shown]
                curve = (
                    own_effect + hat_weights(places, knots.values[knots.shown]) @ rest
                )
            known = 1.0 if knots.movable else np.nan
            central = _central(self.sample, knots, own_effect, weights) * known
            rows_of.append(
                {
                    "mean": curve,
                    "own": own_effect * known,
                    "structural": structural[None] * known,
                    "correlative": (main - structural)[None] * known,
                    "rise": central[-1:] - central[:1],
                    "range": np.ptp(central, axis=0)[None],
                }
            )
        arrays = {key: np.vstack([e[key] for e in rows_of]) for key in rows_of[0]}
        return arrays | {"overall": mean[None]}


def _partial_dependence(
    moved: Floats, centred: Floats, weights: Floats, unit: Floats
) -> Floats:
    """Average the `moved` values, of shape (points, knots, outputs), over the points.

    The points' own `centred` values are a control variate, whose mean is known from a
    larger sample. At a knot where the values vary less than usual, its coefficient is
    reduced in proportion. Noise from the top of a steep curve therefore does not swamp
    its low end.
    """
    shares = weights / weights.sum()
    means, offset = np.tensordot(shares, moved, 1), shares @ centred
    spreads = np.tensordot(shares, ((moved - means) / unit) ** 2, 1)
    usual = spreads.mean(axis=0)
    return means - np.minimum(np.sqrt((spreads + _TINY) / (usual + _TINY)), 1) * offset


def _plan(sample: Sample, knots: Knots, n_moves: int) -> tuple[Ints, Ints]:
    """Choose the points to move and their knots, with shapes (n,) and (n, knots).

    For an independent input, each point is moved to every shown knot. Only a few points
    are used if the fit ignores that input. For a dependent input, a point is moved only
    to the ends of the interval in which it lies.
    """
    if not knots.movable:
        return np.zeros(0, int), np.zeros((0, 2), int)
    if knots.free:
        n_points = 2 ** int(
            np.log2(max(knots.read * n_moves / len(knots.shown), FOLDS))
        )
        rows = np.arange(min(n_points, len(sample.points)))
        return rows, np.tile(knots.shown, (len(rows), 1))
    n_each = max(knots.read * n_moves // (2 * len(knots.steps)), FOLDS)
    chosen = [knots.points_in_step(sample, step, n_each) for step in knots.steps]
    return np.concatenate(chosen), knots.steps.repeat(list(map(len, chosen)), axis=0)


def _central(sample: Sample, knots: Knots, curve: Floats, weights: Floats) -> Floats:
    """Cut a curve of the shown knots to the input's 5% and 95% quantiles.

    The knots match those quantiles only up to the error of the sample that placed them.
    The two ends are therefore recomputed under these weights, so that their error
    enters the budget.
    """
    central = curve[knots.central]
    if not sample.domain.discrete[knots.column]:
        ends = sample.quantiles(knots.column, CENTRAL, weights)
        central[[0, -1]] = hat_weights(knots.values[knots.shown], ends) @ curve
    return central


def _accumulated(knots: Knots, ends: Ints, moved: Floats, weights: Floats) -> Floats:
    """Solve for the heights at the knots whose differences match the mean changes.

    Along ordered knots that is their running sum, and a step that no point takes gets
    its neighbours' slope. Shape (knots, outputs).
    """
    n_knots, changes = len(knots.values), moved[:, 1] - moved[:, 0]
    if not len(ends):
        return np.zeros((n_knots, moved.shape[2]))
    weights = weights + 1e-12
    if not knots.ordered:
        incidence = np.eye(n_knots)[ends[:, 1]] - np.eye(n_knots)[ends[:, 0]]
        weighted = incidence.T * weights
        return np.linalg.lstsq(weighted @ incidence, weighted @ changes)[0]
    widths, masses = np.diff(knots.values), sums_by(ends[:, 0], weights, n_knots - 1)
    taken, steps = np.flatnonzero(masses), np.arange(n_knots - 1)
    slopes = [
        sums_by(ends[:, 0], weights * change)[taken] / (masses * widths)[taken]
        for change in changes.T
    ]
    rises = [widths * np.interp(steps, taken, slope) for slope in slopes]
    return np.pad(np.cumsum(rises, axis=1).T, ((1, 0), (0, 0)))
