"""Shapley effects of twelve or twenty inputs, exactly."""

import numpy as np
from scipy import special

from tests.support.cases import Case, box, total
from tests.support.models import linear


def _slopes(size):
    return 4 * (-0.75) ** np.arange(size) + 0.3


def _from_closed(closed):
    """From the variance that each coalition explains, numbered by its bits."""
    size = len(closed).bit_length() - 1
    numbers = np.arange(len(closed))
    members, effects = np.bitwise_count(numbers), []
    for bit in 1 << np.arange(size):
        without = numbers[numbers & bit == 0]
        gains = closed[without | bit] - closed[without]
        effects.append(gains @ (1 / special.comb(size - 1, members[without])) / size)
    return {"shapley_normalized": np.array(effects) / closed[-1]}


def _over_coalitions(terms, combine=np.add):
    found = np.full(1, float(combine.identity))
    for term in terms:
        found = np.append(found, combine(found, term))
    return found


def _by_regression(slopes, covariance):
    """For a linear model, where the inputs' means given others are linear too."""
    left, closed = covariance[None] * 1.0, np.zeros(1)
    shared = (covariance @ slopes)[None] * 1.0
    for _ in slopes:  # The next input stays unknown, or is regressed out of the rest.
        weights = left[:, 1:, 0] / left[:, :1, 0]
        closed = np.append(closed, closed + shared[:, 0] ** 2 / left[:, 0, 0])
        shared = np.vstack([shared[:, 1:], shared[:, 1:] - weights * shared[:, :1]])
        rest = left[:, 1:, 1:]
        left = np.vstack([rest, rest - weights[:, :, None] * left[:, :1, 1:]])
    return _from_closed(closed)


def product(size):
    slopes = _slopes(size) / 2
    closed = _over_coalitions(1 + slopes**2 / 12, np.multiply) - 1
    return Case(
        box(size),
        lambda X: np.prod(1 + slopes * (X - 0.5), axis=1),
        _from_closed(closed),
    )


def simplex(size):
    """Given some inputs, the others share what is left evenly with the slack."""
    slopes = _slopes(size)
    count, first, second = map(_over_coalitions, (np.ones(size), slopes, slopes**2))
    rest = (slopes.sum() - first) / (size + 1 - count)
    sums, squares = first - count * rest, second - 2 * rest * first + count * rest**2
    answer = _from_closed((size + 1) * squares - sums**2)
    return Case(box(size, f"{total(size)} <= 1"), linear(*slopes), answer)


def ordered(size):
    """Sorted uniform inputs. Given some, the others' means lie evenly between them."""
    ranks = np.arange(1, size + 1)
    covariance = np.minimum.outer(ranks, ranks) * (
        size + 1 - np.maximum.outer(ranks, ranks)
    )
    slopes = np.abs(_slopes(size)) * (-1) ** (ranks // 3)
    problem = box(size, " <= ".join(f"x{rank}" for rank in ranks))
    return Case(problem, linear(*slopes), _by_regression(slopes, covariance))


def triangles(size):
    """Each pair of inputs sums to at most 1, and so has a correlation of -1/2."""
    a, b = _slopes(size).reshape(-1, 2).T
    whole, alone = a**2 + b**2 - a * b, np.array([a - b / 2, b - a / 2]) ** 2
    effects = (alone + whole - alone[::-1]).T.ravel()
    problem = box(size, [f"x{i} + x{i + 1} <= 1" for i in range(1, size, 2)])
    return Case(
        problem, linear(*_slopes(size)), {"shapley_normalized": effects / effects.sum()}
    )


def correlated(size):
    slopes, corr = _slopes(size), 0.5 ** np.abs(np.subtract.outer(*[range(size)] * 2))
    problem = box(size, dists=["norm"] * size, corr=corr)
    return Case(problem, linear(*slopes), _by_regression(slopes, corr))


STUDIES = [
    *(
        (make, size)
        for make in (product, triangles, simplex, ordered)
        for size in (12, 20)
    ),
    (correlated, 12),
]
