"""An external program as a model: its command line, its runs and their checks."""

import hashlib
import os
import re
import secrets
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.failure_codes import is_floor_or_ceiling
from ..._domain.problem import build_domain
from ..._files.solver_output import (
    LAST,
    along_axis,
    as_text,
    checked_axis,
    checked_match,
    compiled_pattern,
    outputs_in,
    unsettled,
)
from ..._files.text import FilePath
from ..._utils.arrays import Floats, evenly
from ..._utils.messages import listed, printable, quoted, warn
from ..chunk import RunError
from ..processes import ended_with_its_children, exit_phrase, launching, own_group
from .callables import SEED, Inputs
from .templates import PLACEHOLDER, Template, fill, placeholders, read_templates

_SCRIPTS = re.compile(
    r"^\.\.?[/\\]|\.(py|r|sh|jl|m|js|pl|rb|jar|bat|cmd|ps1)$", re.IGNORECASE
)
WINDOWS = os.name == "nt"


def split_command(command: str | Sequence[Any]) -> list[str]:
    """Split as a shell would, but a placeholder stays whole."""
    if isinstance(command, str):
        kept = PLACEHOLDER.sub(lambda match: re.sub(r"\s", "\0", match[0]), command)
        lexer = shlex.shlex(kept, posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        if WINDOWS:  # There, backslashes and apostrophes are parts of paths.
            lexer.quotes, lexer.escape = '"', ""
        try:
            words = [word.replace("\0", " ") for word in lexer]
        except ValueError as error:
            raise ValueError(
                f"The command cannot be read: {str(error).lower()}."
            ) from None
        if shell := {"|", ">", ">>", "<", "&&", "||", ";", "2>&1"} & set(words):
            raise ValueError(
                f"The command holds {quoted(min(shell))}, but no shell is involved. "
                "Put those steps in a script, and name the script."
            )
    else:
        words = [str(word) for word in command]
    if not words:
        raise ValueError("The command is empty. Name the program to run.")
    return words


def located(words: list[str], written: set[str]) -> list[str]:
    """Make the paths of the program, and of a script that it runs, absolute.

    The `written` files are those in the scratch folder.
    """

    def absolute(word: str) -> str:
        return word if os.path.normpath(word) in written else os.path.abspath(word)

    # Before Python 3.12, `which` tries Windows' endings only on a bare name.
    endings = ["", *os.environ.get("PATHEXT", "").split(";") * WINDOWS]
    paths = [words[0], *(os.path.abspath(words[0]) + ending for ending in endings)]
    program = next(filter(None, map(shutil.which, paths)), None)
    if os.path.normpath(words[0]) in written:
        program = os.path.join(os.curdir, words[0])
    elif program is None:
        fault = "is not executable" if os.path.isfile(words[0]) else "is not found"
        raise ValueError(f"The program {quoted(words[0])} {fault}. Check the command.")
    scripts = [
        absolute(w) if os.path.isfile(w) and _SCRIPTS.search(w) else w
        for w in words[1:]
    ]
    return [absolute(program), *scripts]


# One output stands out if so many runs give it, and so many times as many as any other.
_MANY, _TIMES = 5, 5
_LONG_TABLE, _MOST_COLUMNS = 8, 12


def remarks(X: Floats, Y: Floats, success: bool, axis: bool) -> Iterator[str]:
    """Yield signs that a program's outputs are not what the user takes them for.

    `success` and `axis` say whether the program has those options.
    """
    Y = Y.reshape(len(Y), -1)[np.unique(X, axis=0, return_index=True)[1]]
    Y = Y[np.isfinite(Y).all(axis=1)]
    if not len(Y):
        return
    values, counts = np.unique(Y, axis=0, return_counts=True)
    most, *others = np.sort(counts)[::-1]
    if (
        not success
        and len(others) >= _MANY
        and most >= max(_MANY, _TIMES * others[0], len(Y) / 20)
        and not all(map(is_floor_or_ceiling, values[counts.argmax()], Y.T))
    ):
        shown = ", ".join(f"{value:g}" for value in values[counts.argmax()][:3])
        yield (
            f"{most:,} of {len(Y):,} runs gave exactly the same output, {shown}. If "
            "the program writes that when it fails, give success= (--success) a "
            "pattern that only a good run prints."
        )
    widths = [
        w
        for w in range(2, _MOST_COLUMNS)
        if Y.shape[1] % w == 0 and Y.shape[1] >= w * _LONG_TABLE
    ]
    for times in (Y[:, ::width] for width in widths if not axis and len(Y) > 1):
        if (np.diff(times) > 0).all() and not np.ptp(times[:, -1]):
            yield (
                "The outputs look like a table whose first column is time, and the "
                "times count as outputs too. Give axis= (--axis) the times that you "
                "want."
            )
            return


_STDOUT, _STDERR = "stdout.log", "stderr.log"
_KEPT_FOLDERS, _CHECKED_ROWS, _LARGEST_WATCHED = 3, 512, 2**27


class Program:
    r"""An external program as a model for `evaluate` and `run`.

    Each run gets a scratch folder, in which the templates are filled in and the command
    is started without a shell. The folders of the first failed runs are kept.

    Parameters
    ----------
    command : str or list of str
        The program and its arguments. ``{{name}}``, ``{{name:.6e}}`` or ``{{h/2}}``
        stands for a value, and ``{{seed}}`` for the run's own integer.
    names : list of str or dict
        The inputs, in the order of X's columns, or the whole problem.
    template : str, Path or list of those, optional
        Files, or folders of files, that are copied into the scratch folder under their
        own names, with their placeholders filled in.
    read : str or list of str, optional
        The files in the scratch folder that hold the outputs. The default is what the
        program prints.
    pattern : str or list of str, optional
        Regular expressions in which each group is an output, named as in
        ``(?P<stress>\S+)``. The default takes all numbers.
    success : str, optional
        A regular expression. A run has failed unless it prints or writes a match.
    axis : list of float, optional
        For a table whose first column is time or frequency, the values at which its
        other columns are interpolated. A run that does not span them has failed.
    match : int, default -1
        Which match of a pattern counts, as a Python index. With the default, which is
        the last, a warning is given if the others differ from it.

    Examples
    --------
    >>> import sys
    >>> from salib_constrained import evaluate
    >>> command = [sys.executable, "-c", "print({{a}} * {{b}})"]
    >>> model = Program(command, names=["a", "b"])
    >>> evaluate(model, [[2, 3], [4, 5]])
    array([ 6., 20.])
    """

    def __init__(
        self,
        command: str | Sequence[str],
        *,
        names: Sequence[str],
        template: FilePath | Sequence[FilePath] | None = None,
        read: str | Sequence[str] | None = None,
        pattern: str | Sequence[str] | None = None,
        success: str | None = None,
        axis: Sequence[float] | None = None,
        match: int = LAST,
    ) -> None:
        if isinstance(names, Mapping):
            domain = build_domain(names)
            self._inputs = Inputs(domain.names, domain.marginals)
        else:
            self._inputs = Inputs([str(name) for name in _several(names)])
        self._templates: list[Template] = read_templates(_several(template))
        self._read = [str(file) for file in _several(read or None)]
        for path in self._read:
            if Path(path).is_absolute() or ".." in Path(path).parts:
                raise ValueError(
                    f"read, {quoted(path)}, must lie in the run's own folder, "
                    "or runs would share it."
                )
        self._patterns = [compiled_pattern(text) for text in _several(pattern)]
        self._success = None if success is None else compiled_pattern(success, False)
        self._axis = None if axis is None else checked_axis(axis)
        self._match = checked_match(match, bool(self._patterns) and axis is None)
        self._noticed: tuple[str, ...] = ()
        self._timeout: float | None = None
        self._study = secrets.token_hex(4)
        written = {
            os.path.normpath(e)
            for e in (*self._read, *(t.name for t in self._templates))
        }
        words = split_command(
            command if isinstance(command, str) else _several(command)
        )
        self._words = located(words, written)
        texts = {"the command": "\n".join(self._words)}
        texts |= {quoted(template.name): template.text for template in self._templates}
        known = list(dict.fromkeys([*self._inputs.names, SEED]))
        self._placeholders = list(
            {
                e.text: e
                for place, text in texts.items()
                for e in placeholders(text, known, place)
            }.values()
        )
        used = {
            name for placeholder in self._placeholders for name in placeholder.reads
        }
        self._seeded = SEED in used and SEED not in self._inputs.names
        if unused := [quoted(name) for name in self._inputs.names if name not in used]:
            warn(
                f"No placeholder stands for {listed(unused)}, "
                "so the program never sees it."
            )

    def __call__(self, row: Floats) -> Any:
        folder = Path(tempfile.mkdtemp(prefix="salib-constrained-run-"))
        try:
            self._run(self._values(np.asarray(row, float)), folder)
            outputs = self._outputs(folder)
        except (OSError, ValueError) as error:
            raise RunError(self._failure(error, folder), "") from None
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _prepared(self, inputs: Inputs, size: int, timeout: float | None) -> "Program":
        """Copy the program for one study, with its problem's labels and its timeout."""
        if size != len(self._inputs.names) or (
            inputs.names and set(inputs.names) != set(self._inputs.names)
        ):
            raise ValueError(
                f"The Program's names are {listed(map(quoted, self._inputs.names))}. "
                f"They must be those of the {size} inputs."
            )
        other = copy(self)
        if inputs.marginals or (inputs.names and not self._inputs.marginals):
            other._inputs = inputs
        other._timeout, other._study = timeout, secrets.token_hex(4)
        return other

    def _values(self, points: Floats) -> dict[str, Any]:
        """Name the values of a row, or of many. `evaluate` puts a run's seed last."""
        names, values = self._inputs.names, {}
        if self._seeded:
            has_seed = points.shape[-1] > len(names)
            values[SEED] = (
                int(points.flat[-1]) if has_seed else 1 + secrets.randbelow(2**31 - 1)
            )
            points = points[..., :-1] if has_seed else points
        return values | dict(zip(names, self._inputs.shown(points), strict=True))

    def _check(self, X: Floats) -> None:
        """Check before any run that the formats keep the values of these rows."""
        values = self._values(X[evenly(len(X), _CHECKED_ROWS)])
        for placeholder in self._placeholders:
            placeholder.check(values)

    def _remarks(self, X: Floats, Y: Floats) -> Iterator[str]:
        return remarks(X, Y, self._success is not None, self._axis is not None)

    def _parts(self) -> dict[str, Any]:
        """Return all that decides the outputs, by the words that a warning uses."""
        files = {
            w: Path(w) for w in self._words if os.path.isabs(w) and os.path.isfile(w)
        }
        parts: dict[str, Any] = {
            "the command": [files[w].name if w in files else w for w in self._words],
            "the list of templates": [template.name for template in self._templates],
            "the reading of its outputs": [
                self._read,
                [regex.pattern for regex in (*self._patterns, self._success) if regex],
                None if self._axis is None else self._axis.tolist(),
                *[self._match] * (self._match != -1),
            ],
        }
        parts |= {
            f"the template {template.name}": template.content
            for template in self._templates
        }
        for path in files.values():
            size = path.stat().st_size
            small = size < _LARGEST_WATCHED
            parts[f"the file {path.name}"] = (
                hashlib.sha256(path.read_bytes()).digest() if small else size
            )
        return parts

    def _run(self, values: dict[str, Any], folder: Path) -> None:
        """Fill the folder and run the command in it. No process outlives the run."""
        read = [os.path.normpath(path) for path in self._read]
        for template in self._templates:
            template.write(
                folder, values, is_output=os.path.normpath(template.name) in read
            )
        words = [fill(word, values) for word in self._words]
        # Windows would look for a program of the templates in this process's folder.
        words[0] = str(folder / words[0])
        with (
            open(folder / _STDOUT, "wb") as out,
            open(folder / _STDERR, "wb") as err,
            launching,
        ):
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                **own_group(),
            )
        try:
            with ended_with_its_children(process):
                if code := process.wait(self._timeout):
                    raise ValueError(exit_phrase(code))
        except subprocess.TimeoutExpired:
            raise ValueError(f"gave no answer in {self._timeout:g} s") from None

    def _texts(self, folder: Path) -> dict[str, str]:
        """Read the texts that hold the outputs, by the words that an error uses."""
        texts = {}
        for name in self._read or [_STDOUT]:
            place = quoted(name) if self._read else "what it printed"
            if not Template.was_written(folder / name):
                raise ValueError(f"ended with exit code 0 and did not write {place}")
            texts[place] = as_text((folder / name).read_bytes(), name)
        return texts

    def _outputs(self, folder: Path) -> Any:
        """Check a finished run for success, and parse its outputs."""
        texts = self._texts(folder)
        if self._success:
            logs = ((folder / name).read_bytes() for name in (_STDOUT, _STDERR))
            said = [*texts.values(), *(log.decode(errors="replace") for log in logs)]
            if not any(map(self._success.search, said)):
                raise ValueError(
                    "ended with exit code 0, but without "
                    f"{quoted(self._success.pattern)}"
                )
        whole = {listed(texts): "\n".join(texts.values())}
        if self._axis is not None:
            return along_axis(
                whole if self._patterns else texts, self._patterns, self._axis
            )
        ((place, text),) = whole.items()
        if isinstance(self._match, type(LAST)):
            self._noticed = tuple(unsettled(text, self._patterns))
        return outputs_in(text, self._patterns, place, self._match)

    def _failure(self, error: Exception, folder: Path) -> str:
        """Describe a failed run, with the end of what it wrote to standard error."""
        tail = b""
        with suppress(OSError), open(folder / _STDERR, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 400))
            tail = file.read()
        said = printable(" ".join(tail.decode(errors="replace").split()))
        cause = (
            str(error)
            if isinstance(error, ValueError)
            else f"could not be run ({error})"
        )
        ending = f'Its stderr ends "{said}"' if said else "Its stderr is empty"
        # The names are few, so the workers of a study need not count together.
        for number in range(1, _KEPT_FOLDERS + 1):
            kept = folder.with_name(f"salib-constrained-run-{self._study}-{number}")
            with suppress(OSError):
                folder.rename(kept)
                return f"the program {cause}. {ending}. Its folder is kept as {kept}"
        shutil.rmtree(folder, ignore_errors=True)
        return f"the program {cause}. {ending}"


def _several(given: Any) -> list[Any]:
    """Convert None, one item or several items to a list."""
    if isinstance(given, str | os.PathLike | re.Pattern):
        return [given]
    return [] if given is None else list(given)
