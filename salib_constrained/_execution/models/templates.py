"""Input decks with placeholders such as `{{name}}`, `{{name:.6e}}` or `{{2*r:.4e}}`."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._domain import expressions
from ..._domain.parser import parse_expression
from ..._files.text import FileError, FilePath
from ..._utils.messages import quoted, suggestion, warn

# Of three opening braces the first is the deck's own, as in JSON.
PLACEHOLDER = re.compile(r"\{\{(?!\{)([^{}\n]{1,200})\}\}")
_FORMAT = re.compile(r"(.?[<>=^])?[-+ ]?#?0?(?P<width>\d{0,3})(\.\d{1,2})?[deEfFgGs]?")
# Solvers in the tradition of Abaqus and CalculiX read no more of a number than this.
_LONGEST_NUMBER = 20
# A format's rounding is compared with the values' standard deviation. Above the first
# share it shows in the indices, and above the second it hides most of the input.
_COARSE, _RUINOUS = 0.03, 0.5
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_LONG_AGO = 10**9


@dataclass(frozen=True, eq=False)
class Placeholder:
    """It stands for the input `reads[0]`, or for a `formula` of the `names`."""

    text: str
    names: tuple[str, ...]
    reads: tuple[str, ...]
    form: str
    formula: expressions.Expression | None = None

    def value(self, values: Mapping[str, Any]) -> Any:
        """Compute the value for one run or, given arrays, for many."""
        if self.formula is None:
            return values[self.reads[0]]
        try:
            columns: Any = [
                np.asarray(values[n] if n in self.reads else 0, float)
                for n in self.names
            ]
        except ValueError:
            raise ValueError(
                f"{quoted(self.text)} does arithmetic on a category."
            ) from None
        with np.errstate(all="ignore"):
            evaluated = np.asarray(expressions.value(self.formula, columns), float)
        if not np.isfinite(evaluated).all():
            raise ValueError(
                f"{quoted(self.text)} has no finite value for some inputs."
            )
        return evaluated if evaluated.ndim else float(evaluated)

    def written(self, value: Any) -> str:
        """Format a value for the input deck."""
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        if whole and self.form[-1:] in ("", "d"):
            value = int(value)
        if isinstance(value, float) and not self.form:
            return _short(value)
        try:
            return format(value, self.form)
        except ValueError:
            raise ValueError(
                f"The format of {quoted(self.text)} does not suit the value "
                f'{quoted(value)}. For numbers with decimals, write one such as ".6e".'
            ) from None

    def check(self, values: Mapping[str, Any]) -> None:
        """Refuse, or warn of, a format that would change these runs' values."""
        given = np.atleast_1d(self.value(values))
        texts = [self.written(item) for item in given.tolist()]
        parts = _FORMAT.fullmatch(self.form)
        if (
            parts
            and parts["width"]
            and len(longest := max(texts, key=len)) > int(parts["width"])
        ):
            warn(
                f"{quoted(self.text)} gives {quoted(longest)}, which is wider than its "
                "field and moves the rest of the line. Widen it, or keep fewer digits."
            )
        if given.dtype.kind != "f" or not given.std() or (parts and parts[1]):
            return
        errors = np.array(texts, float) - given
        share = float(errors.std() / given.std())
        # An input that spans decades matters in each of them.
        spoiled = given.min() > 0 and np.mean(np.abs(errors) > given / 2) > 0.1
        worst = int(np.argmax(np.abs(errors) / (given if spoiled else 1)))
        message = (
            f"{quoted(self.text)} rounds too much: it writes {given[worst]:.6g} as "
            f'{texts[worst].strip()}. Keep more digits, as with ".6e".'
        )
        if share > _RUINOUS:
            raise ValueError(message)
        if share > _COARSE or spoiled:
            warn(message)


def _short(value: float) -> str:
    """Write a number with all its digits, or as many as there is room for."""
    texts = [repr(value), *(f"{value:.{digits}g}" for digits in range(16, 11, -1))]
    for text in texts:
        for form in (text, re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text)):
            if len(form) <= _LONGEST_NUMBER:
                return form
    return texts[-1]


@lru_cache(1024)
def _parsed(text: str, names: tuple[str, ...]) -> Placeholder:
    """Parse a placeholder into its name or formula, and its format."""
    # A template in the Western code page reaches here with its odd bytes escaped.
    if re.search("[\udc80-\udcff]", text):
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    name, form = text[2:-2].strip(), ""
    if name not in names and ":" in name:  # A name may itself hold a colon.
        name, _, form = name.rpartition(":")
    if not _FORMAT.fullmatch(form):
        raise ValueError(
            f'{quoted(text)} has an unknown format. Write one such as ".6e".'
        )
    if (name := name.strip()) in names:
        return Placeholder(text, names, (name,), form)
    if re.fullmatch(r"[\w. ]*", name):
        raise ValueError(f"{quoted(text)} names no input. {suggestion(name, names)}")
    try:
        formula = parse_expression(name, names)
    except ValueError as error:
        raise ValueError(f"{quoted(text)}: {error}") from None
    reads = tuple(names[at] for at in sorted(expressions.variables(formula)))
    return Placeholder(text, names, reads, form, formula)


def placeholders(text: str, names: Sequence[str], place: str) -> Iterator[Placeholder]:
    """Yield the placeholders in `text`. An error in one names the `place`."""
    for match in PLACEHOLDER.finditer(text):
        try:
            yield _parsed(match[0], tuple(names))
        except ValueError as error:
            line = text.count("\n", 0, match.start()) + 1
            where = f"{place}, line {line}" if place[0] == '"' else place
            raise ValueError(f"In {where}: {error}") from None


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace each placeholder by its value, which is inserted once, as text."""

    def written(match: re.Match[str]) -> str:
        placeholder = _parsed(match[0], tuple(values))
        return placeholder.written(placeholder.value(values))

    return PLACEHOLDER.sub(written, text)


@dataclass(frozen=True, eq=False)
class Template:
    """A file that is written back byte for byte, but for its placeholders."""

    name: str
    content: bytes
    mode: int

    @property
    def encoding(self) -> str | None:
        """The text's encoding, or None for a binary file."""
        return _MARKS.get(self.content[:2], None if b"\0" in self.content else "utf-8")

    @property
    def text(self) -> str:
        return (
            self.content.decode(self.encoding, "surrogateescape")
            if self.encoding
            else ""
        )

    def write(self, folder: Path, values: Mapping[str, Any], is_output: bool) -> None:
        """Write the file, unless it is an output that an earlier run left behind.

        One with placeholders is needed, and is dated so that a rewrite shows.
        """
        target, content = folder / self.name, self.content
        target.parent.mkdir(parents=True, exist_ok=True)
        if is_output and not PLACEHOLDER.search(self.text):
            return
        if self.encoding:
            content = fill(self.text, values).encode(self.encoding, "surrogateescape")
        target.write_bytes(content)
        target.chmod(self.mode | 0o600)
        if is_output:
            os.utime(target, (_LONG_AGO, _LONG_AGO))

    @staticmethod
    def was_written(path: Path) -> bool:
        """Test whether the run itself has written this file."""
        return path.is_file() and path.stat().st_mtime != _LONG_AGO


def read_templates(paths: Sequence[FilePath]) -> list[Template]:
    """Read these files, and all files in these folders, as templates."""
    templates: dict[str, Template] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise FileError(path, None, "this template does not exist. Check its path.")
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            name = str(file.relative_to(path.parent))
            if name in templates:
                raise FileError(
                    file, None, "another template has its name. Rename one."
                )
            if file.is_file():
                templates[name] = Template(
                    name, file.read_bytes(), file.stat().st_mode & 0o777
                )
    return list(templates.values())
