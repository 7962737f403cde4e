"""Repeated rows whose differences are no fresh noise.

A warning that a test does not expect fails it, so these check for false alarms too.
"""

import numpy as np
import pandas as pd
import pytest

from salib_constrained import analyze, sample
from salib_constrained.cli import main
from tests.support.cases import box, sampler_for

PROBLEM = box("abc")
DRAWS = np.array([0.3, -1.4, 1.5, -0.6, 0.2])


def with_draws(X, draws):
    return 2 * X[:, 0] + X[:, 1] + X[:, 2] * draws


@pytest.mark.parametrize("method", ["surrogate", "sobol", "dlr"])
def test_shared_seeds_are_warned_of_and_their_mean_is_no_noise(method):
    X = sampler_for(method).sample(PROBLEM, 200, seed=1, replicates=5)
    Y = with_draws(X, np.resize(DRAWS, len(X)))
    with pytest.warns(UserWarning, match="same seeds"):
        result = getattr(analyze, method).analyze(PROBLEM, X, Y)
    assert np.allclose(result.of_mean["S1"], [0.8, 0.2, 0], atol=0.03)


def test_in_any_order_the_fit_shows_them():
    X = sample.feasible.sample(PROBLEM, 200, seed=1, replicates=5)
    order = np.random.default_rng(0).permutation(len(X))
    Y = with_draws(X, np.resize(DRAWS, len(X)))
    with pytest.warns(UserWarning, match="same seeds"):
        result = analyze.surrogate.analyze(PROBLEM, X[order], Y[order])
    assert np.allclose(result.of_mean["ST"], [0.8, 0.2, 0], atol=0.005)


@pytest.mark.parametrize("replicates", [2, 5])
@pytest.mark.parametrize("draw", ["normal", "exponential", "poisson"])
@pytest.mark.parametrize("by_output", [False, True])
def test_fresh_noise_raises_no_alarm_whatever_its_shape(replicates, draw, by_output):
    X = sample.feasible.sample(PROBLEM, 300, seed=1, replicates=replicates)
    Y = with_draws(X, getattr(np.random.default_rng(0), draw)(size=len(X)))
    table = pd.DataFrame(X, columns=list("abc"))
    table["replicate"] = np.resize(np.arange(replicates), len(X))
    order = np.argsort(Y) if by_output else np.arange(len(Y))
    assert analyze.dlr.analyze(PROBLEM, table.iloc[order], Y[order]).noise_share > 0


def long_table():
    X = sample.feasible.sample(PROBLEM, 100, seed=1, replicates=4)
    table = pd.DataFrame(X, columns=list("abc"))
    table["time"] = np.resize([0, 0.5, 1, 2], len(X))
    return table.assign(Y=table.a + table.time * table.b).sample(frac=1, random_state=0)


@pytest.mark.parametrize("place", ["X", "index", "Y"])
def test_a_column_of_times_is_named(place):
    table = long_table()
    table = table.set_index("time", append=True) if place == "index" else table
    X = table[list("abc")] if place == "Y" else table
    Y = table[["time", "Y"]] if place == "Y" else table["Y"]
    with pytest.warns(UserWarning) as caught:
        analyze.dlr.analyze(PROBLEM, X, Y)
    assert any('column "time"' in str(each.message) for each in caught)


def test_the_command_names_it_too(folder, capsys):
    long_table().to_csv("runs.csv", index=False)
    (folder / "p.txt").write_text("a 0 1\nb 0 1\nc 0 1\n")
    assert main(["analyze", "dlr", "-p", "p.txt", "-X", "runs.csv", "-c", "Y"]) == 0
    assert 'column "time"' in capsys.readouterr().err
