"""Every answer on a calibrated distribution that is known exactly."""

import math
import pickle
import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from salib_constrained import analyze, plotting, report, sample
from tests.support.calibration import linear
from tests.support.calibration.linear import OBSERVED, PROBLEM, X, Y
from tests.support.intervals import agrees

DEVIATIONS, SPREAD = np.sqrt(np.diag(linear.COVARIANCE)), linear.VARIANCE**0.5
# Four times the error of a quantile from chains of 2**15 points, in deviations.
QUANTILE_ERROR = 0.06


@pytest.fixture(scope="module")
def results():
    return analyze.surrogate.analyze(PROBLEM, X, Y, observed=OBSERVED)


def test_the_indices_and_moments_are_those_of_the_exact_posterior(results):
    result = results["f"]
    for key, exact in (("S1", linear.S1), ("ST", linear.ST)):
        assert agrees(result.interval(key), exact)
        assert result[f"{key}_conf"].max() < 0.025
    assert agrees(result.interval("mean"), linear.MEAN)
    assert agrees(result.interval("variance"), linear.VARIANCE)
    # Tempering finds the evidence to about 7%.
    assert result.acceptance == pytest.approx(linear.ACCEPTANCE, rel=0.25)


def test_the_table_has_the_posterior_and_the_prior(results):
    table, score = results.calibration, stats.norm.ppf(0.95)
    assert list(table.index) == PROBLEM["names"]
    for column, scores in (("low", -score), ("median", 0), ("high", score)):
        errors = (table[column] - linear.MEANS) / DEVIATIONS - scores
        assert np.abs(errors).max() < QUANTILE_ERROR
    assert np.allclose(table[["prior_low", "prior_high"]], [-score, score], atol=0.01)
    assert np.allclose(table["variance_reduction"], 1 - DEVIATIONS**2, atol=0.02)
    assert table.equals(results["s"].calibration)


@pytest.mark.slow
def test_the_surrogate_draws_calibrated_inputs_and_gives_their_quantiles(results):
    drawn, outputs = results.surrogate.sample(4000, seed=1)
    assert np.allclose(np.cov(drawn.T), linear.COVARIANCE, atol=0.06)
    assert np.allclose(outputs["f"], drawn @ linear.FORECAST, atol=1e-3)
    _, *ends = results["f"].surrogate.quantile([0.05, 0.95])
    assert agrees(ends, stats.norm.ppf([0.05, 0.95], linear.MEAN, SPREAD))
    parts = results["f"].surrogate.decompose()
    own = (linear.FORECAST * DEVIATIONS) ** 2 / linear.VARIANCE
    assert agrees(parts[["structural_low", "structural_high"]].T, own, slack=0.01)


def test_the_finding_names_what_is_constrained_open_and_worth_measuring(results):
    text = results.explain()
    assert re.search(r"constrain these inputs.*: c \(8\d%\), [ab] \(5\d%\)", text)
    assert "On its own, d is about as uncertain as before" in text
    assert "compensate for each other" in text
    advised = re.search(r"Measure (.*) next", text)[1]
    assert PROBLEM["names"][linear.S1.argmax()] in re.findall(r"\b\w\b", advised)
    assert not re.search(r"^[st]:", text, re.MULTILINE)


@pytest.mark.slow
def test_a_pickle_keeps_the_calibration(results):
    stored = pickle.loads(pickle.dumps(results))
    assert stored.calibration.equals(results.calibration)
    assert stored.explain() == results.explain()
    surrogate = pickle.loads(pickle.dumps(results["f"].surrogate))
    assert surrogate.quantile(0.5) == results["f"].surrogate.quantile(0.5)


@pytest.mark.slow
def test_the_picture_and_the_report_show_the_calibration(results, folder):
    figure = plotting.calibration(results, names=["a", "c"])
    assert {ax.get_xlabel() for ax in figure.axes} == {"", "a", "c", "s", "t"}
    plt.close(figure)
    report("study.html", results, PROBLEM, X, Y)
    page = (folder / "study.html").read_text()
    assert "What the observations have changed" in page
    assert "cannot be drawn" not in page


def test_a_picture_needs_a_calibrated_result():
    with pytest.raises(ValueError, match="observed="):
        plotting.calibration(analyze.dlr.analyze(None, *_table(200)))


@pytest.mark.slow
def test_groups_second_order_and_shapley_effects():
    grouped, options = PROBLEM | {"groups": list("ggch")}, {"calc_second_order": True}
    result = analyze.surrogate.analyze(
        grouped, X, Y, observed=OBSERVED, shapley=True, **options
    )["f"]
    members = [{0, 1}, {2}, {3}]

    def worth(players):
        return (
            linear.closed(set().union(*(members[k] for k in players))) if players else 0
        )

    shapley = [
        sum(
            (worth([*others, k]) - worth(others)) / (3 * math.comb(2, size))
            for size in range(3)
            for others in combinations({0, 1, 2} - {k}, size)
        )
        for k in range(3)
    ]
    assert agrees(result.interval("S1"), [worth([k]) for k in range(3)])
    assert agrees(result.interval("shapley_normalized"), shapley)
    joint = worth([0, 1]) - worth([0]) - worth([1])
    assert agrees([end[0, 1] for end in result.interval("S2")], joint)
    assert result["shapley_normalized_conf"].max() < 0.04


@pytest.mark.slow
def test_an_outcome_and_a_decision():
    limit = stats.norm.ppf(0.8, linear.MEAN, SPREAD)
    met = analyze.surrogate.analyze(
        PROBLEM, X, Y, observed=OBSERVED, outcome=f"f > {limit}"
    )
    assert met.probability == pytest.approx(0.2, abs=0.01)
    options = Y | {"wait": np.full(len(X), linear.MEAN)}
    choice = analyze.decision.analyze(PROBLEM, X, options, observed=OBSERVED)
    assert list(choice.options.index) == ["f", "wait"]
    # In a tie, knowing a normal gain of deviation s is worth s / sqrt(2 pi).
    assert agrees(choice.interval("EVPI"), SPREAD / np.sqrt(2 * np.pi))
    assert agrees(choice.interval("EVPPI"), SPREAD * np.sqrt(linear.S1 / (2 * np.pi)))


@pytest.mark.slow
def test_delta_and_pawn_equal_those_of_the_posterior_stated_outright():
    correlation = linear.COVARIANCE / np.outer(DEVIATIONS, DEVIATIONS)
    bounds = np.column_stack([linear.MEANS, DEVIATIONS]).tolist()
    stated = PROBLEM | {"bounds": bounds, "corr": correlation}
    rows = sample.feasible.sample(stated, 64, seed=2)
    for method, key in ((analyze.delta, "delta"), (analyze.pawn, "median")):
        outright = method.analyze(stated, rows, rows @ linear.FORECAST)
        calibrated = method.analyze(PROBLEM, X, Y, observed=OBSERVED)["f"]
        assert agrees(
            calibrated.interval(key), outright[key], outright[f"{key}_conf"].max()
        )


@pytest.mark.slow
def test_very_wide_errors_leave_the_stated_distribution():
    observed = {"s": stats.norm(1, 1e4), "t": (-1e6, 1e6)}
    result = analyze.surrogate.analyze(PROBLEM, X, Y, observed=observed)["f"]
    shares = linear.FORECAST**2 / np.sum(linear.FORECAST**2)
    assert agrees(result.interval("S1"), shares)
    assert agrees(result.interval("ST"), shares)
    assert result["ST_conf"].max() < 0.025
    assert result.acceptance == pytest.approx(1, abs=1e-3)
    assert "No single input is known to be constrained" in result.explain()


@pytest.mark.slow
def test_units_and_the_order_of_inputs_and_outputs_keep_the_indices():
    order, scales = [3, 1, 0, 2], np.array([1e-3, 1, 50, 1e4])
    problem = PROBLEM | {"bounds": [[7, scale] for scale in scales]}
    outputs = {"f": 3 - 1e-6 * Y["f"], "t": Y["t"], "s": 1e5 * Y["s"] + 2e6}
    observed = {"t": OBSERVED["t"], "s": stats.norm(2.1e6, 1e4)}
    moved = analyze.surrogate.analyze(
        problem, 7 + X[:, order] * scales, outputs, observed=observed
    )
    assert agrees(moved["f"].interval("S1"), linear.S1[order])
    assert agrees(moved["f"].interval("ST"), linear.ST[order])


def _table(count):
    rows = np.random.default_rng(0).normal(size=(count, 4))
    return pd.DataFrame(rows, columns=list("abcd")), rows @ linear.FORECAST


def test_a_table_without_bounds_is_weighted_by_the_likelihood():
    rows, forecast = _table(2000)
    outputs = {"s": rows.a + rows.b, "f": forecast}
    result = analyze.surrogate.analyze(
        None, rows, outputs, observed={"s": stats.norm(1, 1)}
    )["f"]
    # The observation moves a and b by 1/3, and takes 1/3 off each entry of their
    # covariance.
    assert agrees(result.interval("mean"), (1 - 0.5) / 3)
    assert agrees(result.interval("variance"), np.sum(linear.FORECAST**2) - 0.5**2 / 3)
    assert np.allclose(result.calibration["median"], [1 / 3, 1 / 3, 0, 0], atol=0.1)
    with pytest.raises(
        ValueError, match=r'too small for an index. Give the problem its "bounds"'
    ):
        analyze.surrogate.analyze(None, rows, outputs, observed={"s": (1, 1.001)})
