"""Limits on a few inputs, within which an outcome is likely.

The patient rule induction method (PRIM; Friedman and Fisher 1999) peels slices off a
box where the outcome is least likely, and then pastes back those that it can spare. It
is applied to many points of the domain, each with the probability that the surrogate
predicts (Arzamasov and Böhm 2021).
"""

import keyword
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import special

from .._domain.marginals import Marginal
from .._results.record import Ranges
from .._statistics.budget import Budget
from .._statistics.weights import effective_count
from .._surrogate.fit import Fit
from .._utils.arrays import FOLDS, Bools, Floats, Ints, evenly
from .._utils.messages import working
from .outcome import IntegrationSample

# A step peels about this share of what is left.
_PATIENCE = 0.04
# A limit is reported only if it lets the box cover this much more of the outcome.
_WORTH_STATING = 0.04
# A box with fewer points than this gives no reliable probability.
_FEWEST_POINTS = 24
# An input and its side: 0 for the lower limit or for a category's levels, 1 for the
# upper.
Side = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Box:
    """A box: `cells` flags, for each input, the cells that it contains.

    `probability` is that of the outcome within the box, and `covers` is the share of
    the outcome's total probability that lies in it.
    """

    cells: list[Bools]
    probability: float
    covers: float


class PRIM:
    """The search for a box. `codes` has each point's cell, with a row per input."""

    def __init__(
        self, codes: np.ndarray, ordered: Bools, probabilities: Floats, weights: Floats
    ) -> None:
        self.codes, self.ordered = codes, ordered
        self.masses = np.array([weights, weights * probabilities]) / weights.mean()
        self.sizes = (codes.max(axis=1, initial=0) + 1).tolist()

    def best(self, probability: float) -> Box:
        """Find the simplest box that reaches the `probability`, or the nearest one."""
        every = {(i, s) for i, o in enumerate(self.ordered) for s in range(1 + int(o))}
        box = self._peeled(every, probability)
        probability, most = min(probability, box.probability), box.covers
        # Try to drop each limit, starting with those that exclude the fewest points.
        for side in sorted(self._sides(box), key=lambda side: self._barred(box, side)):
            if side in (used := self._sides(box)):
                other = self._peeled(used - {side}, probability)
                least = max(
                    box.covers * (1 - _WORTH_STATING), most * (1 - 2 * _WORTH_STATING)
                )
                if other.probability >= probability and other.covers >= least:
                    box = other
        return box

    def inside(self, cells: list[Bools]) -> Bools:
        """Flag the points that lie in these cells of every input."""
        flags = (
            allowed[codes]
            for allowed, codes in zip(cells, self.codes)
            if not allowed.all()
        )
        return np.all([np.ones(self.codes.shape[1], bool), *flags], axis=0)

    def _sides(self, box: Box) -> set[Side]:
        """Return the sides on which a box has a limit."""
        return {
            (i, side)
            for i, allowed in enumerate(box.cells)
            for side in ((0, 1) if self.ordered[i] else (0,))
            if not (allowed[-side] if self.ordered[i] else allowed.all())
        }

    def _barred(self, box: Box, side: Side) -> float:
        """Count the points in the box once this input's limits are removed."""
        cells = [allowed | (i == side[0]) for i, allowed in enumerate(box.cells)]
        return float(self.inside(cells).sum())

    def _tallies(self, i: int, rows: np.ndarray) -> Floats:
        """Sum the mass of these points, and of their outcome, by an input's cells."""
        codes = self.codes[i, rows]
        return np.array(
            [np.bincount(codes, m[rows], self.sizes[i]) for m in self.masses]
        )

    def _peeled(self, sides: set[Side], probability: float) -> Box:
        """Peel these sides until the `probability` is reached, and then paste."""
        cells = [np.ones(size, bool) for size in self.sizes]
        rows = np.arange(self.codes.shape[1])
        tallies = {i: self._tallies(i, rows) for i, _ in sides}
        best = box = self._box(cells, self.masses.sum(axis=1))
        while box.probability < probability:
            trials = [
                (*trial, i)
                for i, side in sorted(sides)
                if (trial := self._slice(tallies[i], self.ordered[i], side))
            ]
            if not trials:
                break
            _, peeled, i = max(trials, key=lambda candidate: candidate[0])
            cells = [
                allowed & ~peeled if k == i else allowed
                for k, allowed in enumerate(cells)
            ]
            gone = peeled[self.codes[i, rows]]
            for k in tallies:
                tallies[k] -= self._tallies(k, rows[gone])
            rows = rows[~gone]
            box = self._box(cells, tallies[i].sum(axis=1))
            best = max(best, box, key=lambda candidate: candidate.probability)
        return self._pasted(best, min(probability, best.probability))

    def _slice(
        self, tallies: Floats, ordered: bool, side: int
    ) -> tuple[float, Bools] | None:
        """Choose the cells to peel, with the gain in probability per point lost."""
        mass, met = tallies.sum(axis=1)
        order = np.arange(tallies.shape[1])[:: 1 - 2 * side]
        if not ordered:
            order = np.argsort(tallies[1] / (tallies[0] + 1e-9) + (tallies[0] < 1e-6))
        lost, missed = np.cumsum(tallies[:, order], axis=1)
        last = int(np.searchsorted(lost, _PATIENCE * mass if ordered else 1e-6))
        if last == len(lost) or mass - lost[last] < _FEWEST_POINTS:
            return None
        gain = (met - missed[last]) / (mass - lost[last]) - met / mass
        peeled = np.zeros(len(order), bool)
        peeled[order[: last + 1]] = True
        return gain / lost[last], peeled

    def _pasted(self, box: Box, probability: float) -> Box:
        """Widen each input's limits in turn, as far as the `probability` is kept."""
        for i in [i for i, allowed in enumerate(box.cells) if not allowed.all()] * 2:
            free = [allowed | (k == i) for k, allowed in enumerate(box.cells)]
            tallies = self._tallies(i, np.flatnonzero(self.inside(free)))
            trials = self._widenings(box.cells[i], i)
            mass, met = tallies @ trials.T
            # Among limits with equal coverage, the wider ones are preferred.
            merit = (met + 1e-6 * trials.sum(axis=1)) * (
                met >= probability * mass * (1 - 1e-9)
            )
            free[i] = trials[merit.argmax()]
            box = self._box(free, tallies @ free[i])
        return box

    def _widenings(self, allowed: Bools, i: int) -> Bools:
        """List these cells, and then each with one limit or level widened."""
        places = np.arange(len(allowed))
        if not self.ordered[i]:
            return np.vstack([allowed, allowed | np.eye(len(allowed), dtype=bool)])
        first, last = places[allowed][[0, -1]]
        lower = (places >= places[:first, None]) & (places <= last)
        upper = (places >= first) & (places <= places[last + 1 :, None])
        return np.vstack([allowed, lower, upper])

    def _box(self, cells: list[Bools], sums: Floats) -> Box:
        """Build a box from its cells and the sums of its mass and its outcome."""
        return Box(cells, sums[1] / sums[0], sums[1] / (self.masses[1].sum() or 1.0))


_MOST_INPUTS, _MOST_POINTS, _CUTS, _ROUNDS = 12, 2**15, 40, 5


@dataclass(frozen=True, eq=False)
class ScenarioDiscovery:
    """Finds the ranges of an outcome. `strengths` ranks the inputs that are read."""

    fit: Fit
    quadrature: IntegrationSample
    within: Callable[[Callable[[Floats], Bools]], Budget]
    strengths: Floats
    level: float

    @cached_property
    def columns(self) -> Ints:
        """The strongest inputs, which are the only ones that get limits."""
        order = np.argsort(-self.strengths, kind="stable")
        return order[: min(np.count_nonzero(self.strengths), _MOST_INPUTS)]

    @cached_property
    def _cuts(self) -> list[Floats]:
        """For each input, the values at which one cell ends and the next begins."""
        quadrature, marginals = self.quadrature, self.fit.layout.domain.marginals
        rows, weights = self._thinned
        masses = weights, weights * quadrature.probabilities[rows] + 1e-12
        return [
            _cuts(marginals[i], quadrature.points[rows, i], masses)
            for i in self.columns
        ]

    @cached_property
    def _thinned(self) -> tuple[Ints, Floats]:
        """A weighted subsample, which is denser where the outcome is likely."""
        quadrature = self.quadrature
        likely = quadrature.probabilities > quadrature.probabilities.mean()
        parts = [np.flatnonzero(mask) for mask in (likely, ~likely) if mask.any()]
        # The first points of each fold are as evenly spread as all of them.
        turns = np.arange(len(likely)) - np.searchsorted(
            quadrature.folds, quadrature.folds
        )
        kept = [
            p[np.argsort(turns[p], kind="stable")[: _MOST_POINTS // 2]] for p in parts
        ]
        weights = [quadrature.weights[k] * len(p) / len(k) for k, p in zip(kept, parts)]
        return np.concatenate(kept), np.concatenate(weights)

    def _codes(self, points: Floats) -> np.ndarray:
        """Find each point's cell in each input, in shape (inputs, points)."""
        pairs = zip(self._cuts, points.T[self.columns])
        codes = [np.searchsorted(cuts, values, "right") for cuts, values in pairs]
        return np.array(codes, np.int16).reshape(-1, len(points))

    @working("Finding ranges")
    def __call__(self, probability: float) -> Ranges:
        """Choose a box by the surrogate, and estimate the probability within it.

        The runs in the box helped to choose it and are biased in its favour, so they
        may only lower that probability. For a table, the box is chosen on the rows
        themselves, and the cross-validated `_optimism` is subtracted.
        """
        quadrature, peeler, aim = (
            self.quadrature,
            self._peeler(slice(None)),
            probability,
        )
        trials = []
        for _ in range(_ROUNDS):
            box = peeler.best(aim)
            inside = self._inside(box, quadrature.points)
            budget = self.within(partial(self._inside, box))
            in_box = quadrature.mean(quadrature.probabilities, inside).value[0]
            optimism = self._optimism(aim) if self.fit.measure.n_observed else 0.0
            value = float(min(budget.value[0], in_box)) - optimism
            trials.append((value, box, inside, budget, optimism))
            if value >= probability or box.probability < aim:
                break
            aim = min(box.probability + probability - value + 0.002, 1 - 1e-6)
        value, box, inside, budget, optimism = max(trials, key=lambda e: e[0])
        low, high = (float(end[0]) for end in budget.interval(self.level, 0, 1))
        if optimism:
            low, high = self._held_out_ends(value, inside)
        whole = quadrature.mean(quadrature.probabilities).value[0] or 1.0
        return Ranges(
            list(self._texts(box)),
            value,
            (min(low, value), max(high, value)),
            float(quadrature.mean(quadrature.probabilities * inside).value[0] / whole),
            probability,
            self._share_lost(box),
        )

    def _peeler(self, some: Bools | slice) -> PRIM:
        """Prepare the search on some of the thinned points."""
        rows, weights = self._thinned[0][some], self._thinned[1][some]
        quadrature, marginals = self.quadrature, self.fit.layout.domain.marginals
        ordered = np.array([marginals[i].ordered for i in self.columns], bool)
        codes = self._codes(quadrature.points[rows])
        return PRIM(codes, ordered, quadrature.probabilities[rows], weights)

    def _optimism(self, aim: float) -> float:
        """Estimate the selection bias of a box's probability (Stone 1974).

        Each fold evaluates the box that the other folds choose.
        """
        (rows, weights), quadrature = self._thinned, self.quadrature
        claimed, met, mass = np.zeros((3, FOLDS))
        for fold in range(FOLDS):
            held_out = quadrature.folds[rows] == fold
            box = self._peeler(~held_out).best(aim)
            inside = weights * (held_out & self._inside(box, quadrature.points[rows]))
            claimed[fold], mass[fold] = box.probability, inside.sum()
            met[fold] = inside @ quadrature.probabilities[rows]
        return max(float(claimed @ mass - met.sum()) / (mass.sum() or 1.0), 0.0)

    def _held_out_ends(self, value: float, inside: Bools) -> tuple[float, float]:
        """Return Wilson's (1927) interval, for as many rows as the box holds."""
        weights, measure = self.quadrature.weights, self.fit.measure
        count = (
            effective_count(weights[inside]) * measure.units / effective_count(weights)
        )
        spread = special.ndtri(0.5 + self.level / 2) ** 2 / count
        half = np.sqrt(spread * value * (1 - value) + spread**2 / 4)
        low, high = (value + spread / 2 + np.array([-half, half])) / (1 + spread)
        return float(low), float(high)

    def _share_lost(self, box: Box) -> float:
        """Estimate the probability that a run in the box fails or is left out.

        A box may contain only a few runs, so the classifier is used if there is one.
        """
        fit, quadrature = self.fit, self.quadrature
        if fit.region and not fit.measure.n_observed:
            kept = quadrature.weights[self._inside(box, quadrature.points)]
            return round(float(1 - kept.mean()), 3)
        weights = fit.weights * self._inside(box, fit.layout.X)
        return float(weights @ ~fit.kept / (weights.sum() or 1.0))

    def _inside(self, box: Box, points: Floats) -> Bools:
        """Flag the points that lie in a box."""
        inside = np.ones(len(points), bool)
        for column, cuts, allowed in zip(self.columns, self._cuts, box.cells):
            if not allowed.all():
                codes = np.searchsorted(cuts, points[:, column], "right")
                inside &= allowed.take(codes, mode="clip")
        return inside

    def _texts(self, box: Box) -> Iterator[str]:
        """Write the box's limits as constraints."""
        domain = self.fit.layout.domain
        for column, cuts, allowed in zip(self.columns, self._cuts, box.cells):
            name, marginal = _written(domain.names[column]), domain.marginals[column]
            values = self.quadrature.points[:, column]
            first, last = np.flatnonzero(allowed)[[0, -1]]
            if allowed.all():
                continue
            if marginal.labels or not marginal.ordered:
                yield _levels(name, marginal, np.append(values.min(), cuts), allowed)
                continue
            if first:
                yield f"{name} >= {_number(cuts[first - 1])}"
            if last < len(allowed) - 1:
                below = values[values < cuts[last]].max()
                yield f"{name} <= {_number(below if marginal.discrete else cuts[last])}"


def _cuts(marginal: Marginal, values: Floats, masses: tuple[Floats, ...]) -> Floats:
    """Choose round numbers near an input's quantiles under each of the `masses`."""
    levels = np.unique(values)
    if marginal.discrete:
        most = len(levels) if marginal.labels or not marginal.ordered else 2 * _CUTS
        return levels[1:][evenly(len(levels) - 1, most)]
    order, thresholds = np.argsort(values), []
    for mass in masses:
        shares = np.cumsum(mass[order]) / mass.sum()
        ends = np.interp((np.arange(_CUTS) + 0.5) / _CUTS, shares, values[order])
        thresholds += [_roundest(a, b) for a, b in pairwise(ends) if a < b]
    cuts = np.unique(thresholds)
    return cuts[(cuts > levels[0]) & (cuts < levels[-1])]


def _roundest(low: float, high: float) -> float:
    """Find the number between these two that has the fewest digits."""
    digits = -int(np.ceil(np.log10(max(abs(low), abs(high)))))
    while not low <= (number := round(low / 2 + high / 2, digits)) <= high:
        digits += 1
    return float(number)


def _number(value: float) -> str:
    """Format a limit with all its digits, and without a negative zero."""
    return f"{value + 0.0:.15g}"


def _written(name: str) -> str:
    """Quote an input's name in backticks unless it is a plain identifier."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and not keyword.iskeyword(name)
    return name if plain else f"`{name}`"


def _levels(name: str, marginal: Marginal, positions: Floats, held: Bools) -> str:
    """Write a condition on the included levels, or on the excluded ones if fewer."""
    labels = marginal.shown(positions[: len(held)]).tolist()
    if marginal.labels == (False, True):
        return name if labels[int(held.argmax())] else f"not {name}"
    named = held if held.sum() <= (~held).sum() else ~held
    levels = [label for label, taken in zip(labels, named) if taken]
    if not marginal.labels:  # Levels that are numbers are compared as numbers.
        relation, joint = ("==", " or ") if named is held else ("!=", " and ")
        tests = [f"{name} {relation} {level!r}" for level in levels]
        return f"({joint.join(tests)})" if len(tests) > 1 else tests[0]
    texts = [str(level) for level in levels]
    texts = [f"'{text}'" if '"' in text else f'"{text}"' for text in texts]
    if len(texts) == 1:
        return f"{name} {'==' if named is held else '!='} {texts[0]}"
    return f"{name} {'in' if named is held else 'not in'} ({', '.join(texts)})"
