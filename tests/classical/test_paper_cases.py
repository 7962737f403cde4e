import numpy as np
import pytest

from salib_constrained import analyze, sample
from salib_constrained.test_functions import g_function, k_function, product
from tests.support.cases import PAPER, box, case, half_widths

EXACT = [
    product.exact,
    *(lambda a=np.pi / k: g_function.exact(alpha=a) for k in (6, 4, 3)),
    *(lambda b=b: g_function.exact(beta=b) for b in (2, 4, 6)),
    *(lambda pair=pair: k_function.exact(pair) for pair in k_function.DOMAINS),
]


@pytest.mark.parametrize(("name", "exact"), list(zip(PAPER, EXACT, strict=True)))
def test_the_test_functions_exact_values(name, exact):
    answer = case(name).answer
    assert all(
        np.allclose(value, answer[key], rtol=0, atol=1e-8)
        for key, value in exact().items()
    )


def test_eq_55():
    assert np.allclose(k_function.free_main_effects(4), case("k_free").answer["S1"])


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.slow
def test_rejection(name):
    known = case(name)
    X = sample.rejection.sample(known.problem, 2**16, seed=1)
    result = analyze.rejection.analyze(known.problem, X, known.model(X))
    modified = analyze.rejection.analyze(
        known.problem, X, known.model(X) + 1e6, main_effects="modified"
    )
    # Measured: 0.004.
    assert known.worst(result) < 0.01
    # Measured: 0.028 in the worst of 16 seeds, with a deviation of 0.01.
    assert known.worst(modified) < 0.03
    assert np.allclose(modified["ST"], result["ST"], atol=1e-8)


def test_rejection_with_monte_carlo_and_chosen_bins():
    known = case("g_parabola_4")
    X = sample.rejection.sample(known.problem, 2**15, seed=1, monte_carlo=True)
    fine, coarse = (
        analyze.rejection.analyze(known.problem, X, known.model(X), num_bins=n)
        for n in (None, 2)
    )
    assert np.all(np.abs(known.errors(fine)) < 1.5 * half_widths(fine))
    assert abs(coarse["S1"][0]) < 0.01, "two bins see nothing of a symmetric effect"


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_grid(name):
    known = case(name)
    # Nothing is random. Measured: 0.00001 and 0.0007.
    count, tolerance = (
        (1025, 0.0001) if known.problem["num_vars"] == 2 else (33, 0.0015)
    )
    X = sample.grid.sample(known.problem, count)
    result = analyze.grid.analyze(known.problem, X, known.model(X))
    assert known.worst(result) < min(tolerance, 3 * half_widths(result).max())
    assert result.acceptance == pytest.approx(known.answer["acceptance"], abs=1e-4)


@pytest.mark.parametrize("method", ["grid", "rejection"])
def test_uneven_inputs(method):
    # Half of a normal law, a lognormal law's logarithm, and a log-uniform one's.
    problem = box(
        "abc",
        "a >= 0",
        dists=["norm", "lognorm", "logunif"],
        bounds=[[0, 2], [0, 1], [1, np.e**3]],
    )
    X = getattr(sample, method).sample(
        problem, 41 if method == "grid" else 2**15, seed=1
    )
    result = getattr(analyze, method).analyze(
        problem, X, X[:, 0] + np.log(X[:, 1] * X[:, 2])
    )
    parts = np.array([4 * (1 - 2 / np.pi), 1, 0.75])
    # Measured: 0.0015.
    assert np.allclose([result["S1"], result["ST"]], parts / parts.sum(), atol=0.003)


@pytest.mark.slow
def test_a_grid_in_ten_inputs():
    problem = box(10, "x1 + x2 <= 1")
    X = sample.grid.sample(problem, 4)
    result = analyze.grid.analyze(problem, X, X[:, 2] + 2 * X[:, 9])
    assert np.allclose(result["ST"][[2, 9]], [0.2, 0.8], atol=0.01)
