"""Curves, decisions and small indices whose detail a coarse estimate would lose."""

import numpy as np
import pytest
from scipy import stats

from salib_constrained import analyze, plotting, sample
from tests.support.cases import box
from tests.support.intervals import agrees


def analysed(problem, model, count=200):
    X = sample.feasible.sample(problem, count, seed=1)
    return analyze.surrogate.analyze(problem, X, model(*X.T))


def ends(table, key):
    return table[f"{key}_low"].to_numpy(), table[f"{key}_high"].to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The domain has a gap")
@pytest.mark.parametrize("jump", [0.5, 0.33])
def test_a_mean_curve_follows_a_jump_of_the_domain(jump):
    pieces = f"(a < {jump} and b < 0.3) or (a > {jump} and b > 0.7)"
    result = analysed(box("ab") | {"constraints": [pieces]}, lambda a, b: 10 * b)
    curve = result.surrogate.effects().query("input == 'a'")
    truth = np.where(curve["value"] < jump, 1.5, 8.5)
    assert agrees(ends(curve, "mean"), truth, 0.01)
    assert np.median(np.diff(ends(curve, "mean"), axis=0)) < 0.05


@pytest.mark.slow
def test_a_mean_curve_follows_correlated_lognormal_inputs():
    problem = box("ab") | {"dists": ["lognorm"] * 2, "corr": [[1, 0.8], [0.8, 1]]}
    curve = analysed(problem, lambda a, b: b).surrogate.effects().query("input == 'a'")
    truth = curve["value"].to_numpy(float) ** 0.8 * np.exp(0.36 / 2)
    low, high = ends(curve, "mean")
    assert np.mean((low <= truth) & (truth <= high)) > 0.9
    assert np.abs(curve["mean"] / truth - 1).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [4, 3])
def test_a_fast_wave_is_an_inputs_own_effect(cycles):
    result = analysed(
        box("ab") | {"constraints": ["a + b <= 1.9"]},
        lambda a, b: np.sin(2 * np.pi * cycles * a) + b,
        300,
    )
    a = np.linspace(0, 1, 20_001)
    room, wave = np.minimum(1, 1.9 - a), np.sin(2 * np.pi * cycles * a)
    own, main = (np.cov(e, aweights=room) for e in (wave, wave + room / 2))
    variance = main + np.average(room**2 / 12, weights=room)
    parts = result.surrogate.decompose().loc[["a"]]
    assert agrees(ends(parts, "correlative"), (main - own) / variance)
    assert abs(parts["correlative"].item() - (main - own) / variance) < 0.004
    assert "increases the first-order" not in result.explain()


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "error"), [(20, 0.05), (9, None)])
def test_the_low_end_of_a_steep_curve_is_never_negative(slope, error):
    result = analysed(box("ab"), lambda a, b: np.exp(slope * a + 3 * b))
    curve = result.surrogate.effects().query("input == 'a'")
    truth = np.exp(slope * curve["value"].to_numpy(float)) * np.expm1(3) / 3
    assert agrees(ends(curve, "mean"), truth)
    assert curve["mean_low"].min() >= 0
    assert (
        not error
        or np.abs(np.array(ends(curve, "mean")) / truth - 1)[:, 0].max() < error
    )


@pytest.mark.slow
@pytest.mark.parametrize("law", [stats.bernoulli(0.04), stats.binom(2, 0.02)])
def test_the_bar_of_a_rare_switch_spans_its_levels(law):
    problem = {"names": ["a", "k"], "bounds": [[0, 1], None], "dists": ["unif", law]}
    result = analysed(problem, lambda a, k: a + 5 * (k > 0))
    (ax,) = plotting.tornado(result).axes
    assert ax.get_yticklabels()[0].get_text() == "k"
    assert (
        "Across the levels that were run, k raises the output by 5" in result.explain()
    )


X = sample.feasible.sample(box("ab"), 200, seed=1)
A, B = X.T


@pytest.mark.parametrize("barred", [-1e20, -1e150])
def test_a_barred_option_does_not_make_the_others_equal(barred):
    options = {"C": np.full(len(X), barred), "A": A, "B": B + 0.2}
    result = analyze.decision.analyze(box("ab"), X, options)
    assert agrees(ends(result.options.loc[["A", "B"]], "mean"), [0.5, 0.7])
    assert agrees(result.interval("EVPI"), 0.8**3 / 6)
    assert pytest.approx(0.8**3 / 6, abs=0.002) == result.EVPI


@pytest.mark.slow
@pytest.mark.parametrize(("tied", "turn"), [(0.6, 0.3), (0.3, 0.8)])
def test_options_that_tie_on_a_part_of_the_domain_share_it(tied, turn):
    options = {"A": B, "B": B + np.maximum(A - tied, 0) * (B - turn)}
    table = analyze.decision.analyze(box("ab"), X, options).options.loc[["B"]]
    assert agrees(ends(table, "chance_best"), tied / 2 + (1 - tied) * (1 - turn))
    assert np.ptp(ends(table, "chance_best")) < 0.1


@pytest.mark.parametrize("wiggle", [0, 1e-4])
def test_a_constant_difference_is_unknown_beyond_the_runs(wiggle):
    options = {"A": A + B, "B": A + B + 0.1 + wiggle * A}
    with pytest.warns(UserWarning, match="unsampled"):
        result = analyze.decision.analyze(
            box("ab") | {"bounds": [[0, 3], [0, 1]]}, X, options
        )
    assert result.interval("EVPI")[1] > 0.05
    assert result.options.loc["B", "chance_best_low"] < 0.5


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("method", "key"), [(analyze.delta, "delta"), (analyze.pawn, "median")]
)
def test_an_idle_column_of_a_table_has_a_small_index(method, key, seed):
    rows = np.random.default_rng(seed).random((300, 4))
    result = method.analyze(None, rows, rows[:, 0] + rows[:, 1] / 2)
    assert result.interval(key)[1][2:].max() < 0.1
    assert result.interval(key)[1][1] > 0.13


@pytest.mark.parametrize(("levels", "cycles"), [(4, 1.5), (6, 2.5)])
def test_morris_says_that_its_levels_may_alias_an_effect(levels, cycles):
    rows = sample.morris.sample(box("ab"), 20, num_levels=levels, seed=1)
    Y = np.sin(2 * np.pi * cycles * rows[:, 0]) + rows[:, 1]
    assert "aliasing" in analyze.morris.analyze(box("ab"), rows, Y).explain()
    rows = sample.morris.sample(box("ab"), 20, seed=1)
    assert (
        "aliasing" not in analyze.morris.analyze(box("ab"), rows, rows[:, 0]).explain()
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_second_order_agrees_with_the_total_effects_and_is_reported(seed):
    rows = sample.sobol.sample(box(4), 64, calc_second_order=True, seed=seed)
    Y = (rows[:, 0] + rows[:, 1] > 1) * (1 + rows[:, 2]) + 0.05 * rows[:, 3]
    options = {"calc_second_order": True, "control_variate": False}
    results = analyze.sobol.analyze(box(4), rows, np.c_[Y, Y + rows[:, 0]], **options)
    result = results["Y1"]
    assert np.all(
        result.interval("S2")[1][:3, 3] <= result.interval("ST")[1][3] + 1e-12
    )
    stated = float(result.explain().split("within +/- ")[1].split(". ")[0])
    assert stated >= np.nanmax(result["S2_conf"])
    table = results.to_df()
    assert (
        table.loc[("Y1", "x2"), "S2[x1]"]
        == table.loc[("Y1", "x1"), "S2[x2]"]
        == result["S2"][0, 1]
    )
