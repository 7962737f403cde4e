"""A parameter table whose columns have headings. Each is understood, or named."""

import re
from dataclasses import dataclass
from typing import Any

from ..._domain.distributions.families import family_name
from ..._utils.messages import quoted
from ..cells import loose_number

_HEADINGS = {
    "name": "name names parameter param parameters variable var input factor symbol",
    "low": "lower low lb min minimum lo from left start von unten untere inf xmin",
    "high": "upper high ub max maximum hi to right end bis oben obere sup xmax",
    "mode": "mode mostlikely likely",
    "peak": "peak",
    "mean": "mean average avg",
    "sd": "sd std stdev stddev deviation standarddeviation",
    "mu": "mu meanlog logmean",
    "sigma": "sigma sdlog logsd",
    "number": "a b c d p arg par",
    "levels": "levels level categories choices options",
    "group": "group groups groupname",
    "dist": "dist dists distribution type law pdf prior",
    "scale": "scale scaling transform",
    "log": "log islog logscale logarithmic",
    "unused": "unit units description comment comments note notes default nominal best "
    "initial init base baseline guess source reference label id index no",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_FILLER = re.compile(r"[(\[].*|bound(ary|s)?|limit|range|val(ue)?|grenze|[^a-z]")
_SCALES = {"log": True, "log10": True, "ln": True, "logarithmic": True}
_SCALES |= dict.fromkeys(["", "lin", "linear", "none", "false", "no", "0"], False)
_SWITCHES = _SCALES | dict.fromkeys(["true", "yes", "1", "x"], True)
_NUMBERS = {"low", "high", "mean", "sd", "mu", "sigma", "number"}
KNOWN = "name, min, max, mode, mean, sd, levels, dist, scale, group and unit"


@dataclass(frozen=True)
class Entry:
    """One input's cells, and a warning to give if there is one."""

    name: str
    numbers: list[str]
    group: str = ""
    dist: str = ""
    warning: str = ""
    mode: str = ""
    levels: Any = None


def role_of(heading: str) -> str | None:
    if heading.lower() == "values":
        return "levels"
    word = _FILLER.sub("", heading.lower())
    if word in ("", "param", "parameter") and re.search(
        r"[a-z]\W?\d$", heading.lower()
    ):
        return "number"
    named = word.removeprefix("parameter").removeprefix("param")
    return _ROLES.get(word) or _ROLES.get(named) or ("unused" if not word else None)


def is_header(cells: list[str]) -> bool:
    return sum(role_of(cell) in _NUMBERS for cell in cells) >= 2 or "levels" in map(
        role_of, cells[1:]
    )


def by_heading(cells: list[str], header: list[str]) -> Entry:
    """Raises ValueError with the rest of a sentence about the line."""
    fields: dict[str, str] = {}
    numbers, ignored = [], []
    for place, (heading, cell) in enumerate(zip(header, cells)):
        role = role_of(heading)
        if place == 0 and role in (None, "unused"):
            role = "name" if "name" not in map(role_of, header) else "unused"
        if role is None or (role == "scale" and loose_number(cell) is not None):
            role = "dist" if family_name(cell) else "scale" if cell in _SCALES else None
        if not cell or cell.upper() in ("NA", "NAN", "-") or role == "unused":
            continue
        if role == "number":
            numbers.append(cell)
        elif role is None or (
            role == "dist" and heading.lower() == "type" and not family_name(cell)
        ):
            ignored.append((heading, cell))
        elif role in fields and role != "name":
            raise ValueError(f"{quoted(heading)} repeats another column. Drop one.")
        else:
            fields.setdefault(role, cell)
    dist = _distribution(fields)
    if dist not in ("unif", "logunif", "integer") and "mode" not in fields:
        # Further numbers may stand under any heading, in SALib's order.
        numbers += [cell for _, cell in ignored if loose_number(cell) is not None]
        ignored = [column for column in ignored if loose_number(column[1]) is None]
    first, warning = _numbers(fields, dist, {heading.lower() for heading in header})
    if ignored and not warning:
        warning = f"the column {quoted(ignored[0][0])} is not read. Known are {KNOWN}."
    mode = fields.get("mode", "") if dist == "triang" else ""
    group = fields.get("group", "")
    return Entry(fields.get("name", ""), first + numbers, group, dist, warning, mode)


def _distribution(fields: dict[str, str]) -> str:
    implied = "unif"
    if "low" not in fields and fields.keys() & {"sd", "sigma"}:
        implied = "norm"
    elif fields.keys() & {"mode", "peak"}:
        implied = "triang"
    dist = family_name(fields.get("dist", implied)) or fields["dist"]
    for role, words in (("scale", _SCALES), ("log", _SWITCHES)):
        logarithmic = words.get(fields.get(role, "").lower())
        if logarithmic is None or (
            logarithmic and dist not in ("unif", "logunif", "lognorm")
        ):
            raise ValueError(
                f"the {role} {quoted(fields[role])} is not understood for {dist}. "
                "Name the distribution in a column headed dist."
            )
        dist = "logunif" if logarithmic and dist == "unif" else dist
    return (
        "truncnorm"
        if dist == "norm"
        and {"low", "high"} <= fields.keys()
        and fields.keys() & {"sd", "sigma"}
        else dist
    )


def _numbers(
    fields: dict[str, str], dist: str, header: set[str]
) -> tuple[list[str], str]:
    """The distribution's numbers in SALib's order, and perhaps a warning."""
    ends = [fields[role] for role in ("low", "high") if role in fields]
    moments = [fields[r] for r in ("mean", "mu", "sd", "sigma") if r in fields]
    if dist == "lognorm" and fields.keys() & {"mean", "sd"}:
        raise ValueError(
            "a mean and a deviation may be the input's or its logarithm's. Give those "
            "of the logarithm, headed mu and sigma."
        )
    if dist in ("norm", "lognorm", "weibull") and ends:
        advice = (
            "Give a normal distribution under mean and sd, beside min and max if it is "
            "cut off, and other distributions under p1 and p2."
        )
        # SALib's own columns are called lower and upper, whatever they hold.
        if moments or fields["dist"] != dist or not any("lower" in h for h in header):
            raise ValueError(
                f"{dist} is not given by a least and a greatest value. {advice}"
            )
        return ends, f"as in SALib, the two numbers are not {dist}'s limits. {advice}"
    if dist in ("norm", "lognorm", "truncnorm"):
        return ends + moments, ""
    if dist == "triang" and "peak" in fields and "mode" not in fields:
        cells = (fields.get(role, "") for role in ("low", "high", "peak"))
        low, high, peak = (loose_number(cell) or 0.0 for cell in cells)
        if low <= peak <= high and (low, high) != (0, 1):
            if 0 <= peak <= 1:
                raise ValueError(
                    "the peak may be a value or, as in SALib, a share of the width. "
                    "Give the value, headed mode."
                )
            fields["mode"] = fields["peak"]
        return ends + ([] if "mode" in fields else [fields["peak"]]), ""
    if dist == "triang" and "mode" not in fields and "c" not in header:
        return ends, "without a column headed mode, its numbers are read as in SALib."
    unread = "sd" in fields or "sigma" in fields
    return (
        ends,
        f"its deviation is not read, as it is {dist}. Name its distribution under dist."
        if unread
        else "",
    )
