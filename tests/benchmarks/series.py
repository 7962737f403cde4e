"""Many outputs at once beside each alone: python -m tests.benchmarks.series"""

import time

import numpy as np

from salib_constrained import analyze, sample
from tests.benchmarks.common import fresh_processes, peak_memory, rms, table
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


def ratios(method, model):
    """Time, error and memory of the whole series beside those of single steps."""
    X, Y = runs_of(method, model)
    alone, each_took = zip(*(timed(method, X, y) for y in Y.T[CHECKED]))
    before = peak_memory()
    whole, seconds = timed(method, X, Y)
    extra = peak_memory() - before
    large = sample.sobol.sample(OSCILLATOR, 2**17, seed=2)
    right = analyze.sobol.analyze(
        OSCILLATOR, large, model(large, TIMES[CHECKED]), control_variate=False
    )
    right = np.array([indices(each) for each in right.values()])
    shared, single = (
        rms(np.array([indices(each) for each in found]) - right)
        for found in (list(whole.values())[CHECKED], alone)
    )
    return seconds / np.mean(each_took), shared, single, extra / Y.nbytes


def row(method, model):
    with fresh_processes(1) as pool:
        times, shared, single, memory = pool.submit(ratios, method, model).result()
    errors = f"{shared:.4f}", f"{single:.4f}"
    return [model.__name__, method, f"{times:.0f}", *errors, f"{memory:.1f}"]


def main():
    table(
        ["series", "method", "time", "error", "error, each alone", "memory"],
        (row(method, model) for method in METHODS for model in (oscillator, peaks)),
    )


if __name__ == "__main__":
    main()
