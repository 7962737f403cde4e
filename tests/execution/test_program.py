"""A real program through a template: here, in processes, and on a cluster."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

from salib_constrained import Program, evaluate
from salib_constrained._execution.models.templates import fill
from tests.support.cases import box

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")

# Its first input decides whether a run crashes, hangs, prints nothing, or works.
SOLVER = """#!/bin/sh
. ./deck.in
case $load in
    0.0[0-4]*) echo "mesh is tangled" >&2; kill -SEGV $$ ;;
    0.0[5-9]*) sleep 600 & echo $! $$ >> "$1"; wait ;;
    0.1[0-4]*) exit 0 ;;
esac
awk "BEGIN { printf \\"step 1: stress = 9\\nstress = %.12g\\n\\", $load + 2 * $width }"
"""
X = np.array([[0.5, 1], [0.01, 1], [0.06, 1], [0.12, 1], [0.25, 0.5], [0.75, 0]])
EXPECTED = [2.5, np.nan, np.nan, np.nan, 1.25, 0.75]
PATTERN = r"stress = (?P<stress>\S+)"


@pytest.fixture
def solver(folder, monkeypatch):
    Path("solver").write_text(SOLVER)
    Path("solver").chmod(0o755)
    Path("deck.in").write_text("load={{load:.6f}}\nwidth={{ k on }}\n")
    Path("params.txt").write_text('load 0 1\n"k on" 0 1\n')
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return f"./solver {folder / 'pids'}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patch,
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as started,
    ):
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("cluster")))
        started.scale(2)
        started.wait_for_workers(2)
        yield started


def program(command):
    names = ["load", "k on"]
    return Program(command, names=names, template="deck.in", pattern=PATTERN, match=-1)


def survivors():
    """The processes that hanging runs started and that still live."""
    pids = list(map(int, Path("pids").read_text().split()))
    assert pids
    for _ in range(200):
        states = [
            p.info["status"] for p in psutil.process_iter(["status"]) if p.pid in pids
        ]
        if not (alive := [state for state in states if state != psutil.STATUS_ZOMBIE]):
            break
        time.sleep(0.05)
    return alive


@pytest.mark.parametrize("place", ["here", "jobs", "cluster"])
@pytest.mark.slow
def test_runs_that_crash_hang_or_print_nothing_become_nan(
    solver, place, request, start_method
):
    options = {"jobs": 2} if place == "jobs" else {}
    if place == "cluster":
        client = Client(request.getfixturevalue("cluster"), set_as_default=False)
        request.addfinalizer(client.close)
        options = {"executor": client.get_executor(pure=False)}
    with pytest.warns(UserWarning, match="3 runs .*row 2.*exit code -11.*tangled"):
        Y = evaluate(program(solver), X, timeout=1.5, on_error="nan", **options)
    assert np.array_equal(Y[:, 0], EXPECTED, equal_nan=True)
    assert Y.columns == ("stress",)
    assert not survivors()


@pytest.mark.parametrize("on_error", ["nan", "raise"])
@pytest.mark.slow
def test_a_python_model_that_segfaults_on_a_cluster(cluster, on_error):
    def model(x):
        if x[0] == 0.06:
            os.kill(os.getpid(), signal.SIGKILL)
        return x[0]

    with Client(cluster, set_as_default=False) as client:
        options = {"executor": client.get_executor(pure=False), "vectorized": False}
        expectation = (
            pytest.warns(UserWarning, match="row 3")
            if on_error == "nan"
            else pytest.raises(RuntimeError, match="row 3")
        )
        with expectation:
            assert np.isnan(evaluate(model, X, on_error=on_error, **options)).sum() == 1


def test_a_failed_run_gives_its_row_code_and_stderr_and_keeps_its_folder(
    solver, folder
):
    with pytest.raises(
        RuntimeError, match=r"row 2 .*exit code -11.*mesh is tangled"
    ) as error:
        evaluate(program(solver), X)
    (kept,) = folder.glob("salib-constrained-run-*")
    assert str(kept) in str(error.value)
    assert (kept / "deck.in").read_text() == "load=0.010000\nwidth=1\n"


def start(solver, *more):
    command = [
        sys.executable,
        "-m",
        "salib_constrained",
        "run",
        "-p",
        "params.txt",
        "-s",
        "1",
    ]
    command += ["--command", solver, "--template", "deck.in", "--pattern", PATTERN]
    return subprocess.Popen(
        [*command, "--on-error", "nan", *more],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_from_an_input_deck_to_indices(solver):
    options = [
        "--jobs",
        "2",
        "--timeout",
        "0.5",
        "--tolerance",
        "0.1",
        "--format",
        "json",
    ]
    output, error = start(solver, *options).communicate(timeout=200)
    result = json.loads(output)["stress"]
    assert re.search(r"\d+ runs raised or failed", error)
    # The load remains between 0.15 and 1.
    share = 0.85**2 / (0.85**2 + 4)
    assert np.allclose(result["ST"], [share, 1 - share], atol=0.05)
    assert not survivors()


@pytest.mark.parametrize(
    ("stop", "place"),
    [(signal.SIGINT, "jobs"), (signal.SIGKILL, "jobs"), (signal.SIGINT, "cluster")],
)
@pytest.mark.slow
def test_no_child_outlives_the_study(solver, stop, place, request, start_method):
    where = ["--jobs", "2"]
    if place == "cluster":
        where = ["--scheduler", request.getfixturevalue("cluster").scheduler_address]
    process = start(solver, *where)
    while not Path("pids").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)
    os.killpg(process.pid, stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert not survivors()


def test_a_value_stays_one_argument_and_labels_are_filled_in(folder):
    Path("count.py").write_text(
        "import sys\nopen('out', 'w').write(f'n {len(sys.argv)}, "
        "x1={len(sys.argv[1])}.')"
    )
    problem = box(["soil"], dists=["categorical"], bounds=[["a; rm $x", "b"]])
    model = Program(
        f"{sys.executable} count.py {{{{soil}}}}", names=["soil"], read="out"
    )
    assert evaluate(model, [[0], [1]], problem=problem).tolist() == [[2, 8], [2, 1]]


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("echo {{lod}}", {}, 'names no input. Did you mean "load"'),
        ("echo", {"template": "deck.in"}, r'"deck.in", line 2.*names no input'),
        ("echo {{load:q}}", {}, "unknown format"),
        ("echo {{load.real}}", {}, "names no input"),
        ("./missing {{load}}", {}, "is not found"),
        ("./deck.in {{load}}", {}, "is not executable"),
        ("echo {{load}} > out", {}, "no shell"),
        ("echo {{load}}", {"template": "none.in"}, "does not exist"),
        ("echo {{load}}", {"pattern": "x = \\d"}, "has no group"),
        ("echo {{load}}", {"read": "../out"}, "own folder"),
    ],
)
def test_mistakes_are_refused_before_any_run(solver, command, options, message):
    with pytest.raises(ValueError, match=message):
        Program(command, names=["load"], **options)


def test_an_input_that_the_program_never_sees_is_warned_of():
    with pytest.warns(UserWarning, match='No placeholder stands for "b"'):
        Program("echo {{a}}", names=["a", "b"])


@given(value=st.floats(-1e308, 1e308), around=st.text("{ x:\n", max_size=4))
def test_a_filled_in_number_has_all_the_digits_that_fit_20_characters(value, around):
    filled = fill(around + "{{a}}", {"a": value})
    assert filled.startswith(around)
    number = filled[len(around) :]
    assert len(number) <= 20
    assert float(number) == pytest.approx(
        value, rel=1e-12 * (len(repr(value)) > 20), abs=0
    )
