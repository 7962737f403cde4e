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
