"""The Langevin sampler and the Bayesian network, against answers that are known."""

import numpy as np
import pytest
from scipy import special

from salib_constrained._learners import bayesian_network, langevin
from salib_constrained._learners.bayesian_network import Likelihood, sample_networks
from salib_constrained._learners.langevin import FRICTION, Langevin
from salib_constrained._learners.network import (
    ForwardPass,
    Layers,
    count_weights,
    polynomial_terms,
)


def features(seed, *shape):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def final_positions(gradient, curvatures, chains=4000, sweeps=50):
    """Each chain gives one draw, so the draws are independent."""
    positions = np.zeros((chains, len(curvatures)), np.float32)
    sampler = Langevin(positions, np.random.default_rng(0), 4 * FRICTION)
    for _ in range(sweeps):
        sampler.steps = np.float32(langevin.LARGEST_STEP / np.sqrt(curvatures))
        for _ in range(20):
            sampler.step(np.float32(gradient(positions)))
    return positions


def test_the_sampler_finds_the_exact_posterior_of_a_linear_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 3)) @ [[1, 0.6, 0], [0, 0.8, 5], [0, 0, 10]]
    y = X @ [1, -2, 0.3] + rng.normal(0, 0.5, len(X))
    precision, shift = X.T @ X / 0.25 + np.eye(3), X.T @ y / 0.25
    draws = final_positions(lambda w: w @ precision - shift, np.diag(precision))
    # These are standard normal and independent, if the draws are right.
    white = (draws - np.linalg.solve(precision, shift)) @ np.linalg.cholesky(precision)
    error = len(draws) ** -0.5
    assert white.mean(axis=0) == pytest.approx(0, abs=3.5 * error)
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=3.5 * 2**0.5 * error)


def test_the_sampler_finds_the_exact_posterior_of_a_poisson_rate():
    # After 3 events in unit time the rate is gamma(3), and its logarithm is skewed.
    rates = np.exp(final_positions(lambda u: np.exp(u) - 3, np.array([3.0])))
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    below = np.mean(rates < special.gammaincinv(3, shares), axis=0)
    errors = np.sqrt(shares * (1 - shares) / len(rates))
    assert (np.abs(below - shares) < 3.5 * errors).all()


def test_a_chain_that_diverges_is_set_back_and_takes_shorter_steps():
    positions = np.ones((2, 50), np.float32)
    sampler = Langevin(positions, np.random.default_rng(0), FRICTION)
    sampler.precondition(np.ones_like(positions))
    for _ in range(20):  # The second chain is far stiffer than it was told.
        sampler.step(positions * np.float32([[1], [1e4]]))
    assert sampler.check().tolist() == [False, True]
    assert (positions[1] == 1).all()
    assert sampler.sizes[1] < sampler.sizes[0]


def _weights(seed):
    flat = np.random.default_rng(seed).normal(size=(2, count_weights(2))) / 4
    return flat, Layers.of(flat)


@pytest.mark.parametrize("n_runs", [30, 700])
def test_the_gradient_of_the_likelihood_agrees_with_finite_differences(n_runs):
    rng, x = np.random.default_rng(0), features(0, n_runs, 2)
    y, importance = rng.normal(size=n_runs), rng.uniform(0.5, 1, n_runs)
    rows = [np.arange(n_runs), np.arange(5, n_runs)]
    likelihood = Likelihood(x, y, rows, importance, rng)
    (weights, layers), (buffer, derivatives) = _weights(1), _weights(2)
    gradient = np.zeros_like(weights)
    for step in range(likelihood.n_batches):
        likelihood.gradient(layers, step, derivatives)
        gradient += buffer / likelihood.n_batches

    def energies(flat):
        predicted = ForwardPass(Layers.of(flat), polynomial_terms(x)).predicted[:, 0]
        squares = importance * (predicted - y) ** 2 / (2 * likelihood.variance[:, 0])
        return np.array([each[own].sum() for each, own in zip(squares, rows)])

    for step in 1e-6 * rng.normal(size=(5, *weights.shape)):
        change = (energies(weights + step) - energies(weights - step)) / 2
        assert np.sum(gradient * step, axis=1) == pytest.approx(change, rel=1e-4)


def test_the_curvature_and_the_slopes_agree_with_finite_differences():
    (weights, layers), (curvature, out) = _weights(1), _weights(2)
    terms = polynomial_terms(features(0, 7, 2)).astype(float)
    state = ForwardPass(layers, terms)
    state.curvature(np.full_like(state.predicted, 3.0), out)
    for at in range(0, weights.shape[1], 13):
        moved = Layers.of(weights + 1e-7 * (np.arange(weights.shape[1]) == at))
        slopes = (ForwardPass(moved, terms).predicted - state.predicted) / 1e-7
        squares = 3 * np.sum(slopes**2, axis=(1, 2))
        assert curvature[:, at] == pytest.approx(squares, rel=1e-3, abs=1e-9)
    moved = ForwardPass(layers, terms + 1e-7 * (np.arange(5) == 1)[:, None])
    slopes = (moved.predicted - state.predicted)[:, 0] / 1e-7
    assert state.slopes()[:, 1] == pytest.approx(slopes, abs=1e-5)


def kinks(x):
    return np.maximum(x[:, 0] + x[:, 1], 0) + np.abs(x[:, 2])


def one_chain(x, y):
    likely = np.ones((1, x.shape[1]), bool)
    return sample_networks(x, y, [np.arange(len(x))], np.ones(len(x)), likely, 0.02)[0]


@pytest.mark.parametrize("noise", [0, 0.2])
def test_the_network_tells_kinks_from_noise(noise):
    x, new = features(0, 300, 10), features(1, 1000, 10)
    y = kinks(x) + np.random.default_rng(2).normal(0, noise, len(x))
    fitted = one_chain(x, y)
    predicted = fitted.fit(x, y)(new[:, fitted.used])[:, 0]
    assert not fitted.failed
    assert np.mean((predicted - kinks(new)) ** 2) < 0.01 * y.var() + noise**2 / 2
    # A variance from 300 runs errs by 8%, and more where a fit is made too.
    assert fitted.noise == pytest.approx(noise**2, rel=0.3, abs=0.002)


@pytest.mark.parametrize("step", [1e-3, 50.0])
def test_a_chain_that_cannot_mix_or_keeps_diverging_has_failed(step, monkeypatch):
    monkeypatch.setattr(langevin, "LARGEST_STEP", step)
    monkeypatch.setattr(bayesian_network, "SWEEPS", 20)
    x = features(0, 100, 3)
    fitted = one_chain(x, kinks(x))
    assert fitted.failed
    assert np.isfinite(fitted.each_draw(x[:, fitted.used])).all()
    assert np.isfinite(fitted.noise)


def test_the_network_drops_idle_features_and_keeps_the_others():
    x = features(0, 300, 20)
    used = one_chain(x, kinks(x)).used
    assert {0, 1, 2} <= set(used)
    assert len(used) < 20
