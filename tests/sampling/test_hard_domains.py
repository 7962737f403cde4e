from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from salib_constrained import analyze, sample
from salib_constrained._domain.problem import build_domain
from tests.support.cases import SPECIAL, THIN, box, case, enumerated, total

pytestmark = pytest.mark.filterwarnings("ignore:An equality determines")


@pytest.mark.parametrize("name", THIN + SPECIAL)
@pytest.mark.slow
def test_reference_cases(name):
    known = case(name)
    design = sample.sobol.draw(known.problem, 4096, seed=1)
    result = analyze.sobol.analyze(known.problem, design.X, known.model(design.X))
    # Measured: 0.01.
    assert known.worst(result) < 0.02
    assert result.control_variate
    assert build_domain(known.problem).contains(design.X).all()
    assert design.method == {"ball_20": "levels"}.get(
        name, "walk" if name in THIN else "rejection"
    )
    # Measured: a factor of 1.6 on the thinnest.
    assert np.log(
        design.acceptance / known.answer.get("acceptance", 1)
    ) == pytest.approx(0, abs=1 if name in THIN else 0.02)
    if name in ("mixture_4", "cattle_feed"):
        assert np.abs(design.X.sum(axis=1) - 1).max() < 1e-12
        assert len(design.X) == 4096
        assert not result["ST"].any()


@pytest.mark.parametrize(
    ("inputs", "radii", "unit"), [(10, (0.2, 0.15), 100), (12, (0.25, 0.23), 1)]
)
@pytest.mark.slow
def test_two_balls_are_weighed_by_their_volume(inputs, radii, unit):
    first, second = (total(inputs, f"(x{{}} - {centre})**2") for centre in (0.3, 0.7))
    problem = box(
        inputs, f"{first} <= {radii[0]}**2 or {unit}*({second}) <= {unit}*{radii[1]}**2"
    )
    volumes = (
        np.pi ** (inputs / 2) / special.gamma(inputs / 2 + 1) * np.power(radii, inputs)
    )
    assert volumes.sum() < 1e-6
    X = sample.feasible.sample(problem, 4096, seed=1)
    # Measured: 0.025 with half as many points.
    assert np.mean(X[:, 0] + X[:, 1] > 1) == pytest.approx(
        volumes[1] / volumes.sum(), abs=0.03
    )


@pytest.mark.parametrize("law", [stats.norm(), stats.loguniform(1e-6, 1)])
@pytest.mark.slow
def test_ordered_uneven_inputs_are_order_statistics(law):
    problem = case("ordered_10").problem | {"dists": [law] * 10}
    shares = law.cdf(sample.feasible.sample(problem, 2048, seed=1))
    tests = [
        stats.kstest(shares[:, k], stats.beta(k + 1, 10 - k).cdf) for k in range(10)
    ]
    assert min(test.pvalue for test in tests) > 1e-4


def test_gamma_inputs_that_sum_to_one_are_dirichlet():
    problem = box(3, "x1 + x2 + x3 == 1", dists=[stats.gamma(a) for a in (0.5, 2, 4)])
    X = sample.feasible.sample(problem, 2048, seed=1)
    assert stats.kstest(X[:, 0], stats.beta(0.5, 6).cdf).pvalue > 0.001


@pytest.mark.parametrize("constraint", ["abs(a - b) <= 1e-7", "-1e-7 <= a - b <= 1e-7"])
def test_a_slanted_sliver_is_filled_along_its_length(constraint):
    X = sample.feasible.sample(box("abc", constraint), 2048, seed=1)
    assert stats.kstest(X[:, 0], "uniform").pvalue > 0.001


def test_a_far_tail_is_reached_by_tighter_bounds():
    design = sample.sobol.draw(box("ab", "a >= 9", dists=["norm"] * 2), 512, seed=1)
    assert design.method == "rejection in tighter bounds"
    assert design.acceptance == pytest.approx(stats.norm.sf(9), rel=1e-3, abs=0)
    assert (
        stats.kstest(design.resamples[:, 0, 0], stats.truncnorm(9, np.inf).cdf).pvalue
        > 0.001
    )


def agrees(problem, model, expected, tolerance):
    X = sample.sobol.sample(problem, 2048, seed=1)
    result = analyze.sobol.analyze(problem, X, model(X))
    return all(
        np.allclose(result[key], expected[key], atol=tolerance) for key in ("S1", "ST")
    )


def model(X):
    return X[:, 0] * X[:, 1] + X[:, 2]


@pytest.mark.slow
def test_correlation_with_a_constraint_agrees_with_brute_force():
    corr = [[1, -0.6, 0.3], [-0.6, 1, 0], [0.3, 0, 1]]
    scores = np.linspace(-4.4, 4.4, 89)
    scores = np.array(list(product(scores, scores + 0.03, scores)))
    points = stats.norm.cdf(scores) * [2, 2, 1]
    inside = points[:, 0] ** 2 + points[:, 1] <= 2.2
    weights = stats.multivariate_normal(cov=corr).pdf(scores[inside])
    expected = enumerated(points[inside], model(points[inside]), weights)
    problem = box("abc", "a**2 + b <= 2.2", corr=corr, bounds=[[0, 2], [0, 2], [0, 1]])
    # Measured: 0.003.
    assert agrees(problem, model, expected, 0.006)


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("a < b", lambda a, b, c: a < b),
        ("0.1*a <= 0.1*b", lambda a, b, c: a <= b),
        ("a*c < b or a == 3", lambda a, b, c: (a * c < b) | (a == 3)),
        ("a != b", lambda a, b, c: a != b),
        ("a + b == 6", lambda a, b, c: a + b == 6),
    ],
)
@pytest.mark.slow
def test_discrete_inputs_agree_with_enumeration(constraint, holds):
    points = np.array(list(product(range(1, 6), range(1, 6), range(30))), float)
    points = points[holds(*points.T)]
    expected = enumerated(points, model(points), stats.poisson(3).pmf(points[:, 2]))
    problem = box(
        "abc",
        constraint,
        dists=["integer", stats.randint(1, 6), stats.poisson(3)],
        bounds=[[1, 5], None, None],
    )
    # Measured: 0.0006.
    assert agrees(problem, model, expected, 0.0015)
