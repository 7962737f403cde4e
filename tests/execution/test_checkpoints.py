"""A checkpoint says when the model is another, and damage costs only its record."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from salib_constrained import Program, evaluate, run
from salib_constrained.cli import main
from salib_constrained.test_functions import soil
from tests.support.cases import box

pytestmark = pytest.mark.usefixtures("folder")
X = np.random.default_rng(0).random((24, 2))
POWER, SETTINGS, CALLS = 1, {"dt": 0.1, "weights": [1, 2]}, {"count": 0}


def one(X, scale=1):
    CALLS["count"] += len(X)
    return scale * X[:, 0] ** POWER + SETTINGS["dt"] * sum(SETTINGS["weights"])


def two(X):
    return X[:, 1]


def again(model):
    return evaluate(model, X, checkpoint="log", vectorized=True, chunk_size=4)


def assert_warns_each_time(model, words):
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"another model: .*{words}"):
            again(model)


def test_another_function_setting_or_argument_is_named(monkeypatch):
    again(one)
    again(one)  # Its count of calls has changed, and is no setting.
    assert_warns_each_time(two, "it was one and is now two")
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "POWER", 2)
        assert_warns_each_time(one, "POWER was 1 and is now 2")
    monkeypatch.setitem(SETTINGS, "weights", [1, 3])
    assert_warns_each_time(one, "weights.* was changed")
    Path("log").unlink()
    again(partial(one, scale=2))
    assert_warns_each_time(partial(one, scale=3), "scale was 2 and is now 3")


def test_another_script_argument_or_kind_of_model_is_named():
    def program(step):
        return Program(f"sh -e s.sh dt={step} {{{{a}}}} {{{{b}}}}", names=["a", "b"])

    Path("s.sh").write_text("echo $2")
    again(program("1/10"))
    again(program("1/10"))
    assert_warns_each_time(program("5/10"), "the command was changed")
    assert_warns_each_time(two, "it was a program and is now two")
    Path("s.sh").write_text("echo $3")
    assert_warns_each_time(program("1/10"), "the file s.sh was changed")


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_flipped_bit_never_changes_y_and_costs_one_record(place, bit):
    Path("log").unlink(missing_ok=True)
    Y, content = again(one), bytearray(Path("log").read_bytes())
    at = 31 + int(place * (len(content) - 31))
    content[at] ^= 1 << bit
    Path("log").write_bytes(content)
    before = CALLS["count"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.array_equal(again(one), Y)
    assert any("damaged" in str(each.message) for each in caught)
    assert CALLS["count"] - before <= 4


@pytest.mark.parametrize("bit", [0, 1, 6])
def test_a_damaged_header_of_x_costs_no_run(bit):
    Y, whole = again(one), Path("log").read_bytes()
    before, header = CALLS["count"], whole.index(b"NUMPY") - 1
    for at in range(header - 1, header + 128):
        Path("log").write_bytes(
            whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :]
        )
        with pytest.warns(UserWarning, match="damaged"):
            assert np.array_equal(again(one), Y)
    assert CALLS["count"] == before


def test_a_damaged_row_of_a_study_is_not_paired_with_its_old_output():
    options = {
        "tolerance": 0.1,
        "checkpoint": "log",
        "chunk_size": 8,
        "vectorized": True,
    }
    first = run(box(2), two, seed=1, **options)
    content = bytearray(Path("log").read_bytes())
    content[content.index(first.X[20, 1].tobytes()) + 5] ^= 1
    Path("log").write_bytes(content)
    with pytest.warns(UserWarning, match="damaged"):
        second = run(box(2), two, **options)
    assert np.array_equal(second.Y, second.X[:, 1])


@pytest.mark.slow
def test_messages_do_not_contradict_themselves(capsys):
    words = [
        "run",
        "-p",
        str(soil.PROBLEM_FILE),
        "--tolerance",
        "0.1",
        "--checkpoint",
        "log",
    ]
    words += ["--model", "salib_constrained.test_functions.soil:evaluate"]
    assert main([*words, "-s", "1"]) == 0
    assert main([*words, "-s", "2"]) == 0
    assert "started with another seed" in capsys.readouterr().err
    assert main([*words, "--constraint", "organic < 5"]) == 2
    said = capsys.readouterr().err
    assert "another problem" in said
    assert "resumes" not in said
