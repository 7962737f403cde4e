"""Tables as people keep them: the reader returns exactly the runs that were written."""

import csv
import datetime
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from salib_constrained import analyze
from salib_constrained._files.reading import read_table
from salib_constrained.cli import _commands as commands
from salib_constrained.cli import main
from salib_constrained.cli._arguments import parse
from salib_constrained.cli._reading import finished_runs

pytestmark = pytest.mark.usefixtures("folder")
HEADER = ["id", "date", "soil", "drained", "depth", "rain", "yield", "comment"]
SOILS = ["sand", "clay", "loam"]
PROBLEM = """names = ["soil", "drained", "depth", "rain"]
dists = ["categorical", "boolean", "unif", "unif"]
bounds = [{}, [false, true], [0, 2], [300, 900]]
"""


def runs(count=24):
    rng = np.random.default_rng(0)
    numbers = rng.uniform([0, 300, 1], [2, 900, 9], (count, 3)).round(4).tolist()
    day = datetime.date(2024, 3, 1)
    return [
        [at + 1, day + datetime.timedelta(at), SOILS[at % 3], bool(at % 2), *row, None]
        for at, row in enumerate(numbers)
    ]


def written(rows, kind, header=HEADER, delimiter=","):
    if kind == "csv":
        with open("t.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=delimiter).writerows([header, *rows])
    else:
        book = openpyxl.Workbook()
        for row in [header, *rows]:
            book.active.append(row)
        book.save("t.xlsx")
    return f"t.{kind}"


def read(path, levels=SOILS, *more):
    Path("p.toml").write_text(PROBLEM.format(json.dumps(levels)))
    args = parse(["analyze", "surrogate", "-p", "p.toml", "-X", path, *more])
    return finished_runs(
        args, [path, args.model_output_file or path], commands._problem(args)[1]
    )[0]


def assert_holds(found, rows, levels=SOILS):
    expected = [[levels.index(str(row[2]).lower()), *row[3:6]] for row in rows]
    assert np.array_equal(found.X, np.array(expected, float))
    outputs = np.array([[row[6]] for row in rows], float)
    assert np.array_equal(found.Y, outputs, equal_nan=True)


KINDS = pytest.mark.parametrize("kind", ["csv", "xlsx"])
REMARKS = st.sampled_from(
    [None] * 6
    + ["redo", "see #3, later", 'said "ok"', "two\nlines", "a; b", "5 % off", "# odd"]
)


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    kind=st.sampled_from(["csv", "xlsx"]),
    delimiter=st.sampled_from(",;\t"),
    style=st.sampled_from([str, str.title, str.upper]),
    changes=st.lists(
        st.tuples(
            st.sampled_from(["{}", "run{}", "#{} redo", "A-{}"]), st.booleans(), REMARKS
        ),
        min_size=1,
        max_size=12,
    ),
)
def test_any_such_table_reads_back_as_it_was_written(kind, delimiter, style, changes):
    rows = runs(len(changes) + 1)
    for row, (label, failed, remark) in zip(rows, changes):
        row[0], row[6], row[7] = (
            label.format(row[0]),
            None if failed else row[6],
            remark,
        )
    found = read(written(rows, kind, [style(each) for each in HEADER], delimiter))
    assert_holds(found, rows)
    assert found.outputs == [style("yield")]


@KINDS
@pytest.mark.parametrize("row", [0, 9])
@pytest.mark.parametrize("cell", ["high", "<0.01"])
def test_an_output_that_is_no_number_is_an_error_in_any_row(kind, row, cell):
    rows = runs()
    rows[row][6] = cell
    with pytest.raises(ValueError, match=f'line {row + 2}: "{cell}" is not a number'):
        read(written(rows, kind))


@KINDS
def test_units_in_headings_or_below_them_and_a_level_in_capitals(kind, capsys):
    rows, header = runs(), [*HEADER[:4], "Depth (m)", "rain [mm]", *HEADER[6:]]
    rows[1][2] = "Clay"
    assert_holds(read(written(rows, kind, header)), rows)
    assert main(["analyze", "dlr", "-p", "p.toml", "-X", f"t.{kind}"]) == 0
    assert 'read 24 runs, with the output "yield"' in capsys.readouterr().err
    units = [None, None, "-", "-", "m", "mm", "t/ha", None]
    assert_holds(read(written([units, *rows], kind)), rows)


@KINDS
def test_levels_that_look_like_numbers_are_labels_first(kind):
    rows, levels = runs(), ["1", "2", "3"]
    for row in rows:
        row[2] = 1 + row[0] % 2
    assert_holds(read(written(rows, kind), levels), rows, levels)


def test_such_levels_still_read_back_from_a_sample():
    Path("p.toml").write_text(PROBLEM.format('["1", "2", "3"]'))
    assert main(["sample", "feasible", "-p", "p.toml", "-n", "12", "-o", "X.txt"]) == 0
    np.savetxt("Y.txt", np.arange(12.0) / 7)
    assert np.array_equal(
        read("X.txt", list("123"), "-Y", "Y.txt").X, np.loadtxt("X.txt")
    )


def test_a_separate_file_of_outputs_keeps_its_first_runs():
    rows = runs()
    rows[0][6], rows[3][7] = None, "odd"
    Path("Y.csv").write_text(
        "id,yield,comment\n"
        + "".join(f"{r[0]},{r[6] or ''},{r[7] or ''}\n" for r in rows)
    )
    assert_holds(
        read(written([r[2:6] for r in rows], "csv", HEADER[2:6]), SOILS, "-Y", "Y.csv"),
        rows,
    )


def test_the_sheet_with_the_inputs_is_read_whatever_size_it_states():
    book = openpyxl.load_workbook(written(runs(), "xlsx"))
    book.create_sheet("About", 0).append(["Trial", 2024])
    book.save("two.xlsx")
    with zipfile.ZipFile("two.xlsx") as whole, zipfile.ZipFile("t.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(
                name, re.sub(rb'(dimension ref=")[^"]*', rb"\1A1:G9", whole.read(name))
            )
    assert_holds(read("t.xlsx"), runs())


@pytest.mark.parametrize(
    "times", ["2020,2021,2022", "0,0.5,1", "2020,2021", "1,10,100"]
)
def test_a_header_of_times_above_outputs_that_rise_evenly_too(times):
    Y = np.random.default_rng(0).random((6, 1)) * (1 + np.arange(times.count(",") + 1))
    np.savetxt("Y.csv", Y, delimiter=",", header=times, comments="")
    table = read_table("Y.csv", rows=6)
    assert (table.header, table.values.tolist()) == (times.split(","), Y.tolist())
    np.savetxt("Y.csv", Y, delimiter=",")
    assert len(read_table("Y.csv", rows=5).values) == 6, "one run too many is no header"


def test_a_column_of_text_is_a_category_if_there_are_no_bounds(capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"soil": rng.choice(SOILS, 300), "depth": rng.random(300)})
    table["y"] = (table["soil"] == "loam") + table["depth"]
    table.to_csv("t.csv", index=False)
    Path("p.toml").write_text('names = ["soil", "depth"]')
    assert (
        main(["analyze", "dlr", "-p", "p.toml", "-X", "t.csv", "--format", "json"]) == 0
    )
    direct = analyze.surrogate.analyze({"names": ["soil", "depth"]}, table, table["y"])
    for found in (json.loads(capsys.readouterr().out)["y"], direct):
        assert np.allclose(found["S1"], [8 / 11, 3 / 11], atol=0.08)


@pytest.mark.parametrize("label", ["Total", "mean:"])
def test_a_row_of_statistics_is_not_taken_for_a_run(label, tmp_path):
    path, runs = tmp_path / "runs.csv", "id,a,y\nr1,0.1,1.5\nr2,0.3,2.5\n"
    path.write_text(f"{runs}{label},0.2,2.0\n")
    with pytest.raises(ValueError, match=r"line 4: .* looks like a summary"):
        read_table(path, names=["a"])
    path.write_text(f"{runs}{label},0.2,2.0\nSD,0.14,0.71\n")
    with pytest.raises(ValueError, match=r"line 4: .* looks like a summary"):
        read_table(path, names=["a"])


def test_full_width_numbers_and_accents_of_their_own_are_read(folder):
    Path("t.csv").write_text("b,Ho\u0308he\n\uff11\uff0e\uff15,\uff0d2\n", "utf-8")
    table = read_table("t.csv", names=["H\u00f6he", "b"])
    assert table.values[0, table.positions(["H\u00f6he", "b"])].tolist() == [-2, 1.5]
