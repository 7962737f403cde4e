"""`negligible` judges inputs together, against exact or simulated joint effects."""

import numpy as np
import pytest

from salib_constrained import analyze, sample
from tests.support.cases import Case, box, case


def studied(known, count, method="surrogate", **options):
    X = (sample.sobol if method == "sobol" else sample.feasible).sample(
        known.problem, count, seed=1
    )
    return getattr(analyze, method).analyze(known.problem, X, known.model(X), **options)


def joint_effect(known, names):
    """Jansen's estimator, with redraws by plain rejection in the unit box."""
    rng, columns = np.random.default_rng(0), np.isin(known.problem["names"], names)
    X = rng.random((40_000, len(columns)))
    X = X[known.feasible(X)]
    moved, waiting = X.copy(), np.arange(len(X))
    while waiting.size:
        moved[np.ix_(waiting, columns)] = rng.random((len(waiting), columns.sum()))
        waiting = waiting[~known.feasible(moved[waiting])]
    return (
        np.mean((known.model(moved) - known.model(X)) ** 2) / 2 / known.model(X).var()
    )


@pytest.mark.parametrize(
    ("method", "options"), [("surrogate", {}), ("sobol", {"control_variate": False})]
)
@pytest.mark.slow
def test_forty_small_effects_are_not_small_together(method, options):
    known = Case(box(41), lambda X: 8 * X[:, 0] + X.sum(axis=1), None)
    result = studied(known, 256, method, **options)
    for share in (0.02, 0.05):  # Each of the forty holds 1/121 of the variance.
        assert share * 121 / 2 - 1 <= len(result.negligible(share)) <= share * 121
    assert "40 inputs" not in result.explain()
    assert (
        result.explain().count("It barely matters")
        + result.explain().count("It matters little")
        <= 2
    )


@pytest.mark.slow
def test_a_rough_model_of_35_inputs():
    result = studied(known := case("kink_35"), 1000)
    assert len(result.negligible(0.05)) >= 20
    for share in (0.02, 0.05):
        assert joint_effect(known, result.negligible(share)) <= share


@pytest.mark.slow
def test_a_sparse_model_of_40_inputs_from_200_runs():
    names = studied(known := case("sparse_40"), 200).negligible(0.02)
    assert len(names) >= 30
    assert joint_effect(known, names) <= 0.02


def test_of_two_inputs_that_stand_in_for_each_other_only_one_is_taken():
    known = Case(box("abc", "abs(a - b) <= 0.03"), lambda X: X[:, 0] + X[:, 1], None)
    result = studied(known, 64)
    assert result["ST"].max() < 0.005
    assert result.negligible() in (["a", "c"], ["b", "c"])
    assert "c can be held constant, which" in result.explain()


def test_never_an_input_in_an_equality_and_never_without_total_effects():
    known = Case(box("abcd", "a + b + c == 1"), lambda X: X[:, 0], None)
    assert studied(known, 32, shapley=True).negligible(0.5) == ["d"]
    with pytest.raises(ValueError, match="needs total indices"):
        studied(known, 128, "dlr").negligible()
