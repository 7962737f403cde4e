"""Columns and runs are matched by their labels in any container, or the label is named.

The containers of polars are tested with the same functions in `test_with_polars.py`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from salib_constrained import analyze, evaluate, sample
from salib_constrained._data.runs import read_runs
from salib_constrained._domain.problem import build_domain
from salib_constrained.cli import main
from tests.support.cases import box

PROBLEM = box("abc", outputs=["u", "v"])
RUNS = 128
X = sample.feasible.sample(box("abc"), RUNS, seed=0)
Y = np.column_stack([3 * X[:, 0] + X[:, 1], X[:, 2] ** 2 + X[:, 1] / 4])
LABELS = {
    "numbers": 10 + 3 * np.arange(RUNS),
    "words": np.array([f"case {chr(97 + i % 26)}{i}" for i in range(RUNS)]),
}
FILE_FORMS = {
    "column": lambda table, path: table.reset_index().to_csv(path, index=False),
    "index": lambda table, path: table.rename_axis(None).to_csv(path),
    "last column": lambda table, path: table.assign(run=table.index).to_csv(
        path, index=False, sep=";"
    ),
}
# Each makes a container of a DataFrame whose index "run" labels the runs.
CONTAINERS = {
    "index": lambda table: table,
    "column": lambda table: table.reset_index(),
    "arrow": lambda table: pa.Table.from_pandas(table.reset_index()),
    "structured": lambda table: table.to_records(),
    "dict": lambda table: table.reset_index().to_dict("list"),
    "dict of Series": lambda table: dict(table.items()),
    "Dataset": xr.Dataset.from_dataframe,
}
INPUT_CONTAINERS = CONTAINERS | {
    "DataArray": lambda table: xr.DataArray(table, dims=["run", "input"]),
    "transposed": lambda table: xr.DataArray(table, dims=["run", "input"]).T,
    "records": lambda table: table.reset_index().to_dict("records"),
}


@st.composite
def shuffled_tables(draw):
    """X and Y with their runs and their columns each in an order of their own."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    index = pd.Index(LABELS[draw(st.sampled_from(list(LABELS)))], name="run")
    tables = pd.DataFrame(X, index, [*"abc"]), pd.DataFrame(Y, index, [*"uv"])
    return [
        each.iloc[rng.permutation(RUNS), rng.permutation(each.shape[1])]
        for each in tables
    ]


def assert_matched(inputs, outputs, of_x, of_y):
    """The indices are those of the plain arrays, and a stray label is named."""
    in_order = (
        inputs[[*"abc"]].to_numpy(),
        outputs.loc[inputs.index, [*"uv"]].to_numpy(),
    )
    expected = analyze.dlr.analyze(PROBLEM, *in_order).stack("S1")
    assert expected[0, 0] > 0.8 < expected[1, 2]
    found = analyze.dlr.analyze(PROBLEM, of_x(inputs), of_y(outputs))
    assert np.array_equal(found.stack("S1"), expected)
    label = inputs.index[5]
    with pytest.raises(ValueError, match=f'Y has the run "{label}", which X lacks'):
        analyze.dlr.analyze(PROBLEM, of_x(inputs.drop(label)), of_y(outputs))
    with pytest.raises(ValueError, match=f'lacks the run "{label}".*omit'):
        analyze.dlr.analyze(PROBLEM, of_x(inputs), of_y(outputs.drop(label)))
    with pytest.raises(ValueError, match='no column named "b"'):
        analyze.dlr.analyze(PROBLEM, of_x(inputs.drop(columns="b")), of_y(outputs))


@pytest.mark.slow
@pytest.mark.parametrize("x_kind", INPUT_CONTAINERS)
@settings(max_examples=8)
@given(tables=shuffled_tables(), y_kind=st.sampled_from(list(CONTAINERS)))
def test_permuted_columns_and_runs_keep_the_indices(x_kind, tables, y_kind):
    assert_matched(*tables, INPUT_CONTAINERS[x_kind], CONTAINERS[y_kind])


@pytest.mark.slow
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(shuffled_tables(), *[st.sampled_from(list(FILE_FORMS))] * 2)
def test_permuted_files_keep_the_indices(folder, capsys, tables, x_form, y_form):
    def command(inputs, outputs, *more):
        FILE_FORMS[x_form](inputs, "X.csv")
        FILE_FORMS[y_form](outputs, "Y.csv")
        files = ["-p", "p.txt", "-X", "X.csv", "-Y", "Y.csv", "-c", "u"]
        code = main(["analyze", "dlr", *files, "--format", "json", *more])
        printed, said = capsys.readouterr()
        return said if code else json.loads(printed)["u"]

    Path("p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    inputs, outputs = tables
    expected = analyze.dlr.analyze(box("abc"), inputs, outputs["u"])
    assert command(inputs, outputs)["S1"] == pytest.approx(expected["S1"], abs=1e-9)
    first, second = inputs.index[[5, 9]]
    assert f'run "{first}", which X' in command(
        inputs.drop(first), outputs.drop(second)
    )
    assert f'lacks the run "{second}"' in command(inputs, outputs.drop(second))
    blank = command(inputs, outputs.drop(second), "--nan-policy", "omit")
    assert blank["share_kept"] == 1 - 1 / RUNS
    assert blank["S1"] == pytest.approx(expected["S1"], abs=0.03)


def test_labels_that_tell_nothing_leave_the_order_alone():
    inputs, y = pd.DataFrame(X, columns=[*"abc"]), Y[:, 0]
    with_ids = inputs.assign(run=np.random.default_rng(0).permutation(RUNS))
    filtered = inputs.set_axis(2 * np.arange(RUNS))
    joined = inputs.set_axis(np.arange(RUNS) % 64)
    for table, outputs in [
        (with_ids, pd.Series(y)),
        (filtered, pd.Series(y)),
        (joined, pd.Series(y, joined.index)),
        (inputs[::-1].set_axis(inputs.index[::-1])[::-1], y),
    ]:
        assert np.array_equal(read_runs(box("abc"), table, outputs).Y[:, 0], y)


def test_labels_that_cannot_be_matched_are_named():
    inputs, y = pd.DataFrame(X, columns=[*"abc"]), Y[:, 0]
    twice = inputs.set_axis(np.arange(RUNS) // 2)
    with pytest.raises(ValueError, match='several runs with the label "0"'):
        read_runs(box("abc"), twice, pd.Series(y, twice.index[::-1]))
    with pytest.warns(UserWarning, match="no label in common"):
        read_runs(box("abc"), twice, pd.Series(y, 1000 + inputs.index))
    with pytest.warns(UserWarning, match="numbered 2, 0 and 1"):
        read_runs(box("abc"), pd.DataFrame(X)[[2, 0, 1]], y)


def test_a_run_column_is_neither_an_input_nor_an_output():
    table = pd.DataFrame(X, columns=[*"abc"]).assign(run=LABELS["numbers"], y=Y[:, 0])
    runs = read_runs(None, table.drop(columns="y"), table[["run", "y"]], learn=True)
    assert (runs.domain.names, runs.outputs) == ((*"abc",), ["y"])


def test_a_square_series_is_read_by_the_names_of_its_dimensions():
    series = np.outer(X[:40, 0], np.arange(1, 41))
    for dims in (["time", "run"], ["time", "draw"], ["depth", "sample"]):
        given_y = xr.DataArray(series.T, dims=dims)
        assert np.array_equal(read_runs(box("abc"), X[:40], given_y).Y, series)

    def model(rows):
        return xr.DataArray(
            np.outer(np.arange(1, 41), rows[:, 0]), dims=["time", "run"]
        )

    assert np.allclose(evaluate(model, X[:40], vectorized=True, chunk_size=40), series)
    with pytest.warns(UserWarning, match='"p" and "q" are each as long as X'):
        read_runs(box("abc"), X[:40], xr.DataArray(series, dims=[*"pq"]))


def test_a_mask_follows_its_labels_also_where_y_lacks_a_run():
    inputs = pd.DataFrame(X, LABELS["words"], [*"abc"])
    outputs = pd.Series(Y[:, 0], inputs.index)[:0:-1]
    runs = read_runs(box("abc"), inputs, outputs, where=outputs > 2)
    assert np.array_equal(runs.usable[:, 0], np.r_[False, Y[1:, 0] > 2])


def test_predictions_and_runs_take_the_same_containers():
    table = pd.DataFrame(X[:, ::-1], columns=[*"cba"]).rename_axis("run")
    surrogate = analyze.surrogate.analyze(box("abc"), X, Y[:, 0]).surrogate
    for make in INPUT_CONTAINERS.values():
        assert np.allclose(surrogate.predict(make(table)), Y[:, 0])
        assert np.array_equal(
            evaluate(lambda x: x[0], make(table), problem=box("abc")), X[:, 0]
        )


def test_bounds_with_a_column_for_each_input():
    bounds = pd.DataFrame({"b": [2, 3], "a": [0, 1]})
    assert build_domain(box("ab", bounds=bounds)).polytope.high.tolist() == [1, 3]


@pytest.mark.parametrize("unit", ["timedelta64[s]", "datetime64[s]"])
def test_a_missing_date_or_duration_is_nan(unit):
    times = pd.Series(np.r_[0, 1000 * Y[1:, 0]].astype(int).astype(unit)).mask(
        lambda each: each.index == 0
    )
    zoned = [times.dt.tz_localize("UTC")] if unit[0] == "d" else []
    mixed = pd.DataFrame({"t": times, "y": Y[:, 1]})
    for outputs in (times, times.to_numpy(), mixed, pa.array(times), *zoned):
        values = read_runs(box("abc"), X, outputs).Y[:, 0]
        assert np.isnan(values[0])
        assert np.allclose(values[1:], 1000 * Y[1:, 0], atol=1)


def test_numbers_stand_for_levels_that_are_numbers_in_quotes():
    problem = box("ak", bounds=[[0, 1], [*"123"]], dists=["unif", "categorical"])

    def positions(cells):
        table = pd.DataFrame({"a": 0.5, "k": cells})
        return read_runs(problem, table, np.arange(len(cells))).X[:, 1].tolist()

    assert positions([1, 2]) == positions(["1", "2"]) == positions([0.0, 1.0]) == [0, 1]
    assert positions([1.0, 3.0]) == [0, 2]
    with pytest.warns(UserWarning, match='position from 0, which is the level "2"'):
        assert positions([1.0, 2.0]) == [1, 2]
    drawn = sample.feasible.sample(problem | {"constraints": 'k != "1"'}, 16, seed=0)
    assert np.array_equal(read_runs(problem, drawn, drawn[:, 0]).X, drawn)


@pytest.mark.parametrize("odd", ["SILT", "silt.", "cre\u0300me"])
def test_a_level_that_is_spelt_in_two_ways_is_remarked_on(odd):
    soils = np.resize(np.array(["silt", "cr\u00e8me", "Aa", "AA"], object), RUNS)
    table = pd.DataFrame({"a": X[:, 0], "soil": soils})
    read_runs(None, table, Y[:, 0], learn=True)
    table.loc[7, "soil"] = odd
    with pytest.warns(UserWarning, match='"soil" has .* in 32 and .* in 1 of its rows'):
        read_runs(None, table, Y[:, 0], learn=True)
