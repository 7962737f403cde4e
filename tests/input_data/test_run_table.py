"""Whatever belongs to a run moves with it: outputs, weights, masks and seeds."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from salib_constrained import analyze, sample
from salib_constrained._data.runs import read_runs
from salib_constrained.cli import main
from tests.support.cases import box

RUNS = 120
INPUTS = [*"abc"]


def study(seed=0):
    """A table with inputs, an output, weights and seeds, indexed by run."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((RUNS, 3)), columns=INPUTS)
    table["y"] = 2 * table.a + table.b
    table["w"] = rng.uniform(0.5, 2, RUNS) * (np.arange(RUNS) % 17 > 0)
    table["seed"] = rng.choice(10**6, RUNS, replace=False)
    return table.set_axis(pd.Index(100 + 3 * np.arange(RUNS), name="run"))


def read(X, Y, problem=None, **options):
    return read_runs(problem, X, Y, learn=True, **options)


def by_levels(table, order):
    levels = {"site": table.index // 30, "plot": table.index % 30}
    index = pd.MultiIndex.from_arrays([levels[name] for name in order], names=order)
    return table.set_axis(index)


def by_chains(table):
    number = (table.index - 100) // 3
    return table.reset_index(drop=True).assign(chain=number % 4, draw=number // 4)


def by_time(table, zone):
    times = pd.to_datetime(table.index, unit="h", utc=True).tz_convert(zone)
    return table.set_axis(times.rename("time"))


def by_coordinate(table):
    variables = {name: ("index", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset(variables, coords={"run": ("index", table.index.to_numpy())})


# Each pair makes the containers of X and of Y from tables that are indexed by run.
FORMS = {
    "index": [lambda t: t] * 2,
    "column": [pd.DataFrame.reset_index] * 2,
    "index and column": [lambda t: t, pd.DataFrame.reset_index],
    "seed": [lambda t: t.reset_index(drop=True)] * 2,
    "arrow": [lambda t: pa.Table.from_pandas(t.reset_index())] * 2,
    "arrow-backed": [lambda t: t.reset_index().convert_dtypes(dtype_backend="pyarrow")]
    * 2,
    "structured": [pd.DataFrame.to_records] * 2,
    "dict": [lambda t: t.reset_index().to_dict("list")] * 2,
    "dict of Series": [lambda t: dict(t.items())] * 2,
    "Dataset": [xr.Dataset.from_dataframe] * 2,
    "coordinate": [by_coordinate] * 2,
    "swapped levels": [
        lambda t: by_levels(t, ["site", "plot"]),
        lambda t: by_levels(t, ["plot", "site"]),
    ],
    "chains": [by_chains] * 2,
    "time zones": [lambda t: by_time(t, "UTC"), lambda t: by_time(t, "Asia/Tokyo")],
    "time columns": [
        lambda t: by_time(t, "UTC").reset_index(),
        lambda t: by_time(t, "Asia/Tokyo").reset_index(),
    ],
}


def column(container, name):
    values = container[name]
    return np.asarray(values) if isinstance(values, list | pa.ChunkedArray) else values


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=6)
@given(st.integers(0, 2**16), st.booleans(), st.booleans())
def test_permuting_the_runs_keeps_weights_mask_and_seeds_with_them(
    form, seed, weights_in_y, mask_from_y
):
    table, rng = (
        study(seed).rename(columns={"seed": "start"}),
        np.random.default_rng(seed),
    )
    shared = ["start"] if form == "seed" else []
    inputs = table[[*INPUTS, "start"] + ["w"] * (not weights_in_y)]
    outputs = table[["y", *shared] + ["w"] * weights_in_y]
    order = rng.permutation(RUNS)
    X = FORMS[form][0](inputs.iloc[order])
    Y = FORMS[form][1](outputs.iloc[rng.permutation(RUNS)])
    where = column(Y, "y") > 0.6 if mask_from_y else column(X, "a") > 0.2
    problem = {"names": INPUTS} | ({"outputs": ["y"]} if shared else {})
    runs = read(X, Y, problem, weights="w", where=where)

    due = table.iloc[order].query("w > 0")
    assert runs.outputs == ["y"]
    assert np.array_equal(np.column_stack([runs.X, runs.Y]), due[[*INPUTS, "y"]])
    assert np.allclose(runs.weights, due.w / due.w.max())
    assert np.array_equal(
        runs.usable[:, 0], due.y > 0.6 if mask_from_y else due.a > 0.2
    )
    assert np.array_equal(
        np.argsort(runs.others["start"]), np.argsort(due.start.values)
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_run_that_only_y_has_is_named(form):
    table = study()
    names = [*INPUTS, "seed"], ["y", "seed"] if form == "seed" else ["y"]
    X, Y = FORMS[form][0](table[names[0]][1:]), FORMS[form][1](table[names[1]][::-1])
    with pytest.raises(ValueError, match=r'Y has the run ".+", which X lacks'):
        read(X, Y, {"names": INPUTS})


def test_the_weighted_mean_does_not_depend_on_the_order_of_y(folder, capsys):
    table = study().assign(w=lambda t: t.w * np.exp(2 * t.a)).reset_index()
    X, Y = (
        table[["run", *INPUTS]],
        table[["run", "y", "w"]].sample(frac=1, random_state=1),
    )
    Y = Y.reset_index(drop=True)
    due = np.average(table.y, weights=table.w)
    for weights in ("w", Y.w, Y.set_index("run").w):
        result = analyze.dlr.analyze(None, X, Y, weights=weights)
        assert (result.names, result.mean) == (INPUTS, pytest.approx(due, abs=0.01))
    X.to_csv("X.csv", index=False)
    Y.to_csv("Y.csv", index=False)
    assert not main(
        [
            *[
                "analyze",
                "dlr",
                "-X",
                "X.csv",
                "-Y",
                "Y.csv",
                "--weights",
                "w",
                "--format",
                "json",
            ]
        ]
    )
    printed = json.loads(capsys.readouterr().out)
    assert list(printed) == ["y"]
    assert printed["y"]["S1"] == pytest.approx(result["S1"], abs=1e-9)


def test_plain_values_whose_order_nothing_shows_get_a_warning_with_the_label():
    table = study().reset_index()
    X, Y = table[["run", *INPUTS]], table[["run", "y"]][::-1].reset_index(drop=True)
    with pytest.warns(
        UserWarning, match='by its "run", but weights has no such labels'
    ):
        runs = read(X, Y, weights=table.w.to_numpy() + 1)
    assert np.allclose(runs.weights * (table.w + 1).max(), table.w + 1)


def test_a_column_is_dropped_only_if_its_values_are_the_same():
    table = study()
    X, y = table[INPUTS], 2 * table.a + table.b.to_numpy()
    assert y.name == "a"
    for outputs in (y, y.to_frame(), {"a": y}):
        runs = read(X, outputs, weights=np.exp(-table.c))
        assert runs.domain.names == (*INPUTS,)
        assert np.array_equal(runs.Y[:, 0], y)
    whole = table[[*INPUTS, "y", "w"]]
    assert read(whole, whole.y, weights=whole.w / 7).domain.names == (*INPUTS,)
    with pytest.warns(UserWarning, match='"y" of X counts as an input'):
        read(whole, np.log(whole.y), weights="w")
    with pytest.raises(ValueError, match="same values in another order"):
        read(whole, whole.y[::-1].set_axis(whole.index))


def test_auxiliary_coordinates_are_inputs_only_if_the_problem_names_them():
    table = study()
    X = (
        xr.Dataset.from_dataframe(table[INPUTS])
        .set_coords("c")
        .assign_coords(year=2020)
    )
    assert read(X, table.y).domain.names == ("a", "b")
    assert np.array_equal(read(X, table.y, {"names": INPUTS}).X, table[INPUTS])


def test_a_categorical_output_has_an_indicator_for_each_class(folder, capsys):
    X = pd.DataFrame(sample.feasible.sample(box("abc"), 2048, seed=0), columns=INPUTS)
    words = pd.cut(X.a, [0, 0.25, 0.75, 1], labels=["low", "mid", "high"]).rename("k")
    numbered = words.cat.rename_categories([1, 2, 3])
    forms = words, words.astype(str), words.to_frame(), {"k": words}, numbered
    for Y in forms:
        results = analyze.dlr.analyze(box("abc"), X, Y)
        means = {name: round(result.mean, 2) for name, result in results.items()}
        labels = ["1", "2", "3"] if Y is numbered else ["low", "mid", "high"]
        assert means == dict(zip([f"k={e}" for e in labels], [0.25, 0.5, 0.25]))
        assert results.stack("S1")[:, 0] == pytest.approx(1, abs=0.05)
    runs = read(X, words.mask(X.b < 0.1).array, box("abc", outputs=["kind"]))
    assert runs.outputs == ["kind=low", "kind=mid", "kind=high"]
    assert np.array_equal(np.isnan(runs.Y).all(axis=1), X.b < 0.1)
    assert read(X, (X.a > 0.5).astype("category").rename("z")).outputs == ["z"]

    X.assign(k=words).to_csv("runs.csv", index=False)
    assert not main(
        [
            *[
                "analyze",
                "dlr",
                "-X",
                "runs.csv",
                "--inputs",
                "0:2",
                "-c",
                "k",
                "--format",
                "json",
            ]
        ]
    )
    assert list(json.loads(capsys.readouterr().out)) == ["k=high", "k=low", "k=mid"]


def test_complex_outputs_get_a_message():
    table = study()
    for Y in (table[["y", "w"]] * 1j, table[["y", "seed"]].assign(y=table.y * 1j)):
        with pytest.raises(ValueError, match=r"real numbers .they are complex"):
            read(table[INPUTS], Y)


def with_levels(levels):
    return box("ak", bounds=[[0, 1], levels], dists=["unif", "categorical"])


def test_runs_at_a_level_that_the_problem_has_dropped_lie_outside_the_domain():
    X = sample.feasible.sample(with_levels([*"xyz"]), 150, seed=0)
    Y = X[:, 0] + np.array([0, 3, 8])[X[:, 1].astype(int)]
    with pytest.raises(ValueError, match=r"unknown level 2.*pass labels"):
        analyze.surrogate.analyze(with_levels([*"yz"]), X, Y)
    table = pd.DataFrame({"a": X[:, 0], "k": np.array([*"xyz"])[X[:, 1].astype(int)]})
    with pytest.warns(UserWarning, match=r'"x" in .* runs.*outside the domain'):
        result = analyze.surrogate.analyze(with_levels([*"zy"]), table, Y)
    assert result.mean == pytest.approx(6, abs=0.02)
    loaded = pickle.loads(pickle.dumps(result.surrogate))
    assert loaded.predict({"a": 0.5, "k": "z"}) == pytest.approx(8.5, abs=0.02)


def test_a_misspelt_level_is_still_an_error():
    cells = np.resize(np.array(["sand", "silt"], object), 40)
    cells[7] = "sant"
    table = pd.DataFrame({"a": np.linspace(0, 1, 40), "k": cells})
    with pytest.raises(ValueError, match='unknown level "sant"'):
        read(table, table.a.to_numpy(), with_levels(["sand", "silt"]))


@pytest.mark.parametrize("method", ["dlr", "surrogate"])
def test_renaming_a_level_changes_nothing(method):
    table = study(3)
    table["k"] = np.array([*"pqr"])[(3 * table.c).astype(int)]
    table["b"] = (4 * table.b).round()
    y = (table.y + table.c.round()).to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first, second = (
            getattr(analyze, method).analyze(None, t[[*"abk", "w"]], y, weights="w")
            for t in (table, table.replace({"k": {"p": "z"}}))
        )
    assert np.allclose(first.interval("S1"), second.interval("S1"), atol=1e-3)
