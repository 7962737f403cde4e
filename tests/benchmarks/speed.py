"""Time and memory beside SALib's: python -m tests.benchmarks.speed"""

import pickle
import time
from functools import partial

import numpy as np
import pandas as pd
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample

from salib_constrained import analyze, sample
from salib_constrained._execution.models.identity import identity
from tests.benchmarks.common import apart, fresh_processes, peak_memory, table
from tests.support.cases import SPECIAL, THIN, box, case, total

N = 2**14


def model(X):
    """Smooth but no polynomial, so the default fits its dearest surrogate."""
    return np.sin(3 * X[:, 0] + 2 * X[:, 1] * X[:, 2]) + np.abs(X[:, 3] - 0.4)


def best_time(work, repeats=2):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def salib(inputs=10, count=N):
    X = salib_sample.sample(box(inputs), count, calc_second_order=False, seed=1)
    salib_analyze.analyze(box(inputs), model(X), calc_second_order=False)
    return X


def study(problem, count, **options):
    X = sample.sobol.sample(problem, count, seed=1)
    analyze.sobol.analyze(problem, X, model(X), **options)
    return X


def _measure(function, args, options):
    before, start = peak_memory(), time.perf_counter()
    X = function(*args, **options)
    return time.perf_counter() - start, (peak_memory() - before) / X.nbytes


def in_fresh_process(function, *args, **options):
    """Seconds, and peak memory above the imports over X's size."""
    return apart(_measure, function, args, options)


def scaling_rows():
    wide = box(20, f"{total(20)} <= 10")
    for setting in (False, "auto"):
        small, large = (
            in_fresh_process(study, wide, n, control_variate=setting)
            for n in (N, 10 * N)
        )
        yield [
            f"control_variate={setting!r}",
            f"{large[0] / small[0]:.1f}",
            f"{small[1]:.1f}",
            f"{large[1]:.1f}",
        ]
    yield [
        "SALib's sobol, no constraint",
        "",
        f"{in_fresh_process(salib, 20)[1]:.1f}",
        "",
    ]


def wing(runs):
    known = case("wing")
    X = sample.feasible.sample(known.problem, runs, seed=1)
    analyze.surrogate.analyze(known.problem, X, known.model(X))
    return X


def at_once(count):
    """The longest time of so many analyses, each in a process of its own."""
    with fresh_processes(count) as pool:
        started = [pool.submit(_measure, wing, (200,), {}) for _ in range(count)]
        return max(each.result()[0] for each in started)


def looked_up(X, table):
    return np.asarray(table)[(X[:, 0] * len(table)).astype(int), 0]


def digest_rows():
    """A checkpoint's digest of a model that holds 100 MB, over pickling that model."""
    numbers = np.random.default_rng(1).random((1_250_000, 10))
    for name, held in {"array": numbers, "DataFrame": pd.DataFrame(numbers)}.items():
        heavy = partial(looked_up, table=held)
        digest, pickling = (
            best_time(partial(work, heavy), 5) for work in (identity, pickle.dumps)
        )
        yield [name, f"{digest / pickling:.1f}"]


def main():
    # First, because on Linux a child starts out with its parent's peak.
    table(
        ["20 inputs", "time at 10 N over time at N", "memory at N", "memory at 10 N"],
        scaling_rows(),
    )
    table(["a model with a table", "digest over pickling"], digest_rows())
    yardstick = best_time(salib)
    print(f"SALib, 10 inputs, N = {N}: {yardstick:.2f} s\n")

    def ratio(work):
        return f"{best_time(work) / yardstick:.2f}"

    problems = {
        "10 inputs, linear constraint": (box(10, f"{total(10)} <= 5"), N),
        "10 inputs, nonlinear constraint": (box(10, f"{total(10, 'x{}**2')} <= 3"), N),
        "4 inputs, 1000 runs": (box(4, "x1 + x3 <= 1"), 200),
    }
    table(
        ["sample and analyze", "control_variate=False", "default"],
        (
            [
                label,
                *(
                    ratio(lambda a=args, c=c: study(*a, control_variate=c))
                    for c in (False, "auto")
                ),
            ]
            for label, args in problems.items()
        ),
    )
    table(
        ["`analyze.surrogate` on wing", "time"],
        ([f"{n:,} runs", ratio(lambda n=n: wing(n))] for n in (200, 2000, 20_000)),
    )
    print(f"Two analyses at once over one: {at_once(2) / at_once(1):.2f}\n")
    table(
        ["sample, N = 8192", "method", "time"],
        (
            [
                name,
                sample.sobol.draw(case(name).problem, 8192, seed=1).method,
                ratio(
                    lambda n=name: sample.sobol.sample(case(n).problem, 8192, seed=1)
                ),
            ]
            for name in THIN + SPECIAL
        ),
    )


if __name__ == "__main__":
    main()
