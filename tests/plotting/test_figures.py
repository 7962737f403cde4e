import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, plotting, sample
from tests.support.cases import box, total


@pytest.fixture(scope="module", params=[3, 20])
def study(request):
    count = request.param
    problem = box(count, f"{total(3)} <= 1")
    problem["names"][2], problem["constraints"] = r"$\bad{$", "x1 + x2 <= 1"
    X = sample.sobol.sample(problem, 256, seed=0)
    Y = 3 * X[:, 0] + X[:, 2]
    yield problem, X, Y, analyze.sobol.analyze(problem, X, Y, control_variate=False)
    plt.close("all")


def drawn(figure):
    """The figure's visible axes, once it has been rendered without an error."""
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [ax for ax in figure.axes if ax.axison]


def test_bars_are_the_indices(study):
    result = study[3]
    (ax,) = drawn(plotting.indices(result))
    assert np.allclose(
        [bar.get_width() for bar in ax.patches], [*result["S1"], *result["ST"]]
    )


def test_compare_takes_a_plain_dict_as_salib_gives(study):
    result = study[3]
    other = {key: values / 2 for key, values in result.items()}
    ax = drawn(plotting.compare(result, other))[1]
    assert np.allclose(
        [bar.get_width() for bar in ax.patches], [*result["ST"], *other["ST"]]
    )
    with pytest.raises(ValueError, match="same inputs"):
        plotting.compare(result, {key: values[:2] for key, values in result.items()})


def test_the_domain_shows_the_constrained_pair(study):
    axes = drawn(plotting.domain(study[0]))
    assert len(axes) <= 21
    assert axes[1].lines[0].get_xydata().sum(axis=1).max() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_main_effect_curve_is_the_conditional_mean(study):
    axes = drawn(plotting.main_effects(*study[:3]))
    x, y = next(ax for ax in axes if ax.get_xlabel() == "x1").lines[-1].get_data()
    assert np.allclose(y, 3 * x + 0.5, atol=0.15)


def test_convergence_ends_at_the_full_estimate(study):
    ax = drawn(plotting.convergence(*study[:3], control_variate=False))[0]
    assert all(len(line.get_xdata()) == 5 for line in ax.lines)
    assert np.allclose(
        sorted(line.get_ydata()[0] for line in ax.lines), sorted(study[3]["S1"])
    )


def test_a_name_is_never_mathematics(study):
    study[3].plot()[0].figure.savefig(io.BytesIO(), format="png", dpi=40)


def test_inputs_that_span_decades_and_categories_get_their_own_axes():
    problem = box(
        "ab", dists=["logunif", "categorical"], bounds=[[1e-6, 1], ["sand", "clay"]]
    )
    X = sample.feasible.sample(problem, 256, seed=0)
    first, second = drawn(plotting.main_effects(problem, X, np.log(X[:, 0]) + X[:, 1]))
    pair = drawn(plotting.domain(problem))[1]
    assert first.get_xscale() == pair.get_xscale() == "log"
    for ticks in (second.get_xticklabels(), pair.get_yticklabels()):
        assert [tick.get_text() for tick in ticks] == ["sand", "clay"]


@pytest.mark.filterwarnings("ignore:An equality determines")
def test_an_empty_bar_gets_a_note():
    problem = box("abc", "a + b == 1")
    X = sample.sobol.sample(problem, 64, seed=0)
    (ax,) = drawn(
        plotting.indices(
            analyze.sobol.analyze(
                problem, X, X.sum(axis=1) + X[:, 0], control_variate=False
            )
        )
    )
    assert ["determined by other inputs" in note.get_text() for note in ax.texts] == [
        True,
        True,
    ]


def test_held_out_predictions_are_in_the_outputs_units():
    X = sample.feasible.sample(box("ab"), 40, seed=0)
    ax = drawn(plotting.surrogate(box("ab"), X, 100 + 5 * X[:, 0]))[0]
    predicted, actual = ax.lines[-1].get_data()
    assert np.allclose(predicted, actual)
    assert np.allclose(np.sort(actual), np.sort(100 + 5 * X[:, 0]))


def test_many_inputs_along_many_outputs_make_a_heat_map():
    X = sample.sobol.sample(box(10), 16, seed=0)
    results = analyze.sobol.analyze(
        box(10), X, X @ np.arange(1.0, 151).reshape(10, 15), control_variate=False
    )
    mesh = drawn(plotting.indices(results))[1].collections[0]
    totals = results.stack("ST").T
    strongest_first = np.argsort(-totals.max(axis=1))
    assert np.array_equal(mesh.get_array(), totals[strongest_first])


@pytest.mark.slow
def test_an_idle_input_is_not_drawn_with_the_effect_of_another():
    X = sample.sobol.sample(box(40), 128, seed=1)
    axes = plotting.main_effects(box(40), X, X[:, :8].sum(axis=1)).axes
    swings = [np.ptp(ax.lines[-1].get_ydata()) for ax in axes]
    plt.close("all")
    assert max(swings[8:]) < 0.6 < min(swings[:8])


def test_a_step_of_a_series_is_named_by_its_place():
    X = sample.feasible.sample(box(2), 30, seed=1)
    series = pd.DataFrame({t: X @ [1, t] for t in (0.5, 2.5)})
    step = analyze.surrogate.analyze(box(2), X, series)[2.5]
    assert plotting.tornado(step).axes[0].get_xlabel() == "Output at 2.5"
    assert plotting.main_effects(step).get_supylabel() == "Output at 2.5"
    plt.close("all")
