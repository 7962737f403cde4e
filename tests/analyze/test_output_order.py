"""No answer depends on the order of Y's columns."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, sample
from tests.support.cases import box
from tests.support.intervals import agrees

PROBLEM = box(["u", "v"])
GRID = np.array(list(product(np.linspace(0, 1, 8), repeat=2)))
POINTS = sample.feasible.sample(PROBLEM, 48, seed=1)
OUTCOME = "a > 2.2 and b < 100"


def outputs(X):
    u, v = X.T
    return pd.DataFrame({"a": u + 2 * (v > 0.43), "b": u + v, "c": np.abs(u - v)})


def with_ends(result, *keys):
    return np.hstack([np.ravel(result.interval(key)) for key in keys])


def indices(X, Y, **options):
    results = analyze.surrogate.analyze(PROBLEM, X, Y, **options)
    numbers = [
        with_ends(results[name], "S1", "ST", "mean", "variance") for name in "abc"
    ]
    statistic = results.surrogate.estimate(lambda X, Y: np.mean(Y.max(axis=1)))
    return np.hstack([*numbers, statistic, results["a"].surrogate.quantile(0.3)])


def outcome(X, Y):
    result = analyze.surrogate.analyze(PROBLEM, X, Y, outcome=OUTCOME)
    return with_ends(result, "probability", "S1", "ST")


def selected(X, Y):
    return indices(X, Y, where="b + c < 1.7")


def decision(X, Y):
    result = analyze.decision.analyze(PROBLEM, X, Y.assign(a=0.7 * Y.a, c=2 * Y.c))
    return np.append(
        with_ends(result, "EVPPI", "EVPI"), result.options.loc[list("abc")]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "X"),
    [(indices, GRID), (outcome, GRID), (selected, POINTS), (decision, POINTS)],
)
def test_permuting_the_outputs_changes_no_answer(answer, X):
    found = []
    for order in ("abc", "cba"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            numbers = answer(X, outputs(X)[list(order)])
        found.append((numbers, len(caught)))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-6, abs=1e-9)
    assert found[0][1] == found[1][1]


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_an_outcome_allows_for_a_step_in_any_of_its_outputs(order):
    with pytest.warns(UserWarning, match="changes abruptly"):
        result = analyze.surrogate.analyze(
            PROBLEM, GRID, outputs(GRID)[list(order)], outcome=OUTCOME
        )
    assert agrees(result.interval("probability"), 0.57 * 0.8)
