"""Bytes to numbered lines, and a cell's text to a number."""

import codecs
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from .._utils.messages import printable, warn
from .spreadsheets import LINE_BREAK, sheet_text

FilePath: TypeAlias = str | Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old Excel file",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
}
_PLAIN_FORMS = str.maketrans(
    {
        "\ufeff": None,
        "\u200b": None,
        "\x1a": None,
        "\u00a0": " ",
        "\u202f": " ",
        LINE_BREAK: " ",
        "\u2212": "-",
        # Full-width forms, which lie this far above the plain ones.
        **{chr(0xFEE0 + ord(each)): each for each in "0123456789.+-"},
    }
)
_NOT_WESTERN = re.compile("[\x80-\U0010ffff]{4}|\xc3[\xa0-\xbf]")
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
# A spreadsheet's error values, in any language.
_CELL_ERROR = re.compile(
    r"#[\u00a1\u00bf]?[^\Wa-z][^\sa-z]*[!?]|(?i:#n/?[avd])|Err:\d+"
)
_NOT_FINITE = {"inf": "inf", "+inf": "inf", "infinity": "inf", "+infinity": "inf"}
_NOT_FINITE |= {"-inf": "-inf", "-infinity": "-inf", "1.#inf": "inf", "-1.#inf": "-inf"}
_NOT_FINITE |= dict.fromkeys(
    [
        "nan",
        "+nan",
        "-nan",
        "-nan(ind)",
        "1.#qnan",
        "-1.#ind",
        "na",
        "n/a",
        "<na>",
        "null",
        "none",
        "missing",
        "failed",
        "crashed",
        "diverged",
    ],
    "nan",
)


class FileError(ValueError):
    """A message that starts with the file and, if one is to blame, the line."""

    def __init__(self, path: FilePath, line: int | None, message: str) -> None:
        self.line = line
        where = f", line {line}" if line else ""
        super().__init__(f"{printable(str(path))}{where}: {message}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def read_bytes(path: FilePath) -> bytes:
    """A file's content; "-" stands for standard input."""
    return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()


def decode(
    content: bytes,
    path: FilePath,
    encoding: str | None = None,
    names: Sequence[str] = (),
    tidy: bool = True,
) -> str:
    """Text with plain line ends and, if `tidy`, without invisible marks.

    Of a workbook's sheets, the one with the `names` is taken.
    """
    if content.startswith(_ZIP):
        try:
            text = sheet_text(content, str(path), names)
        except ValueError as error:
            raise FileError(path, None, str(error)) from None
        return tidied(text) if tidy else text
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise FileError(path, None, f"it is {kind}, not text. Save it as CSV.")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if not marked and not encoding and head.count(0) > len(head) // 4:
        marked = (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    # Numbers read alike in every Windows code page; only names can differ.
    for name in (
        [marked or encoding] if marked or encoding else ["utf-8", "cp1252", "latin-1"]
    ):
        try:
            text = content.decode(str(name))
            break
        except UnicodeError:
            continue
        except LookupError:
            raise FileError(path, None, f"the encoding {name!r} is unknown.") from None
    else:
        raise FileError(path, None, f"it is not valid {name}. Save it as UTF-8.")
    if name in ("cp1252", "latin-1") and not encoding and _NOT_WESTERN.search(text):
        advice = "Save it as UTF-8, or name its encoding (--encoding)."
        warn(
            str(
                FileError(
                    path, None, f"read as Western text, it looks garbled. {advice}"
                )
            )
        )
    if "\0" in text:
        raise FileError(path, None, "it is binary, not text. Save it as CSV or .npy.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return tidied(text) if tidy else text.replace("\ufeff", "").replace("\x1a", "")


def tidied(text: str) -> str:
    """Without invisible marks, and with plain spaces, signs and digits."""
    return text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN_FORMS)


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """A cell's value, or None if it is no number. Fortran's exponents count."""
    cell = cell.strip()
    if decimal_comma:
        cell = cell.replace(",", ".")
    if match := _NUMBER.fullmatch(cell):
        # Fortran drops the letter from an exponent of three digits.
        if match[3] and "." not in match[1]:
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    special = "nan" if _CELL_ERROR.fullmatch(cell) else _NOT_FINITE.get(cell.lower())
    return None if special is None else float(special)
