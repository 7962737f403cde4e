"""Calibration: python -m tests.benchmarks.calibration [--reserved] [PART ...]

Without --reserved, only the three models for development are used. The parts are
`waves`, `hymod`, `cost` and `emcee`.
"""

import sys
import time
import warnings

import emcee as emcee_package
import numpy as np

from salib_constrained import analyze, run, sample
from tests.benchmarks.common import (
    apart,
    each_of,
    over_studies,
    peak_memory,
    rms,
    table,
)
from tests.support.calibration import DEVELOPMENT, MODELS, RESERVED, answer_of
from tests.support.calibration.brute_force import SHARES, main_effect
from tests.support.calibration.hymod import BEHAVIOURAL, WHERE

# Earlier seeds have guided changes to the estimates, so they would flatter.
SEEDS, MOST_RUNS, TOLERANCE = range(11, 16), 500, 0.02
# The least index that counts in the coverage, and the error of the answers.
_LEAST, _ANSWERS = 0.02, 0.002


def _held(result, answer):
    """Flag each index above the least whose interval holds the answer."""
    truth = np.r_[answer["S1"], answer["ST"]]
    low, high = np.hstack([result.interval("S1"), result.interval("ST")])
    return ((low - _ANSWERS <= truth) & (truth <= high + _ANSWERS))[truth > _LEAST]


def _input_error(model, quantiles, answer):
    ranges = np.ptp(list(model.bounds.values()), axis=1)[:, None]
    return np.abs((quantiles - answer["inputs"]) / ranges).max()


def _study(name, seed):
    model, answer = MODELS[name], answer_of(name)
    options = {"tolerance": TOLERANCE, "max_runs": MOST_RUNS, "seed": seed}
    study = run(model.problem, model, observed=model.observed, **options)
    result = study.result["forecast"]
    value, low, high = result.surrogate.quantile(SHARES) - np.array(answer["quantiles"])
    margin = 0.02 * answer["deviation"]  # The error of the answer's own quantiles.
    errors = [np.abs(result[key] - answer[key]).max() for key in ("S1", "ST")]
    of_inputs = _input_error(model, result.calibration.to_numpy()[:, :3], answer)
    figures = (
        len(study.X),
        errors[0],
        np.abs(value).max() / answer["deviation"],
        of_inputs,
        abs(result.acceptance / answer["acceptance"] - 1),
        result["S1_conf"].max(),
        _held(result, answer).mean(),
        np.mean((low <= margin) & (high >= -margin)),
        study.converged,
        study.converged and max(*errors, of_inputs) > TOLERANCE,
    )
    print(name, seed, *(f"{each:.3g}" for each in figures), file=sys.stderr, flush=True)
    return figures


def waves(names):
    """Tabulate each study's largest errors: their mean, and the worst seed's."""
    runs, *errors, widest, held, quantiles, converged, off = over_studies(
        _study, names, SEEDS
    )
    headings = ["model", "region", "runs", "S1", "forecast's quantiles"]
    headings += ["inputs' quantiles", "acceptance", "widest S1", "indices held"]
    table(
        [*headings, "quantiles held", "converged", "off"],
        (
            [
                name,
                f"{answer_of(name)['region']:.2%}",
                f"{np.median(runs[at]):.0f}",
                *(f"{each[at].mean():.3f} ({each[at].max():.3f})" for each in errors),
                f"{widest[at].mean():.3f}",
                *(f"{each[at].mean():.0%}" for each in (held, quantiles)),
                *(f"{each[at].sum():.0f}" for each in (converged, off)),
            ]
            for at, name in enumerate(names)
        ),
    )


def _behavioural(seed):
    model = BEHAVIOURAL["hymod_peak"]
    X = sample.feasible.sample(model.problem, 1000, seed=seed)
    Y = {name: values for name, values in model(X).items() if name != "forecast"}
    figures = []
    for name, result in analyze.surrogate.analyze(
        model.problem, X, Y, where=WHERE
    ).items():
        answer = answer_of(f"hymod_{name}")
        errors = [result[key] - answer[key] for key in ("S1", "ST")]
        length = np.diff(result.interval("ST"), axis=0).mean()
        figures.append([rms(errors), length, _held(result, answer).mean()])
    return figures


def hymod(_):
    errors, lengths, held = each_of(_behavioural, [(seed,) for seed in SEEDS]).T
    rows = zip(
        ("efficiency", "peak"), rms(errors, axis=1), lengths.mean(1), held.mean(1)
    )
    table(
        ["HYMOD, 1,000 plain runs", "error", "length of ST", "coverage"],
        (
            [name, f"{e:.3f}", f"{length:.2f}", f"{h:.0%}"]
            for name, e, length, h in rows
        ),
    )


def _timed():
    """Time a study that has to make all its runs, and a plain analysis of them."""
    warnings.simplefilter("ignore")
    model, start = MODELS["drug"], time.process_time()
    options = {"min_runs": MOST_RUNS, "max_runs": MOST_RUNS, "seed": SEEDS[0]}
    study = run(model.problem, model, observed=model.observed, **options)
    middle, memory = time.process_time(), peak_memory()
    analyze.surrogate.analyze(model.problem, study.X, study.Y)
    return len(study.X), (middle - start) / (time.process_time() - middle), memory


def cost(_):
    runs, ratio, memory = apart(_timed)
    print(f"{runs} runs: {ratio:.1f} plain analyses, {memory / 2**20:.0f} MB\n")


def _emcee_runs(name, seed, steps=40_000):
    """Count the runs after which emcee stays as accurate as `run` has to be.

    Its walkers start from the stated distribution, and the first half is discarded.
    """
    model, answer, rng = MODELS[name], answer_of(name), np.random.default_rng(seed)
    size, counts = len(model.bounds), []

    def log_density(uniforms):
        inside, logs = np.all((uniforms > 0) & (uniforms < 1), axis=1), 0
        outputs = model(model.points(uniforms.clip(0, 1)))
        for key, law in model.observed.items():
            logs -= ((outputs[key] - law.args[0]) / law.args[1]) ** 2 / 2
        counts.append(inside.sum())
        return np.where(inside, logs, -np.inf)

    moves = [
        (emcee_package.moves.DEMove(), 0.8),
        (emcee_package.moves.StretchMove(), 0.2),
    ]
    sampler = emcee_package.EnsembleSampler(
        4 * size, size, log_density, moves=moves, vectorize=True
    )
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(rng.random((4 * size, size)), steps)
    needed = np.nan
    for length in (steps / 1.25 ** np.arange(22)).astype(int):
        kept = sampler.get_chain()[length // 2 : length : 1 + length // 2000]
        X = model.points(kept.reshape(-1, size))
        y, weights = model(X)["forecast"], np.ones(len(X))
        main = [main_effect(x, y, weights) for x in X.T]
        if (
            np.abs(np.subtract(main, answer["S1"])).max() > 0.03
            or np.abs(np.quantile(y, SHARES) - answer["quantiles"]).max()
            > 0.2 * answer["deviation"]
            or _input_error(model, np.quantile(X, SHARES, axis=0).T, answer) > 0.06
        ):
            break
        needed = np.sum(counts[: 2 * length])
    return needed


def emcee(_):
    runs = each_of(_emcee_runs, [("drug", seed) for seed in SEEDS])
    print(f"emcee needs {np.sort(runs)} runs of the model drug\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (waves, hymod, cost, emcee)}
    for wanted in [each for each in sys.argv[1:] if each != "--reserved"] or parts:
        parts[wanted](list(RESERVED if "--reserved" in sys.argv else DEVELOPMENT))
