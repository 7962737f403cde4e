"""Workers never repeat each other's random draws in silence."""

import importlib
import pickle
import sys
import warnings
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

from salib_constrained import evaluate
from salib_constrained._execution.worker import Parcel

GENERATORS = {"numpy": "np.random.default_rng(1)", "random": "random.Random(1)"}
KEPT_IN = {
    "module": """
rng = §
class Solver:
    def run(self): return rng.random()
def draw(): return Solver().run()""",
    "class": "class Solver:\n  rng = §\ndef draw(): return Solver().rng.random()",
    "instance": """
class Solver:
    def __init__(self): self.rng = §
    def run(self): return self.rng.random()
draw = Solver().run""",
    "closure": "draw = (lambda rng: lambda: rng.random())(§)",
    "first call": "draw = lambda: made().random()\nmade = functools.cache(lambda: §)",
}
MODEL = "def model(x):\n  time.sleep(0.02)\n  return x[0] + draw()"


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(host="tcp://127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def written(place, kind):
    head = "import functools, random, time\nimport numpy as np\n"
    return head + KEPT_IN[place].replace("§", GENERATORS[kind]) + "\n" + MODEL


def assert_fresh_or_told(model, place, **where):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Y = evaluate(model, np.ones((12, 2)), vectorized=False, chunk_size=3, **where)
    told = any("repeat each other's draws" in str(each.message) for each in caught)
    assert told == (len(set(Y)) < len(Y))
    # Only a generator that does not exist before the first run is out of reach.
    assert not told or place == "first call"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start_method", "place", "kind"),
    # Fresh workers are slow to start, so they take the two kinds in turn.
    [
        *product(["fork"], KEPT_IN, GENERATORS),
        *zip(cycle(["afresh"]), KEPT_IN, cycle(GENERATORS)),
    ],
    indirect=["start_method"],
)
def test_on_local_workers(place, kind, start_method, folder, monkeypatch):
    Path("noisy.py").write_text(written(place, kind))
    monkeypatch.syspath_prepend(folder)
    model = importlib.import_module("noisy").model
    try:
        assert_fresh_or_told(model, place, jobs=2)
    finally:
        del sys.modules["noisy"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", GENERATORS)
@pytest.mark.parametrize("place", list(KEPT_IN)[:4])
def test_on_a_cluster(place, kind, client):
    exec(written(place, kind), cells := {"__name__": "__main__"})
    assert_fresh_or_told(cells["model"], place, executor=client)


@pytest.mark.slow
def test_a_generator_that_is_seeded_anew_in_each_run_is_noticed():
    def model(x):
        return x[0] + np.random.default_rng(1).random()

    with pytest.warns(UserWarning, match="5 replicates are exactly equal"):
        evaluate(model, np.ones((6, 2)), vectorized=False, jobs=2)
    evaluate(lambda x: x[0] / 3, np.ones((6, 2)), vectorized=False, jobs=2)


def test_a_later_chunk_does_not_wind_back_a_generator_that_is_in_use():
    exec(written("class", "random"), cells := {"__name__": "__main__"})
    first = pickle.dumps(Parcel(cells["model"], "one study"))
    drawn = [pickle.loads(first)([0]) for _ in range(2)]
    cells["Solver"].rng.seed(1)
    cells["Solver"].calls = 2
    second = pickle.dumps(Parcel(cells["model"], "one study"))
    cells["Solver"].rng.seed(2)
    assert pickle.loads(second)([0]) not in drawn
