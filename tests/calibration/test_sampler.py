"""Tempering and its chains, on likelihoods that need no surrogate."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from salib_constrained._domain.problem import build_domain
from salib_constrained._sampling.metropolis import Target
from salib_constrained._sampling.mixture import ConditionalMixture, Mixture
from salib_constrained._sampling.posterior import PosteriorSampler
from salib_constrained._sampling.sampler import Sampler
from salib_constrained._sampling.tempering import Stage, next_stage
from salib_constrained._statistics.likelihood import Likelihood
from tests.support.cases import box


def tempered(problem, function, low, high):
    """Return the probability of meeting the limits, and a sampler within them."""
    domain, likelihood = (
        build_domain(problem),
        Likelihood.of_limits(np.r_[low], np.r_[high]),
    )
    stated = Sampler(domain, np.random.default_rng(1))
    target = Target(domain, np.arange(domain.size), lambda X: np.c_[function(X)], None)
    points = stated.draw(2**14).points
    stage = Stage.first(points, target.evaluate(points))

    def path(level):
        return partial(likelihood, blur=np.full(len(likelihood.low), 30 * level))

    while stage.level:
        stage = next_stage(target, stage, path, stated.rng)
    target = replace(target, log_likelihood=stage.log_likelihood)
    return np.exp(stage.log_evidence), PosteriorSampler(stated, target, stage.points)


def test_a_region_of_a_millionth_has_its_probability():
    radius = 0.075
    evidence, sampler = tempered(
        box(6), lambda X: np.hypot.reduce(X - 0.5, 1), -1, radius
    )
    assert evidence == pytest.approx(
        np.pi**3 / 6 * radius**6, rel=0.3
    )  # It errs by 10%.
    distances = np.hypot.reduce(sampler.draw(8192).points - 0.5, 1)
    assert np.mean((distances / radius) ** 6) == pytest.approx(0.5, abs=0.02)


def test_two_modes_have_their_shares_and_a_redraw_jumps_between_them():
    """Two slabs of a lie at 0.2 and at 0.8, and the first is three times as thick."""

    def distance(X):
        return np.minimum(np.abs(X[:, 0] - 0.2) / 3, np.abs(X[:, 0] - 0.8))

    evidence, sampler = tempered(box(3), distance, -1, 0.001)
    drawn = sampler.draw(8192)
    assert evidence == pytest.approx(0.008, rel=0.2)
    assert np.mean(drawn.points[:, 0] < 0.5) == pytest.approx(0.75, abs=0.025)
    moved = sampler.redraw(drawn.points, np.eye(3, dtype=bool)[:1], drawn.uniforms)[
        :, 0
    ]
    assert np.array_equal(moved[:, 1:], drawn.points[:, 1:])
    jumped = np.abs(moved[:, 0] - drawn.points[:, 0]) > 0.3
    assert jumped.mean() == pytest.approx(2 * 0.75 * 0.25, abs=0.03)


def redrawn_on_a_sheet(redrawn, width):
    """Redraw on a curved sheet. Return the variance over its value, and the leftover.

    Given b and c, a is uniform within the width. Given c, b is uniform up to a limit.
    """
    _, sampler = tempered(
        box(3), lambda X: X[:, 0] - X[:, 1] ** 2 - X[:, 2] / 2, 0.1, 0.1 + width
    )
    drawn, mask = sampler.draw(4096), np.isin(range(3), redrawn)
    moved = sampler.redraw(drawn.points, mask[None], drawn.uniforms)[:, 0]
    lengths = width if redrawn == [0] else np.sqrt(0.9 - drawn.points[:, 2] / 2)
    squares = (moved - drawn.points)[:, redrawn[-1]] ** 2 / 2
    return squares.mean() / (np.mean(lengths**2) / 12), sampler.leftover


@pytest.mark.slow
@pytest.mark.parametrize(("redrawn", "width"), [([0], 0.001), ([0, 1], 0.01)])
def test_a_redraw_on_a_thin_curved_sheet_has_the_conditional_variance(redrawn, width):
    share, leftover = redrawn_on_a_sheet(redrawn, width)
    assert share == pytest.approx(1, abs=0.08)  # It errs by 0.025.
    assert leftover <= 0.02


@pytest.mark.slow
def test_chains_that_cannot_cross_a_sheet_measure_their_shortfall():
    share, leftover = redrawn_on_a_sheet([0, 1], 0.0001)
    assert share < 0.5
    assert leftover == pytest.approx(1 - share, abs=0.15)


@pytest.mark.slow
def test_equalities_correlations_and_discrete_inputs_agree_with_rejection():
    problem = {
        "names": list("abcknuv"),
        "bounds": [[0, 1]] * 3 + [["x", "y", "z"], None, [0, 1], [0, 1]],
        "dists": ["unif"] * 3 + ["categorical", stats.poisson(2), "norm", "lognorm"],
        "constraints": ["a + b + c == 1", "n <= 4"],
        "corr": np.eye(7)
        + 0.6 * np.outer(np.eye(7)[5], np.eye(7)[6])
        + 0.6 * np.outer(np.eye(7)[6], np.eye(7)[5]),
    }

    def function(X):
        return X @ [2, 0, 0, 0.5, 0.2, 0.3, 0]

    evidence, sampler = tempered(problem, function, 2, 2.2)
    plain = sampler.stated.draw(2**17).points
    kept = plain[np.abs(function(plain) - 2.1) < 0.1]
    points = sampler.draw(2**14).points
    assert sampler.domain.contains(points).all()
    assert evidence == pytest.approx(len(kept) / len(plain), rel=0.15)
    # Either mean errs by about 0.012 deviations.
    assert (
        np.abs((points.mean(axis=0) - kept.mean(axis=0)) / kept.std(axis=0)).max()
        < 0.06
    )


def test_a_conditional_mixture_has_the_weights_and_moments_of_the_formulas():
    means, covariance = np.array([[0.0, 0], [3, 1]]), np.array([[1, 0.6], [0.6, 1]])
    mixture = Mixture(
        np.array([0.3, 0.7]), means, np.array([covariance, 2 * covariance])
    )
    given = ConditionalMixture.of(
        mixture, np.array([[9.0, 0.4]]), np.array([[True, False]])
    )
    weights = np.array([0.3, 0.7]) * stats.norm.pdf(0.4, [0, 1], np.sqrt([1, 2]))
    assert np.diff(given.log_weights[0]) == pytest.approx(np.diff(np.log(weights)))
    assert given.means[0, :, 0] == pytest.approx([0.6 * 0.4, 3 - 0.6 * 0.6])
    assert given.roots[0, :, 0, 0] == pytest.approx(np.sqrt([0.64, 1.28]))
