"""A model with state that cannot be hashed has one stored row run again on resume."""

import contextvars
import warnings

import numpy as np
import pytest

from salib_constrained import evaluate, run
from salib_constrained._execution.models.identity import recheck, telling_row
from tests.support.cases import box

pytestmark = pytest.mark.usefixtures("folder")
X = np.random.default_rng(0).random((24, 2))
SCALE = contextvars.ContextVar("SCALE", default=1.0)
CALLS = []


def opaque(x):
    CALLS.append(1)
    return SCALE.get() * max(x[0] - 0.7, 0)


def hashed(x):
    CALLS.append(1)
    return x[0]


def seeded(x, seed):
    return SCALE.get() * x[0] + np.random.default_rng(seed).normal()


def named(X):
    return {"u": X[:, 0], "v": SCALE.get() * X[:, 1]}


def calls_on_resume(model, **options):
    CALLS.clear()
    evaluate(model, X, checkpoint="log", vectorized=False, **options)
    CALLS.clear()
    evaluate(model, X, checkpoint="log", **options)
    return len(CALLS)


def edited(function, *args, **options):
    context = contextvars.copy_context()
    context.run(SCALE.set, 2.0)
    return context.run(function, *args, **options)


def test_an_opaque_model_costs_one_run_and_says_so(capsys):
    assert calls_on_resume(opaque) == 1
    row = np.argmax(X[:, 0] > 0.7) + 1  # The first that is not at the floor.
    assert f"Row {row} of the checkpoint was run again" in capsys.readouterr().err


def test_a_hashed_model_costs_no_run(capsys):
    assert calls_on_resume(hashed) == 0
    assert not capsys.readouterr().err


def test_the_run_can_be_skipped(monkeypatch):
    monkeypatch.setenv("SALIB_CONSTRAINED_NO_RECHECK", "1")
    assert calls_on_resume(opaque) == 0


@pytest.mark.parametrize("model", [opaque, seeded, named])
def test_an_edit_is_warned_of_and_its_run_is_not_stored(model):
    options = {"checkpoint": "log", "vectorized": model is named}
    Y = evaluate(model, X, **options)
    with pytest.warns(UserWarning, match=r"another model: row \d+ now gives"):
        assert np.array_equal(edited(evaluate, model, X, **options), Y)
    assert np.array_equal(evaluate(model, X, **options), Y)


def test_a_study_with_runs_of_both_versions_goes_on_warning():
    options = {"checkpoint": "log", "vectorized": True, "tolerance": 0.2}
    run(box(2), named, seed=1, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        edited(run, box(2), named, min_runs=90, max_runs=90, **options)
        warnings.filterwarnings("error", ".*another model")
        with pytest.raises(UserWarning, match="row 1 now gives"):
            run(box(2), named, **options)


NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "count": lambda rng, size: rng.poisson(0.5, size) * 1.0,
    "floor": lambda rng, size: rng.normal(size=size).clip(0),
    "series": lambda rng, size: rng.normal(size=(size, 50)).cumsum(axis=1),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_seldom_passes_for_an_edit_and_a_large_edit_is_seen(noise):
    rng = np.random.default_rng(0)

    def verdict(shift):
        Y = NOISES[noise](rng, 30).reshape(30, -1)

        def again(count):
            return NOISES[noise](rng, count).reshape(count, -1) + shift

        made, change = recheck(again, Y, telling_row(Y), may_be_random=True)
        return made, bool(change)

    made, alarms = np.mean([verdict(0) for _ in range(400)], axis=0)
    assert alarms <= 0.005
    assert made < 4
    assert np.mean([verdict(300.5)[1] for _ in range(40)]) > 0.9
