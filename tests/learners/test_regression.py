"""Each learner of an output, against answers that are known in closed form."""

import numpy as np
import pytest
from numpy.polynomial import legendre as numpy_legendre
from scipy import special
from scipy.spatial.distance import cdist

from salib_constrained._learners.gaussian_process import GaussianProcess, kernel, tune
from salib_constrained._learners.polynomial_chaos import legendre, select_chaos
from salib_constrained._learners.transforms import Link, boxcox_shift_mle


def features(seed, *shape):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def test_the_polynomials_are_legendre_s():
    x = features(0, 1, 50)
    for degree, values in enumerate(legendre(x, [7])):
        assert values[0] == pytest.approx(numpy_legendre.Legendre.basis(degree)(x[0]))


def test_a_sparse_polynomial_in_many_features_is_recovered_exactly():
    def model(x):
        return 2 * x[:, 3] + x[:, 7] * x[:, 3] + (3 * x[:, 11] ** 2 - 1) / 2

    x, new = features(1, 60, 20), features(2, 100, 20)
    chaos = select_chaos(x, model(x))
    assert set(chaos.terms) == {(), ((3, 1),), ((3, 1), (7, 1)), ((11, 2),)}
    predict = chaos.fit(x[:, chaos.used], model(x)[:, None])
    assert predict(new[:, chaos.used])[:, 0] == pytest.approx(model(new), abs=1e-5)


@pytest.mark.parametrize("smoothness", [1.5, 2.5])
def test_the_kernel_is_matern_s(smoothness):
    first, second = features(0, 6, 3), features(1, 5, 3)
    distances = cdist(first, second)
    expected = distances**smoothness * special.kv(smoothness, distances)
    expected *= 2 ** (1 - smoothness) / special.gamma(smoothness)
    assert kernel(first, second, smoothness) == pytest.approx(expected)


@pytest.mark.parametrize(("centres", "tolerance"), [(200, 1e-4), (60, 5e-3)])
def test_a_process_predicts_its_posterior_mean(centres, tolerance):
    """With few centres, that is approximated by a subset of regressors."""
    x, new, lengths = features(0, 200, 2), features(1, 40, 2), np.array([1.0, 2.0])
    y = np.sin(2 * x[:, :1]) + x[:, 1:]
    among, across = (
        np.exp(-cdist(each / lengths, x / lengths, "sqeuclidean")) for each in (x, new)
    )
    weights = np.linalg.solve(among + 0.01 * np.eye(200), y - y.mean())
    predict = GaussianProcess(np.inf, lengths, 0.01, 0.0, centres).fit(x, y)
    assert predict(new) == pytest.approx(y.mean() + across @ weights, abs=tolerance)


def test_tuning_finds_the_hyperparameters_of_a_simulated_process():
    x, rng = features(0, 300, 3), np.random.default_rng(1)
    scaled = x[:, :2] / [0.4, 1.0]
    covariance = np.exp(-cdist(scaled, scaled, "sqeuclidean")) + 0.01 * np.eye(300)
    y = np.linalg.cholesky(covariance) @ rng.normal(size=300)
    tuned = tune(x, y, np.inf, np.ones(3), 300)
    assert tuned.length_scales[:2] == pytest.approx([0.4, 1.0], rel=0.25)
    assert tuned.length_scales[2] > 10
    assert 0.003 < tuned.nugget < 0.03


def test_the_shift_of_a_logarithm_is_recovered_and_undone():
    x = features(0, 80)
    Y = 5 + np.exp(2 * x[:, None])
    shares = Link.of(Y).forward(Y)[:, 0]
    shift = boxcox_shift_mle(shares, np.linalg.qr(np.c_[np.ones(80), x])[0])
    assert shift == pytest.approx((Y.min() - 5) / np.ptp(Y), rel=1e-4)
    link = Link.of(Y, np.array([shift]))
    assert link.back(link.forward(Y)) == pytest.approx(Y)


@pytest.mark.parametrize("kind", ["chaos", "process"])
def test_runs_of_little_relevance_do_not_spoil_the_fit_among_the_others(kind):
    x = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    far, y = x[:, 0] > 0.3, np.sin(2 * x[:, 0]) * x[:, 1]
    spoilt, errors = y + far * np.random.default_rng(1).normal(size=len(x)), []
    for relevance in (None, np.where(far, 1e-4, 1)):
        if kind == "chaos":
            learner = select_chaos(x, spoilt, relevance=relevance)
        else:
            learner = tune(x, spoilt, 2.5, np.ones(2), 150, relevance=relevance)
        features = x[:, learner.used]
        fitted = learner.fit(features, spoilt[:, None], relevance)(features)[:, 0]
        errors.append(np.std((fitted - y)[~far]))
    assert errors[1] < errors[0] / 10
