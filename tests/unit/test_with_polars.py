"""Importing polars starts threads, after which workers cannot fork and start slowly.

So it is imported inside the test, in the file that runs last.
"""

from salib_constrained import analyze, sample
from tests.cases import box


def test_polars_tables_are_matched_by_name():
    import polars as pl

    X = sample.feasible.sample(box("ab"), 128, seed=0)
    frame = pl.DataFrame({"b": X[:, 1], "a": X[:, 0], "y": X[:, 0]})
    for Y in (frame["y"], frame[["y"]]):
        assert analyze.dlr.analyze(box("ab"), frame, Y)["S1"][0] > 0.99
