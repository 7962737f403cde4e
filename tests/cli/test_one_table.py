"""A study from one table on the command line, with no problem file."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salib_constrained._files.reading import read_table
from salib_constrained._files.text import loose_number
from salib_constrained.cli import main

X = np.random.default_rng(1).random((64, 3)).round(4)
Y = X[:, 0] + 2 * X[:, 1]
ROWS = [",".join(map(str, [at + 1, *x, y])) for at, (x, y) in enumerate(zip(X, Y))]
HEADER = "run,a,b,c,y"


@pytest.fixture
def study(tmp_path, capsys):
    def analysed(lines, *flags, method="dlr"):
        (path := tmp_path / "runs.csv").write_text("\n".join(lines))
        code = main(["analyze", method, "-X", str(path), "--format", "json", *flags])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else err

    return analysed


@pytest.mark.parametrize("choice", ["1:3", "a:c", "a,b,c", "a b c", "1 b:-2"])
def test_inputs_by_name_number_or_range(study, choice):
    found = study([HEADER, *ROWS], "--inputs", *choice.split())
    assert list(found) == ["y"] and found["y"]["names"] == ["a", "b", "c"]


@pytest.mark.slow
def test_one_line_is_a_whole_study(study, tmp_path):
    page = tmp_path / "r.html"
    flags = "--inputs", "1:3", "--report", str(page)
    found = study([HEADER, *ROWS], *flags, method="surrogate")
    error = np.abs(np.subtract(found["y"]["ST"], [0.2, 0.8, 0]))
    assert (error <= found["y"]["ST_conf"]).all() and error.max() < 0.15
    assert "Which inputs matter for y" in page.read_text()


def test_a_table_without_a_header_and_with_labels_first(study):
    found = study([f"{at % 3},{row}" for at, row in enumerate(ROWS)], "--inputs", "2:4")
    plain = study([HEADER, *ROWS], "--inputs", "1:3")
    assert list(found) == ["column 5"]
    assert found["column 5"]["S1"] == plain["y"]["S1"]


def test_inputs_also_place_a_problem_s_columns(study, tmp_path):
    (problem := tmp_path / "p.txt").write_text("p 0 1\nq 0 1\nr 0 1\n")
    found = study(ROWS, "--inputs", "1:3", "-p", str(problem))
    assert found["column 4"]["names"] == ["p", "q", "r"]
    assert "both its ends" in study(ROWS, "--inputs", "1:4", "-p", str(problem))


def test_a_file_of_outputs_needs_no_choice_of_inputs(study, tmp_path):
    (outputs := tmp_path / "y.txt").write_text("\n".join(map(str, Y)))
    lines = [each.rpartition(",")[0] for each in ("run,X1,X2,X3,y", *ROWS)]
    assert study(lines, "-Y", str(outputs))["Y"]["names"] == ["X1", "X2", "X3"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "Say which are inputs"),
        (["--inputs", "3:1"], "runs backwards"),
        (["--inputs", "1:9"], "no column 9"),
        (["--inputs", "a", "bb"], 'Did you mean "b"'),
        (["--inputs", "1:4"], "holds no output"),
    ],
)
def test_a_bad_choice_of_inputs(study, flags, said):
    assert said in study([HEADER, *ROWS], *flags)


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Mean", np.mean),
        ("SD", np.std),
        ("Total", np.sum),
        ("Std. dev.", np.std),
        ("", np.mean),
        ("65", np.sum),
    ],
)
@pytest.mark.parametrize("choice", ["a,b,c", "1:3"])
def test_a_row_of_statistics_is_no_run(study, label, values, choice):
    last = ",".join([label, *(f"{values(e):.4f}" for e in (*X.T, Y))])
    assert "line 66" in study([HEADER, *ROWS, last], "--inputs", choice)


@pytest.mark.parametrize(
    ("mark", "flags"),
    [
        ("failed", []),
        ("failed", ["--missing", "failed"]),
        ("oom", ["--missing", "OOM"]),
    ],
)
def test_a_word_for_a_failed_run(study, mark, flags):
    def lines(mark):
        cut = [f"{row.rpartition(',')[0]},{mark}" for row in ROWS[:3]]
        return [HEADER, *cut, *ROWS[3:]]

    common = "--inputs", "1:3", "--nan-policy", "omit"
    assert study(lines(mark), *common, *flags) == study(lines("nan"), *common)


@pytest.mark.parametrize("choice", ["a,b,c", "1:3"])
def test_files_that_were_joined_with_their_headers(study, choice):
    joined = study([HEADER, *ROWS[:30], HEADER, *ROWS[30:]], "--inputs", choice)
    assert joined == study([HEADER, *ROWS], "--inputs", choice)


def test_percentages_are_shares_unless_only_some_are_marked(tmp_path):
    (path := tmp_path / "t.csv").write_text("a;b\n12%;1\n7,5 %;2\n0;3\n")
    assert read_table(path).values[:, 0].tolist() == [0.12, 0.075, 0]
    path.write_text("a;b\n12%;1\n13;2\n")
    with pytest.raises(ValueError, match=r"line 3.*share or a percentage"):
        read_table(path)


@settings(max_examples=50, derandomize=True)
@given(st.integers(-(10**6), 10**6), st.sampled_from(["%", " %"]))
def test_a_percentage_reads_as_the_share_would(hundredths, sign):
    assert loose_number(f"{hundredths / 100:.2f}{sign}") == float(f"{hundredths}e-4")


def test_a_workbook_that_was_never_calculated(tmp_path, capsys):
    book = openpyxl.Workbook()
    book.active.append(["a", "b", "c", "y"])
    for row, x in enumerate(X.tolist(), 2):
        book.active.append([*x, f"=A{row}+B{row}"])
    book.save(path := tmp_path / "runs.xlsx")
    assert main(["analyze", "dlr", "-X", str(path), "--inputs", "a,b,c"]) == 2
    assert "line 2: a formula has no stored value" in capsys.readouterr().err


def test_suggest_names_the_output_that_needs_the_runs(tmp_path, capsys):
    seconds = np.random.default_rng(2).random(64)
    lines = [f"{HEADER},seconds", *(f"{r},{s}" for r, s in zip(ROWS, seconds))]
    (runs := tmp_path / "runs.csv").write_text("\n".join(lines))
    (problem := tmp_path / "p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    main(["suggest", "-p", str(problem), "-X", str(runs), "-o", "-"])
    out, err = capsys.readouterr()
    assert '"seconds" needs the most runs' in err and "-c" in err
    assert f"{len(out.splitlines())} rows to run" in err


def test_suggest_says_why_narrow_intervals_are_not_enough(tmp_path, capsys):
    (runs := tmp_path / "runs.csv").write_text("\n".join([HEADER, *ROWS]))
    (problem := tmp_path / "p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    command = ["suggest", "-p", str(problem), "-X", str(runs), "-o", "-"]
    main(command)
    assert "but a rare regime could have been missed" in capsys.readouterr().err
    main([*command, "--min-runs", "48"])
    assert "tolerance 0.02, met" in capsys.readouterr().err


def test_a_decision_s_options_are_the_problem_s_outputs(folder, capsys):
    a, b, time = np.random.default_rng(0).random((3, 64))
    pd.DataFrame({"a": a, "b": b, "A": a, "B": b, "time": 9 + time}).to_csv(
        "r.csv", index=False
    )
    Path("p.toml").write_text(
        'names = ["a", "b"]\nbounds = [[0, 1], [0, 1]]\noutputs = ["A", "B"]'
    )
    assert not main(["analyze", "decision", "-p", "p.toml", "-X", "r.csv"])
    printed, said = capsys.readouterr()
    assert '"A" and "B"' in said
    assert "time" not in printed
