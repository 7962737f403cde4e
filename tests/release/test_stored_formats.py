"""What users stored with an earlier release must still open. Never regenerate these."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from salib_constrained import analyze, read_param_file
from salib_constrained.cli import main
from salib_constrained.files.tables import read_table
from salib_constrained.runs.checkpoint import Checkpoint
from tests.cases import case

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
    run = [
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
    assert main([*run, "--save-x", "X.npy", "--format", "json"]) == 0
    result = json.loads(capsys.readouterr().out)["Y"]
    assert np.allclose(result["ST"], case("soil_water").answer["ST"], atol=0.02)
    shutil.copy(DATA / "checkpoint-1.bin", "old")
    with Checkpoint("old") as old:
        assert np.array_equal(np.load("X.npy"), old.X)
