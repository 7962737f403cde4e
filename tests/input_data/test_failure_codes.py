"""A value that marks failed runs is remarked on, and a model's own limits are not."""

import warnings

import numpy as np
import pytest

from salib_constrained import analyze, run, sample
from salib_constrained._data.failure_codes import failure_codes
from tests.support.cases import box

TRUE_LIMITS = {
    "a floor of 0": lambda a, b, c: np.maximum(a + b - 1, 0),
    "a floor of -1": lambda a, b, c: np.maximum(4 * a + b - 3, -1),
    "a floor that few runs leave": lambda a, b, c: np.maximum(a + b + c - 2.1, 0),
    "a steep floor": lambda a, b, c: np.sqrt(np.maximum(a + b - 1, 0)),
    "a ceiling of 100": lambda a, b, c: np.minimum(90 + 20 * a * b, 100),
    "a ceiling of 999": lambda a, b, c: np.minimum(2000 * a * b, 999),
    "both": lambda a, b, c: np.clip(3 * a - 2 * b, -1, 1),
    "a switch": lambda a, b, c: (c > 0.5) * (1 + a + b),
    "a switch with a tail": lambda a, b, c: np.exp(6 * a * b) * (a > 0.7),
    "a sign": lambda a, b, c: np.sign(np.round(a - b, 1)),
    "a count from -1": lambda a, b, c: np.floor(30 * a * b) - 1,
    "few values": lambda a, b, c: np.where(c > 0.8, 0, 300 + np.round(3 * a)),
    "many decades": lambda a, b, c: 10 ** (80 * a - 40 * b),
}


def inputs(seed, count=200):
    return np.random.default_rng(seed).random((3, count))


@pytest.mark.parametrize("name", TRUE_LIMITS)
def test_true_floors_ceilings_and_few_values_are_no_codes(name):
    for seed in range(100):
        for count in (40, 200, 2000):
            assert failure_codes(TRUE_LIMITS[name](*inputs(seed, count))) == []


@pytest.mark.parametrize("code", [-9999, -999.25, 9999, -1, 0, -1e30, 1e6, 9.96921e36])
@pytest.mark.parametrize("edge", [0.5, 0.8, 0.98])
def test_codes_are_found_however_many_runs_fail(code, edge):
    for seed in range(20):
        a, b, c = inputs(seed)
        Y = np.where(c > edge, code, 300 + 20 * a + 5 * b)
        assert failure_codes(Y) == [code] * bool((c > edge).any())


def test_codes_beside_skewed_values_counts_and_each_other():
    a, b, c = inputs(0)
    assert failure_codes(np.where(c > 0.8, -1, np.exp(10 * a))) == [-1]
    assert failure_codes(np.where(c > 0.8, -9999, a > 0.5)) == [-9999]
    both = np.select([c > 0.8, b > 0.9], [-9999, -8888], a)
    assert failure_codes(both) == [-9999]


def coded(X):
    return np.where(X[:, 2] > 0.8, -9999, 300 + 20 * X[:, 0] + 5 * X[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["surrogate", "dlr", "sobol", "shapley", "morris", "rejection", "grid"]
)
def test_every_analyzer_names_the_code_and_the_way_out_once(method):
    sampler = getattr(sample, method, sample.feasible)
    X = sampler.sample(box("abc"), 9 if method == "grid" else 128, seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = getattr(analyze, method).analyze(box("abc"), X, coded(X))
    assert sum("--missing -9999" in str(each.message) for each in caught) == 1
    assert "ee also the warning" in result.explain().replace("ee the", "ee also the")


def test_run_remarks_once_and_excluded_runs_do_not_count():
    with pytest.warns(UserWarning) as caught:
        run(box("abc"), coded, tolerance=0.05, max_runs=120, seed=0)
    assert sum("--missing -9999" in str(each.message) for each in caught) == 1
    analyze.dlr.analyze(box("abc"), X := inputs(0).T, coded(X), where="Y > 0")


def test_a_front_that_has_not_arrived_is_no_code_but_a_lost_series_is():
    X, times = inputs(0).T, np.linspace(0.1, 0.9, 5)
    series = (times > X[:, :1]) * (300 + X[:, 1:2])
    analyze.dlr.analyze(box("abc", outputs=list(times)), X, series)
    lost = (X[:, 2:] < 0.8) * (300 + X[:, 1:2] * times)
    with pytest.warns(UserWarning, match="are exactly 0 in"):
        analyze.dlr.analyze(box("abc", outputs=list(times)), X, lost)


@pytest.mark.parametrize("codes", [[-9999, -9998], [-999, -998, -997], [9998, 9999]])
def test_neighbouring_codes_do_not_hide_each_other(codes):
    values = inputs(0).sum(axis=0)
    values[:12] = np.resize(codes, 12)
    assert sorted(failure_codes(values)) == codes


def test_a_decision_with_pending_rows_remarks_on_a_code():
    X = sample.feasible.sample(box(2), 64, seed=0)
    Y = X.copy()
    Y[:4, 1], Y[60:] = -9999, np.nan
    with pytest.warns(UserWarning) as said:
        analyze.decision.analyze(box(2), X, Y, nan_policy="pending")
    assert any('"Y2" is exactly -9999' in str(each.message) for each in said)
