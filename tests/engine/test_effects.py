"""`Surrogate.effects`, `decompose` and `estimate`, against exact answers."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from salib_constrained import analyze, plotting, sample
from salib_constrained._results.finding import swings_of
from salib_constrained.cli import main
from tests.support import functional_answers as answers
from tests.support.cases import box, case
from tests.support.intervals import agrees, holds

surrogate = analyze.surrogate.analyze


def study(problem, model, count=60, seed=1, **options):
    X = sample.feasible.sample(problem, count, seed=seed)
    return surrogate(problem, X, model(X), **options)


def ends(table, key):
    return table[f"{key}_low"], table[f"{key}_high"]


@cache
def triangle():
    return study(box(2, "x1 + x2 <= 1"), lambda X: X.sum(axis=1))


@pytest.mark.slow
def test_the_curves_and_the_split_on_a_triangle():
    fitted = triangle().surrogate
    table = fitted.effects()
    assert list(table)[:2] == ["input", "value"]
    for key, truth in (("own", table.value + 1 / 3), ("mean", (1 + table.value) / 2)):
        assert np.abs(table[key] - truth).max() < 0.005
        assert holds(ends(table, key), truth).mean() > 0.9
    split = fitted.decompose()
    assert split.index.tolist() == ["x1", "x2"]
    assert np.allclose(split[["structural", "correlative"]], [1, -0.75], atol=0.005)
    assert np.allclose(split.structural + split.correlative, triangle()["S1"])


@pytest.mark.slow
def test_the_finding_gives_sizes_and_what_the_constraint_does():
    said = triangle().explain()
    # Each runs from 1 - sqrt(0.95) to 1 - sqrt(0.05), which is 0.751.
    assert "raises the output by 0.7" in said
    assert "A constraint reduces the first-order index of x1" in said
    assert pickle.loads(pickle.dumps(triangle())).explain() == said


@pytest.mark.slow
@pytest.mark.parametrize("stated", [True, False])
def test_a_swing_allows_for_the_error_of_the_5_and_95_per_cent_points(stated):
    corr, slopes = [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]], np.array([2, 1, 1])
    problem = box(3) | {"bounds": [[0, 0.7]] * 3, "dists": ["lognorm"] * 3}
    truth, held = slopes * 2 * np.sinh(0.7 * stats.norm.ppf(0.95)), []
    for seed in range(20, 28):
        if stated:
            result = study(problem | {"corr": corr}, lambda X: X @ slopes, seed=seed)
        else:
            scores = np.random.default_rng(seed).multivariate_normal([0] * 3, corr, 400)
            X = np.exp(0.7 * scores)
            result = surrogate(None, X, X @ slopes)
        held += [s.rise[1] <= truth[s.at] <= s.rise[2] for s in swings_of(result)]
    assert len(held) >= 20
    assert sum(held) >= stats.binom.ppf(0.01, len(held), 0.95)


@pytest.mark.slow
def test_a_pickled_surrogate_gives_the_same_split():
    restored = pickle.loads(pickle.dumps(triangle().surrogate))
    pd.testing.assert_frame_equal(
        restored.decompose(), triangle().surrogate.decompose()
    )


@pytest.mark.slow
def test_correlated_normal_inputs_with_bounds_and_as_a_weighted_table():
    problem = box(2) | {"dists": ["norm"] * 2, "corr": [[1, 0.3], [0.3, 1]]}
    structural, main_effects = np.array([[16, 25], [30.25, 38.44]]) / 53
    split = study(problem, lambda X: X @ [4, 5]).surrogate.decompose()
    assert np.allclose(split.structural, structural, atol=0.004)
    assert np.allclose(split.correlative, main_effects - structural, atol=0.004)
    X = np.random.default_rng(1).normal(size=(1500, 2)) * 1.2
    exponent = (np.sum(X**2, axis=1) - 0.6 * X.prod(axis=1)) / 0.91
    weights = np.exp((np.sum(X**2, axis=1) / 1.44 - exponent) / 2)
    split = surrogate(None, X, X @ [4, 5], weights=weights).surrogate.decompose()
    assert agrees(ends(split, "structural"), structural)
    assert agrees(ends(split, "correlative"), main_effects - structural)
    assert (split.structural_high - split.structural_low).max() < 0.15


@pytest.mark.slow
def test_without_constraints_own_is_the_mean_and_nothing_is_correlative():
    result = study(box(3), lambda X: X[:, 0] * X[:, 1] + np.abs(X[:, 2] - 0.4))
    table, split = result.surrogate.effects(), result.surrogate.decompose()
    assert np.array_equal(table.own, table["mean"])
    assert not split[["correlative", "correlative_low", "correlative_high"]].any(
        axis=None
    )
    assert np.array_equal(split.structural, result["S1"])


@pytest.mark.slow
def test_levels_ties_and_several_outputs():
    problem = {
        "names": ["kind", "n", "a", "b"],
        "dists": ["categorical", "integer", "unif", "unif"],
        "bounds": [["x", "y", "z"], [1, 4], [0, 1], [0, 1]],
        "constraints": ["a + b == 1", 'kind != "z" or n <= 2'],
        "outputs": ["u", "v"],
    }
    with pytest.warns(UserWarning, match="equality"):
        results = study(
            problem,
            lambda X: np.column_stack(
                [2.0 * (X[:, 0] == 1) + X[:, 1] + X[:, 2], X[:, 2] ** 2]
            ),
            100,
        )
    table = results.surrogate.effects()
    u = table[table.output == "u"]
    kinds, counts = u[u.input == "kind"], u[u.input == "n"]
    assert kinds.value.tolist() == ["x", "y", "z"]
    assert np.allclose(np.diff(kinds.own), [2, -2], atol=0.01)
    assert np.allclose(np.diff(kinds["mean"]), [2, -3], atol=0.03)
    assert np.allclose(np.diff(counts.own), 1, atol=0.01)
    assert u[u.input == "a"].own.isna().all() and u["mean"].notna().all()
    assert results.surrogate.decompose().index.names == ["output", "input"]


@pytest.mark.slow
def test_an_own_effect_across_a_gap_is_unknown():
    islands = "(x1 <= 0.4 and x2 <= 0.4) or (x1 >= 0.6 and x2 >= 0.6)"
    result = study(box(3, islands), lambda X: X.sum(axis=1))
    with pytest.warns(UserWarning, match='gap that "x1" and "x2" cannot cross'):
        table = result.surrogate.effects()
    first = table[table.input == "x1"]
    assert first.own.isna().all() and not first.value.between(0.41, 0.59).any()
    truth = first.value + np.where(first.value < 0.5, 0.7, 1.3)
    assert np.abs(first["mean"] - truth).max() < 0.05
    assert "cannot be known" in plotting.main_effects(result).axes[0].get_title()


def test_what_if_an_input_were_fixed_that_the_runs_vary():
    X = sample.feasible.sample(box(3), 100, seed=1)
    fixed = box(3) | {"bounds": [[0, 1], [0, 1], [0.25, 0.25]]}
    with pytest.warns(UserWarning, match='runs vary "x3", which the problem fixes'):
        result = surrogate(fixed, X, X[:, 0] * np.exp(2 * X[:, 2]) + X[:, 1])
    low, high = result.interval("ST")
    truth = np.array([np.e, 1, 0]) / (np.e + 1)
    assert np.all((low <= truth) & (truth <= high) & (high - low < 0.02))
    _, low, high = result.surrogate.estimate(lambda X, Y: Y.mean())
    assert low < (np.e**0.5 + 1) / 2 < high < low + 0.03
    plotting.main_effects(result)


def test_the_split_of_a_group_is_refused_by_name():
    fitted = study(
        box(3) | {"groups": ["g", "g", "h"]}, lambda X: X.sum(axis=1)
    ).surrogate
    assert set(fitted.effects().input) == {"x1", "x2", "x3"}
    with pytest.raises(ValueError, match='group of several \\("g"\\)'):
        fitted.decompose()


def test_a_tornado_is_longest_first_and_in_the_output_s_units():
    figure = plotting.tornado(study(box(3), lambda X: X @ [1, -3, 2]))
    (ax,) = figure.axes
    assert [each.get_text() for each in ax.get_yticklabels()] == ["x2", "x3", "x1"]
    lengths = np.abs([bar.get_width() for bar in ax.patches]).reshape(3, 2).sum(axis=1)
    assert np.allclose(lengths, [2.7, 1.8, 0.9], atol=0.02)


def test_the_command_writes_effects_and_a_tornado(tmp_path):
    X = np.random.default_rng(1).random((80, 2))
    table = pd.DataFrame({"=a": X[:, 0], "b": X[:, 1], "y": X @ [2, 1]})
    table.to_csv(runs := tmp_path / "runs.csv", index=False)
    words = ["analyze", "dlr", "-X", runs, "--inputs", "0:1", "--plot-kind", "tornado"]
    words += ["--effects", tmp_path / "effects.csv", "--plot", tmp_path / "tornado.png"]
    assert not main(list(map(str, words)))
    written = pd.read_csv(tmp_path / "effects.csv").query('input == "\'=a"')
    assert np.allclose(np.diff(written.own), 2 * np.diff(written.value), atol=0.01)


def test_a_statistic_may_be_a_number_or_an_array():
    value, low, high = triangle().surrogate.estimate(lambda X, Y: np.mean(Y > 0.5))
    assert isinstance(value, float) and low < 0.75 < high < low + 0.03
    value, low, high = triangle().surrogate.estimate(
        lambda X, Y: np.corrcoef(X[:, 0], Y)
    )
    assert value.shape == (2, 2) and low[0, 1] <= 0.5 <= high[0, 1]


@pytest.mark.parametrize(
    ("statistic", "said"),
    [
        (lambda X, Y: Y.median(), "raised AttributeError"),
        (lambda X, Y: np.log(-Y).mean(), "NaN or infinity"),
        (lambda X, Y: Y[Y > 0.99], "one shape for all"),
        (lambda X, Y: "many", "a number or an array"),
        (lambda X, Y: None, "a number or an array"),
        (0.5, "a function of X and Y"),
    ],
)
def test_a_bad_statistic_is_named(statistic, said):
    with pytest.raises(ValueError, match=said):
        triangle().surrogate.estimate(statistic)


@pytest.mark.slow
def test_the_logarithm_of_a_positive_output_that_a_fit_takes_below_0():
    fitted = study(box(2), lambda X: np.abs(X[:, 0] - X[:, 1]), 100).surrogate
    _, low, high = fitted.estimate(lambda X, Y: np.log(Y).mean())
    assert low < -1.5 < high < low + 0.6


@pytest.mark.slow
def test_outputs_keep_their_shape_and_err_together():
    def model(X):
        y = np.abs(X[:, 0] - X[:, 1]) + X[:, 2:].max(axis=1)
        return {"y": y, "z": y + 0.02 * X[:, 0]}

    fitted = study(box(4), model, 100).surrogate
    assert fitted.estimate(lambda X, Y: np.mean(Y["z"] < Y["y"]))[0] < 0.01


@pytest.mark.slow
def test_a_statistic_holds_where_runs_work_and_includes_their_noise():
    X = sample.feasible.sample(box(2), 150, seed=1, replicates=2)
    Y = X[:, 0] + 0.2 * np.random.default_rng(1).normal(size=len(X))
    result = surrogate(box(2), X, np.where(X[:, 0] > 0.6, np.nan, Y), nan_policy="omit")
    _, low, high = result.surrogate.estimate(lambda X, Y: [Y.mean(), Y.var()])
    assert np.all(
        (low < [0.3, 0.07]) & (high > [0.3, 0.07]) & (high - low < [0.1, 0.05])
    )


@pytest.mark.slow
def test_intervals_of_own_effects_and_statistics_hold_on_rough_models():
    own, statistics = [], []
    for seed, name in enumerate(answers.ROUGH):
        known, answer = case(name), answers.ANSWERS[name]
        fitted = study(known.problem, known.model, 200, seed).surrogate
        curves, truth = answers.simulated(name)
        errors = answers.own_errors(fitted.effects(), known.problem["names"], curves)
        own += list((errors[1] <= 0) & (errors[2] >= 0))
        _, low, high = fitted.estimate(
            answers.statistics(answer["mean"], answer["deviation"])
        )
        statistics += list((low <= truth) & (truth <= high))
    # Twenty intervals of 95% leave the second with a chance of under 2%.
    assert np.mean(own) > 0.9 and np.sum(statistics) >= 17
