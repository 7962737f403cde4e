"""Plots on the user's own Axes, and with the problem's labels."""

import io
import pickle
from html import escape
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

from salib_constrained import analyze, plotting, read_param_file, report, sample
from salib_constrained.cli import main
from tests.support.cases import box

RAIN, FLOW = "Rainfall (mm)", "Flow (m\u00b3/s)"
PROBLEM = box("abc", "a + b <= 1.5", labels={"a": RAIN, "Y": FLOW})
X = sample.feasible.sample(PROBLEM, 40, seed=1)
Y = X @ [3, 2, 1]


@pytest.fixture(scope="module")
def result():
    return analyze.surrogate.analyze(PROBLEM, X, Y)


def of(method, Y, **options):
    return getattr(analyze, method).analyze(PROBLEM, X, Y, **options)


def calibrated():
    Y = {"flow": X @ [1, 1, 0], "forecast": X[:, 0]}
    return of("surrogate", Y, observed={"flow": (0.6, 1.0)})


def series(columns):
    return of(
        "surrogate",
        pd.DataFrame(np.outer(Y, 1 + np.arange(len(columns))), None, columns),
    )


# For each plot, the shape of its Axes and a function that draws on them.
PLOTS = {
    "indices": ((), lambda e, ax: plotting.indices(e, ax=ax)),
    "bars": ((2,), lambda e, ax: e.plot(ax=ax)[0].figure),
    "compare": ((2,), lambda e, ax: plotting.compare(e, e, ax=ax)),
    "tornado": ((), lambda e, ax: plotting.tornado(e, ax=ax)),
    "effects": ((3,), lambda e, ax: plotting.main_effects(e, ax=ax)),
    "one effect": ((), lambda e, ax: plotting.main_effects(e, ax=ax)),
    "fit": ((2,), lambda e, ax: plotting.surrogate(e, ax=ax)),
    "domain": ((3, 3), lambda e, ax: plotting.domain(PROBLEM, ax=ax)),
    "one pair": ((), lambda e, ax: plotting.domain(PROBLEM, ax=ax)),
    "convergence": (
        (),
        lambda e, ax: plotting.convergence(PROBLEM, X, Y, method="dlr", ax=ax),
    ),
    "outcome": (
        (),
        lambda e, ax: plotting.outcome(of("surrogate", Y, outcome="Y > 3"), ax=ax),
    ),
    "decision": (
        (2,),
        lambda e, ax: plotting.indices(of("decision", X[:, :2]), ax=ax),
    ),
    "series": ((2,), lambda e, ax: series([0.5, 1.0, 2.0]).plot(ax=ax)),
    "calibration": (
        (4,),
        lambda e, ax: plotting.calibration(calibrated(), names=["a", "b"], ax=ax),
    ),
}


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {" ".join(each.get_text().split()) for each in figure.findobj(Text)}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_only_on_the_given_axes_and_uses_the_labels(name, result):
    shape, draw = PLOTS[name]
    figure = plt.figure()
    left, right = figure.subfigures(1, 2)
    ax, other = left.subplots(*shape), right.subplots()
    figures = plt.get_fignums()
    assert draw(result, ax).figure is figure
    assert plt.get_fignums() == figures
    assert all(each.has_data() for each in np.ravel(ax) if each.axison)
    assert not (other.has_data() or figure.texts or figure.legends)
    assert (FLOW if name == "fit" else RAIN) in texts(figure)


@pytest.mark.parametrize("ax", ["left", 3, [], [None]])
def test_what_is_no_axes_is_refused(ax, result):
    with pytest.raises(ValueError, match="one Matplotlib Axes or an array"):
        plotting.indices(result, ax=ax)


def test_too_few_axes_are_refused_with_the_number_needed(result):
    with pytest.raises(ValueError, match="2 panels, and ax has 1"):
        plotting.compare(result, result, ax=plt.subplots()[1])


def test_keys_and_tables_keep_the_names_and_a_pickle_keeps_the_labels(result):
    assert result.names == result.to_df()[0].index.tolist() == ["a", "b", "c"]
    assert result.surrogate.effects()["input"].iloc[0] == "a"
    assert RAIN in texts(plotting.indices(pickle.loads(pickle.dumps(result))))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Glyph")
@settings(max_examples=8)
@given(st.text("$\\{}^_%<&\n \u00b2a", max_size=6) | st.text("long ", min_size=200))
def test_no_label_breaks_a_plot(label):
    problem = PROBLEM | {"labels": dict.fromkeys("abY", label)}
    result = analyze.dlr.analyze(problem, X, Y)
    shown = texts(plotting.indices(result))
    assert "c" in shown and texts(plotting.domain(problem, X))
    plt.close("all")


@pytest.mark.slow
def test_a_label_is_text_in_a_report(folder):
    label = "<script>$x^$ & co</script>"
    problem = PROBLEM | {"labels": {"a": label, "Y": FLOW}}
    report("page.html", analyze.surrogate.analyze(problem, X, Y), problem, X, Y)
    page = Path("page.html").read_text("utf-8")
    assert f"{escape(label)} matters most" in page and f"matter for {FLOW}" in page
    assert "<script" not in page and "cannot be drawn" not in page


def test_labels_of_another_form_are_warned_of_and_change_no_row():
    with pytest.warns(UserWarning, match='"labels" are ignored'):
        assert np.array_equal(
            sample.feasible.sample(PROBLEM | {"labels": 3}, 40, seed=1), X
        )
    with pytest.warns(UserWarning, match='Did you mean "b"'):
        analyze.dlr.analyze(PROBLEM | {"labels": {"B": "Width"}}, X, Y)


def test_a_problem_file_has_labels_which_a_checkpoint_ignores(folder):
    text = (
        'names = ["sand", "clay", "organic"]\nbounds = [[0, 0.5], [0, 0.5], [0, 8]]\n'
    )
    command = ["run", "-p", "p.toml", "-n", "128", "--method", "dlr"]
    command += ["--checkpoint", "log", "--plot", "bars.svg"]
    command += ["--model", "salib_constrained.test_functions.soil:evaluate"]
    for labels in ("", '[labels]\nsand = "Sand (g/g)"\n'):
        Path("p.toml").write_text(text + labels)
        assert main(command) == 0
    assert "Sand (g/g)" in Path("bars.svg").read_text("utf-8")
    Path("p.toml").write_text(text + "[labels]\nsand = 3\n")
    with pytest.raises(ValueError, match="must give each name a text"):
        read_param_file("p.toml")


@pytest.mark.parametrize(
    ("columns", "title"),
    [
        (list(range(2020, 2024)), "Year"),
        ([400, 450, 500], ""),
        (pd.Index([0.5, 1, 2], name="a"), RAIN),
    ],
)
def test_the_axis_of_a_series_is_named_only_for_what_it_is(columns, title):
    assert series(columns).plot().axes[1].get_xlabel() == title


@pytest.mark.slow
def test_the_labels_of_second_order_bars_do_not_overlap():
    problem = box(8) | {"names": [f"a long name {k}" for k in range(8)]}
    rows = sample.feasible.sample(problem, 40, seed=1)
    axes = analyze.surrogate.analyze(
        problem, rows, rows.sum(axis=1), calc_second_order=True
    ).plot()
    axes[0].figure.canvas.draw()
    boxes = [e.get_window_extent() for ax in axes for e in ax.get_xticklabels()]
    assert min(each.y0 for each in boxes) >= 0
    assert all(first.x1 <= second.x0 for first, second in pairwise(boxes))
