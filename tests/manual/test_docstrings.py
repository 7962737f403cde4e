"""Every public function, class and method has a complete numpydoc docstring.

pytest runs the examples themselves, as doctests of the package.
"""

import inspect
import re
from functools import reduce

import pytest
from numpydoc import docscrape, validate

import salib_constrained.cli
from tests.release import record

# Summaries start on the line of the quotes, and two sections are optional.
OPTIONAL = {"GL01", "GL02", "ES01", "SA01"}
# Only the package constructs these, so their fields are described as attributes.
RETURNED = ("Result", "Study", "Surrogate", "Ranges", "Design")


def resolved(path):
    names = path.split(".")[1:]
    return reduce(lambda e, name: getattr(e, name, None), names, salib_constrained)


PUBLIC = [
    path
    for path in record.signatures()
    if path.startswith("salib_constrained.")
    and not path.endswith("__init__")
    and callable(resolved(path))
]


@pytest.mark.parametrize("path", PUBLIC)
def test_a_docstring_is_valid_and_states_the_defaults(path):
    thing, is_returned = resolved(path), path.endswith(RETURNED)
    ignored = OPTIONAL | ({"PR01"} if is_returned else set())
    errors = validate.validate(path)["errors"]
    assert [error for error in errors if error[0] not in ignored] == []
    documented = docscrape.get_doc_object(thing)["Parameters"]
    for name, kind, _ in documented:
        default = inspect.signature(thing).parameters[name.lstrip("*")].default
        if default is None or default == ():
            assert kind.endswith("optional") or name in ("X", "Y"), name
        elif default is not inspect.Parameter.empty:
            assert kind.endswith(f", default {default!r}".replace("'", '"')), name


@pytest.mark.parametrize(
    "path", [path for path in PUBLIC if inspect.isclass(resolved(path))]
)
def test_a_class_describes_all_its_attributes(path):
    members = {
        name.removeprefix(f"{path}.")
        for name in record.signatures()
        if name.startswith(f"{path}.") and not callable(resolved(name))
    }
    section = inspect.getdoc(resolved(path)).partition("Attributes\n")[2]
    headings = re.findall(r"^([\w, ]+) : ", section, re.MULTILINE)
    assert members == {name for heading in headings for name in heading.split(", ")}
