"""Runs needed for a tolerance: python -m tests.benchmarks.stopping [MODEL ...]"""

import sys
from functools import partial

import numpy as np

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import over_seeds, table
from tests.cases import case, half_widths
from tests.models import FIELD

ROUGH = ("robot_arm", "threshold_10")
SEEDS, ROUGH_SEEDS, MOST_RUNS = 10, 2, 50_000
# As fast as `run` grows at its slowest.
GROWTH = 1.15


def ours(name, tolerance, seed):
    known = case(name)
    study = run(
        known.problem, known.model, tolerance=tolerance, max_runs=MOST_RUNS, seed=seed
    )
    return len(study.X), np.mean(np.abs(known.errors(study.result)) <= tolerance)


def fixed_design(method, name, tolerance, seed):
    """The rows of the first design whose intervals are narrow enough."""
    known, count = case(name), 512
    while True:
        X = getattr(sample, method).sample(known.problem, count, seed=seed)
        result = getattr(analyze, method).analyze(known.problem, X, known.model(X))
        excess = half_widths(result).max() / tolerance
        if excess <= 1:
            return len(X)
        count = round(count * np.clip(excess, GROWTH, 2))


def row(name):
    tolerance, seeds = (0.05, ROUGH_SEEDS) if name in ROUGH else (0.02, SEEDS)

    def median(method, seeds):
        counts = over_seeds(partial(fixed_design, method, name, tolerance), seeds)
        return f"{np.median(counts):,.0f}"

    runs, within = over_seeds(partial(ours, name, tolerance), seeds).T
    return [
        name,
        tolerance,
        f"{np.median(runs):,.0f}",
        f"{within.mean():.1%}",
        median("sobol", seeds) if name in ROUGH else "",
        median("rejection", ROUGH_SEEDS),
    ]


if __name__ == "__main__":
    headings = ["tolerance", "runs", "indices within it", "`sobol` alone", "the paper"]
    table(["model", *headings], map(row, sys.argv[1:] or FIELD))
