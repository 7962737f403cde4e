import gc
import os
import sys
from functools import partial

# Before NumPy loads: the tests run in several processes, which BLAS threads would slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

from tests.support import shared_fits

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported and collected."""
    gc.freeze()


@pytest.fixture(scope="session")
def _folder_of_fits(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    fits = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "fits"
    fits.mkdir(exist_ok=True)
    return fits


@pytest.fixture(autouse=True)
def _share_fits(request, monkeypatch, _folder_of_fits):
    if not request.node.get_closest_marker("fresh_fits"):
        target = "salib_constrained._learners.multi_output.fit_surrogate"
        monkeypatch.setattr(target, partial(shared_fits.fit_surrogate, _folder_of_fits))


# These tests meet rough models, but are not about the accuracy of the network. Their
# checks hold for any fit, and a poorer one makes them no easier.
_SHORT_CHAINS = (
    "tests/adaptive/test_run.py::test_a_condition",
    "tests/adaptive/test_run.py::test_a_model_that_no_surrogate_fits",
    "tests/adaptive/test_suggest.py::test_weak_inputs",
    "tests/analyze/test_decision.py",
    "tests/analyze/test_groups_and_shapley.py",
    "tests/analyze/test_hard_cases.py",
    "tests/analyze/test_output_order.py",
    "tests/classical/",
    "tests/engine/test_dependent_tables.py",
    "tests/engine/test_effects.py::test_a_swing",
    "tests/engine/test_moments.py",
    "tests/engine/test_noise.py",
    "tests/engine/test_special_outputs.py",
    "tests/input_data/",
    "tests/plotting/",
    "tests/report/",
    "tests/results/",
)


@pytest.fixture(autouse=True)
def _shorten_chains(request, monkeypatch):
    if request.node.nodeid.startswith(_SHORT_CHAINS):
        monkeypatch.setattr("salib_constrained._learners.bayesian_network.SWEEPS", 40)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=["fork", "afresh"] if sys.platform == "linux" else ["afresh"])
def start_method(request, monkeypatch):
    """Each way in which workers start, here and in the commands that a test starts."""
    if request.param == "afresh":
        monkeypatch.setenv("SALIB_CONSTRAINED_NO_FORK", "1")
