"""The linear constraints: their slices, and their extents by linear programming.

A solver drops small coefficients and rounds small widths away, which matters for
inputs that span decades. So bounds are first propagated by plain arithmetic, which sets
the scale, and an extent is only taken as far as its duals prove it (Neumaier and
Shcherbina 2004).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._utils.arrays import Bools, Floats, any_along
from .._utils.messages import listed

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
        """Compute limits - matrix @ x, in shape (points, rows)."""
        return self.limits - points @ self.matrix.T

    def only(self, labels: list[str]) -> "Rows":
        """Select the rows that came from the constraints with these labels."""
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
        """Flag the points that meet the bounds and the linear constraints."""
        inside = ~any_along(~((points >= self.low) & (points <= self.high)), 1)
        inside &= ~any_along(~(self.inequalities.slack(points) >= 0), 1)
        if len(self.equalities):
            size = (np.abs(points) + self.scale) @ np.abs(self.equalities.matrix).T
            gap = np.abs(self.equalities.slack(points))
            inside &= (gap <= _EQUALITY_TOLERANCE * size).all(axis=1)
        return inside

    def onto_planes(self, points: Floats, held: Bools | bool = False) -> Floats:
        """Project points onto the equalities, without moving the `held` inputs.

        Each input moves in proportion to its distance from its nearer bound.
        """
        points, matrix = points.clip(self.low, self.high), self.equalities.matrix
        room = np.minimum(np.minimum(points - self.low, self.high - points), self.scale)
        pulls = np.where(held, 0, room)[:, None, :] * matrix
        steps = (
            np.linalg.pinv(pulls @ matrix.T) @ self.equalities.slack(points)[..., None]
        )
        return points + np.sum(steps * pulls, axis=1)

    def slice_ends(self, points: Floats, column: int) -> tuple[Floats, Floats]:
        """Find how far the inequalities let one input go while the others stay."""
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
        """Return the matrix and limits of the inequalities and the finite bounds."""
        axes = np.eye(len(self.low))
        matrix = np.vstack([self.inequalities.matrix, -axes, axes])
        limits = np.concatenate([self.inequalities.limits, -self.low, self.high])
        return matrix[np.isfinite(limits)], limits[np.isfinite(limits)]


_NO_ROOM = 1e-11
_ROUNDING, _AGREEMENT = 1e-13, 1e-11
_MOST_PASSES = 64
# Statuses of `linprog`.
_INFEASIBLE = 2
_SOLVER_FAILURES = {1: "reached its iteration limit", 4: "met numerical difficulties"}


def extent(polytope: Polytope) -> tuple[Floats, Floats]:
    """Bound the polytope by a box (eqs. 28 and 29), as tightly as scales allow."""
    ends = np.array([-polytope.low, polytope.high])
    rows = np.vstack([polytope.inequalities.matrix, polytope.equalities.matrix])
    program, narrowed = _Program(polytope), _propagated(polytope)
    for column in np.flatnonzero(rows.any(axis=0)):
        for side, sign in enumerate((1.0, -1.0)):
            least = program.least(int(column), sign, narrowed)
            ends[side, column] = min(ends[side, column], -least)
    return -ends[0], ends[1]


def centre(polytope: Polytope, continuous: Bools) -> tuple[Floats, Floats] | None:
    """Find the deepest point and how far each input may move, if there is one."""
    narrowed = _propagated(polytope)
    solution = _Program(narrowed, continuous).deepest()
    return None if solution is None else (solution[0], solution[1] * narrowed.scale)


def check_room(polytope: Polytope, continuous: Bools) -> None:
    """Refuse linear constraints that leave nothing to draw from, by name."""

    def depth_under(labels: list[str]) -> float:
        some = replace(
            polytope,
            inequalities=polytope.inequalities.only(labels),
            equalities=polytope.equalities.only(labels),
        )
        narrowed = _propagated(some)
        solution = _Program(narrowed, continuous).deepest()
        if solution is None:
            return -1.0
        size = np.abs(np.nan_to_num([narrowed.low, narrowed.high], posinf=0, neginf=0))
        flat = narrowed.high - narrowed.low <= _ROUNDING * size.max(axis=0)
        return (
            0.0 if (flat & continuous & ~some.on_planes).any() else max(solution[1], 0)
        )

    every = polytope.inequalities.labels + polytope.equalities.labels
    needed = labels = list(dict.fromkeys(every))
    depth = depth_under(labels) if labels else 1.0
    if depth > _NO_ROOM:
        return
    for label in labels:
        rest = [other for other in needed if other != label]
        if depth_under(rest) <= (_NO_ROOM if depth >= 0 else -1):
            needed = rest
    which = ["", "both ", "all of "][min(len(needed), 3) - 1] + listed(needed, 12)
    if depth < 0:
        raise ValueError(
            f"No point meets {which} within the bounds, so the domain is empty. "
            "Loosen a constraint or widen the bounds."
        )
    raise ValueError(
        f"No point meets {which} with any room to vary, so the domain is practically "
        'empty. Write "==" for an equality, and equal bounds for a fixed input.'
    )


def _least_terms(rates: Floats, low: Floats, high: Floats) -> Floats:
    """Minimise each rate times its input, within a box."""
    return rates * np.where(rates > 0, low, np.where(rates < 0, high, 0))


def _propagated(polytope: Polytope) -> Polytope:
    """Narrow the polytope's box by each of its rows, and scale it to match."""
    rows, planes = polytope.inequalities, polytope.equalities
    matrix = np.vstack([rows.matrix, planes.matrix, -planes.matrix])
    limits = np.concatenate([rows.limits, planes.limits, -planes.limits])[:, None]
    low, high = polytope.low, polytope.high
    for _ in range(_MOST_PASSES):
        # Summed from either side, since taking a large term off again loses the rest.
        terms = np.pad(_least_terms(matrix, low, high), ((0, 0), (1, 1)))
        others = terms.cumsum(axis=1)[:, :-2] + terms[:, ::-1].cumsum(axis=1)[:, -3::-1]
        ends = (limits - others) / np.where(matrix == 0, 1, matrix)
        new_low = np.maximum(low, ends.max(0, initial=-np.inf, where=matrix < 0))
        new_high = np.minimum(high, ends.min(0, initial=np.inf, where=matrix > 0))
        if (new_low > new_high).any():
            break  # Empty, or rounded: the program tells which.
        settled = not (new_high - new_low < (high - low) / 2).any()
        low, high = new_low, new_high
        if settled:
            break
    scale = np.where(high > low, np.minimum(polytope.scale, high - low), polytope.scale)
    return replace(polytope, low=low, high=high, scale=scale)


class _Program:
    """A linear program over scaled inputs and one more unknown, the depth.

    The depth is kept from every face that has a `padded` input in it.
    """

    def __init__(self, polytope: Polytope, padded: Bools | slice = slice(0)) -> None:
        self.scale = polytope.scale
        self.origin = np.where(np.isfinite(polytope.low), polytope.low, 0.0)
        matrix, limits = polytope.faces()
        self.faces = self._scaled(matrix, limits, matrix[:, padded].any(axis=1))
        planes = polytope.equalities
        self.planes = self._scaled(planes.matrix, planes.limits, np.zeros(len(planes)))

    def _scaled(self, matrix: Floats, limits: Floats, depth: Any) -> tuple[Any, Floats]:
        """Convert rows to scaled inputs and unit norm, with a column for the depth."""
        norms = np.linalg.norm(matrix * self.scale, axis=1)
        norms[norms == 0] = 1.0
        rows = np.column_stack([matrix * self.scale / norms[:, None], depth])
        return sparse.csr_array(rows), (limits - matrix @ self.origin) / norms

    def _solve(self, cost: Floats) -> Any:
        """Minimise a linear cost over the inputs and the depth."""
        return linprog(
            cost,
            *self.faces,
            *self.planes,
            bounds=[(None, None)] * len(self.scale) + [(0, 0.25)],
            options={"primal_feasibility_tolerance": 1e-10},
        )

    def least(self, column: int, sign: float, box: Polytope) -> float:
        """Prove a lower bound on `sign` times one input, which lies in `box`."""
        cost = sign * (np.arange(len(self.scale) + 1) == column)
        solution = self._solve(cost)
        plain = min(sign * box.low[column], sign * box.high[column])
        if not solution.success:
            return plain
        duals = np.append(
            np.minimum(solution.ineqlin.marginals, 0), solution.eqlin.marginals
        )
        matrix = sparse.vstack([self.faces[0], self.planes[0]]).T
        rates = cost - matrix @ duals
        rates[np.abs(rates) < _ROUNDING * (abs(matrix) @ np.abs(duals))] = 0
        low, high = ((end - self.origin) / self.scale for end in (box.low, box.high))
        proven = duals @ np.append(self.faces[1], self.planes[1])
        proven += _least_terms(rates[:-1], low, high).sum()
        proven = max(plain, sign * self.origin[column] + proven * self.scale[column])
        claimed = sign * (self.origin + solution.x[:-1] * self.scale)[column]
        return claimed if abs(claimed - proven) <= _AGREEMENT * abs(claimed) else proven

    def deepest(self) -> tuple[Floats, float] | None:
        """Find the Chebyshev centre and its depth."""
        solution = self._solve(np.append(np.zeros(len(self.scale)), -1.0))
        if solution.status == _INFEASIBLE:
            return None
        if not solution.success:
            cause = _SOLVER_FAILURES.get(solution.status, "failed")
            raise ValueError(
                f"The solver for the linear constraints {cause}, so it is not known "
                "whether any point meets them. Put the inputs in units in which their "
                "ranges are more alike, and drop constraints that nearly repeat others."
            )
        return self.origin + solution.x[:-1] * self.scale, float(solution.x[-1])
