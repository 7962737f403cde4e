"""Observations as users give them, their likelihood, and conflicts among them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from salib_constrained import analyze, run, sample, suggest
from salib_constrained._data.runs import read_runs
from salib_constrained._files.observations import read_observations
from tests.support.cases import box

PROBLEM = box("abc")
X = sample.feasible.sample(PROBLEM, 60, seed=1)


def model(X):
    a, b, c = X.T
    return {"sum": a + b, "gap": a - b, "c2": 2 * c, "flow": X[:, :1] * [1, 2, 3]}


def observed_in(observed, Y=None):
    return read_runs(
        PROBLEM, X, model(X) if Y is None else Y, observed=observed
    ).observed


BAD_ANYWHERE = [
    ({"sum": (2, 1)}, "low limit of 2, which is not below its high limit of 1"),
    ({"sum": (1, 1)}, "not below its high limit"),
    ({"flow": ([0, 3, 0], 2)}, r"in entry 2 \(counting from 1\), a low limit of 3"),
    ({"sum": stats.norm(1, 0)}, "deviation that is not above 0"),
    ({"flow": stats.norm([1, 2, 3], [1, -1, 1])}, "in entry 2"),
    ({"flow": ([0, 0], [1, 1, 1])}, "arrays of the shapes"),
    ({"flow": ([0, np.nan, 0], [1, 1, 1])}, "NaN for only one limit"),
    ({"sum": (np.nan, 1)}, "NaN or unlimited throughout"),
    ({"sum": 1.0}, "neither two limits nor a continuous distribution"),
    ({"sum": stats.poisson(2)}, "neither two limits nor a continuous distribution"),
    ({"sum": ("low", "high")}, "real numbers"),
    ({}, "must map the names of outputs"),
    ([(0, 1)], "must map the names of outputs"),
    ({"smu": (0, 1)}, '"smu", which is not an output. Did you mean "sum"'),
]


@pytest.mark.parametrize(("observed", "message"), BAD_ANYWHERE)
def test_a_bad_observation_is_refused_before_any_run(observed, message):
    named = PROBLEM | {"outputs": ["sum", "gap", "c2", "flow"]}
    for call in (
        lambda: run(named, lambda X: pytest.fail("A run was made."), observed=observed),
        lambda: suggest(named, observed=observed),
        lambda: analyze.surrogate.analyze(PROBLEM, X, model(X), observed=observed),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({"smu": (0, 1)}, "which is not an output"),
        ({"flow": ([0, 0], [1, 1])}, "has 2 entries, and the model gives 3"),
        ({"flow": (0, 1)}, "has 1 entry, and the model gives 3"),
        ({"flow": ([0] * 3, 1), "flow[1]": (0, 1)}, "twice"),
    ],
)
def test_what_only_a_run_can_tell_is_refused_after_one(observed, message):
    with pytest.raises(ValueError, match=message) as refusal:
        run(PROBLEM, model, observed=observed, vectorized=True)
    assert np.isfinite(refusal.value.Y).all(axis=1).sum() == 1


def test_other_analyzers_name_the_one_that_calibrates():
    with pytest.raises(ValueError, match=r"analyze\.surrogate"):
        analyze.dlr.analyze(PROBLEM, X, X[:, 0], observed={"Y": (0, 1)})


def test_a_series_is_matched_by_its_name_its_steps_or_as_y():
    gaps = stats.norm([1, np.nan, 3], 0.5)
    assert observed_in({"flow": gaps}).names == ("flow[0]", "flow[2]")
    assert observed_in({"flow[1]": (None, 2)}).likelihood.low == [-np.inf]
    assert observed_in({"Y": gaps}, X).names == ("Y1", "Y3")
    times = pd.DataFrame(X, columns=[0.5, 1.0, 2.0])
    assert np.array_equal(observed_in({1: (0, 1)}, times).values[:, 0], X[:, 1])


@pytest.mark.parametrize(
    "law", [stats.norm(1, 0.2), stats.t(4, 1, 0.2), stats.lognorm(0.3)]
)
def test_a_density_is_its_own_likelihood_and_a_blur_keeps_its_mass(law):
    likelihood, y = observed_in({"sum": law}).likelihood, np.linspace(-30, 30, 60_001)
    sharp, blurred = (np.exp(likelihood(y[:, None], np.full(1, e))) for e in (0, 0.5))
    assert np.allclose(sharp, law.pdf(y) / law.pdf(y).max(), atol=1e-3)
    assert integrate.trapezoid(blurred, y) == pytest.approx(
        integrate.trapezoid(sharp, y), rel=1e-3
    )


def test_blurred_limits_keep_their_mass_and_gain_the_blur_as_variance():
    likelihood, y = observed_in({"sum": (1, 2)}).likelihood, np.linspace(-9, 9, 18_001)
    assert np.exp(likelihood(np.c_[[0.9, 1.5, 2.1]], np.zeros(1))).tolist() == [0, 1, 0]
    density = np.exp(likelihood(y[:, None], np.full(1, 0.4)))
    assert integrate.trapezoid(density, y) == pytest.approx(1)
    assert np.cov(y, aweights=density, ddof=0) == pytest.approx(1 / 12 + 0.4**2)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (
            {"sum": (2.5, 3), "c2": (0, 1)},
            r'alone, "sum" comes no closer than (1\.99|2 )',
        ),
        (
            {"sum": (1.8, 1.9), "gap": (0.5, 0.6), "c2": (0.4, 1.2)},
            r'cannot match "(sum|gap)" and "(sum|gap)" together.*"sum" is 1\.6',
        ),
        (
            {
                "sum": stats.norm(1.9, 0.02),
                "gap": stats.norm(0.6, 0.02),
                "c2": stats.norm(1, 0.2),
            },
            r'"(sum|gap)" and "(sum|gap)" together.*"gap" is 0\.3[45]',
        ),
    ],
)
def test_a_conflict_is_named_with_how_close_the_model_comes(observed, message):
    with pytest.raises(ValueError, match=message) as refusal:
        analyze.surrogate.analyze(PROBLEM, X, model(X), observed=observed)
    assert "c2" not in str(refusal.value)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_run_checks_a_conflict_with_runs_and_then_stops():
    observed = {"sum": (1.8, 1.9), "gap": (0.5, 0.6)}
    with pytest.raises(ValueError, match="cannot match") as refusal:
        run(PROBLEM, model, observed=observed, seed=1, vectorized=True)
    assert "depends on the surrogates" not in str(refusal.value)
    assert 48 < len(refusal.value.X) < 200


def test_a_match_in_a_far_corner_is_no_conflict():
    """The region is a triangle with legs of 0.002, where the envelope is far larger."""
    rows = suggest(PROBLEM, X, model(X), observed={"sum": (1.998, 3)}, seed=1)
    assert np.mean(model(rows)["sum"] > 1.9) > 0.5


def read(text):
    Path("observed.csv").write_text(text)
    found = read_observations("observed.csv")
    return {name: np.ravel(each.parameters).tolist() for name, each in found.items()}


def test_a_file_may_mix_limits_values_open_ends_and_gaps(folder):
    text = (
        "Name;Low;High;Value;SD;Unit\npeak;1,5;2;;;mm\nlow flow;;0,3;;;mm\n"
        "q[3];;;7;0,5;l\nq[4];;;;0,5;l\n"
    )
    assert read(text) == {
        "peak": [1.5, 2],
        "low flow": [-np.inf, 0.3],
        "q[3]": [7, 0.5],
    }
    assert read("name,value,sd\n0.5,1,2\n10,3,4\n") == {"0.5": [1, 2], "10": [3, 4]}


def test_no_observation_is_taken_for_units_or_for_a_summary(folder):
    assert read("name,value,sd\nm,1,1\ntotal,3,4\n") == {"m": [1, 1], "total": [3, 4]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,low,high\na,1,2\nb,3,2\n",
            r'line 3: the observation of "b" has a low limit',
        ),
        ("name,value,sd\na,1,0\n", "line 2: .* deviation that is not above 0"),
        ("name,value,sd\na,1,\nb,1,2\n", 'line 2: "a" has no sd'),
        ("name,value,sd\na,1,2\na,1,3\n", 'line 3: "a" is observed twice'),
        ("name,low,high,value,sd\na,1,2,1,2\n", "both limits and a value"),
        ("name,low,high\na,1,2\nb,1,two\nc,1,2\n", r'line 3: "two" is not a number'),
        ("name,value,sd\na,#DIV/0!,1\nb,1,2\n", 'line 2: "#DIV/0!" is not a number'),
        ("name,value\na,1\n", "not a table of observations"),
        ("a,1,2\nb,1,2\n", "not a table of observations"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(text, message, folder):
    with pytest.raises(ValueError, match=message):
        read(text)


@given(
    rows=st.dictionaries(
        st.text("abm_019[]", max_size=6).map("y".__add__),
        st.tuples(st.floats(-1e9, 1e9), st.floats(1e-9, 1e9)),
        min_size=1,
        max_size=2,
    ),
    delimiter=st.sampled_from(",;\t "),
)
def test_a_file_reads_back_exactly(rows, delimiter, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "observed.txt"
    lines = [
        ("name", "value", "sd"),
        *((name, *map(repr, e)) for name, e in rows.items()),
    ]
    path.write_text("".join(delimiter.join(line) + "\n" for line in lines))
    found = read_observations(path)
    assert {name: tuple(np.ravel(e.parameters)) for name, e in found.items()} == rows
