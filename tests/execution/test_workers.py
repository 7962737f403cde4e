"""Workers that are forked, and workers that start afresh as on macOS and Windows."""

import contextlib
import io
import os
import signal
import sys
import threading
import time
from pathlib import Path

import cloudpickle
import loky
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from salib_constrained import Program, evaluate
from salib_constrained._execution.worker import pickled
from tests.execution.test_models import script
from tests.support import models

X = np.arange(12.0).reshape(6, 2)
HOARD = []


def hungry(x):
    HOARD.append(np.ones(2**24))  # 128 MB more in each run.
    time.sleep(0.3)
    return os.getpid()


@pytest.mark.slow
def test_a_worker_that_grows_is_kept(start_method):
    assert len(set(evaluate(hungry, X, timeout=60, vectorized=False))) == 1


@pytest.mark.slow
def test_workers_start_while_stderr_is_no_file(start_method):
    with contextlib.redirect_stderr(io.StringIO()):
        assert np.array_equal(
            evaluate(np.sum, X, jobs=2, vectorized=False), X.sum(axis=1)
        )


FRESH = """import functools, os, threading
import salib_constrained as s
os.environ["SALIB_CONSTRAINED_NO_FORK"], lock = "1", threading.Lock()
@functools.lru_cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
print(s.evaluate(lambda x: fibonacci(int(x[0])), [[9], [10]], jobs=2).sum())
try:
    s.evaluate(lambda x: lock.locked(), [[9], [10]], jobs=2)
except RuntimeError as error:
    print(error)
"""


@pytest.mark.slow
def test_a_scripts_cached_helper_runs_and_what_cannot_be_sent_gets_true_advice(folder):
    total, *message = script(FRESH)
    assert total == "89.0"
    assert "without jobs and timeout" in " ".join(message)


@pytest.mark.slow
def test_a_program_on_an_executor_of_loky():
    model = Program([sys.executable, "-Sc", "print({{a}} + {{b}})"], names=["a", "b"])
    with loky.ProcessPoolExecutor(1) as pool:
        assert np.array_equal(
            evaluate(model, X, executor=pool, chunk_size=3), X.sum(axis=1)
        )


def test_a_dask_client_gives_the_same_seeds_and_keeps_runs_in_flight(folder):
    def slow(x):
        (folder / f"started {x[0]}").touch()
        while x[0] == 0 and len(list(folder.glob("started *"))) < 2:
            time.sleep(0.01)
        time.sleep(0.5 * (x[0] > 0))
        return 1 / float(x[0])

    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(host="tcp://127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        seeds = [
            evaluate(lambda x, seed: seed, X, seed=1, executor=e)
            for e in (client, None)
        ]
        with pytest.raises(RuntimeError, match="row 1") as error:
            evaluate(slow, X, executor=client, vectorized=False, chunk_size=1)
    assert np.array_equal(*seeds)
    assert (
        np.isfinite(error.value.outputs).sum()
        == len(list(Path().glob("started *"))) - 1
    )


def test_a_gap_of_pandas_is_a_failed_run():
    def model(X):
        return pd.DataFrame(
            {
                "y": pd.array([pd.NA if x == 4 else x for x in X[:, 0]], "Float64"),
                "z": X[:, 1],
            }
        )

    assert np.isnan(evaluate(model, X)).sum(axis=0).tolist() == [1, 0]
    assert np.isnan(evaluate(lambda x: {"y": pd.NA, "z": 1.0}, X[:1])).tolist() == [
        [True, False]
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("vectorized", [None, False])
def test_ctrl_c_that_reaches_another_thread_still_ends_the_runs(folder, vectorized):
    def hangs(x):
        Path("started").touch()
        time.sleep(30)
        Path("ended").touch()

    def press():
        while not Path("started").exists():
            time.sleep(0.02)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            evaluate(hangs, np.ones((4, 2)), jobs=2, vectorized=vectorized)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert not Path("ended").exists()


def test_a_users_own_registration_with_cloudpickle_is_kept():
    cloudpickle.register_pickle_by_value(models)
    try:
        pickled(models.ishigami)
        assert models.__name__ in cloudpickle.list_registry_pickle_by_value()
    finally:
        cloudpickle.unregister_pickle_by_value(models)
