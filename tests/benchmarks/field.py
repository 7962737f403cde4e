"""Models of 7 to 40 inputs: python -m tests.benchmarks.field [PART ...]"""

import sys
from functools import partial

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import each_of, ours, over_seeds, rms, table
from tests.support.cases import case, half_widths
from tests.support.models import FIELD

SEEDS, BUDGETS, NOISE = 10, (50, 200, 1000), 0.1


def trial(name, runs, noise, seed):
    """Squared error, share of intervals that hold, and mean half-width."""
    known = case(name)
    X = sample.feasible.sample(known.problem, runs, seed=seed)
    scatter = np.random.default_rng([seed, 1]).normal(size=runs)
    Y = known.model(X) + noise * known.answer["variance"] ** 0.5 * scatter
    result = analyze.surrogate.analyze(known.problem, X, Y)
    errors, halves = known.with_noise(noise).errors(result), half_widths(result)
    # The answers are simulated, and their own error is no miss.
    holds = np.abs(errors) <= np.hypot(halves, 2 * known.answer["rms_error"])
    return np.mean(errors**2), holds.mean(), halves.mean()


def _summary(name, runs, noise, seeds):
    return over_seeds(partial(trial, name, runs, noise), seeds).mean(axis=0)


def errors():
    def cells(name):
        for runs in BUDGETS:
            square, held, half = _summary(name, runs, 0.0, SEEDS)
            yield f"{square**0.5:.4f}, {half:.4f}, {held:.0%}"

    headings = ["RMSE, half-width, coverage", *(f"{runs} runs" for runs in BUDGETS)]
    table(headings, ([name, *cells(name)] for name in FIELD))


def noise():
    def row(runs):
        tasks = [(name, runs, NOISE, seed) for name in FIELD for seed in range(4)]
        held = each_of(trial, tasks)[:, 1].reshape(len(FIELD), -1).mean(axis=1)
        return [runs, f"{held.mean():.0%} ({held.min():.0%})"]

    table(["runs, with noise", "coverage (worst model)"], map(row, BUDGETS))


def _with_pairs(name, seed):
    return case(name).errors(ours(name, 1000, seed))


def _mixture(name, seed):
    known = case(name)
    X = sample.feasible.sample(known.problem, 100, seed=seed)
    found = analyze.surrogate.analyze(known.problem, X, known.model(X), shapley=True)
    return found["shapley_normalized"] - known.answer["shapley"]


def _learned(name, seed):
    """The constraint is not told. Runs outside it fail, or are left out by `where`."""
    known = case(name)
    whole = known.problem | {"constraints": []}
    X = sample.feasible.sample(whole, 1000, seed=seed)
    Y, options = known.model(X), {"where": "Y >= 0.5"}
    if name != "output_above_half":
        Y, options = np.where(known.feasible(X), Y, np.nan), {"nan_policy": "omit"}
    return known.errors(analyze.surrogate.analyze(whole, X, Y, **options))


def others():
    studies = [
        *(
            ("`sobol`, 1000 runs", _with_pairs, n)
            for n in ("wing", "growth", "sparse_40")
        ),
        ("Shapley effects, 100 runs", _mixture, "mixture_4"),
        *(("failed runs, 1000 in all", _learned, n) for n in ("k_x1_x3", "borehole")),
        ("`where`, 1000 runs in all", _learned, "output_above_half"),
    ]
    table(
        ["study", "model", "RMSE"],
        (
            [label, name, f"{rms(over_seeds(partial(study, name), SEEDS)):.4f}"]
            for label, study, name in studies
        ),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, noise, others)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
