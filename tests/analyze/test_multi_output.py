import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from salib_constrained import ProblemSpec, Results, analyze, sample
from salib_constrained.cli import main
from tests.support.cases import box, half_widths, sampler_for

PROBLEM, TIMES = box("abc"), np.linspace(0, 3, 25)
# Each step is a sum of three terms, whose variances are known.
PARTS = np.column_stack(
    [np.cos(TIMES) ** 2 / 12, TIMES**2 * 4 / 45, np.exp(-2 * TIMES) / 8]
)
SHARES = PARTS / PARTS.sum(axis=1, keepdims=True)


def series(X):
    a, b, c = X.T[:, :, None]
    return a * np.cos(TIMES) + b**2 * TIMES + np.sin(2 * np.pi * c) * np.exp(-TIMES) / 2


@pytest.fixture(scope="module")
def results():
    X = sample.feasible.sample(PROBLEM, 100, seed=1)
    return analyze.surrogate.analyze(PROBLEM, X, pd.DataFrame(series(X), columns=TIMES))


@pytest.mark.parametrize(
    ("method", "key"), [("sobol", "ST"), ("shapley", "shapley_normalized")]
)
def test_block_designs_share_their_surrogates(method, key):
    X = sampler_for(method).sample(PROBLEM, 32, seed=1)
    found = getattr(analyze, method).analyze(PROBLEM, X, series(X))
    assert np.abs(found.stack(key) - SHARES).max() < 0.003  # Measured: 0.001.


@pytest.mark.slow
def test_each_output_has_its_own_check_and_intervals():
    X = sample.feasible.sample(PROBLEM, 200, seed=1)
    Y = series(X)
    Y[:, 7] += 0.2 * np.random.default_rng(0).normal(size=200)
    Y[:, [3, 4]] = 1
    with pytest.warns(
        UserWarning, match='outputs "Y4" and "Y5" are constant'
    ) as caught:
        found = analyze.surrogate.analyze(PROBLEM, X, Y)
    assert len(caught) == 1
    assert found["Y8"].surrogate_r2 < 0.9 < 0.999 < found["Y9"].surrogate_r2
    assert half_widths(found["Y8"]).min() > half_widths(found["Y9"]).max()
    assert np.isfinite(found.aggregate()["ST"]).all()


def test_stack_table_and_axis(results):
    assert np.abs(results.stack("S1") - SHARES).max() < 0.003
    table = results.to_df()
    assert (
        table.loc[(TIMES[4], "b"), "ST"]
        == results[TIMES[4]]["ST"][1]
        == results["Y5"]["ST"][1]
    )
    again = pickle.loads(pickle.dumps(results))
    assert isinstance(again, Results)
    assert np.array_equal(again.axis, TIMES)
    ax = results.plot().axes[1]
    assert np.array_equal(
        ax.lines[0].get_xydata(), np.c_[TIMES, results.stack("ST")[:, 0]]
    )
    plt.close("all")


def test_the_aggregate_is_weighted_by_variance_and_its_intervals_hold():
    expected, errors, halves = PARTS.sum(axis=0) / PARTS.sum(), [], []
    for seed in range(20):
        X = sample.sobol.sample(PROBLEM, 128, seed=seed, monte_carlo=True)
        Y = series(X)[:, ::6]
        whole = analyze.sobol.analyze(PROBLEM, X, Y, control_variate=False).aggregate()
        expected = PARTS[::6].sum(axis=0) / PARTS[::6].sum()
        errors.append(whole["ST"] - expected)
        halves.append(whole["ST_conf"])
    assert np.mean(np.abs(errors) <= halves) >= 0.88
    assert np.all(
        np.mean(halves, axis=0) < 4 * np.sqrt(np.mean(np.square(errors), axis=0))
    )


@pytest.mark.slow
def test_a_condition_on_one_output_selects_the_runs_for_all():
    X = sample.feasible.sample(PROBLEM, 400, seed=1)
    Y = pd.DataFrame({"score": X[:, 0], "flow": 2 * X[:, 0] + X[:, 1]})
    found = analyze.surrogate.analyze(PROBLEM, X, Y, where="score < 0.5")["flow"]
    assert np.allclose(found["ST"], [0.5, 0.5, 0], atol=0.01)


def test_a_problem_spec_gets_results_too():
    spec = ProblemSpec(PROBLEM).sample_sobol(64, seed=1).evaluate(series)
    assert spec.analyze_sobol(control_variate=False).analysis.stack("ST").shape == (
        25,
        3,
    )


def test_the_command_line_offers_the_aggregate_and_the_plot(folder, capsys):
    Path("p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    np.savetxt("X.txt", X := sample.sobol.sample(PROBLEM, 512, seed=1))
    pd.DataFrame(series(X), columns=TIMES).to_csv("Y.csv", index=False)
    command = [
        "analyze",
        "sobol",
        "-p",
        "p.txt",
        "-X",
        "X.txt",
        "-Y",
        "Y.csv",
        "--no-control-variate",
        "--plot",
        "out.png",
    ]
    assert main([*command, "--aggregate", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)["aggregate"]
    assert np.allclose(found["ST"], PARTS.sum(axis=0) / PARTS.sum(), atol=0.01)
    assert Path("out.png").exists()
    assert main([*command, "-c", "all", "--plot-kind", "effects"]) == 2
    assert capsys.readouterr().out == ""
