"""Many outputs at once beside each alone: python -m tests.benchmarks.series"""

import time
import warnings

import numpy as np

from salib_constrained import analyze, sample
from salib_constrained._results.multi_output import by_output
from tests.benchmarks.common import apart, peak_memory, rms, table
from tests.support.cases import sampler_for
from tests.support.models import OSCILLATOR, oscillator, peaks

RUNS, TIMES, SEEDS = 1000, np.linspace(0.01, 10, 1000), (1, 2, 3)
CHECKED = slice(60, None, 125)
METHODS = {"surrogate": RUNS, "sobol": RUNS // 7}


def indices(results):
    return np.array([np.concatenate([each["S1"], each["ST"]]) for each in results])


def timed(method, X, Y):
    start = time.perf_counter()
    found = getattr(analyze, method).analyze(OSCILLATOR, X, Y)
    seconds = time.perf_counter() - start
    # Only the numbers, so that no surrogate stays in memory.
    return indices(list(by_output(found).values())), seconds


def trial(method, model, seed):
    """The whole series' time and memory, and its indices beside single steps'."""
    warnings.simplefilter("ignore")
    X = sampler_for(method).sample(OSCILLATOR, METHODS[method], seed=seed)
    Y = model(X, TIMES)
    alone, each_took = zip(*(timed(method, X, y) for y in Y.T[CHECKED]))
    before = peak_memory()
    whole, seconds = timed(method, X, Y)
    extra = (peak_memory() - before) / Y.nbytes
    return seconds / np.mean(each_took), extra, whole[CHECKED], np.vstack(alone)


def right_answers(model):
    X = sample.sobol.sample(OSCILLATOR, 2**17, seed=0)
    Y = model(X, TIMES[CHECKED])
    found = analyze.sobol.analyze(OSCILLATOR, X, Y, control_variate=False)
    return indices(found.values())


def row(method, model):
    right = apart(right_answers, model)
    times, memory, *both = zip(*(apart(trial, method, model, s) for s in SEEDS))
    errors = (f"{rms(np.array(each) - right):.4f}" for each in both)
    return [model.__name__, method, f"{max(times):.0f}", *errors, f"{max(memory):.1f}"]


def main():
    table(
        ["series", "method", "time", "error", "error, each alone", "memory"],
        (row(method, model) for method in METHODS for model in (oscillator, peaks)),
    )


if __name__ == "__main__":
    main()
