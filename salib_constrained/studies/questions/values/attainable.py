"""Which values an output can take, as far as its runs show."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ...._arrays import Floats, Ints
from ....designs.levels import has_few_values

# So many points, and such a share of them, do not tie at an end through rounding alone.
_PILE, _PILE_SHARE = 5, 0.05


@dataclass(frozen=True, eq=False)
class Attainable:
    """The `levels` of an output that has a few values, and its two ends.

    The least run is a `floor` if runs pile up there, as runoff does at 0. Otherwise the
    floor is infinitely far, and so for the `ceiling`.
    """

    levels: Floats | None
    floor: float
    ceiling: float

    @classmethod
    def of(cls, values: Floats, points: Ints) -> "Attainable":
        """From standardised runs, and the number of each one's point."""
        values = values.round(12)
        levels = np.unique(values)
        fewest = max(_PILE, _PILE_SHARE * len(np.unique(points)))
        floor, ceiling = (
            end if len(np.unique(points[values == end])) >= fewest else otherwise
            for end, otherwise in ((levels[0], -np.inf), (levels[-1], np.inf))
        )
        few = has_few_values(len(levels), len(values))
        return cls(levels if few else None, floor, ceiling)

    def nearest(self, values: Floats) -> Floats:
        if self.levels is None:
            return values.clip(self.floor, self.ceiling)
        return self.levels[np.searchsorted(_middles(self.levels), values)]

    def with_atoms(
        self, values: Floats, fitted: Floats, uniforms: Floats, runs: tuple[Floats, ...]
    ) -> Floats:
        """Made-up `values`, of which as many rest on an end as the model's would.

        A fit scatters around a floor on both sides, so clipping finds half the atom.
        The chance of resting there is a monotone regression (Barlow et al. 1972) on the
        `fitted` value. `runs` are held-out predictions, outputs and weights.
        """
        predicted, actual, weights = runs
        if self.levels is not None:
            return self.nearest(values)
        for sign, end, draws in (
            (-1, self.floor, uniforms),
            (1, self.ceiling, 1 - uniforms),
        ):
            if np.isfinite(end):
                order = np.argsort(sign * predicted)
                rests = actual[order].round(12) == end
                chances = isotonic_regression(rests, weights=weights[order]).x
                chance = np.interp(sign * fitted, sign * predicted[order], chances)
                inside = end - sign * np.abs(values - end)
                mirrored = np.where(sign * (values - end) > 0, inside, values)
                values = np.where(draws < chance, end, mirrored)
        return self.nearest(values)

    def before_rounding(self, limits: Floats) -> Floats:
        """The largest value that `nearest` leaves at or below each of the `limits`."""
        if self.levels is None:
            beyond = [limits < self.floor, limits >= self.ceiling]
            return np.select(beyond, [-np.inf, np.inf], limits)
        middles = np.r_[-np.inf, _middles(self.levels), np.inf]
        return middles[np.searchsorted(self.levels, limits)]


def _middles(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2
