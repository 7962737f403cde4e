"""Tables of finished runs as people have them: curved, derived, wide or unfinished."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from salib_constrained import analyze, run, sample, suggest
from salib_constrained._results.indices import record_of
from tests.support.curved_tables import CURVED, CurvedTable
from tests.support.intervals import agrees, holds

surrogate = analyze.surrogate.analyze


def cube(size):
    return {"names": [f"x{i}" for i in range(size)], "bounds": [[0, 1]] * size}


def banana(rows=800, seed=1):
    a, d, e = np.random.default_rng(seed).normal(size=(3, rows))
    X = pd.DataFrame({"a": a, "b": a**2 + 0.3 * e, "d": d})
    return X, (X.b + X.d / 2).rename("y")


# Var(Y) is 2 + 0.09 + 0.25.
BANANA = {
    "S1": np.array([2, 2.09, 0.25]) / 2.34,
    "ST": np.array([0, 0.09, 0.25]) / 2.34,
}


def test_a_curved_table_gets_its_own_indices_mean_and_sample():
    X, Y = banana()
    result = surrogate(None, X, Y)
    for key, truth in BANANA.items():
        assert agrees(result.interval(key), truth, 0.003)
    assert result["ST_conf"].max() < 0.04
    assert result.mean == pytest.approx(Y.mean())
    assert result.direction.round(1).tolist() == [0, 1, 1]
    drawn = result.surrogate.sample(2000, seed=1)[0]
    assert np.std(drawn[:, 1] - drawn[:, 0] ** 2) == pytest.approx(0.3, abs=0.03)
    assert result.surrogate.quantile(0.9)[0] == pytest.approx(Y.quantile(0.9), rel=0.03)
    assert "suggest" not in result.explain()
    assert pickle.loads(pickle.dumps(result)).explain() == result.explain()


def test_groups_pairs_and_shapley_effects_are_the_table_s_own():
    X, Y = banana()
    grouped = surrogate({"names": list(X), "groups": ["g", "g", "d"]}, X, Y)
    for key in ("S1", "ST"):
        assert agrees(grouped.interval(key), np.array([2.09, 0.25]) / 2.34, 0.003)
        assert grouped[f"{key}_conf"].max() < 0.06
    whole = surrogate(None, X, Y, shapley=True, calc_second_order=True)
    assert agrees(
        whole.interval("shapley_normalized"), np.array([1, 1.09, 0.25]) / 2.34, 0.003
    )
    assert whole["shapley_normalized_conf"].max() < 0.06
    assert whole["S2"][0, 1] == pytest.approx(-2 / 2.34, abs=0.05)


@pytest.mark.slow
def test_shapley_effects_of_many_columns_come_from_random_orders():
    X, Y = banana(500)
    idle = np.random.default_rng(2).normal(size=(500, 4))
    result = surrogate(None, np.column_stack([X, idle]), Y, shapley=True)
    truth = np.array([1, 1.09, 0.25, 0, 0, 0, 0]) / 2.34
    assert agrees(result.interval("shapley_normalized"), truth, 0.003)
    assert np.abs(result["shapley_normalized"] - truth).max() < 0.06


@pytest.mark.slow
def test_noise_and_failed_rows_in_a_curved_table():
    X, Y = banana(500)
    X, Y = X.loc[X.index.repeat(2)].reset_index(drop=True), Y.to_numpy().repeat(2)
    Y = Y + np.random.default_rng(3).normal(0, 0.5, len(Y))
    Y[np.random.default_rng(4).random(500).repeat(2) < 0.1] = np.nan
    result = surrogate(None, X, Y, nan_policy="omit")
    assert agrees(result.of_mean.interval("ST"), BANANA["ST"], 0.003)
    assert agrees(result.interval("ST"), (BANANA["ST"] * 2.34 + 0.25) / 2.59, 0.003)
    assert result.of_mean["ST_conf"].max() < 0.06


@pytest.mark.slow
def test_intervals_hold_on_curved_and_clustered_tables():
    held, lengths = [], []
    for seed, shape in enumerate(CURVED, 100):
        table = CurvedTable(shape, 4 + seed % 2 * 2, seed)
        result = surrogate(None, *table.runs(seed))
        held += [
            holds(result.interval(key), table.known.answer[key], 0.003)
            for key in ("S1", "ST")
        ]
        lengths.append(np.diff(result.interval("ST"), axis=0).mean())
    # 68 intervals of 95% leave this with a chance of under 1%.
    assert np.concatenate(held).mean() >= 0.87
    assert np.mean(lengths) < 0.1


def shapes_and_windows():
    """Six shapes, described three times over, each with every window and side."""
    sizes = np.array([[3, 4], [4, 4], [5, 3], [6, 2.5], [7, 5], [8, 4]])
    rows = [
        (*sizes[shape], sizes[shape].prod(), window, side)
        for shape, window, side in itertools.product(range(6), range(8), range(4))
    ]
    X = pd.DataFrame(rows, columns=["width", "depth", "area", "window", "side"])
    return X, X.area * (1 + X.window / 10) + X.side


def test_columns_that_describe_one_thing_are_named_and_get_a_joint_index():
    X, Y = shapes_and_windows()
    with pytest.warns(UserWarning, match='"width", "depth" and "area" determine each'):
        result = surrogate(None, X, Y)
    assert result.interval("ST")[1][:3].tolist() == [0, 0, 0]
    (together,) = record_of(result).together
    main = Y.groupby(X.width).transform("mean").var() / Y.var()
    total = 1 - Y.groupby([X.window, X.side]).transform("mean").var() / Y.var()
    low, high = together.budget.interval(0.95, 0, 1)
    assert (low <= [main, total]).all() and ([main, total] <= high).all()
    assert f"{together.budget.value[0]:.2f}" in result.explain()
    assert not {"width", "depth", "area"} & set(result.negligible(0.05))


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        (lambda a, b: 3 - 2 * a, '"a" and "z" are copies'),
        (lambda a, b: (a + b).round(3), '"a", "b" and "z" determine each other'),
        (lambda a, b: a / b, '"a", "b" and "z" determine each other'),
        (lambda a, b: (a - 1.5) ** 2, '"z" is determined by "a"'),
    ],
)
def test_derived_columns_are_found(formula, said):
    X = pd.DataFrame(np.random.default_rng(1).uniform(1, 2, (300, 3)), columns=[*"abc"])
    X = X.assign(z=formula(X.a, X.b), fixed=7.0)
    with pytest.warns(UserWarning, match=said):
        result = surrogate(None, X, X.z + X.c)
    assert result["ST"][3] == 0
    assert holds(result.interval("ST"), X.c.var() / (X.z + X.c).var(), 0.003)[2]
    assert '"fixed" has one value' in result.explain()


def test_a_close_correlation_is_not_taken_for_a_formula():
    a, e = np.random.default_rng(1).normal(size=(2, 400))
    X = np.column_stack([a, a + 3e-3 * e])
    assert surrogate(None, X, X[:, 1] - X[:, 0]).interval("ST")[1].min() > 0.9


def test_copies_that_the_problem_lets_vary_apart_are_named():
    X = sample.feasible.sample(cube(3), 100, seed=1)[:, [0, 1, 1]]
    with pytest.warns(UserWarning, match='"x1" and "x2" are copies'):
        surrogate(cube(3), X, X.sum(axis=1))


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.permutations(range(3)), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_units_and_the_order_of_columns_keep_a_table_s_indices(order, scale, shift):
    X, Y = banana(300)
    plain = surrogate(None, X, Y)
    other = surrogate(None, X.iloc[:, order] * scale, Y * 3 + shift)
    for key in ("S1", "ST"):  # The donors are chosen by chance among equals.
        assert np.abs(other[key] - plain[key][order]).max() < 0.02


def test_without_a_problem_the_output_s_own_column_is_no_input():
    X, Y = banana(100)
    table = X.assign(y=Y, kind=["low", "high"] * 50)
    assert analyze.dlr.analyze(None, table, table.y).names == ["a", "b", "d", "kind"]
    assert analyze.dlr.analyze(X=X.to_numpy(), Y=Y).names == ["x1", "x2", "x3"]
    with pytest.raises(ValueError, match="needs a problem"):
        analyze.sobol.analyze(None, X, Y)


def sparse_model(X):
    return X[:, 7] + 2 * X[:, 90] * X[:, 201] + np.sin(3 * X[:, 333]) + X[:, 390] ** 2


@pytest.mark.slow
def test_more_inputs_than_runs_if_few_matter():
    X = np.random.default_rng(1).random((220, 400))
    result = surrogate(cube(400), X, sparse_model(X))
    wave = np.sin(3 * np.linspace(0, 1, 10**5)).var()
    truth = np.zeros(400)
    truth[[7, 90, 201, 333, 390]] = 1 / 12, 1 / 9, 1 / 9, wave, 4 / 45
    truth /= truth.sum() - 1 / 36
    assert agrees(result.interval("ST"), truth, 0.003)
    assert result["ST_conf"].max() < 0.04


def test_too_few_runs_for_many_inputs_that_matter_give_wide_intervals():
    X = np.random.default_rng(1).random((24, 60))
    with pytest.warns(UserWarning, match="explains little"):
        result = surrogate(cube(60), X, X.sum(axis=1))
    assert agrees(result.interval("ST"), 1 / 60, 0.003)
    with pytest.raises(ValueError, match="at least 16"):
        surrogate(cube(60), X[:10], X[:10, 0])


@pytest.mark.slow
def test_unrelated_outputs_are_each_fitted_as_well_as_alone():
    X = sample.feasible.sample(cube(16), 80, seed=1)
    Y = X[:, :8] * X[:, 8:] ** 2
    assert min(each.surrogate_r2 for each in surrogate(cube(16), X, Y).values()) > 0.999


@pytest.mark.slow
def test_a_rough_output_among_many_unrelated_ones_gets_the_intervals_it_has_alone():
    X = sample.feasible.sample(cube(7), 120, seed=1)
    Y = np.column_stack([np.exp(3 * X[:, 0]) * (X[:, 1] > 0.3), X[:, 1:]])
    among, alone = surrogate(cube(7), X, Y)["Y1"], surrogate(cube(7), X, Y[:, 0])
    assert among.surrogate_r2 == pytest.approx(alone.surrogate_r2)
    assert np.allclose(among.interval("ST"), alone.interval("ST"), atol=1e-3)


def test_quantiles_of_a_curved_table_owe_nothing_to_points_off_its_curve():
    def runs(count):
        a, d, e = np.random.default_rng(count).normal(size=(3, count))
        X = np.column_stack([a, a**2 + e / 20, d])
        return X, d + 100 * (X[:, 1] - a**2)  # It is huge off the curve.

    shares = [0.05, 0.5, 0.95]
    _, low, high = surrogate(None, *runs(600)).surrogate.quantile(shares)
    truth = np.quantile(runs(10**5)[1], shares)
    assert np.all((low < truth) & (truth < high))
    assert np.all(high - low < 3)  # The runs' own percentiles have 1.7.


def sorted_and_unfinished():
    X = sample.feasible.sample(cube(3), 216, seed=1)
    X = X[np.argsort(X[:, 2])]
    Y = X[:, 0] + X[:, 1] / 2 + (X[:, 2] > 0.75) / 3
    return X, np.where(np.arange(216) < 153, Y, np.nan)


def test_pending_rows_leave_the_domain_whole():
    X, Y = sorted_and_unfinished()
    with pytest.raises(ValueError, match=r"63 of 216 rows.*pending"):
        suggest(cube(3), X, Y)
    with pytest.warns(UserWarning, match="last 63 rows have no output.*pending"):
        suggest(cube(3), X, Y, nan_policy="omit")
    for problem in (cube(3), None):
        with pytest.warns(UserWarning, match="until the 63 pending rows"):
            result = surrogate(problem, X, Y, nan_policy="pending")
        assert agrees(
            result.interval("ST"), np.array([1 / 12, 1 / 48, 1 / 48]) * 8, 0.003
        )
        assert result.exclusion is None


def test_suggest_counts_pending_rows_towards_its_batch():
    X = suggest(cube(3), seed=1)
    Y = np.where(np.arange(len(X)) < 40, X.sum(axis=1), np.nan)
    assert len(suggest(cube(3), X[:40], Y[:40], seed=1)) == len(X) - 40
    with pytest.warns(UserWarning, match="109 rows are pending"):
        assert not len(suggest(cube(3), X, Y, seed=1, nan_policy="pending"))
    with pytest.raises(ValueError, match=r"pending.* is for analyze.surrogate"):
        run(cube(3), np.sum, nan_policy="pending")


def test_suggest_keeps_a_count_whole():
    problem = {"names": [*"abcn"], "bounds": [[0, 1]] * 3 + [[1, 5]]}
    X = sample.feasible.sample(problem, 100, seed=1)
    X[:, 3] = X[:, 3].round()
    with pytest.warns(UserWarning, match='"n" at whole numbers only'):
        rows = suggest(problem, X, np.abs(X[:, 0] - X[:, 1]) + X[:, 3] / 20, seed=1)
    assert len(rows) and not np.any(rows[:, 3] % 1)


@pytest.mark.parametrize("digits", [6, 8])
def test_rounded_mixtures_have_shapley_effects(digits):
    problem = {"names": [*"abc"], "bounds": [[0, 100]] * 3}
    problem["constraints"] = "a + b + c == 100"
    X = sample.feasible.sample(problem, 100, seed=1)
    X = np.char.mod(f"%.{digits}g", X).astype(float)
    result = surrogate(problem, X, X[:, 0], shapley=True)
    # Another part alone explains a quarter, and two parts all.
    assert agrees(
        result.interval("shapley_normalized"), np.array([14, 5, 5]) / 24, 0.003
    )


def test_observed_values_as_a_distribution_point_to_a_way_that_works():
    values = np.random.default_rng(0).gamma(2, size=200)
    with pytest.raises(ValueError, match="rv_histogram"):
        sample.feasible.sample({"names": ["a"], "dists": [values]}, 8)
    law = stats.rv_histogram(np.histogram(values, "auto"))
    drawn = sample.feasible.sample({"names": ["a"], "dists": [law]}, 256, seed=1)
    assert drawn.mean() == pytest.approx(values.mean(), rel=0.03)


def test_a_sample_of_a_chain_repeats_points_as_often_as_the_chain_does():
    X, Y = banana(400)
    rows = np.repeat(np.arange(400), np.where(X.d > 0, 5, 1))
    X, Y = X.iloc[rows], Y.iloc[rows]
    found = surrogate(None, X, Y).surrogate
    drawn = found.sample(4000, seed=1)[0]
    # Three standard errors. Its distinct points have 0.5, and the chain 0.83.
    assert np.mean(drawn[:, 2] > 0) == pytest.approx(np.mean(X.d > 0), abs=0.018)
    _, low, high = found.quantile(0.25)
    assert low < Y.quantile(0.25) < high
