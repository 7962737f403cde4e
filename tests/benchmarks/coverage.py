"""How often 95% intervals hold, and how wide: python -m tests.benchmarks.coverage"""

from functools import partial

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import SIX, over_seeds, rms, table
from tests.support.cases import case, half_widths

SEEDS = 8
# Only cases with exact answers: the default's error is below that of a simulation.
CASES = [*SIX, "k_free", "simplex_10", "gaussian_3"]
SHAPLEY = ["mixture_4", "gaussian_3", "simplex_10"]


def trial(sampler, analyzer, keys, options, name, count, seed):
    study = case(name)
    study.answer["shapley_normalized"] = study.answer.get("shapley")
    X = getattr(sample, sampler).sample(study.problem, count, seed=seed)
    Y = study.model(X)
    if "nan_policy" in options:
        Y[np.random.default_rng([seed, 1]).random(len(Y)) < 0.1] = np.nan
    result = getattr(analyze, analyzer).analyze(study.problem, X, Y, **options)
    return study.errors(result, keys), half_widths(result, keys)


def cells(method, names, count):
    covered, widths = [], []
    for name in names:
        errors, halves = over_seeds(partial(method, name, count), SEEDS).swapaxes(0, 1)
        # An index that is exactly 0 says nothing about an interval.
        varies = halves.max(axis=0) > 1e-12
        errors, halves = errors[:, varies], halves[:, varies]
        covered.append(np.mean(np.abs(errors) <= halves))
        widths.append(np.mean(halves.mean(axis=0) / (1.96 * rms(errors, axis=0))))
    return [
        f"{np.mean(covered):.0%} ({min(covered):.0%})",
        f"{np.mean(widths):.1f} ({max(widths):.1f})",
    ]


def main():
    both = ("S1", "ST")
    paths = {
        "sobol": (("sobol", "sobol", both, {}), CASES),
        "sobol, control_variate=False": (
            ("sobol", "sobol", both, {"control_variate": False}),
            CASES,
        ),
        "sobol, 10% of runs lost": (
            ("sobol", "sobol", both, {"nan_policy": "omit"}),
            SIX[::2],
        ),
        "dlr": (("feasible", "dlr", ("S1",), {}), CASES),
        "rejection": (("rejection", "rejection", both, {}), [SIX[0], SIX[1], *SIX[4:]]),
        "shapley": (("shapley", "shapley", ("shapley_normalized",), {}), SHAPLEY),
    }
    table(
        ["method", "N", "coverage (worst case)", "width (worst case)"],
        (
            [label, str(count), *cells(partial(trial, *setting), names, count)]
            for label, (setting, names) in paths.items()
            for count in (128, 1024)
        ),
    )


if __name__ == "__main__":
    main()
