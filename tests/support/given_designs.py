"""The designs in which people bring their runs, each on the unit cube.

A design takes a generator, a number of rows, a number of inputs and a `score` that an
optimiser would follow. It need not keep to the number of rows.
"""

from itertools import combinations, product

import numpy as np
from SALib.sample import fast_sampler
from SALib.sample import morris as salib_morris
from SALib.sample import sobol as salib_sobol
from scipy import linalg
from scipy.stats import qmc

_MOST_CELLS = 2000


def _cube(size):
    names = [f"x{i}" for i in range(size)]
    return {"num_vars": size, "names": names, "bounds": [[0, 1]] * size}


def _seed(rng):
    return int(rng.integers(1, 2**31))


def hypercube(rng, rows, size, score=None):
    return qmc.LatinHypercube(size, seed=rng).random(rows)


def grid(levels, rng=None, rows=0):
    """Every combination of the inputs' levels or, of too many, a random part."""
    if rng is None or np.prod([float(len(each)) for each in levels]) <= _MOST_CELLS:
        return np.array([*product(*levels)])
    drawn = [rng.permutation(np.resize(each, rows)) for each in levels]
    return np.unique(np.transpose(drawn), axis=0)


def _factorial(count):
    return lambda rng, rows, size, _: grid([np.linspace(0, 1, count)] * size, rng, rows)


def _rounded(decimals):
    return lambda *args: hypercube(*args).round(decimals)


def unequal_factorial(rng, rows, size, _):
    return grid([np.linspace(0, 1, k) for k in rng.integers(4, 13, size)], rng, rows)


def logarithmic_factorial(rng, rows, size, _):
    return grid([np.geomspace(0.02, 1, 7)] * size, rng, rows)


def midpoint_factorial(rng, rows, size, _):
    return grid([(np.arange(6) + 0.5) / 6] * size, rng, rows)


def two_on_levels(rng, rows, size, _):
    X, steps = hypercube(rng, rows, size), rng.integers(5, 25)
    X[:, :2] = (X[:, :2] * steps).round() / steps
    return X


def sweep_and_points(rng, rows, size, _):
    sweep = grid([np.linspace(0, 1, 6)] * size, rng, rows)
    return np.vstack([sweep, rng.random((rng.integers(5, 100), size))])


def _two_levels(rng, size):
    """A fraction of the corners, from columns of a Hadamard matrix."""
    if size <= 6:
        return grid([[0.0, 1.0]] * size)
    return (linalg.hadamard(64)[:, 1 + rng.permutation(63)[:size]] + 1) / 2


def fractional_factorial(rng, rows, size, _):
    return np.vstack([_two_levels(rng, size), np.full(size, 0.5)])


def central_composite(rng, rows, size, _):
    star = 0.5 + np.vstack([np.eye(size), -np.eye(size), np.zeros(size)]) / 2
    return np.vstack([0.2 + 0.6 * _two_levels(rng, size), star])


def box_behnken(rng, rows, size, _):
    X = [np.full(size, 0.5)]
    for pair, ends in product(combinations(range(size), 2), product([0, 1], repeat=2)):
        X.append(X[0].copy())
        X[-1][list(pair)] = ends
    return np.array(X)


def one_at_a_time(rng, rows, size, _):
    X = np.tile(rng.uniform(0.3, 0.7, size), (size, 11, 1))
    X[np.arange(size), :, np.arange(size)] = np.linspace(0, 1, 11)
    return X.reshape(-1, size)


def morris(rng, rows, size, _):
    count, levels = max(rows // (size + 1), 10), int(rng.choice([4, 6, 8]))
    return salib_morris.sample(_cube(size), count, num_levels=levels, seed=_seed(rng))


def saltelli(rng, rows, size, _):
    return salib_sobol.sample(_cube(size), 32, calc_second_order=False, seed=_seed(rng))


def fast(rng, rows, size, _):
    return fast_sampler.sample(_cube(size), max(65, rows // size), seed=_seed(rng))


def crossed(rng, rows, size, _):
    """Scenarios in two inputs, each run with the same points of the others."""
    first, rest = rng.random((12, 2)), rng.random((max(rows // 12, 20), size - 2))
    return np.array([np.append(a, b) for a, b in product(first, rest)])


def optimiser(rng, rows, size, score):
    X = hypercube(rng, rows // 4, size)
    while len(X) < rows:
        best = X[np.argsort(score(X))[:15]]
        drawn = rng.normal(best.mean(axis=0), 1.1 * best.std(axis=0), (30, size))
        X = np.vstack([X, drawn.clip(0, 1)])
    return X


def markov_chain(rng, rows, size, _):
    X = [rng.random(size)]
    for step in rng.normal(0, 0.6 / size**0.5, (2 * rows, size)):
        moved = X[-1] + step
        X.append(moved if ((moved > 0) & (moved < 1)).all() else X[-1])
    return np.array(X)


def narrower_bounds(rng, rows, size, _):
    X, width = hypercube(rng, rows, size), rng.uniform(0.6, 0.9)
    X[:, :2] = (1 - width) * rng.random(2) + width * X[:, :2]
    return X


def cut_short(rng, rows, size, _):
    X = hypercube(rng, rows, size)
    return X[np.argsort(X[:, 0])][: int(rows * rng.uniform(0.6, 0.9))]


def around_a_default(rng, rows, size, _):
    return rng.beta(3, 3, (rows, size))


DESIGNS = {
    "random": lambda rng, rows, size, _: rng.random((rows, size)),
    "hypercube": hypercube,
    "one decimal": _rounded(1),
    "two decimals": _rounded(2),
    **{f"factorial of {count}": _factorial(count) for count in (3, 5, 8, 12)},
    **{
        design.__name__.replace("_", " "): design
        for design in (
            unequal_factorial,
            logarithmic_factorial,
            midpoint_factorial,
            two_on_levels,
            sweep_and_points,
            fractional_factorial,
            central_composite,
            box_behnken,
            one_at_a_time,
            morris,
            saltelli,
            fast,
            crossed,
            optimiser,
            markov_chain,
            narrower_bounds,
            cut_short,
            around_a_default,
        )
    },
    # What sets these apart is in their outputs.
    "failures past a curve": hypercube,
    "failures in a band": hypercube,
    "replicates": lambda *args: hypercube(*args)[::2].repeat(2, axis=0),
    "shared seeds": lambda *args: hypercube(*args)[::2].repeat(4, axis=0),
}
