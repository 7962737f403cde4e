"""Input decks with placeholders such as `{{name}}` or `{{name:.6e}}`."""

import codecs
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._messages import quoted, suggestion
from ...files.text import FileError, FilePath

# Of three opening braces the first is the deck's own, as in JSON.
PLACEHOLDER = re.compile(r"\{\{(?!\{)([^{}\n]{1,200})\}\}")
_FORMAT = re.compile(r"(.?[<>=^])?[-+ ]?#?0?\d{0,3}(\.\d{1,2})?[deEfFgGs]?")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True, eq=False)
class Template:
    """A file that is written back byte for byte, but for its placeholders."""

    name: str
    content: bytes
    mode: int

    @property
    def encoding(self) -> str | None:
        """None for a binary file."""
        return _MARKS.get(self.content[:2], None if b"\0" in self.content else "utf-8")

    @property
    def text(self) -> str:
        return (
            self.content.decode(self.encoding, "surrogateescape")
            if self.encoding
            else ""
        )

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        target, content = folder / self.name, self.content
        if self.encoding:
            content = fill(self.text, values).encode(self.encoding, "surrogateescape")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
        target.chmod(self.mode | 0o600)


def read_templates(paths: Sequence[FilePath]) -> list[Template]:
    found: dict[str, Template] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise FileError(path, None, "this template does not exist. Check its path.")
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            name = str(file.relative_to(path.parent))
            if name in found:
                raise FileError(
                    file, None, "another template has its name. Rename one."
                )
            if file.is_file():
                found[name] = Template(
                    name, file.read_bytes(), file.stat().st_mode & 0o777
                )
    return list(found.values())


def _parts(inside: str, names: Any) -> tuple[str, str]:
    """A name, which may itself hold a colon, and a format."""
    if inside.strip() in names or ":" not in inside:
        return inside.strip(), ""
    name, _, form = inside.rpartition(":")
    return name.strip(), form.rstrip()


def placeholders(text: str, names: Sequence[str], place: str) -> Iterator[str]:
    """The names that `text` uses. One that is unknown is an error."""
    for found in PLACEHOLDER.finditer(text):
        name, form = _parts(found[1], names)
        where = (
            f"In {place}, line {text.count(chr(10), 0, found.start()) + 1}"
            if place[0] == '"'
            else f"In {place}"
        )
        if name not in names:
            raise ValueError(
                f"{where}: {quoted(found[0])} names no input. {suggestion(name, names)}"
            )
        if not _FORMAT.fullmatch(form):
            raise ValueError(
                f"{where}: {quoted(found[0])} has an unknown format. "
                'Write one such as ".6e".'
            )
        yield name


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Values go in once, as text. Without a format a number keeps all its digits."""

    def value(found: re.Match[str]) -> str:
        name, form = _parts(found[1], values)
        given = values[name]
        if (
            isinstance(given, float)
            and given.is_integer()
            and form[-1:] in ("", "d")
            and abs(given) < 1e15
        ):
            given = int(given)
        return format(given, form)

    return PLACEHOLDER.sub(value, text)
