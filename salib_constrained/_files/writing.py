"""Atomic writing of files, and results as CSV and JSON."""

import csv
import filecmp
import io
import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import combinations, count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._results.indices import (
    ends_of,
    moment_interval,
    numbers_of,
    ranges_of,
    record_of,
)
from .._results.input_text import readings_of
from .._results.record import Ranges
from .._results.result import Result
from .._results.trust import has_indices, noise_sentence
from .._utils.messages import printable, warn
from .text import FileError, FilePath


def check_writable(path: FilePath) -> None:
    """Check that a file can be written, before long work and not after it."""
    target = Path(path).resolve()
    if path == "-" or _is_stream(Path(path)):
        return
    if target.is_dir():
        raise FileError(path, None, "it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise FileError(path, None, "its folder does not exist. Create it first.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise FileError(path, None, "it cannot be written. Choose another place.")


def _is_stream(path: Path) -> bool:
    """Test for a pipe or a device, which can only be written in place."""
    return (
        path.is_fifo()
        or path.is_char_device()
        or path.parent.as_posix() in ("/dev", "/dev/fd")
    )


@contextmanager
def whole_file(path: FilePath, backup: bool = False) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` once complete, or standard output for "-".

    With `backup`, a file with other content is kept under another name.
    """
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if _is_stream(Path(path)):
        try:
            with open(path, "ab") as stream:
                yield stream
        except OSError as error:
            raise named(error, path) from None
        return
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            _replace(target, partial, backup)
        except PermissionError:  # As on Windows, while a spreadsheet has it open.
            spare = _free_name(target, "new")
            os.replace(partial, spare)
            warn(
                f"{printable(target.name)} cannot be replaced; it may be open in "
                f"another program. The new file is {printable(spare.name)}."
            )
    except OSError as error:
        raise named(error, path) from None
    finally:
        partial.unlink(missing_ok=True)


def named(error: OSError, path: FilePath) -> OSError:
    """Attach `path` to an error, since that of a full disk names no file."""
    return OSError(error.errno, error.strerror, str(path)) if error.errno else error


def _replace(target: Path, partial: Path, backup: bool) -> None:
    """Move a finished file onto its target, perhaps keeping a backup."""
    if target.exists():
        shutil.copymode(target, partial)
        if backup and target.stat().st_size and not filecmp.cmp(target, partial, False):
            spare = _free_name(target, "backup")
            os.replace(target, spare)
            old, new = printable(target.name), printable(spare.name)
            warn(f"{old} held other data, kept as {new}.")
    os.replace(partial, target)


def _free_name(target: Path, word: str) -> Path:
    """Return an unused path beside `target`, with `word` and a number in its name."""
    names = (target.with_stem(f"{target.stem}.{word}{number}") for number in count(1))
    return next(name for name in names if not name.exists())


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SIGNED = re.compile(r"[-+]([0-9.,]+([eE][-+]?[0-9]+)? ?%?)?")
_OF_NOISE = ("noise_share", "noise_share_conf")
_FACTS = (
    "runs",
    "mean",
    "variance",
    "acceptance",
    "conf_level",
    "share_kept",
    "control_variate",
    "surrogate_r2",
    "runs_outside",
    "learned_law",
    *_OF_NOISE,
)


def as_csv(results: Mapping[str, Result], explained: bool = False) -> str:
    """Format results with a row for each output and input, or pair of inputs."""
    rows: list[dict[str, Any]] = []
    for output, result in results.items():
        columns = numbers_of(result)
        noise, chance = {}, _chance(result)
        if np.isfinite(result.noise_share):
            noise = {fact: getattr(result, fact) for fact in _OF_NOISE}
            noise["note"] = noise_sentence(result)
        for i, (name, reading) in enumerate(zip(result.names, readings_of(result))):
            row = {"output": output, "name": name}
            row |= {
                key: column[i] for key, column in columns.items() if column.ndim == 1
            }
            rows.append(
                row
                | noise
                | chance
                | _worth(result)
                | ({"reading": " ".join(reading[1:])} if explained else {})
            )
            noise.pop("note", None)  # Once is enough.
        for option, cells in _options(result).items():
            rows.append({"output": output, "option": option} | cells)
        if ranges := _ranges(result):
            rows[-len(result.names)] |= {
                "ranges": " and ".join(ranges.constraints),
                "ranges_chance": ranges.chance,
                "ranges_covers": ranges.covers,
            }
        pairs = {key: column for key, column in columns.items() if column.ndim == 2}
        for i, j in combinations(range(len(result.names)), 2) if pairs else ():
            row = {"output": output, "name": result.names[i], "with": result.names[j]}
            rows.append(
                row | {key: row_pairs[i, j] for key, row_pairs in pairs.items()}
            )
    text = io.StringIO()
    headings = list(dict.fromkeys(key for row in rows for key in row))
    # The ends come last, so that the other columns keep their places.
    headings.sort(key=lambda heading: heading.endswith(("_low", "_high")))
    writer = csv.DictWriter(text, headings, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: inert(v) if isinstance(v, str) else float(v) for k, v in row.items()}
        )
    return text.getvalue()


def inert(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would read as a formula.

    A signed number is not a formula, and neither is a sign alone.
    """
    plain = text.lstrip(" ")
    is_formula = plain.startswith(_FORMULA_STARTS) and not _SIGNED.fullmatch(plain)
    return f"'{text}" if is_formula else text


def as_json(results: Mapping[str, Result], explained: bool = False) -> str:
    """Format results with a member for each output. What is not finite is null."""
    members = {
        output: _described(result)
        | ({"reading": result.explain()} if explained else {})
        for output, result in results.items()
    }
    return json.dumps(members, indent=2, allow_nan=False) + "\n"


def _described(result: Result) -> dict[str, Any]:
    """Convert one result to plain data."""

    def name(fact: str) -> str:
        """PAWN has a "mean" of its own."""
        return f"output_{fact}" if fact in result else fact

    return {
        "names": result.names,
        **{key: _plain(values) for key, values in result.items() if key != "names"},
        **{key: _plain(end) for key, end in ends_of(result).items()},
        **{name(fact): _plain(getattr(result, fact)) for fact in _FACTS},
        **{
            f"{name(moment)}_{side}": _plain(end)
            for moment in ("mean", "variance")
            for side, end in zip(("low", "high"), moment_interval(result, moment))
        },
        "exclusion": result.exclusion and _described(result.exclusion),
        "of_mean": None if result.of_mean is None else _described(result.of_mean),
        **{key: _plain(value) for key, value in _chance(result).items()},
        **({"best": result.best, "options": _options(result)} if result.best else {}),
        **_worth(result),
        **(
            {"calibration": calibration}
            if (calibration := _calibration(result))
            else {}
        ),
        **({"ranges": asdict(ranges)} if (ranges := _ranges(result)) else {}),
        **({"note": sentence} if (sentence := noise_sentence(result)) else {}),
    }


def _chance(result: Result) -> dict[str, float]:
    """Return an outcome's probability and its interval as fields, if there is one."""
    if not record_of(result).outcome:
        return {}
    keys = "probability", "probability_low", "probability_high"
    return dict(zip(keys, (result.probability, *result.interval("probability"))))


def _worth(result: Result) -> dict[str, float]:
    """Return a decision's EVPI and its interval as fields, if there is one."""
    decision = record_of(result).decision
    return dict(
        zip(("EVPI", "EVPI_low", "EVPI_high"), decision.EVPI if decision else ())
    )


def _calibration(result: Result) -> dict[str, dict[str, float | None]]:
    """Convert the table of calibrated inputs, if there is one, to a member for each."""
    rows = () if result.calibration is None else result.calibration.iterrows()
    return {name: dict(zip(row.index, _plain(row.to_numpy()))) for name, row in rows}


def _options(result: Result) -> dict[str, dict[str, float]]:
    """Return a decision's table of options as a dict, or an empty one."""
    return {} if result.options is None else result.options.to_dict("index")


def table_as_csv(table: pd.DataFrame) -> str:
    """Format a table with inert text, and with an empty cell for NaN."""
    safe = table.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


def _ranges(result: Result) -> Ranges | None:
    return ranges_of(result) if has_indices(result) else None


def _plain(values: Any) -> Any:
    """Convert numbers to nested lists, with None for any that is not finite."""
    if np.ndim(values):
        return [_plain(value) for value in values]
    return np.asarray(values).item() if np.isfinite(values) else None
