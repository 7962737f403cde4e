"""What users stored with an earlier release must still open. Never regenerate these."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import analyze, read_param_file, run
from salib_constrained._execution.checkpoint import Checkpoint
from salib_constrained._files.reading import read_table
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import case

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("file", "options", "tolerance"),
    [
        ("sobol-1.txt", {"calc_second_order": True}, 0.02),
        ("rejection-1.npy", {}, 0.1),
        ("grid-1.txt", {}, 0.06),
    ],
)
def test_samples_of_format_1(file, options, tolerance):
    known, X = case("soil_water"), read_table(DATA / file).values
    analyzer = getattr(analyze, file.split("-")[0]).analyze
    assert (
        known.worst(
            analyzer(read_param_file(DATA / "soil.toml"), X, known.model(X), **options)
        )
        < tolerance
    )


def test_a_shapley_sample_of_format_1():
    known, X = case("mixture_4"), read_table(DATA / "shapley-1.npy").values
    result = analyze.shapley.analyze(
        read_param_file(DATA / "mixture.toml"), X, known.model(X)
    )
    assert np.allclose(result["shapley_normalized"], known.answer["shapley"], atol=0.06)


def test_a_half_finished_checkpoint_of_format_1(folder, capsys):
    shutil.copy(DATA / "checkpoint-1.bin", "log")
    model = "salib_constrained.test_functions.soil:evaluate"
    command = [
        "run",
        "-p",
        str(DATA / "soil.toml"),
        "--model",
        model,
        "-n",
        "32",
        "--checkpoint",
        "log",
    ]
    assert main([*command, "--save-x", "X.npy", "--format", "json"]) == 0
    result = json.loads(capsys.readouterr().out)["Y"]
    assert np.allclose(result["ST"], case("soil_water").answer["ST"], atol=0.02)
    shutil.copy(DATA / "checkpoint-1.bin", "old")
    with Checkpoint("old") as old:
        assert np.array_equal(np.load("X.npy"), old.X)


def test_a_checkpoint_of_format_2_resumes_without_a_new_run(folder):
    shutil.copy(DATA / "checkpoint-2.bin", "log")
    problem = read_param_file(DATA / "soil.toml")
    with pytest.warns(UserWarning, match="earlier release"):
        study = run(problem, soil.evaluate, tolerance=0.05, checkpoint="log")
    with Checkpoint("log") as log:
        assert sum(len(outputs) for _, outputs in log.finished) == 100
    assert len(study.X) == 100
    assert case("soil_water").worst(study.result) < 0.003


def test_a_morris_sample_of_format_1():
    X, problem = np.load(DATA / "morris-1.npy"), read_param_file(DATA / "soil.toml")
    assert np.allclose(analyze.morris.analyze(problem, X, X[:, 2])["mu"], [0, 0, 8])


def test_pickles_of_release_0_2():
    stored = pickle.loads((DATA / "release-0.2" / "results.pickle").read_bytes())
    assert stored["study"].X.shape == (100, 3)
    assert case("soil_water").worst(stored["study"].result) < 0.003
    assert np.allclose(stored["series"][1.5]["ST"], [0, 0, 1], atol=1e-3)
    assert stored["series"].aggregate()["ST_conf"].max() < 0.1
    assert "organic" in stored["morris"].explain()


def test_a_pickled_surrogate_of_format_2():
    surrogate = pickle.loads((DATA / "surrogate-2.pickle").read_bytes())
    assert surrogate.predict([[0.5, 0.25]])[0] == pytest.approx(
        [0.625, 0.75, 1], abs=1e-6
    )
    assert surrogate.__getstate__()["axis"] == [0.5, 1.0, 2.0]


def test_pickled_results_of_format_4_and_ranges_of_format_2():
    stored = pickle.loads((DATA / "results-4.pickle").read_bytes())
    kink = stored["results"]["kink"]
    assert kink.interval("ST")[1] == pytest.approx(
        [0.68284, 0.68322, 0.28758], abs=1e-5
    )
    assert kink.interval("mean") == pytest.approx((0.57821, 0.58667), abs=1e-5)
    assert kink.interval("variance") == pytest.approx((0.07317, 0.07989), abs=1e-5)
    assert "variance may be infinite" in stored["results"]["ratio"].explain()
    low, high = stored["study"].result.interval("mean")
    assert low < 1 / 3 + 1 / 4 < high
    assert "of the runs there fail" in str(stored["ranges"])


def test_a_pickled_surrogate_of_format_4():
    surrogate = pickle.loads((DATA / "surrogate-4.pickle").read_bytes())
    assert surrogate.predict([[0.5, 0.25]]) == pytest.approx([1.25], abs=1e-6)
    assert np.unique(surrogate.__getstate__()["chains"][:, 0]).tolist() == [0, 1, 2, 3]


def test_a_checkpoint_of_format_2_with_two_writers(folder):
    shutil.copy(DATA / "checkpoint-2-shared.bin", "log")
    with Checkpoint("log") as log:
        outputs = {start: values.tolist() for start, values in log.finished}
        assert log.X.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert outputs == {0: [3], 1: [7], 2: [11]}


def test_calibrated_results_of_format_6_and_their_surrogate_of_format_5():
    """Where a + b is about 1.5, a is uniform from 0.5 to 1. The forecast is a + c."""
    results = pickle.loads((DATA / "results-6.pickle").read_bytes())
    forecast = results["forecast"]
    assert forecast["S1"] == pytest.approx([0.2, 0.2, 0.8], abs=0.02)
    assert results.calibration.loc["a", "median"] == pytest.approx(0.75, abs=0.01)
    assert "Measure c next" in results.explain()
    surrogate = pickle.loads((DATA / "surrogate-5.pickle").read_bytes())
    X, Y = surrogate.sample(100, seed=1)
    assert np.abs(X[:, 0] + X[:, 1] - 1.5).max() < 0.011
    assert np.allclose(Y, X[:, 0] + X[:, 2], atol=1e-3)
