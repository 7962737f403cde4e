"""Answers beyond Sobol' indices: python -m tests.benchmarks.functionals [PART ...]"""

import sys
import time
import warnings

import numpy as np
from SALib.analyze import delta as salib_delta
from SALib.analyze import pawn as salib_pawn
from scipy.interpolate import BSpline

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import each_of, geometric, rms, table
from tests.support import functional_answers as answers
from tests.support.cases import Case, box, case
from tests.support.decisions import (
    BRENNAN,
    BRENNAN_EVPI,
    BRENNAN_EVPPI,
    net_benefits,
    simulated_worth,
)
from tests.support.random_studies import CAUSES, RandomStudy

SEEDS, RUNS = range(100, 105), 200
NAMES = list(answers.ANSWERS)
# The error of the simulated answers, in deviations of the output.
_SLACK = (1e-3, 1e-3)


def _judged(value, low, high, truth=0.0, slack=_SLACK, unit=1.0):
    """The error, the coverage and the length."""
    value, low, high = (
        (np.asarray(each) - truth) / unit for each in (value, low, high)
    )
    held = (low <= slack[0]) & (high >= -slack[1])
    return [rms(value), np.mean(held), np.mean(high - low)]


def _runs(name, seed, crowded=False):
    known = case(name)
    if crowded:
        study = run(known.problem, known.model, tolerance=0.05, max_runs=400, seed=seed)
        return known.problem, study.X, study.Y
    X = sample.feasible.sample(known.problem, RUNS, seed=seed)
    return known.problem, X, known.model(X)


def _trial(name, seed, crowded):
    runs, answer = _runs(name, seed, crowded), answers.ANSWERS[name]
    rows, unit = [], answer["deviation"]
    for method, key, kind, peer in (
        (analyze.delta, "delta", "delta", salib_delta),
        (analyze.pawn, "median", "pawn", salib_pawn),
    ):
        result = method.analyze(*runs)
        figures = _judged(
            result[key], *result.interval(key), answer[kind], answers.SLACK[kind]
        )
        few = {"num_resamples": 2} if key == "delta" else {}
        theirs = peer.analyze(*runs, **few)
        rows.append(
            [*figures, rms(theirs.get(key, theirs.get("delta_raw")) - answer[kind])]
        )
    fitted, (curves, truth) = result.surrogate, answers.simulated(name)
    errors = answers.own_errors(fitted.effects(), runs[0]["names"], curves)
    split = fitted.decompose()[["structural", "structural_low", "structural_high"]]
    statistics = fitted.estimate(answers.statistics(answer["mean"], unit))
    others = [
        _judged(*errors, unit=unit),
        _judged(*split.to_numpy().T, answer["structural"], answers.SLACK["structural"]),
        *(_judged(*each) for each in zip(*statistics, truth)),
    ]
    return rows + [[*each, np.nan] for each in others]


_KINDS = ["delta", "PAWN's median", "own effects", "structural parts"]
_KINDS += ["mean", "worst tenth", "chance", "correlation"]


def _table(title, kinds, figures, names):
    """`figures` has shape (names, seeds, kinds, error / coverage / length / peer)."""
    rows = []
    for label, group in (("smooth", answers.SMOOTH), ("rough", answers.ROUGH)):
        own = figures[np.isin(names, group)]
        for at, kind in enumerate(kinds if len(own) else ()):
            error, held, length, peer = np.moveaxis(own[:, :, at], 2, 0)
            rows.append(
                [
                    f"{kind}, {label}",
                    f"{geometric(rms(error, axis=1) + 1e-9):.4f}",
                    f"{held.mean():.0%} ({held.mean(axis=1).min():.0%})",
                    f"{geometric(length.mean(axis=1)):.3f}",
                    f"{geometric(rms(peer, axis=1)):.4f}".replace("nan", ""),
                ]
            )
    table([title, "error", "coverage (worst model)", "length", "peer's error"], rows)


def _over(trial, names, seeds, *more):
    figures = each_of(trial, [(name, seed, *more) for name in names for seed in seeds])
    return figures.reshape(len(names), len(seeds), *figures.shape[1:])


def points():
    _table(f"{RUNS} points", _KINDS, _over(_trial, NAMES, SEEDS, False), NAMES)


def crowded():
    figures = _over(_trial, answers.ROUGH, SEEDS, True)
    _table("up to 400 runs of `run`", _KINDS, figures, answers.ROUGH)


def _penalised_spline(x, y):
    """Cubic, with the penalty of Eilers and Marx (1996) by cross-validation."""
    knots = np.linspace(-3, 13, 17) / 10 * np.ptp(x) * 1.001 + x.min() - 1e-9
    basis = BSpline.design_matrix(x, knots, 3).toarray()
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    hats = [
        basis @ np.linalg.solve(basis.T @ basis + weight * bends.T @ bends, basis.T)
        for weight in np.logspace(-2, 6, 17)
    ]
    return min(hats, key=lambda H: np.var(y - H @ y) / (len(y) - np.trace(H)) ** 2) @ y


def _decision(name, seed, tied):
    (problem, X, Y), answer = _runs(name, seed), answers.ANSWERS[name]
    cost, unit = answer["mean" if tied else "cost"], answer["deviation"]
    many = answers.plain_points(problem)
    advantage = case(name).model(many) - cost
    each, whole = (
        simulated_worth(many, advantage) if tied else (answer["EVPPI"], answer["EVPI"])
    )
    result = analyze.decision.analyze(problem, X, np.column_stack([0 * Y, Y - cost]))
    curves = [_penalised_spline(x, Y - cost) for x in X.T]
    peer = [m.clip(0).mean() - max(m.mean(), 0) for m in curves]
    options, lead = result.options, advantage.mean()
    loss, chance = (
        options[[key, f"{key}_low", f"{key}_high"]].to_numpy().T
        for key in ("loss", "chance_best")
    )
    slack = (
        (3e-3, 1e-3) if tied else _SLACK
    )  # At a tie, the bins' noise adds to a value.
    return [
        [
            *_judged(
                result["EVPPI"], *result.interval("EVPPI"), each, slack[::-1], unit
            ),
            rms(np.subtract(peer, each)) / unit,
        ],
        [*_judged(result.EVPI, *result.interval("EVPI"), whole, unit=unit), np.nan],
        [*_judged(*loss, np.maximum([lead, -lead], 0), unit=unit), np.nan],
        [*_judged(*chance[:, 1], np.mean(advantage > 0)), np.nan],
    ]


def decisions():
    kinds = ["EVPPI", "EVPI", "loss", "chance_best"]
    for tied, title in ((False, "a choice"), (True, "a tie")):
        _table(title, kinds, _over(_decision, NAMES, SEEDS, tied), NAMES)
    worst = each_of(_treatments, [(seed,) for seed in SEEDS]).max()
    print(f"Two treatments, {RUNS} runs: the worst error is {worst:.1%} of the EVPI\n")


def _treatments(seed):
    X = sample.feasible.sample(BRENNAN, RUNS, seed=seed)
    result = analyze.decision.analyze(BRENNAN, X, net_benefits(X))
    return np.abs(result["EVPPI"] - BRENNAN_EVPPI).max() / BRENNAN_EVPI


def _design(seed):
    """The worst misses of PAWN, own effects and statistics, and whether it warned."""
    study, rng = RandomStudy(seed), np.random.default_rng(seed)
    U = answers.plain_points(study.cube, 2**17)
    U = U[np.isfinite(study.model(U))]
    unit = study.known.answer["variance"] ** 0.5
    Y = study.model(U) + study.noise * unit * rng.normal(size=len(U))
    four = answers.statistics(Y.mean(), Y.std())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = analyze.pawn.analyze(study.problem, *study.runs, nan_policy="omit")
        effects, (_, *ends) = (
            result.surrogate.effects(),
            result.surrogate.estimate(four),
        )
    plain = study.size - bool(study.levels)
    truth = salib_pawn.analyze(box(study.size), U, Y)["median"][:plain]
    low, high = (end[:plain] for end in result.interval("median"))
    names = study.problem["names"][:plain]
    curves = answers.own_effects(study.of_cube, U)[:plain]
    errors = (
        answers.own_errors(effects[effects.input.isin(names)], names, curves) / unit
    )
    misses = [
        np.max([low - truth, truth - high]),
        np.nanquantile(np.maximum(errors[1], -errors[2]), 0.95),
        np.max([ends[0] - four(U, Y), four(U, Y) - ends[1]]),
    ]
    warned = any(CAUSES.search(str(each.message)) for each in caught)
    if max(misses) > 0.02:
        print(study, np.round(misses, 3), "warned" * warned, flush=True)
    return [*misses, warned]


def designs():
    *misses, warned = each_of(_design, [(20_000 + k,) for k in range(60)]).T
    missed = np.array(misses) > 0.02
    rows = zip(
        ["PAWN", "own effects", "statistics", "any"], [*missed, missed.any(axis=0)]
    )
    table(
        ["60 designs", "missed by over 0.02", "without a warning"],
        ([name, each.sum(), np.sum(each & (warned == 0))] for name, each in rows),
    )


def speed():
    def timed(function, *args):
        began = time.process_time()
        return function(*args), time.process_time() - began

    def wide(X):
        return np.abs(X[:, 0] - X[:, 1]) + X[:, 2] * X[:, 3] + X @ 0.9 ** np.arange(80)

    warnings.simplefilter("ignore")
    cases = {name: case(name) for name in ("borehole", "kink_8")}
    cases["80 inputs"] = Case(box(80, "x1 + x2 + x3 <= 2"), wide, {})
    rows = []
    for name, known in cases.items():
        X = sample.feasible.sample(known.problem, RUNS, seed=1)
        runs = known.problem, X, (Y := known.model(X))
        first, plain = timed(analyze.surrogate.analyze, *runs)
        second = analyze.surrogate.analyze(*runs).surrogate
        options = np.column_stack([Y * (1 + X[:, k] - X[:, k + 4]) for k in range(4)])
        times = [
            timed(first.surrogate.effects)[1],
            timed(second.decompose)[1],
            timed(second.estimate, lambda X, Y: Y.mean())[1],
            timed(analyze.delta.analyze, *runs)[1],
            timed(analyze.pawn.analyze, *runs)[1],
        ]
        four = [
            timed(m.analyze, known.problem, X, options)[1]
            for m in (analyze.decision, analyze.surrogate)
        ]
        rows.append(
            [
                name,
                *(f"{each / plain:.2f}" for each in times),
                f"{four[0] / four[1]:.2f}",
            ]
        )
    methods = ["effects", "decompose", "estimate", "delta", "pawn", "decision"]
    table(["time over the analysis's", *methods], rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (points, crowded, decisions, designs, speed)
    }
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
