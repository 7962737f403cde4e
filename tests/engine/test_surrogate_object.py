"""The fit that an analysis keeps: its shapes, refusals, pickles and command."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import salib_constrained
from salib_constrained import Result, Surrogate, analyze, plotting, report, run, sample
from salib_constrained.cli import main
from tests.support.cases import box, sampler_for

PROBLEM = box("ab", "a + b <= 1.5")
X = sample.feasible.sample(PROBLEM, 40, seed=1)
NEW = np.array([[0.2, 0.3], [0.7, 0.5], [0.4, 0.9]])
KINDS = {
    "names": ["x", "kind"],
    "bounds": [[0, 1], ["oak", "=elm"]],
    "dists": ["unif", "categorical"],
}


def plane(X):
    return 100 + X[:, 0] - 2 * X[:, 1]


def field(X):
    return plane(X)[:, None, None] * np.arange(1, 9).reshape(2, 4)


def fitted(Y, problem=PROBLEM, **options):
    return analyze.surrogate.analyze(problem, X, Y, **options)


def of_kinds():
    X = sample.feasible.sample(KINDS, 40, seed=1)
    return pd.DataFrame(
        {"x": X[:, 0], "kind": np.array(["oak", "=elm"])[X[:, 1].astype(int)]}
    ), X.sum(axis=1)


PLANE = fitted(plane(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        plane,
        lambda X: plane(X)[:, None],
        lambda X: pd.DataFrame({"u": plane(X), "v": X[:, 0]}),
        field,
        lambda X: xr.DataArray(field(X), dims=["run", "time", "depth"]),
    ],
)
def test_everything_comes_in_the_units_and_the_shape_of_y(model):
    surrogate, expected = fitted(model(X)).surrogate, np.asarray(model(NEW))
    assert isinstance(surrogate, Surrogate)
    for found in (surrogate.predict(NEW), *surrogate.interval(NEW)):
        assert found.shape == expected.shape
        assert np.allclose(found, expected, atol=0.01)
    assert np.shape(surrogate.quantile(0.5)[0]) == expected.shape[1:]
    assert surrogate.quantile([0.1, 0.5, 0.9])[1].shape == expected.shape
    points, Y = surrogate.sample(7, seed=1)
    assert np.allclose(Y, model(points), atol=0.01)


def test_a_dict_of_outputs_comes_back_as_one_and_each_result_has_its_own():
    with pytest.warns(UserWarning, match="constant"):
        results = fitted(
            {"flat": np.full(40, 7.0), "field": field(X), "plane": plane(X)}
        )
    found = results.surrogate.predict(NEW)
    assert found["flat"].tolist() == [7] * 3
    assert np.allclose(found["field"], field(NEW), atol=0.01)
    assert np.allclose(results["plane"].surrogate.predict(NEW), plane(NEW))
    assert results["flat"].surrogate.quantile(0.3) == (7, 7, 7)
    assert results.aggregate().surrogate is None


@pytest.mark.parametrize(
    "row",
    [
        [0.2, 0.3],
        {"b": 0.3, "a": 0.2},
        pd.Series({"b": 0.3, "a": 0.2}),
        pd.DataFrame({"id": ["r"], "B": [0.3], "a": [0.2]}),
    ],
)
def test_rows_are_read_by_name_and_one_row_needs_no_table(row):
    assert PLANE.surrogate.predict(row) == pytest.approx([99.6])


def test_no_rows_give_no_predictions():
    assert PLANE.surrogate.interval(np.empty((0, 2)))[0].shape == (0,)


@given(st.permutations(range(3)))
def test_a_row_gets_the_same_interval_wherever_it_stands(order):
    assert np.allclose(
        PLANE.surrogate.interval(NEW[order]),
        np.array(PLANE.surrogate.interval(NEW))[:, order],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (pd.DataFrame({"x": [0.5]}), 'no column named "kind"'),
        ([[0.5, "ash"]], 'unknown level "ash"'),
        ([[0.5, 2]], "unknown level 2"),
        ([[0.5, "oak"], [np.nan, "oak"]], '"x" is NaN.*first: 2'),
        (np.ones((4, 3)), 'one column for each of "x" and "kind"'),
    ],
)
def test_bad_rows_are_refused(rows, message):
    surrogate = analyze.surrogate.analyze(KINDS, *of_kinds()).surrogate
    with pytest.raises(ValueError, match=message):
        surrogate.predict(rows)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.quantile(95), "q must lie between 0 and 1"),
        (lambda s: s.quantile("median"), "q must lie between 0 and 1"),
        (lambda s: s.interval(NEW, 95), "conf_level"),
        (lambda s: s.sample(0), "N must be"),
        (lambda s: s.sample(10**10), "Lower N"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(PLANE.surrogate)


def test_a_row_that_no_run_has_checked_gets_its_number_and_a_warning():
    with pytest.warns(UserWarning, match=r"1 of 2 rows \(first: 2.*outside the domain"):
        assert PLANE.surrogate.predict([[0.5, 0.5], [0.9, 0.9]])[1] == pytest.approx(
            99.1
        )
    half = X * [0.5, 1]
    with pytest.warns(UserWarning, match="unsampled"):
        surrogate = analyze.surrogate.analyze(PROBLEM, half, plane(half)).surrogate
    with pytest.warns(UserWarning, match=r"1 of 2 rows \(first: 2.*far from all runs"):
        low, high = surrogate.interval([[0.2, 0.2], [0.8, 0.2]])
    assert high[0] - low[0] < 0.01 < 1 < high[1] - low[1]


def test_a_seed_gives_the_same_sample():
    first, second = (PLANE.surrogate.sample(20, seed=3) for _ in range(2))
    assert all(map(np.array_equal, first, second))


@pytest.mark.parametrize(
    ("method", "has_one"),
    [("sobol", True), ("shapley", True), ("dlr", False), ("morris", False)],
)
def test_an_analyzer_keeps_the_surrogate_that_it_fitted(method, has_one):
    X = sampler_for(method).sample(PROBLEM, 128, seed=1)
    surrogate = getattr(analyze, method).analyze(PROBLEM, X, plane(X)).surrogate
    assert (surrogate is not None) == has_one
    if has_one:
        assert np.allclose(surrogate.interval(NEW), plane(NEW), atol=0.001)
        assert surrogate.quantile(0.5)[0] == pytest.approx(
            PLANE.surrogate.quantile(0.5)[0], abs=0.005
        )


@pytest.mark.slow
def test_a_result_whose_problem_holds_a_lambda_pickles_with_its_words():
    problem = box("ab", [lambda X: X[:, 0] + X[:, 1] <= 1.5])
    study = run(problem, lambda X: np.c_[plane(X), X[:, 0]], tolerance=0.1, seed=1)
    assert np.allclose(study.result.surrogate.predict(NEW)[:, 0], plane(NEW))
    again = pickle.loads(pickle.dumps(study)).result
    assert again.surrogate is None and again["Y1"].surrogate is None
    assert isinstance(again["Y1"], Result)
    assert again["Y1"].explain() == study.result["Y1"].explain()
    assert np.allclose(again["Y1"].direction, [1, -1])
    assert study.result["Y1"].surrogate is not None


class Plane:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]

    def predict(self, X):
        return X @ self.slopes[:-1] + self.slopes[-1]


def learned():
    table, Y = of_kinds()
    return analyze.surrogate.analyze(
        {"names": ["x", "kind"]}, table, Y
    ).surrogate, table[:3]


@pytest.mark.slow
@pytest.mark.fresh_fits
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: (fitted(field(X)).surrogate, NEW),
        lambda: (fitted(np.c_[X[:, 0] ** 3, plane(X)])["Y2"].surrogate, NEW),
        lambda: (fitted(np.exp(X[:, 0]), regressor=Plane()).surrogate, NEW),
        lambda: (fitted(np.exp(3 * X[:, 0]), where="Y > 2").surrogate, NEW),
        learned,
    ],
)
def test_a_surrogate_pickles_as_its_runs_and_is_fitted_again(make):
    surrogate, rows = make()
    stored = pickle.dumps(surrogate)
    assert stored.count(b"salib_constrained") == 1, "no fitted detail is stored"
    again = pickle.loads(stored)
    assert np.allclose(again.interval(rows), surrogate.interval(rows))
    assert np.allclose(again.quantile(0.5), surrogate.quantile(0.5))


def test_later_changes_to_the_users_arrays_do_not_reach_it():
    problem, rows, Y = box("ab", "a + b <= 1.5"), X.copy(), plane(X)
    surrogate = analyze.surrogate.analyze(problem, rows, Y).surrogate
    rows[:], Y[:], problem["bounds"][0][1] = 0, 0, 9
    assert np.allclose(pickle.loads(pickle.dumps(surrogate)).predict(NEW), plane(NEW))


@pytest.mark.slow
@pytest.mark.fresh_fits
def test_the_report_and_the_plot_use_the_studys_own_fit(folder, monkeypatch):
    result = fitted(plane(X), where=X[:, 0] < 0.9, regressor=Plane())
    monkeypatch.setattr(Plane, "fit", None)
    assert plotting.surrogate(result).axes[0].lines[1].get_xdata().size == np.sum(
        X[:, 0] < 0.9
    )
    report("r.html", result, PROBLEM, X, plane(X))
    page = (folder / "r.html").read_text()
    assert all(
        each in page
        for each in ("A histogram", "against their predictions", "against each input")
    )
    assert f"{result.surrogate.quantile(0.95)[0]:.5g}" in page
    with pytest.raises(ValueError, match="has no surrogate"):
        plotting.surrogate(pickle.loads(pickle.dumps(result)))


def test_the_new_names_are_at_the_top():
    assert {"Result", "Surrogate"} <= set(dir(salib_constrained))


@pytest.fixture
def files(folder):
    table, Y = of_kinds()
    table.assign(cost=Y, mass=-table.x).to_csv("runs.csv", index=False)
    (folder / "p.toml").write_text(
        'names = ["x", "kind"]\nbounds = [[0, 1], ["oak", "=elm"]]\n'
        'dists = ["unif", "categorical"]\n'
    )
    (folder / "new.csv").write_text(
        "case,kind,x,cost\nfirst,oak,0.25,\nsecond,=elm,0.5,9\n"
    )
    return ["predict", "-p", "p.toml", "-X", "runs.csv", "--at", "new.csv"]


def test_the_command_writes_the_rows_with_their_predictions(files):
    assert main([*files, "-c", "all", "-o", "out.csv"]) == 0
    found = pd.read_csv("out.csv")
    assert list(found.columns[:5]) == ["case", "kind", "x", "cost", "cost_predicted"]
    assert found.kind.tolist() == ["oak", "'=elm"]
    assert np.allclose(found.iloc[:, 4:7].T, [0.25, 1.5], atol=1e-4)
    assert np.allclose(
        found[["mass", "mass_low", "mass_high"]].T, [-0.25, -0.5], atol=1e-4
    )


def test_the_command_prints_by_default_and_warns_once(files, folder, capsys):
    (folder / "new.csv").write_text("1.5 0\n0.5 1\n")
    assert main([*files, "-c", "cost"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("x,kind,cost,cost_low,cost_high\n1.5,oak,")
    assert printed.err.count("outside the domain") == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,kinds\n0.5,oak\n", 'no column named "kind"'),
        ("x,kind\n0.5,oak\n0.5,ash\n", 'line 3: Input "kind": unknown level "ash"'),
        ("x,kind\n0.5,oak\n,oak\n", 'line 3: the input "x" is empty'),
    ],
)
def test_the_command_refuses_bad_rows_and_writes_nothing(
    files, folder, capsys, rows, message
):
    (folder / "new.csv").write_text(rows)
    assert main([*files, "-c", "cost", "-o", "out.csv"]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "out.csv").exists()
    assert main([*files, "-o", "new.csv"]) == 2, "it would overwrite its own rows"


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_surrogate(duplicate):
    X = sample.feasible.sample(box("ab"), 32, seed=0)
    results = analyze.surrogate.analyze(box("ab"), X, X * [1, 2])
    assert np.allclose(duplicate(results).surrogate.predict(X), X * [1, 2])
    other = duplicate(results["Y2"])
    assert np.allclose(other.surrogate.predict(X), 2 * X[:, 1])
    other["ST"] = 0
    assert results["Y2"]["ST"][1] > 0.99


@pytest.mark.slow
@pytest.mark.fresh_fits
def test_a_pickled_surrogate_of_a_series_is_fitted_as_one():
    X, times = sample.feasible.sample(box("ab"), 48, seed=0), np.linspace(0.5, 3, 12)
    Y = pd.DataFrame(np.abs(np.sin(X[:, :1] * times) - X[:, 1:]), columns=times)
    surrogate = analyze.surrogate.analyze(box("ab"), X, Y).surrogate
    again = pickle.loads(pickle.dumps(surrogate))
    assert np.allclose(again.predict(1 - X), surrogate.predict(1 - X))
