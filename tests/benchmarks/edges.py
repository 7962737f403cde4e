"""The edge of the failed runs: python -m tests.benchmarks.edges [PART ...]"""

import sys

import numpy as np

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import each_of, rms, table
from tests.support.cases import half_widths
from tests.support.failing_models import FAILING, failing_case

SEEDS, TOLERANCE = 20, 0.05
# Smaller indices are left out of the coverage, which they would flatter.
LEAST = 0.02


def _figures(known, result):
    held = known.holds(result, least=LEAST).mean()
    return held, known.rmse(result), half_widths(result).max(), result.runs


def _given(name, seed, method, count):
    known = failing_case(name)
    sampler = sample.sobol if method == "sobol" else sample.feasible
    X = sampler.sample(known.problem, count, seed=seed)
    analyzer = getattr(analyze, method).analyze
    return _figures(
        known, analyzer(known.problem, X, known.model(X), nan_policy="omit")
    )


def _chosen(name, seed):
    known = failing_case(name)
    options = {"tolerance": TOLERANCE, "nan_policy": "omit", "seed": seed}
    return _figures(known, run(known.problem, known.model, **options).result)


def _table(title, trial, *more):
    def row(name):
        held, error, widest, runs = each_of(
            trial, [(name, seed, *more) for seed in range(SEEDS)]
        ).T
        sizes = f"{rms(error):.4f}", f"{widest.mean():.3f}", f"{np.median(runs):.0f}"
        return [name, f"{held.mean():.0%}", *sizes]

    headings = [title, "coverage", "RMSE", "widest half-width", "median runs"]
    table(headings, map(row, FAILING))


def surrogate():
    for count in (70, 200):
        _table(f"`surrogate`, {count} points", _given, "surrogate", count)


def sobol():
    _table("`sobol`, N = 128", _given, "sobol", 128)


def stopping():
    _table(f"`run` to {TOLERANCE}", _chosen)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (surrogate, sobol, stopping)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
