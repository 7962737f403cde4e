"""Models that fail in a part of the unit cube, which the problem does not state."""

from functools import cache

import numpy as np

from tests.support.cases import Case, box
from tests.support.simulate import simulate


def product(X):
    a, b, c, _ = X.T
    return np.where(a * b > 0.45, np.nan, 6 * a * b + 2 * c)


def wavy(X):
    a, b, c, d = X.T
    Y = 2 * a + 3 * b**2 + c + 0.5 * a * d
    return np.where(b > 0.68 + 0.15 * np.sin(9 * a), np.nan, Y)


def band(X):
    a, b, c, d = X.T
    Y = np.exp(a + b) + 1.5 * c + 0.3 * d
    return np.where(np.abs(a + 0.5 * b - 0.85) < 0.1, np.nan, Y)


def linear_program(X):
    """The least cost of meeting a demand from a cheap, dirty plant and a clean one.

    There is no solution if their capacities, or the cap on emissions, do not allow it.
    """
    demand, cheap, clean, cap, price = (
        X * [1, 0.7, 0.6, 1.4, 1] + [0.6, 0.5, 0.3, 1.2, 2]
    ).T
    from_cheap = np.minimum(np.minimum(cheap, demand), (cap - 0.5 * demand) / 1.5)
    from_clean = demand - from_cheap
    return np.where(from_clean > clean, np.nan, from_cheap + price * from_clean)


FAILING = {each.__name__: each for each in (product, wavy, band, linear_program)}


@cache
def failing_case(name):
    """Its answers are good to about 0.001."""
    problem = box(5 if name == "linear_program" else 4)
    asked = {"problem": problem, "where": "isfinite(Y)"}
    return Case(problem, FAILING[name], simulate(asked, FAILING[name], 2**19))
