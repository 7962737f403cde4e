"""Tables without bounds: curved, clustered, heavy-tailed, plain or weighted.

Each shape can be drawn from, and has a density. The answers come from those two by
plain simulation, without the package.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from tests.support.cases import Case


class Chain:
    """Each input is normal, given the earlier ones. `rule` gives mean and deviation."""

    def __init__(self, rule):
        self.rule = rule

    def draw(self, rng, rows, size):
        X = rng.normal(size=(rows, size))
        for i in range(1, size):
            mean, deviation = self.rule(X, i)
            X[:, i] = mean + deviation * X[:, i]
        return X

    def log_density(self, X):
        total = -(X[:, 0] ** 2) / 2
        for i in range(1, X.shape[1]):
            mean, deviation = self.rule(X, i)
            total -= ((X[:, i] - mean) / deviation) ** 2 / 2 + np.log(deviation)
        return total


class Modes:
    """Clusters of equal weight, each with a size and a direction of its own."""

    def __init__(self, count):
        self.count = count

    def _parts(self, size):
        rng = np.random.default_rng([self.count, size])
        centres = rng.normal(size=(self.count, size)) * (3 / size) ** 0.25
        along = rng.normal(size=(self.count, size, 1)) * 0.3
        own = np.eye(size) * rng.uniform(0.25, 0.5, (self.count, 1, 1)) ** 2
        return centres, np.linalg.cholesky(own + along * along.transpose(0, 2, 1))

    def draw(self, rng, rows, size):
        (centres, roots), which = self._parts(size), rng.integers(self.count, size=rows)
        X = rng.normal(size=(rows, size))
        for mode in range(self.count):
            X[which == mode] = centres[mode] + X[which == mode] @ roots[mode].T
        return X

    def log_density(self, X):
        terms = [
            -np.sum(((X - centre) @ np.linalg.inv(root).T) ** 2, axis=1) / 2
            - np.log(np.diag(root)).sum()
            for centre, root in zip(*self._parts(X.shape[1]))
        ]
        return special.logsumexp(terms, axis=0)


class Ring:
    """The first two inputs lie near a circle."""

    radius, width = 1.4, 0.15

    def draw(self, rng, rows, size):
        X = rng.normal(size=(rows, size))
        radii = rng.normal(self.radius, self.width, rows)
        X[:, :2] *= (radii / np.hypot(*X[:, :2].T))[:, None]
        return X

    def log_density(self, X):
        radii = np.hypot(*X[:, :2].T)
        ring = -(((radii - self.radius) / self.width) ** 2) / 2 - np.log(radii)
        return ring - np.sum(X[:, 2:] ** 2, axis=1) / 2


class FarRows:
    """In a `share` of the rows, one shift is added to the first three inputs.

    In a `burn_in` those rows come first, from the farthest to the nearest.
    """

    shifts = np.linspace(1, 8, 15)

    def __init__(self, share, burn_in=False):
        self.share, self.burn_in = share, burn_in

    def draw(self, rng, rows, size):
        shifts = rng.choice(self.shifts, rows) * (rng.random(rows) < self.share)
        X = rng.normal(size=(rows, size))
        X[:, :3] += (np.sort(shifts)[::-1] if self.burn_in else shifts)[:, None]
        return X

    def log_density(self, X):
        exponents = np.outer(X[:, :3].sum(axis=1), self.shifts) - 1.5 * self.shifts**2
        far = special.logsumexp(exponents, axis=1) + np.log(
            self.share / len(self.shifts)
        )
        return np.logaddexp(np.log1p(-self.share), far) - np.sum(X**2, axis=1) / 2


class HeavyTails:
    """Student's t on 6 degrees of freedom, whose columns are extreme together."""

    def draw(self, rng, rows, size):
        return rng.normal(size=(rows, size)) / np.sqrt(rng.chisquare(6, (rows, 1)) / 6)

    def log_density(self, X):
        return -(6 + X.shape[1]) / 2 * np.log1p(np.sum(X**2, axis=1) / 6)


class Weighted(Chain):
    """Correlated pairs, drawn with three inputs too widely and weighted to match.

    The weights are worth the share `efficiency` of the rows.
    """

    def __init__(self, efficiency):
        super().__init__(lambda X, i: (0.6 * X[:, i - 1], 0.8) if i % 2 else (0, 1))
        # One input that is s times too wide has an efficiency of sqrt(2 s**2 - 1) /
        # s**2.
        each = efficiency ** (2 / 3)
        self.width = np.sqrt((1 + np.sqrt(1 - each)) / each)

    def weighted(self, rng, rows, size):
        Z = rng.normal(size=(rows, size))
        weights = np.exp(-(self.width**2 - 1) * np.sum(Z[:, :3] ** 2, axis=1) / 2)
        Z[:, :3] *= self.width
        Z[:, 1::2] = 0.6 * Z[:, : size - 1 : 2] + 0.8 * Z[:, 1::2]
        return Z, weights


CURVED = {
    "bananas": Chain(
        lambda X, i: (0.7 * (X[:, i - 1] ** 2 - 1), 0.3) if i % 3 == 1 else (0, 1)
    ),
    "funnel": Chain(lambda X, i: (0, 0.8 * np.exp(X[:, 0] / 2)) if i < 4 else (0, 1)),
    "snake": Chain(lambda X, i: (1.2 * np.sin(2 * X[:, i - 1]), 0.4)),
    "saddle": Chain(
        lambda X, i: (X[:, i - 1] * X[:, i - 2], 0.25) if i % 4 == 2 else (0, 1)
    ),
    "two modes": Modes(2),
    "five clusters": Modes(5),
    "ring": Ring(),
}
SHAPES = CURVED | {
    "far rows": FarRows(0.015),
    "burn-in": FarRows(0.03, burn_in=True),
    "heavy tails": HeavyTails(),
    "independent": Chain(lambda X, i: (0, 1)),
    "weakly correlated": Chain(lambda X, i: (0.08 * X[:, i - 1], 1)),
    "correlated": Chain(lambda X, i: (0.6 * X[:, i - 1], 0.8)),
    "weights worth 80%": Weighted(0.8),
    "weights worth 20%": Weighted(0.2),
    "weights worth 2%": Weighted(0.02),
}
SIZES = (4, 6, 8, 12, 20)


@dataclass(frozen=True)
class CurvedTable:
    """The model is smooth, unless it is `rough`. `variant` sets its terms."""

    shape: str
    size: int
    variant: int = 0
    rough: bool = False

    def model(self, X):
        rng = np.random.default_rng([self.variant, self.size, 28])
        active = min(self.size, 6)
        a, b, c = rng.permutation(4)[:3]
        weights = rng.choice([-1, 1], active) * rng.uniform(0.1, 1, active)
        Y = (
            X[:, :active] @ weights
            + np.sin(1.5 * X[:, a])
            + 0.4 * X[:, b] * np.tanh(X[:, c])
        )
        return Y + self.rough * (1.5 * (X[:, c] > 0.4) + np.abs(X[:, a] - X[:, b]))

    def runs(self, seed, rows=800):
        X = SHAPES[self.shape].draw(np.random.default_rng([seed, 28]), rows, self.size)
        return X, self.model(X)

    def weighted_runs(self, seed):
        """X, Y and the weights or None. With weights there are 4,000 rows."""
        if not isinstance(shape := SHAPES[self.shape], Weighted):
            return *self.runs(seed), None
        X, weights = shape.weighted(np.random.default_rng([seed, 28]), 4000, self.size)
        return X, self.model(X), weights

    @cached_property
    def known(self):
        """Good to about 0.003."""
        X, Y = self.runs(2**20, 2**18)
        main = [Y[np.argsort(x)].reshape(256, -1).mean(axis=1).var() for x in X.T]
        total = [self._left(X[::43], i) if i < 6 else 0 for i in range(self.size)]
        answer = {
            "S1": np.array(main) / Y.var() - 2**-10,
            "ST": np.array(total) / Y.var(),
            "variance": Y.var(),
        }
        return Case({"names": [f"x{i + 1}" for i in range(self.size)]}, None, answer)

    def _left(self, X, column):
        """The mean variance along one input, by the density on a grid at each row."""
        turns = np.linspace(-3.7, 3.7, 121)
        points = X.repeat(len(turns), axis=0)
        points[:, column] += np.tile(0.4 * np.sinh(turns), len(X))
        logs = SHAPES[self.shape].log_density(points).reshape(len(X), -1)
        weights = special.softmax(logs + np.log(np.cosh(turns)), axis=1)
        Y = self.model(points).reshape(len(X), -1)
        return np.mean(
            np.sum(weights * Y**2, axis=1) - np.sum(weights * Y, axis=1) ** 2
        )


def correlated_table(correlation, count, seed):
    """Return 14 normal columns with correlated neighbours, and a smooth output."""
    covariance = correlation ** np.abs(np.subtract.outer(range(14), range(14)))
    X = np.random.default_rng(seed).multivariate_normal(np.zeros(14), covariance, count)
    Y = X @ (np.cos(np.arange(14)) * 0.9 ** np.arange(14)) + X[:, 0] * X[:, 5] / 2
    return pd.DataFrame(X).add_prefix("x"), Y
