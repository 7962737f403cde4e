"""A table's rows as its distribution: independent blocks, far rows, and weights."""

import io
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salib_constrained import analyze, report
from salib_constrained._data.runs import read_runs
from salib_constrained._statistics.weights import thinned
from salib_constrained._surrogate.dataset import Dataset
from salib_constrained.cli import main
from tests.support.intervals import agrees, holds

surrogate = analyze.surrogate.analyze


def blocks_of(X):
    runs = read_runs(None, X, X[:, 0], learn=True)
    dataset = Dataset.of(runs, "raise")
    return dataset.layout.measure(dataset.design, dataset.kept[:, 0], None).blocks


def far_rows(seed, rows=1600):
    rng = np.random.default_rng(seed)
    shifts = 10 * rng.random(rows) * (rng.random(rows) < 0.015)
    return 0.3 * rng.normal(size=(rows, 2)) + shifts[:, None]


@pytest.mark.parametrize("seed", range(3))
def test_a_few_far_rows_count_in_the_indices_and_in_new_points(seed):
    X = far_rows(seed)
    result = surrogate(None, X, X.sum(axis=1))
    # For this table's own far rows: each input leaves about 0.09 of the variance.
    assert agrees(result.interval("S1"), 1 - 0.09 / X.sum(axis=1).var(), 0.01)
    made_up = result.surrogate.sample(20_000, seed=1)[1]
    assert made_up.var() == pytest.approx(X.sum(axis=1).var(), rel=0.25)


def test_a_burn_in_is_named_and_no_total_effect_contradicts_a_main_effect():
    X = 0.3 * np.random.default_rng(1).normal(size=(1600, 2))
    X[:50] += np.linspace(10, 0, 50)[:, None]
    with pytest.warns(UserWarning, match=r"first 4\d rows.*burn-in"):
        result = surrogate(None, X, np.sum(X**2, axis=1))
    assert result["S1"].min() > 0.99
    assert result["ST"].max() < 0.01
    assert np.all(result["ST"] <= 1 - result["S1"][::-1] + 1e-12)
    assert np.all(result.interval("ST")[1] <= 1 - result.interval("S1")[0][::-1] + 1e-9)


def test_a_sorted_or_a_plain_table_has_no_burn_in():
    X = np.random.default_rng(1).standard_t(2, size=(400, 2))
    for rows in (X, X[np.argsort(X[:, 0])]):
        analyze.dlr.analyze(None, rows, np.tanh(rows[:, 0]))  # A warning would fail.


@pytest.mark.slow
def test_independent_columns_are_seldom_said_to_depend():
    draws = (np.random.default_rng(s).lognormal(size=(400, 20)) for s in range(20))
    # At the level of 3%, three or more of twenty have a chance of 2%.
    assert sum(len(set(blocks_of(X))) < 20 for X in draws) <= 2


def test_blocks_follow_curves_and_products():
    a, b, c, d, e = np.random.default_rng(1).normal(size=(5, 600))
    X = np.column_stack([a, a**2 + e / 3, b, c, b * c + d / 4, np.roll(d, 1)])
    assert blocks_of(X).tolist() == [0, 0, 1, 1, 1, 2]


def test_idle_independent_columns_can_be_fixed():
    X = np.random.default_rng(1).normal(size=(1000, 16))
    said = surrogate(None, X, X[:, 0] + X[:, 1] / 2).explain()
    assert "(14 inputs) can be held constant" in said
    assert "are dependent" not in said


def test_an_input_that_only_raises_the_output_is_said_to():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(
        {"rain": rng.uniform(300, 900, 800), "n": rng.uniform(40, 200, 800)}
    )
    assert "Higher n raises" in surrogate(None, X, X.rain * X.n / (30 + X.n)).explain()


def test_pending_rows_belong_to_the_distribution():
    X = np.random.default_rng(1).random((400, 2))
    Y = np.where(X[:, 0] < 0.5, X @ [2, 1], np.nan)
    with pytest.warns(UserWarning, match="pending"):
        result = surrogate(None, X, Y, nan_policy="pending")
    with pytest.warns(UserWarning, match="unsampled"):
        value, low, high = result.surrogate.quantile(0.5)
    assert value == pytest.approx(np.median(X @ [2, 1]), abs=0.05)
    assert low < 1.5 < high
    assert result.mean == pytest.approx(np.mean(X @ [2, 1]), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [[30, 90], [0, 5]]])
def test_unequal_repeats_on_a_sweep_measure_the_noise(bounds):
    points = np.array([(a, b) for a in range(30, 91, 5) for b in range(6)], float)
    X = points.repeat((points[:, 0] ** 2 / 200).astype(int), axis=0)
    mean = X[:, 0] / 20 + X[:, 1] / 2
    Y = mean + 0.75 * np.random.default_rng(1).normal(size=len(X))
    problem = {"names": ["a", "b"], "bounds": bounds}
    with pytest.warns(UserWarning) if bounds else nullcontext():
        result = surrogate(problem, X, Y)
    variance = 0.75 + 25 / 48 if bounds else mean.var()
    truth = 0.75**2 / (0.75**2 + variance)
    assert abs(result.noise_share - truth) < 1.5 * result.noise_share_conf < 0.1


def tilted(seed, rows=1500):
    """Independent normals, weighted so that a and b correlate by 0.5."""
    X = 1.3 * np.random.default_rng(seed).normal(size=(rows, 3))
    a, b, c = X.T
    exponent = (a**2 - a * b + b**2) / 0.75 + c**2 - np.sum(X**2, axis=1) / 1.3**2
    table = pd.DataFrame(X, columns=[*"abc"]).assign(weight=np.exp(-exponent / 2))
    return table, (table.a + table.b + table.c).rename("y")


TILTED = {"S1": np.array([2.25, 2.25, 1]) / 4, "ST": np.array([0.75, 0.75, 1]) / 4}


@pytest.mark.slow
def test_intervals_of_a_weighted_table_hold_and_follow_its_effective_size():
    held, lengths = [], []
    for seed in range(8):
        table, Y = tilted(seed)
        result = surrogate(None, table, Y, weights="weight")
        held += [
            holds(result.interval(key), truth, 0.002) for key, truth in TILTED.items()
        ]
        few = table.weight * np.random.default_rng(seed).lognormal(0, 1.5, len(Y))
        wide = analyze.dlr.analyze(None, table[[*"abc"]], Y, weights=few.to_numpy())
        held.append(holds(wide.interval("S1"), TILTED["S1"], 0.002))
        lengths.append(wide["S1_conf"].mean() / result["S1_conf"].mean())
    assert np.mean(held) >= 0.87  # 72 intervals of 95% leave this once in 200 times.
    assert 1.8 < np.median(lengths) < 4  # Those weights leave a ninth of the rows.


@pytest.mark.slow
def test_weights_serve_the_mean_quantiles_samples_outcomes_and_the_report(tmp_path):
    table, Y = tilted(1)
    result = surrogate(None, table, Y, weights=table.weight)
    assert result.names == [*"abc"]
    assert result.mean == pytest.approx(np.average(Y, weights=table.weight), abs=0.01)
    assert "effective sample size of about" in result.explain()
    restored = pickle.loads(pickle.dumps(result.surrogate))
    _, low, high = restored.quantile(0.8413)
    assert low < 2 < high < low + 0.6
    assert restored.sample(4000, seed=1)[1].std() == pytest.approx(2, abs=0.15)
    chance = surrogate(None, table, Y, weights="weight", outcome="y > 2")
    low, high = chance.interval("probability")
    assert low < 0.1587 < high < low + 0.07
    report(tmp_path / "study.html", result, None, table, Y)


@pytest.mark.parametrize("method", [surrogate, analyze.dlr.analyze])
def test_whole_weights_are_repeated_rows(method):
    table, Y = tilted(2, 400)
    X, counts = table[[*"abc"]].to_numpy(), np.round(2 * table.weight).astype(int)
    weighted = method(None, X, Y.to_numpy(), weights=counts.to_numpy())
    repeated = method(None, X.repeat(counts, axis=0), Y.to_numpy().repeat(counts))
    assert np.allclose(weighted.interval("S1"), repeated.interval("S1"), atol=0.01)


def spoilt():
    table, Y = tilted(3, 300)
    table = table.assign(y=Y).astype({"b": object, "y": object})
    table.loc[[0, 7], ["weight", "a", "b", "y"]] = [0, np.inf, "oops", "lost"]
    return table, table.drop(index=[0, 7]).astype(float)


def test_rows_of_weight_0_may_hold_anything(tmp_path, capsys):
    table, clean = spoilt()
    results = [
        analyze.dlr.analyze(None, t, t.y, weights="weight") for t in (table, clean)
    ]
    assert np.array_equal(results[0]["S1"], results[1]["S1"])
    table.to_csv(tmp_path / "all.csv", index=False)
    table.drop(columns="y").to_csv(tmp_path / "X.csv", index=False)
    table.y.replace("lost", "inf").to_csv(tmp_path / "Y.csv", index=False)
    for files in (["all.csv", "--inputs", "0:2"], ["X.csv", "-Y", tmp_path / "Y.csv"]):
        words = ["analyze", "dlr", "--weights", "weight", "--format", "csv", "-X"]
        assert not main([*words, *map(str, [tmp_path / files[0], *files[1:]])])
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert printed["S1"].to_numpy() == pytest.approx(results[0]["S1"], abs=1e-6)


def test_weights_are_matched_by_their_labels():
    table, Y = tilted(4, 200)
    table.index = Y.index = [f"run {number}" for number in range(200)]
    X, weights = table[[*"abc"]], table.weight
    orders = (
        analyze.dlr.analyze(None, X, Y, weights=w) for w in (weights, weights[::-1])
    )
    assert np.array_equal(*(each["S1"] for each in orders))


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        (np.r_[1, -1, np.ones(98)], r"negative in 1 of 100 rows \(first: 2"),
        (np.r_[np.nan, np.ones(99)], "not finite"),
        (np.r_[np.inf, np.ones(99)], "not finite"),
        (np.zeros(100), "All weights are 0"),
        (np.ones(99), "one number for each row"),
        (np.r_[1e9, np.ones(99)], "sample size of about 1,"),
        ("w", 'column "w"'),
    ],
)
def test_bad_weights_are_refused(weights, said):
    table, Y = tilted(1, 100)
    with pytest.raises(ValueError, match=said):
        surrogate(None, table[[*"abc"]], Y, weights=weights)


@pytest.mark.parametrize("method", ["surrogate", "dlr", "sobol"])
def test_weights_beside_bounds_are_refused(method):
    problem, X = {"names": ["a"], "bounds": [[0, 1]]}, np.linspace(0, 1, 99)[:, None]
    with pytest.raises(ValueError, match="for a table without bounds"):
        getattr(analyze, method).analyze(problem, X, X[:, 0], weights=np.ones(99))


def test_a_column_of_weights_is_named_and_a_body_s_weight_is_not():
    table, Y = tilted(1, 200)
    for problem in (None, {"names": [*"abc"]}):
        with pytest.warns(UserWarning, match='"weight" looks like the rows. weights'):
            analyze.dlr.analyze(problem, table, Y)
    analyze.dlr.analyze(None, table.assign(weight=70 + 9 * np.sin(Y)), Y)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-9, 10), min_size=1, max_size=60), st.floats(0.01, 5))
def test_thinning_keeps_the_total_and_every_heavy_row(weights, least):
    weights = np.array(weights)
    new = thinned(weights, least)
    assert abs(new.sum() - weights.sum()) <= least / 2 + 1e-9
    assert np.array_equal(new[weights >= least], weights[weights >= least])
    assert np.all((new == 0) | (new >= least))
