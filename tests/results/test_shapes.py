"""Outputs of any shape keep their labels, in the results and in the pictures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from salib_constrained import Results, analyze, evaluate, plotting, run, sample
from tests.support.cases import box

X = sample.feasible.sample(box("ab"), 256, seed=1)
TIMES = [0.5, 1.0, 2.0]
# a + t b, of whose variance b has the share t² / (1 + t²).
SERIES = X[:, :1] + X[:, 1:] * TIMES
SHARES = np.array([0.2, 0.5, 0.8])


def dlr(Y, **options):
    return analyze.dlr.analyze(box("ab"), X, Y, **options)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def columns(*levels, names=None):
    return pd.MultiIndex.from_product(levels, names=names)


@pytest.mark.parametrize(
    ("Y", "dims", "steps"),
    [
        ({"u": SERIES, "v": SERIES[:, ::-1]}, ("variable", "step"), [0, 1, 2]),
        (
            pd.DataFrame(
                np.hstack([SERIES, SERIES[:, ::-1]]),
                columns=columns(["u", "v"], TIMES, names=["what", "t"]),
            ),
            ("what", "t"),
            TIMES,
        ),
        (
            xr.Dataset(
                {"u": (("run", "t"), SERIES), "v": (("t", "run"), SERIES.T[::-1])},
                {"t": TIMES},
            ),
            ("variable", "t"),
            TIMES,
        ),
    ],
)
def test_several_variables_over_time(Y, dims, steps):
    results = dlr(Y)
    found = results.to_xarray()
    assert found["S1"].dims == (*dims, "input")
    assert list(found[dims[1]]) == steps
    assert np.allclose(found["S1"].sel(input="b"), [SHARES, SHARES[::-1]], atol=0.04)
    assert (found["S1_low"] <= found["S1"]).all()
    assert next(iter(results)) == f"u[{steps[0]:g}]"
    assert [ax.get_title()[0] for ax in results.plot().axes] == ["u", "v"]


def test_a_grid_from_an_array_or_from_a_model():
    grid = np.stack([SERIES, SERIES[:, ::-1]], axis=1)
    returned = evaluate(
        lambda a, b: a + b * np.array([TIMES, TIMES[::-1]]), X, vectorized=False
    )
    labelled = xr.DataArray(grid, dims=["run", "lat", "lon"], coords={"lat": [50, 40]})
    for Y, dims in (
        (grid, ("row", "column")),
        (returned, ("row", "column")),
        (labelled, ("lat", "lon")),
    ):
        found = (results := dlr(Y)).to_xarray()["S1"]
        assert found.dims == (*dims, "input")
        assert np.allclose(found[..., 1], [SHARES, SHARES[::-1]], atol=0.04)
        assert sorted(ax.get_title() for ax in results.plot().axes[:2]) == ["a", "b"]


def test_a_dict_of_unlike_outputs_keeps_their_names():
    results = dlr({"peak": X[:, 0], "flow": SERIES})
    assert list(results) == ["peak", "flow[0]", "flow[1]", "flow[2]"]
    assert results.to_xarray()["S1"].sel(output="peak", input="a") > 0.99
    assert results.explain().startswith("peak: a has the largest first-order index.")
    with pytest.raises(ValueError, match='"flow" has 3 rows and X has 256'):
        dlr({"flow": SERIES.T})


@pytest.mark.parametrize("method", ["dlr", "surrogate"])
def test_a_step_that_is_always_nan_costs_only_itself(method):
    Y = pd.DataFrame(SERIES * [1, np.nan, 1], columns=["early", "gap", "late"])
    with pytest.warns(UserWarning, match='No run is kept for "gap"'):
        results = getattr(analyze, method).analyze(box("ab"), X, Y, nan_policy="omit")
    assert np.allclose(
        results.stack("S1")[:, 1], [0.2, np.nan, 0.8], atol=0.04, equal_nan=True
    )
    assert "no indices for gap" in results.explain()


@pytest.mark.parametrize(
    ("axis", "label", "scale"),
    [
        (pd.date_range("2024-01-01", periods=3), "Date", "linear"),
        (pd.date_range("2024-01-01", periods=3, freq="100ms"), "Date", "linear"),
        (
            pd.date_range("2024-01-01", periods=3, tz="Asia/Tokyo"),
            "Date (Asia/Tokyo)",
            "linear",
        ),
        (pd.to_timedelta([1, 2, 3], "ms"), "Time (s)", "linear"),
        (pd.Index([1e-2, 1e2, 1e6], name="frequency"), "frequency", "log"),
    ],
)
def test_an_axis_is_kept_named_and_scaled(axis, label, scale):
    results = dlr(pd.DataFrame(SERIES, columns=axis))
    assert list(pd.Index(results.axis)) == list(axis)
    assert results[axis[2]]["S1"][1] == pytest.approx(0.8, abs=0.04)
    (ax,) = results.plot().axes
    assert (ax.get_xlabel(), ax.get_xscale()) == (label, scale)


def test_the_finding_of_a_series_says_which_input_leads_where():
    times = np.linspace(0.1, 1.9, 10).round(1)
    said = dlr(
        pd.DataFrame(X[:, :1] + X[:, 1:] * times, columns=times.astype(str))
    ).explain()
    assert "a has the largest first-order index for 5 of the 10 outputs" in said
    assert "1.1 to 1.9" in said


def test_a_notebook_shows_a_study_of_several_outputs_as_a_table():
    study = run(box(["<a>", "b"]), lambda X: X, tolerance=0.1, seed=1)
    assert isinstance(study.result, Results)
    assert "<table" in (page := study._repr_html_())
    assert "&lt;a&gt;" in page


@pytest.mark.slow
def test_many_inputs_are_drawn_strongest_first_and_a_weak_effect_has_its_curve():
    problem = box(30, "x1 + x2 <= 1.5")
    points = sample.feasible.sample(problem, 300, seed=1)
    Y = 5 * points[:, 20] + points[:, 27]
    result = analyze.dlr.analyze(problem, points, Y)
    for ax in (
        plotting.indices(result).axes[0],
        Results({0: result, 1: result}).plot().axes[0],
    ):
        assert ax.get_yticklabels()[0].get_text() == "x21"
    panels = {
        ax.get_xlabel(): ax for ax in plotting.main_effects(problem, points, Y).axes
    }
    assert np.ptp(panels["x28"].lines[-1].get_ydata()) == pytest.approx(1, abs=0.25)
    assert {ax.get_xlabel() for ax in plotting.domain(problem).axes} == {"", "x1", "x2"}


@pytest.mark.parametrize("form", ["array", "runs last", "dataset"])
def test_the_runs_of_xarray_are_matched_by_their_labels(form):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((40, 2)), columns=["a", "b"], index=range(100, 140))
    shuffled = X.sample(frac=1, random_state=0)
    Y = xr.DataArray(shuffled.sum(axis=1).to_numpy(), {"run": shuffled.index}, name="y")
    Y = {"array": Y, "runs last": Y.expand_dims(time=[1]), "dataset": Y.to_dataset()}[
        form
    ]
    result = analyze.surrogate.analyze(box("ab"), X, Y)
    assert np.allclose(result["S1"], 0.5, atol=0.002)
