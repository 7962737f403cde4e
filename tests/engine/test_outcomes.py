"""An outcome's chance, indices and ranges, beside plain simulation of its yes/no."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from salib_constrained import analyze, run, sample, suggest
from tests.support.cases import Case, box
from tests.support.simulate import simulate

pytestmark = pytest.mark.slow
PROBLEM = box("abcd", ["a + b <= 1.3"])
MANY = sample.feasible.sample(PROBLEM, 2**17, seed=99)
# The error of the simulated answers.
SLACK = 0.004


def model(X):
    return np.exp(X[:, 0]) + 2 * X[:, 1] * X[:, 2] + 0.2 * X[:, 3]


def runs(count=150, seed=1):
    X = sample.feasible.sample(PROBLEM, count, seed=seed)
    return X, model(X)


def assert_holds(result, key, truth, longest, slack=SLACK):
    low, high = result.interval(key)
    assert np.all((low - slack <= truth) & (truth <= high + slack))
    assert np.max(np.subtract(high, low)) <= longest


def assert_indices(result, met, longest, **asked):
    answer = simulate({"problem": PROBLEM} | asked, met, 2**17, 0)
    for key in ("S1", "ST"):
        assert_holds(result, key, np.array(answer[key]), longest)
    return answer


def test_going_through_the_output_beats_its_yes_or_no():
    X, Y = runs()
    result = analyze.surrogate.analyze(PROBLEM, X, Y, outcome="Y > 2.9")
    answer = assert_indices(result, lambda X: 1.0 * (model(X) > 2.9), 0.05)
    assert_holds(result, "probability", np.mean(model(MANY) > 2.9), 0.005, 0.0005)
    plain, known = (
        analyze.surrogate.analyze(PROBLEM, X, Y > 2.9),
        Case({}, None, answer),
    )
    assert known.rmse(result) < known.rmse(plain) / 3


def test_a_condition_joins_several_outputs_and_an_input():
    def met(X):
        return 1.0 * ((model(X) >= 2) & (X[:, 1] + X[:, 3] < 1) | (X[:, 2] > 0.95))

    X, Y = runs()
    table = pd.DataFrame({"purity": Y, "other": X[:, 0], "cost": X[:, 1] + X[:, 3]})
    outcome = "purity >= 2 and cost < 1 or c > 0.95"
    result = analyze.surrogate.analyze(PROBLEM, X, table, outcome=outcome, shapley=True)
    assert_indices(result, met, 0.06)
    assert_holds(result, "probability", met(MANY).mean(), 0.01, 0.001)
    assert result["shapley_normalized"].sum() == pytest.approx(1)


def test_with_noise_the_chance_is_that_of_a_single_run():
    def chance(X):
        return norm.sf(2.6, model(X), 0.3)

    X = sample.feasible.sample(PROBLEM, 400, seed=1, replicates=2)
    Y = model(X) + 0.3 * np.random.default_rng(1).normal(size=len(X))
    result = analyze.surrogate.analyze(PROBLEM, X, Y, outcome="Y > 2.6")
    assert_holds(result, "probability", chance(MANY).mean(), 0.08)
    assert_indices(result.of_mean, chance, 0.4)


def test_failed_runs_take_their_part_of_the_domain_with_them():
    def failing(X):
        return np.where(X[:, 0] * X[:, 2] > 0.5, np.nan, model(X))

    def met(X):
        return np.where(np.isnan(failing(X)), np.nan, model(X) > 2.4)

    X = runs(300)[0]
    result = analyze.surrogate.analyze(
        PROBLEM, X, failing(X), outcome="Y > 2.4", nan_policy="omit"
    )
    assert_holds(result, "probability", np.nanmean(met(MANY)), 0.04)
    assert_indices(result, met, 0.15, where="isfinite(Y)")
    assert "of the runs failed" in result.explain()


def test_an_output_that_is_a_yes_or_no():
    X, Y = runs(400)
    result = analyze.surrogate.analyze(PROBLEM, X, Y > 2.4, outcome="Y == 1")
    assert_holds(result, "probability", np.mean(model(MANY) > 2.4), 0.08)
    assert_indices(result, lambda X: 1.0 * (model(X) > 2.4), 0.35)


def test_a_table_without_bounds():
    X = pd.DataFrame(
        np.random.default_rng(1).permutation(MANY)[:600], columns=[*"abcd"]
    )
    result = analyze.surrogate.analyze(None, X, model(X.to_numpy()), outcome="Y > 2.4")
    assert_holds(result, "probability", np.mean(model(MANY) > 2.4), 0.1)
    assert_indices(result, lambda X: 1.0 * (model(X) > 2.4), 0.45)


@pytest.mark.filterwarnings("ignore:The runs hold")
def test_a_sweep_of_a_step_keeps_the_chance_open():
    levels = np.linspace(0, 1, 6)
    X = np.stack(np.meshgrid(*[levels] * 3), axis=-1).reshape(-1, 3)
    Y = X[:, 0] + 2 * (X[:, 1] > 0.42) + X[:, 2] / 10
    result = analyze.surrogate.analyze(box("abc"), X, Y, outcome="Y > 1.5")
    assert_holds(result, "probability", 0.58, 0.5)


def test_a_limit_beyond_all_runs_is_an_extrapolation():
    X, Y = runs(40)
    limit = Y.max() + 0.05
    with pytest.warns(UserWarning, match="No run meets.*extrapolation"):
        result = analyze.surrogate.analyze(PROBLEM, X, Y, outcome=f"Y > {limit}")
    assert_holds(result, "probability", np.mean(model(MANY) > limit), 0.05, 0)
    assert "extrapolation" in result.explain()


@pytest.mark.parametrize("chance", [0.8, 0.99])
def test_ranges_keep_their_promise_as_constraints(chance):
    result = analyze.surrogate.analyze(PROBLEM, *runs(), outcome="Y < 2")
    ranges = result.ranges(chance)
    within = PROBLEM | {"constraints": [*PROBLEM["constraints"], *ranges.constraints]}
    met = model(sample.feasible.sample(within, 2**15, seed=1)) < 2
    assert met.mean() == pytest.approx(ranges.chance, abs=0.005)
    assert ranges.chance >= chance
    inside = Case(within, None, {}).feasible(MANY)
    assert inside[model(MANY) < 2].mean() == pytest.approx(ranges.covers, abs=0.01)
    assert all(len(each.split()[-1]) <= 5 for each in ranges.constraints)


def test_ranges_name_the_levels_of_a_category():
    problem = {
        "names": ["k on", "soil"],
        "bounds": [[0, 1], ["sand", "loam", "clay"]],
        "dists": ["unif", "categorical"],
    }
    X = sample.feasible.sample(problem, 120, seed=1)
    Y = X[:, 0] + 2 * (X[:, 1] == 1)
    ranges = analyze.surrogate.analyze(problem, X, Y, outcome="Y < 0.5").ranges(0.95)
    assert 'soil != "loam"' in ranges.constraints
    rows = sample.feasible.sample(problem | {"constraints": ranges.constraints}, 512)
    assert np.mean(rows[:, 0] + 2 * (rows[:, 1] == 1) < 0.5) > 0.94
    assert ranges.covers > 0.97


def test_ranges_say_so_if_none_reach_the_chance():
    X = sample.feasible.sample(box("ab"), 500, seed=1)
    Y = X[:, 0] + np.random.default_rng(0).normal(size=500) / 4
    result = analyze.surrogate.analyze(box("ab"), X, Y, outcome="Y > 1")
    with pytest.warns(UserWarning, match="No ranges.*At best"):
        assert 0.25 < result.ranges(0.9).chance < 0.6


def test_suggest_places_runs_near_the_limit():
    def rough(X):
        return model(X) + np.abs(X[:, 0] - X[:, 2]) + 0.4 * (X[:, 3] > 0.6)

    X = runs(200)[0]
    rows = suggest(PROBLEM, X, rough(X), outcome="Y > 3.5", seed=1)
    near = [np.mean(np.abs(rough(each) - 3.5) < 0.15) for each in (rows, MANY)]
    assert near[0] > 2.5 * near[1]


def test_run_stops_when_the_outcomes_indices_are_known():
    study = run(PROBLEM, model, outcome="Y > 2.6", tolerance=0.05, seed=1)
    assert study.converged
    assert len(study.X) < 200
    assert_indices(study.result, lambda X: 1.0 * (model(X) > 2.6), 0.1)
