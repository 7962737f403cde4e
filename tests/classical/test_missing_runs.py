from itertools import cycle

import numpy as np
import pytest
from SALib.sample import saltelli
from SALib.sample import sobol as salib_sobol

from salib_constrained import analyze, sample
from salib_constrained.test_functions import k_function
from tests.support.cases import case, half_widths

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

N = 8192
SAMPLERS = {
    "ours": lambda problem: sample.sobol.sample(problem, N, seed=1),
    "SALib sobol": lambda problem: salib_sobol.sample(
        problem, N, calc_second_order=False, seed=1
    ),
    "SALib saltelli, second order": lambda problem: saltelli.sample(problem, N),
}
WORKS = {
    "product_triangle": lambda X: X[:, 0] + X[:, 1] >= 1,
    "k_x1_x3": lambda X: X[:, 0] + X[:, 2] <= 1,
}


def assert_right(known, result, tolerance=0.015):
    """Measured: 0.007, and 0.013 on the output condition."""
    assert known.worst(result) < tolerance
    assert np.all(np.abs(known.errors(result)) < 2 * half_widths(result))


@pytest.mark.parametrize(("sampler", "name"), list(zip(SAMPLERS, cycle(WORKS))))
@pytest.mark.slow
def test_runs_that_fail_outside_an_undeclared_domain(name, sampler):
    known = case(name)
    problem = known.problem | {"constraints": []}
    X = SAMPLERS[sampler](problem)
    Y = np.where(WORKS[name](X), known.model(X), np.nan)
    result = analyze.sobol.analyze(problem, X, Y, nan_policy="omit")
    assert_right(known, result)
    assert_right(
        known,
        analyze.sobol.analyze(problem, X, Y, nan_policy="omit", control_variate=False),
        0.015,
    )
    assert result.share_kept == pytest.approx(0.5, abs=0.01)
    # The indicator of a triangle has main effects of 1/3.
    drivers = [1 / 3, 1 / 3] if name == "product_triangle" else [1 / 3, 0, 1 / 3, 0]
    assert np.allclose(result.exclusion["S1"], drivers, atol=0.01)
    assert (
        known.worst(analyze.dlr.analyze(problem, X, Y, nan_policy="omit"), ["S1"])
        < 0.01
    )


@pytest.mark.slow
def test_a_condition_on_the_output():
    known = case("output_above_half")
    X = SAMPLERS["ours"](known.problem)
    assert_right(
        known,
        analyze.sobol.analyze(known.problem, X, known.model(X), where="Y >= 0.5"),
        0.03,
    )


@pytest.mark.slow
def test_outputs_that_fail_on_different_rows_under_a_declared_constraint():
    known = case("k_x1_x3")
    X = SAMPLERS["ours"](known.problem)
    Y = np.column_stack([known.model(X)] * 2)
    Y[np.random.default_rng(1).random(len(X)) < 0.1, 0] = np.nan
    results = analyze.sobol.analyze(known.problem, X, Y, nan_policy="omit")
    assert_right(known, results["Y1"])
    assert_right(known, results["Y2"])
    assert results["Y1"].share_kept == pytest.approx(0.9, abs=0.01)
    assert results["Y2"].exclusion is None


@pytest.mark.slow
def test_a_declared_constraint_and_failures_combine():
    known = case("k_x1_x3")
    problem = known.problem | {"constraints": "x1 + x3 <= 1 or x1 + x3 >= 1.5"}
    for sampler, setting in (("ours", "auto"), ("SALib sobol", False)):
        X = SAMPLERS[sampler](problem)
        Y = np.where(X[:, 0] + X[:, 2] < 1.5, known.model(X), np.nan)
        options = {"nan_policy": "omit", "control_variate": setting}
        assert_right(known, analyze.sobol.analyze(problem, X, Y, **options))


@pytest.mark.slow
def test_salibs_infeasible_rows_are_left_out_whatever_they_hold():
    known = case("k_x1_x3")
    X = salib_sobol.sample(dict(known.problem), N, seed=1)
    first, second = (
        analyze.sobol.analyze(
            known.problem,
            X,
            np.where(WORKS["k_x1_x3"](X), known.model(X), junk),
            calc_second_order=True,
        )
        for junk in (np.nan, 1e300)
    )
    assert all(np.array_equal(first[key], second[key], equal_nan=True) for key in first)
    assert_right(known, first)
    closed = first["S2"][0, 2] + first["S1"][0] + first["S1"][2]
    assert closed == pytest.approx(k_function.closed_index([1, 3], (1, 3)), abs=0.015)
