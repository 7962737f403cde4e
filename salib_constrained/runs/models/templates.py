"""Input decks with placeholders such as `{{name}}` or `{{name:.6e}}`."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...files.text import FileError, FilePath
from .placeholders import PLACEHOLDER, fill

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_LONG_AGO = 10**9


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

    def write(self, folder: Path, values: Mapping[str, Any], is_output: bool) -> None:
        """An output file that an earlier run left among the templates is not copied.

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
        """Whether the run itself has written this file."""
        return path.is_file() and path.stat().st_mtime != _LONG_AGO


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
