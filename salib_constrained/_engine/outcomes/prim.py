"""The box that holds most of an outcome, at a given chance of it.

Slices are peeled off where the chance is least, and then pasted back where they can be
spared (Friedman and Fisher 1999). That is done on many points that cost no runs, each
with the surrogate's chance (Arzamasov and Böhm 2021).
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Bools, Floats

# A step peels about this share of what is left.
_PATIENCE = 0.04
# A limit is only worth stating if the box holds this share more of the outcome with it.
_WORTH_STATING = 0.04
# A box of fewer points than this tells nothing sure.
_FEWEST_POINTS = 24
# An input and its side: 0 for the lower limit or for a category's levels, 1 for the
# upper.
Side = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Box:
    """`cells` marks, for each input, the cells that the box holds."""

    cells: list[Bools]
    chance: float
    covers: float


class PRIM:
    """`codes` has a row for each input, with the cell of each point."""

    def __init__(
        self, codes: np.ndarray, ordered: Bools, chances: Floats, weights: Floats
    ) -> None:
        self.codes, self.ordered = codes, ordered
        self.masses = np.array([weights, weights * chances]) / weights.mean()
        self.sizes = (codes.max(axis=1, initial=0) + 1).tolist()

    def best(self, chance: float) -> Box:
        """With as few limits as serve. If none reaches the chance, the nearest."""
        every = {(i, s) for i, o in enumerate(self.ordered) for s in range(1 + int(o))}
        box = self._peeled(every, chance)
        chance, most = min(chance, box.chance), box.covers
        # The limits that bar least are tried first, and each must earn its place.
        for side in sorted(self._sides(box), key=lambda side: self._barred(box, side)):
            if side in (used := self._sides(box)):
                other = self._peeled(used - {side}, chance)
                least = max(
                    box.covers * (1 - _WORTH_STATING), most * (1 - 2 * _WORTH_STATING)
                )
                if other.chance >= chance and other.covers >= least:
                    box = other
        return box

    def inside(self, cells: list[Bools]) -> Bools:
        flags = (
            allowed[codes]
            for allowed, codes in zip(cells, self.codes)
            if not allowed.all()
        )
        return np.all([np.ones(self.codes.shape[1], bool), *flags], axis=0)

    def _sides(self, box: Box) -> set[Side]:
        return {
            (i, side)
            for i, allowed in enumerate(box.cells)
            for side in ((0, 1) if self.ordered[i] else (0,))
            if not (allowed[-side] if self.ordered[i] else allowed.all())
        }

    def _barred(self, box: Box, side: Side) -> float:
        """The points that only this input keeps out of the box."""
        cells = [allowed | (i == side[0]) for i, allowed in enumerate(box.cells)]
        return float(self.inside(cells).sum())

    def _tallies(self, i: int, rows: np.ndarray) -> Floats:
        """In each cell of an input, the mass of these points and of their outcome."""
        codes = self.codes[i, rows]
        return np.array(
            [np.bincount(codes, m[rows], self.sizes[i]) for m in self.masses]
        )

    def _peeled(self, sides: set[Side], chance: float) -> Box:
        cells = [np.ones(size, bool) for size in self.sizes]
        rows = np.arange(self.codes.shape[1])
        tallies = {i: self._tallies(i, rows) for i, _ in sides}
        best = box = self._box(cells, self.masses.sum(axis=1))
        while box.chance < chance:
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
            best = max(best, box, key=lambda candidate: candidate.chance)
        return self._pasted(best, min(chance, best.chance))

    def _slice(
        self, tallies: Floats, ordered: bool, side: int
    ) -> tuple[float, Bools] | None:
        """The cells to peel, with the gain in chance for each point that is lost."""
        mass, met = tallies.sum(axis=1)
        order = np.arange(tallies.shape[1])[:: 1 - 2 * side]
        if not ordered:
            order = np.argsort(tallies[1] / (tallies[0] + 1e-9) + (tallies[0] < 1e-6))
        lost, missed = np.cumsum(tallies[:, order], axis=1)
        last = int(np.searchsorted(lost, _PATIENCE * mass if ordered else 1e-6))
        if last == len(lost) or mass - lost[last] < _FEWEST_POINTS:
            return None
        gain = (met - missed[last]) / (mass - lost[last]) - met / mass
        return gain / lost[last], np.isin(range(len(order)), order[: last + 1])

    def _pasted(self, box: Box, chance: float) -> Box:
        """Each input in turn gets the widest limits that keep the chance."""
        for i in [i for i, allowed in enumerate(box.cells) if not allowed.all()] * 2:
            free = [allowed | (k == i) for k, allowed in enumerate(box.cells)]
            tallies = self._tallies(i, np.flatnonzero(self.inside(free)))
            trials = self._widenings(box.cells[i], i)
            mass, met = tallies @ trials.T
            # Of limits that hold alike, the wider ones are better.
            merit = (met + 1e-6 * trials.sum(axis=1)) * (
                met >= chance * mass * (1 - 1e-9)
            )
            free[i] = trials[merit.argmax()]
            box = self._box(free, tallies @ free[i])
        return box

    def _widenings(self, allowed: Bools, i: int) -> Bools:
        """These cells first, and then with one limit moved out or one level added."""
        places = np.arange(len(allowed))
        if not self.ordered[i]:
            return np.vstack([allowed, allowed | np.eye(len(allowed), dtype=bool)])
        first, last = places[allowed][[0, -1]]
        lower = (places >= places[:first, None]) & (places <= last)
        upper = (places >= first) & (places <= places[last + 1 :, None])
        return np.vstack([allowed, lower, upper])

    def _box(self, cells: list[Bools], sums: Floats) -> Box:
        return Box(cells, sums[1] / sums[0], sums[1] / (self.masses[1].sum() or 1.0))
