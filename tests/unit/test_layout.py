"""The package keeps the shape that docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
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
            if first in DOWNWARDS and first != package:
                assert DOWNWARDS.index(first) > DOWNWARDS.index(package), path
                assert not any(name.startswith("_") for name in rest), path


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


def test_the_first_two_steps_know_nothing_of_the_later_ones():
    steps = ["dataset", "fitted", "questions", "next_batch"]
    for number, step in enumerate(steps):
        for path in (ROOT / "studies" / step).rglob("*.py"):
            reached = {each[1] for each in imported(path) if each[0] == "studies"}
            assert reached.isdisjoint(steps[number + 1 :]), path


def test_the_estimator_and_the_measure_know_no_particular_question():
    for path in [
        *(ROOT / "studies" / "estimation").glob("*.py"),
        ROOT / "studies" / "integration" / "measure.py",
    ]:
        reached = {each[1] for each in imported(path) if each[0] == "studies"}
        assert reached.isdisjoint({"questions", "outcomes", "next_batch"}), path


def test_public_packages_share_one_private_module():
    for public in ("sample", "analyze"):
        assert len(list((ROOT / public).glob("_[a-z]*.py"))) <= 1
