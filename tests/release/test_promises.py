"""A program written against 0.1, its seeds and its pickles keep working.

The data were written by commit 577cc9f, through `record.py`.
"""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from salib_constrained import plotting
from tests.release import record

DATA = Path(__file__).parents[1] / "data" / "release-0.1"
SURFACE = json.loads((DATA / "surface.json").read_text())
ROWS = dict(np.load(DATA / "rows.npz"))
REQUIRED = repr(record.inspect.Parameter.empty)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((DATA / "results.pickle").read_bytes())


def test_every_public_name_keyword_and_default_remains():
    now = record.signatures()
    for path, before in SURFACE["signatures"].items():
        assert path in now
        by_position = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[path][: len(by_position)] == by_position, path
        assert all(each in now[path] for each in before), path
        added = [each for each in now[path] if each not in before]
        assert all(default != REQUIRED for _, _, default in added), path


def test_every_flag_remains():
    now = record.flags()
    for name, before in SURFACE["flags"].items():
        assert (now[name]["nargs"], now[name]["default"]) == (
            before["nargs"],
            before["default"],
        ), name
        assert set(before["choices"]) <= set(now[name]["choices"]), name
        assert now[name]["required"] <= before["required"], name
    commands = {name.rpartition(" ")[0] for name in SURFACE["flags"]}
    for name in now.keys() - SURFACE["flags"].keys():
        assert not now[name]["required"] or name.rpartition(" ")[0] not in commands


@pytest.mark.parametrize("name", ROWS)
def test_a_seed_gives_the_same_rows(name):
    assert np.allclose(record.draws()[name]()[:96], ROWS[name], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", record.STUDIES)
def test_a_pickled_result_opens_whole(stored, name):
    result = stored[name]
    assert result.names == ["sand", "clay", "organic"]
    assert result.mean == pytest.approx(0.144, abs=0.004)
    assert "organic" in result.explain()
    assert "organic" in result._repr_html_()
    assert "organic" in str(result.to_df())
    assert (result.exclusion is not None) == ("where" in name)
    result.plot()
    plotting.indices(result)
    plt.close("all")


def test_a_pickled_dict_of_results_opens_whole(stored):
    assert list(stored["two outputs"]) == ["Y1", "Y2"]
    assert len(plotting.indices(stored["two outputs"]).axes) == 2
    plt.close("all")


@pytest.mark.parametrize("name", record.STUDIES)
def test_seeded_indices_stay_within_the_intervals_of_the_release(stored, name):
    method, options = record.STUDIES[name]
    before, now = stored[name], record.study(method, **options)
    assert {key: np.shape(now[key]) for key in now} == {
        key: np.shape(before[key]) for key in before
    }
    for key in (key for key in before if f"{key}_conf" in before):
        room = np.hypot(before[f"{key}_conf"], now[f"{key}_conf"])
        assert not (np.abs(now[key] - before[key]) > room + 1e-12).any(), key
