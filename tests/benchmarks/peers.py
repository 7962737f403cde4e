"""Our surrogate beside others on the same runs: python -m tests.benchmarks.peers [PNG]

A peer's surrogate and the model itself are run on one large design. The peer's error is
the difference of their indices, so it is not charged with that design's own error.
"""

import sys
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from salib_constrained import analyze, sample
from tests.benchmarks.common import geometric, over_seeds, rms, table
from tests.support.cases import case
from tests.support.models import FIELD

SEEDS, RUNS, FLOOR = 10, 200, 0.0003
MODELS = [*FIELD, "circuit", "friedman_10", "g_8", "ishigami_ball"]
LABELS = ["ours", "scikit-learn's Gaussian process", "OpenTURNS' sparse chaos"]
MOST_TERMS = 1500


def process(U, y):
    shape = kernels.Matern(np.ones(U.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel(1e-6, (1e-10, 1))
    return GaussianProcessRegressor(kernel, normalize_y=True).fit(U, y).predict


def chaos(U, y):
    """Least-angle regression with corrected leave-one-out, over a hyperbolic basis."""
    inputs = U.shape[1]
    order = ot.HyperbolicAnisotropicEnumerateFunction(inputs, 0.75)
    degree = max(d for d in range(1, 9) if _terms(order, d) <= MOST_TERMS)
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.LegendreFactory()] * inputs, order
    )
    fit = ot.FunctionalChaosAlgorithm(
        U,
        y[:, None],
        ot.JointDistribution([ot.Uniform(0, 1)] * inputs),
        ot.FixedStrategy(basis, _terms(order, degree)),
        ot.LeastSquaresStrategy(
            ot.LeastSquaresMetaModelSelectionFactory(
                ot.LARS(), ot.CorrectedLeaveOneOut()
            )
        ),
    )
    fit.run()
    surrogate = fit.getResult().getMetaModel()
    return lambda points: np.array(surrogate(points))[:, 0]


def _terms(order, degree):
    """The basis's size, or the first size on the way to it that is too large."""
    for each in range(1, degree + 1):
        if (size := order.getBasisSizeFromTotalDegree(each)) > MOST_TERMS:
            break
    return size


@cache
def _large(name):
    problem = case(name).problem
    return sample.sobol.sample(problem, 2**15 // len(problem["names"]), seed=99)


def _indices(name, outputs):
    found = analyze.sobol.analyze(
        case(name).problem, _large(name), outputs, control_variate=False
    )
    return np.concatenate([found["S1"], found["ST"]])


def trial(name, seed):
    known, large = case(name), _large(name)
    X = sample.feasible.sample(known.problem, RUNS, seed=seed)
    both = np.vstack([X, large])
    y, low, width = known.model(X), both.min(axis=0), np.ptp(both, axis=0)
    right = _indices(name, known.model(large))
    peers = [
        _indices(name, peer((X - low) / width, y)((large - low) / width)) - right
        for peer in (process, chaos)
    ]
    return known.errors(analyze.surrogate.analyze(known.problem, X, y)), *peers


def main(plot=None):
    errors = np.array(
        [rms(over_seeds(partial(trial, name), SEEDS), axis=(0, 2)) for name in MODELS]
    )
    floored = np.maximum(errors, FLOOR)
    rows = {
        **dict(zip(MODELS, errors)),
        "geometric mean, first eight": geometric(floored[: len(FIELD)]),
        "geometric mean, all": geometric(floored),
    }
    table(
        [f"{RUNS} runs", *LABELS],
        ([name, *(f"{each:.4f}" for each in row)] for name, row in rows.items()),
    )
    ratios = floored[:, 0] / floored[:, 1:].min(axis=1)
    print(f"Ours over each model's better peer: {geometric(ratios):.2f}")
    if plot:
        _draw(errors, plot)


def _draw(errors, path):
    figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for column, label, marker in zip(errors.T, LABELS, "o^s"):
        ax.semilogx(column, MODELS, marker, label=label)
    ax.set(xlabel=f"RMSE of all S1 and ST from {RUNS} runs")
    ax.invert_yaxis()
    ax.grid(color="#E5E5E5")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
