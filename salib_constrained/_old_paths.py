"""Serves the module paths that pickles of earlier releases name."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = f"{__package__}."
# Where each module is now. A line is added whenever a pickled class moves.
MOVED = {
    "results.result": "_results.result",
    "results.several": "_results.multi_output",
    "results.ranges": "_results.record",
    "results.record": "_results.record",
    "results.negligible": "_results.record",
    "estimators.budget": "_statistics.budget",
    "studies.surrogate": "_answers.surrogate",
    "_tables": "_utils.shapes",
    "runs.models.program": "_execution.models.program",
    "runs.models.templates": "_execution.models.templates",
    "runs.models.placeholders": "_execution.models.templates",
    "results.reading": "_results.record",
    "_engine.surrogate": "_answers.surrogate",
    "_results.ranges": "_results.record",
    "_results.negligible": "_results.record",
    "_utils.tables": "_utils.shapes",
    "_execution.models.by_name": "_execution.models.callables",
    "_domain.conditions.expressions": "_domain.expressions",
    "_domain.distributions.categories": "_domain.marginals",
    "_domain.distributions.marginals": "_domain.marginals",
}


class _OldPaths(MetaPathFinder, Loader):
    """An old module finds its names in the new one. An old package is empty."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        is_package = any(moved.startswith(f"{old}.") for moved in MOVED)
        if name.startswith(_PREFIX) and (is_package or old in MOVED):
            return ModuleSpec(name, self, is_package=is_package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.removeprefix(_PREFIX)):
            vars(module)["__getattr__"] = import_module(_PREFIX + new).__getattribute__


def serve() -> None:
    """Register the import hook for the old module paths."""
    sys.meta_path.append(_OldPaths())
