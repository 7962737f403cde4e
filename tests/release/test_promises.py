"""A program written against any release, its seeds and its pickles keep working.

The data were written through `record.py`, by the release that each folder names.
"""

import json
import pickle
import shutil
import sys
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from salib_constrained import plotting, sample
from salib_constrained._execution.checkpoint import Checkpoint
from salib_constrained.test_functions import soil
from tests.release import record
from tests.support.decisions import normal_worth

DATA = Path(__file__).parents[1] / "data"
RELEASES = ["release-0.1", "release-0.2.0", "release-0.3.0", "release-0.4.0"]
RELEASES += ["release-0.5.0", "release-0.6.0"]
SURFACES = {r: json.loads((DATA / r / "surface.json").read_text()) for r in RELEASES}
ROWS = {r: dict(np.load(DATA / r / "rows.npz")) for r in RELEASES}
STORED = {r: pickle.loads((DATA / r / "results.pickle").read_bytes()) for r in RELEASES}
STUDIES = [(r, name) for r in RELEASES for name in STORED[r] if name in record.STUDIES]
REQUIRED = repr(record.inspect.Parameter.empty)
each_release = pytest.mark.parametrize("release", RELEASES)
study = cache(
    lambda name: record.study(record.STUDIES[name][0], **record.STUDIES[name][1])
)
draws = cache(record.draws)


@each_release
def test_every_public_name_keyword_and_default_remains(release):
    now = record.signatures()
    for path, before in SURFACES[release]["signatures"].items():
        assert path in now
        # An argument that was required may have gained a default.
        required = {name for name, _, default in before if default == REQUIRED}
        now[path] = [
            [n, kind, REQUIRED if n in required else d] for n, kind, d in now[path]
        ]
        by_position = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[path][: len(by_position)] == by_position, path
        assert all(each in now[path] for each in before), path
        added = [e for e in now[path] if e not in before and e[1] != "VAR_POSITIONAL"]
        assert all(default != REQUIRED for _, _, default in added), path


@each_release
def test_every_flag_remains(release):
    now = record.flags()
    for name, before in SURFACES[release]["flags"].items():
        assert (now[name]["nargs"], now[name]["default"]) == (
            before["nargs"],
            before["default"],
        ), name
        assert set(before["choices"]) <= set(now[name]["choices"]), name
        assert now[name]["required"] <= before["required"], name
    commands = {name.rpartition(" ")[0] for name in SURFACES[release]["flags"]}
    for name in now.keys() - SURFACES[release]["flags"].keys():
        assert not now[name]["required"] or name.rpartition(" ")[0] not in commands


@pytest.mark.parametrize("name", ROWS[RELEASES[-1]])
def test_a_seed_gives_the_same_rows(name):
    now = draws()[name]()[:96]
    for before in (rows[name] for rows in ROWS.values() if name in rows):
        assert np.allclose(now, before, rtol=1e-9, atol=1e-12)


def test_no_sample_of_a_release_goes_unchecked():
    assert all(rows.keys() <= ROWS[RELEASES[-1]].keys() for rows in ROWS.values())


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_pickled_result_opens_whole(release, name):
    result = STORED[release][name]
    assert result.names == ["sand", "clay", "organic"]
    assert result.mean == pytest.approx(0.144, abs=0.004)
    assert "organic" in result.explain()
    assert "organic" in result._repr_html_()
    assert "organic" in str(result.to_df())
    assert (result.exclusion is not None) == ("where" in name)
    result.plot()
    plotting.indices(result)
    plt.close("all")


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_pickled_result_keeps_the_intervals_that_it_had(release, name):
    result = STORED[release][name]
    for key in (key for key in ("S1", "ST") if key in result):
        low, high = result.interval(key)
        value, conf = result[key].clip(0, 1), result[f"{key}_conf"]
        if release >= "release-0.3.0":
            assert np.maximum(value - low, high - value) == pytest.approx(conf)
        else:
            assert low == pytest.approx((result[key] - conf).clip(0, 1))
            assert high == pytest.approx((result[key] + conf).clip(0, 1))
    has_moments = release >= "release-0.5.0" and name != "morris"
    assert np.isfinite(result.interval("mean")).all() == has_moments


@each_release
def test_a_pickled_dict_of_results_opens_whole(release):
    stored = STORED[release]
    assert list(stored["two outputs"]) == ["Y1", "Y2"]
    assert len(plotting.indices(stored["two outputs"]).axes) == 2
    plt.close("all")


@pytest.mark.parametrize("release", RELEASES[2:])
def test_a_pickled_result_keeps_its_ends_its_noise_and_its_shape(release):
    noisy, field = STORED[release]["noisy"], STORED[release]["field"]
    low, high = noisy.of_mean.interval("ST")
    assert np.allclose(
        np.maximum(noisy.of_mean["ST"] - low, high - noisy.of_mean["ST"]),
        noisy.of_mean["ST_conf"],
    )
    assert 0 < noisy.noise_share < 0.3
    assert "organic" in noisy.of_mean.negligible(0.2)
    assert field.to_xarray()["ST"].shape == (2, 2, 3)


@pytest.mark.parametrize("release", RELEASES[3:])
def test_a_pickled_outcome_keeps_its_chance_and_its_ranges(release):
    outcome, ranges = STORED[release]["outcome"], STORED[release]["ranges"]
    X = sample.feasible.sample(soil.problem(), 2**14, seed=1)
    low, high = outcome.interval("probability")
    assert low <= np.mean(soil.evaluate(X) > 0.2) <= high < low + 0.03
    assert outcome.ranges(0.9) == ranges
    assert ranges.constraints[0] in outcome.explain()


@pytest.mark.parametrize("release", RELEASES[3:])
def test_a_pickled_table_keeps_its_directions_and_how_it_was_analysed(release):
    table = STORED[release]["table"]
    assert table.direction[2] == pytest.approx(1, abs=0.05)
    assert "the distribution of the table's rows" in table.explain()


@pytest.mark.parametrize("release", RELEASES[3:])
def test_a_pickled_surrogate_predicts(release):
    X = sample.feasible.sample(soil.problem(), 64, seed=1)
    predicted = STORED[release]["kept fit"].predict(X)
    assert predicted == pytest.approx(soil.evaluate(X), abs=1e-3)


@pytest.mark.parametrize("release", RELEASES[4:])
def test_a_pickled_table_and_its_surrogate_keep_their_weights(release):
    """The output's variance is 5 with the weights, and 6.25 without."""
    result, surrogate = STORED[release]["weighted"], STORED[release]["weighted fit"]
    assert result["S1"] == pytest.approx([0.2, 0.8], abs=0.06)
    assert "From its 5% to its 95% quantile" in result.explain()
    variance = surrogate.estimate(lambda X, Y: Y.var())[0]
    assert variance == pytest.approx(result.variance, rel=0.1)


@pytest.mark.parametrize("release", RELEASES[4:])
@pytest.mark.parametrize(("name", "key"), [("delta", "delta"), ("pawn", "median")])
def test_a_pickled_moment_free_result_keeps_its_ends(release, name, key):
    result = STORED[release][name]
    low, high = result.interval(key)
    assert 0.1 < low[0] <= high[0] < low[1] <= high[1] < 0.6
    assert result.explain().startswith("b matters most")


@pytest.mark.parametrize("release", RELEASES[4:])
def test_a_pickled_decision_keeps_its_options(release):
    result = STORED[release]["decision"]
    low, high = result.interval("EVPI")
    assert low <= normal_worth(1, 5**0.5) <= high < low + 0.2
    assert result.best == "yes"
    assert list(result.options.index) == ["no", "yes"]


@pytest.mark.parametrize("release", RELEASES[5:])
def test_a_pickled_result_keeps_its_labels_and_its_procedure(release):
    result = STORED[release]["labelled"]
    ticks = plotting.indices(result).axes[0].get_yticklabels()
    assert "Sand (kg/kg)" in [tick.get_text() for tick in ticks]
    assert "polynomial chaos" in result.methods_text()


@pytest.mark.parametrize("release", RELEASES[5:])
def test_a_pickled_study_keeps_its_calibration(release):
    results = STORED[release]["calibrated study"].result
    assert results["forecast"]["S1"] == pytest.approx([0.2, 0.2, 0.8], abs=0.02)
    assert results.calibration.loc["a", "median"] == pytest.approx(0.75, abs=0.01)
    assert "sequential Monte Carlo" in results.methods_text()


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_seeded_indices_stay_within_the_intervals_of_the_release(release, name):
    before, now = STORED[release][name], study(name)
    assert {key: np.shape(now[key]) for key in now} == {
        key: np.shape(before[key]) for key in before
    }
    for key in (key for key in before if f"{key}_conf" in before):
        room = np.hypot(before[f"{key}_conf"], now[f"{key}_conf"])
        assert not (np.abs(now[key] - before[key]) > room + 1e-12).any(), key


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs raised or failed", "ignore:After .* runs")
@pytest.mark.parametrize("name", record.CHECKPOINTS)
@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_checkpoint_resumes_with_all_its_runs_and_no_false_alarm(
    release, name, folder, capsys
):
    stored = DATA / release / f"{name.replace(' ', '-')}.bin"
    shutil.copy(stored, "log")
    before = STORED[release][f"study, {name}"]
    limit = {"max_runs": len(before.X)} if before else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "The checkpoint")
        now = record.CHECKPOINTS[name]("log", **limit)
    said = "".join(str(each.message) for each in caught) + capsys.readouterr().err
    assert said.count("The checkpoint") == said.count("cannot be seen") <= 1
    if release >= "release-0.4.0" and sys.version_info[:2] == (3, 11):  # As it was run.
        assert "The checkpoint" not in said
    assert Path("log").read_bytes().startswith(stored.read_bytes())
    shutil.copy(stored, "as stored")
    with Checkpoint("log") as log, Checkpoint("as stored") as old:
        assert len(log.finished) == len(old.finished), "nothing was run again"
    if said or Path("log").read_bytes() != stored.read_bytes():
        record.CHECKPOINTS[name]("log", **limit)
        assert "warning" not in capsys.readouterr().err, "it is said once"
    if before:
        assert np.array_equal(now.X, before.X)
        assert np.array_equal(now.Y, before.Y, equal_nan=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="stored by Python 3.11")
@pytest.mark.filterwarnings("ignore:After .* runs")
def test_a_checkpoint_of_0_4_notices_an_edit_since(folder, monkeypatch):
    shutil.copy(DATA / "release-0.4.0" / "pairs.bin", "log")
    model = record.stored_models.scattered
    constants = [0.8 if each == 0.7 else each for each in model.__code__.co_consts]
    edited = model.__code__.replace(co_consts=tuple(constants))
    monkeypatch.setattr(model, "__code__", edited)
    runs = len(STORED["release-0.4.0"]["study, pairs"].X)
    with pytest.warns(UserWarning, match="the code of the model was changed"):
        record.CHECKPOINTS["pairs"]("log", max_runs=runs)
