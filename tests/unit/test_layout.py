"""The package keeps the shape that docs/architecture.md describes."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import salib_constrained

ROOT = Path(salib_constrained.__file__).parent
DOWNWARDS = [
    "test_functions",
    "cli",
    "reporting",
    "plotting",
    "sample",
    "analyze",
    "runs",
    "studies",
    "files",
    "results",
    "data",
    "designs",
    "estimators",
    "surrogates",
    "drawing",
    "domain",
]


def imported(path):
    """The dotted names below the package that a module imports."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{each.name}".split(".")[1:] for each in node.names)


@pytest.mark.parametrize("package", DOWNWARDS)
def test_imports_point_down_and_never_at_anothers_private_module(package):
    for path in (ROOT / package).rglob("*.py"):
        for first, *rest in imported(path):
            # `Results.plot` loads the pictures only when it is called.
            lazy = (path.name, first) == ("several.py", "plotting")
            if first in DOWNWARDS and first != package and not lazy:
                assert DOWNWARDS.index(first) > DOWNWARDS.index(package), path
                assert not any(name.startswith("_") for name in rest), path


def test_folders_stay_small():
    for folder in (path.parent for path in ROOT.rglob("__init__.py")):
        assert len(list(folder.glob("*.py"))) <= 12, folder
    for public in ("sample", "analyze"):
        assert len(list((ROOT / public).glob("_[a-z]*.py"))) <= 1
