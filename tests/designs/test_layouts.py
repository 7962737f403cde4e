"""Layouts of rows, on arrays made by hand."""

import numpy as np
import pytest

from salib_constrained._classical.acceptance_rejection import find_pairs
from salib_constrained._classical.grid import Axis, points_at, recognise_grid
from salib_constrained._classical.quadrature import node_weights
from salib_constrained._designs.blocks import (
    Blocks,
    crossed_layout,
    own_layout,
    plan_chains,
    recognise,
)
from salib_constrained._domain.problem import build_domain
from salib_constrained._sampling.sampler import Sampler
from salib_constrained._sobol.conditioning import ConditionalSampler
from salib_constrained._surrogate.measure import QMCDesign
from tests.support.cases import box

FREE = build_domain(box("abc"))


def filled(layout, count=6):
    """Rows that share a value exactly where the layout's labels agree."""
    pool = np.random.default_rng(0).random((count, len(layout), 3))
    return pool[:, layout.labels, np.arange(3)].reshape(-1, 3)


def test_a_block_is_a_point_and_a_redraw_of_each_input():
    assert own_layout(FREE, False).labels.tolist() == [
        [0, 0, 0],
        [1, 0, 0],
        [0, 2, 0],
        [0, 0, 3],
    ]
    assert len(own_layout(build_domain(box("abc", "a + b == 1")), False)) == 2


@pytest.mark.parametrize("make", [own_layout, crossed_layout])
@pytest.mark.parametrize("second_order", [False, True])
def test_a_layout_is_recognised_and_gives_its_rows_back(make, second_order):
    X = filled(layout := make(FREE, second_order))
    assert np.array_equal(recognise(X, FREE).labels, layout.labels)
    assert np.array_equal(Blocks.of(X, layout).rows(), X)
    assert recognise(X[1:], FREE) is None


def test_salibs_block_holds_pairs_for_an_input_and_for_all_the_others():
    layout, first = crossed_layout(FREE, False), np.array([True, False, False])
    assert layout.pairs(first).tolist() == [[0, 1]]
    assert layout.pairs(~first).tolist() == [[1, 4], [2, 3]]


def test_pairs_are_found_after_rows_are_dropped():
    X = np.delete(filled(crossed_layout(FREE, False), 2), [1, 9], axis=0)
    alone, all_but = find_pairs(X, FREE)
    assert [each.tolist() for each in alone[:2]] == [[[4, 5]], [[0, 1], [4, 6]]]
    assert all_but[1].tolist() == [[1, 3], [5, 7]]


def test_each_player_takes_each_place_equally_often():
    orders = plan_chains(FREE, 12).orders
    assert all(np.bincount(place).tolist() == [4, 4, 4] for place in orders.T)


def test_a_grid_is_found_again_and_has_trapezoidal_weights():
    axes = [Axis(marginal, np.linspace(0, 1, 5)) for marginal in FREE.marginals]
    found, places = recognise_grid(points_at(axes, np.arange(125)), FREE)
    assert np.array_equal(np.ravel_multi_index(places, (5, 5, 5)), np.arange(125))
    weights, probability = node_weights(FREE, found, np.ones((5, 5, 5), bool))
    assert np.allclose(weights.sum(axis=(1, 2)), np.array([1, 2, 2, 2, 1]) / 8)
    assert probability == pytest.approx(1)


def test_each_stretch_of_an_integration_has_shapley_orders_of_its_own():
    design = QMCDesign(Sampler(build_domain(box(9)), np.random.default_rng(0)), 2)
    first, again, later, other_part = (
        ConditionalSampler(design).plan(None, 36, *place).players
        for place in ((0, 0), (0, 0), (0, 36), (1, 0))
    )
    assert np.array_equal(first, again)
    assert len(np.unique(np.vstack([first, later, other_part]), axis=0)) == 3 * 36
    assert all(np.ptp(np.bincount(place)) == 0 for place in later.T)
