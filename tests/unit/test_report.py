"""The report: one file, the finding first, and users' text as text."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import analyze, report, run, sample
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.cases import box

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


def test_a_study_with_awkward_names_is_one_page_that_needs_nothing_else():
    problem = box(["<script>x</script>", '=1+"$b$"'], "`<script>x</script>` <= 0.9")
    study = run(problem, lambda X: X[:, 0] + 3 * X[:, 1], tolerance=0.1, seed=1)
    report("r.html", study, problem)
    page = Page()
    assert "script" not in page.tags
    assert page.tags.count("img") == 4
    assert all(each.startswith("data:") for each in page.sources)
    parts = [
        'Most important, by ST: =1+"$b$" (0.92)',
        "Trust: high",
        "Warnings",
        "<= 0.9",
        "The fit",
        "seed",
        "numpy",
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


class Plane:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(X, y)[0]

    def predict(self, X):
        return X @ self.slopes


def test_no_picture_shows_other_runs_or_another_fit_than_the_indices_rest_on():
    X = sample.feasible.sample(box(2), 64, seed=1)
    Y = X @ [1, 3]
    for options, pictures, words in (
        ({"where": X[:, 0] > 0.3}, 2, "a mask, passed as where"),
        ({"regressor": Plane()}, 3, "Plane"),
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
    assert re.search(r"organic matters most for \d+ of the 40 outputs", Page().text)
    assert "salib-constrained analyze dlr -p" in Page().text
