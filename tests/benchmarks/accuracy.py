"""Error on the paper's cases: python -m tests.benchmarks.accuracy"""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import numpy as np
from SALib.analyze import delta, rbd_fast

from salib_constrained import analyze, sample
from tests.benchmarks.common import SIX, geometric, ours, over_seeds, rms, table
from tests.support.cases import case

SEEDS = 10


def default(name, runs, seed, noise=0.0, **options):
    return case(name).with_noise(noise).errors(ours(name, runs, seed, noise, **options))


def paper(name, runs, seed):
    study = case(name)
    per_proposal = study.answer["acceptance"] * (study.problem["num_vars"] + 2)
    X = sample.rejection.sample(study.problem, round(runs / per_proposal), seed=seed)
    return study.errors(analyze.rejection.analyze(study.problem, X, study.model(X)))


def given_data(module, name, runs, seed):
    study = case(name)
    X = sample.feasible.sample(study.problem, runs, seed=seed)
    with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = module(
            study.problem, X, study.model(X), num_resamples=2, seed=seed + 1
        )
    return np.array(result["S1"]) - study.answer["S1"]


def measured(method, name, runs, **options):
    return over_seeds(partial(method, name, runs, **options), SEEDS)


METHODS = {
    "default": default,
    "control_variate=False": partial(default, control_variate=False),
    "the paper's method": paper,
    "SALib delta": partial(given_data, delta.analyze),
    "SALib rbd_fast": partial(given_data, rbd_fast.analyze),
}


def main():
    rows = [
        [rms(measured(each, name, 500)) for each in METHODS.values()] for name in SIX
    ]
    rows.append([geometric(column) for column in zip(*rows)])
    table(
        ["500 runs", *METHODS, "paper / default"],
        (
            [name, *(f"{each:.4f}" for each in row), f"{row[2] / row[0]:.0f}"]
            for name, row in zip([*SIX, "geometric mean"], rows)
        ),
    )
    print(f"product_triangle, 8192 runs: {rms(measured(default, SIX[0], 8192)):.5f}\n")
    hard = [("step_5", 0.0), ("g_8", 0.0), ("k_x1_x3", 0.3), ("k_x1_x3", 0.9)]
    table(
        ["1000 runs", "default", "control_variate=False", "ratio"], map(_hard_row, hard)
    )


def _hard_row(which):
    name, noise = which
    both = [
        rms(measured(default, name, 1000, noise=noise, control_variate=setting))
        for setting in ("auto", False)
    ]
    label = f"{name}, noise of {noise} deviations" if noise else name
    return [label, *(f"{each:.4f}" for each in both), f"{both[0] / both[1]:.2f}"]


if __name__ == "__main__":
    main()
