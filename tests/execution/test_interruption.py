"""Real processes, really killed."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from salib_constrained import evaluate
from salib_constrained._execution.checkpoint import Checkpoint
from salib_constrained.cli import main
from salib_constrained.test_functions import soil

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

ROWS, CHUNK = 256, 4
MODEL = """
import os, time
from pathlib import Path
from salib_constrained.test_functions import soil

HERE = Path(__file__).parent

def water(x):
    with open(HERE / "calls.txt", "a") as calls:
        print(os.getpid(), file=calls)
    # Past half-way, wait until the test has done its killing.
    late = len((HERE / "calls.txt").read_text().split()) > 128
    while late and not (HERE / "go").exists():
        time.sleep(0.02)
    return soil.evaluate([x])[0]
"""
RUN = ["run", "-p", str(soil.PROBLEM_FILE), "-n", "64", "--no-control-variate"]
SLOW = [
    "--model",
    "model.py:water",
    "--row-by-row",
    "--chunk-size",
    str(CHUNK),
    "--checkpoint",
    "log",
]


def calls():
    return Path("calls.txt").read_text().split() if Path("calls.txt").exists() else []


def start(*more):
    Path("model.py").write_text(MODEL)
    command = [sys.executable, "-m", "salib_constrained", *RUN, *SLOW, *more]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        **pipes,
    )


def wait_for(condition, process):
    for _ in range(3000):
        if condition():
            return
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    process.kill()
    pytest.fail("the run never got that far")


def finished(process):
    Path("go").touch()
    output, error = process.communicate(timeout=120)
    assert process.returncode == 0, error
    return output


def left_alone(capsys):
    assert (
        main(
            [
                *RUN,
                "--model",
                "salib_constrained.test_functions.soil:evaluate",
                "-s",
                "1",
            ]
        )
        == 0
    )
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("stop", "more", "start_method"),
    [
        (signal.SIGKILL, ["-s", "1"], "fork"),
        (signal.SIGKILL, ["-s", "1", "--jobs", "2"], "afresh"),
        (signal.SIGINT, ["-s", "1", "--jobs", "2"], "fork"),
    ],
    indirect=["start_method"],
)
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_indices(
    folder, capsys, stop, more, start_method
):
    process = start(*more)
    wait_for(lambda: len(calls()) > 128, process)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    # The pipes close only when the workers have gone too.
    error = process.communicate(timeout=60)[1]
    assert "Traceback" not in error
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert finished(start(*more)) == left_alone(capsys)
    assert ROWS <= len(calls()) <= ROWS + 4 * CHUNK


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_of_two_processes_that_resume_one_is_refused(folder, capsys, jobs):
    options = "-s", "1", "--jobs", jobs
    first = start(*options)
    wait_for(lambda: len(calls()) > 128, first)
    first.kill()
    first.communicate(timeout=60)
    rivals = [start(*options), start(*options)]
    while all(each.poll() is None for each in rivals):
        time.sleep(0.02)
    refused, holder = sorted(rivals, key=lambda each: each.poll() is None)
    assert "another run is using" in refused.communicate()[1]
    with Checkpoint(shutil.copy("log", "copy")) as log:
        stored = sum(len(outputs) for _, outputs in log.finished)
    wait_for(lambda: str(holder.pid) in calls() or jobs != "1", holder)
    holder.kill()
    holder.communicate(timeout=60)
    before = len(calls())
    assert finished(start(*options)) == left_alone(capsys)
    assert len(calls()) - before == ROWS - stored, "no finished run is made twice"


@pytest.mark.slow
def test_the_lock_outlasts_reading_the_checkpoint_and_ends_with_its_holder(folder):
    """A child that the holder has forked must not keep the lock after a kill."""
    evaluate(sum, [[1.0, 2.0]], checkpoint="log")
    holder = """
import os, time
from salib_constrained._execution.checkpoint import Checkpoint
log = Checkpoint("log")
open("log", "rb").close()
if not os.fork():
    print(os.getpid(), flush=True)
time.sleep(60)
"""
    command = [sys.executable, "-c", holder]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        child = psutil.Process(int(process.stdout.readline()))
        try:
            with pytest.raises(ValueError, match="another run is using"):
                evaluate(sum, [[1.0, 2.0]], checkpoint="log")
            process.kill()
            process.wait()
            assert evaluate(sum, [[1.0, 2.0]], checkpoint="log") == [3]
            assert child.is_running()
        finally:
            process.kill()
            child.kill()


def test_a_file_system_without_locks_is_warned_of(folder, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(
        "salib_constrained._execution.checkpoint.lock_descriptor", no_locks
    )
    monkeypatch.setattr(
        "salib_constrained._execution.checkpoint._try_record_lock", no_locks
    )
    with pytest.warns(UserWarning, match="has no locks"):
        assert evaluate(sum, [[1.0, 2.0]], checkpoint="log") == [3]


@pytest.mark.slow
def test_ctrl_c_while_workers_start_gives_one_message(folder, start_method):
    process = start("-s", "1", "--jobs", "4")
    wait_for(lambda: len(psutil.Process(process.pid).children()) > 2, process)
    os.killpg(process.pid, signal.SIGINT)
    assert len(process.communicate(timeout=60)[1].splitlines()) == 1
    assert process.returncode == 130


@pytest.mark.slow
def test_a_run_without_a_seed_resumes_on_its_own_sample(folder):
    process = start("--save-x", "first.txt")
    wait_for(lambda: len(calls()) > 128, process)
    process.kill()
    process.communicate()
    finished(start("--save-x", "second.txt"))
    assert Path("first.txt").read_text() == Path("second.txt").read_text()
    assert len(calls()) <= ROWS + CHUNK


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_indices(folder, capsys):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        process = start("-s", "1", "--scheduler", cluster.scheduler_address)
        wait_for(lambda: len(calls()) > 128, process)
        worker = int(calls()[-1])
        assert worker != process.pid
        os.kill(worker, signal.SIGKILL)
        output = finished(process)
    assert output == left_alone(capsys)
