import matplotlib.pyplot as plt
import numpy as np
import pytest
from SALib.analyze import morris as salib_analyze
from SALib.plotting import morris as salib_plots
from SALib.sample import morris as salib_sample

from salib_constrained import ProblemSpec, analyze, sample
from tests.support.cases import box
from tests.support.models import g_8

WIDE = box("abc", bounds=[[0, 10], [-1, 1], [5, 6]])
KEYS = ("mu", "mu_star", "sigma")


def linear(X):
    return X @ [0.5, -3, 0]


def salib(problem, model, count=20):
    X = salib_sample.sample(dict(problem), count, seed=1)
    return X, salib_analyze.analyze(dict(problem), X, model(X), seed=1)


def test_a_linear_model_agrees_with_salib():
    X = sample.morris.sample(WIDE, 10, seed=1)
    ours, theirs = analyze.morris.analyze(WIDE, X, linear(X)), salib(WIDE, linear)[1]
    assert list(ours) == list(theirs)
    assert all(np.allclose(ours[key], theirs[key]) for key in KEYS)


def test_the_g_function_is_ranked_as_salib_ranks_it():
    X = sample.morris.sample(box(8), 100, seed=1)
    ranks = [
        np.argsort(-r["mu_star"])[:4]
        for r in (analyze.morris.analyze(box(8), X, g_8(X)), salib(box(8), g_8, 100)[1])
    ]
    assert ranks[0].tolist() == ranks[1].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("groups", [None, list("gghkkkmn")])
def test_salibs_sample_gives_salibs_numbers(groups):
    problem = box(8, groups=groups)
    X, theirs = salib(problem, g_8)
    ours = analyze.morris.analyze(problem, X, g_8(X))
    assert ours["names"] == list(theirs["names"])
    assert all(np.allclose(ours[k], np.array(theirs[k]), equal_nan=True) for k in KEYS)


def test_steps_that_fail_or_are_infeasible_do_not_count():
    X = salib(WIDE, linear, 40)[0]
    Y = np.where(X[:, 0] / 10 + X[:, 1] > 1.5, 1e9, linear(X))
    Y[::17] = np.nan
    found = analyze.morris.analyze(
        WIDE | {"constraints": "a/10 + b <= 1.5"}, X, Y, nan_policy="omit"
    )
    assert np.allclose(found["mu"], [5, -6, 0])
    assert found.share_kept < 0.95


def test_groups_cost_one_row_each_and_may_hold_an_equality():
    problem = box("abc", "a + b == 1", groups=list("ggh"))
    X = sample.morris.sample(problem, 10, seed=1)
    assert len(X) == 30
    assert np.allclose(
        analyze.morris.analyze(problem, X, X @ [3, 1, 1])["mu_star"], [2, 1]
    )


def test_a_very_short_step_does_not_blow_up_noise():
    X = sample.morris.sample(box("ab"), 200, seed=1)
    X[1, 0] = X[0, 0] + 1e-9
    Y = X[:, 0] + 0.01 * np.random.default_rng(0).normal(size=len(X))
    assert np.allclose(
        analyze.morris.analyze(box("ab"), X, Y)["mu_star"], [1, 0], atol=0.07
    )


def test_salibs_plots_work_and_rows_without_steps_are_refused():
    spec = ProblemSpec(WIDE | {"constraints": "a/10 <= b + 1"}).sample_morris(
        10, seed=1
    )
    result = spec.evaluate(linear).analyze_morris().analysis
    bars = salib_plots.horizontal_bar_plot(plt.subplots()[1], result)
    assert np.allclose([bar.get_width() for bar in bars], [0, 5, 6])
    salib_plots.covariance_plot(plt.subplots()[1], result)
    plt.close("all")
    assert result.explain().startswith("b matters most.")
    assert "a matters too.\nThese inputs have little effect: c." in result.explain()
    with pytest.raises(ValueError, match="not a morris sample"):
        analyze.morris.analyze(
            WIDE, X := sample.feasible.sample(WIDE, 40, seed=1), linear(X)
        )
