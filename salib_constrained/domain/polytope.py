"""The linear constraints: exact slices, extents and conflicts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from .._arrays import Bools, Floats, any_along
from .._messages import listed

_NO_ROOM = 1e-11
_EQUALITY_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear forms, their right-hand sides, and the constraints they came from."""

    matrix: Floats
    limits: Floats
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    def slack(self, points: Floats) -> Floats:
        return self.limits - points @ self.matrix.T

    def only(self, labels: list[str]) -> "Rows":
        kept = [i for i, label in enumerate(self.labels) if label in labels]
        names = tuple(self.labels[i] for i in kept)
        return Rows(self.matrix[kept], self.limits[kept], names)


@dataclass(frozen=True, eq=False)
class Polytope:
    """`matrix @ x <= limits` and `matrix @ x == limits`, within a box.

    `scale` holds a typical width of each input, which makes every tolerance
    independent of the user's units.
    """

    inequalities: Rows
    equalities: Rows
    low: Floats
    high: Floats
    scale: Floats

    @property
    def on_planes(self) -> Bools:
        """The inputs that the equalities hold."""
        return any_along(self.equalities.matrix, 0)

    def contains(self, points: Floats) -> Bools:
        inside = ~any_along(~((points >= self.low) & (points <= self.high)), 1)
        inside &= (self.inequalities.slack(points) >= 0).all(axis=1)
        if len(self.equalities):
            size = (np.abs(points) + self.scale) @ np.abs(self.equalities.matrix).T
            gap = np.abs(self.equalities.slack(points))
            inside &= (gap <= _EQUALITY_TOLERANCE * size).all(axis=1)
        return inside

    def slice_ends(self, points: Floats, column: int) -> tuple[Floats, Floats]:
        """How far the inequalities let one input go while the others stay."""
        rates = self.inequalities.matrix[:, column]
        used = np.flatnonzero(rates)
        others = self.inequalities.matrix[used]
        others[:, column] = 0
        ends = self.inequalities.limits[used, None] - others @ points.T
        ends /= rates[used, None]
        return (
            ends[rates[used] < 0].max(axis=0, initial=-np.inf),
            ends[rates[used] > 0].min(axis=0, initial=np.inf),
        )

    def faces(self) -> tuple[Floats, Floats]:
        """Matrix and limits of the inequalities and of the box's finite sides."""
        axes = np.eye(len(self.low))
        matrix = np.vstack([self.inequalities.matrix, -axes, axes])
        limits = np.concatenate([self.inequalities.limits, -self.low, self.high])
        return matrix[np.isfinite(limits)], limits[np.isfinite(limits)]

    def extent(self) -> tuple[Floats, Floats]:
        """The least box around the polytope (eqs. 28 and 29)."""
        ends = np.array([self.low, self.high])
        used = np.vstack([self.inequalities.matrix, self.equalities.matrix])
        program = _Program(self, np.zeros(len(self.low), bool))
        for column in np.flatnonzero(used.any(axis=0)):
            for side, sign in enumerate((1.0, -1.0)):
                found = program.solve(sign * (np.arange(len(self.low) + 1) == column))
                if found is not None:
                    ends[side, column] = found[0][column]
        return np.maximum(ends[0], self.low), np.minimum(ends[1], self.high)

    def centre(self, continuous: Bools) -> tuple[Floats, float] | None:
        """The point deepest inside, and its depth; None if there is no point."""
        cost = np.zeros(len(self.low) + 1)
        cost[-1] = -1.0
        return _Program(self, continuous).solve(cost)

    def check_room(self, continuous: Bools) -> None:
        """Refuse linear constraints that leave nothing to draw from, by name."""
        labels = list(dict.fromkeys(self.inequalities.labels + self.equalities.labels))
        depth = self._depth(labels, continuous) if labels else 1.0
        if depth > _NO_ROOM:
            return
        needed = labels
        for label in labels:
            rest = [other for other in needed if other != label]
            if self._depth(rest, continuous) <= (_NO_ROOM if depth >= 0 else -1):
                needed = rest
        which = ["", "both ", "all of "][min(len(needed), 3) - 1] + listed(needed, 12)
        if depth < 0:
            raise ValueError(
                f"No point meets {which} within the bounds, so the domain is empty. "
                "Loosen a constraint or widen the bounds."
            )
        raise ValueError(
            f"No point meets {which} with any room to vary, so the domain is as good "
            'as empty. Write "==" for an equality, and equal bounds for a fixed input.'
        )

    def _depth(self, labels: list[str], continuous: Bools) -> float:
        rows = self.inequalities.only(labels), self.equalities.only(labels)
        found = Polytope(*rows, self.low, self.high, self.scale).centre(continuous)
        return -1.0 if found is None else max(found[1], 0.0)


class _Program:
    """A linear program over scaled inputs and one more unknown, the depth.

    The depth is kept from every face that has a `padded` input in it.
    """

    def __init__(self, polytope: Polytope, padded: Bools) -> None:
        self.scale = polytope.scale
        self.origin = np.where(np.isfinite(polytope.low), polytope.low, 0.0)
        matrix, limits = polytope.faces()
        self.faces = self._scaled(matrix, limits, any_along(matrix[:, padded], 1))
        planes = polytope.equalities
        self.planes = self._scaled(
            planes.matrix, planes.limits, np.zeros(len(planes), bool)
        )

    def _scaled(self, matrix: Floats, limits: Floats, depth: Bools) -> tuple[Any, Any]:
        norms = np.linalg.norm(matrix * self.scale, axis=1)
        norms[norms == 0] = 1.0
        rows = np.column_stack([matrix * self.scale / norms[:, None], depth])
        return rows, (limits - matrix @ self.origin) / norms

    def solve(self, cost: Floats) -> tuple[Floats, float] | None:
        found = linprog(
            cost,
            *self.faces,
            *self.planes,
            bounds=[(None, None)] * len(self.scale) + [(0, 0.25)],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if not found.success:
            return None
        return self.origin + found.x[:-1] * self.scale, float(found.x[-1])
