"""Outcomes on nine models: python -m tests.benchmarks.outcomes [PART ...]

The parts are indices, chances, placing, ranges and speed. `ranges` needs the extra
`benchmark`.
"""

import sys
import time

import numpy as np
import pandas as pd

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import each_of, rms, table
from tests.support.cases import OUTCOMES, Case, case

SEEDS = range(1, 6)
SMOOTH = list(OUTCOMES)[:4]
ROUGH = list(OUTCOMES)[4:]


def above(name, quantile):
    return f"Y > {OUTCOMES[name]['quantiles'][str(quantile)]}"


def runs_of(name, count, seed):
    known = case(name)
    X = sample.feasible.sample(known.problem, count, seed=seed)
    return known.problem, X, known.model(X)


def by_model(function, names, *more):
    tasks = [(name, seed, *more) for name in names for seed in SEEDS]
    return dict(
        zip(names, each_of(function, tasks).reshape(len(names), len(SEEDS), -1))
    )


def _indices(name, seed):
    problem, X, Y = runs_of(name, 200 if name in SMOOTH else 600, seed)
    known = Case(problem, None, OUTCOMES[name])
    result = analyze.surrogate.analyze(problem, X, Y, outcome=above(name, 0.9))
    yes_no = 1.0 * (OUTCOMES[name]["quantiles"]["0.9"] < Y)
    plain = analyze.surrogate.analyze(problem, X, yes_no)
    # The answers are good to about 0.005.
    errors, ends = (
        known.errors(result),
        np.hstack([result.interval(k) for k in ("S1", "ST")]),
    )
    truth = np.append(result["S1"], result["ST"]) - errors
    held = (ends[0] - 0.003 <= truth) & (truth <= ends[1] + 0.003)
    return rms(errors), known.rmse(plain), held.mean(), np.mean(ends[1] - ends[0])


def indices():
    found = by_model(_indices, list(OUTCOMES))
    table(
        ["above the 0.9 quantile", "RMSE", "the yes/no as Y", "coverage", "length"],
        (
            [
                name,
                *(f"{e:.4f}" for e in rms(each[:, :2], 0)),
                f"{each[:, 2].mean():.0%}",
                f"{each[:, 3].mean():.3f}",
            ]
            for name, each in found.items()
        ),
    )


def _chances(name, seed):
    found = []
    for quantile in (0.9, 0.99, 0.999):
        result = analyze.surrogate.analyze(
            *runs_of(name, 200, seed), outcome=above(name, quantile)
        )
        low, high = result.interval("probability")
        found += [low <= 1 - quantile <= high, high - low]
    return found


def probabilities():
    found = by_model(_chances, list(OUTCOMES))
    found["all"] = np.vstack(list(found.values()))
    table(
        [
            "200 runs",
            *(
                f"{p}: {what}"
                for p in (0.1, 0.01, 0.001)
                for what in ("held", "length")
            ),
        ],
        (
            [name, *(f"{e:.3g}" for e in each.mean(axis=0))]
            for name, each in found.items()
        ),
    )


def _placing(name, seed):
    known = case(name)
    study = run(
        known.problem, known.model, outcome=above(name, 0.99), max_runs=800, seed=seed
    )
    low, high = study.result.interval("probability")
    return study.result.probability / 0.01 - 1, low <= 0.01 <= high, high - low


def placing():
    table(
        ["a chance of 0.01, 800 runs", "median error", "RMSE", "held", "length"],
        (
            [
                name,
                f"{np.median(np.abs(e[:, 0])):.0%}",
                f"{rms(e[:, 0]):.0%}",
                f"{e[:, 1].mean():.0%}",
                f"{e[:, 2].mean():.4f}",
            ]
            for name, e in by_model(_placing, ROUGH).items()
        ),
    )


def _prim(table, met):
    """The box of the largest coverage among those that claim a chance of 0.9."""
    from ema_workbench.analysis import prim

    box = prim.Prim(table, met.astype(int), threshold=0.5).find_box()
    sure = box.peeling_trajectory.query("density >= 0.9")
    return None if sure.empty else box.box_lims[sure.coverage.idxmax()]


def _ranges(name, seed):
    problem, X, Y = runs_of(name, 200, seed)
    limit = OUTCOMES[name]["quantiles"]["0.7"]
    found = analyze.surrogate.analyze(problem, X, Y, outcome=above(name, 0.7)).ranges(
        0.9
    )
    _, points, outputs = runs_of(name, 2**16, 99)
    many, met = pd.DataFrame(points, columns=problem["names"]), outputs > limit

    def judged(inside):
        return met[inside].mean(), met[inside].sum() / met.sum() / OUTCOMES[name][
            "covers"
        ]

    own = Case(problem | {"constraints": found.constraints}, None, {}).feasible(points)
    given = pd.DataFrame(X, columns=problem["names"])
    theirs = (np.nan, np.nan)
    if (ends := _prim(given, limit < Y)) is not None:
        # A limit at the runs' own least or largest value is none.
        low = ends.iloc[0].where(ends.iloc[0] > given.min(), -np.inf)
        high = ends.iloc[1].where(ends.iloc[1] < given.max(), np.inf)
        theirs = judged((many.ge(low) & many.le(high)).all(axis=1).to_numpy())
    low, high = found.chance_interval
    chance, covers = judged(own)
    return chance, covers, len(found.constraints), low <= chance <= high, *theirs


def ranges():
    found = by_model(_ranges, list(OUTCOMES))
    found["all"] = np.vstack(list(found.values()))
    table(
        [
            "asked for 0.9",
            "least true chance",
            "true chance",
            "covers, of the best",
            "limits",
            "held",
            "PRIM: true chance",
            "PRIM: covers",
        ],
        (
            # The mean passes over the seeds on which PRIM finds no box.
            [name, *(f"{v:.2f}" for v in (e[:, 0].min(), *pd.DataFrame(e).mean()))]
            for name, e in found.items()
        ),
    )


def speed():
    def timed(function, *args, **options):
        began = time.process_time()
        return function(*args, **options), time.process_time() - began

    rows = []
    for name in OUTCOMES:
        runs = runs_of(name, 200, 1)
        plain = timed(analyze.surrogate.analyze, *runs)[1]
        result, own = timed(analyze.surrogate.analyze, *runs, outcome=above(name, 0.7))
        rows.append(
            [name, f"{own / plain:.2f}", f"{timed(result.ranges)[1] / plain:.2f}"]
        )
    table(["time over the plain analysis's", "outcome", "ranges"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["indices", "chances", "placing", "ranges", "speed"]:
        globals()[part]()
