"""Thin sums and orders, filled directly, against plain rejection from the box."""

import numpy as np
import pytest
from scipy import stats

from salib_constrained._domain.problem import build_domain
from salib_constrained._sampling.sampler import Sampler
from tests.support.cases import box

ORDER = "x1 <= x2 <= x3 <= x4"
THIN = {
    "sum": box(5, "x1 + 2*x2 - x3 + x4 <= 0.2"),
    "sum from above": box(5, "x1 + x2 + x3 + x4 >= 3"),
    "sum that the box cuts too": box(5, "x1 + x2 + x3 + x4 + x5 <= 1.4"),
    "equality": box(6, "x1 + x2 + x3 + x4 + x5 == 1"),
    "equality from above": box(6, "x1 + x2 + x3 + x4 + x5 == 4"),
    "order": box(5, ORDER),
    "order and a curve": box(5, [ORDER, "x1**2 + x5**2 <= 0.5"]),
    "order of rates": box(5, ORDER, dists=["logunif"] * 5) | {"bounds": [[1, 50]] * 5},
}
OTHERS = {
    "a triangle": box(4, "x1 + x2 <= 1"),
    "half of the box": box(6, "x1 + x2 + x3 + x4 + x5 + x6 <= 3"),
    "a sum of uneven inputs": box(4, "x1 + x2 + x3 + x4 <= 1", dists=["triang"] * 4)
    | {"bounds": [[0, 1, 0.5]] * 4},
    "an order of unlike inputs": box(4, ORDER) | {"bounds": [[0, 1], [0, 2]] * 2},
    "equalities that meet": box(6, ["x1 + x2 + x3 + x4 == 1", "x4 + x5 + x6 == 1"]),
}
COUNT = 4096


def plain_sampler(problem):
    return Sampler(build_domain(problem), np.random.default_rng(1))


def assert_alike(ours, theirs):
    mixed = np.random.default_rng(0).normal(size=(ours.shape[1], 6))
    views = np.hstack([np.eye(ours.shape[1]), mixed])
    assert stats.ks_2samp(ours @ views, theirs @ views).pvalue.min() > 1e-4


@pytest.mark.parametrize("name", THIN)
def test_points_and_redraws_follow_the_distribution(name):
    plain = plain_sampler(THIN[name])
    spaced, domain = plain.with_spacings(), plain.domain
    assert spaced.rate > 4 * plain.rate
    draw, points = spaced.draw(COUNT), plain.draw(COUNT).points
    assert_alike(draw.points, points)
    for held in ([1], [0, 3], [2, 4]):
        mask = ~np.isin(np.arange(domain.size), held)[None]
        ours, theirs = (
            each.redraw(points, mask, each.rng.random(points.shape))[:, 0]
            for each in (spaced, plain)
        )
        assert domain.contains(ours).all()
        assert np.array_equal(ours[:, held], points[:, held])
        assert_alike(np.hstack([points, ours]), np.hstack([points, theirs]))


@pytest.mark.parametrize("name", OTHERS)
def test_other_domains_keep_their_sampler(name):
    plain = plain_sampler(OTHERS[name])
    assert plain.with_spacings() is plain
