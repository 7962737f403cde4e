"""The intervals of the mean and the variance."""

import json
import pickle
import re

import numpy as np
import pytest

from salib_constrained import analyze, sample
from salib_constrained._files.writing import as_json
from tests.support.cases import box, sampler_for

pytestmark = pytest.mark.filterwarnings("ignore:.*indices and intervals are unreliable")
PROBLEM = box("abc", "a + b <= 1")


def model(X):
    return 100 + 10 * (X[:, 0] + np.abs(X[:, 2] - 0.5))


# On the triangle, a has a mean of 1/3 and a variance of 1/18.
TRUTH = {"mean": 100 + 10 * (1 / 3 + 1 / 4), "variance": 100 * (1 / 18 + 1 / 48)}


def misses_and_lengths(results, truth=TRUTH):
    """For the mean and the variance: the misses, and the half-width over the error."""
    ends = np.array([[each.interval(key) for key in truth] for each in results])
    values = np.array([[getattr(each, key) for key in truth] for each in results])
    right = np.array(list(truth.values()))
    misses = np.sum((right < ends[..., 0]) | (right > ends[..., 1]), axis=0)
    errors = np.sqrt(np.mean((values - right) ** 2, axis=0))
    return misses, np.mean(np.ptp(ends, axis=2), axis=0) / 2 / errors


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sobol", "shapley", "rejection", "dlr"])
def test_plain_estimates_hold_and_are_no_wider_than_need_be(method):
    options = {"control_variate": False} if method in ("sobol", "shapley") else {}
    results = []
    for seed in range(60):
        X = sampler_for(method).sample(PROBLEM, 200, seed=seed, monte_carlo=True)
        results.append(
            getattr(analyze, method).analyze(PROBLEM, X, model(X), **options)
        )
    misses, lengths = misses_and_lengths(results)
    assert misses.max() <= 7  # Of 60 intervals at 95%, more miss in 1 of 100 tries.
    assert lengths.max() < 3.2  # Student's t is 2.4, and 60 errors are known to 10%.


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sobol", "surrogate"])
def test_a_surrogate_narrows_them_and_they_hold(method):
    results = []
    for seed in range(12):
        count = 32 if method == "sobol" else 80
        X = sampler_for(method).sample(PROBLEM, count, seed=seed, monte_carlo=True)
        results.append(getattr(analyze, method).analyze(PROBLEM, X, model(X)))
    assert misses_and_lengths(results)[0].max() <= 2  # More in 2 of 100 tries.
    plain = 2 * 1.96 * (TRUTH["variance"] / 80) ** 0.5
    assert np.median([np.ptp(each.interval("mean")) for each in results]) < plain / 3


# On one seed the means' noise happens to be 0.6 of what the repeats lead one to expect.
@pytest.mark.filterwarnings("ignore:The repeated runs")
@pytest.mark.slow
def test_noise_counts_in_the_variance_of_single_runs_alone():
    results = []
    for seed in range(12):
        X = sample.feasible.sample(PROBLEM, 100, seed=seed, replicates=2)
        Y = model(X) + np.random.default_rng(seed).normal(0, 2, len(X))
        results.append(analyze.surrogate.analyze(PROBLEM, X, Y))
    single = TRUTH | {"variance": TRUTH["variance"] + 4}
    assert misses_and_lengths(results, single)[0].max() <= 2
    assert misses_and_lengths([each.of_mean for each in results])[0].max() <= 2


@pytest.mark.slow
def test_every_kind_of_result_has_them_and_shows_them():
    X = sample.grid.sample(PROBLEM, 21)
    grid = analyze.grid.analyze(PROBLEM, X, model(X))
    assert misses_and_lengths([grid])[0].max() == 0
    X = sample.feasible.sample(PROBLEM, 64, seed=0)
    results = analyze.surrogate.analyze(PROBLEM, X, np.c_[X[:, 0], 3 * X[:, 2]])
    together = {"mean": (1 / 3 + 1.5) / 2, "variance": 1 / 18 + 0.75}
    assert misses_and_lengths([results.aggregate()], together)[0].max() == 0
    result = pickle.loads(pickle.dumps(results["Y2"]))
    low, high = result.interval("mean")
    assert 1.48 < low < 1.5 < high < 1.52
    printed = re.search(r"mean \S+ \((\S+) to (\S+)\)", str(result)).groups()
    assert [*map(float, printed)] == pytest.approx([low, high], abs=1e-4)
    assert json.loads(as_json(results))["Y2"]["mean_low"] == low
    outcome = analyze.surrogate.analyze(PROBLEM, X, X[:, 2], outcome="Y > 0.7")
    assert outcome.interval("mean") == outcome.interval("probability")
