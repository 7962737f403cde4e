"""Gaussian process regression (Rasmussen and Williams 2006).

There is one length a feature, found from the marginal likelihood and its gradient
(their eqs. 5.8 and 5.9). Many runs are fitted by a subset of regressors (8.3.1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from .._utils.arrays import Floats, Ints, chunks
from .transforms import in_lowest_precision

TUNING_ROWS, _TUNING_STEPS = 400, 50
_LEAST_NUGGET, _LONGEST = 1e-10, 1e3
# A feature whose length is this many times the runs' width is left out.
_IDLE_LENGTH = 300.0
# Rounded tuning keeps the last digits of X or Y from changing the surrogate.
_STEP = 0.05
# From a start that is far too smooth, tuning ends by calling much of the model noise.
# It then starts again from these factors on the lengths, each with a nugget.
_MUCH_NOISE, _ROUGHER_STARTS = 0.05, ((0.4, 0.03), (0.15, 0.03))
_CACHED_CELLS = 2**16
# An exact fit to this many times the centres takes no longer than one through them.
_NEARLY = 1.6


def _squared_distances(first: Floats, second: Floats) -> Floats:
    """All of them, from one matrix product."""
    left, right = (np.einsum("ij,ij->i", each, each) for each in (first, second))
    squares = np.column_stack([-2 * first, left, np.ones_like(left)]) @ np.vstack(
        [second.T, np.ones_like(right), right]
    )
    return np.abs(squares, out=squares)


def kernel(first: Floats, second: Floats, smoothness: float) -> Floats:
    """Matern's of 3/2 or 5/2, or for infinity the squared exponential."""
    values = _squared_distances(first, second)
    if smoothness == np.inf:
        return np.exp(np.negative(values, out=values), out=values)
    distances = np.sqrt(values)
    values *= (smoothness > 2) / 3
    values += distances
    values += 1
    values *= np.exp(np.negative(distances, out=distances), out=distances)
    return values


def _slope(scaled: Floats, smoothness: float, among: Floats) -> Floats:
    """Minus twice the kernel's derivative in the squared distance."""
    if smoothness == np.inf:
        return 2 * among
    distances = np.sqrt(_squared_distances(scaled, scaled))
    return np.exp(-distances) * ((1 + distances) / 3 if smoothness > 2 else 1)


@dataclass(frozen=True, eq=False)
class Process:
    """Tuned settings. Of many runs, the first `centres` carry the fit."""

    smoothness: float
    all_lengths: Floats
    nugget: float
    log_likelihood: float
    centres: int

    @property
    def used(self) -> Ints:
        lengths = self.all_lengths
        return np.flatnonzero((lengths < 2 * _IDLE_LENGTH) | (lengths == lengths.min()))

    @property
    def cost(self) -> float:
        return self.centres * (2.0 if self.smoothness == np.inf else 3.0)

    def fit(self, features: Floats, outputs: Floats) -> Callable[[Floats], Floats]:
        lengths, mean = self.all_lengths[self.used], outputs.mean(axis=0)
        scaled = np.ascontiguousarray(features / lengths)
        if len(scaled) <= _NEARLY * self.centres:
            centres = scaled
            root = _root(kernel(scaled, scaled, self.smoothness), self.nugget)
            weights = linalg.cho_solve((root, True), outputs - mean, check_finite=False)
        else:
            centres = scaled[: self.centres]
            weights = self._through(centres, scaled, outputs - mean)
        weights = in_lowest_precision(weights, np.sqrt(self.nugget))
        centres = centres.astype(weights.dtype)

        def predict(points: Floats) -> Floats:
            points = np.ascontiguousarray(points / lengths, weights.dtype)
            parts = chunks(
                len(points), len(centres), _CACHED_CELLS * (1 + 3 * (len(mean) > 8))
            )
            return mean + np.vstack(
                [
                    kernel(points[part], centres, self.smoothness) @ weights
                    for part in parts
                ]
            )

        return predict

    def _through(self, centres: Floats, scaled: Floats, outputs: Floats) -> Floats:
        root = _root(kernel(centres, centres, self.smoothness), _LEAST_NUGGET)
        terms = linalg.solve_triangular(
            root,
            kernel(scaled, centres, self.smoothness).T,
            lower=True,
            check_finite=False,
        )
        # What the centres cannot express is noise to this fit.
        lost = max(1 - np.einsum("ij,ij->", terms, terms) / len(scaled), 0)
        inner = _root(terms @ terms.T, self.nugget + lost)
        weights = linalg.cho_solve((inner, True), terms @ outputs, check_finite=False)
        return linalg.solve_triangular(root.T, weights, check_finite=False)


def _root(matrix: Floats, nugget: float) -> Floats:
    """Cholesky's factor, with a larger nugget if rounding calls for it."""
    while True:
        matrix.flat[:: len(matrix) + 1] += nugget
        root, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return root
        nugget *= 10


def tune(
    features: Floats,
    outputs: Floats,
    smoothness: float,
    lengths: Floats,
    centres: int,
    nugget: float = 1e-3,
) -> Process:
    """The likeliest settings near the given ones.

    The nugget lets a step in the model pass for noise, and not for a very short length.
    """
    rows = np.arange(min(len(features), TUNING_ROWS))
    centres = min(len(features), centres)
    points = np.ascontiguousarray(features[rows])
    outputs, count = outputs[rows] - outputs[rows].mean(), len(rows)

    def cost(logs: Floats) -> tuple[float, Floats]:
        scaled, noise = points / np.exp(logs[:-1]), np.exp(logs[-1])
        among = kernel(scaled, scaled, smoothness)
        root = _root(among.copy(), noise)
        weights = linalg.cho_solve((root, True), outputs, check_finite=False)
        size = outputs @ weights / count + 1e-300
        value = count / 2 * np.log(size) + np.log(np.diag(root)).sum()
        half = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        pull = half + half.T - np.outer(weights, weights / size)
        trace = np.trace(pull) - np.trace(half)
        pull *= _slope(scaled, smoothness, among)
        pull.flat[:: count + 1] = 0
        slopes = pull.sum(axis=1) @ scaled**2 - np.sum(scaled * (pull @ scaled), axis=0)
        return value / count, np.append(slopes, noise * trace / 2) / count

    limits = np.log([(0.01, _LONGEST)] * points.shape[1] + [(_LEAST_NUGGET, 10)])
    options = {"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 2e-4}

    def descend(start: Floats) -> optimize.OptimizeResult:
        return optimize.minimize(cost, start, jac=True, bounds=limits, options=options)

    smooth, *rougher = (
        np.log(np.append(lengths * factor, noise)).clip(*limits.T)
        for factor, noise in ((1, nugget), *_ROUGHER_STARTS)
    )
    found = descend(smooth)
    if rougher and np.exp(found.x[-1]) > _MUCH_NOISE:
        again = descend(min(rougher, key=lambda each: cost(each)[0]))
        found = min(found, again, key=lambda each: each.fun)
    settings = np.exp(np.round(found.x / _STEP) * _STEP)
    return Process(smoothness, settings[:-1], settings[-1], -found.fun * count, centres)
