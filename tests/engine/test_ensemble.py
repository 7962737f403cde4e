"""The ensemble's calibration, and what the estimator and `suggest` take from it."""

from dataclasses import replace

import numpy as np
import pytest

from salib_constrained import analyze, sample
from salib_constrained._adaptive.batch import members_disagree
from salib_constrained._data.runs import read_runs
from salib_constrained._surrogate.ensemble import Ensemble, FoldFits, PosteriorDraws
from salib_constrained._surrogate.measure import WeightedSample
from salib_constrained._surrogate.predictive import fit_all
from salib_constrained._utils.arrays import FOLDS
from tests.support.cases import Case, box

POINTS = WeightedSample(np.zeros((8, 1)), np.arange(8), np.ones(8))


class Draws:
    """Two versions, -1 and 1, that leave 2 of the error to the likelihood."""

    size = 2

    def __call__(self, points, version):
        return np.full((len(points), 1), 2.0 * version - 1)

    def unresolved(self, error, noise, variance):
        return np.array([2.0])


@pytest.mark.parametrize(
    ("error", "noise", "deviation", "unresolved"),
    [(11, 0, 3, 2 / 11), (2.5, 0, 1, 0.8), (1, 0, 1, 1), (6, 1, 2, 0.2), (7, 3, 2, 0)],
)
def test_members_are_scaled_up_to_the_held_out_error_and_never_down(
    error, noise, deviation, unresolved
):
    ensemble = Ensemble.calibrated(
        Draws(), POINTS, *np.array([[error], [noise]], float)
    )
    assert ensemble.deviations(POINTS.points).std() == pytest.approx(deviation)
    assert ensemble.unresolved == pytest.approx([unresolved])


def test_folds_that_agree_leave_all_of_the_error_unresolved():
    folds = FoldFits(lambda points, fold: points, 1.0, np.arange(1))
    ensemble = Ensemble.calibrated(folds, POINTS, np.ones(1), np.zeros(1))
    assert not ensemble.deviations(POINTS.points).any()
    assert (ensemble.unresolved, ensemble.explained) == (1, 0)


# A step of 1 where a sum of three inputs passes its mean has a variance of 1/4.
STEP = Case(box(7), lambda X: (X[:, :3].sum(axis=1) > 1.5) + X[:, 3], {})
X = np.random.default_rng(0).random((150, 7))


@pytest.mark.slow
def test_the_members_know_which_inputs_the_residual_depends_on():
    result = analyze.surrogate.analyze(STEP.problem, X, STEP.model(X))
    low, high = result.interval("ST")
    assert low[3] < 1 / 4 < high[3]
    # The residual lies along the step. Without the members, an idle input might get any
    # share of it, and a half on average.
    assert result["ST"][4:].mean() < (1 - result.surrogate_r2) / 3


def test_members_disagree_and_runs_are_placed_along_the_step():
    (predictive,) = fit_all(read_runs(STEP.problem, X, STEP.model(X)), "raise")
    pool = sample.feasible.sample(STEP.problem, 2048, seed=2)
    near = np.abs(pool[:, :3].sum(axis=1) - 1.5) < 0.12
    scores = members_disagree(predictive.fit, pool)
    assert near.mean() < 0.2 < 0.5 < scores[near].sum() / scores.sum()
    spread = predictive.fit.posterior.held_out_spread(pool, FOLDS - 1)
    assert spread[near].mean() > 2 * spread[~near].mean()


@pytest.mark.slow
def test_each_failed_chain_only_widens_the_intervals(monkeypatch):
    def intervals(failed):
        def chains(draws):
            each = enumerate(draws.network.learners)
            return [replace(chain, failed=at in failed) for at, chain in each]

        monkeypatch.setattr(PosteriorDraws, "chains", property(chains))
        result = analyze.surrogate.analyze(STEP.problem, X, STEP.model(X))
        return np.hstack([result.interval(key) for key in ("S1", "ST")])

    lows, highs = np.stack([intervals(range(count)) for count in (0, 1, 8)], axis=1)
    assert (np.diff(lows, axis=0) <= 1e-4).all()
    assert (np.diff(highs, axis=0) >= -1e-4).all()
    of_idle_inputs = highs[:, -3:].mean(axis=1)
    assert (of_idle_inputs[1:] > 1.1 * of_idle_inputs[:-1]).all()
