import warnings

import numpy as np
import pytest

from salib_constrained import analyze, sample
from tests.support.cases import Case, box, case, half_widths


def both(known, count, seed, noise=0.0):
    X = sample.sobol.sample(known.problem, count, seed=seed)
    Y = known.model(X) + noise * np.random.default_rng(seed).normal(size=len(X))
    return [
        analyze.sobol.analyze(known.problem, X, Y, control_variate=c)
        for c in ("auto", False)
    ]


def error_ratio(known, results):
    errors = np.array([[known.errors(each) for each in pair] for pair in results])
    default, plain = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    return default / plain


@pytest.mark.parametrize(
    ("name", "count"),
    [("product_triangle", 167), ("g_parabola_4", 167), ("k_x1_x3", 100)],
)
@pytest.mark.slow
def test_it_cuts_the_error_and_its_intervals_hold(name, count):
    known = case(name)
    results = [both(known, count, seed) for seed in range(3)]
    assert error_ratio(known, results) < 0.2  # Measured: 0.09 at most.
    assert (
        np.mean([np.abs(known.errors(r)) <= half_widths(r) for r, _ in results]) >= 0.9
    )
    assert all(r.control_variate and r.surrogate_r2 > 0.99 for r, _ in results)
    assert not results[0][1].control_variate


def additive(problem, model, parts, noise=0.0):
    shares = np.divide(parts, np.sum(parts) + noise**2)
    return Case(problem, model, {"S1": shares, "ST": shares + 1 - shares.sum()})


HARD = {
    "step": (case("step_5"), 167, 0.0),
    "noise": (
        additive(box(3), lambda X: X @ [3, 2, 0], [9 / 12, 4 / 12, 0], 0.7),
        250,
        0.7,
    ),
    "heavy tails": (
        additive(box(2, dists=["norm"] * 2), lambda X: np.exp(X).sum(axis=1), [1, 1]),
        128,
        0.0,
    ),
    "50 inputs": (
        additive(
            box(50), lambda X: np.abs(X[:, :5] - 0.5).sum(axis=1), [1] * 5 + [0] * 45
        ),
        20,
        0.0,
    ),
    "30 runs": (case("product_triangle"), 10, 0.0),
}


@pytest.mark.parametrize("kind", HARD)
@pytest.mark.filterwarnings("ignore:One point")
@pytest.mark.slow
def test_a_poor_surrogate_costs_nothing(kind):
    known, count, noise = HARD[kind]
    assert (
        error_ratio(known, [both(known, count, seed, noise) for seed in range(4)])
        <= 1.15
    )


@pytest.mark.fresh_fits
@pytest.mark.slow
def test_the_analyzers_seed_does_not_matter():
    known = case("g_parabola_4")
    X = sample.sobol.sample(known.problem, 64, seed=0)
    first, second = (
        analyze.sobol.analyze(known.problem, X, known.model(X), seed=s) for s in (0, 1)
    )
    assert np.array_equal(known.errors(first), known.errors(second))


def test_insisting_in_vain_gets_a_warning():
    X = sample.sobol.sample(box(2), 8, seed=0)
    with pytest.warns(UserWarning, match="not used: N is below"):
        analyze.sobol.analyze(box(2), X, X[:, 0], control_variate=True)


@pytest.mark.parametrize(
    ("drawn", "count"),
    [
        (box(4, "x1 + x3 <= 1"), 64),
        (box(4, "x1 + x3 <= 1.7"), 1024),
        (box(4, "(x2 - 0.5)**2 + (x4 - 0.5)**2 >= 0.04"), 256),
        (box(4, "x1 + x2 + x3 + x4 <= 2.7"), 256),
        (box(4, bounds=[[0, 0.95]] + [[0, 1]] * 3), 512),
        (
            box(
                4, dists=["triang"] + ["unif"] * 3, bounds=[[0, 1, 0.5]] + [[0, 1]] * 3
            ),
            1024,
        ),
    ],
)
def test_x_from_another_domain_is_noticed_and_not_integrated_over(drawn, count):
    X = sample.sobol.sample(drawn, count, seed=0)
    Y = X[:, 0] * X[:, 2]
    with pytest.warns(UserWarning, match="another domain"):
        result = analyze.sobol.analyze(box(4), X, Y)
    assert not result.control_variate
    assert np.allclose(
        result["ST"], analyze.sobol.analyze(drawn, X, Y, control_variate=False)["ST"]
    )


@pytest.mark.parametrize("name", ["g_parabola_6", "spring", "mixture_4", "gaussian_3"])
@pytest.mark.slow
def test_x_from_the_right_domain_raises_no_alarm(name):
    known = case(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(20):
            X = sample.sobol.sample(
                known.problem, 4 << seed % 10, seed=seed, monte_carlo=True
            )
            analyze.sobol.analyze(
                known.problem, X, known.model(X), control_variate=False
            )
    assert not [each for each in caught if "another domain" in str(each.message)]
