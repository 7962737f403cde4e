"""The report: one file, the finding first, and users' text as text."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, plotting, report, run, sample
from salib_constrained._results import plot_style as fonts
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box

pytestmark = pytest.mark.usefixtures("folder")


class Page(HTMLParser):
    def __init__(self, path="r.html"):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_a_study_with_awkward_names_is_one_page_that_needs_nothing_else():
    problem = box(["<script>x</script>", '=1+"$b$"'], "`<script>x</script>` <= 0.9")
    study = run(problem, lambda X: X[:, 0] + 3 * X[:, 1], tolerance=0.1, seed=1)
    report("r.html", study, problem)
    page = Page()
    assert "script" not in page.tags
    assert page.tags.count("img") == 6
    assert all(each.startswith("data:") for each in page.sources)
    parts = [
        '=1+"$b$" matters most',
        "Precision: high",
        "The indices",
        "The fit",
        "<= 0.9",
        "seed",
        "NumPy",
    ]
    places = [page.text.rindex(each) for each in parts]
    assert places == sorted(places)
    header, *rows = (
        base64.b64decode(page.sources[-1].partition(",")[2]).decode().splitlines()
    )
    assert "'=1+" in header
    assert np.array_equal(
        np.loadtxt(rows, delimiter=","), np.column_stack([study.X, study.Y])
    )


def test_a_result_alone_brings_its_warnings_and_both_kinds_of_a_noisy_model():
    X = sample.feasible.sample(box("ab"), 100, seed=1, replicates=2) / 2
    with pytest.warns(UserWarning, match="far from"):
        result = analyze.dlr.analyze(
            box("ab"), X, X[:, 0] + np.random.default_rng(0).random(200) / 4
        )
    report("r.html", result)
    for part in ("X is far from", "Mean output", "Single runs", "Random noise is"):
        assert part in Page().text
    assert Page().text.index("Mean output") < Page().text.index("Single runs")


class Plane:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(X, y)[0]

    def predict(self, X):
        return X @ self.slopes


@pytest.mark.slow
def test_no_picture_shows_other_runs_or_another_fit_than_the_indices_rest_on():
    X = sample.feasible.sample(box(2), 64, seed=1)
    Y = X @ [1, 3]
    for options, pictures, words in (
        ({"where": X[:, 0] > 0.3}, 7, "a mask, passed as where"),
        ({"regressor": Plane()}, 6, "Plane"),
    ):
        result = analyze.surrogate.analyze(box(2), X, Y, **options)
        report("r.html", result, box(2), X, Y)
        assert Page().tags.count("img") == pictures
        assert words in Page().text


def test_what_does_not_belong_together_is_refused_and_leaves_no_file():
    X = sample.feasible.sample(box("ab"), 100, seed=1)
    result = analyze.dlr.analyze(box("ab"), X, X[:, 0])
    for given, message in (
        ((result, box("ab"), X[:50], X[:50, 0]), "those that were analyzed"),
        ((result, None, X, X[:, 0]), "need the problem"),
        (({"S1": [1]},), "must come from"),
    ):
        with pytest.raises(ValueError, match=message):
            report("r.html", *given)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_the_command_reports_many_outputs():
    X = sample.feasible.sample(soil.problem(), 128, seed=1)
    np.save("X.npy", X)
    np.save("Y.npy", X[:, :1] + X[:, 2:] * np.linspace(0, 0.3, 40))
    words = [
        "analyze",
        "dlr",
        "-p",
        str(soil.PROBLEM_FILE),
        "-X",
        "X.npy",
        "-Y",
        "Y.npy",
    ]
    assert main([*words, "-c", "all", "--report", "r.html"]) == 0
    assert re.search(
        r"organic has the largest first-order index for \d+ of the 40 outputs",
        Page().text,
    )
    assert "salib-constrained analyze dlr -p" in Page().text


@pytest.mark.slow
def test_failed_runs_get_a_picture():
    X = sample.feasible.sample(box("abc"), 300, seed=1)
    Y = np.where(X[:, 1] + X[:, 2] > 1.4, np.nan, X[:, 0])
    result = analyze.dlr.analyze(box("abc"), X, Y, nan_policy="omit")
    report("r.html", result, box("abc"), X, Y)
    assert "Where runs failed" in Page().text
    assert "cannot be drawn" not in Page().text


def test_a_table_needs_no_problem_and_low_trust_comes_first():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((40, 2)), columns=["a", "b"])
    Y = X["a"] + rng.normal(size=40) / 4
    report("r.html", analyze.dlr.analyze(None, X, Y), None, X, Y)
    assert re.search("Which inputs matter for a?.*\nPrecision is low", Page().text)
    assert "Values in the table" in Page().text


@pytest.mark.filterwarnings("ignore:The output")
def test_a_series_that_starts_constant_has_no_empty_table():
    X = sample.feasible.sample(box("ab"), 100, seed=1)
    Y = pd.DataFrame({hour: hour * X[:, 0] for hour in range(0, 60, 6)})
    report("r.html", analyze.dlr.analyze(box("ab"), X, Y))
    assert 'The output "6"' in Page().text
    assert "none" not in Page().text.rpartition("}")[2]  # After the style sheet.


def test_every_named_output_has_its_label_and_its_verdict():
    X = sample.feasible.sample(box("ab"), 100, seed=1)
    Y = pd.DataFrame({f"out_{k}": X @ [1, k] for k in range(21)})
    results = analyze.dlr.analyze(box("ab"), X, Y)
    labels = [each.get_text() for each in results.plot().axes[0].get_xticklabels()]
    assert [each.rstrip(" *") for each in labels] == list(Y)
    report("r.html", results)
    assert len(re.findall(r"out_\d+(high|fair|low)", Page().text)) == 21


def test_names_without_a_font_are_left_to_the_browser(monkeypatch):
    monkeypatch.setattr(fonts, "_families", lambda wanted: ([], not wanted))
    X = sample.feasible.sample(box(["砂", "b"]), 100, seed=1)
    report("r.html", analyze.dlr.analyze(box(["砂", "b"]), X, X[:, 0]))
    kind, _, content = Page().sources[0].partition(",")
    assert kind == "data:image/svg+xml;base64"
    assert ">砂</text>" in base64.b64decode(content).decode()


def test_an_installed_font_serves_what_the_usual_one_lacks():
    """Matplotlib brings a font that has this letter, but its usual one has not."""
    name = "\N{MATHEMATICAL BOLD SCRIPT CAPITAL A}"
    plotting.domain(box([name, "b"])).savefig("domain.png")  # A missing glyph warns.
