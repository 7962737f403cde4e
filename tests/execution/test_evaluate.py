import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from salib_constrained import evaluate

X = np.random.default_rng(0).random((40, 3))
SUMS = X.sum(axis=1)


class Counting:
    """A model of the array that notes its rows, and raises on those in `failing`."""

    def __init__(self, failing=(), error=RuntimeError):
        self.rows, self.failing, self.error = [], X[list(failing), 0], error

    def __call__(self, points):
        if np.isin(points[:, 0], self.failing).any():
            raise self.error("diverged")
        self.rows += [int(np.argmax(X[:, 0] == x)) for x in points[:, 0]]
        return points.sum(axis=1)


ROW_MODELS = [
    lambda x: x[0] + x[1],
    lambda x: x.sum(),
    lambda x: [x[0], x[1]],
    lambda x: [x.sum(), x.max()],
    lambda x: [x.sum(), x.max(), x.min()],
    lambda x: x / x.sum(),
    lambda x: x[::-1],
]


@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (3, 3), (3, 2), (40, 3)])
@pytest.mark.parametrize("number", range(len(ROW_MODELS)))
def test_a_model_of_one_row_is_never_misread(shape, number):
    points, model = X[: shape[0], : shape[1]], ROW_MODELS[number]
    assert np.allclose(evaluate(model, points), [model(x) for x in points])


@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (3, 3), (40, 3)])
@pytest.mark.parametrize(
    "model",
    [
        lambda X: X[:, 0] * X[:, 1],
        lambda X: X[:, :2] ** 2,
        lambda X: np.cumsum(X, axis=1),
    ],
)
def test_a_model_of_the_array_is_never_misread(shape, model):
    points = X[: shape[0], : shape[1]]
    assert np.allclose(evaluate(model, points), model(points))


def test_each_row_is_run_once_and_x_is_left_alone():
    model, points = Counting(), X.copy()
    evaluate(model, points)
    evaluate(lambda x: x.fill(0) or 1.0, points)
    assert sorted(model.rows) == list(range(40))
    assert np.array_equal(points, X)


@pytest.mark.slow
def test_executors_and_processes_keep_the_order(start_method):
    with ThreadPoolExecutor(3) as pool:
        assert np.allclose(evaluate(Counting(), X, executor=pool, chunk_size=3), SUMS)
    found = evaluate(lambda x: [x.sum(), os.getpid()], X, jobs=2)
    assert np.allclose(found[:, 0], SUMS)
    assert os.getpid() not in found[:, 1]


@pytest.mark.slow
def test_a_worker_that_dies_gives_a_clear_error(start_method):
    with pytest.raises(RuntimeError, match="worker"):
        evaluate(lambda x: os._exit(1), X, jobs=2)


# Once it is mended, a model is rightly taken for another.
MENDED = pytest.mark.filterwarnings("ignore:.*another model. failing was changed")


@MENDED
@pytest.mark.parametrize("row", [0, 1, 25])
def test_a_run_that_raises_stops_the_job_and_keeps_what_is_finished(tmp_path, row):
    first, second = Counting([row]), Counting()
    with pytest.raises(RuntimeError, match=f"row {row + 1} .*diverged") as error:
        evaluate(first, X, checkpoint=tmp_path / "log")
    assert error.value.row == row
    assert np.allclose(evaluate(second, X, checkpoint=tmp_path / "log"), SUMS)
    assert sorted(second.rows) == list(range(row, 40))


def test_a_run_that_raises_becomes_nan_on_request():
    failing = [0, 1, 2, 17, 39]
    with pytest.warns(UserWarning, match="5 runs raised"):
        found = evaluate(Counting(failing), X, on_error="nan")
    assert np.allclose(
        found, np.where(np.isin(range(40), failing), np.nan, SUMS), equal_nan=True
    )
    with pytest.raises(RuntimeError, match="diverged"):
        evaluate(Counting(range(40)), X, on_error="nan")


@MENDED
def test_ctrl_c_and_a_torn_record_lose_only_the_unfinished(tmp_path):
    log, second, third = tmp_path / "log", Counting(), Counting()
    with pytest.raises(KeyboardInterrupt):
        evaluate(
            Counting([20], KeyboardInterrupt),
            X,
            checkpoint=log,
            chunk_size=5,
            vectorized=True,
        )
    log.write_bytes(log.read_bytes()[:-7])
    assert np.allclose(evaluate(second, X, checkpoint=log), SUMS)
    assert np.allclose(evaluate(third, X, checkpoint=log), SUMS)
    assert (sorted(second.rows), third.rows) == (list(range(15, 40)), [])


@pytest.mark.parametrize(
    ("change", "points", "message"),
    [
        (lambda content: content, X[::-1], "another X"),
        (lambda content: b"my notes", X, "not a checkpoint"),
        (
            lambda content: content.replace(b"checkpoint 2", b"checkpoint 3"),
            X,
            "later release",
        ),
        (lambda content: content[:100], X, "damaged"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_not_overwritten(
    tmp_path, change, points, message
):
    log = tmp_path / "log"
    evaluate(Counting(), X, checkpoint=log)
    log.write_bytes(content := change(log.read_bytes()))
    with pytest.raises(ValueError, match=message):
        evaluate(Counting(), points, checkpoint=log)
    assert log.read_bytes() == content


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: None, "None"),
        (lambda x: "high", "not real numbers"),
        (lambda x: np.ones(1 + int(x[0] > 0.5)), "as many"),
    ],
)
def test_a_model_that_returns_something_else_is_refused(model, message):
    with pytest.raises(RuntimeError, match=message):
        evaluate(model, X)


def test_the_progress_bar_counts_runs(capsys):
    evaluate(Counting(), X, progress=True)
    assert "40/40" in capsys.readouterr().err
