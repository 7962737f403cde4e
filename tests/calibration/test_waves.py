"""Studies in waves, and calibrations of runs that already exist."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from salib_constrained import analyze, run, sample, suggest
from salib_constrained.cli import main
from tests.support.calibration import MODELS, answer_of
from tests.support.calibration.hymod import BEHAVIOURAL, WHERE
from tests.support.cases import box
from tests.support.intervals import agrees

# The error of the simulated answers.
SLACK = 0.003


@pytest.mark.slow
def test_waves_find_two_modes_in_a_thousandth_of_the_domain():
    model, answer = MODELS["mounting"], answer_of("mounting")
    study = run(model.problem, model, observed=model.observed, tolerance=0.05, seed=1)
    result = study.result["forecast"]
    assert study.converged
    assert len(study.X) < 300
    for key in ("S1", "ST"):
        assert agrees(result.interval(key), answer[key], SLACK)
    ranges = np.ptp(list(model.bounds.values()), axis=1)[:, None]
    errors = result.calibration.iloc[:, :3].to_numpy() - answer["inputs"]
    assert np.abs(errors / ranges).max() < 0.05
    assert result.acceptance == pytest.approx(answer["acceptance"], rel=0.3)


@pytest.mark.slow
def test_runs_that_say_too_little_get_a_warning_wide_intervals_and_a_wave():
    model, answer = MODELS["bucket"], answer_of("bucket")
    X = sample.feasible.sample(model.problem, 70, seed=1)
    with pytest.warns(UserWarning, match="do not yet determine the calibrated region"):
        result = analyze.surrogate.analyze(
            model.problem, X, model(X), observed=model.observed
        )["forecast"]
    assert agrees(result.interval("S1"), answer["S1"], SLACK)
    assert "Precision is low" in result.explain()
    wave = suggest(model.problem, X, model(X), observed=model.observed, seed=1)
    before, after = (np.median(np.abs(model(e)["volume"] - 88)) for e in (X, wave))
    assert after < before / 4
    assert np.array_equal(
        wave, suggest(model.problem, X, model(X), observed=model.observed, seed=1)
    )


@pytest.mark.slow
def test_a_mode_where_no_run_has_been_is_not_ruled_out():
    """The runs so far have a < 0.5, and the model matches at 0.2 and at 0.8."""

    def model(X):
        return {
            "y": np.abs(X[:, 0] - 0.5) + 0.05 * X[:, 1],
            "f": X[:, 0] + 0.1 * X[:, 2],
        }

    X = sample.feasible.sample(box(3), 60, seed=1) * [0.5, 1, 1]
    options = {"observed": {"y": (0.31, 0.33)}}
    with pytest.warns(
        UserWarning, match="leave about 5.% of the stated domain unsampled"
    ):
        analyze.surrogate.analyze(box(3), X, model(X), **options)
    study = run(box(3), model, start=(X, model(X)), tolerance=0.1, seed=1, **options)
    assert study.result["f"].mean == pytest.approx(0.55, abs=0.03)


@pytest.mark.slow
def test_where_takes_the_same_route_if_no_early_run_meets_it():
    def model(X):
        return {
            "r2": np.sum((X[:, :4] - 0.5) ** 2, axis=1),
            "f": X[:, 0] + X[:, 4] / 10,
        }

    study = run(box(5), model, where="r2 < 0.01", tolerance=0.05, seed=1)
    result = study.result["f"]
    assert study.converged
    assert not np.any(model(study.X[:59])["r2"] < 0.01)
    # A coordinate of a 4-ball has the variance r**2 / 6, here twice that of the rest.
    assert agrees(result.interval("S1"), [2 / 3, 0, 0, 0, 1 / 3])
    assert result.acceptance == pytest.approx(np.pi**2 / 2 * 0.1**4, rel=0.3)
    assert result.share_kept == np.mean(model(study.X)["r2"] < 0.01)
    assert study.result["r2"].surrogate.sample(500, seed=1)[1].max() <= 0.01 + 1e-6


@pytest.mark.slow
def test_the_behavioural_indices_of_hymod_from_plain_runs():
    model, answer = BEHAVIOURAL["hymod_efficiency"], answer_of("hymod_efficiency")
    X = sample.feasible.sample(model.problem, 1000, seed=1)
    Y = {"efficiency": model(X)["efficiency"]}
    result = analyze.surrogate.analyze(model.problem, X, Y, where=WHERE)
    errors = [result[key] - answer[key] for key in ("S1", "ST")]
    assert np.sqrt(np.mean(np.square(errors))) < 0.025  # It is 0.014 on average.


@pytest.mark.slow
def test_a_series_with_gaps_is_calibrated_and_forecast():
    times = np.linspace(0, 1, 30)
    basis = np.array([np.ones(30), times, np.sin(6 * times)])
    problem = {"names": list("abc"), "bounds": [[0, 1]] * 3, "dists": ["norm"] * 3}
    values = np.where(
        (times < 0.8) & (np.arange(30) % 5 > 0), [0.3, 1, -0.5] @ basis, np.nan
    )
    X, seen = sample.feasible.sample(problem, 48, seed=1), np.isfinite(values)
    results = analyze.surrogate.analyze(
        problem, X, X @ basis, observed={"Y": stats.norm(values, 0.2)}
    )
    covariance = np.linalg.inv(np.eye(3) + basis[:, seen] @ basis[:, seen].T / 0.04)
    shared = covariance @ basis[:, -1]
    exact = shared**2 / np.diag(covariance) / (basis[:, -1] @ shared)
    assert agrees(results["Y30"].interval("S1"), exact)
    assert results["Y30"]["S1_conf"].max() < 0.03
    assert "Measure" in results.explain()


@pytest.mark.slow
def test_noise_widens_the_likelihood_and_failed_runs_cut_the_region():
    """With the noise, x1 is normal with a deviation of 0.05. Runs fail if x2 > 0.6."""
    rng = np.random.default_rng(0)

    def model(X):
        y = X[:, 0] + rng.normal(0, 0.04, len(X))
        return {"y": np.where(X[:, 1] > 0.6, np.nan, y), "f": X[:, 0] + X[:, 1]}

    options = {"replicates": 2, "nan_policy": "omit", "vectorized": True, "seed": 1}
    study = run(
        box(2), model, observed={"y": stats.norm(0.5, 0.03)}, tolerance=0.1, **options
    )
    result = study.result["f"]
    ends = result.calibration.loc["x1", ["low", "high"]]
    assert ends.tolist() == pytest.approx(
        stats.norm.ppf([0.05, 0.95], 0.5, 0.05), abs=0.025
    )
    assert result.calibration.loc["x2", "high"] == pytest.approx(0.57, abs=0.03)
    assert agrees(result.interval("S1"), np.array([0.0025, 0.03]) / 0.0325)
    assert "of the runs" in result.explain()


MODEL = """
import os, signal
from pathlib import Path

def model(x):
    calls = Path(__file__).with_name("calls.txt")
    done = len(calls.read_text().splitlines()) if calls.exists() else 0
    if done == int(os.environ["DIES_AT"]):
        os.kill(os.getpid(), signal.SIGKILL)
    with calls.open("a") as file:
        print(*x, file=file)
    return {"level": x[0] + x[1], "forecast": x[0] + x[2]}
"""
OPTIONS = [
    "-p",
    "params.txt",
    "--observed",
    "observed.csv",
    "--tolerance",
    "0.1",
    "-s",
    "1",
]
# Where a + b is about 1.5, a is uniform from 0.5 to 1, with a quarter of c's variance.
MAIN_EFFECTS = [0.2, 0.2, 0.8]


@pytest.fixture
def files(folder):
    Path("params.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    Path("observed.csv").write_text("name,low,high\nlevel,1.499,1.501\n")
    Path("model.py").write_text(MODEL)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_study_that_is_killed_in_a_wave_resumes_without_repeating_a_run(files):
    command = [
        sys.executable,
        "-m",
        "salib_constrained",
        "run",
        *OPTIONS,
        "--row-by-row",
    ]
    command += ["--model", "model.py:model", "--chunk-size", "1", "--checkpoint", "log"]
    killed, resumed = (
        subprocess.run(
            [*command, "--format", "json"],
            capture_output=True,
            env=os.environ | {"DIES_AT": at},
        )
        for at in ("60", "-1")
    )
    assert killed.returncode == -signal.SIGKILL
    assert resumed.returncode == 0, resumed.stderr
    result, calls = (
        json.loads(resumed.stdout)["forecast"],
        Path("calls.txt").read_text().splitlines(),
    )
    assert result["runs"] == len(set(calls)) == len(calls) > 60
    assert result["S1"] == pytest.approx(MAIN_EFFECTS, abs=0.02)
    assert result["calibration"]["a"]["median"] == pytest.approx(0.75, abs=0.01)


@pytest.mark.slow
def test_waves_by_hand_on_the_command_line(files, capsys):
    runs, table = pd.DataFrame(), []
    while True:
        assert main(["suggest", *OPTIONS, *table, "--header", "-o", "next.csv"]) == 0
        if (
            not Path("next.csv").stat().st_size
            or (wave := pd.read_csv("next.csv")).empty
        ):
            break
        runs = pd.concat(
            [runs, wave.assign(level=wave.a + wave.b, forecast=wave.a + wave.c)]
        )
        runs.to_csv("runs.csv", index=False)
        table = ["-X", "runs.csv"]
    assert 48 < len(runs) < 200
    command = [
        "analyze",
        "surrogate",
        *OPTIONS[:4],
        *table,
        "-c",
        "forecast",
        "-o",
        "out.json",
    ]
    assert main([*command, "--plot", "out.png", "--plot-kind", "calibration"]) == 0
    assert "variance_reduction" in capsys.readouterr().out
    result = json.loads(Path("out.json").read_text())["forecast"]
    assert result["S1"] == pytest.approx(MAIN_EFFECTS, abs=0.02)
    assert Path("out.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            "run --model model.py:model -n 64 --observed observed.csv",
            "does not apply to the sobol",
        ),
        (
            "run --model model.py:model --plot a.png --plot-kind calibration",
            "needs --observed",
        ),
        ("suggest --observed observed.csv -o observed.csv", "would be overwritten"),
        ("suggest --observed params.txt -o next.csv", "params.txt"),
    ],
)
def test_the_command_line_refuses_before_any_run(command, message, files, capsys):
    assert main([*command.split(), "-p", "params.txt"]) != 0
    assert message in capsys.readouterr().err
    assert not Path("calls.txt").exists()
