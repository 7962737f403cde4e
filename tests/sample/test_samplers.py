import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from salib_constrained import sample
from salib_constrained.test_functions import product
from tests.support.cases import box, case

RANDOM = ["sobol", "feasible", "rejection", "shapley"]


@pytest.mark.parametrize("method", RANDOM)
def test_a_seed_fixes_the_sample_and_global_state_is_left_alone(method):
    def draw(seed):
        return getattr(sample, method).sample(box("ab", "a**2 < b"), 32, seed=seed)

    state = np.random.get_state()[1].copy()
    first = draw(0)
    assert type(first) is np.ndarray
    assert np.array_equal(first, draw(0))
    assert not np.array_equal(first[:4], draw(None)[:4])
    assert np.array_equal(state, np.random.get_state()[1])


@pytest.mark.parametrize("method", sample.__all__)
@pytest.mark.parametrize(
    ("count", "message"),
    [
        (0, "whole number"),
        (4.5, "whole number"),
        ("8", "whole number"),
        (10**12, "limit"),
    ],
)
def test_a_bad_count_is_refused(method, count, message):
    with pytest.raises(ValueError, match=message):
        getattr(sample, method).sample(box("ab"), count)


@settings(max_examples=25)
@given(
    method=st.sampled_from(sample.__all__),
    slopes=st.lists(st.integers(-3, 3), min_size=3, max_size=3),
    radius=st.floats(0.05, 0.3),
    unit=st.sampled_from([1e-9, 1.0, 1e7]),
    seed=st.integers(0, 99),
)
def test_every_row_is_feasible(method, slopes, radius, unit, seed):
    limit = sum(slopes) / 2 + 0.2
    constraints = [
        f"({slopes[0]}*a + {slopes[1]}*b)/{unit} + {slopes[2]}*c <= {limit}",
        f"(a/{unit} - 0.5)**2 + (c - 0.5)**2 >= {radius}**2",
    ]
    problem = box("abc", constraints, bounds=[[0, unit], [0, unit], [0, 1]])
    X = getattr(sample, method).sample(problem, 24, seed=seed) / [unit, unit, 1]
    assert np.all((X >= 0) & (X <= 1))
    assert np.all(X @ slopes <= limit + 1e-12)
    assert np.all(np.hypot(X[:, 0] - 0.5, X[:, 2] - 0.5) >= radius - 1e-12)


def test_the_design_describes_its_rows():
    design = sample.sobol.draw(box("abc", "a < b"), 100, seed=3)
    assert np.array_equal(
        design.X, sample.sobol.sample(box("abc", "a < b"), 100, seed=3)
    )
    assert design.X.shape == (400, 3)
    moved = design.resamples != design.accepted[:, None]
    assert np.array_equal(moved, np.broadcast_to(np.eye(3, dtype=bool), (100, 3, 3)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.acceptance = 1


def test_tied_and_fixed_inputs_cost_no_runs():
    problem = box("abcde", "a + b + c == 1", bounds=[[0, 1]] * 4 + [[2, 2]])
    design = sample.sobol.draw(problem, 50, seed=0)
    assert len(design.X) == 100
    assert np.array_equal(design.resamples[:, 0], design.accepted)
    assert len(
        np.unique(X := sample.shapley.sample(problem, 50, seed=0), axis=0)
    ) == len(X)


def test_salibs_keywords_choose_the_sequence():
    plain = sample.sobol.draw(box("ab"), 4, scramble=False, skip_values=4).accepted
    assert np.allclose(
        plain, stats.qmc.Sobol(4, scramble=False).random(8)[4:, :2], atol=1e-9
    )
    assert len(sample.sobol.sample(box("abcd"), 4, calc_second_order=True)) == 4 * (
        1 + 4 + 6
    )


@pytest.mark.parametrize(("monte_carlo", "even"), [(False, True), (True, False)])
def test_sobol_points_fill_each_stratum_once(monte_carlo, even):
    X = sample.feasible.sample(box("ab"), 256, seed=0, monte_carlo=monte_carlo)
    assert (len(np.unique((X * 16).astype(int), axis=0)) == 256) == even


@pytest.mark.parametrize("constraint", ["x1 + x2 >= 1", lambda X: X.sum(axis=1) >= 1])
def test_the_marginal_of_eq_38_on_the_triangle(constraint):
    design = sample.rejection.draw(box(2, constraint), 4096, seed=0)
    # The density of x2 is 2 x2 (eq. 41); 64 lattice points find it to 2/64.
    assert np.allclose(
        design.marginal, 2 * design.accepted[:, ::-1], rtol=0.01, atol=2 / 64
    )
    assert design.marginal.min() > 0
    assert np.isnan(design.resamples).any(axis=2).mean() == pytest.approx(
        1 / 3, abs=0.01
    )


@pytest.mark.parametrize(
    ("functions", "problem", "message"),
    [
        (product.INVERSE_CDFS[:1], product.problem(), "list of 2"),
        ([lambda u, _: 0.5] * 2, product.problem(), "finite numbers"),
        ([lambda u, _: u] * 2, product.problem(), "outside the domain"),
        (product.INVERSE_CDFS, box(2), "Declare the constraints"),
    ],
)
def test_inverse_cdfs_that_do_not_match_the_problem_are_refused(
    functions, problem, message
):
    with pytest.raises(ValueError, match=message):
        sample.sobol.sample(problem, 256, seed=0, inverse_cdfs=functions)


@pytest.mark.parametrize("method", ["rejection", "grid"])
@pytest.mark.parametrize(
    ("problem", "feature"),
    [
        (case("mixture_4").problem, "equality constraints"),
        (case("gaussian_3").problem, "correlation"),
        (box("ab", dists=["integer", "unif"]), "discrete inputs"),
    ],
)
def test_the_papers_methods_refuse_by_name(method, problem, feature):
    with pytest.raises(ValueError, match=f"{method} method does not handle {feature}"):
        getattr(sample, method).sample(problem, 8)


@pytest.mark.parametrize(
    ("problem", "count", "message"),
    [
        (box(11), 4, "up to 10"),
        (box(6), 100, "1,000,000,000,000 nodes"),
        (box(2), 3, "at least 4"),
    ],
)
def test_a_grid_past_its_limits_is_refused(problem, count, message):
    with pytest.raises(ValueError, match=message):
        sample.grid.sample(problem, count)


@pytest.mark.parametrize(
    "disc",
    [
        "(a - 0.3)**2 + (b - 0.6)**2 <= 0.05**2",
        lambda X: np.hypot(*(X - [0.3, 0.6]).T) <= 0.05,
    ],
)
def test_bracketing_spends_the_grid_on_the_domain(disc):
    X = sample.grid.sample(box("ab", disc), 65)
    assert len(X) > 65**2 / 3
    assert np.allclose(
        [X.min(axis=0), X.max(axis=0)], [[0.25, 0.55], [0.35, 0.65]], atol=0.0025
    )


def test_bracketing_keeps_an_island_that_no_scan_would_find():
    islands = "a <= 0.2 or (a - 0.9)**2 + (b - 0.5)**2 <= 1e-12"
    step = np.diff(np.unique(sample.grid.sample(box("ab", islands), 91)[:, 0])).min()
    assert 0.9 <= 90 * step <= 0.93
