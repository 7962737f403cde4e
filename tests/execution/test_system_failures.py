"""Where a disk, a solver or the operating system fails, the cause is named."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from salib_constrained import evaluate, sample
from salib_constrained._execution import processes
from salib_constrained._files.writing import whole_file
from salib_constrained.test_functions import soil
from tests.support.cases import box


@pytest.mark.parametrize(
    ("status", "cause"), [(1, "iteration limit"), (4, "numerical")]
)
def test_a_failed_linear_program_is_no_empty_domain(monkeypatch, status, cause):
    failure = SimpleNamespace(status=status, success=False)
    place = "salib_constrained._domain.polytope.linprog"
    monkeypatch.setattr(place, lambda *_, **__: failure)
    with pytest.raises(ValueError, match=cause):
        sample.feasible.sample(box("abc", "a + b + c == 1"), 8)


@pytest.mark.parametrize("backup", [False, True])
def test_a_file_that_is_open_elsewhere_gets_a_neighbour(folder, monkeypatch, backup):
    def as_on_windows(source, target, replace=os.replace):
        if "result.csv" in (Path(source).name, Path(target).name):
            raise PermissionError(13, "The file is being used by another process")
        replace(source, target)

    Path("result.csv").write_text("old")
    monkeypatch.setattr(os, "replace", as_on_windows)
    with (
        pytest.warns(UserWarning, match="The new file is result.new1.csv"),
        whole_file("result.csv", backup) as file,
    ):
        file.write(b"new")
    files = {each.name: each.read_text() for each in folder.iterdir()}
    assert files == {"result.csv": "old", "result.new1.csv": "new"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.slow
def test_a_workbook_on_a_full_disk_gives_one_message(folder):
    Path("X.xlsx").symlink_to("/dev/full")
    model = "salib_constrained.test_functions.soil:evaluate"
    words = ["run", "-p", soil.PROBLEM_FILE, "--model", model, "-n", "4096"]
    command = [sys.executable, "-m", "salib_constrained", *words, "--save-x", "X.xlsx"]
    ended = subprocess.run(command, capture_output=True, text=True)
    (line,) = ended.stderr.splitlines()
    assert "X.xlsx: No space left" in line


def test_on_windows_a_job_object_ends_what_a_program_has_left(monkeypatch):
    kernel = MagicMock()
    kernel.CreateJobObjectW.return_value, kernel.OpenProcess.return_value = 11, 22
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: kernel, raising=False)
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    process = subprocess.Popen([sys.executable, "-c", "pass"])
    with processes.ended_with_its_children(process):
        process.wait()
        handles = kernel.AssignProcessToJobObject.call_args.args
        assert [each.value for each in handles] == [11, 22]
        assert not kernel.TerminateJobObject.called
    assert kernel.OpenProcess.call_args.args[2] == process.pid
    assert kernel.TerminateJobObject.call_args.args[0].value == 11


def test_what_is_no_executor_is_refused_with_the_way_out():
    cluster = SimpleNamespace(scheduler_address="tcp://127.0.0.1:1")
    for executor, way_out in ((cluster, r"Client\(cluster\)"), (4, "as jobs")):
        with pytest.raises(ValueError, match=way_out):
            evaluate(sum, [[1, 2]], executor=executor)
