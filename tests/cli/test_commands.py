import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, sample
from salib_constrained.cli import main
from salib_constrained.test_functions import soil

PROBLEM = ["-p", "params.txt", "--constraint", "sand + clay <= 1"]
FILES = [*PROBLEM, "-X", "X.txt", "-Y", "Y.txt"]
SOIL = ["--model", "salib_constrained.test_functions.soil:evaluate"]
PLAIN = "--no-control-variate"


@pytest.fixture
def cli(folder, capsys):
    """Runs a command in a folder with a small soil study, and returns its output."""
    Path("params.txt").write_text("sand 0 1\nclay 0 0.6\norganic 0 8\n")
    X = sample.sobol.sample(soil.problem(), 256, seed=0)
    np.savetxt("X.txt", X)
    np.savetxt("Y.txt", soil.evaluate(X))

    def run(*arguments, code=0):
        try:
            returned = main(list(arguments))
        except SystemExit as error:
            returned = error.code
        output = capsys.readouterr()
        assert returned == code, output.err
        return output.err if code else output.out

    return run


def in_json(cli, *arguments):
    return json.loads(cli(*arguments, "--format", "json"))


@pytest.mark.parametrize("precision", [[], ["--precision", "8"]])
@pytest.mark.parametrize(
    "method", ["sobol", "dlr", "rejection", "grid", "shapley", "surrogate"]
)
@pytest.mark.slow
def test_files_give_the_same_numbers_as_python(cli, method, precision):
    sampler = "feasible" if method in ("dlr", "surrogate") else method
    count = 16 if method == "grid" else 256
    cli(
        "sample",
        sampler,
        *PROBLEM,
        "-n",
        str(count),
        "-s",
        "0",
        "-o",
        "X.txt",
        "--delimiter",
        ",",
        *precision,
    )
    written = np.loadtxt("X.txt", delimiter=",")
    np.savetxt("Y.txt", soil.evaluate(written))
    found = in_json(cli, "analyze", method, *FILES)["Y"]
    X = getattr(sample, sampler).sample(soil.problem(), count, seed=0)
    expected = getattr(analyze, method).analyze(soil.problem(), X, soil.evaluate(X))
    assert np.array_equal(written, X) != bool(precision)
    assert np.all(written[:, 0] + written[:, 1] <= 1)
    assert all(
        np.allclose(found[key], expected[key], rtol=0, atol=1e-6) for key in expected
    )


def test_run_does_all_three_steps_on_a_file_or_a_module(cli):
    Path("model.py").write_text(
        "from salib_constrained.test_functions import soil\n"
        "def water(x):\n    return soil.evaluate([[x[0], x[1], x[2]]])[0]\n"
    )
    run = ["run", "-p", str(soil.PROBLEM_FILE), "-n", "256", "-s", "0", PLAIN]
    expected = cli("analyze", "sobol", *FILES, PLAIN)
    assert cli(*run, *SOIL) == expected
    assert (
        cli(*run, "--model", "model.py:water", "--jobs", "2", "--save-y", "out.npy")
        == expected
    )
    assert np.allclose(np.load("out.npy"), np.loadtxt("Y.txt"))


@pytest.mark.slow
def test_columns_conditions_and_missing_codes(cli):
    X, Y = np.loadtxt("X.txt"), np.loadtxt("Y.txt")
    status = X[:, 2] / 8
    coded = np.where(X[:, 0] > 0.8, -9999, Y)
    pd.DataFrame({"status": status, "water": coded}).to_csv("Y.txt")
    options = ["--missing", "-9.999e3", "--where", "status < 0.9", PLAIN]
    assert "Y.txt, line" in cli(
        "analyze", "sobol", *FILES, "-c", "water", *options, code=2
    )
    found = in_json(
        cli, "analyze", "sobol", *FILES, "-c", "water", "--nan-policy", "omit", *options
    )
    kept = (status < 0.9) & (X[:, 0] <= 0.8)
    expected = analyze.sobol.analyze(
        soil.problem(), X, Y, where=kept, control_variate=False
    )
    assert np.allclose(found["water"]["ST"], expected["ST"])
    assert found["water"]["share_kept"] == kept.mean()
    assert list(in_json(cli, "analyze", "dlr", *FILES, "-c", "all")) == [
        "status",
        "water",
    ]


def test_second_order_and_explain(cli):
    text = cli(
        "run",
        *PROBLEM,
        *SOIL,
        "-n",
        "256",
        "-s",
        "0",
        "--max-order",
        "2",
        "--explain",
        PLAIN,
    )
    assert "(sand, clay)" in text
    assert "It matters on its own" in text


def test_names_stay_text_in_csv(cli):
    Path("params.txt").write_text("=A1 0 1\n-b 0 0.6\n@c 0 8\n")
    cli(
        "run",
        "-p",
        "params.txt",
        *SOIL,
        "-n",
        "64",
        "--max-order",
        "2",
        PLAIN,
        "-o",
        "out.csv",
    )
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["name"] for row in rows[:3]] == ["'=A1", "'-b", "'@c"]
    assert rows[3]["with"] == "'-b"
    assert 0 < float(rows[0]["ST"]) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["indices", "domain", "effects", "compare", "convergence", "surrogate"]
)
def test_pictures(cli, kind):
    cli(
        "analyze",
        "sobol",
        *FILES,
        PLAIN,
        "--where",
        "organic < 7",
        "--plot",
        "out.png",
        "--plot-kind",
        kind,
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            [
                "sample",
                "sobol",
                *PROBLEM,
                "--constraint",
                "cly < 1",
                "-n",
                "8",
                "-o",
                "new",
            ],
            "clay",
        ),
        (
            [
                "sample",
                "sobol",
                *PROBLEM,
                "--constraint",
                "sand > 2",
                "-n",
                "8",
                "-o",
                "new",
            ],
            "empty",
        ),
        (["sample", "sobol", *PROBLEM, "-n", "0", "-o", "new"], "at least 1"),
        (["sample", "sobol", *PROBLEM, "-n", "10000000000", "-o", "new"], "limit"),
        (["sample", "sobol", *PROBLEM, "-n", "8", "-o", "params.txt"], "overwritten"),
        (
            ["sample", "sobol", *PROBLEM, "-n", "8", "-o", "no/X.txt"],
            "folder does not exist",
        ),
        (
            ["sample", "sobol", "-p", "none.txt", "-n", "8", "-o", "new"],
            "none.txt: No such file",
        ),
        (["analyze", "sobol", *PROBLEM, "-Y", "Y.txt"], "-X"),
        (["analyze", "sobol", *PROBLEM, "-X", "Y.txt", "-Y", "X.txt"], "1 columns"),
        (["analyze", "sobol", *FILES, "-c", "3"], "no column 3"),
        (["analyze", "sobol", *FILES, "--max-order", "2"], "--max-order"),
        (["analyze", "sobol", *FILES, "--plot", "new.doc"], ".png"),
        (["run", *PROBLEM, "-n", "8", "--model", "soil"], "module:function"),
        (["run", *PROBLEM, "-n", "8", "--model", "nowhere:f"], "cannot be loaded"),
        (
            ["run", *PROBLEM, "-n", "8", "--model", SOIL[1][:-1]],
            'Did you mean "evaluate"',
        ),
        (["run", *PROBLEM, "-n", "8", "--model", "math:sqrt"], "failed on row 1"),
        (
            ["run", *PROBLEM, "-n", "8", *SOIL, "--method", "grid", "--where", "Y > 0"],
            "does not apply",
        ),
        (["run", *PROBLEM, "-n", "8", *SOIL, "--conf-level", "95"], "between 0 and 1"),
        (["run", *PROBLEM, "-n", "8", *SOIL, "--where", "cly > 0"], 'mean "clay"'),
    ],
)
def test_bad_input_gives_exit_code_2_one_message_and_no_file(
    cli, folder, arguments, message
):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    error = cli(*arguments, code=2)
    assert message in error
    assert len(error.splitlines()) == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_error_in_the_analysis_does_not_lose_the_runs(cli, folder):
    error = cli(
        "run", *PROBLEM, *SOIL, "-n", "256", "-s", "0", "--where", "Y > 5", code=2
    )
    (saved,) = folder.glob("salib-constrained-runs-*")
    assert saved.name in error
    assert np.allclose(np.loadtxt(saved / "Y.txt"), np.loadtxt("Y.txt"))
    assert np.array_equal(np.loadtxt(saved / "X.txt"), np.loadtxt("X.txt"))


def test_a_checkpoint_of_another_request_is_refused(cli):
    run = ["run", *PROBLEM, *SOIL, "--checkpoint", "log", PLAIN]
    first = cli(*run, "-n", "32")
    content = Path("log").read_bytes()
    assert cli(*run, "-n", "32") == first
    for change in (
        ["-n", "16"],
        ["-n", "32", "-s", "1"],
        ["-n", "32", "--constraint", "organic < 4"],
    ):
        assert "another X" in cli(*run, *change, code=2)
    assert Path("log").read_bytes() == content


@pytest.mark.parametrize("flag", [["--help"], ["--version"], ["run", "--help"]])
def test_help_and_version_import_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "salib_constrained", *flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "salib-constrained" in done.stdout
    assert "salib_constrained.cli" in done.stderr
    assert not any(name in done.stderr for name in ("scipy", "matplotlib", "numpy"))
