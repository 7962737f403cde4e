"""Choices between options whose values of information are known."""

import numpy as np
from scipy import stats

# The model of Brennan, Kharroubi, O'Hagan and Chilcott (2007): two treatments, with 19
# normal inputs. The answers are simulated, without the package.
_MEANS = [1000, 0.1, 5.2, 400, 0.7, 0.3, 3, 0.25, -0.1, 0.5]
_MEANS += [1500, 0.08, 6.1, 0.8, 0.3, 3, 0.2, -0.1, 0.5]
_DEVIATIONS = [1, 0.02, 1.9, 200, 0.1, 0.1, 0.5, 0.1, 0.02, 0.2]
_DEVIATIONS += [1, 0.02, 1, 0.1, 0.05, 1, 0.05, 0.02, 0.2]
_CORRELATION = np.eye(19)
_CORRELATION[np.ix_([4, 6, 13, 15], [4, 6, 13, 15])] = 0.6 + 0.4 * np.eye(4)
BRENNAN = {
    "names": [f"theta{number}" for number in range(1, 20)],
    "bounds": [list(each) for each in zip(_MEANS, _DEVIATIONS)],
    "dists": ["norm"] * 19,
    "corr": _CORRELATION,
}
BRENNAN_EVPI = 1048
BRENNAN_EVPPI = np.zeros(19)
BRENNAN_EVPPI[[4, 5, 6, 13, 14, 15]] = 22, 612, 12, 231, 271, 461


def net_benefits(X):
    """Of the two treatments, at 10,000 for a unit of effect."""
    t = dict(enumerate(X.T, 1))
    effects = (
        t[5] * t[6] * t[7] + t[8] * t[9] * t[10],
        t[14] * t[15] * t[16] + t[17] * t[18] * t[19],
    )
    costs = t[1] + t[2] * t[3] * t[4], t[11] + t[12] * t[13] * t[4]
    return np.transpose(1e4 * np.array(effects) - costs)


def normal_worth(mean, deviation):
    """E max(D, 0) - max(E D, 0) for a normal D."""
    score = abs(mean) / np.asarray(deviation)
    return deviation * (stats.norm.pdf(score) - score * stats.norm.sf(score))


def simulated_worth(X, advantage):
    """The EVPPI of each input and the EVPI, by narrow bins of many plain points."""
    lead, count = max(advantage.mean(), 0), len(X) // 100 * 100
    means = (
        advantage[np.argsort(x[:count])].reshape(100, -1).mean(axis=1) for x in X.T
    )
    return np.array([m.clip(0).mean() - lead for m in means]).clip(0), advantage.clip(
        0
    ).mean() - lead
