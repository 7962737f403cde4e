"""Transforms of the inputs and of the output that make a model easier to fit."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._utils.arrays import Bools, Floats, Ints

# Undoing a logarithm magnifies an overshoot, so a prediction may pass the runs by only
# this share of their range of logarithms.
_OVERSHOOT = 0.5
# Without a logarithm, the limit in ranges. It only stops what is plainly absurd.
_PLAIN_OVERSHOOT = 30.0
# As a share of the output's range. It adds under 1e-7 to an index.
_TOLERATED_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Kinds:
    """What is known of the inputs beside their values.

    One that is `disconnected` may be unable to reach all its values by moving alone.
    """

    positive: Bools
    unordered: Bools
    disconnected: Bools | np.bool_ = np.False_
    inactive: Bools | np.bool_ = np.False_

    @classmethod
    def plain(cls, inputs: int) -> "Kinds":
        """Describe so many inputs as ordered, and not known to be positive."""
        return cls(np.zeros(inputs, bool), np.zeros(inputs, bool))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Maps the runs' inputs onto [-1, 1], as *features*.

    Feature f comes from input `sources[f]`: through the logarithm if `logged`, or as
    the indicator of `levels[f]` if that is not NaN.
    """

    sources: Ints
    levels: Floats
    logged: Bools
    middle: Floats
    radius: Floats

    @classmethod
    def of(cls, points: Floats, kinds: Kinds, logarithms: bool = False) -> "Scaling":
        """Map the inputs that vary to features in [-1, 1], with categories one-hot.

        With `logarithms`, positive inputs are logged first.
        """
        sources, levels = [], []
        for column in np.flatnonzero((np.ptp(points, axis=0) > 0) & ~kinds.inactive):
            values = [np.nan]
            if kinds.unordered[column]:
                # In the order of the runs, so that the levels' own order cannot matter.
                first = np.sort(np.unique(points[:, column], return_index=True)[1])
                values = points[first[len(first) == 2 :], column].tolist()
            sources += [column] * len(values)
            levels += values
        columns, named = np.array(sources, int), np.array(levels)
        logged = (kinds.positive & (points.min(axis=0) > 0))[columns] & np.isnan(named)
        parts = columns, named, logged & logarithms
        raw = cls(*parts, np.zeros(len(columns)), np.ones(len(columns)))(points)
        low, high = raw.min(axis=0), raw.max(axis=0)
        return cls(*parts, low / 2 + high / 2, high / 2 - low / 2)

    def __call__(self, points: Floats, used: Ints | slice = slice(None)) -> Floats:
        """Compute the `used` features, in shape (points, features)."""
        values = points.T[self.sources[used]]
        logged, levels = self.logged[used], self.levels[used]
        if logged.any():
            values[logged] = np.log(np.maximum(values[logged], np.finfo(float).tiny))
        if (named := ~np.isnan(levels)).any():
            values[named] = values[named] == levels[named, None]
        values -= self.middle[used, None]
        values /= self.radius[used, None]
        return values.T


@dataclass(frozen=True, eq=False)
class Link:
    """Each output as it is or, with a `shift`, as a logarithm (Box and Cox 1964).

    The shift is measured from the end of the runs that lies opposite their long tail,
    so adding to Y or scaling it changes nothing.
    """

    sign: Floats
    start: Floats
    span: Floats
    shift: Floats | None = None
    clipped: bool = True
    overshoot: float | None = None

    @classmethod
    def of(cls, outputs: Floats, shift: Floats | None = None) -> "Link":
        """Orient each output so that its long tail is upwards, and find its range."""
        sign = np.where(
            np.mean((outputs - outputs.mean(axis=0)) ** 3, axis=0) < 0, -1.0, 1.0
        )
        span = np.ptp(outputs, axis=0)
        return cls(
            sign, (sign * outputs).min(axis=0), np.where(span > 0, span, 1), shift
        )

    def take(self, columns: Ints) -> "Link":
        shift = None if self.shift is None else self.shift[columns]
        return Link(self.sign[columns], self.start[columns], self.span[columns], shift)

    def forward(self, outputs: Floats) -> Floats:
        """Map the runs' outputs onto [0, 1]."""
        values = self.sign * outputs
        values -= self.start
        values /= self.span
        if self.shift is not None:
            values /= self.shift
            np.log1p(values, out=values)
            values /= np.log1p(1 / self.shift)
        return values

    def back(self, values: Floats) -> Floats:
        """Invert `forward`, limiting how far a prediction may exceed the runs."""
        if not self.clipped:
            return values
        # In place, since with many outputs this costs more than the prediction did.
        scale = self.sign * self.span
        if self.shift is None:
            restored = values.clip(-_PLAIN_OVERSHOOT, 1 + _PLAIN_OVERSHOOT) * scale
        else:
            logs = np.minimum(values, 1 + (self.overshoot or _OVERSHOOT))
            logs *= np.log1p(1 / self.shift).astype(logs.dtype)
            restored = np.expm1(logs, out=logs) * (self.shift * scale)
        restored += self.sign * self.start
        return restored


def log_jacobian(shares: Floats, shift: float) -> float:
    """Compute the log Jacobian of the shifted logarithm, for outputs in [0, 1]."""
    return -float(np.sum(np.log((shares + shift) * np.log1p(1 / shift))))


def boxcox_shift_mle(shares: Floats, span: Floats, tolerance: float = 1e-8) -> float:
    """Find the shift c that maximises the profile likelihood of log(1 + y / c).

    The model is a regression on the orthonormal columns of `span`, with shape (runs,
    terms), and `shares` is y scaled to [0, 1] (Box and Cox 1964).
    """

    def cost(exponents: Floats) -> Floats:
        shifts = np.exp(exponents)[..., None]
        values = np.log1p(shares / shifts)
        rest = values - (values @ span) @ span.T
        misfit = np.sum((shifts * rest) ** 2, axis=-1) + 1e-30
        return len(shares) / 2 * np.log(misfit) + values.sum(axis=-1)

    # The likelihood is unbounded as the shift nears 0, so it has a floor.
    lowest = np.unique(shares)[1:4].max()
    grid = np.linspace(np.log(lowest / 30), np.log(30), 16)
    best = int(cost(grid).argmin())
    ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    optimum = optimize.minimize_scalar(cost, bounds=ends, options={"xatol": tolerance})
    return float(np.exp(optimum.x))


def in_lowest_precision(weights: Floats, noise: float = 0.0) -> Floats:
    """Convert weights to single precision, if its rounding error is negligible."""
    rounding = np.finfo(np.float32).eps * np.linalg.norm(weights, axis=0).max()
    return (
        weights.astype(np.float32)
        if rounding < _TOLERATED_ROUNDING + noise / 100
        else weights
    )
