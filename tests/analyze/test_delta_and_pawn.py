"""`analyze.delta` and `analyze.pawn`."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import pawn as salib_pawn

from salib_constrained import analyze, report, sample
from salib_constrained.cli import main
from tests.support import functional_answers as answers
from tests.support.cases import box, case
from tests.support.intervals import agrees, holds

delta, pawn = analyze.delta.analyze, analyze.pawn.analyze
NORMAL = box(3) | {"dists": ["norm"] * 3}
EXACT = np.array([0.0890, 0.2016, 0.3874])


@pytest.mark.slow
def test_delta_of_a_sum_of_normals(tmp_path):
    X = sample.feasible.sample(NORMAL, 40, seed=1)
    result = delta(NORMAL, X, X @ [1, 2, 3])
    assert np.abs(result["delta"] - EXACT).max() < 0.005
    assert agrees(result.interval("delta"), EXACT)
    assert result.explain().startswith("x3 matters most")
    assert pickle.loads(pickle.dumps(result)).explain() == result.explain()
    assert list(result.to_df()) == ["delta", "delta_conf"]
    result.plot()
    report(tmp_path / "study.html", result, NORMAL, X, X @ [1, 2, 3])


@pytest.mark.slow
def test_pawn_has_salib_s_keys_and_meaning():
    problem = box(3) | {"constraints": ["x1 + x2 <= 1"]}

    def model(X):
        return X[:, 0] * np.exp(X[:, 1] + X[:, 2])

    many, X = (
        answers.plain_points(problem, 2**17),
        sample.feasible.sample(problem, 80, seed=1),
    )
    theirs, ours = (
        salib_pawn.analyze(problem, many, model(many), 5),
        pawn(problem, X, model(X), 5),
    )
    for key in ("minimum", "mean", "median", "maximum", "stdev"):
        assert np.abs(ours[key] - theirs[key]).max() < 0.006
    assert np.allclose(ours["CV"], theirs["CV"], atol=0.05)
    assert agrees(ours.interval("mean"), theirs["mean"], (0.002, 0.002))
    assert "stdev_conf" not in ours and ours.mean == pytest.approx(
        model(many).mean(), rel=0.01
    )


@pytest.mark.slow
@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.sampled_from([-1e-200, 1e200]), st.permutations(range(3)))
def test_delta_keeps_to_any_scale_of_y_and_order_of_inputs(scale, order):
    X = sample.feasible.sample(NORMAL, 40, seed=1)
    result = delta(NORMAL, X[:, order], scale * (7 + X @ [1, 2, 3]))
    assert np.abs(result["delta"] - EXACT[order]).max() < 0.006


@pytest.mark.slow
def test_an_input_that_only_sets_the_noise_matters():
    def model(X, seed):
        return X[:, 0] / 4 + X[:, 1] * np.random.default_rng(seed).normal(size=len(X))

    many = answers.plain_points(box(3), 2**17)
    truth, held = salib_pawn.analyze(box(3), many, model(many, 0))["mean"], []
    for seed in range(1, 5):
        X = sample.feasible.sample(box(3), 400, seed=seed)
        with pytest.warns(UserWarning, match="explains little"):
            result = pawn(box(3), X, model(X, seed))
        held.append(holds(result.interval("mean"), truth, (0.005, 0.01)))
    assert np.mean(held) > 0.8
    assert result.interval("mean")[0][1] > 0.03


@pytest.mark.parametrize("correlated", [False, True])
def test_delta_of_a_table(correlated):
    X = np.random.default_rng(1).normal(size=(800, 3))
    Y = X @ [1, 2, 3]
    if correlated:  # The inputs' joint distribution with Y stays normal.
        X[:, 0] = X[:, 1] + X[:, 0] / 2
    result = delta(None, X, Y)
    assert holds(result.interval("delta"), EXACT)[1:].all()
    assert np.abs(result["delta"] - EXACT)[1:].max() < 0.04


@pytest.mark.slow
def test_shuffling_independent_columns_halves_the_error_of_delta():
    tables = (np.random.default_rng(seed).normal(size=(800, 3)) for seed in range(6))
    errors = [delta(None, X, X @ [1, 2, 3])["delta"] - EXACT for X in tables]
    # Measured: 0.012, and 0.03 on the rows alone.
    assert np.sqrt(np.mean(np.square(errors)[:, 1:])) < 0.02


@pytest.mark.slow
def test_groups_are_refused_by_name_and_outputs_are_not_pooled():
    X = sample.feasible.sample(box(3), 30, seed=1)
    for method in (delta, pawn):
        with pytest.raises(ValueError, match='group of several \\("g"\\)'):
            method(box(3) | {"groups": ["g", "g", "h"]}, X, X[:, 0])
    with pytest.warns(UserWarning, match="constant"):
        results = pawn(box(3), X, np.column_stack([X[:, 0], X[:, 1], 0 * X[:, 0]]))
    assert results.stack("median")[:2].argmax(axis=1).tolist() == [0, 1]
    assert "Y1: x1 matters most" in results.explain()
    with pytest.raises(ValueError, match="no aggregate"):
        results.aggregate()


def test_the_command_keeps_pawn_s_mean_apart_from_the_output_s(tmp_path, capsys):
    X = np.random.default_rng(1).random((200, 2))
    np.savetxt(runs := tmp_path / "runs.txt", np.c_[X, X[:, 0]], header="a b y")
    words = ["analyze", "pawn", "-X", str(runs), "--inputs", "a,b", "-S", "2"]
    assert not main([*words, "--format", "json", "--explain"])
    printed = json.loads(capsys.readouterr().out)["y"]
    assert printed["mean"] == pytest.approx([0.5, 0], abs=0.03)
    assert printed["output_mean"] == pytest.approx(X[:, 0].mean(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "key", "kind"), [(delta, "delta", "delta"), (pawn, "median", "pawn")]
)
def test_intervals_hold_on_rough_models(method, key, kind):
    held = []
    for seed, name in enumerate(answers.ROUGH):
        known = case(name)
        X = sample.feasible.sample(known.problem, 200, seed=seed)
        result = method(known.problem, X, known.model(X))
        held += list(
            holds(
                result.interval(key), answers.ANSWERS[name][kind], answers.SLACK[kind]
            )
        )
    assert np.mean(held) >= 0.86  # 46 intervals of 95% leave this once in 130 times.
