"""Models by name, with named outputs, that crash, hang, print, or are edited."""

import ctypes
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, evaluate
from salib_constrained._execution.checkpoint import Checkpoint
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box

X = np.random.default_rng(0).random((12, 3))
SUMS, BAD = X.sum(axis=1), X[:, 0] > 0.85
RUN = [
    "run",
    "-p",
    str(soil.PROBLEM_FILE),
    "-n",
    "8",
    "-s",
    "1",
    "--model",
    "model.py:f",
]
RNG = np.random.default_rng(0)
SETTING = {"factor": 1.0}


def script(text):
    """The exit code and output of Python in a process of its own."""
    Path("script.py").write_text(text)
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def crashing(x):
    if np.any(x[..., 0] > 0.85):
        import faulthandler

        faulthandler.disable()
        ctypes.string_at(0)
    return x.sum(axis=-1)


@pytest.mark.parametrize(
    ("start_method", "vectorized"),
    [("fork", None), ("fork", False), ("afresh", False)],
    indirect=["start_method"],
)
@pytest.mark.slow
def test_a_segfault_costs_only_its_row(vectorized, tmp_path, start_method):
    options = {"jobs": 2, "checkpoint": tmp_path / "log", "vectorized": vectorized}
    with pytest.raises(RuntimeError, match=f"row {BAD.argmax() + 1} .*died"):
        evaluate(crashing, X, chunk_size=len(X), **options)
    with pytest.warns(UserWarning, match=f"{BAD.sum()} runs .*died"):
        Y = evaluate(crashing, X, on_error="nan", **options)
    assert np.allclose(Y, np.where(BAD, np.nan, SUMS), equal_nan=True)


@pytest.mark.slow
def test_a_hang_ends_at_the_timeout(start_method):
    def model(x):
        time.sleep(600 * (x[0] == X[3, 0]))
        return x.sum()

    with pytest.warns(UserWarning, match="row 4, it gave no answer in 2 s"):
        Y = evaluate(model, X[:6], timeout=2, on_error="nan", vectorized=False)
    assert np.isnan(Y).tolist() == [False] * 3 + [True] + [False] * 2


def test_a_model_that_cannot_be_pickled_or_was_set_up_at_run_time_still_works(
    monkeypatch,
):
    lock = threading.Lock()
    monkeypatch.setitem(SETTING, "factor", 2.0)

    def locking(x):
        with lock:
            return x.sum()

    assert np.allclose(evaluate(locking, X, jobs=2), SUMS)
    assert np.allclose(evaluate(configured, X, jobs=2), 2 * SUMS)


def configured(x):
    return SETTING["factor"] * x.sum()


@pytest.mark.slow
def test_workers_survive_a_model_that_has_started_threads(folder):
    Path("model.py").write_text(
        "import polars as pl\nFACTOR = 1\n"
        "def f(x):\n    table = pl.DataFrame({'k': list(range(9)) * 999, 'v': "
        "float(x[0])})\n"
        "    return FACTOR * table.group_by('k').mean().sort('k')['v'][0]\n"
    )
    assert script(
        "import model, salib_constrained as s\nmodel.f([1.0]); model.FACTOR = 3\n"
        "print(s.evaluate(model.f, [[1.0], [2.0], [3.0], [4.0]], jobs=2, "
        "vectorized=False).sum())"
    ) == ["30.0"]


@pytest.mark.slow
def test_workers_do_not_repeat_each_others_noise(start_method):
    def noisy(x):
        time.sleep(0.01)
        return RNG.random()

    assert len(set(evaluate(noisy, X, jobs=2, chunk_size=2, vectorized=False))) == len(
        X
    )


def test_stored_failures_are_counted_and_can_be_retried(tmp_path):
    (outage := tmp_path / "outage").touch()

    def model(x):
        if outage.exists() and x[0] > 0.85:
            raise OSError("no licence")
        return x.sum()

    options = {"checkpoint": tmp_path / "log", "on_error": "nan", "vectorized": False}
    with pytest.warns(UserWarning, match="no licence"):
        evaluate(model, X, **options)
    outage.unlink()
    with pytest.warns(UserWarning, match=f"{BAD.sum()} of them failed earlier.*retry"):
        evaluate(model, X, **options)
    for retry in (True, False):
        assert np.allclose(evaluate(model, X, retry_failed=retry, **options), SUMS)


def test_an_edited_model_is_warned_of_on_every_later_use(folder, capsys):
    warned = []
    for body in ("x[0]", "x[0]", "x[1]", "x[1]"):
        Path("model.py").write_text(f"def f(x):\n    return float({body})\n")
        assert main([*RUN, "--checkpoint", "log"]) == 0
        warned.append("the code of the model was changed" in capsys.readouterr().err)
    assert warned == [False, False, True, True]


@pytest.mark.slow
def test_a_checkpoint_in_use_is_refused_even_when_new(folder):
    with Checkpoint("log"):
        with pytest.raises(ValueError, match="another run is using"):
            evaluate(np.sum, X, checkpoint="log")
        assert script(
            "import salib_constrained as s\ntry: s.evaluate(sum, [[1]], "
            "checkpoint='log')\n"
            "except ValueError as error: print(error)"
        )[1:3] == ["another", "run"]


def test_what_a_model_prints_stays_out_of_the_results(folder, capfd):
    Path("model.py").write_text(
        "import os\nprint('loading')\ndef f(x):\n    print('step')\n"
        "    os.write(1, b'from C')\n    return float(x[0])\n"
    )
    assert main([*RUN, "--format", "json"]) == 0
    out, err = capfd.readouterr()
    assert json.loads(out)["Y"]["runs"] == 32
    assert all(word in err for word in ("loading", "step", "from C"))


@pytest.mark.parametrize(
    "model",
    [
        lambda x: {"sum": x[0] + x[1] + x[2], "first": x[0]},
        lambda X: pd.DataFrame({"sum": X.sum(axis=1), "first": X[:, 0]}),
        lambda x: pd.Series({"sum": float(x[0] + x[1] + x[2]), "first": x[0]})[
            :: 1 if x[0] == X[0, 0] else -1
        ],
        lambda c, a, b: {"sum": a + b + c, "first": a},
        lambda **inputs: {"sum": sum(inputs.values()), "first": inputs["a"]},
    ],
)
def test_outputs_keep_their_names_and_inputs_come_by_theirs(model, tmp_path):
    for _ in range(2):
        Y = evaluate(model, X, problem=box("abc"), checkpoint=tmp_path / "log")
        assert np.allclose(Y, np.column_stack([SUMS, X[:, 0]]))
        assert list(analyze.dlr.analyze(box("abc"), X, Y)) == ["sum", "first"]


def test_without_names_the_inputs_come_in_order_and_a_wrong_name_is_refused():
    assert np.allclose(evaluate(lambda Q, D, L: Q + 2 * D, X), X @ [1, 2, 0])
    frame = pd.DataFrame(X, columns=["L", "D", "Q"])
    assert np.allclose(evaluate(lambda Q, D, L: Q + 2 * D, frame), X @ [0, 2, 1])
    with pytest.raises(ValueError, match='"flow", which is not an input'):
        evaluate(lambda flow, D, L: flow, frame)


@pytest.mark.parametrize("rows", [X, X[np.argsort(-X[:, 0])]])
def test_a_shorter_series_is_a_failed_run(rows):
    with pytest.warns(UserWarning, match=f"{BAD.sum()} runs .*fewer outputs"):
        Y = evaluate(
            lambda x: np.full(2 if x[0] > 0.85 else 5, x[1]),
            rows,
            on_error="nan",
            vectorized=False,
        )
    assert np.array_equal(
        Y[:, 4], np.where(rows[:, 0] > 0.85, np.nan, rows[:, 1]), equal_nan=True
    )


def test_chunks_grow_before_an_executor_of_unknown_size_is_flooded():
    class Counting:
        def __init__(self, pool):
            self.pool, self.tasks = pool, 0

        def submit(self, *task):
            self.tasks += 1
            return self.pool.submit(*task)

    with ThreadPoolExecutor(2) as pool:
        executor = Counting(pool)
        evaluate(
            lambda X: X[:, 0], np.ones((20_000, 1)), executor=executor, vectorized=True
        )
    assert executor.tasks < 2000


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_named(folder, capsys):
    assert main(["sample", "sobol", *RUN[1:5], "-o", "/dev/full"]) == 2
    assert "/dev/full: No space left" in capsys.readouterr().err
