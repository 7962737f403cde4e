"""What the benchmarks share."""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from salib_constrained import analyze, sample
from tests.support.cases import case

SIX = [
    "product_triangle",
    "g_linear_pi_6",
    "g_parabola_4",
    "g_parabola_6",
    "k_x1_x2",
    "k_x1_x3",
]


def ours(name, runs, seed, noise=0.0, **options):
    """The default design with about `runs` rows, and its result."""
    study = case(name)
    count = round(runs / (study.problem["num_vars"] + 1))
    X = sample.sobol.sample(study.problem, count, seed=seed)
    scatter = noise * study.answer["variance"] ** 0.5
    Y = study.model(X) + scatter * np.random.default_rng([seed, 1]).normal(size=len(X))
    return analyze.sobol.analyze(study.problem, X, Y, **options)


def each_of(function, tasks):
    """The function's values for each tuple of arguments, on all cores."""
    with ProcessPoolExecutor(
        initializer=warnings.simplefilter, initargs=("ignore",)
    ) as pool:
        return np.array(list(pool.map(function, *zip(*tasks))))


def over_studies(trial, names, seeds, *settings):
    """The trial's figures for each model and seed, in shape (figures, names, seeds)."""
    tasks = [(name, seed, *settings) for name in names for seed in seeds]
    return each_of(trial, tasks).reshape(len(names), len(seeds), -1).transpose(2, 0, 1)


def fresh_processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def apart(function, *args):
    """In a process of its own, since a peak of memory is never forgotten."""
    with fresh_processes(1) as pool:
        return pool.submit(function, *args).result()


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def over_seeds(function, seeds):
    return each_of(function, [(seed,) for seed in range(seeds)])


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))


def geometric(values):
    return np.exp(np.mean(np.log(values), axis=0))


def table(headings, rows):
    for cells in (headings, ["---"] * len(headings)):
        print("| " + " | ".join(cells) + " |")
    for cells in rows:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()
