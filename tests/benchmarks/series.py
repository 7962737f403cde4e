"""Many outputs at once beside each alone: python -m tests.benchmarks.series"""

import time
import tracemalloc

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import each_of, rms, table
from tests.cases import sampler_for
from tests.models import OSCILLATOR, oscillator, peaks

RUNS, TIMES = 1000, np.linspace(0.01, 10, 1000)
CHECKED = slice(60, None, 125)
METHODS = {"surrogate": RUNS, "sobol": RUNS // 7}


def runs_of(method, model):
    X = sampler_for(method).sample(OSCILLATOR, METHODS[method], seed=1)
    return X, model(X, TIMES)


def indices(result):
    return np.concatenate([result["S1"], result["ST"]])


def timed(method, X, Y):
    start = time.perf_counter()
    found = getattr(analyze, method).analyze(OSCILLATOR, X, Y)
    return found, time.perf_counter() - start


def peak(method, X, Y):
    tracemalloc.start()
    timed(method, X, Y)
    bytes_held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return bytes_held


def ratios(method, model):
    """Time, error and memory of the whole series over those of single steps."""
    large = sample.sobol.sample(OSCILLATOR, 2**17, seed=2)
    right = analyze.sobol.analyze(
        OSCILLATOR, large, model(large, TIMES[CHECKED]), control_variate=False
    )
    right = np.array([indices(each) for each in right.values()])
    X, Y = runs_of(method, model)
    whole, seconds = timed(method, X, Y)
    alone, each_took = zip(*(timed(method, X, y) for y in Y.T[CHECKED]))
    shared, single = (
        rms(np.array([indices(each) for each in found]) - right)
        for found in (list(whole.values())[CHECKED], alone)
    )
    extra = peak(method, X, Y) - peak(method, X, Y[:, len(TIMES) // 2])
    return seconds / np.mean(each_took), shared, single, extra / Y.nbytes


def main():
    tasks = [(method, model) for method in METHODS for model in (oscillator, peaks)]
    table(
        ["series", "method", "time", "error", "error, each alone", "memory"],
        (
            [model.__name__, method, f"{t:.0f}", f"{a:.4f}", f"{b:.4f}", f"{m:.1f}"]
            for (method, model), (t, a, b, m) in zip(tasks, each_of(ratios, tasks))
        ),
    )


if __name__ == "__main__":
    main()
