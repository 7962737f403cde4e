"""A line or a heading is understood, or refused by name."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import SALib.util

from salib_constrained import read_param_file
from salib_constrained._domain.problem import build_domain
from salib_constrained._files.reading import read_table
from salib_constrained._files.samples import in_order_of, input_columns, output_columns
from tests.support.cases import box

pytestmark = pytest.mark.usefixtures("folder")
NAMES = ["a", "b"]


def parameters(text):
    Path("p.txt").write_text(text)
    return read_param_file("p.txt")


def table(text, name="t.txt", **options):
    Path(name).write_text(text)
    return read_table(name, **options)


@pytest.mark.parametrize(
    ("text", "dist", "bounds"),
    [
        ("name,min,mode,max,dist\na,0.2,0.3,0.6,triang", "triang", [0.2, 0.6, 0.25]),
        ("name;Min;Most likely;Max\na;2;3;6", "triang", [2, 6, 0.25]),
        ("name,min,peak,max,dist\na,2,3,6,triangular", "triang", [2, 6, 0.25]),
        ("name,lower,upper,peak,dist\na,2,6,0.25,triang", "triang", [2, 6, 0.25]),
        ("name,mean,sd\na,10,2", "norm", [10, 2]),
        ("name std. mean\na 2 10", "norm", [10, 2]),
        ("name,min,max,mean,sd,dist\na,,,10,2,normal", "norm", [10, 2]),
        ("name,min,max,mean,sd,dist\na,0,9,5,2,normal", "truncnorm", [0, 9, 5, 2]),
        ("name,dist,mu,sigma\na,lognormal,0,1", "lognorm", [0, 1]),
        ("name,dist,param1,param2\na,weibull,2,3", "weibull", [2, 3]),
        ("name,min_val,best,max_val\na,1,2,5", "unif", [1, 5]),
        ("name,min_val,max_val,units\na,1,5,mm", "unif", [1, 5]),
        ("name,min,max,scale\na,1,100,log", "logunif", [1, 100]),
        ("name,min,max,spacing\na,1,100,log", "logunif", [1, 100]),
        ("name,min,max,log\na,1,100,TRUE", "logunif", [1, 100]),
        ("name,min,max,scale\na,1,100,linear", "unif", [1, 100]),
        ("a 0 inf 1 2 NA truncnorm", "truncnorm", [0, np.inf, 1, 2]),
    ],
)
def test_columns_are_read_by_their_headings(text, dist, bounds):
    problem = parameters(text)
    assert (problem["names"], problem["groups"]) == (["a"], None)
    assert (problem["dists"] or ["unif"]) == [dist]
    assert problem["bounds"][0] == pytest.approx(bounds)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("theta -pi pi\nb 0 1", "line 1"),
        ("k kmin kmax\nb 0 1", "line 1"),
        ("sand,5%,95%\nb,0,1", "line 1"),
        ("name,centre,variance\na,1,2", "line 1.*understood"),
        ("name,min,max,distribution\na,10,20,normal", "line 2.*mean and sd"),
        ("name,mean,sd,dist\na,10,2,lognormal", "line 2.*logarithm"),
        ("name,min,peak,max,dist\na,0.2,0.3,0.6,triang", "line 2.*headed mode"),
        ("name,min,mode,max\na,0,3,2", "line 2.*between"),
        ("name,min,max,scale\na,1,2,sqrt", "line 2.*scale"),
        ("a 0 1\n% clay 0 0.6", "line 2.*comment"),
        ("// clay 0 0.6\na 0 1", "line 1.*comment"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(text, message):
    with pytest.raises(ValueError, match=message):
        parameters(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,min,max,owner\na,1,2,lab", '"owner" is not read'),
        ("%clay,0,1\nb,0,1", "read as an input"),
    ],
)
def test_what_is_passed_over_is_named(text, message):
    with pytest.warns(UserWarning, match=message):
        parameters(text)


@pytest.mark.parametrize(
    "text", ["pipe #1,0,1\npipe #2,0,1\n", "a,0,1,Zone #1\nb,0,1,Zone #2\nc,0,1,H\n"]
)
def test_a_hash_within_a_cell_is_text_as_in_salib(text):
    assert parameters(text) == SALib.util.read_param_file("p.txt")


@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#WERT!", "#NV", "Err:502"])
def test_a_spreadsheets_error_is_a_failed_run(error):
    for text in (f"1.5\n{error}\n3.5\n", f"7 1.5\n8 {error}\n9 3.5\n"):
        values = table(text, rows=3).values[:, -1]
        assert np.array_equal(values, [1.5, np.nan, 3.5], equal_nan=True)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("flow,head\nm3/s,m\n1.5,2.5\n3.5,4.5\n", ["flow", "head"]),
        ("flow\n[l/s]\n1.5\n3.5\n", ["flow"]),
        ("Results\nflow\n1.5\n3.5\n", ["flow"]),
        ('"flow" "head"\n"1" 1.5 2.5\n"2" 3.5 4.5\n', ["flow", "head"]),
        ('"flow"\n"1" 1.5\n"2" 3.5\n', ["flow"]),
        ("run_id,flow\n1001,1.5\n1007,3.5\n", ["flow"]),
    ],
)
def test_the_outputs_keep_their_names(text, names):
    found = table(text, rows=2)
    columns = output_columns(found, NAMES)
    assert [found.header[column] for column in columns] == names
    assert found.values[:, columns[0]].tolist() == [1.5, 3.5]


def test_rs_default_headings_and_one_row_of_outputs_are_read():
    found = table('"V1","V2"\n0.5,1.5\n2.5,3.5\n', names=NAMES)
    assert input_columns(found, NAMES).tolist() == [[0.5, 1.5], [2.5, 3.5]]
    assert table("1.5,2.5,3.5\n", rows=3).values.tolist() == [[1.5], [2.5], [3.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,y\n3,0.5\n1,1.5\n2,2.5\n", "run numbers"),
        ("y,case\n0.5,1003\n1.5,1001\n2.5,1002\n", "run numbers"),
        ("name,y\nrun3,0.5\nrun1,1.5\nrun2,2.5\n", "run numbers"),
        ("a,b,y\n0.9,0.1,0.5\n0.1,0.2,1.5\n0.5,0.3,2.5\n", '"a" contradicts X'),
    ],
)
def test_outputs_in_another_order_are_refused(text, message):
    X = table("0.1 0.2\n0.5 0.3\n0.9 0.1\n", "X.txt")
    with pytest.raises(ValueError, match=message):
        in_order_of(X, X.values, table(text), build_domain(box(NAMES)))


def test_a_workbooks_first_sheet_is_read():
    inputs = pd.DataFrame({"name": ["k on", "b"], "min": [0, 0.1], "max": [1e-9, 2]})
    inputs.to_excel("p.xlsx", index=False)
    problem = read_param_file("p.xlsx")
    assert (problem["names"], problem["bounds"]) == (
        ["k on", "b"],
        [[0, 1e-9], [0.1, 2]],
    )
    pd.DataFrame({"y": [1.5, np.nan, 3.25]}).to_excel("Y.xlsx", index=False)
    found = read_table("Y.xlsx", rows=3)
    assert np.array_equal(found.values[:, 0], [1.5, np.nan, 3.25], equal_nan=True)


def test_a_long_table_is_read_alike_in_every_chunk():
    frame = pd.DataFrame(np.random.default_rng(0).random((30_000, 3)), columns=[*"abc"])
    frame.iloc[25_000, 2] = np.nan
    text = frame.rename(index=lambda i: str(i + 1)).to_csv(quoting=2)
    assert np.array_equal(table(text).values, frame, equal_nan=True)
