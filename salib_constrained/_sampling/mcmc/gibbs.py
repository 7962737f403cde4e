"""Gibbs sampling along the axes of a frame, on all points at once.

On a polytope this is coordinate hit-and-run (Smith 1984). Curved or uneven lines are
searched by slice sampling with shrinkage (Neal 2003).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._domain.domain import Domain
from ..._utils.arrays import Bools, Floats, Ints, any_along
from ..conditional.one_input import lines_through
from ..coordinates import Frame

_WINDOW = 8.0
_MOST_SHRINKS = 48
# In a fixed order a sum's slack only diffuses from each input to the next, which
# takes too long over more moves than this. Those come in random order.
_LONG_SWEEP = 128


@dataclass(frozen=True, eq=False)
class _Move:
    """One slot of a frame, cut down to the rows, inputs and faces that it touches."""

    count: int
    forms: Ints
    inputs: Bools
    direction: Floats
    faces: Ints
    rates: Floats


class Gibbs:
    """Moves the inputs `masks[kinds[r]]` of each row r of `points`, in place.

    Rows must come in falling order of their frame's `counts`. Rows of one
    `family` share their random numbers, so that they end near each other.
    """

    def __init__(
        self,
        domain: Domain,
        points: Floats,
        masks: Bools,
        frame: Frame,
        rng: np.random.Generator,
        kinds: Ints | None = None,
        family: Ints | None = None,
    ) -> None:
        self.domain, self.points, self.frame, self.rng = domain, points, frame, rng
        self.kinds = np.zeros(len(points), int) if kinds is None else kinds
        self.family = np.arange(len(points)) if family is None else family
        self.masks = masks & domain.varying
        self.matrix, self.limits = domain.polytope.faces()
        self.moves = [self._move(slot) for slot in range(frame.chosen.shape[1])]
        self.sweeps = 0

    def sweep(self) -> None:
        """Give every input that may move a chance to."""
        moving = self.masks.any(axis=0)
        uneven = moving & ~self.domain.flat
        # Along an axis an uneven distribution is drawn exactly, whereas other
        # directions need a search. So these are tried less often, unless nothing else
        # moves.
        if (
            not uneven.any()
            or (moving & self.domain.tied).any()
            or self.sweeps % 4 == 3
        ):
            self._sweep_frame()
        if uneven.any():
            for column in np.flatnonzero(moving & ~self.domain.tied):
                self._move_axis(int(column))
        self.sweeps += 1

    def uniforms(self, kinds: int = 1) -> Floats:
        """Uniform numbers of shape (kinds, families)."""
        return self.rng.random((kinds, self.family.max() + 1))

    def offer(self, candidates: Floats, log_odds: Floats | float = 0.0) -> None:
        """Metropolis step; `log_odds` holds all but the points' own densities."""
        moved = any_along(self.masks, 0)
        rows = np.flatnonzero(self.domain.contains(candidates) & (log_odds > -np.inf))
        odds = np.broadcast_to(log_odds, len(candidates))[rows]
        odds = odds + self.domain.log_density(candidates[rows], moved)
        odds = odds - self.domain.log_density(self.points[rows], moved)
        rows = rows[np.log(self.uniforms()[0, self.family[rows]]) < odds]
        self.points[rows] = candidates[rows]

    def _move(self, slot: int) -> _Move:
        count = int(np.sum(self.frame.counts[self.kinds] > slot))
        kinds = self.kinds[: count if len(self.masks) > 1 else 1]
        directions = self.frame.directions[:, slot]
        rates = self.matrix @ directions.T
        rates[np.abs(rates) < 1e-13 * (np.abs(self.matrix) @ np.abs(directions).T)] = 0
        inputs = any_along(directions, 0)
        faces = np.flatnonzero(rates.any(axis=1))
        direction = np.ascontiguousarray(directions[kinds][:, inputs].T)
        rates = np.ascontiguousarray(rates[faces][:, kinds])
        forms = self.frame.chosen[kinds, slot]
        return _Move(count, forms, inputs, direction, faces, rates)

    def _sweep_frame(self) -> None:
        slack = np.maximum(self.limits[:, None] - self.matrix @ self.points.T, 1e-300)
        table = self.uniforms(len(self.frame.forms))
        count = len(self.moves)
        order = self.rng.permutation(count) if count > _LONG_SWEEP else range(count)
        for move in (self.moves[slot] for slot in order):
            room = slack[move.faces, : move.count]
            with np.errstate(divide="ignore", over="ignore"):
                pressure = move.rates / room
                low = -1 / np.abs(pressure.min(axis=0, initial=0))
                high = 1 / np.abs(pressure.max(axis=0, initial=0))
            uniforms = table[move.forms, self.family[: move.count]]
            if self.domain.flat[move.inputs].all() and not self.domain.curved:
                steps = low + (high - low) * uniforms
            else:
                steps = self._search_line(move, low, high, uniforms)
            for column, rate in zip(np.flatnonzero(move.inputs), move.direction):
                self.points[: move.count, column] += rate * steps
            room -= move.rates * steps
            slack[move.faces, : move.count] = np.maximum(room, 1e-300, out=room)

    def _search_line(
        self, move: _Move, low: Floats, high: Floats, uniforms: Floats
    ) -> Floats:
        """Slice sampling along a direction, within a randomly placed window."""
        start, family = self.points[: move.count], self.family[: move.count]
        height, offset = self.uniforms(2)[:, family]
        floor = self.domain.log_density(start, move.inputs) + np.log(height)
        direction = np.broadcast_to(move.direction, (len(move.direction), move.count))
        reading = [c for c in self.domain.curved if c.reads[move.inputs].any()]

        def allowed(rows: Ints, steps: Floats) -> Bools:
            columns = start.T[:, rows]
            columns[move.inputs] += direction[:, rows] * steps
            good = self.domain.log_density(columns.T, move.inputs) >= floor[rows]
            for constraint in reading:
                good &= constraint.margin(columns) >= 0
            return good

        low = np.maximum(low, -_WINDOW * offset)
        high = np.minimum(high, _WINDOW * (1 - offset))
        return self._shrink(low, high, uniforms, allowed)

    def _move_axis(self, column: int) -> None:
        rows = np.flatnonzero(self.masks[self.kinds, column])
        lines = lines_through(self.domain, self.points[rows], column)
        positions = self.uniforms()[0, self.family[rows], None]
        if lines.constraints:
            current = lines.own_positions()

            def allowed(some: Ints, steps: Floats) -> Bools:
                return (
                    lines.take(some).margins(current[some] + steps[:, None])[:, 0] >= 0
                )

            steps = self._shrink(
                -current[:, 0], 1 - current[:, 0], positions[:, 0], allowed
            )
            moved = np.flatnonzero(steps)
            rows, lines = rows[moved], lines.take(moved)
            positions = (current + steps[:, None])[moved]
        self.points[rows, column] = lines.span.at(positions)[:, 0]

    def _shrink(
        self,
        low: Floats,
        high: Floats,
        uniforms: Floats,
        allowed: Callable[[Ints, Floats], Bools],
    ) -> Floats:
        """Draw steps in (low, high), closing in on 0 after each refusal."""
        steps, rows = np.zeros(len(low)), np.arange(len(low))
        for _ in range(_MOST_SHRINKS):
            if not rows.size:
                break
            tried = low + (high - low) * uniforms
            good = allowed(rows, tried)
            steps[rows[good]] = tried[good]
            low = np.where(tried < 0, tried, low)[~good]
            high = np.where(tried < 0, high, tried)[~good]
            rows = rows[~good]
            uniforms = self.rng.random(len(rows))
        return steps
