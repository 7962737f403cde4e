"""The default design against right answers.

Here and in the other statistical tests, a comment gives the largest error that was
measured over two or more seeds, and the tolerance is about twice that.
"""

import numpy as np
import pytest
from scipy import stats

from salib_constrained import analyze, sample
from salib_constrained.test_functions import product
from tests.support.cases import PAPER, box, case, enumerated, free_ishigami, half_widths


def study(problem, model, count=8192, seed=1, sampler=None, **options):
    X = sample.sobol.sample(problem, count, seed=seed, **sampler or {})
    return analyze.sobol.analyze(problem, X, model(X), **options)


@pytest.mark.parametrize("name", [*PAPER, "soil_water", "spring", "ishigami_ball"])
@pytest.mark.parametrize(("setting", "tolerance"), [(False, 0.01), ("auto", 0.004)])
@pytest.mark.slow
def test_reference_cases(name, setting, tolerance):
    # Measured: 0.005 plain; 0.002 by default, the simulated answers' own error.
    known = case(name)
    result = study(known.problem, known.model, control_variate=setting)
    assert known.worst(result) < tolerance
    for fact in ("mean", "variance", "acceptance"):
        assert getattr(result, fact) == pytest.approx(known.answer[fact], rel=0.03)


def test_ishigami_without_constraints():
    known = free_ishigami()
    order = {"calc_second_order": True}
    result = study(known.problem, known.model, 2048, sampler=order, **order)
    # Measured: 0.0003, for S2 too.
    assert known.worst(result) < 0.0008
    assert np.allclose(
        result["S2"][np.triu_indices(3, 1)], [0, known.answer["S2"], 0], atol=0.0008
    )


@pytest.mark.parametrize("name", ["soil_water", "g_parabola_6"])
@pytest.mark.slow
def test_adding_1e8_to_y_moves_no_index(name):
    known = case(name)
    first, second = (
        study(known.problem, lambda X, c=c: known.model(X) + c, 1024) for c in (0, 1e8)
    )
    assert all(np.allclose(first[key], second[key], rtol=0, atol=1e-4) for key in first)


@pytest.mark.parametrize(
    "sampler", [{"monte_carlo": True}, {"inverse_cdfs": product.INVERSE_CDFS}]
)
def test_other_sources_of_points(sampler):
    known = case("product_triangle")
    result = study(
        known.problem, known.model, 2**15, sampler=sampler, control_variate=False
    )
    # Measured: 0.008 for Monte Carlo.
    assert known.worst(result) < 0.016


@pytest.mark.parametrize(
    "name", ["product_triangle", "g_parabola_6", "k_x1_x3", "spring"]
)
def test_dlr_on_feasible_points(name):
    known = case(name)
    X = sample.feasible.sample(known.problem, 8192, seed=1)
    result = analyze.dlr.analyze(known.problem, X, known.model(X))
    # Measured: 0.0025.
    assert known.worst(result, ["S1"]) < 0.005


@pytest.mark.filterwarnings("ignore:X is far from")
def test_dlr_is_not_fooled_by_repeated_points_or_by_few_levels():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(30):
        X = np.column_stack([rng.integers(0, 4, 200) / 3, rng.random((200, 2))])
        X = X.repeat(4, axis=0)
        X[:, 0] = rng.integers(0, 4, 800) / 3
        found.append(
            analyze.dlr.analyze(box(3), X, (X[:, 0] == 1) + 1.5 * X[:, 1])["S1"]
        )
    # Measured: 0.0044.
    assert np.allclose(np.mean(found, axis=0), [0.5, 0.5, 0], atol=0.01)


@pytest.mark.slow
def test_uneven_distributions_agree_with_a_fine_enumeration():
    distributions = [stats.lognorm(0.5), stats.triang(0.3, 0, 2)]
    problem = box(
        "ab",
        "a*b <= 1 or b >= 1.5",
        dists=["lognorm", "triang"],
        bounds=[[0, 0.5], [0, 2, 0.3]],
    )
    shares = (np.arange(600) + 0.5) / 600
    a, b = (
        each.ravel()
        for each in np.meshgrid(
            *(distribution.ppf(shares) for distribution in distributions)
        )
    )
    points = np.column_stack([a, b])[(a * b <= 1) | (b >= 1.5)]

    def model(X):
        return np.log(X[:, 0]) + X[:, 1]

    expected, found = enumerated(points, model(points)), study(problem, model, 2048)
    # Measured: 0.0023.
    assert all(np.allclose(found[k], expected[k], atol=0.005) for k in ("S1", "ST"))


@pytest.mark.parametrize("count", [128, 1024])
@pytest.mark.parametrize("name", ["g_parabola_4", "k_x1_x3"])
@pytest.mark.slow
def test_intervals_hold_and_are_not_far_too_wide(name, count):
    known = case(name)
    results = [
        study(known.problem, known.model, count, s, control_variate=False)
        for s in range(40)
    ]
    errors, halves = (
        np.array(list(map(f, results))) for f in (known.errors, half_widths)
    )
    assert np.mean(np.abs(errors) <= halves) >= 0.9
    assert (
        np.mean(halves.mean(axis=0) / np.sqrt(np.mean(errors**2, axis=0))) <= 3 * 1.96
    )


@pytest.mark.parametrize(("method", "count"), [("sobol", 2048), ("dlr", 512)])
def test_one_input_does_not_pass_for_another_in_sobol_points(method, count):
    weights = np.zeros(20)
    weights[[0, 1, 10]] = 3, 2, 2
    for seed in range(4):
        X = getattr(sample, "sobol" if method == "sobol" else "feasible").sample(
            box(20), count, seed=seed
        )
        options = {"control_variate": False} if method == "sobol" else {}
        result = getattr(analyze, method).analyze(
            box(20), X, np.abs(X - 0.3) @ weights, **options
        )
        assert np.allclose(result["S1"], weights**2 / 17, atol=0.02)  # Measured: 0.008.


def test_a_fast_oscillation_is_still_found():
    result = study(
        box(3),
        lambda X: np.sin(60 * X[:, 1]) + 6**0.5 * X[:, 0],
        2048,
        control_variate=False,
    )
    # Measured: 0.005.
    assert np.allclose(result["S1"], [0.5, 0.5, 0], atol=0.01)
