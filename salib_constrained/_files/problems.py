"""Problem files: TOML, SALib's parameter files, and PEtab's parameter tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._domain.problem import KEYS, OTHER_KEYS
from .._utils.messages import quoted, suggestion
from .parameter_files.petab import is_petab, petab_problem
from .parameter_files.table import parameter_table
from .text import FileError, FilePath, decode, read_bytes

_MOST_BYTES = 2**24
_TOML_START = re.compile(r"^ *(names|bounds) *= *\[", re.MULTILINE)


def read_param_file(
    filename: FilePath, delimiter: str | None = None, *, encoding: str | None = None
) -> dict[str, Any]:
    """Read a problem from a TOML file, a SALib parameter file or a PEtab table.

    Parameters
    ----------
    filename : str or Path
    delimiter : str, optional
        Found from the file if not given.
    encoding : str, optional
        Needed only for non-Western names in a legacy code page.

    Returns
    -------
    dict
        The problem. As in SALib, ``groups`` and ``dists`` of a parameter file are
        None if it has none.

    Examples
    --------
    >>> from salib_constrained.test_functions import soil
    >>> read_param_file(soil.PROBLEM_FILE)["constraints"]
    ['sand + clay <= 1']
    """
    content = read_bytes(filename)
    if len(content) > _MOST_BYTES:
        raise FileError(filename, None, "it is over 16 MiB, too large for a problem.")
    text = decode(content, filename, encoding)
    if Path(filename).suffix.lower() == ".toml" or _TOML_START.search(text):
        return _from_toml(filename, text)
    if is_petab(text):
        return petab_problem(filename, text, delimiter)
    return parameter_table(filename, text, delimiter)


def _from_toml(path: FilePath, text: str) -> dict[str, Any]:
    try:
        problem = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        message = f"it is not valid TOML: {error}."
        raise FileError(path, int(line[1]) if line else None, message) from None
    except RecursionError:
        raise FileError(path, None, "its lists are nested too deeply.") from None
    for key in problem:
        if key not in KEYS + OTHER_KEYS:
            match = re.search(rf"^\W*{re.escape(key)}", text, re.MULTILINE)
            number = text.count("\n", 0, match.end()) + 1 if match else None
            raise FileError(
                path, number, f"unknown key {quoted(key)}. {suggestion(key, KEYS)}"
            )
    if not isinstance(problem.get("names"), list):
        raise FileError(path, None, 'it needs the list "names".')
    outputs = problem.get("outputs", [])
    if not isinstance(outputs, list) or not all(isinstance(o, str) for o in outputs):
        raise FileError(path, None, '"outputs" must be a list of names.')
    return {"num_vars": len(problem["names"]), **problem}
