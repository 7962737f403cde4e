import re

import numpy as np
import pytest

from salib_constrained import analyze, sample
from salib_constrained._results.indices import fill
from salib_constrained._results.input_text import readings
from salib_constrained._results.record import Record, Role
from salib_constrained._results.result import Result
from tests.support.cases import box, case


@pytest.mark.parametrize(
    ("role", "main", "total", "said", "unsaid"),
    [
        (Role.FREE, (0.4, 0.01), (0.4, 0.01), "on its own.", "interactions"),
        (Role.FREE, (0.2, 0.01), (0.5, 0.01), "through interactions too", "too wide"),
        (Role.FREE, (0, 0.003), (0.3, 0.01), "matters through interactions", "its own"),
        (
            Role.FREE,
            (0, 0.003),
            (0.001, 0.001),
            "alone can be held constant",
            "too wide",
        ),
        (
            Role.FREE,
            (0.02, 0.05),
            (0.03, 0.05),
            "too wide to show whether it matters",
            "held constant",
        ),
        (
            Role.LINKED,
            (0.6, 0.01),
            (0.2, 0.01),
            "also includes the effects",
            "too wide",
        ),
        (Role.LINKED, (0.3, 0.01), (0, 0), "only through its dependence", "on its own"),
        (
            Role.LINKED,
            (0.9, 0.01),
            (0.001, 0.0001),
            "one dependent input at a time",
            "only through",
        ),
        (Role.TIED, (0, 0.001), (0, 0), "Shapley", "held constant"),
        (Role.LINKED, (np.nan, np.nan), (np.nan, np.nan), "undefined", "matters"),
    ],
)
def test_the_reading_follows_the_intervals(role, main, total, said, unsaid):
    result = Result(zip(["S1", "S1_conf", "ST", "ST_conf"], np.c_[[*main, *total]]))
    result.names, result.conf_level = ["x"], 0.95
    fill(result, Record([role]))
    text = " ".join(readings(result)[0])
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize(
    ("count", "expected"),
    [(64, "too wide to show"), (8192, "only through its dependence")],
)
def test_an_input_that_the_model_never_reads(count, expected):
    study = case("simplex_10")
    X = sample.sobol.sample(study.problem, count, seed=2)
    text = analyze.sobol.analyze(
        study.problem, X, study.model(X), control_variate=False
    ).explain()
    # Neighbours with the same reading share one paragraph.
    lines = re.search(r"\nx5 \(.*?((?:\n  [^\n]*)+)", text, re.DOTALL)[1]
    assert expected in lines
    assert "matters on its own" not in lines


def test_an_equality_never_leads_to_advice_to_fix():
    study = case("mixture_4")
    X = sample.sobol.sample(study.problem, 256, seed=0)
    with pytest.warns(UserWarning, match="ST is 0 by definition.*Shapley.*groups"):
        text = analyze.sobol.analyze(study.problem, X, study.model(X)).explain()
    assert "can be held constant" not in text
    assert text.count("It is determined by other inputs") == 4


def test_a_notebook_table_escapes_names():
    problem = box(["<script>", "a&b"])
    X = sample.sobol.sample(problem, 256, calc_second_order=True, seed=0)
    result = analyze.sobol.analyze(
        problem,
        X,
        X[:, 0],
        calc_second_order=True,
        where=X[:, 0] < 0.8,
        control_variate=False,
    )
    page = result._repr_html_()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;") == 3, (
        "in both tables, and as driving the exclusion"
    )


@pytest.mark.parametrize(
    ("main", "total", "said", "unsaid"),
    [
        (
            (0.009, 0.0005),
            (0.012, 0.0005),
            "barely matters, and mostly alone",
            "interac",
        ),
        ((0.007, 0.01), (0.326, 0.085), "through interactions", "whether alone"),
        (
            (0.05, 0.1),
            (0.002, 0.004),
            "too wide to show whether it matters",
            "held constant",
        ),
    ],
)
def test_small_and_unsure_indices(main, total, said, unsaid):
    test_the_reading_follows_the_intervals(Role.FREE, main, total, said, unsaid)


def test_noise_is_not_read_as_interaction():
    X = sample.sobol.sample(box("abc"), 2048, seed=0)
    Y = X @ [1, 0.5, 0] + 0.3 * np.random.default_rng(0).normal(size=len(X))
    text = analyze.sobol.analyze(box("abc"), X, Y, control_variate=False).explain()
    assert "interactions" not in text
    share = re.search(r"(0\.\d\d) of every total index \(ST\) may be noise", text)
    assert float(share[1]) == pytest.approx(0.46, abs=0.03)


def test_the_finding_comes_first_and_stays_short_for_many_inputs():
    X = sample.sobol.sample(box(60), 256, seed=0)
    result = analyze.sobol.analyze(
        box(60), X, X[:, 7] + 2 * X[:, 40], control_variate=False
    )
    lines = result.explain().splitlines()
    assert re.match(r"x41 matters most", lines[0])
    assert any("(58 inputs) can be held constant" in each for each in lines[:5])
    assert len(lines) < 32
    assert re.search(r"^x60 +0\.0+ ", str(result), re.MULTILINE)


def test_runs_left_out_are_part_of_the_finding():
    X = sample.sobol.sample(box("abc"), 8192, seed=0)
    result = analyze.sobol.analyze(
        box("abc"), X, X.sum(axis=1), where="b < 0.12", control_variate=False
    )
    assert "88% of the runs were excluded, depending on b" in result.explain()


def test_runs_outside_the_domain_are_not_reported_as_failures():
    X = sample.feasible.sample(box("ab"), 128, seed=1)
    text = analyze.surrogate.analyze(box("ab", "a <= 0.75"), X, X @ [1, 1]).explain()
    assert "32 of the runs lie outside" in text
    assert "excluded" not in text
