"""Limits within which an outcome is likely, written as a person would."""

import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._domain.marginals import Marginal
from ..._results.record import Ranges
from ..._utils.arrays import Bools, Floats, Ints, evenly
from ..._utils.messages import working
from .prim import PRIM, Box
from .probability import Probability

_MOST_INPUTS, _MOST_POINTS, _CUTS, _ROUNDS = 12, 2**15, 40, 3


@dataclass(frozen=True, eq=False)
class ScenarioDiscovery:
    """`strengths` ranks the inputs. It is 0 for those that are not read."""

    probability: Probability
    strengths: Floats
    level: float

    @cached_property
    def columns(self) -> Ints:
        order = np.argsort(-self.strengths, kind="stable")
        return order[: min(np.count_nonzero(self.strengths), _MOST_INPUTS)]

    @cached_property
    def _cuts(self) -> list[Floats]:
        """For each input, the values at which one cell ends and the next begins."""
        cloud, marginals = (
            self.probability.cloud,
            self.probability.runs.domain.marginals,
        )
        rows, weights = self._thinned
        masses = weights, weights * cloud.chances[rows] + 1e-12
        return [
            _cuts(marginals[i], cloud.points[rows, i], masses) for i in self.columns
        ]

    @cached_property
    def _thinned(self) -> tuple[Ints, Floats]:
        """Some points and their weights. Of a rare outcome's, more are kept."""
        cloud = self.probability.cloud
        likely = cloud.chances > cloud.chances.mean()
        parts = [np.flatnonzero(mask) for mask in (likely, ~likely) if mask.any()]
        # The first points of each fold are as even as all of them.
        turns = np.arange(len(likely)) - np.searchsorted(cloud.folds, cloud.folds)
        kept = [
            p[np.argsort(turns[p], kind="stable")[: _MOST_POINTS // 2]] for p in parts
        ]
        weights = [cloud.weights[k] * len(p) / len(k) for k, p in zip(kept, parts)]
        return np.concatenate(kept), np.concatenate(weights)

    def _codes(self, points: Floats) -> np.ndarray:
        pairs = zip(self._cuts, points.T[self.columns])
        codes = [np.searchsorted(cuts, values, "right") for cuts, values in pairs]
        return np.array(codes, np.int16).reshape(-1, len(points))

    @working("Finding ranges")
    def __call__(self, chance: float) -> Ranges:
        """The box is chosen by the surrogate. The runs in it may only lower its chance.

        They have helped to choose it, so they would flatter it.
        """
        probability, (rows, weights) = self.probability, self._thinned
        cloud, marginals = probability.cloud, probability.runs.domain.marginals
        ordered = np.array([marginals[i].ordered for i in self.columns], bool)
        peeler = PRIM(
            self._codes(cloud.points[rows]), ordered, cloud.chances[rows], weights
        )
        aim = chance
        for _ in range(_ROUNDS):
            box = peeler.best(aim)
            inside = self._inside(box, cloud.points)
            budget = probability.within(inside, self._inside(box, probability.runs.X))
            in_box = cloud.mean(cloud.chances, inside).value[0]
            value = float(min(budget.value[0], in_box))
            if value >= chance or box.chance < aim:
                break
            aim = min(box.chance + chance - value + 0.002, 1 - 1e-6)
        low, high = (float(end[0]) for end in budget.interval(self.level, 0, 1))
        whole = cloud.mean(cloud.chances).value[0] or 1.0
        return Ranges(
            list(self._texts(box)),
            value,
            (min(low, value), max(high, value)),
            float(cloud.mean(cloud.chances * inside).value[0] / whole),
            chance,
            self._share_lost(box),
        )

    def _share_lost(self, box: Box) -> float:
        """The chance that a run in the box fails or is left out.

        A box may hold only a few runs, so the learned region tells, if there is one.
        """
        runs, cloud = self.probability.runs, self.probability.cloud
        if runs.region and not self.probability.given.empirical:
            kept = cloud.weights[self._inside(box, cloud.points)]
            return round(float(1 - kept.mean()), 3)
        weights = runs.weights * self._inside(box, runs.X)
        return float(weights @ ~runs.kept / (weights.sum() or 1.0))

    def _inside(self, box: Box, points: Floats) -> Bools:
        inside = np.ones(len(points), bool)
        for column, cuts, allowed in zip(self.columns, self._cuts, box.cells):
            if not allowed.all():
                codes = np.searchsorted(cuts, points[:, column], "right")
                inside &= allowed.take(codes, mode="clip")
        return inside

    def _texts(self, box: Box) -> Iterator[str]:
        domain = self.probability.runs.domain
        for column, cuts, allowed in zip(self.columns, self._cuts, box.cells):
            name, marginal = _written(domain.names[column]), domain.marginals[column]
            values = self.probability.cloud.points[:, column]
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
    """Round numbers near the quantiles of the domain, and of the outcome."""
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
    """The number between these two that has the fewest digits."""
    digits = -int(np.ceil(np.log10(max(abs(low), abs(high)))))
    while not low <= (number := round(low / 2 + high / 2, digits)) <= high:
        digits += 1
    return float(number)


def _number(value: float) -> str:
    return f"{value + 0.0:.15g}"


def _written(name: str) -> str:
    plain = re.fullmatch(r"[^\W\d]\w*", name) and not keyword.iskeyword(name)
    return name if plain else f"`{name}`"


def _levels(name: str, marginal: Marginal, positions: Floats, held: Bools) -> str:
    """By the levels that are in, or by those that are out if they are fewer."""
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
