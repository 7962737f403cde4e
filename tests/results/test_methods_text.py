"""The methods paragraph says what was done in this study, and nothing else."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from SALib.sample import sobol as salib_sobol
from scipy import stats

from salib_constrained import __version__, analyze, report, run, sample
from salib_constrained._results.references import REFERENCES
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box

PROBLEM = box("abc", "a + b <= 1.5")
X = sample.feasible.sample(PROBLEM, 48, seed=1)
DATA = Path(__file__).parents[1] / "data"
LEARNERS = "polynomial chaos", "Gaussian process", "neural network"


def model(X):
    return X[:, 0] + X[:, 1] * X[:, 2]


def paragraph(result):
    """Check that the reference list is exactly what is cited, and drop it."""
    text, _, listing = result.methods_text().partition("\n\nReferences:\n")
    years = re.findall(r"\b(?:19|20)\d\d(?=[;)])", text)
    cited = {key for key in REFERENCES if key in text.replace(" (", " ")}
    assert {key[-4:] for key in cited} == set(years)
    assert set(listing.split("\n")) == {REFERENCES[key] for key in cited}
    assert "\n" not in text and "  " not in text and "nan" not in text.split()
    return text


def of_any_runs(problem, X, Y, **options):
    return paragraph(analyze.surrogate.analyze(problem, X, Y, **options))


def test_a_plain_study_mentions_only_what_it_used():
    text = of_any_runs(PROBLEM, X, model(X), conf_level=0.9)
    for said in (
        "48 model runs",
        "3 inputs",
        "a + b <= 1.5",
        "uniform",
        "90% conf",
        __version__,
    ):
        assert said in text
    assert [each for each in LEARNERS if each in text] == ["polynomial chaos"]
    assert not re.search("fail|weight|calibrat|sequential|copula|noise|Shapley", text)


@pytest.mark.parametrize(
    ("method", "said"),
    [
        ("sobol", "redrawn from their conditional"),
        ("shapley", "growing set of inputs"),
        ("rejection", "acceptance-rejection"),
        ("grid", "trapezoidal"),
        ("morris", "elementary effect"),
    ],
)
def test_each_design_is_named(method, said):
    rows = getattr(sample, method).sample(
        PROBLEM, 9 if method == "grid" else 256, seed=1
    )
    result = getattr(analyze, method).analyze(PROBLEM, rows, model(rows))
    text = paragraph(result)
    assert said in text and f"{len(rows):,} model runs" in text
    assert (
        ("control variate" in text) == ("surrogate" in text) == result.control_variate
    )


def test_salibs_own_design_is_told_from_ours():
    rows = salib_sobol.sample(box("abc"), 64, calc_second_order=False, seed=1)
    result = analyze.sobol.analyze(box("abc"), rows, model(rows), control_variate=False)
    assert "cross-sampled" in paragraph(result) and "redrawn" not in paragraph(result)


def test_a_sequential_design_states_its_tolerance_and_its_own_runs():
    study = run(PROBLEM, model, tolerance=0.05, seed=1, start=(X, model(X)))
    text = paragraph(study.result)
    assert f"chose {len(study.X) - 48} of the runs" in text
    assert re.search("tolerance of 0.05 .* was met", text)
    with pytest.warns(UserWarning, match="max_runs"):
        study = run(PROBLEM, model, tolerance=0.02, max_runs=48, seed=1)
    assert "was not met" in paragraph(study.result)


def test_runs_from_another_distribution_are_said_to_be_reweighted():
    rows = np.random.default_rng(1).random((300, 3)) ** 2
    assert "reweighted to it" in of_any_runs(box("abc"), rows, model(rows))


class Linear:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(np.column_stack([X, X[:, 0] ** 0]), y)[0]

    def predict(self, X):
        return X @ self.slopes[:-1] + self.slopes[-1]


def test_a_users_regressor_replaces_the_learners():
    text = of_any_runs(PROBLEM, X, model(X), regressor=Linear())
    assert "supplied by the user (Linear)" in text
    assert not [each for each in LEARNERS if each in text]


@pytest.mark.slow
def test_a_rough_output_names_its_network_and_a_smooth_one_beside_it_does_not():
    rows = sample.feasible.sample(PROBLEM, 120, seed=1)
    Y = {"smooth": model(rows), "rough": model(rows) + (rows[:, 0] > rows[:, 2])}
    results = analyze.surrogate.analyze(PROBLEM, rows, Y)
    assert "posterior draws" in paragraph(results["rough"])
    assert "neural network" not in paragraph(results["smooth"])
    least = np.floor(results["rough"].surrogate_r2 * 1e4) / 1e4
    assert (
        f"least coefficient of determination in 8-fold cross-validation was {least:.4f}"
        in paragraph(results)
    )
    assert "Lamboni" in paragraph(results.aggregate())


def test_weights_are_mentioned_only_if_there_are_any():
    rows = np.random.default_rng(1).normal(size=(200, 3))
    weights = np.tile([1.0, 3.0], 100)
    plain, weighted = (
        of_any_runs(None, rows, rows @ [1, 2, 0], weights=each)
        for each in (None, weights)
    )
    assert "empirical distribution" in plain and "weight" not in plain
    assert "weights supplied, with an effective sample size of 160" in weighted


def test_failed_and_excluded_runs_are_counted():
    Y = np.where(X[:, 2] > 0.8, np.nan, model(X))
    text = of_any_runs(PROBLEM, X, Y, nan_policy="omit", where="a < 0.8")
    n_failed, n_excluded = np.isnan(Y).sum(), np.sum((X[:, 0] >= 0.8) & (Y == Y))
    assert f"{n_failed} failed and {n_excluded} did not meet" in text
    assert 'The condition was "a < 0.8"' in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observation", "form"),
    [((0.7, 0.9), "acceptance limits"), (stats.norm(0.8, 0.1), "likelihoods")],
)
def test_a_calibration_names_its_observations(observation, form):
    problem = PROBLEM | {"labels": {"head": "Head (m)"}}
    Y = {"head": X[:, 0] + X[:, 1], "forecast": model(X)}
    text = of_any_runs(problem, X, Y, observed={"head": observation})
    assert f"observations of Head (m), which were given as {form} and" in text
    assert "sequential Monte Carlo" in text and "did not follow" not in text


@pytest.mark.slow
def test_an_outcome_a_decision_and_noise_are_described():
    assert 'outcome "Y > 1"' in of_any_runs(PROBLEM, X, model(X), outcome="Y > 1")
    choice = analyze.decision.analyze(PROBLEM, X, {"a": X[:, 0], "b": X[:, 1]})
    assert "a choice between 2 options" in paragraph(choice)
    twice = X.repeat(2, axis=0)
    Y = model(twice) + np.random.default_rng(1).normal(0, 0.1, len(twice))
    result = analyze.surrogate.analyze(PROBLEM, twice, Y)
    assert "random noise made up" in paragraph(result)
    assert "mean output over replicates" in paragraph(result.of_mean)


@pytest.mark.slow
def test_a_pickle_keeps_the_paragraph():
    result = analyze.surrogate.analyze(PROBLEM, X, model(X))
    assert pickle.loads(pickle.dumps(result)).methods_text() == result.methods_text()


@pytest.mark.parametrize("release", ["0.1", "0.2.0", "0.3.0", "0.4.0", "0.5.0"])
def test_a_stored_result_claims_nothing_that_it_did_not_record(release):
    stored = pickle.loads((DATA / f"release-{release}/results.pickle").read_bytes())
    results = [getattr(each, "result", each) for each in stored.values()]
    for result in (each for each in results if hasattr(each, "methods_text")):
        text = paragraph(result)
        assert not [
            each
            for each in (*LEARNERS, "ensemble", "0.6", "NumPy")
            if f" {each}" in text.replace(" was 0.6", "")
        ]
    text = paragraph(stored["sobol, where"])
    assert f"{stored['sobol, where'].runs:,} model runs" in text
    assert re.search(r"about 2\d% (failed or )?were excluded", text)


@pytest.mark.slow
def test_the_report_and_the_command_line_have_the_paragraph(folder, capsys):
    result = analyze.surrogate.analyze(PROBLEM, X, model(X))
    report("page.html", result)
    assert "from 48 model runs" in Path("page.html").read_text("utf-8")
    command = ["run", "-p", str(soil.PROBLEM_FILE), "--tolerance", "0.1", "-s", "1"]
    command += ["--model", "salib_constrained.test_functions.soil:evaluate"]
    assert main([*command, "--methods"]) == 0
    printed = capsys.readouterr().out
    assert main([*command, "--methods", "methods.txt"]) == 0
    written = Path("methods.txt").read_text("utf-8")
    assert "tolerance of 0.1" in written and printed.endswith(written)
    assert main([*command, "--methods", "--format", "json"]) == 2
