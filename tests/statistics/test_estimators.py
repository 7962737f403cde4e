"""Estimators on plain arrays, against values known in closed form."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from salib_constrained._classical.quadrature import grid_indices
from salib_constrained._statistics.budget import Budget
from salib_constrained._statistics.control_variate import blend
from salib_constrained._statistics.dlr import (
    Reordering,
    bin_numbers,
    flat_main_variance,
)
from salib_constrained._statistics.estimate import Estimate, average
from salib_constrained._statistics.pairs import Pairs, shapley_variances
from salib_constrained._utils.arrays import FOLDS, contiguous

COUNT = 4096
BATCHES = contiguous(COUNT)
NOISE = np.random.default_rng(0).normal(size=(3, COUNT))
EVEN = np.random.default_rng(1).permutation((np.arange(COUNT) + 0.5) / COUNT)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_interval_is_students_over_the_groups(level):
    terms = NOISE[0] + contiguous(COUNT, FOLDS)
    expected = stats.ttest_1samp(terms.reshape(FOLDS, -1).mean(axis=1), 0)
    low, high = expected.confidence_interval(level)
    assert average(terms, BATCHES).half_width(level) == pytest.approx((high - low) / 2)


def test_the_interval_of_the_manuals_worked_example():
    sides = {"residual": [[0.004], [0.006]], "tail": [[0.001], [0.002]]}
    parts = {"sampling": 0.006, "freedom": 20, "integration": 0.001, "unseen": 0.00025}
    budget = Budget.of(np.array([0.4]), misfit=0.005, **sides, **parts)
    assert np.allclose(budget.interval(0.95, 0, 1), [[0.3794], [0.4233]], atol=1e-4)
    assert np.allclose(budget.interval(0.95, 0.39, 0.41), [[0.39], [0.41]])


def test_noise_that_a_ratio_shares_cancels():
    below = average(NOISE[0] + 5, BATCHES)
    ratio = below * 0.25 / below
    assert (ratio.value, ratio.half_width()) == (0.25, pytest.approx(0, abs=1e-15))
    assert (below - below).half_width() == 0


def test_biases_add_whatever_the_sign():
    first, second = Estimate.of(1.0, bias=0.1), Estimate.of(2.0, bias=0.2)
    assert (first - second).half_width() == pytest.approx(0.3)
    assert (first / second).bias == pytest.approx(0.1 / 2 + 0.2 / 4)


def test_placed_leaves_exact_zeros():
    placed = average(NOISE[:2].T, BATCHES).placed(np.array([True, False, True]))
    assert np.allclose(placed.value, [NOISE[0].mean(), 0, NOISE[1].mean()])
    assert list(placed.half_width() > 0) == [True, False, True]


def test_bins_never_split_ties():
    assert bin_numbers(np.array([1.0, 1, 1, 1, 1, 2, 3, 4]), 4).tolist() == [
        *[1] * 5,
        *(2, 3, 3),
    ]


@pytest.mark.parametrize(
    ("curve", "variance"),
    [(lambda x: 3 * x, 3 / 4), (lambda x: np.sin(8 * np.pi * x), 1 / 2), (np.sign, 0)],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_dlr_finds_the_variance_of_a_curve(curve, variance, noise):
    outputs = curve(EVEN) + noise * NOISE[0]
    reordering = Reordering(EVEN, np.ones(COUNT), BATCHES)
    found = reordering.main_variance(outputs - outputs.mean())[0]
    # Measured: 0.00003 without noise, and 0.03 with.
    assert found.value == pytest.approx(variance, abs=0.06 if noise else 1e-4)
    assert abs(found.value - variance) <= found.half_width()


def test_flat_bins_lose_what_the_closed_form_says():
    found = flat_main_variance(EVEN, EVEN - 0.5, BATCHES, 8)
    assert found.value == pytest.approx((1 - 1 / 64) / 12, rel=1e-3)


@pytest.mark.parametrize("shift", [0, 1e6])
def test_jansens_estimator_sees_only_what_the_pairs_do_not_share(shift):
    shared, first, second = NOISE
    outputs = np.concatenate([3 * shared + 2 * first, 3 * shared + 2 * second]) + shift
    pairs = Pairs(np.arange(COUNT), COUNT + np.arange(COUNT), BATCHES)
    left = pairs.variances(outputs)[0]
    assert abs(left.value - 4) < left.half_width() < 0.4


def test_weights_count_like_repeats():
    outputs, rows = np.array([0.0, 2, 4]), np.array([0, 0])
    pairs = Pairs(rows, np.array([1, 2]), rows, np.array([3.0, 1]))
    assert pairs.variances(outputs)[0].value == pytest.approx((3 * 2 + 8) / 4)


def test_shapley_effects_of_a_sum_are_its_terms_variances():
    rng, weights = np.random.default_rng(2), np.array([3.0, 1, 0])
    orders = np.array(list(permutations(range(3))) * COUNT)
    changes = np.take_along_axis(rng.normal(size=orders.shape) * weights, orders, 1)
    outputs = np.cumsum(np.pad(2**0.5 * changes, ((0, 0), (1, 0))), axis=1)
    found = shapley_variances(outputs + 7, orders)
    assert np.all(np.abs(found.value - weights**2) <= found.half_width(0.99))
    assert found.value[2] == 0


def test_quadrature_is_exact_on_a_full_factorial():
    a, b = np.meshgrid([-1.0, 1], [-1.0, 1], indexing="ij")
    groups = np.eye(2, dtype=bool)
    mean, variance, indices = grid_indices(5 + 2 * a + a * b, np.ones((2, 2)), groups)
    assert (mean, variance) == (5, 5)
    assert np.allclose(indices, [[0.8, 0], [1, 0.2]])
    assert np.isnan(grid_indices(0 * a, np.ones((2, 2)), groups)[2]).all()


def test_blending_takes_the_quieter_estimate():
    loud, quiet = average(NOISE[0], BATCHES), average(NOISE[1] / 100, BATCHES)
    assert blend(loud, quiet)[1] == pytest.approx(1, abs=0.01)
    assert blend(quiet, loud)[1] == pytest.approx(0, abs=0.01)
