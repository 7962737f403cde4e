"""Problem files: TOML, SALib's parameter files, and PEtab (Schmiester et al. 2021).

Bounds and nominal values are on the linear scale, as the inputs are. A prior is
truncated to the bounds. Without one, a parameter is uniform on its `parameterScale`.
The initialization priors only place an optimiser's starting points, and are not read.
"""

import math
import re
import tomllib
from pathlib import Path
from typing import Any

from .._domain.families import build_marginal
from .._domain.problem import KEYS, OTHER_KEYS
from .._utils.arguments import MAX_INPUTS
from .._utils.messages import listed, quoted, suggestion, warn
from .parameter_table import parameter_table
from .text import (
    SPACES,
    FileError,
    FilePath,
    Line,
    decode,
    number,
    numbered_lines,
    read_bytes,
    split,
    uses_decimal_comma,
)

_IDENTIFIER = re.compile(r"\bparameter[ _]?Id\b", re.IGNORECASE)
_REQUIRED = ("parameterId", "lowerBound", "upperBound", "estimate")
_NUMERIC = ("lowerBound", "upperBound", "nominalValue")
# Version 1 has the first of each pair, and version 2 the second.
_PRIOR = ("objectivePriorType", "priorDistribution")
_PRIOR_PARAMETERS = ("objectivePriorParameters", "priorParameters")
_COLUMNS = (*_REQUIRED, "nominalValue", "parameterScale", *_PRIOR, *_PRIOR_PARAMETERS)
# An optimiser's result may lie on a bound, up to this relative error.
_ROUNDING = 1e-6
_BLANKS = ("", "nan", "na", "#n/a")
# The natural logarithm of each scale's base.
_LOG_BASES = {"lin": None, "log": 1.0, "log10": math.log(10)}
# For each shape of prior, its distribution on the linear and on a logarithmic scale.
_FAMILIES = {
    "uniform": ("unif", "logunif"),
    "normal": ("truncnorm", "trunclognorm"),
    "laplace": ("trunclaplace", "truncloglaplace"),
}
_PRIOR_NAME = re.compile(rf"(parameterscale|log-?)?({'|'.join(_FAMILIES)})")


def is_petab(text: str) -> bool:
    """Test for a header that has the column `parameterId` and another of PEtab's."""
    return any(_is_header(line) for line in text[:4096].splitlines())


def _is_header(text: str) -> bool:
    has_estimate = re.search(r"\b(estimate|parameterScale)\b", text, re.IGNORECASE)
    return bool(_IDENTIFIER.search(text) and has_estimate)


def petab_problem(path: FilePath, text: str, delimiter: str | None) -> dict[str, Any]:
    """Read each parameter as an input. One that is not estimated is a fixed input."""
    lines = numbered_lines(text)[0]
    first = next(at for at, line in enumerate(lines) if _is_header(line.text))
    heading = lines[first]
    lines = [e for e in lines[first + 1 :] if not e.is_blank and not e.is_comment]
    if not 0 < len(lines) <= MAX_INPUTS:
        message = (
            f"it has {len(lines):,} parameters, and needs from 1 to {MAX_INPUTS:,}."
        )
        raise FileError(path, None, message)
    delimiter = delimiter or max("\t,;|", key=heading.text.count)
    delimiter = delimiter if delimiter in heading.text else SPACES
    rows = _rows(path, heading, lines, delimiter)
    numeric = [(at, row.get(key, "")) for at, row in rows.items() for key in _NUMERIC]
    comma = uses_decimal_comma(path, numeric, delimiter)
    inputs: dict[str, tuple[str, list[float]]] = {}
    for at, row in rows.items():
        name = row["parameterId"]
        try:
            if not name or name in inputs:
                fault = f"{quoted(name)} is a duplicate" if name else "is empty"
                raise ValueError(f"the parameterId {fault}. Change it.")
            inputs[name] = _distribution(row, comma)
            build_marginal(name, *inputs[name])
            if remark := _nominal_outside(row, comma):
                warn(str(FileError(path, at, remark)))
        except ValueError as error:
            raise FileError(path, at, str(error)) from None
    dists, bounds = map(list, zip(*inputs.values()))
    return {
        "names": list(inputs),
        "bounds": bounds,
        "num_vars": len(inputs),
        "groups": None,
        "dists": None if set(dists) == {"unif"} else dists,
    }


def _rows(
    path: FilePath, heading: Line, lines: list[Line], delimiter: str
) -> dict[int, dict[str, str]]:
    """Return each line's cells by their headings, under the number of the line."""
    known = {name.lower(): name for name in _COLUMNS}
    header = [
        known.get(re.sub("[ _]", "", cell.lower()), "")
        for cell in split(heading.text, delimiter)
    ]
    for name in _COLUMNS:
        if header.count(name) > 1 or (name in _REQUIRED and name not in header):
            message = f"a PEtab parameter table needs one column {quoted(name)}."
            raise FileError(path, heading.number, message)
    rows = {}
    for line in lines:
        cells = split(line.text, delimiter)
        if any(cells[len(header) :]):
            raise FileError(
                path,
                line.number,
                f"it has {len(cells)} cells under {len(header)} headings. Separate the "
                "columns by tabs, as PEtab does.",
            )
        cells += [""] * (len(header) - len(cells))
        rows[line.number] = {
            name: "" if cell.lower() in _BLANKS and name != "parameterId" else cell
            for name, cell in zip(header, cells)
        }
    return rows


def _distribution(row: dict[str, str], comma: bool) -> tuple[str, list[float]]:
    """Return a parameter's entries of "dists" and "bounds"."""

    def value(cell: str, column: str) -> float:
        parsed = number(cell.strip(), comma)
        if parsed is None or math.isnan(parsed):
            raise ValueError(f"{column} must be a number, not {quoted(cell)}.")
        return parsed

    flag = {"true": "1", "false": "0"}.get(row["estimate"].lower(), row["estimate"])
    if number(flag, comma) not in (0, 1):
        raise ValueError(f"estimate must be 0 or 1, not {quoted(row['estimate'])}.")
    if not number(flag, comma):
        return "unif", [value(row.get("nominalValue", ""), "nominalValue")] * 2
    low, high = (value(row[key], key) for key in ("lowerBound", "upperBound"))
    prior, given = (
        next(filter(None, map(row.get, keys)), "")
        for keys in (_PRIOR, _PRIOR_PARAMETERS)
    )
    shape, log_base, is_scaled = _prior(prior, row.get("parameterScale", "lin"))
    family = _FAMILIES[shape][log_base is not None]
    if shape == "uniform" and not given:
        return family, [low, high]
    parameters = [value(cell, "a prior's parameter") for cell in given.split(";")]
    if len(parameters) != 2:
        raise ValueError(
            f'the prior needs two parameters, as "a;b", not {quoted(given)}.'
        )
    if is_scaled and log_base:
        parameters = [parameter * log_base for parameter in parameters]
    if shape != "uniform":
        return family, [low, high, *parameters]
    if is_scaled and log_base:
        parameters = [math.exp(min(parameter, 700)) for parameter in parameters]
    return family, [max(low, parameters[0]), min(high, parameters[1])]


def _nominal_outside(row: dict[str, str], comma: bool) -> str:
    """Return a remark if an estimated parameter's nominal value breaks its bounds."""
    low, high, nominal = (number(row.get(key, ""), comma) for key in _NUMERIC)
    is_estimated = row["estimate"].lower() == "true" or number(row["estimate"], comma)
    if not is_estimated or low is None or high is None or nominal is None:
        return ""
    if low - _ROUNDING * abs(low) <= nominal <= high + _ROUNDING * abs(high):
        return ""
    return (
        f"the nominalValue {nominal:g} lies outside the bounds {low:g} and {high:g}. "
        "Check that all three are on the linear scale, without marks for thousands."
    )


def _prior(name: str, scale: str) -> tuple[str, float | None, bool]:
    """Return a prior's shape, and the logarithm of the base of the scale it is on.

    The last entry says whether that is the parameter's own scale.
    """
    if scale.lower() not in _LOG_BASES:
        scales = listed(map(quoted, _LOG_BASES), last="or")
        raise ValueError(f"parameterScale must be {scales}, not {quoted(scale)}.")
    match = _PRIOR_NAME.fullmatch(name.lower() or "parameterscaleuniform")
    if not match:
        raise ValueError(
            f"the prior {quoted(name)} is not supported. Use a uniform, normal or "
            "Laplace prior on any scale, or state this problem in Python with a SciPy "
            "distribution."
        )
    if match[1] == "parameterscale":
        return match[2], _LOG_BASES[scale.lower()], True
    return match[2], _LOG_BASES["log" if match[1] else "lin"], False


_MOST_BYTES = 2**24
_TOML_START = re.compile(r"^ *(names|bounds) *= *\[", re.MULTILINE)


def read_param_file(
    filename: FilePath, delimiter: str | None = None, *, encoding: str | None = None
) -> dict[str, Any]:
    """Read a problem from a TOML file, a SALib parameter file or a PEtab table.

    Parameters
    ----------
    filename : str or Path
        The file. Its format is recognised from its content.
    delimiter : str, optional
        The separator of a table's columns. By default, it is found from the file.
    encoding : str, optional
        The file's encoding. It is needed only for non-Western names in a legacy code
        page.

    Returns
    -------
    dict
        The problem. As in SALib, the ``groups`` and ``dists`` of a parameter file are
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
    """Parse a TOML file as a problem."""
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
    labels = problem.get("labels", {})
    if not isinstance(labels, dict) or not all(
        isinstance(label, str) for label in labels.values()
    ):
        raise FileError(
            path,
            None,
            '"labels" must give each name a text, as in labels = {rain = "Rainfall '
            '(mm)"}. Put a table [labels] last in the file, and quote a name with a '
            "dot.",
        )
    return {"num_vars": len(problem["names"]), **problem}
