"""`run`: it stops when it may, repeats nothing, and resumes to the same result."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import run
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box, case, half_widths


@pytest.mark.parametrize(("name", "most"), [("borehole", 149), ("growth", 149)])
@pytest.mark.slow
def test_a_smooth_model_needs_few_runs(name, most):
    known = case(name)
    study = run(known.problem, known.model, seed=1)
    assert study.converged
    assert len(study.X) == study.result.runs <= most
    assert known.worst(study.result) <= half_widths(study.result).max() <= 0.02
    assert np.allclose(study.Y, known.model(study.X))


def noisy(X):
    return X @ [3, 2, 0] + 0.5 * np.sin(1e9 * X.sum(axis=1)) * 2**0.5


@pytest.mark.slow
def test_a_model_that_no_surrogate_fits_turns_to_resamples():
    study = run(box(3), noisy, tolerance=0.1, seed=1)
    share = 13 / 12 / (13 / 12 + 0.25)
    assert study.converged
    assert np.allclose(
        study.result["ST"], np.array([9, 4, 0]) / 13 * share + 1 - share, atol=0.1
    )
    assert len(np.unique(study.X[:, 0])) < len(study.X)


@pytest.mark.slow
def test_at_max_runs_it_returns_what_it_has_and_a_checkpoint_goes_on(tmp_path):
    known, seen = case("step_5"), []

    def model(X):
        seen.extend(map(bytes, X))
        return known.model(X)

    options = {"checkpoint": tmp_path / "log", "vectorized": True, "tolerance": 0.25}
    with pytest.warns(UserWarning, match=r"After 60 runs.*About [\d,]+ more runs"):
        first = run(known.problem, model, max_runs=60, seed=1, **options)
    second = run(known.problem, model, **options)
    third = run(known.problem, model, **options | {"tolerance": 0.06})
    assert [each.converged for each in (first, second, third)] == [False, True, True]
    assert 60 == len(first.X) < len(second.X) < len(third.X)
    assert seen == list(map(bytes, third.X))
    for other in ({"constraints": "x1 <= x2"}, {"bounds": [[0, 2]] * 5}):
        with pytest.raises(ValueError, match="another problem"):
            run(known.problem | other, model, **options)


KILLED = """
import os, signal
from pathlib import Path
def f(x):
    with open("calls", "a") as calls:
        print(*x, file=calls)
    if len(Path("calls").read_text().splitlines()) in KILLS:
        os.kill(os.getpid(), signal.SIGKILL)
    return float(abs(x[0] - 0.3) + (x[1] > 0.3) * x[2] / 20)
"""


@pytest.mark.fresh_fits
@pytest.mark.slow
def test_a_study_killed_in_any_batch_resumes_to_the_same_result(folder):
    command = [
        sys.executable,
        "-m",
        "salib_constrained",
        "run",
        "-p",
        str(soil.PROBLEM_FILE),
    ]
    command += [
        "--model",
        "model.py:f",
        "--tolerance",
        "0.001",
        "--max-runs",
        "100",
        "-s",
        "1",
    ]
    command += ["--row-by-row", "--chunk-size", "1", "--format", "json", "--checkpoint"]

    def attempts(kills, log):
        Path("model.py").write_text(f"KILLS = {kills}" + KILLED)
        Path("calls").write_text("")
        done = [
            subprocess.run([*command, log], capture_output=True)
            for _ in range(len(kills) + 1)
        ]
        assert [each.returncode for each in done] == [-9] * len(kills) + [0]
        return json.loads(done[-1].stdout), Path("calls").read_text().splitlines()

    expected, rows = attempts([], "whole")
    found, calls = attempts([20, 90], "log")
    assert found == expected
    assert len(rows) == len(set(calls)) == len(calls) - 2 == 100


@pytest.mark.slow
def test_failed_runs_named_outputs_and_shapley_effects():
    def model(a, b):
        if a > 0.9:
            raise ArithmeticError
        return {"sum": a / 0.9 + b, "second": b}

    with pytest.warns(UserWarning, match="runs raised"):
        study = run(
            box("ab"), model, tolerance=0.08, seed=1, on_error="nan", shapley=True
        )
    assert np.allclose(
        study.result.stack("shapley_normalized"), [[0.5, 0.5], [0, 1]], atol=0.04
    )
    assert list(study.result) == ["sum", "second"]


@pytest.mark.slow
def test_a_condition_that_few_runs_meet_at_first():
    study = run(
        box("ab"), lambda X: X[:, 0] + X[:, 1], tolerance=0.15, seed=1, where="Y > 1.5"
    )
    assert np.allclose(study.result["S1"], 0.25, atol=0.1)


def test_an_error_does_not_lose_the_runs():
    with pytest.raises(ValueError, match="nan_policy") as error:
        run(box("ab"), lambda X: np.where(X[:, 0] > 0.9, np.nan, X[:, 0]), seed=1)
    assert len(error.value.X) == len(error.value.Y) == 149


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 2},
        {"max_runs": 3},
        {"where": "aa > 0 >"},
        {"nan_policy": "x"},
        {"timeout": 0},
        {"conf_level": 95},
    ],
)
def test_bad_options_are_refused_before_any_run(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        run(box("ab"), lambda X: pytest.fail("it ran"), **options)


@pytest.mark.slow
def test_a_checkpoint_of_the_command_serves_a_larger_n_and_then_a_tolerance(
    folder, capsys
):
    Path("model.py").write_text("KILLS = []" + KILLED)
    command = [
        "run",
        "-p",
        str(soil.PROBLEM_FILE),
        "--model",
        "model.py:f",
        "--row-by-row",
        "--checkpoint",
        "log",
    ]
    for size in (["-n", "8"], ["-n", "12"], ["-n", "12"], ["--max-runs", "60"]):
        assert main([*command, *size]) == 0
    calls = Path("calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 60
    assert "60 runs" in capsys.readouterr().out
