"""Outputs that a plain fit serves badly: fast cycles, atoms, decades, near copies."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, plotting, run, sample
from salib_constrained._data.outputs import may_lack_a_variance
from salib_constrained._statistics.estimate import Estimate
from salib_constrained._statistics.given_data import SortedInput, with_fine_effects
from tests.support.cases import box

CUBE = box("abc")
X = sample.feasible.sample(CUBE, 200, seed=0)
A, B, C = X.T


def analysed(Y, **options):
    return analyze.surrogate.analyze(CUBE, X, Y, **options)


def test_neighbours_find_a_fast_cycle_and_nothing_in_noise():
    alarms, misses = 0, 0
    for rng in map(np.random.default_rng, range(200)):
        points, noise = rng.random((4, 300)), rng.normal(size=300)
        inputs = [SortedInput(each, 4) for each in points]
        none = Estimate.of(np.zeros(4))
        alarms += with_fine_effects(none, inputs, noise - noise.mean()).value.any()
        y = np.sqrt(2) * np.sin(90 * points[0]) + noise / 2
        found = with_fine_effects(none, inputs, y - y.mean())[[0]]
        misses += abs(found.value[0] - 0.8) > found.half_width()[0]
    assert alarms <= 2  # The chance of one is 1 in 1,000.
    assert misses <= 17  # Of 200 intervals at 95%, more miss in 1 of 100 tries.


@pytest.mark.slow
def test_the_main_effect_of_a_fast_cycle():
    low, high = analysed(2 * A + B + np.sin(90 * C) / 2).interval("S1")
    assert 0.1 < low[2] < 0.231 < high[2] < 0.35


@pytest.mark.slow
def test_quantiles_of_an_output_that_fills_many_decades():
    value, low, high = analysed(10 ** (-16 * A - B)).surrogate.quantile(0.05)
    # 16 a + b is above 17 - t with a chance of (t - 1/2) / 16, for t from 1 to 16.
    truth = 10.0 ** (1.3 - 17)
    assert low < truth < high < 10 * low
    assert value == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_made_up_runs_rest_on_a_floor_and_a_ceiling_as_often_as_the_models():
    Y = analysed(np.clip(A + B - 1, 0, 0.5)).surrogate.sample(4096, seed=0)[1]
    # The edge lies between two of 200 runs, in a fit that errs a little.
    assert [np.mean(Y == 0), np.mean(Y == 0.5)] == pytest.approx([0.5, 0.125], abs=0.03)


@pytest.mark.slow
def test_made_up_outputs_that_nearly_copy_each_other_err_together():
    y = np.abs(A - B) + np.maximum(B, C)
    points, Y = analysed(np.c_[y, y + 0.02 * A]).surrogate.sample(1024, seed=0)
    assert Y[:, 1] - Y[:, 0] == pytest.approx(0.02 * points[:, 0], abs=1e-6)


def test_made_up_runs_say_when_one_outputs_failures_cut_anothers_domain():
    results = analysed(
        {"u": A + B, "v": np.where(A > 0.5, np.nan, C)}, nan_policy="omit"
    )
    with pytest.warns(UserWarning, match='a part of the domain of "u"'):
        results.surrogate.sample(64)
    assert results["u"].surrogate.sample(1024, seed=0)[1].mean() == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("stated", [False, True])
def test_a_prediction_far_beyond_the_runs_is_a_wide_guess(stated):
    problem = box("abc", dists=["norm"] * 3) if stated else None
    rng = np.random.default_rng(0)
    runs, fresh = rng.normal(size=(2, 200, 3))
    surrogate = analyze.surrogate.analyze(problem, runs, np.tanh(runs[:, 0])).surrogate
    surrogate.predict(fresh.clip(-2.5, 2.5) / 2)
    with pytest.warns(UserWarning, match="far from all runs"):
        low, high = surrogate.interval([100, 0, 0])
    assert low < 1 < high


@pytest.mark.filterwarnings("ignore:In X")
@pytest.mark.parametrize("order", [1, -1])
def test_a_row_that_breaks_a_sum_is_a_guess_in_any_order_of_the_columns(order):
    table = pd.DataFrame(np.random.default_rng(0).random((120, 14))).add_prefix("x")
    table = table.assign(total=table.x12 + table.x13).iloc[:, ::order]
    surrogate = analyze.surrogate.analyze(None, table, table.x0 + table.total).surrogate
    surrogate.predict(table[:3])
    with pytest.warns(UserWarning, match="3 of 3 rows.*far from all runs"):
        surrogate.predict(table[:3].assign(total=table.total + 0.2))


def test_an_outcome_may_read_an_output_that_is_constant_up_to_rounding():
    Y = {"y": A + B, "mass": 1 + np.finfo(float).eps * np.round(4 * C - 2)}
    assert len(np.unique(Y["mass"])) > 2
    result = analysed(Y, outcome="y > 1.5 and mass > 0.99")
    assert result.probability == pytest.approx(0.125, abs=0.002)


@pytest.mark.slow
def test_ranges_say_how_many_runs_fail_within_them():
    Y = np.where(A + B > 1.4, np.nan, A + 2 * B**2 - C / 2)
    ranges = analysed(Y, outcome="Y > 1.3", nan_policy="omit").ranges()
    inside = sample.feasible.sample(box("abc", ranges.constraints), 1024, seed=0)
    # The edge is learned from 200 runs.
    assert ranges.lost == pytest.approx(
        np.mean(inside[:, :2].sum(axis=1) > 1.4), abs=0.05
    )
    assert "of the runs there fail" in str(ranges)


@pytest.mark.filterwarnings("ignore:The runs hold")
def test_a_sweep_in_large_units_gives_the_same_indices():
    sweep = np.array(list(product(np.linspace(0.7, 2.1, 8), np.linspace(0, 1, 8))))
    Y = sweep[:, 0] + sweep[:, 1] ** 2
    small, large = (
        analyze.surrogate.analyze(
            box(2, bounds=[[0.7 * unit, 2.1 * unit], [0, 1]]), sweep * [unit, 1], Y
        )
        for unit in (1, 1e11)
    )
    assert large["ST"] == pytest.approx(small["ST"], abs=1e-3)


@pytest.mark.slow
def test_a_series_names_the_range_of_its_losses_and_the_worst():
    steps = np.arange(9.0)
    Y = np.where(C[:, None] > 1 - steps / 16, np.nan, A[:, None] + B[:, None] * steps)
    finding = analysed(pd.DataFrame(Y, columns=steps), nan_policy="omit").explain()
    assert "lose from 0% to 50% of their runs. For 8, 50% of the runs failed" in finding


@pytest.mark.slow
def test_a_ratio_of_normals_may_lack_a_variance_and_usual_tails_do_not():
    draws, weights = np.random.default_rng(0).normal(size=(2, 100, 400)), np.ones(400)
    assert np.mean([may_lack_a_variance(y, weights) for y in draws[0] / draws[1]]) > 0.9
    for usual in (
        draws[0],
        np.exp(draws[0] / 2),
        draws[0] * draws[1],
        1.0 * (draws[0] > 2),
    ):
        assert not any(may_lack_a_variance(y, weights) for y in usual)
    with pytest.warns(UserWarning, match="variance may be infinite"):
        result = analyze.surrogate.analyze(
            None, draws[:, 0].T, draws[0, 0] / draws[1, 0]
        )
    assert "variance may be infinite" in result.explain()
    assert "More rows" not in result.explain()


@pytest.mark.slow
def test_the_curves_of_runs_that_crowd_follow_the_distribution():
    def model(X):
        return np.exp(6 * X[:, 0] * X[:, 1]) * (X[:, 0] > 0.7)

    study = run(CUBE, model, tolerance=0.03, seed=0)
    assert study.Y.mean() > 20
    for given in ([CUBE, study.X, study.Y], [study.result]):
        curve = plotting.main_effects(*given).axes[2].lines[-1].get_ydata()
        assert curve == pytest.approx(10.5, abs=1.5)
    plt.close("all")


@pytest.mark.slow
def test_the_cap_on_the_rows_is_named_where_it_leaves_too_few():
    rows = np.random.default_rng(0).random((300_000, 3))
    Y = rows.sum(axis=1)
    with pytest.raises(ValueError, match="at most 65,536 of the 300,000 rows"):
        analyze.surrogate.analyze(CUBE, rows, Y, where=Y > 2.9)
