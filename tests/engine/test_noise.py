"""Models with random noise: replicates, seeds, and the indices of the mean output."""

import csv
import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import ProblemSpec, Program, analyze, evaluate, run, sample
from salib_constrained.cli import main
from tests.support import epidemic
from tests.support.cases import Case, box, case, sampler_for, with_growing_noise

# Y = a + b/2 + noise/4 has these shares of the variance.
SIMPLE = Case(
    box("abc"),
    None,
    {"S1": [0.5, 0.125, 0], "ST": [0.875, 0.5, 0.375], "noise_share": 0.375},
)
RNG = np.random.default_rng(0)


def noisy(X, seed=0):
    return X @ [1, 0.5, 0] + np.random.default_rng(seed).normal(size=len(X)) / 4


def seeded(a, b, c, seed):
    return a + b / 2 + np.random.default_rng(seed).normal() / 4


def arranged(X, how):
    rng = np.random.default_rng(1)
    if how == "in rounds":
        return np.tile(X, (2, 1))
    counts = 2 if how == "adjacent" else rng.integers(1, 5, len(X))
    X = X.repeat(counts, axis=0)
    return rng.permutation(X) if how == "shuffled" else X


@pytest.mark.parametrize("how", ["adjacent", "in rounds", "unequal", "shuffled"])
@pytest.mark.parametrize("method", ["sobol", "surrogate", "dlr"])
@pytest.mark.slow
def test_repeated_rows_in_any_arrangement(method, how):
    X = arranged(
        sampler_for(method).sample(
            box("abc"), 256 if method == "sobol" else 400, seed=1
        ),
        how,
    )
    options = (
        {"control_variate": False} if method == "sobol" and how != "adjacent" else {}
    )
    result = getattr(analyze, method).analyze(box("abc"), X, noisy(X), **options)
    keys = ["S1"] if method == "dlr" else ["S1", "ST"]
    assert result.runs == len(X)
    assert abs(result.noise_share - 0.375) < 1.5 * result.noise_share_conf < 0.15
    assert result.variance == pytest.approx(1 / 6, rel=0.12)
    assert result.of_mean.variance == pytest.approx(5 / 48, rel=0.15)
    for known, found in ((SIMPLE, result), (SIMPLE.without_noise(), result.of_mean)):
        assert known.holds(found, keys, least=0.02).mean() >= 0.5
        assert known.worst(found, keys) < 0.12


@pytest.mark.parametrize("how", ["adjacent", "shuffled"])
def test_morris_averages_the_replicates(how):
    X = sample.morris.sample(box("abc"), 200, seed=1).repeat(20, axis=0)
    X = np.random.default_rng(0).permutation(X) if how == "shuffled" else X
    result = analyze.morris.analyze(box("abc"), X, noisy(X))
    assert np.allclose(result["mu"], [1, 0.5, 0], atol=0.15)
    assert result.noise_share == pytest.approx(0.375, abs=0.08)
    assert np.array_equal(result.of_mean["mu"], result["mu"])


@pytest.mark.parametrize("method", ["sobol", "surrogate", "dlr"])
def test_repeats_of_a_deterministic_model_change_nothing(method):
    X = sampler_for(method).sample(box("abc"), 64, seed=1)
    once, thrice = (
        getattr(analyze, method).analyze(box("abc"), x, x @ [1, 0.5, 0])
        for x in (X, X.repeat(3, axis=0))
    )
    assert all(np.array_equal(once[key], thrice[key]) for key in once)
    assert np.isnan(once.noise_share)
    assert (thrice.noise_share, thrice.noise_share_conf, thrice.of_mean) == (0, 0, None)
    assert "no noise" in thrice.explain()


@pytest.mark.slow
def test_replicates_of_discrete_points_that_also_repeat_by_chance():
    problem = box("abc", dists=["integer"] * 3, bounds=[[0, 1], [0, 2], [0, 1]])
    X = sample.feasible.sample(problem, 300, seed=1, replicates=2)
    result = analyze.surrogate.analyze(problem, X, noisy(X))
    assert np.allclose(result.of_mean["ST"], [0.6, 0.4, 0], atol=0.05)
    assert result.noise_share == pytest.approx(3 / 23, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wing", "waves_15"])
def test_noise_that_grows_along_an_input(name):
    known = case(name)
    X = sample.feasible.sample(known.problem, 500, seed=11, replicates=2)
    result = analyze.surrogate.analyze(
        known.problem, X, with_growing_noise(known, X, 11)
    )
    assert known.rmse(result.of_mean) < 0.03  # 0.015
    assert abs(result.noise_share - 0.4) < 0.06  # Its deviation is 0.025.


@pytest.mark.slow
def test_an_epidemic_against_brute_force():
    known = Case(epidemic.PROBLEM, None, epidemic.ANSWER)
    X = sample.feasible.sample(known.problem, 500, seed=1, replicates=2)
    Y = evaluate(epidemic.epidemic, X, problem=known.problem, seed=1)
    result = analyze.surrogate.analyze(known.problem, X, Y, shapley=True)
    assert known.rmse(result) < 0.05  # 0.024
    assert result.of_mean["shapley"].sum() == pytest.approx(result.of_mean.variance)


@pytest.mark.slow
def test_a_yes_or_no_whose_chance_is_one_input():
    X = sample.feasible.sample(box(2), 300, seed=1, replicates=6)
    Y = np.random.default_rng(0).random(len(X)) < X[:, 0]
    result = analyze.surrogate.analyze(box(2), X, Y)
    assert abs(result.noise_share - 2 / 3) < result.noise_share_conf < 0.06
    assert np.allclose(result.of_mean["ST"], [1, 0], atol=0.1)


def test_few_points_with_many_replicates_name_the_noise():
    X = sample.feasible.sample(box("abc"), 60, seed=1, replicates=10)
    result = analyze.surrogate.analyze(box("abc"), X, noisy(X))
    assert result["ST_conf"].max() < 0.16  # Without replicates, 0.4.
    for text in (str(result), result.explain(), result._repr_html_()):
        assert "Random noise is" in text
        assert "mean output" in text


@pytest.mark.parametrize("method", ["feasible", "sobol"])
def test_replicates_are_adjacent_and_a_sample_with_them_extends(method):
    draw = getattr(sample, method).sample
    X = draw(box(2), 8, seed=1, replicates=3)
    assert np.array_equal(X, draw(box(2), 8, seed=1).repeat(3, axis=0))
    assert np.array_equal(draw(box(2), 16, extend=X, replicates=3)[: len(X)], X)
    assert len(
        getattr(ProblemSpec(box(2)), f"sample_{method}")(8, replicates=3).samples
    ) == len(X)
    with pytest.raises(ValueError, match="each row 2 times"):
        draw(box(2), 16, extend=X, replicates=2)


@pytest.mark.parametrize(
    "model",
    [
        lambda a, b, c: a + b / 2 + RNG.normal() / 4,
        lambda X: X[:, 0] + X[:, 1] / 2 + np.random.normal() / 4,
        lambda X: X[:, 0] + X[:, 1] / 2 + RNG.normal(size=len(X)) / 4,
    ],
)
def test_every_run_gets_a_draw_of_its_own(model):
    X = sample.feasible.sample(box("abc"), 300, seed=1)
    noise = evaluate(model, X, problem=box("abc")) - X @ [1, 0.5, 0]
    assert len(np.unique(noise.round(12))) == 300


@pytest.mark.parametrize(
    "model",
    [
        seeded,
        lambda x, seed: seeded(*x, seed),
        lambda X, *, seed: seeded(*X[:, :3].T, seed),
    ],
)
@pytest.mark.slow
def test_seeds_give_the_same_y_wherever_and_whenever_the_runs_are_made(model, tmp_path):
    X = sample.feasible.sample(box("abc"), 6, seed=1, replicates=2)
    options = {"problem": box("abc"), "seed": 5}
    Y = evaluate(model, X, **options)
    assert len(set(Y)) == 12
    assert np.array_equal(Y, evaluate(seeded, X, **options))
    assert not np.isin(Y, evaluate(model, X, **options | {"seed": 6})).any()
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(Y, evaluate(model, X, executor=pool, **options))
    evaluate(model, X[:5], checkpoint=tmp_path / "log", **options)
    resumed = evaluate(
        model, X, checkpoint=tmp_path / "log", problem=box("abc"), jobs=2
    )
    assert np.array_equal(Y, resumed)


def test_a_program_gets_the_same_seeds_and_an_input_named_seed_stays_an_input():
    X = np.full((4, 1), 0.5)
    program = Program(
        [sys.executable, "-Sc", "print({{seed}} + 0 * {{a}})"], names=["a"]
    )
    seeds = evaluate(program, X, seed=3)
    assert np.array_equal(seeds, evaluate(lambda x, seed: seed, X, seed=3))
    assert len(set(seeds)) == 4
    assert (
        evaluate(lambda a, seed: seed, [[0.1, 0.2]], problem=box(["a", "seed"])) == 0.2
    )
    assert evaluate(lambda x, seed=7: seed + 0 * x[0], X[:1], vectorized=False) == 7


@pytest.mark.slow
def test_run_tells_noise_from_roughness_and_with_replicates_aims_at_the_mean():
    with pytest.warns(UserWarning, match="different outputs when rows were run again"):
        study = run(box("abc"), seeded, tolerance=0.12, seed=1)
    assert SIMPLE.worst(study.result) < 0.12
    study = run(box("abc"), seeded, tolerance=0.12, seed=1, replicates=3)
    assert np.array_equal(study.X[::3].repeat(3, axis=0), study.X)
    assert study.result.of_mean["ST_conf"].max() <= 0.12
    assert SIMPLE.without_noise().worst(study.result.of_mean) < 0.12


@pytest.mark.slow
def test_the_command_writes_both_kinds_of_index(folder, capsys):
    Path("p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    command = [
        "run",
        "-p",
        "p.txt",
        "--model",
        f"{__name__}:seeded",
        "-s",
        "1",
        "-n",
        "80",
    ]
    command += ["--method", "surrogate", "--replicates", "4", "--plot", "both.png"]
    assert main([*command, "--format", "json"]) == 0
    result = json.loads(capsys.readouterr().out)["Y"]
    assert np.allclose(result["of_mean"]["ST"], [0.8, 0.2, 0], atol=0.1)
    assert "mean output" in result["note"]
    assert main([*command, "--format", "csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert float(rows[0]["ST_of_mean_high"]) == result["of_mean"]["ST_high"][0]
    assert float(rows[2]["noise_share"]) == result["noise_share"]
