"""Models with random noise: python -m tests.benchmarks.noise"""

import numpy as np

from salib_constrained import analyze, evaluate, run, sample
from tests.benchmarks.common import each_of, over_seeds, rms, table
from tests.support import epidemic
from tests.support.cases import Case, case, with_growing_noise

SEEDS, SHARE, NAMES = 10, 0.4, ("wing", "piston", "waves_15")
EPIDEMIC = Case(epidemic.PROBLEM, epidemic.epidemic, epidemic.ANSWER)


def _added(name, seed):
    known = case(name)
    X = sample.feasible.sample(known.problem, 500, seed=seed, replicates=2)
    result = analyze.surrogate.analyze(
        known.problem, X, with_growing_noise(known, X, seed)
    )
    off = abs(result.noise_share - SHARE)
    held = known.holds(result.of_mean, least=0.02).mean()
    return known.rmse(result.of_mean), held, off, off <= result.noise_share_conf


def _fixed(seed):
    X = sample.feasible.sample(EPIDEMIC.problem, 500, seed=seed, replicates=2)
    Y = evaluate(EPIDEMIC.model, X, problem=EPIDEMIC.problem, seed=seed)
    result = analyze.surrogate.analyze(EPIDEMIC.problem, X, Y)
    return EPIDEMIC.rmse(result), EPIDEMIC.holds(result).mean()


def _grown(seed):
    study = run(
        EPIDEMIC.problem, EPIDEMIC.model, tolerance=0.05, replicates=2, seed=seed
    )
    return len(study.X), EPIDEMIC.without_noise().worst(study.result.of_mean)


def main():
    def row(name):
        error, held, off, covered = each_of(_added, [(name, s) for s in range(SEEDS)]).T
        return [
            name,
            f"{rms(error):.3f}",
            f"{held.mean():.0%}",
            f"{rms(off):.3f}",
            f"{off.max():.3f}",
            f"{covered.mean():.0%}",
        ]

    headings = [
        "RMSE of of_mean",
        "coverage",
        "RMSE of noise_share",
        "worst",
        "coverage",
    ]
    table(["500 points, twice", *headings], map(row, NAMES))
    error, held = over_seeds(_fixed, SEEDS).T
    print(f"Epidemic, 1,000 runs: RMSE {rms(error):.3f}, coverage {held.mean():.0%}")
    runs, worst = over_seeds(_grown, 4).T
    print(f"To 0.05: {np.sort(runs)} runs, worst error {worst.max():.3f}")


if __name__ == "__main__":
    main()
