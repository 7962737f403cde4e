"""Cross-fitting, and the choice among the learners."""

from dataclasses import replace

import numpy as np
import pytest

from salib_constrained._learners.cross_fitting import Training, unexplained
from salib_constrained._learners.multi_output import fit_surrogates
from salib_constrained._learners.stacking import fit_surrogate
from salib_constrained._learners.transforms import Kinds
from salib_constrained._utils.arrays import FOLDS

X, NEW = np.random.default_rng(0).random((2, 80, 4))
KINDS = Kinds.plain(4)


def training(Y):
    return Training(X, Y.reshape(80, -1), np.arange(80) % FOLDS, np.arange(80))


def smooth(X):
    return np.sin(3 * X[:, 0]) * np.exp(X[:, 1])


def test_the_held_out_error_is_that_at_new_points():
    noise = np.random.default_rng(1).normal(size=(2, 80)) / 5
    runs = training(smooth(X) + noise[0])
    stack = fit_surrogate(runs, KINDS)
    held_out = unexplained(runs.outputs, stack.held_out(X, runs.folds))
    new = (smooth(NEW) + noise[1])[:, None]
    # Each mean of 80 squares has a relative standard error of 0.16.
    assert held_out == pytest.approx(unexplained(new, stack.predict(NEW, 0)), rel=0.5)


def test_a_member_does_not_see_the_outputs_of_its_own_fold():
    runs = training(smooth(X))
    member = fit_surrogate(runs, KINDS).members[0]
    changed = replace(runs, outputs=runs.outputs + (runs.folds == 0)[:, None] / 10)
    other = replace(member, runs=changed)
    assert np.array_equal(member.fits[0](NEW), other.fits[0](NEW))
    assert not np.allclose(member.fits[1](NEW), other.fits[1](NEW))


def test_pure_noise_is_not_fitted():
    Y = np.random.default_rng(2).normal(size=80)
    assert fit_surrogate(training(Y), KINDS).predict(NEW, 0).var() < 0.1 * Y.var()


def test_the_steps_of_a_series_share_a_few_fits():
    def series(X):
        return X[:, :1] * np.exp(-X[:, 1:2] * np.linspace(0, 2, 40))

    fits = list(fit_surrogates(training(series(X)), KINDS, series=True))
    assert len(fits) <= 5
    assert sorted(np.concatenate([columns for columns, _ in fits])) == list(range(40))
    for columns, stack in fits:
        assert unexplained(series(NEW)[:, columns], stack.predict(NEW, 0)).max() < 1e-3
