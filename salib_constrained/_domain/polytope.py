"""The linear constraints: which points meet them, and their exact slices."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Bools, Floats, any_along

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

    def onto_planes(self, points: Floats) -> Floats:
        """Rows that a file has rounded, moved back onto the equalities.

        An input takes the more of the move, the farther it is from its bounds.
        """
        points, matrix = points.clip(self.low, self.high), self.equalities.matrix
        room = np.minimum(np.minimum(points - self.low, self.high - points), self.scale)
        pulls = room[:, None, :] * matrix
        steps = (
            np.linalg.pinv(pulls @ matrix.T) @ self.equalities.slack(points)[..., None]
        )
        return points + np.sum(steps * pulls, axis=1)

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
