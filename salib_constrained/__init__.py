"""Sobol' indices for inputs confined to a non-rectangular domain, for SALib."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _old_paths

if TYPE_CHECKING:
    from . import analyze, plotting, sample, test_functions
    from ._answers.surrogate import Surrogate
    from ._execution.job import evaluate
    from ._execution.models.program import Program
    from ._files.problems import read_param_file
    from ._problem_spec import ProblemSpec
    from ._report.page import report
    from ._results.multi_output import Results
    from ._results.record import Ranges
    from ._results.result import Result
    from ._run import Study, run
    from ._suggest import suggest

__version__ = "0.6.0"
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
    "Program": "._execution.models.program",
    "Ranges": "._results.record",
    "Result": "._results.result",
    "Surrogate": "._answers.surrogate",
    "Results": "._results.multi_output",
    "Study": "._run",
    "report": "._report.page",
    "run": "._run",
    "suggest": "._suggest",
    "evaluate": "._execution.job",
    "read_param_file": "._files.problems",
}
_old_paths.serve()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` need not wait for SciPy.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
