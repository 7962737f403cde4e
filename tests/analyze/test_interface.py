"""What every analyzer accepts, refuses and leaves unchanged."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.sample import sobol as salib_sobol
from SALib.util import ResultDict

from salib_constrained import analyze, sample
from tests.support.cases import box

PROBLEM = box("abc", ["a + b <= 1.2", "b**2 + c**2 <= 1.3"])
PLAIN = {"sobol": {"control_variate": False}, "shapley": {"control_variate": False}}
METHODS = ["sobol", "dlr", "rejection", "grid", "shapley"]
every_method = pytest.mark.parametrize("method", METHODS)


def model(X):
    return X[:, 0] * np.exp(X[:, 1]) + X[:, 2] ** 2


def draw(method, problem=PROBLEM, count=512):
    sampler = getattr(sample, "feasible" if method == "dlr" else method)
    return sampler.sample(problem, 12 if method == "grid" else count, seed=1)


def run(method, X, Y, problem=PROBLEM, **options):
    return getattr(analyze, method).analyze(
        problem, X, Y, **PLAIN.get(method, {}) | options
    )


def indices(result):
    return np.array(
        [result[k] for k in ("S1", "ST", "shapley_normalized") if k in result]
    )


@every_method
def test_the_result_is_a_result_dict_that_pickles(method):
    X = draw(method)
    Y = model(X)
    X.flags.writeable = Y.flags.writeable = False
    result = run(method, X, Y)
    again = pickle.loads(pickle.dumps(result))
    assert isinstance(again, ResultDict)
    assert all(values.shape == (3,) for values in again.values())
    assert np.array_equal(indices(again), indices(result))
    assert again.explain() == result.explain()
    assert again.mean == pytest.approx(Y.mean(), rel=0.05)
    assert again.variance == pytest.approx(Y.var(), rel=0.2)
    assert again.acceptance == pytest.approx(0.65, abs=0.03)


@every_method
@settings(max_examples=4)
@given(shift=st.floats(-1e8, 1e8), factor=st.sampled_from([-3.0, 1e-200, 1e200]))
def test_shifting_or_scaling_y_keeps_the_indices(method, shift, factor):
    X = draw(method)
    expected = indices(run(method, X, model(X)))
    for Y in (model(X) + shift, model(X) * factor):
        assert np.allclose(indices(run(method, X, Y)), expected, rtol=0, atol=1e-6)


@every_method
@settings(max_examples=4)
@given(unit=st.sampled_from([1e-8, 2.54, 1e9]), origin=st.integers(-50, 50))
def test_changing_units_keeps_the_indices(method, unit, origin):
    b = f"(b/{unit} - {origin})"
    problem = box("abc", [f"a + {b} <= 1.2", f"{b}**2 + c**2 <= 1.3"])
    problem["bounds"][1] = [origin * unit, (origin + 1) * unit]
    X, moved = draw(method), draw(method, problem)
    back = moved / [1, unit, 1] - [0, origin, 0]
    expected, found = run(method, X, model(X)), run(method, moved, model(back), problem)
    # Rounding decides whether the grid's nodes on the boundary are feasible.
    assert np.allclose(
        indices(found), indices(expected), atol=0.01 if method == "grid" else 1e-6
    )


@pytest.mark.slow
@settings(max_examples=6)
@given(order=st.permutations(range(3)))
def test_reordering_inputs_reorders_the_indices(order):
    X, problem = draw("sobol"), PROBLEM | {"names": ["abc"[i] for i in order]}
    rows = X.reshape(-1, 4, 3)[:, [0, *np.add(order, 1)]].reshape(-1, 3)
    for method in ("sobol", "dlr"):
        found = run(method, rows[:, order], model(rows), problem)
        assert np.allclose(indices(found), indices(run(method, X, model(X)))[:, order])


@every_method
def test_several_outputs_give_a_dict_of_the_single_results(method):
    X = draw(method)
    both = run(
        method,
        X,
        np.column_stack([model(X), X[:, 0]]),
        PROBLEM | {"outputs": ["u", "v"]},
    )
    assert list(both) == ["u", "v"]
    assert np.allclose(indices(both["v"]), indices(run(method, X, X[:, 0])))


@every_method
def test_data_frames_are_matched_by_name(method):
    X = draw(method)
    frame = pd.DataFrame(X, columns=list("abc")).assign(u=model(X), v=X[:, 0])
    found = run(method, frame[["c", "u", "a", "b"]], frame[["u", "v"]])
    assert np.allclose(indices(found["u"]), indices(run(method, X, model(X))))
    with pytest.raises(ValueError, match='no column named "c"'):
        run(method, frame.rename(columns={"c": "z"}), frame["u"])
    assert np.allclose(
        indices(run(method, frame, frame["u"][::-1])), indices(found["u"])
    )


@every_method
def test_a_constant_output_gives_a_warning_and_nan(method):
    X = draw(method)
    with pytest.warns(UserWarning, match="constant"):
        result = run(method, X, (X[:, 0] + 0.3) + (1 - X[:, 0]))
    assert np.isnan(indices(result)).all()
    assert (result.mean, result.variance) == (pytest.approx(1.3), 0)


@every_method
def test_bad_data_is_refused_with_its_cause(method):
    X = draw(method)
    Y, outside = model(X), X.copy()
    outside[:, 0] += 0.01 * (X[:, 0] > 0.3)
    failed = np.where(np.isin(range(len(X)), [4, 9]), [[np.nan], [np.inf]], Y)
    for arguments, message in [
        ((X, Y[:-1]), f"Y has {len(X) - 1} rows and X has {len(X)}"),
        ((X, failed[0]), "2 of .* rows .first: 5 and 10.*nan_policy"),
        ((X, failed[1]), "NaN or infinity"),
        ((X[:, :2], Y), "3 inputs"),
        ((outside, Y), "outside the domain"),
        ((X * np.nan, Y), "X has NaN"),
        ((X, ["high"] * len(X)), "real numbers"),
        ((Y,), "needs X as well as Y"),
        ((Y, False), "needs X as well as Y"),
    ]:
        with pytest.raises(ValueError, match=message):
            getattr(analyze, method).analyze(PROBLEM, *arguments)


@pytest.mark.parametrize("method", ["sobol", "rejection", "grid", "shapley"])
def test_x_from_another_sampler_is_refused(method):
    for other in set(METHODS) - {method}:
        X = draw(other)
        with pytest.raises(ValueError, match=r"is not|comes from|another domain"):
            run(method, X, model(X))


@pytest.mark.parametrize(
    ("method", "rows"),
    [
        ("sobol", "shuffled"),
        ("sobol", "cut"),
        ("shapley", "shuffled"),
        ("shapley", "cut"),
        ("rejection", "shuffled"),
        ("grid", "cut"),
    ],
)
def test_x_shuffled_or_cut_is_refused(method, rows):
    X = draw(method)
    X = X[:-51] if rows == "cut" else np.random.default_rng(0).permutation(X)
    with pytest.raises(ValueError, match=rows):
        run(method, X, model(X))


@every_method
@pytest.mark.parametrize("form", ["%.8e", "%.6f"])
def test_rounding_in_a_text_file_is_tolerated(method, form):
    X = draw(method)
    rounded = np.char.mod(form, X).astype(float)
    found, expected = run(method, rounded, model(X)), run(method, X, model(X))
    assert np.allclose(indices(found), indices(expected), atol=1e-4)


@pytest.mark.parametrize("method", ["sobol", "dlr", "rejection", "shapley"])
def test_options_change_the_intervals_and_never_the_indices(method):
    X = draw(method)
    first, second = (run(method, X, model(X), seed=s, num_resamples=4) for s in (0, 1))
    wide, narrow = (run(method, X, model(X), conf_level=level) for level in (0.99, 0.5))
    key = next(key for key in first if key.endswith("_conf"))
    assert np.array_equal(indices(first), indices(second))
    assert np.array_equal(first[key], second[key])
    assert np.all(wide[key] > narrow[key])
    with pytest.raises(ValueError, match="conf_level"):
        run(method, X, model(X), conf_level=95)


def test_salibs_keywords(capsys):
    X = draw("sobol")
    Y = np.column_stack([model(X), X[:, 0]])
    found = run(
        "sobol",
        X,
        Y,
        keep_resamples=True,
        parallel=True,
        n_processors=2,
        print_to_console=True,
    )
    assert found["Y1"]["ST_conf_all"].shape == (100, 3)
    assert np.array_equal(indices(found["Y2"]), indices(run("sobol", X, Y)["Y2"]))
    assert f"{found['Y1']['ST'][0]:.6f}" in capsys.readouterr().out


def test_a_second_order_setting_must_match_x():
    for order in (False, True):
        X = sample.sobol.sample(PROBLEM, 28, calc_second_order=order, seed=0)
        with pytest.raises(ValueError, match="calc_second_order"):
            run("sobol", X, model(X), calc_second_order=not order)
    X = salib_sobol.sample(box("abc"), 64, calc_second_order=False, seed=1)
    with pytest.raises(ValueError, match="without second order"):
        run("sobol", X, model(X), box("abc"), calc_second_order=True)


@pytest.mark.filterwarnings("ignore:X is far from the distribution")
def test_dlr_does_not_depend_on_the_order_of_rows():
    X = np.floor(draw("dlr") * [4, 50, 1e6]) / [4, 50, 1e6]
    order = np.argsort(model(X))
    first, second = run("dlr", X, model(X)), run("dlr", X[order], model(X)[order])
    assert all(np.allclose(first[key], second[key]) for key in first)


def test_dlr_refuses_a_group_of_several_and_says_why():
    X = draw("dlr")
    with pytest.raises(ValueError, match=r'one input at a time.*"g"'):
        run("dlr", X, model(X), PROBLEM | {"groups": ["g", "g", "h"]})


@every_method
def test_a_fixed_input_has_zero_indices(method):
    problem = box("abc", "a + b + c <= 1.5", bounds=[[0, 1], [0.5, 0.5], [0, 1]])
    X = draw(method, problem)
    found = indices(run(method, X, model(X), problem))
    assert np.allclose(found[:, 1], 0, atol=1e-12)
    assert np.all(found[:, 0] > 0.1)


def test_one_wild_run_gets_a_warning():
    X = draw("sobol")
    Y = np.where(np.arange(len(X)) == 41, -8765, model(X))
    with pytest.warns(UserWarning, match="from row 41"):
        run("sobol", X, Y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nan_policy": "drop"}, "nan_policy must be"),
        ({"control_variate": "yes"}, "control_variate must be"),
        ({"where": "Z > 1"}, 'unknown name "Z"'),
        ({"where": np.ones(2048)}, "booleans"),
        ({"where": "Y > 99"}, "Only 0 pairs"),
    ],
)
def test_bad_options_are_refused(options, message):
    X = draw("sobol")
    with pytest.raises(ValueError, match=message):
        run("sobol", X, model(X), **options)


@pytest.mark.parametrize("method", ["sobol", "dlr"])
@pytest.mark.slow
def test_text_mask_and_nan_leave_out_the_same_rows(method):
    X = draw(method)
    Y = model(X)
    kept = (Y >= 0.4) & (X[:, 2] < 0.9)
    failed = np.where(kept, Y, np.nan)
    expected = indices(run(method, X, failed, nan_policy="omit"))
    assert np.allclose(
        indices(run(method, X, Y, where="Y >= 0.4 and c < 0.9")), expected
    )
    assert np.allclose(indices(run(method, X, failed, where=kept)), expected)
    assert run(method, X, Y, where=kept).share_kept == kept.mean()
    with pytest.raises(ValueError, match="nan_policy"):
        run(method, X, failed, where="Y >= 0.4")
    with pytest.warns(UserWarning, match=r"Only \d\d "):
        run(
            method,
            X,
            Y,
            where="a < 0.1 and b < 0.6" if method == "dlr" else "a < 0.3 and b < 0.5",
        )


@pytest.mark.parametrize("kind", [np.array, pd.Index])
def test_the_outputs_may_be_named_by_an_array(kind):
    X = sample.feasible.sample(box(2), 128, seed=1)
    problem = box(2) | {"outputs": kind(["p", "q"])}
    assert list(analyze.dlr.analyze(problem, X, X * [1, 3])) == ["p", "q"]
