"""Problems that fix or narrow an input which the runs vary, such as a fidelity."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salib_constrained import analyze, sample, suggest
from salib_constrained._domain.problem import build_domain
from salib_constrained._surrogate.narrowing import moved, narrowed_inputs
from tests.support.cases import box, case
from tests.support.fidelities import two_fidelities
from tests.support.intervals import agrees

PROBLEM = box("abc")
X = sample.feasible.sample(PROBLEM, 200, seed=1)


def with_c(bounds, dist="unif"):
    return PROBLEM | {
        "bounds": [[0, 1], [0, 1], bounds],
        "dists": ["unif"] * 2 + [dist],
    }


def narrowed(problem, X, Y, **options):
    with pytest.warns(UserWarning, match="which the problem (fixes|narrows)"):
        return analyze.surrogate.analyze(problem, X, Y, **options)


@pytest.mark.parametrize(
    ("value", "bounds", "dist"),
    [
        (0.5, [0.5, 0.002], "norm"),
        (0, [0, 0.004], "unif"),
        (1, [0.996, 1, 0.5], "triang"),
    ],
)
def test_a_narrow_input_has_the_indices_and_intervals_of_a_fixed_one(
    value, bounds, dist
):
    Y = X[:, 0] * (1 + X[:, 2]) + X[:, 1]
    narrow, fixed = (
        narrowed(with_c(bounds, dist), X, Y),
        narrowed(with_c([value] * 2), X, Y),
    )
    shares = np.array([(1 + value) ** 2, 1, 0]) / ((1 + value) ** 2 + 1)
    assert agrees(fixed.interval("ST"), shares)
    assert fixed["ST_conf"].max() < 0.015
    for key in ("S1", "ST"):
        ends = (np.array(each.interval(key))[:, :2] for each in (narrow, fixed))
        assert np.abs(np.subtract(*ends)).max() < 0.003


@pytest.mark.parametrize("bounds", [[0.3, 0.3], [0.3, 0.305]])
def test_a_part_of_a_mixture_can_be_fixed_or_narrowed(bounds):
    mixture = box("abcd") | {"constraints": ["a + b + c == 1"]}
    rows = sample.feasible.sample(mixture, 120, seed=1)
    problem = mixture | {"bounds": [[0, 1], [0, 1], bounds, [0, 1]]}
    with pytest.warns(UserWarning) as said:
        result = analyze.surrogate.analyze(problem, rows, rows @ [2, 0, 0, 1])
    assert any("nearest runs" in str(each.message) for each in said)
    # The input a is uniform between 0 and 0.7.
    assert agrees(result.interval("S1"), np.array([1.96, 1.96, 0, 1]) / 2.96)
    assert result["S1_conf"].max() < 0.03


@pytest.mark.slow
def test_a_calibration_is_checked_only_against_the_fine_runs():
    rows = np.column_stack([X[:, :2], np.arange(len(X)) < 5])
    a, b, fine = rows.T
    Y = {"seen": np.where(fine, a, b), "forecast": np.where(fine, b, np.sin(5 * a))}
    with pytest.warns(UserWarning) as said:
        results = analyze.surrogate.analyze(
            with_c([1, 1]), rows, Y, observed={"seen": (0.4, 0.6)}
        )
    assert any("too few to check" in str(each.message) for each in said)
    assert agrees(results["forecast"].interval("ST"), np.array([0, 1, 0]))


def test_a_value_far_beyond_the_runs_is_refused():
    with pytest.raises(ValueError, match="too few"):
        analyze.surrogate.analyze(with_c([1.2, 1.2]), X, X.sum(axis=1))


def test_a_value_between_two_levels_gets_wide_intervals():
    swept = np.column_stack([X[:, :2], X[:, 2].round()])
    with pytest.warns(UserWarning) as said:
        result = analyze.surrogate.analyze(with_c([0.5, 0.5]), swept, swept.sum(axis=1))
    assert any("at so few values" in str(each.message) for each in said)
    assert result["ST_conf"][0] > 0.3


@given(seed=st.integers(0, 99), centre=st.floats(0, 1), width=st.floats(0, 0.01))
def test_moved_rows_are_feasible_and_keep_their_other_inputs(seed, centre, width):
    rows = np.random.default_rng(seed).random((100, 3)).repeat(2, axis=0)
    domain = build_domain(with_c([centre, centre + round(width, 4)]))
    placed = moved(domain, rows, narrowed_inputs(domain, rows))
    assert domain.contains(placed).all()
    assert np.array_equal(placed[:, :2], rows[:, :2])
    assert np.array_equal(placed[::2], placed[1::2])


@pytest.mark.parametrize(("value", "acceptance"), [(0.1, 1), (0.9, 0.3)])
def test_the_probability_of_failure_is_that_at_the_fixed_value(value, acceptance):
    Y = np.where(X[:, 0] + X[:, 2] > 1.2, np.nan, X.sum(axis=1))
    result = narrowed(with_c([value] * 2), X, Y, nan_policy="omit")
    assert result.acceptance == pytest.approx(acceptance, abs=0.04)
    assert agrees(
        result.interval("S1"), np.array([acceptance**2, 1, 0]) / (acceptance**2 + 1)
    )


def test_a_value_at_which_every_run_fails_is_named():
    Y = np.where(X[:, 2] > 0.6, np.nan, X.sum(axis=1))
    with pytest.raises(ValueError, match=r'every run would fail.* "c"'):
        analyze.surrogate.analyze(with_c([0.9, 0.9]), X, Y, nan_policy="omit")


@pytest.mark.parametrize("value", [0.1, 0.8])
def test_the_noise_is_that_at_the_fixed_value(value):
    twice = X.repeat(2, axis=0)
    Y = twice[:, 0] + twice[:, 2] * np.random.default_rng(0).normal(0, 0.5, len(twice))
    result, noise = narrowed(with_c([value] * 2), twice, Y), value**2 / 4
    ends = result.noise_share + np.array([-1, 1]) * result.noise_share_conf
    assert agrees(ends, noise / (noise + 1 / 12))
    assert result.noise_share_conf < result.noise_share


@pytest.mark.slow
def test_every_answer_follows_a_fixed_input():
    Y, problem = X[:, 0] * X[:, 2] + X[:, 1] * X[:, 2] ** 2, with_c([1, 1])
    result = narrowed(problem, X, np.column_stack([Y, 2 * X[:, 0] + X[:, 2]]))["Y1"]
    assert agrees(result.interval("mean"), 1)
    assert agrees(result.surrogate.quantile(0.125)[1:], 0.5)
    assert agrees(
        narrowed(problem, X, Y, outcome="Y > 1.5").interval("probability"), 0.125
    )
    with pytest.warns(UserWarning, match="which the problem fixes"):
        choice = analyze.decision.analyze(problem, X, {"go": Y - 1, "stay": 0 * Y})
    assert agrees(choice.interval("EVPI"), 1 / 6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["antibiotic", "microgrid"])
def test_coarse_runs_shorten_the_intervals_of_a_few_fine_ones(name):
    study, results = case(name), []
    for n_coarse in (0, 300):
        results.append(
            analyze.surrogate.analyze(*two_fidelities(study, n_coarse, 30, 1))
        )
    (alone, both), truth = results, np.append(study.answer["ST"], 0)
    assert agrees(both.interval("ST"), truth)
    assert both["ST_conf"].mean() < alone["ST_conf"].mean()
    # The error falls to about a third on average, and varies between seeds.
    assert (
        np.linalg.norm(both["ST"] - truth) < np.linalg.norm(alone["ST"] - truth) / 1.5
    )


def test_too_few_fine_runs_are_warned_of_and_more_are_suggested():
    rows = np.column_stack([X[:, :2], np.arange(len(X)) % 40 == 0])
    Y = rows[:, 0] * (1 + rows[:, 2]) + rows[:, 1]
    with pytest.warns(UserWarning, match="is 5, which is too few to check"):
        analyze.surrogate.analyze(with_c([1, 1]), rows, Y)
    assert np.all(suggest(with_c([1, 1]), rows, Y, seed=1)[:, 2] == 1)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(0, 1), ("coarse", "fine")])
def test_predictions_at_a_level_with_few_runs_are_warned_of(levels):
    is_fine = np.arange(len(X)) % 50 == 0
    rows = pd.DataFrame(X, columns=list("abc")).assign(
        kind=np.take(levels, 1 * is_fine)
    )
    Y = X[:, 0] + X[:, 1] ** 2 + 2 * is_fine * X[:, 0] * X[:, 2]
    surrogate = analyze.surrogate.analyze(None, rows, Y).surrogate
    surrogate.interval(rows[~is_fine])
    with pytest.warns(UserWarning, match="a level that only a few runs have"):
        surrogate.interval(rows.assign(kind=levels[1]))


@pytest.mark.parametrize(
    ("bounds", "dist", "named"),
    [
        ({"x": 0.45, "y": 0.45, "z": 0.1}, "categorical", "z"),
        ({"x": 0.96, "z": 0.04}, "categorical", "z"),
    ],
)
def test_a_level_that_no_run_has_is_named_and_has_no_effect_value(bounds, dist, named):
    rows = sample.feasible.sample(with_c(bounds, dist), 120, seed=1)
    rows = rows[rows[:, 2] < len(bounds) - 1]
    with pytest.warns(UserWarning) as said:
        result = analyze.surrogate.analyze(with_c(bounds, dist), rows, rows.sum(axis=1))
        curve = result.surrogate.effects().query("input == 'c'").set_index("value")
    assert any(f'No run has "c" at "{named}"' in str(each.message) for each in said)
    assert curve["mean"].isna().tolist() == [level == named for level in bounds]
    assert result["ST_conf"][2] >= bounds[named]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.05])
def test_a_mask_that_the_inputs_do_not_explain_gets_advice(share):
    rows = sample.feasible.sample(box(8), 800, seed=1)
    a, b, c, d, e, f, g, h = rows.T
    error = np.abs(a - 2 * b * c) + np.abs(d - f) + 0.6 * np.abs(e + g - h - 0.5)
    with pytest.warns(UserWarning) as said:
        analyze.surrogate.analyze(
            box(8), rows, a + d, where=error < np.quantile(error, share)
        )
    assert any("pass that output too" in str(each.message) for each in said)
