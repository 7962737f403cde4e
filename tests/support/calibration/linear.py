"""A linear model of standard normal inputs, whose posterior is known exactly."""

import numpy as np
from scipy import stats

from salib_constrained import sample

PROBLEM = {"names": list("abcd"), "bounds": [[0, 1]] * 4, "dists": ["norm"] * 4}
_SLOPES = np.array([[1, 1, 0, 0], [0, 1, -2, 0]])
_VALUES, _ERRORS = np.array([1, -0.5]), np.array([0.1, 0.2])
FORECAST = np.array([1, -0.5, 1.5, 0.5])
OBSERVED = dict(zip("st", map(stats.norm, _VALUES, _ERRORS)))

PRECISION = np.eye(4) + _SLOPES.T / _ERRORS**2 @ _SLOPES
COVARIANCE = np.linalg.inv(PRECISION)
MEANS = COVARIANCE @ _SLOPES.T @ (_VALUES / _ERRORS**2)
MEAN, VARIANCE = FORECAST @ MEANS, FORECAST @ COVARIANCE @ FORECAST
ACCEPTANCE = (2 * np.pi * _ERRORS.prod()) * stats.multivariate_normal.pdf(
    _VALUES, cov=_SLOPES @ _SLOPES.T + np.diag(_ERRORS**2)
)


def closed(known):
    """The share of the forecast's variance that these inputs explain."""
    known = list(known)
    shared = (COVARIANCE @ FORECAST)[known]
    return shared @ np.linalg.solve(COVARIANCE[np.ix_(known, known)], shared) / VARIANCE


S1 = np.array([closed([i]) for i in range(4)])
ST = FORECAST**2 / np.diag(PRECISION) / VARIANCE


def model(X):
    return dict(zip("stf", np.vstack([_SLOPES, FORECAST]) @ np.transpose(X)))


X = sample.feasible.sample(PROBLEM, 64, seed=1)
Y = model(X)
