"""Idle inputs and false alarms over a sweep: python -m tests.benchmarks.aliasing"""

import warnings
from itertools import product

import numpy as np
from SALib.sample import sobol as salib_sobol

from salib_constrained import analyze, sample
from tests.benchmarks.common import each_of, table
from tests.support.cases import NAMES, box, case

INPUTS, COUNTS = (10, 30, 100, 300), (64, 256, 1024)
SETTINGS = list(
    product(
        ("ours", "SALib"),
        (False, "auto"),
        ("none", "on active inputs", "on idle inputs"),
        ("none", "at random", "in a corner"),
    )
)
ALARMS = ("another domain", "order of X")


def _alarms(caught):
    return sum(any(word in str(each.message) for word in ALARMS) for each in caught)


def overstated(inputs, count, setting, seed):
    """How far an idle input's interval lies above 0, and the number of false alarms."""
    source, control, constraint, lost = setting
    texts = {
        "on active inputs": "x1 + x3 <= 1.4",
        "on idle inputs": f"x7 + x{inputs} <= 1.4",
    }
    problem = box(inputs, texts.get(constraint, []))
    if source == "ours":
        X = sample.sobol.sample(problem, count, seed=seed)
    else:
        X = salib_sobol.sample(dict(problem), count, calc_second_order=False, seed=seed)
    Y = X[:, :5] @ [4, 3, 2, 1, 1] + 6 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5)
    corner = (X[:, 1] > 0.7) & (X[:, 3] < 0.3)
    at_random = np.random.default_rng(seed).random(len(X)) < 0.05
    Y[{"at random": at_random, "in a corner": corner}.get(lost, [])] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = analyze.sobol.analyze(
            problem, X, Y, nan_policy="omit", control_variate=control
        )
    lows = [(result["S1"] - result["S1_conf"])[5:]]
    if result.exclusion is not None:
        # In SALib's sample a constraint leaves rows out too.
        deciding = [1, 3] * (lost == "in a corner")
        deciding += [0, 2] * (constraint == "on active inputs")
        deciding += [6, -1] * (constraint == "on idle inputs" and source == "SALib")
        lows.append(
            np.delete(result.exclusion["S1"] - result.exclusion["S1_conf"], deciding)
        )
    return np.concatenate(lows).max(), _alarms(caught)


def alarms_on(name, count, seed):
    known = case(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        X = sample.sobol.sample(known.problem, count, seed=seed)
        analyze.sobol.analyze(known.problem, X, known.model(X), control_variate=False)
    return _alarms(caught)


def main():
    def row(inputs, count):
        # The largest studies take every fifth setting, which still meets every choice.
        settings = SETTINGS[:: 5 if inputs * count > 30_000 else 1]
        tasks = [(inputs, count, each, seed) for seed, each in enumerate(settings)]
        found = each_of(overstated, tasks)
        return [
            inputs,
            count,
            len(tasks),
            f"{found[:, 0].max():.3f}",
            int(found[:, 1].sum()),
        ]

    headings = ["inputs", "N", "studies", "highest lower end", "false alarms"]
    table(headings, (row(*each) for each in product(INPUTS, COUNTS)))
    tasks = [
        (name, n, n) for name in NAMES if name != "ball_20" for n in (32, 64, 256, 1024)
    ]
    tasks += [("ball_20", 128, 0)]
    print(f"False alarms in {len(tasks)} studies: {each_of(alarms_on, tasks).sum()}")


if __name__ == "__main__":
    main()
