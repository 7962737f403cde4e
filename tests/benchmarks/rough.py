"""Kinks, jumps, tails and regimes: python -m tests.benchmarks.rough [PART ...]"""

import sys

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import each_of, geometric, over_studies, rms, table
from tests.support.cases import case, half_widths, optimiser_history, with_pairs
from tests.support.many_players import STUDIES
from tests.support.models import ROUGH

SEEDS, KINDS = 5, ("kink", "jump", "tail", "regime")
# Smaller indices are left out of the coverage, which they would flatter.
LEAST = 0.02


def _figures(known, X, **options):
    """RMSE, coverage, mean length of ST's intervals, and the widest half-width."""
    result = analyze.surrogate.analyze(known.problem, X, known.model(X), **options)
    low, high = result.interval("ST")
    held = known.holds(result, least=LEAST).mean()
    return known.rmse(result), held, np.mean(high - low), half_widths(result).max()


def _over(trial, names, seeds, *more):
    """Shape (names, seeds, figures)."""
    return over_studies(trial, names, range(seeds), *more).transpose(1, 2, 0)


def from_points(name, seed, count):
    known = case(name)
    X = sample.feasible.sample(known.problem, count, seed=seed)
    return _figures(known, X, where=known.answer.get("where"))


def _summary(found):
    held = found[..., 1].mean(axis=1)
    return [
        f"{geometric(rms(found[..., 0], axis=1)):.4f}",
        f"{held.mean():.0%} ({held.min():.0%})",
        f"{geometric(found[..., 2].mean(axis=1)):.3f}",
    ]


HEADINGS = ["RMSE", "coverage (worst model)", "length of ST's interval"]


def points():
    for count in (200, 1000):
        found = _over(from_points, ROUGH, SEEDS, count)
        rows = [[kind, *_summary(found[[kind in n for n in ROUGH]])] for kind in KINDS]
        queue = ["queue", *_summary(_over(from_points, ["queue"], 2 * SEEDS, count))]
        table([f"{count} points", *HEADINGS], [*rows, ["all", *_summary(found)], queue])


def _pairs(name, seed):
    known = case(name)
    return np.ravel([_figures(known, X) for X in with_pairs(known, 800, 50, seed)])


def pairs():
    """Each change comes with its standard error over the seeds."""

    def cell(found, figure):
        before, after = found[:, figure], found[:, figure + 4]
        noise = np.std(after - before, ddof=1) / np.sqrt(len(found))
        return f"{before.mean():.4f} to {after.mean():.4f} ({noise:.4f})"

    each = zip(ROUGH, _over(_pairs, ROUGH, SEEDS))
    table(
        ["800 points, then 50 pairs an input", "RMSE", "widest", "coverage with pairs"],
        ([name, cell(f, 0), cell(f, 3), f"{f[:, 5].mean():.0%}"] for name, f in each),
    )


def _history(name, seed):
    return _figures(known := case(name), optimiser_history(known, 500, seed))


def restricted():
    tops, smooth = ["piston_top", "kink_5_top", "score_top"], ["piston", "kink_5"]
    rows = [
        *zip(tops, _over(from_points, tops, SEEDS, 1000)),
        *zip(
            (f"{n}, an optimiser's runs" for n in smooth),
            _over(_history, smooth, SEEDS),
        ),
    ]
    table(
        ["study", *HEADINGS], ([name, *_summary(found[None])] for name, found in rows)
    )


def _shapley(make, size):
    known, keys = make(size), ["shapley_normalized"]
    X = sample.feasible.sample(known.problem, 400, seed=1)
    result = analyze.surrogate.analyze(known.problem, X, known.model(X), shapley=True)
    return known.worst(result, keys), half_widths(result, keys).max()


def shapley():
    found = zip(STUDIES, each_of(_shapley, STUDIES))
    table(
        ["Shapley effects, 400 points", "worst error", "widest half-width"],
        (
            [f"{make.__name__}_{size}", *map("{:.4f}".format, f)]
            for (make, size), f in found
        ),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (points, pairs, restricted, shapley)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
