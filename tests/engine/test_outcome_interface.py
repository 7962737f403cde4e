"""An outcome in files, pictures and the report, and what is refused."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, plotting, run, sample
from salib_constrained.cli import main
from tests.support.cases import box

PROBLEM = box("abc", "a + b <= 1")
X = sample.feasible.sample(PROBLEM, 64, seed=1)
Y = X[:, 0] + X[:, 1] / 4


@pytest.fixture(scope="module")
def result():
    return analyze.surrogate.analyze(PROBLEM, X, Y, outcome="Y < 0.25")


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("stres > 2", 'stres.*Did you mean "stress"'),
        ("stress > 2 and stress < 1", "no run could meet it"),
        ("stress > 1 or stress <= 1", "every run could meet it"),
        ("a > 0.5", "names no output"),
        ("__import__('os')", "outcome"),
        (Y > 0.2, "must be text"),
    ],
)
def test_a_bad_outcome_is_refused_and_costs_no_run(outcome, message):
    problem = PROBLEM | {"outputs": ["stress"]}
    with pytest.raises(ValueError, match=message):
        analyze.surrogate.analyze(problem, X, Y, outcome=outcome)
    with pytest.raises(ValueError, match=message):
        run(problem, lambda X: pytest.fail("It was run."), outcome=outcome)


@pytest.mark.parametrize("method", ["sobol", "dlr", "shapley", "morris"])
def test_other_analyzers_point_to_the_surrogate(method):
    with pytest.raises(ValueError, match=r"analyze\.surrogate"):
        getattr(analyze, method).analyze(PROBLEM, X, Y, outcome="Y < 1")


def test_without_an_outcome_there_is_no_chance_and_no_ranges():
    plain = analyze.dlr.analyze(PROBLEM, X, Y)
    assert np.isnan([plain.probability, *plain.interval("probability")]).all()
    for ask in (plain.ranges, lambda: plotting.outcome(plain)):
        with pytest.raises(ValueError, match="with an outcome"):
            ask()


def test_the_finding_has_the_chance_its_cause_and_the_ranges(result):
    # The triangle under a + b / 4 = 0.25 is a quarter of the domain.
    low, high = result.interval("probability")
    assert low < 0.25 < high
    chance, cause, *rest = result.explain().splitlines()
    assert chance.startswith('The probability of "Y < 0.25" is 2')
    assert cause.startswith("a matters most.")
    assert "higher a lowers the probability" in cause
    assert str(result.ranges()) in rest
    assert chance in str(result)


def test_a_pickle_keeps_the_words_and_the_usual_ranges(result):
    again = pickle.loads(pickle.dumps(result))
    assert (again.explain(), again.ranges()) == (result.explain(), result.ranges())
    with pytest.raises(ValueError, match="analyze the runs again"):
        again.ranges(0.77)


def test_the_picture_is_blank_where_the_inputs_cannot_be(result):
    ax = plotting.outcome(result).axes[0]
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    across, up = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    probabilities = np.ma.filled(mesh.get_array(), np.nan)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert np.isnan(probabilities[across + up > 1.05]).all()
    inside, margin = across + up < 0.95, across + up / 4 - 0.25
    assert (probabilities[inside & (margin < -0.03)] > 0.99).all()
    assert (probabilities[inside & (margin > 0.03)] < 0.01).all()
    limit = float(result.ranges().constraints[0].removeprefix("a <= "))
    assert ax.patches[0].get_bbox().x1 == pytest.approx(limit, abs=0.002)
    plt.close("all")


@pytest.mark.slow
def test_the_command_writes_the_chance_and_the_ranges(folder, result, capsys):
    table = pd.DataFrame(np.c_[X, Y, X[:, 2]], columns=[*"abc", "stress", "cost"])
    table.to_csv("runs.csv", index=False)
    Path("p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    words = ["analyze", "surrogate", "-p", "p.txt", "--constraint", "a + b <= 1"]
    words += ["-X", "runs.csv", "--outcome", "stress < 0.25 and cost < 2"]
    pictures = ["--report", "r.html", "--plot", "o.png", "--plot-kind", "outcome"]
    assert main([*words, "-o", "r.json", *pictures]) == 0
    (stored,) = json.loads(Path("r.json").read_text()).values()
    assert stored["probability_low"] < 0.25 < stored["probability_high"]
    assert stored["ranges"]["constraints"][0].startswith("a <= ")
    page = Path("r.html").read_text("utf-8")
    assert "What decides whether stress &lt; 0.25 and cost &lt; 2" in page
    assert 'alt="The outcome&#x27;s probability"' in page

    assert main([*words, "-o", "r.csv"]) == 0
    first = pd.read_csv("r.csv").iloc[0]
    assert first["probability"] == pytest.approx(stored["probability"], rel=1e-12)
    assert first["ranges"] == " and ".join(stored["ranges"]["constraints"])

    assert main(["analyze", "dlr", *words[2:]]) == 2
    assert "surrogate" in capsys.readouterr().err


@pytest.mark.parametrize("good", [[20], [10, 50], [10, 20, 70], [10, 20, 50, 70]])
def test_ranges_of_levels_that_are_numbers_are_constraints(good):
    levels = [10, 20, 50, 70, 90]
    problem = box("ak", dists=["unif", "categorical"], bounds=[[0, 1], levels])
    X = sample.feasible.sample(problem, 100, seed=0)
    Y = X[:, 0] + 2 * np.isin(X[:, 1], good)
    ranges = analyze.surrogate.analyze(problem, X, Y, outcome="Y > 1.5").ranges(0.95)
    within = sample.feasible.sample(problem | {"constraints": ranges.constraints}, 64)
    assert np.unique(within[:, 1]).tolist() == good
