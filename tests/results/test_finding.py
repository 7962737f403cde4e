"""A sentence of the finding holds wherever in their intervals the indices lie."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salib_constrained import analyze, sample
from salib_constrained._results.indices import fill
from salib_constrained._results.record import Record, Role
from salib_constrained._results.result import Result
from salib_constrained._utils.messages import probability_with_ends, rounded_up, span
from salib_constrained.cli import main
from tests.support.cases import box
from tests.support.claims import false_claims
from tests.support.given_designs import one_at_a_time

X = sample.feasible.sample(box("abc"), 64, seed=1)
a, b, c = X.T


def made_up(totals, halves, mains=None):
    """Without `mains`, the inputs are independent and add up."""
    first = totals if mains is None else mains
    columns = {"S1": first, "S1_conf": halves, "ST": totals, "ST_conf": halves}
    result = Result({key: np.array(each, float) for key, each in columns.items()})
    result.names = [f"x{i + 1}" for i in range(len(totals))]
    result.conf_level, result.runs, result.surrogate_r2 = 0.95, 100, 1.0
    fill(result, Record([Role.FREE if mains is None else Role.LINKED] * len(totals)))
    return result


def finding(*runs, problem=None, **options):
    result = analyze.surrogate.analyze(problem or box("abc"), *runs, **options)
    return result.explain().partition("\n\n")[0]


@pytest.mark.parametrize(
    ("totals", "halves", "first_line"),
    [
        ([0.6, 0.3, 0.1], [0.01] * 3, "x1 matters most."),
        ([0.1, 0.45, 0.45], [0.01] * 3, "x2 and x3 matter most, about equally."),
        (
            [0.4, 0.5, 0.1],
            [0.08] * 3,
            "x1 and x2 matter most, in an order that the runs do not show.",
        ),
        (
            [0.4, 0.3, 0.2, 0],
            [0.06] * 4,
            "x1, x2 and x3 matter most, and x1 or x2 comes first.",
        ),
        (
            [0.5, 0.35, 0.15],
            [0.1] * 3,
            "The runs do not show which input matters most: it may be x1 or x2. "
            "x1, x2 and x3 are known to matter.",
        ),
        (
            [0.37, 0.2, 0.1],
            [0.4] * 3,
            "Precision is low: an index may be in error by as much as 0.4.",
        ),
    ],
)
def test_the_first_line(totals, halves, first_line):
    assert made_up(totals, halves).explain().splitlines()[0] == first_line


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(0, 1)] * 5), min_size=1, max_size=7), st.booleans()
)
def test_no_claim_fails_anywhere_in_the_intervals(inputs, linked):
    totals, halves, mains, *places = np.array(inputs).T
    result = made_up(totals**2, halves**3 / 2, mains if linked else None)
    truth = {}
    for key, place in zip(("S1", "ST"), places):
        low, high = result.interval(key)
        truth[key] = low + place.round() * (high - low)
    assert not list(false_claims(result.explain(), truth, None))


def test_the_check_of_claims_finds_false_ones():
    text = (
        "x1 matters most. Higher x1 raises it.\nx2 can be held constant, which "
        "neglects at most 1% of"
    )
    truth = {"ST": np.array([0.4, 0.6])}
    assert len(list(false_claims(text, truth, lambda place: 0.3))) == 3


@pytest.mark.parametrize("mains", [None, [0.1, 0.6, 0.001]])
def test_the_check_of_claims_reads_every_claim_of_a_real_finding(mains):
    result = made_up([0.6, 0.3, 0.001], [0.002] * 3, mains)
    wrong = dict.fromkeys(("S1", "ST"), np.array([0.1, 0.2, 0.7]))
    # There is a rank and a negligible input, or a rank by each index.
    assert len(list(false_claims(result.explain(), wrong, None))) == 2


def test_a_main_effect_shows_that_an_input_matters_where_no_total_effect_does():
    result = made_up([0.4, 0.1, 0.1], [0.5] * 3)
    result["S1_conf"] = np.full(3, 0.1)
    assert (
        "x1 has the largest first-order index. The runs do not show" in result.explain()
    )


def test_it_says_which_way_each_input_pushes():
    text = finding(X, 3 * a - 2 * b + 6 * (c - 0.5) ** 2)
    assert text.startswith("a matters most. Higher a raises the output.")
    assert "Higher b lowers the output; c can push it either way." in text


def test_a_tie_in_twenty_outputs_is_a_tie():
    text = finding(X, (a + b)[:, None] * np.arange(1, 21))
    assert text.startswith("a and b matter most for all 20 outputs, about equally.")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (surrogate explains|surrogate of)")
def test_outputs_of_pure_noise_have_no_leader_and_their_own_verdict():
    noise = np.random.default_rng(0).normal(size=(len(X), 7))
    Y = pd.DataFrame(np.c_[a, noise, 2 * a], columns=["olr", *"PQRSTUV", "pwv"])
    text = finding(X, Y)
    assert text.startswith(
        "Precision is low for 7 of the 9 outputs (P, Q, R, S, T, U and V)."
    )
    assert re.findall(r"\w+ matters? most for .*", text)[0].endswith("(olr and pwv).")
    assert "Precision: high for 2 of the 9 outputs (olr and pwv)" in text
    assert not re.search("[bc] matters? most", text)


def test_an_input_for_which_another_stands_in_is_named():
    result = made_up([0.03, 0.0, 0.28], [0.02] * 3, mains=[0.68, 0.55, 0.28])
    text = result.explain()
    assert text.startswith(
        "x1 has the largest first-order index. x3 has the largest total index."
    )
    assert "x1 and x2 add far less once the other inputs are known, because" in text


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [1, 2])
def test_advice_to_fix_says_that_it_is_of_the_mean(outputs):
    twice = sample.feasible.sample(box("abc"), 500, seed=1, replicates=2)
    noise = np.random.default_rng(0).normal(size=(1000, outputs)) * twice[:, 2:] / 12
    text = finding(twice, twice[:, :1] + twice[:, 1:2] / 2 + noise)
    assert re.search("c can be held constant.*mean output's.*size of the noise", text)


def test_constraints_that_move_a_stated_chance_are_mentioned(folder, capsys):
    problem = {
        "names": ["arch", "layers"],
        "bounds": [["net", "tree"], [1, 10]],
        "dists": ["categorical", "integer"],
        "constraints": 'arch == "net" or layers == 1',
    }
    rows = sample.feasible.sample(problem, 200, seed=1)
    result = analyze.dlr.analyze(problem, rows, rows.sum(axis=1))
    sentence = '"tree" has about 9%, and not the stated 50%'
    assert sentence in str(result)
    assert sentence in pickle.loads(pickle.dumps(result)).explain()

    (folder / "p.txt").write_text(
        "arch net|tree NA categorical\nlayers 1 10 NA integer"
    )
    words = ["check", "-p", "p.txt", "--constraint", problem["constraints"]]
    assert main([*words, "--command", "echo {{layers}}"]) == 0
    assert sentence in capsys.readouterr().out

    mild = problem | {"constraints": 'arch == "net" or layers <= 9'}
    rows = sample.feasible.sample(mild, 200, seed=1)
    assert "stated" not in str(analyze.dlr.analyze(mild, rows, rows.sum(axis=1)))


def test_hours_are_named_as_hours():
    Y = pd.DataFrame({hour: a + hour / 10.5 * b for hour in range(0, 48, 2)})
    text = finding(X, Y)
    assert "b matters most for 18 of the 24 outputs (12 to 46)." in text
    assert "Y" not in text


def test_failed_runs_are_told_from_those_left_out():
    rows = sample.feasible.sample(box("abc"), 400, seed=1)
    Y = np.where(rows[:, 1] > 0.75, np.nan, rows[:, 0])
    for options, words in (
        ({}, "25% of the runs failed, depending on b."),
        ({"where": "c < 0.5"}, "failed or were excluded, depending on c and b."),
    ):
        result = analyze.dlr.analyze(box("abc"), rows, Y, nan_policy="omit", **options)
        assert words in result.explain()


@settings(derandomize=True)
@given(st.lists(st.floats(0, 1), min_size=3, max_size=3).map(sorted))
def test_rounded_ends_still_hold_the_interval(values):
    low, value, high = values
    for text in (
        span(low, high),
        probability_with_ends(value, low, high).partition("(")[2],
    ):
        ends = [float(each) / 100 for each in re.findall(r"[\d.]+", text)]
        assert ends[0] <= low + 1e-7
        assert ends[-1] >= high - 1e-7
    assert float(rounded_up(high + 1e-9)) >= high * (1 - 1e-6)


def cut_short(model, analyzer=analyze.surrogate):
    """The runs end at a = 0.7."""
    X = sample.feasible.sample(box("abc"), 256, seed=1) * [0.7, 1, 1]
    with pytest.warns(UserWarning, match="unsampled|far from"):
        return analyzer.analyze(box("abc"), X, model(*X.T))


def test_a_leader_that_only_an_empty_part_hides_is_named_on_that_condition():
    result = cut_short(lambda a, b, c: a + 1.5 * b)
    ends = result.interval("ST")
    text = result.explain()
    assert ends[0][1] < ends[1][0]
    assert re.findall(r"[^.\n]*\b[abc] matters most", text) == [
        "If the surrogate also holds in the unsampled regions, b matters most"
    ]
    assert np.array_equal(result.interval("ST"), ends)
    assert re.search("The runs leave about (29|30|31)% of the domain unsampled", text)
    assert "may have missed a region" not in text


def test_no_condition_breaks_a_tie():
    assert not re.search(
        "[abc] matters most", cut_short(lambda a, b, c: b + c).explain()
    )


def test_dlr_vouches_for_no_share_of_a_domain_that_the_runs_do_not_fill():
    text = cut_short(lambda a, b, c: a + b, analyze.dlr).explain()
    assert "missed a region" not in text
    assert "missed a region" in analyze.dlr.analyze(box("abc"), X, a + b).explain()


def test_runs_that_vary_one_input_at_a_time_name_no_leader():
    X = one_at_a_time(np.random.default_rng(0), 0, 3, None)
    with pytest.warns(UserWarning, match="unsampled"):
        text = finding(X, X @ [1, 3, 0])
    assert not re.search("[abc] matters most", text)
    assert "of the domain unsampled" in text


@pytest.mark.slow
def test_lines_are_fitted_although_their_base_point_was_not_run():
    X, slopes = one_at_a_time(np.random.default_rng(0), 0, 10, None), np.arange(10)
    with pytest.warns(UserWarning, match="unsampled") as said:
        result = analyze.surrogate.analyze(box(10), X, X @ slopes)
    assert not any("order of X" in str(each.message) for each in said)
    assert result.surrogate_r2 > 0.99
    # Lines cannot tell a slope from an interaction, which costs up to 0.05 here.
    assert result["ST"] == pytest.approx(slopes**2 / np.sum(slopes**2), abs=0.08)


def test_an_interval_that_rules_out_nothing_is_not_given_as_a_number():
    text = made_up([0.02, 0.5], [0.98, 0.5]).explain()
    assert text.startswith("Precision is low: an index may have almost any value.")
    assert "+/-" not in text
