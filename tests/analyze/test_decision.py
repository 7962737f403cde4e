"""`analyze.decision`, against values of information that are known exactly."""

import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from salib_constrained import ProblemSpec, analyze, plotting, report, sample
from salib_constrained.cli import main
from tests.support import decisions
from tests.support.cases import box
from tests.support.decisions import normal_worth
from tests.support.intervals import agrees, holds

decision = analyze.decision.analyze
NORMAL = {
    "names": ["p1", "p2", "idle"],
    "bounds": [[1, 1], [0, 2], [0, 1]],
    "dists": ["norm"] * 3,
}
X = sample.feasible.sample(NORMAL, 60, seed=1)
Y = pd.DataFrame({"wait": 0.0, "act": X[:, 0] - X[:, 1]})


@cache
def textbook():
    return decision(NORMAL, X, Y)


@pytest.mark.slow
def test_the_textbook_case(tmp_path):
    result, exact = textbook(), np.array([0.08332, 0.39559, 0])
    assert np.abs(result["EVPPI"] - exact).max() < 0.004
    assert agrees(result.interval("EVPPI"), exact, 1e-9)
    assert result.interval("EVPPI")[0][2] == 0
    assert (
        holds(result.interval("EVPI"), 0.47981, 1e-9) and result["EVPI"] == result.EVPI
    )
    options, chance = result.options, stats.norm.cdf(5**-0.5)
    assert result.best == "act" and options.index.tolist() == ["wait", "act"]
    truth = {"mean": [0, 1], "loss": [1, 0], "chance_best": [1 - chance, chance]}
    for key, values in truth.items():
        assert agrees([options[f"{key}_low"], options[f"{key}_high"]], values, 1e-9)
    assert not options.loc["wait", ["mean", "mean_low", "mean_high"]].any()
    assert result.explain().startswith("act is best")
    restored = pickle.loads(pickle.dumps(result))
    assert restored.explain() == result.explain() and restored.options.equals(options)
    plotting.indices(result)
    report(tmp_path / "study.html", result, NORMAL, X, Y)


def test_what_all_options_share_changes_nothing():
    shared = 1e3 * np.abs(np.sin(9 * X[:, 2]) + X[:, 0])
    other = decision(NORMAL, X, Y.add(shared, axis=0))
    assert np.allclose(other.interval("EVPPI"), textbook().interval("EVPPI"), atol=1e-6)
    keys = ["loss", "chance_best_low"]
    assert np.allclose(other.options[keys], textbook().options[keys], atol=1e-4)


def test_costs_mirror_benefits_in_any_order():
    other = decision(NORMAL, X, -Y[["act", "wait"]], best="min")
    assert other.best == "act"
    assert np.allclose(other["EVPPI"], textbook()["EVPPI"])
    assert other.options["mean"].tolist() == pytest.approx([-1, 0], abs=0.01)


def test_a_group_of_correlated_inputs():
    problem = box(4) | {
        "dists": ["norm"] * 4,
        "groups": ["g", "g", "h", "k"],
        "corr": np.eye(4),
    }
    problem["corr"][[1, 2], [2, 1]] = 0.5
    X = sample.feasible.sample(problem, 60, seed=1)
    result = decision(problem, X, np.column_stack([0 * X[:, 0], 0.5 + X.sum(axis=1)]))
    exact = normal_worth(0.5, np.sqrt([1 + 1.5**2, 1.5**2, 1]))
    assert np.abs(result["EVPPI"] - exact).max() < 0.01
    assert agrees(result.interval("EVPPI"), exact, 1e-9)


@pytest.mark.slow
def test_intervals_hold_where_two_options_tie():
    held, idle = [], []
    for seed in range(10):
        X = sample.feasible.sample(box(4), 100, seed=seed)
        noise = 0.1 * np.random.default_rng(seed).normal(size=100)
        advantage = np.abs(X[:, 0] - 0.5) - 0.25 + (X[:, 1] - 0.5) / 2 + noise
        result = decision(box(4), X, np.column_stack([X[:, 3], X[:, 3] + advantage]))
        low, high = result.interval("EVPPI")
        held += [
            *holds((low[:2], high[:2]), 1 / 16, 1e-9),
            not result.options.loss_low.any(),
        ]
        idle += list(low[2:] == 0)
    # Thirty intervals of 95% leave the first with a chance of under 2%.
    assert np.sum(held) >= 26 and np.sum(idle) >= 19


@pytest.mark.slow
def test_two_treatments_with_nineteen_inputs_as_a_problem_and_as_a_table():
    X = sample.feasible.sample(decisions.BRENNAN, 200, seed=1)
    result = decision(decisions.BRENNAN, X, decisions.net_benefits(X))
    assert np.abs(result["EVPPI"] - decisions.BRENNAN_EVPPI).max() < 0.03 * result.EVPI
    X = sample.feasible.sample(decisions.BRENNAN, 1000, seed=1, monte_carlo=True)
    result = decision(None, X, decisions.net_benefits(X))
    assert holds(result.interval("EVPPI"), decisions.BRENNAN_EVPPI, 1e-9).sum() >= 16
    assert result["EVPPI_conf"].max() < 0.25 * result.EVPI


def test_an_option_that_always_wins_gives_zeros_and_says_why():
    for margin in (2.0, 1 + X[:, 0] ** 2):
        result = decision(NORMAL, X, np.column_stack([X[:, 1], X[:, 1] + margin]))
        assert result.EVPI == 0 and not result["EVPPI"].any()
        assert result.options.chance_best.tolist() == [0, 1]
        assert "Y2 is best in every run" in result.explain()


@pytest.mark.slow
def test_one_option_equal_options_and_partly_failed_runs():
    with pytest.raises(ValueError, match="add a column of zeros"):
        decision(NORMAL, X, Y.act)
    with pytest.raises(ValueError, match="same value in every run"):
        decision(NORMAL, X, Y.assign(wait=Y.act))
    with pytest.raises(ValueError, match='"max" or "min"'):
        decision(NORMAL, X, Y, best="least")
    with pytest.warns(UserWarning, match='"act" and "twin" are equal in every run'):
        twins = decision(NORMAL, X, Y.assign(twin=Y.act))
    assert twins.options.chance_best.tolist()[1:] == pytest.approx(
        [0.336] * 2, abs=0.01
    )
    lacking = Y.assign(act=Y.act.mask(Y.index % 20 == 3))
    with pytest.raises(ValueError, match='"act" has NaN'):
        decision(NORMAL, X, lacking)
    with pytest.warns(UserWarning, match="count as failed for all"):
        result = decision(NORMAL, X, lacking, nan_policy="omit")
    assert result.share_kept == 0.95 and holds(result.interval("EVPI"), 0.47981, 1e-9)


def test_a_table_by_the_command(tmp_path, capsys):
    p1, p2 = np.random.default_rng(1).normal([1, 0], [1, 2], (600, 2)).T
    table = pd.DataFrame(
        {"p1": p1, "p2": p2, "other": p1**2, "wait": p2, "act": 2 * p2 - p1}
    )
    table.to_csv(runs := tmp_path / "runs.csv", index=False)
    words = ["analyze", "decision", "-X", str(runs), "--inputs", "0:1", "--best", "min"]
    assert not main([*words, "-c", "wait", "-c", "act", "--format", "csv"])
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert agrees(
        printed[["EVPPI_low", "EVPPI_high"]][:2].to_numpy().T, [0.08332, 0.39559], 1e-9
    )
    assert printed.option[2:].tolist() == ["wait", "act"]


def test_a_problem_spec_gets_the_one_result():
    spec = ProblemSpec(NORMAL | {"outputs": list(Y)}).set_samples(X)
    assert spec.set_results(Y.to_numpy()).analyze(decision).analysis.best == "act"
