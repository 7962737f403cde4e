"""The package keeps the shape that docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from inspect import getmembers, isclass
from pathlib import Path

import pytest

import salib_constrained
from salib_constrained import _old_paths

ROOT = Path(salib_constrained.__file__).parent
DOWNWARDS = [
    "test_functions",
    "cli",
    "_report",
    "plotting",
    "sample",
    "analyze",
    "_execution",
    "_adaptive",
    "_classical",
    "_answers",
    "_sobol",
    "_estimator",
    "_surrogate",
    "_files",
    "_results",
    "_data",
    "_designs",
    "_statistics",
    "_learners",
    "_sampling",
    "_domain",
    "_utils",
]
PUBLIC = {"analyze", "cli", "plotting", "sample", "test_functions"}


def imported(path):
    """The dotted names below the package that a module imports."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{each.name}".split(".")[1:] for each in node.names)


def test_an_underscore_marks_all_that_is_not_public():
    names = {path.stem for path in ROOT.iterdir() if path.suffix in ("", ".py")}
    assert {name for name in names if not name.startswith("_")} == PUBLIC
    assert {p.parent.name for p in ROOT.glob("*/__init__.py")} == set(DOWNWARDS)


@pytest.mark.parametrize("package", DOWNWARDS)
def test_no_folder_imports_one_above_it(package):
    """This checks every pair of folders, so none import each other in a circle."""
    above = DOWNWARDS[: DOWNWARDS.index(package)]
    for path in (ROOT / package).rglob("*.py"):
        assert not {first for first, *_ in imported(path)} & set(above), path


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for annotations, count too."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in ROOT.rglob("*.py")
    }

    def module_of(parts):
        names = (".".join(each) for each in (parts, [*parts, "__init__"], parts[:-1]))
        return next((name for name in names if name in paths), None)

    needs = {
        name: {module_of(each) for each in imported(path)} - {None}
        for name, path in paths.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


@pytest.mark.parametrize("old", _old_paths.MOVED)
def test_a_path_that_old_pickles_name_leads_to_its_module(old):
    module = import_module(f"salib_constrained.{_old_paths.MOVED[old]}")
    name, kind = getmembers(module, isclass)[0]
    assert getattr(import_module(f"salib_constrained.{old}"), name) is kind
