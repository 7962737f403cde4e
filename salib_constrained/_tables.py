"""Arrays and DataFrames from users: numbers, and columns matched by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arrays import Floats
from ._messages import listed, quoted, suggestion

_UNIT = re.compile(r"(\(.*\)|\[.*\])\s*$")


def numbers(values: Any, subject: str) -> Floats:
    """A float array, in which whatever was marked as missing is NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        try:
            return np.asarray(values, dtype=float)
        except TypeError:
            from pandas import isna  # Only its own marks for a gap get here.

            cells = np.asarray(values, dtype=object)
            return np.where(isna(cells), np.nan, cells).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{subject} must be a rectangular array of real numbers ({error})."
        ) from None


def columns_by_name(table: Any, names: Sequence[str], subject: str) -> Any:
    """A DataFrame's columns in the order of `names`; anything else as it is."""
    header = list(getattr(table, "columns", ()))
    if header and all(isinstance(label, tuple) for label in header):
        # Of several levels, the one that holds most of the names counts.
        header = list(max(zip(*header), key=lambda level: len(set(level) & set(names))))
    if not any(isinstance(label, str) for label in header):
        return table
    places = positions([str(label) for label in header], names, subject)
    return table.iloc[:, places] if hasattr(table, "iloc") else table[:, places]


def headings_of(header: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns that it may head.

    Case, outer spaces and a unit in brackets count only where they settle a tie.
    """
    known = set(names)
    by_form: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for at, heading in enumerate(header):
        plain = _plain(heading)
        forms = (
            [heading]
            if heading in known
            else [heading, plain, _UNIT.sub("", plain).strip()]
        )
        for columns, form in zip(by_form, forms):
            columns[form].append(at)
    exact, loose, bare = by_form
    return [exact[n] or loose[_plain(n)] or bare[_plain(n)] for n in names]


def _plain(heading: str) -> str:
    """A Mac may write an accent as a character of its own."""
    return unicodedata.normalize("NFC", heading.strip().lower())


def positions(header: Sequence[str], names: Sequence[str], subject: str) -> list[int]:
    """Where each name stands in `header`."""
    found = []
    for name, places in zip(names, headings_of(header, names)):
        if len(places) > 1:
            raise ValueError(
                f"{subject} has two columns named {quoted(name)}. Drop one."
            )
        if not places:
            raise ValueError(
                f"{subject} has no column named {quoted(name)}, and columns with a "
                f"header are matched by name. {suggestion(name, header)}"
            )
        found += places
    return found


def output_names(given: Sequence[Any] | None, count: int) -> list[str]:
    """The user's names for `count` outputs, or SALib's."""
    if given is None:
        return ["Y"] if count == 1 else [f"Y{number + 1}" for number in range(count)]
    names = [str(name) for name in given]
    if len(names) == count == len(set(names)):
        return names
    if count == 1 and len(names) > 1:
        # SALib's ProblemSpec passes one column of several.
        return ["Y"]
    raise ValueError(
        f"Y has {count} columns and the outputs are named "
        f"{listed(map(quoted, names))}. Give each column a name of its own."
    )


class NamedArray(np.ndarray):
    """An array of outputs that also has their names, as `columns`.

    If those hold places, as in `v[0.5]`, it may know what the `dimensions` are called.
    """

    columns: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()

    def __array_wrap__(
        self, array: Any, context: Any = None, scalar: bool = False
    ) -> Any:
        # What is computed from it is a plain array, or a plain number.
        return array[()] if scalar else array.view(np.ndarray)


def with_columns(
    values: Floats, names: Sequence[str], dimensions: Sequence[str] = ()
) -> Floats:
    if len(names) != values[0].size:
        return values
    named = values.reshape(len(values), -1).view(NamedArray)
    named.columns, named.dimensions = tuple(names), tuple(dimensions)
    return named
