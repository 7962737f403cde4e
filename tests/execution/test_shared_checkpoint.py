"""Where no lock works, processes that share a checkpoint lose no finished run."""

import mmap
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from salib_constrained import evaluate
from salib_constrained._execution.checkpoint import Checkpoint

pytestmark = pytest.mark.usefixtures("folder")
X = np.random.default_rng(0).random((40, 2))
UNLOCKED = """
import sys, time, warnings
import numpy as np
from salib_constrained import evaluate
from salib_constrained._execution import checkpoint
checkpoint.try_lock = lambda file: True
warnings.simplefilter("ignore")
def model(x):
    with open("calls", "a") as file:
        print(repr(float(x[0])), file=file)
    time.sleep(0.005)
    return x.sum()
X = np.random.default_rng(0).random((400, 2))
Y = evaluate(model, X, checkpoint="log", vectorized=False, chunk_size=1)
assert np.array_equal(Y, X.sum(axis=1))
"""


@pytest.fixture
def no_lock(monkeypatch):
    monkeypatch.setattr("salib_constrained._execution.checkpoint.try_lock", bool)


def stored():
    """Each stored row with its output."""
    with Checkpoint("log") as log:
        return {
            (*log.X[start + at], *np.ravel(value))
            for start, values in log.finished
            for at, value in enumerate(values)
        }


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from("aabo")), max_size=14))
def test_writers_in_any_order_keep_each_other_s_runs(no_lock, steps):
    """A writer adds the next rows of X ("a") or rows of its own ("b"), or reopens."""
    Path("log").unlink(missing_ok=True)
    rng, due = np.random.default_rng(1), set()
    logs = [Checkpoint("log") for _ in range(3)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*another run is writing")
        for writer, action in steps:
            log = logs[writer]
            if action == "o":
                log.__exit__()
                logs[writer] = Checkpoint("log")
                continue
            first = len(log.X)
            rows = X[first : first + 2] if action == "a" else rng.random((3, 2))
            log.note({}, rows)
            places = np.arange(max(first - 1, 0), len(log.X))
            log.add(places, log.X[places].sum(axis=1))
            due |= {(*row, row.sum()) for row in log.X[places]}
    for log in logs:
        log.__exit__()
    assert stored() == due


def test_two_samples_that_met_in_one_file_both_resume(no_lock):
    with Checkpoint("log") as first, Checkpoint("log") as second:
        first.add(first.places(X[:20]), X[:20, 0])
        with pytest.warns(UserWarning, match="another run is writing"):
            second.add(second.places(X[20:]), X[20:, 0])
    for rows in (X[:20], X[20:]):
        assert np.array_equal(evaluate(sum, rows, checkpoint="log"), rows[:, 0])


def test_a_record_that_was_cut_short_is_left_in_place():
    evaluate(sum, X[:8], checkpoint="log", vectorized=False, chunk_size=4)
    whole = Path("log").read_bytes()
    for size in range(whole.index(X[7].tobytes()) + 16, len(whole), 7):
        Path("log").write_bytes(whole[:size])
        for _ in range(2):
            Y = evaluate(sum, X[:8], checkpoint="log", vectorized=False, chunk_size=4)
            assert np.array_equal(Y, X[:8].sum(axis=1))
        assert Path("log").read_bytes().startswith(whole[:size])


def test_a_file_system_that_cannot_map_files_serves(monkeypatch):
    Y = evaluate(sum, X, checkpoint="log", vectorized=False)
    monkeypatch.delattr(mmap, "mmap")
    assert np.array_equal(evaluate(sum, X, checkpoint="log"), Y)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux takes both locks")
def test_the_record_lock_holds_where_flock_does_not(monkeypatch):
    target = "salib_constrained._execution.checkpoint.lock_descriptor"
    monkeypatch.setattr(target, lambda *_, **__: True)
    with Checkpoint("log"):
        Path("log").read_bytes()  # This would end a lock that belongs to the process.
        with pytest.raises(ValueError, match="another run is using"):
            Checkpoint("log")


@pytest.mark.slow
def test_two_processes_that_are_killed_lose_no_finished_run():
    def calls():
        return Path("calls").read_text().split() if Path("calls").exists() else []

    command = [sys.executable, "-c", UNLOCKED]
    processes = [subprocess.Popen(command) for _ in range(2)]
    deadline = time.monotonic() + 60
    while len(calls()) < 300 and time.monotonic() < deadline:
        time.sleep(0.01)
    for process in processes:
        process.kill()
        process.wait()
    before = calls()
    assert len(before) > len(set(before))  # Both were at work.
    kept = {repr(float(run[0])) for run in stored()}
    assert len(set(before) - kept) <= 2  # Each may have been in the middle of one.
    subprocess.run(command, check=True)
    assert not kept & set(calls()[len(before) :])


def test_a_kill_within_the_first_record_leaves_an_empty_checkpoint():
    Y = evaluate(sum, X, checkpoint="log", vectorized=False)
    cut = Path("log").read_bytes()[:300].replace(b"checkpoint 2", b"checkpoint 0")
    Path("log").write_bytes(cut)
    assert np.array_equal(evaluate(sum, X, checkpoint="log", vectorized=False), Y)
    assert len(stored()) == len(X)
