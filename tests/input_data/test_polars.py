"""Importing polars starts threads, after which workers cannot fork and start slowly.

So it is imported inside the test, in the file that runs last.
"""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings

from salib_constrained import analyze, sample
from salib_constrained._data.runs import read_runs
from salib_constrained._domain.problem import build_domain
from tests.input_data.test_labels import assert_matched, shuffled_tables
from tests.support.cases import box


def test_polars_tables_are_matched_by_name():
    import polars as pl

    X = sample.feasible.sample(box("ab"), 128, seed=0)
    frame = pl.DataFrame({"b": X[:, 1], "a": X[:, 0], "y": X[:, 0]})
    for Y in (frame["y"], frame[["y"]]):
        assert analyze.dlr.analyze(box("ab"), frame, Y)["S1"][0] > 0.99


@settings(max_examples=6)
@given(shuffled_tables())
def test_permuted_polars_tables_keep_the_indices(tables):
    import polars as pl

    def converted(table):
        return pl.DataFrame(table.reset_index().to_dict("list"))

    assert_matched(*tables, converted, converted)


def test_polars_bounds_have_a_row_for_each_input():
    import polars as pl

    bounds = pl.DataFrame({"low": [0, 2], "high": [1, 3]})
    assert build_domain(box("ab", bounds=bounds)).polytope.high.tolist() == [1, 3]


def test_a_missing_duration_is_nan_and_a_lazy_table_is_refused():
    import polars as pl

    X = pl.DataFrame({"a": [0.1, 0.2], "b": [0.3, 0.4]})
    durations = pl.Series("t", [timedelta(seconds=1), None])
    for Y in (durations, durations.to_frame()):
        assert np.isnan(read_runs(box("ab"), X, Y).Y[:, 0]).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"X\.collect\(\)"):
        analyze.dlr.analyze(box("ab"), X.lazy(), durations)
    with pytest.raises(ValueError, match=r"Y\.collect\(\)"):
        analyze.dlr.analyze(box("ab"), X, X.lazy())


@pytest.mark.parametrize("kind", ["Array", "List"])
def test_a_column_of_arrays_is_a_series(kind):
    import polars as pl

    X = np.random.default_rng(0).random((40, 2))
    series = np.outer(X[:, 0], [1, 2, 3])
    dtype = pl.Array(pl.Float64, 3) if kind == "Array" else pl.List(pl.Float64)
    column = pl.Series("v", series.tolist(), dtype)
    for Y in (column, column.to_frame()):
        runs = read_runs(box("ab", outputs=["v"]), X, Y)
        assert np.array_equal(runs.Y, series)
        assert runs.outputs == ["v[0]", "v[1]", "v[2]"]
        assert runs.series
    inputs = pl.Series("x", X.tolist(), pl.Array(pl.Float64, 2)).to_frame()
    assert read_runs(None, inputs, series, learn=True).domain.names == ("x[0]", "x[1]")
