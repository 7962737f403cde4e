"""Intervals on rough models and awkward designs. A comment gives what was measured."""

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import morris as salib_morris_analyze
from SALib.sample import morris as salib_morris

from salib_constrained import analyze, sample
from tests.support import many_players
from tests.support.cases import box, case, half_widths, optimiser_history, with_pairs
from tests.support.models import ishigami

surrogate, dlr = analyze.surrogate.analyze, analyze.dlr.analyze
lenient = pytest.mark.filterwarnings("ignore:The (surrogate explains|runs)")


def studied(known, X, **options):
    return surrogate(known.problem, X, known.model(X), **options)


def points(known, count, seed=1):
    return sample.feasible.sample(known.problem, count, seed=seed)


def inside(result, key, truth):
    low, high = result.interval(key)
    return np.all((low <= truth) & (truth <= high))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kink_12", "jump_8", "tail_12", "regime_8"])
def test_rough_models_from_1000_points(name):
    result = studied(known := case(name), points(known, 1000, 7))
    low, high = result.interval("ST")
    assert known.rmse(result) < 0.012  # 0.002 to 0.006
    assert np.mean(high - low) < 0.1  # 0.02 to 0.06
    assert known.holds(result, least=0.02).mean() >= 0.85


@pytest.mark.slow
def test_a_heavy_tail_is_within_the_intervals():
    known = case("queue")
    found = [studied(known, points(known, 200, seed)) for seed in range(8, 14)]
    assert np.mean([known.holds(each, least=0.02) for each in found]) >= 0.9


@pytest.mark.slow
def test_pairs_do_not_raise_the_error():
    """They narrow only what the ensemble leaves unresolved, which here is little."""
    known = case("threshold_10")
    before, after = (studied(known, X) for X in with_pairs(known, 800, 50, 0))
    assert known.rmse(after) < known.rmse(before) + 0.002
    assert known.holds(after, least=0.02).mean() >= 0.9


@pytest.mark.slow
def test_pairs_that_redraw_several_inputs_limit_each_of_them():
    def model(X):  # No fit can follow the second term.
        return X[:, 0] + 0.2 * np.sin(1e6 * X[:, 1])

    X = sample.feasible.sample(box(8), 90, seed=1)
    redrawn = X[:60].copy()
    redrawn[:, 2:] = np.random.default_rng(0).random((60, 6))
    before, after = (
        surrogate(box(8), x, model(x)) for x in (X, np.vstack([X, redrawn]))
    )
    assert after.interval("ST")[1][2:].max() < before.interval("ST")[1][2:].min() / 3
    assert inside(after, "ST", np.array([1 / 12, 0.02, *[0] * 6]) / (1 / 12 + 0.02))


@pytest.mark.slow
def test_the_top_tenth_of_1000_runs():
    known = case("kink_5_top")
    result = studied(known, points(known, 1000), where=known.answer["where"])
    assert known.rmse(result) < 0.02  # 0.015
    assert known.agrees(result, least=0.02)
    assert half_widths(result).mean() < 0.15


@pytest.mark.slow
def test_an_optimisers_runs_give_useful_intervals():
    result = studied(known := case("piston"), optimiser_history(known, 500, 0))
    assert known.agrees(result, least=0.02)
    assert half_widths(result).max() < 0.04  # 0.02


@pytest.mark.slow
def test_shapley_effects_of_twelve_inputs():
    """The benchmark `rough` has the other domains, which take up to a minute each."""
    known = many_players.triangles(12)
    result = studied(known, points(known, 400), shapley=True)
    assert known.worst(result, ["shapley_normalized"]) < 0.003  # 0.0018


@lenient
@pytest.mark.slow
def test_the_ends_stay_in_range_and_follow_the_level():
    known = case("robot_arm")
    X = points(known, 90)
    wide, narrow = (studied(known, X, conf_level=level) for level in (0.95, 0.5))
    for key in ("S1", "ST"):
        (low, high), value = wide.interval(key), wide[key]
        assert np.all((low >= 0) & (low <= value) & (value <= high) & (high <= 1))
        assert np.allclose(wide[f"{key}_conf"], np.maximum(value - low, high - value))
    assert (
        np.diff(narrow.interval("S1"), axis=0).mean()
        < np.diff(wide.interval("S1"), axis=0).mean()
    )
    with pytest.raises(KeyError, match='Did you mean "ST"'):
        wide.interval("st")


@pytest.mark.slow
def test_many_independent_inputs_without_bounds_do_not_seem_to_predict_each_other():
    X = np.random.default_rng(0).normal(size=(100, 40))
    result = surrogate({"names": box(40)["names"]}, X, X[:, :3] @ [3, 2, 1.5])
    low, high = result.interval("ST")
    truth = np.array([9, 4, 2.25]) / 15.25
    assert np.all((low[:3] <= truth) & (truth <= high[:3]))
    assert np.allclose(result["ST"][:3], truth, atol=0.12)


def test_a_curved_dependence_without_bounds():
    a, c, e = np.random.default_rng(0).normal(size=(3, 1000))
    X, problem = np.column_stack([a, a**2 + e / 2, c]), {"names": list("abc")}
    result = surrogate(problem, X, X[:, 1] + c)
    assert np.ptp(result.interval("ST"), axis=0).max() < 0.15
    assert inside(result, "ST", np.array([0, 0.25, 1]) / 3.25)
    for each in (result, dlr(problem, X, X[:, 1] + c)):
        assert np.allclose(each["S1"], np.array([2, 2.25, 1]) / 3.25, atol=0.08)


def test_a_level_that_follows_from_two_others_leaves_both_readings_open():
    X = (np.arange(32)[:, None] >> np.arange(6) & 1) * 1.0
    X[:, 5] = X[:, 0] == X[:, 1]
    problem = {"names": list("abcdef"), "dists": ["boolean"] * 6}
    with pytest.warns(UserWarning, match='levels of "a", "b" and "f"'):
        result = surrogate(problem, X, 4 * X[:, 0] * X[:, 1] + X[:, 2])
    for reading in ([8, 8, 1, 0, 0, 0], [4, 4, 1, 0, 0, 4]):
        assert inside(result, "ST", np.array(reading) / 13)
    assert result["ST_conf"][2:5].max() < 0.02


def test_inputs_that_recur_together_count_once_in_dlr():
    rng = np.random.default_rng(0)
    X = np.hstack(
        [rng.random((120, 2)).repeat(20, 0), np.tile(rng.random((20, 2)), (120, 1))]
    )
    result = dlr(box("abcd"), X, X @ [1, 0.5, 1, 0])
    assert inside(result, "S1", np.array([4, 1, 4, 0]) / 9)


def test_dlr_warns_of_runs_that_are_far_from_the_stated_distribution():
    known = case("k_x1_x3")
    X = np.random.default_rng(0).permutation(optimiser_history(known, 600, 0))
    with pytest.warns(
        UserWarning, match="far from the distribution.*analyze.surrogate"
    ):
        dlr(known.problem, X, known.model(X))


def test_dlr_warns_of_one_huge_output():
    problem = box(3, bounds=[[-np.pi, np.pi]] * 3)
    Y = ishigami(X := sample.feasible.sample(problem, 1000, seed=1))
    Y[17] = 1e10
    with pytest.warns(UserWarning, match=r"value 1e\+10 holds over half"):
        dlr(problem, X, Y)


class Remembering:
    """As with `warm_start`, it keeps what it has learned. Unknown rows get the mean."""

    def __init__(self, warm_start=True):
        self.warm_start, self.known = warm_start, {}

    def get_params(self, deep):
        return {"warm_start": self.warm_start}

    def fit(self, X, y):
        self.known |= dict(zip(X[:, 0], y))
        return self

    def predict(self, X):
        return [self.known.get(x, 1.5) for x in X[:, 0]]


@lenient
def test_a_regressor_that_was_fitted_before_starts_afresh():
    Y = (X := sample.feasible.sample(box(3), 40, seed=1)).sum(axis=1)
    result = surrogate(box(3), X, Y, regressor=Remembering().fit(X, Y))
    assert result.surrogate_r2 < 0.1
    assert inside(result, "ST", 1 / 3)


@pytest.mark.parametrize(("shift", "way"), [(1, "1 above"), (-2, "2 below")])
def test_outputs_that_have_slipped_by_a_row_get_a_warning(shift, way):
    problem = box(3, "x1 + x2 <= 1")
    X = sample.sobol.sample(problem, 256, seed=2)
    with pytest.warns(UserWarning, match=f"lies {way} it.*order of X"):
        analyze.sobol.analyze(
            problem, X, np.roll(X @ [1, 2, 1], shift), control_variate=False
        )


def test_columns_of_two_levels_are_matched_by_name():
    X = sample.feasible.sample(box("ab"), 200, seed=1)
    table = pd.DataFrame(
        X[:, ::-1], columns=pd.MultiIndex.from_product([["in"], ["b", "a"]])
    )
    assert np.allclose(dlr(box("ab"), table, X[:, 0])["S1"], [1, 0], atol=0.03)
    with pytest.raises(ValueError, match='no column named "c"'):
        dlr(box("ac"), table, X[:, 0])


def test_morris_counts_no_step_from_one_trajectory_to_the_next():
    X = salib_morris.sample(box(2), 30, seed=1)
    Y = X[:, 0] ** 3 * (1 + 2 * X[:, 1])
    assert ((X[3::3] != X[2:-1:3]).sum(axis=1) == 1).any()
    theirs = salib_morris_analyze.analyze(box(2), X, Y)
    assert np.allclose(
        analyze.morris.analyze(box(2), X, Y)["mu_star"], theirs["mu_star"]
    )
