"""Where the runs are sparse: python -m tests.benchmarks.sparse_runs [PART ...]

The parts are `rare`, `stopping`, `subsets`, `fidelities`, `narrowing` and `ranges`.
`subsets` needs the extra `benchmark`.
"""

import json
import sys
from functools import cache

import numpy as np

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import geometric, over_studies, rms, table
from tests.support.cases import case
from tests.support.curved_tables import correlated_table
from tests.support.fidelities import PAIRED, two_fidelities
from tests.support.rare_outcomes import RARE_MODELS, rare_answer

PROBABILITIES, TOLERANCE = (1e-2, 1e-4, 1e-6), 0.05
SEEDS = range(1, 11)
# The least index that counts in the coverage, and the error of the answers.
_LEAST, _ANSWERS = 0.02, 0.003


def judged(result, answer):
    """Return the error, the coverage of the larger indices, and the length of ST."""
    truth = np.r_[answer["S1"], answer["ST"]]
    low, high = np.hstack([result.interval("S1"), result.interval("ST")])
    held = (low - _ANSWERS <= truth) & (truth <= high + _ANSWERS)
    errors = np.r_[result["S1"], result["ST"]] - truth
    length = np.diff(result.interval("ST"), axis=0).mean()
    return rms(errors), held[truth > _LEAST].mean(), length


def _rare_figures(result, probability, answer):
    low, high = result.interval("probability")
    truth = np.r_[answer["S1"], answer["ST"]]
    errors = np.abs(np.r_[result["S1"], result["ST"]] - truth)
    dismissed = [result.names.index(name) for name in result.negligible()]
    return (
        *judged(result, answer),
        low <= probability <= high,
        (high - low) / probability,
        abs(result.probability / probability - 1),
        answer["ST"][dismissed].sum() > 0.05 or np.isnan(errors).any(),
        errors.max(),
        result.runs,
    )


def _rare(name, seed, probability):
    model, (limit, answer) = RARE_MODELS[name], rare_answer(name, probability)
    X = sample.feasible.sample(model.problem, 150, seed=seed)
    result = analyze.surrogate.analyze(
        model.problem, X, model(X), outcome=f"Y > {limit}"
    )
    return _rare_figures(result, probability, answer)


def _stopping(name, seed, probability):
    model, (limit, answer) = RARE_MODELS[name], rare_answer(name, probability)
    options = {"tolerance": TOLERANCE, "max_runs": 1000, "seed": seed}
    study = run(model.problem, model, outcome=f"Y > {limit}", **options)
    return _rare_figures(study.result, probability, answer)


def _rare_table(trial, title):
    rows = []
    for probability in PROBABILITIES:
        figures = over_studies(trial, RARE_MODELS, SEEDS, probability)
        for name, of_model in zip(RARE_MODELS, figures.transpose(1, 0, 2)):
            error, held, length, chance, span, off, false, worst, runs = of_model
            rows.append(
                [
                    f"{name}, {probability:.0e}",
                    f"{geometric(runs):.0f}",
                    f"{rms(off):.0%}, {chance.mean():.0%}, {np.median(span):.0%}",
                    f"{rms(error):.3f}, {held.mean():.0%}, {length.mean():.2f}",
                    f"{worst.max():.3f}",
                    f"{false.sum():.0f}",
                ]
            )
    headings = ["runs", "probability: error, coverage, length", "indices: the same"]
    table([title, *headings, "worst index", "NaN or falsely negligible"], rows)


def rare():
    _rare_table(_rare, "plain runs")


def stopping():
    _rare_table(_stopping, f"run to {TOLERANCE}")


def _subset_sampling(name, seed, probability):
    """Count the runs of OpenTURNS' subset sampling, and find its relative error."""
    import openturns as ot

    model, (limit, _) = RARE_MODELS[name], rare_answer(name, probability)
    size = len(model.laws)
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(
        size, 1, func_sample=lambda scores: model.of_scores(np.array(scores))[:, None]
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), limit))
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(1000)
    algorithm.run()
    error = algorithm.getResult().getProbabilityEstimate() / probability - 1
    return function.getEvaluationCallsNumber(), error


def subsets():
    found = (
        over_studies(_subset_sampling, RARE_MODELS, SEEDS, p) for p in PROBABILITIES
    )
    table(
        ["subset sampling", "runs", "error"],
        (
            [f"{p:.0e}", f"{runs.mean():,.0f}", f"{rms(errors):.0%}"]
            for p, (runs, errors) in zip(PROBABILITIES, found)
        ),
    )


def _fidelity(name, seed, n_fine, kind):
    study = case(name)
    problem, X, Y = two_fidelities(study, 300 * (kind != "alone"), n_fine, seed, kind)
    result = analyze.surrogate.analyze(problem, X, Y)
    new = sample.feasible.sample(problem, 512, seed=0)
    (low, high), runs = result.surrogate.interval(new), study.model(new[:, :-1])
    answer = {key: np.append(study.answer[key], 0) for key in ("S1", "ST")}
    return *judged(result, answer), np.mean((low <= runs) & (runs <= high))


def fidelities():
    rows = []
    for n_fine, kind in (
        (30, "alone"),
        (30, "related"),
        (30, "unrelated"),
        (5, "related"),
    ):
        errors, *others = over_studies(_fidelity, PAIRED, SEEDS, n_fine, kind)
        for at, name in enumerate(PAIRED):
            held, length, runs = (each[at].mean() for each in others)
            cells = (
                f"{rms(errors[at]):.3f}",
                f"{held:.0%}",
                f"{length:.2f}",
                f"{runs:.0%}",
            )
            rows.append([f"{n_fine} fine, {kind}", name, *cells])
    table(["runs", "model", "error", "coverage", "length", "new runs held"], rows)


def _narrowed(name, seed, place):
    """Narrow the strongest input that no constraint names, and then fix it."""
    study, figures = case(name), []
    problem = study.problem
    X = sample.feasible.sample(problem, 300, seed=seed)
    Y, (low, high) = study.model(X), np.transpose(problem["bounds"])
    free = [name not in str(problem["constraints"]) for name in problem["names"]]
    at = int(np.argmax(np.multiply(study.answer["ST"], free)))
    for share in (0.03, 0):
        start = low[at] + place * (1 - share) * (high - low)[at]
        bounds = list(problem["bounds"])
        bounds[at] = [start, start + share * (high - low)[at]]
        changed = problem | {"bounds": bounds}
        answer = _simulated(name, json.dumps(np.array(bounds, float).tolist()))
        figures += judged(analyze.surrogate.analyze(changed, X, Y), answer)
    return figures


@cache
def _simulated(name, bounds):
    """Find the indices from plain pairs of runs, without a surrogate."""
    study = case(name)
    problem = study.problem | {"bounds": json.loads(bounds)}
    X = sample.sobol.sample(problem, 2**13, seed=0)
    return analyze.sobol.analyze(problem, X, study.model(X), control_variate=False)


def narrowing():
    rows = []
    for place in (0, 0.4):
        figures = over_studies(_narrowed, PAIRED[1:3], SEEDS, place)
        for share, (errors, held, lengths) in zip(
            ("3%", "fixed"), np.split(figures, 2)
        ):
            cells = f"{rms(errors):.3f}", f"{held.mean():.0%}", f"{lengths.mean():.3f}"
            rows.append([f"{share}, at {place}", *cells])
    table(["the input's range", "error", "coverage", "length"], rows)


def _ranges(correlation, seed):
    rows, Y = correlated_table(correlation, 800, seed)
    limit = 0.3 * Y.std() + Y.mean()
    found = analyze.surrogate.analyze(None, rows, Y, outcome=f"Y > {limit}").ranges(0.9)
    rows, Y = correlated_table(correlation, 200_000, 0)
    truth = np.mean(Y[rows.eval(" and ".join(found.constraints))] > limit)
    low, high = found.chance_interval
    return found.chance, truth, low <= truth <= high


def ranges():
    correlations = (0.3, 0.6, 0.9)
    stated, truth, held = over_studies(_ranges, correlations, SEEDS).mean(axis=2)
    table(
        ["correlation", "stated probability", "true", "coverage"],
        (
            [c, f"{s:.3f}", f"{t:.3f}", f"{h:.0%}"]
            for c, s, t, h in zip(correlations, stated, truth, held)
        ),
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (rare, stopping, subsets, fidelities, narrowing, ranges)
    }
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
