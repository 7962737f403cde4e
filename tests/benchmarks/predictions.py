"""Predictions and quantiles: python -m tests.benchmarks.predictions [PART ...]

The part `intervals` needs the extra `benchmark`.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from salib_constrained import analyze, report, run, sample
from tests.benchmarks.common import apart, each_of, geometric, peak_memory, table
from tests.support.cases import OUTCOMES, box, case, total, with_growing_noise

SEEDS, RUNS, NEW_RUNS, LEVEL = 5, 200, 4096, 0.95
SHARES = (0.05, 0.5, 0.7, 0.9, 0.95)


def _over(trial, names, *more):
    """Shape (names, seeds, ...)."""
    found = each_of(
        trial, [(name, seed, *more) for name in names for seed in range(SEEDS)]
    )
    return found.reshape(len(names), SEEDS, *found.shape[1:])


def _judged(Y, predicted, low, high):
    """Coverage, that in the worst tenth of the predictions, and the interval score.

    The worst tenth is the one with most misses. The score is the length, plus 40 times
    any miss (Gneiting and Raftery 2007), in standard deviations of the output.
    """
    misses = np.maximum(low - Y, Y - high).clip(0)
    tenths = np.array_split(misses[np.argsort(predicted)] == 0, 10)
    score = np.mean(high - low + 2 / (1 - LEVEL) * misses) / Y.std()
    return np.mean(misses == 0), min(each.mean() for each in tenths), score


def _process(X, Y, new):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    low, span = X.min(axis=0), np.ptp(X, axis=0)
    kernel = ConstantKernel() * Matern(np.ones(X.shape[1]), nu=2.5)
    peer = GaussianProcessRegressor(
        kernel + WhiteKernel(1e-4, (1e-10, 1)), normalize_y=True
    )
    mean, deviation = peer.fit((X - low) / span, Y).predict((new - low) / span, True)
    return mean, mean - 1.96 * deviation, mean + 1.96 * deviation


def _quantiles(name, surrogate, Y):
    """The squared errors, ours and the runs' own, and the share that is held."""
    truth = np.array([OUTCOMES[name]["quantiles"][str(q)] for q in SHARES])
    value, low, high = surrogate.quantile(SHARES)
    errors = np.array([value, np.quantile(Y, SHARES)]) - truth
    held = (low <= truth) & (truth <= high)
    return *np.mean(errors**2, axis=1) / np.ptp(truth) ** 2, held.mean()


def _given(name, seed):
    known = case(name)
    X = sample.feasible.sample(known.problem, RUNS, seed=seed)
    new = sample.feasible.sample(known.problem, NEW_RUNS, seed=100 + seed)
    Y, actual = known.model(X), known.model(new)
    surrogate = analyze.surrogate.analyze(known.problem, X, Y).surrogate
    ours = _judged(actual, surrogate.predict(new), *surrogate.interval(new))
    return (
        *ours,
        *_judged(actual, *_process(X, Y, new)),
        *_quantiles(name, surrogate, Y),
    )


def intervals():
    found = _over(_given, OUTCOMES).mean(axis=1)
    ratios = found[:, 2] / found[:, 5]
    rows = [
        [
            name,
            f"{f[0]:.1%}",
            f"{f[1]:.0%}",
            f"{ratio:.2f}",
            f"{(f[6] / f[7]) ** 0.5:.3f}",
            f"{f[8]:.0%}",
        ]
        for name, f, ratio in zip(OUTCOMES, found, ratios)
    ]
    means = found.mean(axis=0)
    whole = ["all", f"{means[0]:.1%}", f"{means[1]:.0%}", f"{geometric(ratios):.2f}"]
    table(
        [
            f"{RUNS} runs",
            "new runs held",
            "in the worst tenth",
            "score over scikit-learn's",
            "quantiles' error over the runs' own",
            "quantiles held",
        ],
        [*rows, [*whole, "", f"{means[8]:.0%}"]],
    )


def _noisy(name, seed, replicates):
    known = case(name)
    X = sample.feasible.sample(
        known.problem, RUNS // replicates, seed=seed, replicates=replicates
    )
    new = sample.feasible.sample(known.problem, NEW_RUNS, seed=100 + seed)
    Y, actual = (
        with_growing_noise(known, X, seed),
        with_growing_noise(known, new, 100 + seed),
    )
    surrogate = analyze.surrogate.analyze(known.problem, X, Y).surrogate
    return _judged(actual, surrogate.predict(new), *surrogate.interval(new))


def noise():
    names = ["wing", "piston", "waves_15"]
    held = np.transpose([_over(_noisy, names, k)[..., 0].mean(axis=1) for k in (1, 2)])
    table(
        ["new runs held, with 40% of noise", "200 points", "100 points, twice"],
        ([name, *map("{:.1%}".format, each)] for name, each in zip(names, held)),
    )


def _chosen(name, seed):
    known = case(name)
    study = run(known.problem, known.model, tolerance=0.05, max_runs=400, seed=seed)
    return _quantiles(name, study.result.surrogate, study.Y)


def chosen():
    found = _over(_chosen, OUTCOMES).mean(axis=1)
    rows = [
        [n, f"{(f[0] / f[1]) ** 0.5:.3f}", f"{f[2]:.0%}"]
        for n, f in zip(OUTCOMES, found)
    ]
    table(
        ["`run`, at most 400 runs", "quantiles' error over the runs' own", "held"],
        [*rows, ["all", "", f"{found[:, 2].mean():.0%}"]],
    )


def _timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def _memory(rows):
    """What predicting adds to the peak, over the size of X."""
    known = case("kink_8")
    X = sample.feasible.sample(known.problem, RUNS, seed=1)
    surrogate = analyze.surrogate.analyze(known.problem, X, known.model(X)).surrogate
    new = np.resize(X, (rows, X.shape[1]))
    before = peak_memory()
    surrogate.predict(new)
    return (peak_memory() - before) / new.nbytes


def speed():
    warnings.filterwarnings("ignore", "An equality determines")
    known = case("kink_20")
    X = sample.feasible.sample(known.problem, 1000, seed=1)
    Y = known.model(X)
    result, analysis = _timed(lambda: analyze.surrogate.analyze(known.problem, X, Y))
    with tempfile.TemporaryDirectory() as folder:
        page = _timed(
            lambda: report(Path(folder, "r.html"), result, known.problem, X, Y)
        )[1]
    rows = [
        ["`report` over the analysis: kink_20, 1,000 runs", f"{page / analysis:.2f}"]
    ]

    mixture = box(8, f"{total(8)} == 1")
    X = sample.feasible.sample(mixture, RUNS, seed=1)
    for kind, Y in (
        ("smooth", X @ [9, 5, 3, 1, 0, 0, -1, -2] + 20 * X[:, 0] * X[:, 1]),
        ("rough", np.exp(2 * X[:, 0]) * X[:, 1] + np.abs(X[:, 2] - X[:, 3])),
    ):
        plain, shapley = (
            _timed(partial(analyze.surrogate.analyze, mixture, X, Y, shapley=each))[1]
            for each in (False, True)
        )
        rows.append(
            [
                f"Shapley effects over the plain analysis: a {kind} mixture of eight",
                f"{shapley / plain:.1f}",
            ]
        )
    rows.append(
        [
            "memory added by `predict` of a million rows, over X",
            f"{apart(_memory, 10**6):.2f}",
        ]
    )
    table(["", "ratio"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (intervals, noise, chosen, speed)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
