"""Runs are never swapped, stale or misread on their way to and from the model."""

import importlib
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from distributed import Client, LocalCluster

from salib_constrained import Program, evaluate, read_param_file, run, sample
from salib_constrained._execution import processes
from salib_constrained._execution import processes as private_names
from salib_constrained.cli import main
from tests.support.cases import box

pytestmark = pytest.mark.usefixtures("folder")
X = np.arange(12.0).reshape(6, 2)
PROBLEM = """
names = ["=a", "soil", "wet"]
bounds = [[0, 1], ["=1+1", "sandy loam", "007"], [0, 1]]
dists = ["unif", "categorical", "boolean"]
"""


@pytest.mark.slow
def test_fresh_workers_all_get_a_constant_that_was_changed_after_import(monkeypatch):
    filler = "".join(f"def f{i}(): return {i}\n" for i in range(2000))
    Path("large.py").write_text(f"K = 1\n{filler}def model(x): return K")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setenv("SALIB_CONSTRAINED_NO_FORK", "1")
    large = importlib.import_module("large")
    large.K = 2
    try:
        assert set(evaluate(large.model, X, jobs=3, vectorized=False)) == {2}
    finally:
        del sys.modules["large"]


@pytest.mark.parametrize("columns", [["v", "u"], ["v", "time", "u"]])
def test_the_runs_of_a_failed_study_match_those_of_its_start_by_name(columns):
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) > 5:
            raise OSError
        return {"u": x[0], "v": 10 + x[1]}

    first = sample.feasible.sample(box(2), 12, seed=1)
    Y = pd.DataFrame({"u": first[:, 0], "v": 10 + first[:, 1], "time": 99.0})[columns]
    with pytest.raises(RuntimeError) as caught:
        run(box(2), model, start=(first, Y), vectorized=False, seed=1)
    rows, found = caught.value.X, caught.value.Y
    done = np.isfinite(found[:, found.columns.index("u")])
    assert done.sum() == 12 + 5
    assert np.array_equal(found[done, found.columns.index("u")], rows[done, 0])
    assert np.array_equal(found[done, found.columns.index("v")], 10 + rows[done, 1])


@pytest.mark.parametrize("options", [{"timeout": 60}, {"jobs": 2}])
def test_a_model_may_itself_evaluate_a_program(options):
    solver = Program([sys.executable, "-Sc", "print({{a}} + {{b}})"], names=["a", "b"])
    Y = evaluate(lambda x: evaluate(solver, [x])[0], X, vectorized=False, **options)
    assert np.array_equal(Y, X.sum(axis=1))


def printing(*values, **options):
    code = "; ".join(f"print('y =', {each})" for each in values)
    return Program([sys.executable, "-Sc", code], names=["a", "b"], **options)


def test_of_several_matches_the_user_says_which_counts():
    four = "{{a}}", "{{b}}", "7", "-30"
    with pytest.warns(UserWarning, match="several matches .* match="):
        assert set(evaluate(printing(*four, pattern=r"y = (\S+)"), X)) == {-30}
    for match, expected in ((0, X[:, 0]), (-3, X[:, 1]), (-1, np.full(6, -30))):
        Y = evaluate(printing(*four, pattern=r"y = (\S+)", match=match), X)
        assert np.array_equal(Y, expected)
    with pytest.raises(RuntimeError, match=r"4 matches .* too few for match=4"):
        evaluate(printing(*four, pattern=r"y = (\S+)", match=4), X)
    with pytest.raises(ValueError, match="match needs a pattern"):
        printing(*four, match=0)


def test_the_last_of_a_solvers_iterations_needs_no_remark():
    steps = [f"{{{{a}}}} + {{{{b}}}} + {error}" for error in (1, 0.1, 0.01, 0)]
    assert np.allclose(evaluate(printing(*steps, pattern=r"= (\S+)"), X), X.sum(axis=1))


@pytest.mark.parametrize("target", [["x.xlsx"], ["x.csv", "--header"]])
@pytest.mark.parametrize("command", [["sample", "feasible", "-n", "40"], ["suggest"]])
def test_named_rows_come_back_as_they_went_and_text_stays_text(command, target):
    Path("p.toml").write_text(PROBLEM)
    words = [*command, "-p", "p.toml", "-s", "1", "-o"]
    assert main([*words, "bare.npy"]) == main([*words, *target]) == 0
    if target[0] == "x.xlsx":
        cells = [c for row in openpyxl.load_workbook("x.xlsx").active for c in row]
        assert {"=a", "=1+1", "007"} <= {c.value for c in cells if c.data_type == "s"}
        assert not any(c.data_type == "f" for c in cells)
    else:
        assert Path("x.csv").read_text().startswith("'=a,soil,wet\n")
    again = ["sample", "feasible", "-p", "p.toml", "-n", "200", "-o", "both.npy"]
    assert main([*again, "--extend", target[0]]) == 0
    rows = np.load("bare.npy")
    assert np.array_equal(np.load("both.npy")[: len(rows)], rows)


def test_without_the_flag_a_file_has_positions_and_no_header():
    Path("p.toml").write_text(PROBLEM)
    assert (
        main(["sample", "feasible", "-p", "p.toml", "-n", "8", "-s", "1", "-o", "x"])
        == 0
    )
    rows = sample.feasible.sample(read_param_file("p.toml"), 8, seed=1)
    assert np.array_equal(np.loadtxt("x"), rows)


def test_run_saves_workbooks_that_it_can_start_from():
    Path("p.toml").write_text(PROBLEM)
    Path("m.py").write_text("def f(x): return {'y': x[0] + x[1], 'z': x[0] + x[2]}")
    words = ["run", "-p", "p.toml", "--model", "m.py:f", "--tolerance", "0.2"]
    assert main([*words, "-s", "1", "--save-x", "x.xlsx", "--save-y", "y.xlsx"]) == 0
    assert list(pd.read_excel("y.xlsx")) == ["y", "z"]
    assert main([*words, "--start", "x.xlsx", "y.xlsx"]) == 0


def test_run_keeps_the_dimensions_of_xarray():
    def model(x):
        values = np.outer([1, x[0], 2], [x[1], 1 + x[0]])
        return xarray.DataArray(values, {"time": [0, 6, 12], "depth": [0.1, 0.5]})

    for _ in range(2):  # The second time from the checkpoint.
        study = run(box(2), model, tolerance=0.2, checkpoint="log", vectorized=False)
        assert study.result.to_xarray()["ST"].dims == ("time", "depth", "input")


def test_on_windows_a_program_gets_a_process_group_of_its_own(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
        assert processes.own_group() == {"creationflags": 512}


def test_the_private_names_of_other_packages_still_serve():
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with (
        LocalCluster(host="tcp://127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert private_names.dask_client(client.get_executor()) is client
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(3)):
        with pool:
            assert private_names.pool_size(pool) == 3
    assert callable(private_names.resource_tracker.ensure_running)
    assert callable(private_names.loky_tracker.ensure_running)
