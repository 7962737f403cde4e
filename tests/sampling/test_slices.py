"""Redraws against slices whose law is known."""

import numpy as np
import pytest
from scipy import stats

from salib_constrained import sample
from salib_constrained._domain.problem import build_domain
from salib_constrained._sampling.sampler import Sampler
from tests.support.cases import box, total


def redrawn(constraint, start, count=4000):
    """The first input of one point, redrawn many times."""
    rng = np.random.default_rng(0)
    sampler = Sampler(build_domain(box("ab", constraint)), rng)
    points = np.tile([start, 0.5], (count, 1))
    return sampler.redraw(points, np.array([[True, False]]), rng.random((count, 2)))[
        :, 0, 0
    ]


@pytest.mark.parametrize(
    ("width", "as_text"), [(0.03, False), (1e-4, False), (1e-4, True), (1e-9, True)]
)
def test_a_slice_of_two_intervals_however_short(width, as_text):
    def verdict(X):
        return (np.abs(X[:, 0] - 0.2345) < width) | (
            np.abs(X[:, 0] - 0.789) < 3 * width
        )

    text = f"abs(a - 0.2345) < {width} or abs(a - 0.789) < 3*{width}"
    values = redrawn(text if as_text else verdict, 0.2345, 1500)
    # Laid end to end, the two intervals must be filled evenly.
    along = np.where(values < 0.5, values - 0.2345 + width, values - 0.789 + 5 * width)
    assert stats.kstest(along / (8 * width), "uniform").pvalue > 0.001


def test_a_slice_of_more_intervals_than_any_scan_resolves():
    values = redrawn(
        lambda X: (997 * X[:, 0]) % 1 < 0.1 * X[:, 0], 0.0000001 + 500 / 997
    )
    assert stats.kstest(values**2, "uniform").pvalue > 0.001


@pytest.mark.slow
def test_a_thin_diagonal_band_gets_its_share_for_every_seed():
    def cross(X):
        return (np.abs(X[:, 0] - X[:, 1]) < 2e-4) | (np.abs(X.sum(axis=1) - 1) < 6e-4)

    for seed in range(60):
        X = sample.feasible.sample(box("ab", cross), 512, seed=seed)
        assert np.mean(np.abs(X[:, 0] - X[:, 1]) < 2e-4) == pytest.approx(
            0.25, abs=0.08
        )


@pytest.mark.slow
def test_several_inputs_jump_between_the_thin_parts_of_their_slice():
    balls = " or ".join(
        f"(a - 0.5)**2 + {total(9, f'(x{{}} - {centre})**2')} <= {radius}**2"
        for centre, radius in [(0.3, 0.2), (0.7, 0.18)]
    )
    problem = box(["a", *box(9)["names"]], balls, groups=["a"] + ["rest"] * 9)
    design = sample.sobol.draw(problem, 2048, seed=1)
    # Given a, the parts are balls in nine inputs.
    big, small = (
        np.maximum(r**2 - (design.accepted[:, 0] - 0.5) ** 2, 0) ** 4.5
        for r in (0.2, 0.18)
    )
    changed = (design.accepted[:, 1] > 0.5) != (design.resamples[:, 1, 1] > 0.5)
    assert changed.mean() == pytest.approx(
        np.mean(2 * big * small / (big + small) ** 2), abs=0.04
    )
