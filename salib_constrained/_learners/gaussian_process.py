"""Gaussian process regression (Rasmussen and Williams 2006).

There is one length scale per feature, found from the marginal likelihood and its
gradient (their eqs. 5.8 and 5.9). Many runs are fitted by a subset of regressors
(8.3.1).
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
_INACTIVE_LENGTH = 300.0
# Rounded tuning keeps the last digits of X or Y from changing the surrogate.
_STEP = 0.05
# From a start that is far too smooth, tuning ends by calling much of the model noise.
# It then starts again from these factors on the lengths, each with a nugget.
_MUCH_NOISE, _ROUGHER_STARTS = 0.05, ((0.4, 0.03), (0.15, 0.03))
_CACHED_CELLS = 2**16
# An exact fit to this many times the centres takes no longer than one through them.
_NEARLY = 1.6


def _squared_distances(first: Floats, second: Floats) -> Floats:
    """Compute the squared distances between all rows, in shape (first, second)."""
    left, right = (np.einsum("ij,ij->i", points, points) for points in (first, second))
    squares = np.column_stack([-2 * first, left, np.ones_like(left)]) @ np.vstack(
        [second.T, np.ones_like(right), right]
    )
    return np.abs(squares, out=squares)


def kernel(first: Floats, second: Floats, smoothness: float) -> Floats:
    """Compute the correlation of points that are divided by their length scales.

    At distance d it is Matern's (1 + d) exp(-d) for a `smoothness` of 3/2, and (1 + d +
    d**2 / 3) exp(-d) for 5/2. For infinity it is exp(-d**2). Returns shape (first,
    second).
    """
    values = _squared_distances(first, second)
    if smoothness == np.inf:
        return np.exp(np.negative(values, out=values), out=values)
    distances = np.sqrt(values)
    values *= (smoothness > 2) / 3
    values += distances
    values += 1
    values *= np.exp(np.negative(distances, out=distances), out=distances)
    return values


def _slope(scaled: Floats, smoothness: float, K: Floats) -> Floats:
    """Compute minus twice the kernel's derivative in the squared distance."""
    if smoothness == np.inf:
        return 2 * K
    distances = np.sqrt(_squared_distances(scaled, scaled))
    return np.exp(-distances) * ((1 + distances) / 3 if smoothness > 2 else 1)


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """Tuned hyperparameters. Of many runs, the first `centres` are inducing points."""

    smoothness: float
    length_scales: Floats
    nugget: float
    log_likelihood: float
    centres: int

    @property
    def used(self) -> Ints:
        """The features whose length scale is short enough to matter."""
        lengths = self.length_scales
        return np.flatnonzero(
            (lengths < 2 * _INACTIVE_LENGTH) | (lengths == lengths.min())
        )

    @property
    def cost(self) -> float:
        return self.centres * (2.0 if self.smoothness == np.inf else 3.0)

    def fit(
        self, features: Floats, outputs: Floats, relevance: Floats | None = None
    ) -> Callable[[Floats], Floats]:
        """Fit the posterior mean, k(x, X) (K + nugget / relevance)^-1 y.

        That is their algorithm 2.1. `features` has shape (runs, used) and `outputs`
        shape (runs, outputs).
        """
        relevance = np.ones(len(features)) if relevance is None else relevance
        lengths, mean = self.length_scales[self.used], outputs.mean(axis=0)
        scaled = np.ascontiguousarray(features / lengths)
        if len(scaled) <= _NEARLY * self.centres:
            centres = scaled
            L = _cholesky(
                kernel(scaled, scaled, self.smoothness), self.nugget / relevance
            )
            alpha = linalg.cho_solve((L, True), outputs - mean, check_finite=False)
        else:
            centres = scaled[: self.centres]
            alpha = self._subset_of_regressors(
                centres, scaled, outputs - mean, relevance
            )
        alpha = in_lowest_precision(alpha, np.sqrt(self.nugget))
        centres = centres.astype(alpha.dtype)

        def predict(points: Floats) -> Floats:
            points = np.ascontiguousarray(points / lengths, alpha.dtype)
            parts = chunks(
                len(points), len(centres), _CACHED_CELLS * (1 + 3 * (len(mean) > 8))
            )
            return mean + np.vstack(
                [
                    kernel(points[part], centres, self.smoothness) @ alpha
                    for part in parts
                ]
            )

        return predict

    def _subset_of_regressors(
        self, centres: Floats, scaled: Floats, outputs: Floats, relevance: Floats
    ) -> Floats:
        """Solve for the weights of m centres from n runs (their eq. 8.14).

        They are alpha = (K_mn K_nm + noise K_mm)^-1 K_mn y.
        """
        L = _cholesky(kernel(centres, centres, self.smoothness), _LEAST_NUGGET)
        terms = linalg.solve_triangular(
            L,
            kernel(scaled, centres, self.smoothness).T,
            lower=True,
            check_finite=False,
        )
        # What the centres cannot express is noise to this fit.
        lost = max(1 - np.einsum("ij,ij->", terms, terms) / len(scaled), 0)
        roots = np.sqrt((self.nugget + lost) / (self.nugget / relevance + lost))
        terms, outputs = terms * roots, outputs * roots[:, None]
        inner = _cholesky(terms @ terms.T, self.nugget + lost)
        alpha = linalg.cho_solve((inner, True), terms @ outputs, check_finite=False)
        return linalg.solve_triangular(L.T, alpha, check_finite=False)


def _cholesky(matrix: Floats, nugget: Floats | float) -> Floats:
    """Factorise a matrix in place, raising the nugget until that succeeds."""
    while True:
        matrix.flat[:: len(matrix) + 1] += nugget
        L, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return L
        nugget = nugget * 10


def tune(
    features: Floats,
    outputs: Floats,
    smoothness: float,
    lengths: Floats,
    centres: int,
    nugget: float = 1e-3,
    relevance: Floats | None = None,
) -> GaussianProcess:
    """Maximise the marginal likelihood over the length scales and the nugget.

    L-BFGS-B starts from the given ones, on a scale of logarithms. The signal's variance
    is profiled out. The nugget lets a step in the model be fitted as noise, instead of
    by a very short length scale. A run's own nugget is that over its `relevance`.
    `features` has shape (runs, features), and `outputs` shape (runs,).
    """
    rows = np.arange(min(len(features), TUNING_ROWS))
    centres = min(len(features), centres)
    points = np.ascontiguousarray(features[rows])
    outputs, count = outputs[rows] - outputs[rows].mean(), len(rows)
    looseness = np.ones(count) if relevance is None else 1 / relevance[rows]

    def negative_log_likelihood(logs: Floats) -> tuple[float, Floats]:
        scaled, noise = points / np.exp(logs[:-1]), np.exp(logs[-1])
        K = kernel(scaled, scaled, smoothness)
        L = _cholesky(K.copy(), noise * looseness)
        alpha = linalg.cho_solve((L, True), outputs, check_finite=False)
        size = outputs @ alpha / count + 1e-300
        value = count / 2 * np.log(size) + np.log(np.diag(L)).sum()
        K_inverse = linalg.lapack.dpotri(L, lower=True, overwrite_c=True)[0]
        dK = K_inverse + K_inverse.T - np.outer(alpha, alpha / size)
        trace = (np.diag(dK) - np.diag(K_inverse)) @ looseness
        dK *= _slope(scaled, smoothness, K)
        dK.flat[:: count + 1] = 0
        gradient = dK.sum(axis=1) @ scaled**2 - np.sum(scaled * (dK @ scaled), axis=0)
        return value / count, np.append(gradient, noise * trace / 2) / count

    limits = np.log([(0.01, _LONGEST)] * points.shape[1] + [(_LEAST_NUGGET, 10)])
    options = {"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 2e-4}

    def descend(start: Floats) -> optimize.OptimizeResult:
        return optimize.minimize(
            negative_log_likelihood, start, jac=True, bounds=limits, options=options
        )

    smooth, *rougher = (
        np.log(np.append(lengths * factor, noise)).clip(*limits.T)
        for factor, noise in ((1, nugget), *_ROUGHER_STARTS)
    )
    optimum = descend(smooth)
    if rougher and np.exp(optimum.x[-1]) > _MUCH_NOISE:
        again = descend(
            min(rougher, key=lambda start: negative_log_likelihood(start)[0])
        )
        optimum = min(optimum, again, key=lambda attempt: attempt.fun)
    settings = np.exp(np.round(optimum.x / _STEP) * _STEP)
    return GaussianProcess(
        smoothness, settings[:-1], settings[-1], -optimum.fun * count, centres
    )
