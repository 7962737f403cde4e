"""Runs needed for a tolerance: python -m tests.benchmarks.stopping [PART ...]"""

import sys
from functools import partial

import numpy as np

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import geometric, over_seeds, over_studies, table
from tests.support.cases import box, case, half_widths
from tests.support.models import FIELD, ROUGH

HARD = ("robot_arm", "threshold_10")
SEEDS, MOST_RUNS, GROWTH = 3, 8000, 1.15


def ours(name, seed, tolerance, min_runs=None):
    """The runs, whether it converged, the worst error, and the share that holds."""
    known = case(name)
    options = {"tolerance": tolerance, "max_runs": MOST_RUNS, "min_runs": min_runs}
    study = run(known.problem, known.model, seed=seed, **options)
    held = known.holds(study.result, least=0.02).mean()
    return len(study.X), study.converged, known.worst(study.result), held


def _studies(names, *settings):
    return over_studies(ours, names, range(1, SEEDS + 1), *settings)


def rough():
    names = [*ROUGH, *HARD]
    runs, converged, worst, held = _studies(names, 0.05)
    each = zip(names, geometric(runs.T), worst.max(axis=1), held.mean(axis=1))
    table(
        ["to 0.05", "runs", "worst error", "coverage"],
        ([n, f"{r:,.0f}", f"{w:.3f}", f"{h:.0%}"] for n, r, w, h in each),
    )
    twenty = slice(len(ROUGH))
    print(
        f"The twenty: {geometric(runs[twenty].ravel()):,.0f} runs, "
        f"{converged[twenty].mean():.0%} converged, "
        f"{np.mean(worst[twenty] <= 0.05):.0%} within the tolerance, coverage "
        f"{held[twenty].mean():.0%}\n"
    )


def smooth():
    names = [name for name in FIELD if name not in HARD]
    default, least = (_studies(names, 0.02, min_runs) for min_runs in (None, 48))
    worst = np.maximum(default[2], least[2]).max(axis=1)
    each = zip(names, np.median(default[0], axis=1), np.median(least[0], axis=1), worst)
    table(
        ["to 0.02", "runs", "with min_runs=48", "worst error"],
        ([n, f"{a:.0f}", f"{b:.0f}", f"{w:.3f}"] for n, a, b, w in each),
    )


def _misses_regime(seed):
    """Whether a study stops without a run in a corner that is 3% of the domain."""

    def inside(X):
        return X[:, 0] + X[:, 1] + X[:, 2] > 3 - 0.18 ** (1 / 3)

    # A study that goes beyond its first batch has met the corner, so it need not end.
    study = run(box(6), lambda X: X[:, 3] + 10 * inside(X), seed=seed, max_runs=150)
    return not inside(study.X).any()


def regimes():
    print(f"A regime of 3% is missed on {over_seeds(_misses_regime, 40).sum()} of 40\n")


def _paper(name, seed):
    """The rows of the paper's first design whose intervals are narrow enough."""
    known, count, tolerance = case(name), 512, 0.05 if name in HARD else 0.02
    while True:
        X = sample.rejection.sample(known.problem, count, seed=seed)
        result = analyze.rejection.analyze(known.problem, X, known.model(X))
        if (excess := half_widths(result).max() / tolerance) <= 1:
            return len(X)
        count = round(count * np.clip(excess, GROWTH, 2))


def paper():
    rows = ([n, f"{np.median(over_seeds(partial(_paper, n), 2)):,.0f}"] for n in FIELD)
    table(["model", "the paper's method"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (smooth, regimes, rough, paper)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
