"""Designs on which held-out runs check too little. A comment gives what was measured.

A warning that a test does not expect fails it, so these check for false alarms too.
"""

import numpy as np
import pytest
from scipy.stats import qmc

from salib_constrained import analyze, run, sample, suggest
from salib_constrained._results.indices import budget_of
from tests.support.cases import Case, box, half_widths
from tests.support.failing_models import failing_case
from tests.support.given_designs import DESIGNS, grid
from tests.support.random_studies import RandomStudy

surrogate = analyze.surrogate.analyze
lenient = pytest.mark.filterwarnings("ignore::UserWarning")


def additive(model, *variances):
    shares = np.array(variances) / sum(variances)
    return Case(box("abcd"[: len(shares)]), model, {"S1": shares, "ST": shares})


def factorial(levels, inputs=3):
    return grid([np.linspace(0, 1, levels)] * inputs)


STEP = additive(
    lambda X: X[:, 0] + 0.6 * (X[:, 1] > 0.45) + X[:, 2] / 2,
    1 / 12,
    0.36 * 0.45 * 0.55,
    1 / 48,
)


@pytest.mark.parametrize(
    "X", [factorial(15), qmc.LatinHypercube(3, seed=1).random(300).round(1)]
)
def test_a_step_between_two_levels(X):
    with pytest.warns(UserWarning, match='hold "b" on levels.*abruptly'):
        result = surrogate(STEP.problem, X, STEP.model(X))
    assert STEP.worst(result) < 0.03  # 0.01 and 0.016
    assert STEP.agrees(result)
    assert half_widths(result).max() < 0.08
    assert result.negligible() == []
    assert "between two of those" in result.explain()


@lenient
@pytest.mark.parametrize("place", [0.26, 0.49])
def test_a_step_at_either_end_of_a_wide_gap_is_within_the_intervals(place):
    known = additive(
        lambda X: X[:, 0] + 0.6 * (X[:, 1] > place), 1 / 12, 0.36 * place * (1 - place)
    )
    X = factorial(5)
    result = surrogate(box(3), X, known.model(X))
    low, high = result.interval("ST")
    assert low[1] < known.answer["ST"][1] < high[1]
    assert high[2] < 0.01, "the doubt is not that of an idle input"


def test_a_smooth_model_on_eight_levels_keeps_its_fit():
    known = additive(
        lambda X: np.sin(np.pi * X[:, 0]) + np.exp(X[:, 1]) + X[:, 2] ** 2,
        1 / 2 - 4 / np.pi**2,
        (np.e**2 - 1) / 2 - (np.e - 1) ** 2,
        4 / 45,
    )
    result = surrogate(known.problem, X := factorial(8), known.model(X))
    assert known.worst(result) < 0.002
    assert half_widths(result).max() < 0.01
    assert not len(suggest(known.problem, X, known.model(X)))


@pytest.mark.slow
def test_an_idle_input_on_levels_is_named_and_widens_nothing():
    rng = np.random.default_rng(0)
    X = rng.random((250, 10))
    Y = X[:, :4] @ [3, 2, 1, 1] + 0.05 * X[:, 9] + 0.3 * rng.normal(size=250)
    without = half_widths(surrogate(box(10), X, Y)).mean()
    X[:, 9] = (4 * X[:, 9]).round() / 4
    with pytest.warns(UserWarning, match='hold "x10" at a few values.*integer'):
        assert half_widths(surrogate(box(10), X, Y)).mean() < 1.2 * without


@pytest.mark.slow
def test_suggest_places_runs_between_levels_and_they_settle_the_step():
    X = factorial(8)
    rows = suggest(STEP.problem, X, STEP.model(X), tolerance=0.05, seed=1)
    assert len(rows) == 59
    assert not np.isin(rows, X).any()
    X = np.vstack([X, rows])
    result = surrogate(STEP.problem, X, STEP.model(X))
    assert STEP.agrees(result)
    assert "between two of those" not in result.explain()


@lenient
@pytest.mark.parametrize("between", [6, 80])
@pytest.mark.slow
def test_a_few_runs_between_levels_outweigh_many_on_them(between):
    """The wave is 0 at every level."""
    known = additive(
        lambda X: X[:, 0] + X[:, 1] + 0.4 * np.sin(7 * np.pi * X[:, 2]),
        1 / 12,
        1 / 12,
        0.16 * (1 / 2 - (2 / 7 / np.pi) ** 2),
    )
    X = np.vstack([factorial(8), np.random.default_rng(0).random((between, 3))])
    assert known.agrees(surrogate(known.problem, X, known.model(X)))


class Wild:
    """Right wherever there is a run, and far off in a slab between them."""

    def fit(self, X, y):
        pass

    def predict(self, X):
        in_slab = np.modf(200 * X[:, 1])[0] < 0.25
        return X[:, 0] + X[:, 1] / 2 + 8 * in_slab


def test_a_fit_that_differs_over_the_domain_is_caught_on_any_design():
    known = additive(lambda X: X[:, 0] + X[:, 1] / 2, 4, 1)
    X = np.random.default_rng(0).random((300, 2))
    X = X[np.modf(200 * X[:, 1])[0] > 0.25]
    with pytest.warns(UserWarning, match="may extrapolate poorly"):
        result = surrogate(known.problem, X, known.model(X), regressor=Wild())
    assert known.agrees(result)


@lenient
@pytest.mark.slow
def test_the_intervals_allow_for_the_edge_of_the_failed_runs():
    known, held = failing_case("product"), []
    for seed in range(8):
        X = sample.feasible.sample(known.problem, 70, seed=seed)
        result = surrogate(known.problem, X, known.model(X), nan_policy="omit")
        held.append(known.holds(result, least=0.02))
    assert np.mean(held) >= 0.93


@pytest.mark.parametrize("method", ["surrogate", "sobol"])
@pytest.mark.slow
def test_an_edge_is_a_part_of_the_budget_and_random_losses_are_not(method):
    known = failing_case("wavy")
    X = sample.sobol.sample(known.problem, 256, seed=1)
    at_random = np.where(np.random.default_rng(0).random(len(X)) < 0.2, np.nan, X[:, 0])
    results = getattr(analyze, method).analyze(
        known.problem, X, np.c_[known.model(X), at_random], nan_policy="omit"
    )
    assert 0.001 < budget_of(results["Y1"], "ST").edge.max() < 0.02
    assert not budget_of(results["Y2"], "ST").edge.any()


@pytest.mark.slow
def test_run_places_runs_at_the_edge_of_the_failed_ones():
    known = failing_case("product")
    study = run(known.problem, known.model, tolerance=0.03, nan_policy="omit", seed=1)
    near = np.abs(study.X[:, 0] * study.X[:, 1] - 0.45) < 0.05  # 8% of the domain.
    assert near[99:].mean() > 0.25
    assert study.converged
    assert known.worst(study.result) < 0.03


@pytest.mark.parametrize("method", ["surrogate", "sobol"])
@pytest.mark.slow
@lenient
def test_only_the_runs_that_are_kept_count_as_cover(method):
    X = sample.sobol.sample(box(3), 100, seed=1)
    X = X if method == "sobol" else sample.feasible.sample(box(3), 400, seed=1)
    Y = np.where(
        X[:, 0] < (0.4 if method == "sobol" else 0.1), X[:, 1] + X[:, 2], np.nan
    )
    result = getattr(analyze, method).analyze(box(3), X, Y, where=np.isfinite(Y))
    assert "region of up to 7" in result.explain()  # That is 3 / 40.
    if method == "surrogate":
        assert budget_of(result, "ST").unseen.max() == pytest.approx(
            0.25 / 40, rel=0.25
        )


def test_an_input_that_follows_from_two_others_is_warned_of():
    X = factorial(2, 4)
    X = np.column_stack([X, X[:, 0] == X[:, 1]])
    problem = box("abcde", dists=["boolean"] * 5) | {"bounds": [None] * 5}
    with pytest.warns(UserWarning, match='"a", "b" and "e".*is confounded with'):
        surrogate(problem, X, X[:, 4])


@pytest.mark.parametrize("method", ["surrogate", "sobol"])
@pytest.mark.slow
def test_inputs_that_cannot_move_alone_are_not_both_negligible(method):
    problem = box("abc", "a * b >= 0") | {"bounds": [[-1, 1]] * 3}
    X = sample.sobol.sample(problem, 128, seed=1)
    result = getattr(analyze, method).analyze(
        problem, X, np.sign(X[:, 0]) + X[:, 2] / 10
    )
    assert not {"a", "b"} <= set(result.negligible())
    assert result.surrogate_r2 > 0.9


def test_idle_inputs_of_a_convex_domain_are_negligible_together():
    problem = box("abcd", "a**2 + b**2 + c**2 <= 1")
    X = sample.sobol.sample(problem, 64, seed=1)
    result = analyze.sobol.analyze(problem, X, X[:, 3], control_variate=False)
    assert result.negligible() == ["a", "b", "c"]


def test_a_study_does_not_converge_below_its_least_number_of_runs():
    with pytest.warns(UserWarning, match="It takes 299 runs"):
        study = run(
            box(3), lambda X: X @ [2, 1, 0], tolerance=0.01, max_runs=50, seed=1
        )
    assert not study.converged
    assert len(study.X) == 50


@pytest.mark.parametrize("part", [0, 2])
@pytest.mark.slow
def test_a_slice_of_the_benchmark(part):
    """One study of every other design. Of 360, about 1% miss."""
    seeds = range(5000 + part, 5000 + len(DESIGNS), 4)
    verdicts = [RandomStudy(seed).verdict() for seed in seeds]
    assert not any(each.silent or each.false for each in verdicts)
    assert sum(each.missed for each in verdicts) <= 1
