"""How the output changes along each input, and the split of a main effect.

The *mean* curve is E[Y | x]. The *own* effect is the accumulated local effect (Apley
and Zhu 2020): the sum, from step to step along x, of the mean change when x alone takes
that step. For an input that is independent of the others both are the partial
dependence. The *structural* part of S1 is Var(own) / Var(Y) (Li et al. 2010).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils.arrays import FOLDS, Floats, Ints, sums_by
from .base import Arrays, Functional, ModelValues, Moves, Sample
from .knots import CENTRAL, Knots, hat_weights


class Effects(Functional):
    """For the inputs that have `knots`. Curves run over the shown values of them all.

    Keys: "mean" and "own", with shape (values, outputs); and "structural",
    "correlative", "rise" and "range", with shape (inputs, outputs). The last two are
    own(95%) - own(5%), and the largest less the least value of own between those.
    "overall" is E[Y], with shape (1, outputs).
    """

    def __init__(self, sample: Sample, knots: Sequence[Knots]) -> None:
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
        self.moves = Moves(*(np.concatenate(e, axis=None) for e in zip(*parts)))
        self.hats = [
            [hat_weights(at, sample.points[:, k.column]) for at in (k.values, k.coarse)]
            for k in knots
            if not k.free
        ]

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        shares = weights / weights.sum()
        mean = shares @ Y.mean
        centred = Y.runs - shares @ Y.runs
        unit = np.abs(centred).max(axis=0) + 1e-300  # Lest squares overflow.
        variance = shares @ (centred / unit) ** 2 + 1e-300
        sizes = np.cumsum([ends.size for _, ends in self.plans])
        hats, rows_of = iter(self.hats), list[Arrays]()
        own_effect: Floats
        for knots, (rows, ends), moved in zip(
            self.knots, self.plans, np.split(Y.moved, sizes[:-1])
        ):
            moved = moved.reshape(*ends.shape, len(mean))
            if knots.free:
                changes = moved - Y.mean[rows, None]
                own_effect = curve = np.average(
                    changes, axis=0, weights=weights[rows] + 1e-12
                )
                structural = main = np.zeros_like(mean)  # They are S1 itself.
            else:
                fine, coarse = next(hats)
                own_effect = _accumulated(knots, ends, moved, weights[rows])
                own_effect -= shares @ fine @ own_effect
                at_points = fine @ own_effect
                rest = _smoothed(coarse, Y.mean - mean - at_points, shares)
                structural = shares @ (at_points / unit) ** 2 / variance
                main = shares @ ((at_points + coarse @ rest) / unit) ** 2 / variance
                own_effect = own_effect[knots.shown]
                curve = (
                    own_effect
                    + hat_weights(knots.coarse, knots.values[knots.shown]) @ rest
                )
            known = 1.0 if knots.movable else np.nan
            central = _central(self.sample, knots, own_effect, weights) * known
            rows_of.append(
                {
                    "mean": mean + curve,
                    "own": mean + own_effect * known,
                    "structural": structural[None] * known,
                    "correlative": (main - structural)[None] * known,
                    "rise": central[-1:] - central[:1],
                    "range": np.ptp(central, axis=0)[None],
                }
            )
        arrays = {key: np.vstack([e[key] for e in rows_of]) for key in rows_of[0]}
        return arrays | {"overall": mean[None]}


def _plan(sample: Sample, knots: Knots, n_moves: int) -> tuple[Ints, Ints]:
    """Which points are moved, and to which knots. Shapes (n,) and (n, 2 or more).

    A free input's points visit every shown knot. So do a few of one that the fit does
    not read. Otherwise a point takes only the step in which it lies.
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
    chosen = [knots.takers(sample, step, n_each) for step in knots.steps]
    return np.concatenate(chosen), knots.steps.repeat(list(map(len, chosen)), axis=0)


def _central(sample: Sample, knots: Knots, curve: Floats, weights: Floats) -> Floats:
    """A curve of the shown knots, from the input's 5% to its 95% point.

    The knots hit those points only as well as the sample that placed them. So the two
    ends are found anew under these weights, and their error gets into the budget.
    """
    central = curve[knots.central]
    if not sample.domain.discrete[knots.column]:
        ends = sample.quantiles(knots.column, CENTRAL, weights)
        central[[0, -1]] = hat_weights(knots.values[knots.shown], ends) @ curve
    return central


def _accumulated(knots: Knots, ends: Ints, moved: Floats, weights: Floats) -> Floats:
    """Heights at the knots whose differences best match the mean changes.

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


def _smoothed(hats: Any, values: Floats, shares: Floats) -> Floats:
    """The heights of the broken line that fits the values by least squares."""
    n_knots, left = hats.shape[1], hats.indices[::2]
    lower, upper = hats.data[::2], hats.data[1::2]
    # Each point lies under two neighbouring hats, so the Gram matrix is tridiagonal.
    beside = sums_by(left, shares * lower * upper, n_knots)[:-1]
    gram = np.diag(beside, 1) + np.diag(beside, -1)
    gram += np.diag(shares @ hats - gram.sum(axis=0))  # The hats sum to 1.
    # A knot without weight takes its neighbours' height.
    differences = np.diff(np.eye(len(gram)), axis=0)
    gram += 1e-9 * differences.T @ differences
    return np.linalg.solve(gram, hats.T @ (shares[:, None] * values))
