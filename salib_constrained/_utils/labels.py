"""The one rule for labels, in any container or file.

Columns and runs that have labels are matched by them, or the mismatch is named.
Position serves only where there are no labels.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .arrays import Ints
from .messages import listed, quoted, suggestion, warn

_UNIT = re.compile(r"(\(.*\)|\[.*\])\s*$")
_RUN_HEADING = re.compile(
    r"[%\[]?((run|sample|case|sim|simulation|trial|job|row|iter|iteration|exp|eval|"
    r"experiment|real(?=.)|realization|realisation|member|date)[ _.-]?)?"
    r"(id|no|nr|num|number|idx|index|name|#)?[.\]]?",
    re.IGNORECASE,
)
_WHOLE_NUMBER = re.compile(r"\+?0*(\d+)(?:\.0*)?")
_NUMBERED = re.compile(r"\D*0*(\d+)\D*")
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+]\d\d:?\d\d)")
# The headings that ArviZ, Stan and R's posterior package use, and their like.
_NUMBER_SUFFIX = r"([ _.]?(id|no|nr|idx|index|number))?_*"
_CHAIN_HEADING = re.compile(rf"\.?(chain|walker){_NUMBER_SUFFIX}", re.IGNORECASE)
_DRAW_HEADING = re.compile(
    rf"\.?(draw|step|iter|iteration){_NUMBER_SUFFIX}", re.IGNORECASE
)


def columns_by_name(table: Any, names: Sequence[str], subject: str) -> Any:
    """A table's columns in the order of `names`; without headings, as they are."""
    header = list(getattr(table, "columns", ()))
    if header and all(isinstance(label, tuple) for label in header):
        # Of several levels, the one that holds most of the names counts.
        header = list(max(zip(*header), key=lambda level: len(set(level) & set(names))))
    texts = [str(label) for label in header]
    named = any(isinstance(label, str) for label in header)
    if header and (named or set(names) <= set(texts)):
        places = positions(texts, names, subject)
        return table.iloc[:, places] if hasattr(table, "iloc") else table[:, places]
    if header != list(range(len(header))) and set(header) == set(range(len(header))):
        warn(
            f"The columns of {subject} are numbered {listed(header)}, and are taken in "
            "the order in which they stand. Name them, or sort them."
        )
    return table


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
    matched = []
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
        matched += places
    return matched


def names_runs(heading: Any) -> bool:
    """Whether a heading is one such as "run", "case id" or "[run number]"."""
    return isinstance(heading, str) and bool(
        heading and _RUN_HEADING.fullmatch(heading)
    )


def chain_headings(columns: Mapping[Any, Any]) -> list[str]:
    """Return the headings of the column of chain labels and of any draw numbers.

    The list is empty without a chain column. A quantity may have the same name, such
    as the length of a molecule's chain, so numbers must count up from 0 or 1.
    """

    def is_whole(name: str) -> bool:
        values = np.asarray(columns[name])
        return values.dtype.kind in "iuf" and not np.any(np.nan_to_num(values) % 1)

    def labels_chains(name: str) -> bool:
        if np.asarray(columns[name]).dtype.kind in "OUT":
            return True
        if not is_whole(name):
            return False
        values = np.unique(columns[name])
        values = values[np.isfinite(values)]
        return bool(len(values) and values[0] in (0, 1) and all(np.diff(values) == 1))

    names = [name for name in columns if isinstance(name, str)]
    chains = [n for n in names if _CHAIN_HEADING.fullmatch(n) and labels_chains(n)]
    draws = [n for n in names if _DRAW_HEADING.fullmatch(n) and is_whole(n)]
    return [chains[0], *draws] if chains else []


@dataclass(frozen=True, eq=False)
class RunLabels:
    """An index or a column that may identify a table's runs.

    The `name` of an index may be empty. `cells` are numbers or texts, one for each run.
    A column that may as well be an output counts only `if_shared` by X and Y.
    """

    name: str
    cells: Sequence[Any]
    is_index: bool = False
    if_shared: bool = False

    @cached_property
    def keys(self) -> list[str]:
        """The labels in a form in which 7, 7.0 and "007" are equal; "" for a blank."""
        return [_key(cell) for cell in self.cells]

    @cached_property
    def numbers(self) -> list[str]:
        """The number within each label, as in "run_7.out"; "" if one has none."""
        matches = [_NUMBERED.fullmatch(key) for key in self.keys]
        return [match[1] if match else "" for match in matches]

    @cached_property
    def is_default(self) -> bool:
        """Whether it only counts the rows, as pandas and R do unasked."""
        counts = (map(str, range(k, k + len(self.cells))) for k in (0, 1))
        return self.is_index and not self.name and self.keys in map(list, counts)

    @cached_property
    def are_distinct(self) -> bool:
        filled = [key for key in self.keys if key]
        return len(set(filled)) == len(filled)

    @property
    def are_distinct_numbers(self) -> bool:
        return all(self.numbers) and len(set(self.numbers)) == len(self.numbers)

    @property
    def first_out_of_order(self) -> int | None:
        """The first row that sorting would move, if the labels are distinct numbers."""
        if not self.are_distinct_numbers:
            return None
        numbers = list(map(int, self.numbers))
        pairs = enumerate(zip(numbers, sorted(numbers)))
        return next((row for row, (given, due) in pairs if given != due), None)


def _key(cell: Any) -> str:
    if cell is None or (isinstance(cell, Real) and cell != cell):
        return ""
    text = unicodedata.normalize("NFC", str(cell).strip())
    if _ZONED_TIME.fullmatch(text):
        with suppress(ValueError):  # It only looks like a time.
            return str(datetime.fromisoformat(text).astimezone(UTC))
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


@dataclass(frozen=True, eq=False)
class Pairing:
    """For each run of X, its row in Y, or -1 if it is among those that Y lacks."""

    rows: Ints
    absent: tuple[str, ...] = ()


def pair_runs(
    of_x: Sequence[RunLabels], of_y: Sequence[RunLabels], subject: str = "Y"
) -> Pairing | None:
    """Match the runs of two tables by their labels. None if position has to serve.

    Labels of one name in both tables count first, singly or in combination, as a chain
    and a draw do. Then come the two indexes, and then any other labels.
    Raises ValueError if labels that belong together cannot be matched.
    """
    pairs = [(x, y) for x in of_x for y in of_y]
    namesakes = [
        (x, y) for x, y in pairs if x.name and _plain(x.name) == _plain(y.name)
    ]
    indexes = [(x, y) for x, y in pairs if x.is_index and y.is_index]
    others = [
        pair for pair in pairs if not any(e.is_default or e.if_shared for e in pair)
    ]
    # Two default indexes say nothing against labels that were given.
    given = [(x, y) for x, y in indexes if not (x.is_default and y.is_default)]
    identifying = [(x, y) for x, y in namesakes if x.are_distinct]
    recurring = [(x, y) for x, y in namesakes if not x.are_distinct]
    declared = [(x, y) for x, y in recurring if not (x.if_shared or y.if_shared)]
    tiers = identifying, _combined(recurring), declared, given, others, recurring
    for candidates in tiers:
        comparable = [(x, y) for x, y in candidates if _belong_together(x, y)]
        errors = []
        for x, y in sorted(comparable, key=lambda pair: not names_runs(pair[0].name)):
            try:
                return _paired(x, y, subject)
            except ValueError as error:
                errors.append(error)
        if errors:
            raise errors[0]
    for x, y in others:
        deliberate = all(
            labels.is_index or names_runs(labels.name) for labels in (x, y)
        )
        if deliberate and len(x.cells) == len(y.cells):
            warn(
                f"X labels its runs {_some(x.keys)}, and {subject} {_some(y.keys)}. "
                "They have no label in common, so the rows are matched by position."
            )
            break
    return None


def _combined(
    pairs: Sequence[tuple[RunLabels, RunLabels]],
) -> list[tuple[RunLabels, RunLabels]]:
    """Join recurring labels into one pair, if together they tell X's runs apart."""
    if len(pairs) < 2:
        return []

    def joined(parts: Sequence[RunLabels]) -> RunLabels:
        named = (
            [f"{x.name}={key}" for key in p.keys] for (x, _), p in zip(pairs, parts)
        )
        return RunLabels("", [", ".join(keys) for keys in zip(*named)])

    x, y = map(joined, zip(*pairs))
    return [(x, y)] if x.are_distinct else []


def _common_form(x: RunLabels, y: RunLabels) -> tuple[list[str], list[str]]:
    """The labels themselves or, if none agree, the numbers within them."""
    if set(x.keys) & set(y.keys) - {""} or not all(x.numbers + y.numbers):
        return x.keys, y.keys
    return x.numbers, y.numbers


def _belong_together(x: RunLabels, y: RunLabels) -> bool:
    """Whether two sets of labels are meant for the same runs."""
    x_keys, y_keys = map(set, _common_form(x, y))
    if x.is_default or y.is_default:
        # A new Series has a default index, whatever rows of X it was computed from.
        if len(x.cells) == len(y.cells):
            return x_keys == y_keys
        return x_keys <= y_keys or y_keys <= x_keys
    return bool(x_keys & y_keys - {""})


def _paired(x: RunLabels, y: RunLabels, subject: str) -> Pairing:
    x_keys, y_keys = _common_form(x, y)
    if len(x_keys) == len(y_keys) and all(b in (a, "") for a, b in zip(x_keys, y_keys)):
        return Pairing(np.arange(len(x_keys)))
    for keys, table in ((x_keys, "X"), (y_keys, subject)):
        if twice := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(
                f"{table} has several runs with the label {quoted(twice[0])}, and the "
                f"labels of X and {subject} are not in the same order. Give each run a "
                "label of its own."
            )
    known, row_of = set(x_keys), {key: row for row, key in enumerate(y_keys)}
    if unknown := [key for key in y_keys if key not in known]:
        raise ValueError(
            f"{subject} has {runs_named(unknown)}, which X lacks. Runs are matched by "
            f"their labels. Add what is lacking to X, or take it out of {subject}."
        )
    absent = tuple(key for key, form in zip(x.keys, x_keys) if form not in row_of)
    return Pairing(np.array([row_of.get(key, -1) for key in x_keys]), absent)


def runs_named(labels: Sequence[str]) -> str:
    return f"the run{'s' * (len(labels) > 1)} {listed(map(quoted, labels))}"


def _some(labels: Iterable[str]) -> str:
    return ", ".join(quoted(label) for label, _ in zip(labels, range(2))) + ", ..."
