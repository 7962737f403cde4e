"""Tables as other programs save them, and cells that pass through `predict`."""

import csv
import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from salib_constrained._files.reading import read_table
from salib_constrained.cli import main

pytestmark = pytest.mark.usefixtures("folder")
A, B = np.random.default_rng(0).random((2, 120)).round(4)
Y = (3 * A + B).round(4)
ROWS = [[f"{a}", f"{b}", f"{y}"] for a, b, y in zip(A, B, Y)]


def save(name, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return name


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title.startswith("hidden") else "visible"
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save(name)
    return name


@pytest.fixture
def analysed(capsys):
    def results(*words):
        code = main(["analyze", "dlr", "--format", "json", "-X", *words])
        printed, said = capsys.readouterr()
        assert code == 0, said
        return json.loads(printed)

    return results


@pytest.mark.parametrize("first_output", ["", "NA", "error"])
def test_a_first_run_with_a_gap_is_not_the_header(first_output):
    rows = [[a, ["silt", "clay"][i % 2], b, y] for i, (a, b, y) in enumerate(ROWS)]
    rows[0][3] = first_output
    table = read_table(save("t.csv", [["a", "soil", "b", "y"], *rows]), any_header=True)
    assert (table.header, len(table.values)) == (["a", "soil", "b", "y"], len(ROWS))


@pytest.mark.parametrize("heading", ["real_name", "ensemble"])
@pytest.mark.parametrize("place", [0, -1])
def test_a_run_with_a_name_among_numbered_ones(analysed, heading, place):
    labels = [str(number - (place == 0)) for number in range(len(ROWS))]
    labels[place] = "base"
    rows = [[heading, "a", "b", "y"], *([k, *row] for k, row in zip(labels, ROWS))]
    expected = analysed(save("plain.csv", [[*"aby"], *ROWS]), "--inputs", "0:1")
    assert analysed(save("t.csv", rows), "--inputs", "1:2") == expected
    save("X.csv", [row[:3] for row in rows])
    save("Y.csv", [row[::3] for row in [rows[0], *rows[:0:-1]]])
    assert analysed("X.csv", "-Y", "Y.csv") == expected


@pytest.mark.parametrize("choice", ["a,b", "1:2"])
@pytest.mark.parametrize("resaved", [False, True])
def test_a_title_with_settings_and_lines_that_are_quoted_whole(
    analysed, choice, resaved
):
    rows = [
        ["Results", "version 2"],
        ["model"],
        ["x0", "x1", "y0", "y1"],
        [-1, 1, -1, 1],
    ]
    rows += [["[run number]", "a", "b", "y"], *([k, *r] for k, r in enumerate(ROWS))]
    lines = [",".join(f'"{cell}"' for cell in row) for row in rows]
    if resaved:
        save("t.csv", [[line.replace('"', "", 2)] for line in lines])
    else:
        Path("t.csv").write_text("\n".join(lines))
    expected = analysed(save("plain.csv", [[*"aby"], *ROWS]), "--inputs", "0:1")
    assert analysed("t.csv", "--inputs", choice) == expected


def test_a_quoted_column_with_decimal_commas_stays_one_column():
    table = read_table(save("t.csv", [["y"], ["0,5"], ["1,25"], ["3,5"]]))
    assert table.values.tolist() == [[0.5], [1.25], [3.5]]


def test_a_visible_sheet_comes_before_a_hidden_one():
    sheets = {"hidden": [[*"aby"], [1, 2, 3]], "runs": [[*"aby"], [4, 5, 6]]}
    for names in ([], ["a", "b"]):
        table = read_table(workbook("t.xlsx", **sheets), names=names)
        assert table.values.tolist() == [[4, 5, 6]]
    with pytest.warns(UserWarning, match='hidden sheet "hidden"'):
        read_table(workbook("t.xlsx", **sheets | {"runs": [["Notes"]]}))


def test_outputs_that_are_true_or_false_or_durations(analysed):
    rows = [
        [a, b, bool(y > 2), timedelta(hours=10 * y)]
        for a, b, y in zip(A.tolist(), B.tolist(), Y.tolist())
    ]
    path = workbook("t.xlsx", runs=[["a", "b", "hit", "took"], *rows])
    found = analysed(path, "--inputs", "0:1")
    assert found["hit"]["mean"] == pytest.approx(np.mean(Y > 2), abs=0.02)
    assert found["took"]["mean"] == pytest.approx(36_000 * Y.mean(), rel=0.01)
    workbook("Y.xlsx", runs=[["hit"], *(row[2:3] for row in rows)])
    save("X.csv", [["a", "b"], *(row[:2] for row in rows)])
    assert analysed("X.csv", "-Y", "Y.xlsx")["hit"]["S1"] == found["hit"]["S1"]


def test_a_time_of_day_is_an_output_only_on_request(analysed):
    rows = [[*row, f"12:{k // 2:02}:00", "TRUE"] for k, row in enumerate(ROWS)]
    path = save("t.csv", [["a", "b", "y", "began", "checked"], *rows])
    assert list(analysed(path, "--inputs", "0:1")) == ["y"]
    assert list(analysed(path, "--inputs", "0:1", "-c", "began")) == ["began"]


AWKWARD = ["007", "1.10", "12E3", "12345678901234567890", "NA", "50%", "-5", "1 234"]
AWKWARD += ["failed", "", "a, b", 'say "x"', "two\nlines", "#4", "\u22121", "1\u00a0m"]
FORMULAS = ["=A1", "-1+A1", "@SUM(A1)", "+x"]


def predicted(at, output):
    Path("p.txt").write_text("a 0 1\nb 0 1\n")
    words = ["predict", "-p", "p.txt", "-X", save("runs.csv", [[*"aby"], *ROWS[:20]])]
    assert main([*words, "--at", at, "-o", output, "--missing", "failed"]) == 0
    if output.endswith(".csv"):
        with open(output, newline="", encoding="utf-8") as file:
            return list(csv.reader(file))
    sheet = openpyxl.load_workbook(output).active
    assert all(cell.data_type != "f" for row in sheet for cell in row)
    return [list(row) for row in sheet.values]


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(AWKWARD + FORMULAS), min_size=2, max_size=9))
def test_cells_that_pass_through_keep_their_text_and_are_no_formula(cells):
    cells = [*cells, *AWKWARD]
    rows = [[k + 7, "0.5", cell, "0.25", "007"] for k, cell in enumerate(cells)]
    at = save("at.csv", [["", "a", "note", "b", "code"], *rows])
    header, *found = predicted(at, "out.csv")
    assert header[:6] == ["", "a", "note", "b", "code", "y"]
    for before, after in zip(rows, found, strict=True):
        before[2] = "'" * (before[2] in FORMULAS) + before[2]
        assert after[:5] == list(map(str, before))
        assert float(after[5]) == pytest.approx(1.75, abs=1e-3)


def test_a_workbook_keeps_texts_as_texts_and_numbers_as_numbers():
    cells = [*filter(None, AWKWARD), *FORMULAS, 12, 1.5]
    rows = [["a", "b", "note"], *([0.5, 0.25, cell] for cell in cells)]
    expected = [-5 if cell == "-5" else cell for cell in cells]
    found = predicted(save("at.csv", rows), "out.xlsx")
    assert [row[2] for row in found[1:]] == expected
    assert [row[2] for row in predicted("out.xlsx", "again.xlsx")[1:]] == expected


@pytest.mark.parametrize("width", [1, 2])
def test_run_numbers_without_outputs_are_not_analysed(capsys, width):
    save("X.csv", [["a", "b"], *(row[:2] for row in ROWS)])
    save("Y.csv", [["run", "y"][:width], *([k, ""][:width] for k in range(len(ROWS)))])
    assert main(["analyze", "dlr", "-X", "X.csv", "-Y", "Y.csv"]) == 2
    assert ["holds no output", "has NaN"][width - 1] in capsys.readouterr().err
