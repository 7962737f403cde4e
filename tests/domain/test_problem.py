import copy
import math

import numpy as np
import pytest
from SALib.util import scale_samples
from scipy import optimize, sparse, stats

from salib_constrained import sample
from salib_constrained._domain.problem import build_domain
from tests.support.cases import box, total

TRIANGLES = {
    "text": "a + b <= 1",
    "array margin": lambda X: 1 - X[:, 0] - X[:, 1],
    "array booleans": lambda X: X.sum(axis=1) <= 1,
    "several columns": lambda X: np.column_stack([1 - X.sum(axis=1), X[:, 0] + 1]),
    "several rows": lambda X: [1 - X.sum(axis=1), X[:, 0] + 1],
    "one point, bare": lambda x: 1 - x[0] - x[1],
    "one point, summed": lambda x: 1 - np.sum(x),
    "one point, two answers": lambda x: [1 - x[0] - x[1], x[0] + 1],
    "one point, booleans": lambda x: x[0] >= 0 and x[0] + x[1] <= 1,
    "undefined outside": lambda X: np.sqrt(1 - X.sum(axis=1)),
    "math raises outside": lambda x: math.sqrt(1 - x[0] - x[1]),
    "writes to its array": lambda X: np.subtract(1, X.sum(axis=1), out=X[:, 0]),
    "LinearConstraint": optimize.LinearConstraint([1, 1], ub=1),
    "sparse": optimize.LinearConstraint(sparse.csr_array([[1.0, 1.0]]), -5, 1),
    "NonlinearConstraint": optimize.NonlinearConstraint(np.sum, -np.inf, 1),
    "dict": {"type": "ineq", "fun": lambda x, c: c - x[0] - x[1], "args": (1,)},
    "dict of an array function": {
        "type": "ineq",
        "fun": lambda X: 1 - X[:, 0] - X[:, 1],
    },
}


@pytest.mark.parametrize("rows", [1, 2, 3, 200])
@pytest.mark.parametrize("form", TRIANGLES)
def test_every_form_gives_the_same_domain_for_any_row_count(form, rows):
    points = np.random.default_rng(rows).random((rows, 2))
    before = points.copy()
    inside = build_domain(box("ab", TRIANGLES[form])).contains(points)
    assert np.array_equal(inside, before.sum(axis=1) <= 1)
    assert np.array_equal(points, before)


def test_a_function_of_one_point_that_mixes_rows_is_called_by_point():
    points = np.random.default_rng(0).random((50, 2))
    inside = build_domain(box("ab", lambda x: x / x.sum() - 0.25)).contains(points)
    assert np.array_equal(inside, points.min(axis=1) / points.sum(axis=1) >= 0.25)


@pytest.mark.parametrize(
    "equality",
    [
        "a + 2*b == 1",
        optimize.LinearConstraint([1, 2, 0], 1, 1),
        optimize.NonlinearConstraint(lambda x: x[0] + 2 * x[1], 1, 1),
        {"type": "eq", "fun": lambda x: x[0] + 2 * x[1] - 1},
        ["a + 2*b == 1", "2*a + 4*b == 2"],
    ],
)
def test_every_form_of_linear_equality(equality):
    X = sample.sobol.sample(box("abc", equality), 64, seed=0)
    assert X.shape == (128, 3), "only c is resampled"
    assert np.abs(X[:, 0] + 2 * X[:, 1] - 1).max() < 1e-12
    assert np.ptp(X[:, 0]) > 0.9


@pytest.mark.parametrize(
    ("dist", "bounds"),
    [
        ("unif", [-1, 3]),
        ("norm", [2, 0.5]),
        ("lognorm", [1, 0.5]),
        ("triang", [1, 3, 0.25]),
        ("triang", [3, 0.25]),
        ("truncnorm", [0, 2, 0.5, 0.7]),
        ("logunif", [0.01, 10]),
        ("weibull", [2, 3]),
        ("weibull", [2, 3, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_distributions_mean_what_they_do_in_salib(dist, bounds):
    problem = box("a", dists=[dist], bounds=[bounds])
    uniforms = np.linspace(0.001, 0.999, 21)[:, None]
    ours = build_domain(problem).propose(uniforms)
    assert np.allclose(ours, scale_samples(uniforms.copy(), problem))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraint": ["a < b"]}, 'Did you mean "constraints"'),
        ({"Constraints": ["a < b"]}, 'Did you mean "constraints"'),
        ({"contraints": ["a < b"]}, 'Did you mean "constraints"'),
        ({"correlation": np.eye(2)}, 'Did you mean "corr"'),
        ({"bounds": [[1, 0], [0, 1]]}, '"a".*not legal'),
        ({"bounds": [[0, 1], [0, np.inf]]}, '"b".*not legal'),
        ({"bounds": [[0, 1], [0, 1, 2]]}, '"b".*not legal'),
        ({"bounds": [[0, 1]]}, "2 names and 1 entries"),
        ({"bounds": [[1, 1], [2, 2]]}, "No input can vary"),
        ({"names": ["a", "a"]}, "Duplicate"),
        ({"names": [f"x{i}" for i in range(1001)]}, "1,000"),
        ({"num_vars": 3}, "num_vars"),
        ({"dists": ["nrom", "unif"]}, 'Did you mean "norm"'),
        ({"dists": ["norm", "unif"], "bounds": [[0, -1], [0, 1]]}, "deviation > 0"),
        ({"dists": ["logunif", "unif"]}, "0 < lower"),
        ({"dists": ["integer", "unif"], "bounds": [[0.5, 3], [0, 1]]}, "whole numbers"),
        ({"dists": [stats.beta, "unif"]}, "frozen"),
        ({"groups": ["g", "g"]}, "one group"),
        ({"corr": [[1, 0.5]]}, "shape"),
        ({"corr": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"corr": [[2, 0], [0, 1]]}, "diagonal"),
        ({"corr": [[1, 1], [1, 1]]}, "positive definite"),
        ({"corr": [[1, 0.5], [0.5, 1]], "dists": ["integer", "unif"]}, "discrete"),
        ({"constraints": 3}, "is a int"),
        ({"constraints": {"fun": np.sum}}, '"type"'),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], ub=1)}, "3 columns"),
        (
            {"constraints": {"type": "eq", "fun": lambda x: x @ x - 1}},
            "Solve it for one",
        ),
        ({"constraints": lambda X: X[:, 5]}, "IndexError"),
        ({"constraints": lambda X: None}, "cannot be used"),
        ({"constraints": lambda X: X[:, 0] - X[:, 0].mean()}, "answer of its own"),
        ({"constraints": lambda X: 1 * (X[:, 0] < 0.5)}, "only 0 and 1"),
        (
            {"constraints": "a + b == 1", "dists": ["integer", "unif"]},
            "discrete and cont",
        ),
        ({"constraints": ["a + b <= 1", "a + b >= 1"]}, '"=="'),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        build_domain(box("ab") | change)


def test_only_the_conflicting_linear_constraints_are_named():
    problem = box("abc", ["a + b <= 1", "c <= 0.5", "a + b >= 1.5"])
    with pytest.raises(ValueError, match="No point meets both") as error:
        build_domain(problem)
    assert '"a + b <= 1" and "a + b >= 1.5" within' in str(error.value)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (box("ab", "a**2 + b**2 >= 3"), "empty"),
        (box("ab", lambda X: -1 - X[:, 0] ** 2), "empty"),
        (
            box(12, lambda X: np.sum((X - 0.5) ** 2, axis=1) < 0.01),
            "no direction",
        ),
        (box("ab", "abs(a**2 + b**2 - 0.8) < 1e-9"), "did not mix"),
        (
            box(
                20, f"{total(20)} == 30", dists=["integer"] * 20, bounds=[[0, 50]] * 20
            ),
            "Solve it",
        ),
    ],
)
@pytest.mark.slow
def test_a_domain_that_cannot_be_drawn_from_is_refused(problem, message):
    with pytest.raises(ValueError, match=message):
        sample.sobol.sample(problem, 64, seed=0)


def test_bounds_that_seem_to_truncate_a_frozen_distribution_get_a_warning():
    with pytest.warns(UserWarning, match="do not truncate"):
        build_domain(box("a", dists=[stats.norm(2, 3)], bounds=[[0, 5]]))


def test_the_problem_is_left_as_it_was():
    problem = box("ab", ["a < b"], dists=["norm", "unif"])
    before = copy.deepcopy(problem)
    for method in sample.__all__:
        getattr(sample, method).sample(problem, 8, seed=0)
    assert problem == before


@pytest.mark.parametrize(
    ("family", "frozen"),
    [(stats.norm, r"norm\(loc=2, scale=5\)"), (stats.uniform, r"\(loc=2, scale=3\)")],
)
def test_a_distribution_that_is_not_frozen_is_refused_beside_bounds(family, frozen):
    with pytest.raises(ValueError, match=f"not frozen.*{frozen}"):
        build_domain(box("ab", dists=[family, "unif"], bounds=[[2, 5], [0, 1]]))
    standard = build_domain(box("ab", dists=[family, "unif"], bounds=[None, [0, 1]]))
    assert standard.marginals[0].quantile(np.array(0.5)) == family.median()


def test_a_key_of_the_users_own_is_no_misspelling():
    assert build_domain(box("ab", constants={"g": 9.81})).names == ("a", "b")
    with pytest.warns(UserWarning, match='"constants" is ignored'):
        build_domain(box("ab", constants=["a + b <= 1"]))


def test_a_kernel_that_is_singular_up_to_rounding_is_a_correlation():
    times = np.linspace(0, 1, 20)
    kernel = np.exp(-2 * (times[:, None] - times) ** 2)
    problem = box(20, corr=kernel, dists=["norm"] * 20)
    X = sample.feasible.sample(problem, 4096, seed=0)
    assert np.corrcoef(X.T) == pytest.approx(kernel, abs=0.01)
    with pytest.raises(ValueError, match="not positive definite"):
        build_domain(box(3, corr=1.6 * np.eye(3) - 0.6))
