"""Sobol' indices for inputs confined to a non-rectangular domain, for SALib."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analyze, plotting, sample, test_functions
    from ._problem_spec import ProblemSpec
    from ._run import Study, run
    from ._suggest import suggest
    from .files.problems import read_param_file
    from .reporting.sections import report
    from .results.ranges import Ranges
    from .results.result import Result
    from .results.several import Results
    from .runs.evaluation import evaluate
    from .runs.models.program import Program
    from .studies.surrogate import Surrogate

__version__ = "0.4.0"
__all__ = [
    "ProblemSpec",
    "Program",
    "Ranges",
    "Result",
    "Results",
    "Study",
    "Surrogate",
    "analyze",
    "evaluate",
    "plotting",
    "read_param_file",
    "report",
    "run",
    "sample",
    "suggest",
    "test_functions",
]

_HOMES = {
    "ProblemSpec": "._problem_spec",
    "Program": ".runs.models.program",
    "Ranges": ".results.ranges",
    "Result": ".results.result",
    "Surrogate": ".studies.surrogate",
    "Results": ".results.several",
    "Study": "._run",
    "report": ".reporting.sections",
    "run": "._run",
    "suggest": "._suggest",
    "evaluate": ".runs.evaluation",
    "read_param_file": ".files.problems",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` need not wait for SciPy.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
