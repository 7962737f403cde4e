"""An outside program as a model."""

import os
import re
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._messages import listed, printable, quoted, warn
from ...domain.problem import build_domain
from ...files.text import FilePath, decode
from ..chunk import RunError
from ..processes import end_tree, exit_phrase
from .by_name import SEED, Inputs
from .command import located, split_command
from .reports import compiled_pattern, outputs_in
from .templates import Template, fill, placeholders, read_templates

_STDOUT, _STDERR = "stdout.log", "stderr.log"


class Program:
    """An outside program as a model for `evaluate` and `run`.

    Each run gets a scratch folder, in which the templates are filled in and the command
    is started. No shell is involved. The folder of a run that fails is kept.

    Parameters
    ----------
    command : str or list of str
        The program and its arguments. ``{{name}}`` or ``{{name:.6e}}`` stands for an
        input's value, and ``{{seed}}`` for an integer of the run's own.
    names : list of str
        The inputs, in the order of X's columns.
    template : path or list of paths, optional
        Files, or folders of files, that are copied into the scratch folder under
        their own names, with their placeholders filled in.
    read : str, optional
        The file in the scratch folder that holds the outputs. The default is what
        the program prints.
    pattern : str or list of str, optional
        Regular expressions. Each group is an output, named as in
        ``(?P<stress>\\S+)``, and its last match counts. The default takes all numbers.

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
        read: str | None = None,
        pattern: str | Sequence[str] | None = None,
    ) -> None:
        if isinstance(names, Mapping):
            domain = build_domain(names)
            self._inputs = Inputs(domain.names, domain.marginals)
        else:
            self._inputs = Inputs([str(name) for name in _several(names)])
        self._templates: list[Template] = read_templates(_several(template))
        self._read, self._timeout = read and str(read), None
        if read and (Path(read).is_absolute() or ".." in Path(read).parts):
            raise ValueError(
                f"read, {quoted(read)}, must lie in the run's own folder, "
                "or runs would share it."
            )
        self._patterns = [compiled_pattern(each) for each in _several(pattern)]
        own = {each.name for each in self._templates} | {self._read}
        words = split_command(
            command if isinstance(command, str) else _several(command)
        )
        self._words = located(words, own)
        texts = {"the command": "\n".join(self._words)}
        texts |= {quoted(each.name): each.text for each in self._templates}
        used = {
            name
            for place, text in texts.items()
            for name in placeholders(text, [*self._inputs.names, SEED], place)
        }
        self._seeded = SEED in used and SEED not in self._inputs.names
        if unused := [quoted(name) for name in self._inputs.names if name not in used]:
            warn(
                f"No placeholder stands for {listed(unused)}, "
                "so the program never sees it."
            )

    def __call__(self, row: Floats) -> Any:
        row, names = np.asarray(row, float), self._inputs.names
        values = {}
        if self._seeded:  # `evaluate` puts the seed last. Called by hand, it draws one.
            own = len(row) > len(names)
            values[SEED] = int(row[-1]) if own else 1 + secrets.randbelow(2**31 - 1)
            row = row[:-1] if own else row
        values |= zip(names, self._inputs.shown(row), strict=True)
        folder = Path(tempfile.mkdtemp(prefix="salib-constrained-run-"))
        try:
            for each in self._templates:
                each.write(folder, values)
            code = self._execute([fill(word, values) for word in self._words], folder)
            if code != 0:
                raise ValueError(
                    f"gave no answer in {self._timeout:g} s"
                    if code is None
                    else exit_phrase(code)
                )
            outputs = self._outputs(folder)
        except (OSError, ValueError) as error:
            raise RunError(_failure(error, folder), "") from None
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _prepared(self, inputs: Inputs, size: int, timeout: float | None) -> "Program":
        """A copy that knows the problem's labels, and ends its own slow runs."""
        if size != len(self._inputs.names) or (
            inputs.names and set(inputs.names) != set(self._inputs.names)
        ):
            raise ValueError(
                f"The Program's names are {listed(map(quoted, self._inputs.names))}. "
                f"They must be those of the {size} inputs."
            )
        other: Any = copy(self)
        other._inputs = (
            inputs
            if inputs.marginals or (inputs.names and not self._inputs.marginals)
            else self._inputs
        )
        other._timeout = timeout
        return other

    def _identity(self) -> tuple[str, list[Any]]:
        """Its name, and all that decides its outputs."""
        files = [Path(word) for word in self._words[:2] if os.path.isfile(word)]
        code = [path.read_bytes() for path in files if path.stat().st_size < 2**27]
        texts = [each.text for each in self._templates]
        return "a program", [
            [Path(w).name for w in self._words],
            code,
            texts,
            self._read,
            self._patterns,
        ]

    def _execute(self, words: list[str], folder: Path) -> int | None:
        """The exit code, or None after the timeout. Nothing that it started goes on."""
        with open(folder / _STDOUT, "wb") as out, open(folder / _STDERR, "wb") as err:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                start_new_session=True,
            )
        try:
            return process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            end_tree(process.pid, alive=process.returncode is None)
            process.wait()

    def _outputs(self, folder: Path) -> Any:
        source = folder / (self._read or _STDOUT)
        place = quoted(self._read) if self._read else "what it printed"
        if not source.is_file():
            raise ValueError(f"ended with exit code 0 and did not write {place}")
        text = decode(source.read_bytes(), source.name)
        return outputs_in(text, self._patterns, place)


def _several(given: Any) -> list[Any]:
    if isinstance(given, str | os.PathLike | re.Pattern):
        return [given]
    return [] if given is None else list(given)


def _failure(error: Exception, folder: Path) -> str:
    tail = b""
    with suppress(OSError), open(folder / _STDERR, "rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 400))
        tail = file.read()
    said = printable(" ".join(tail.decode(errors="replace").split()))
    cause = (
        str(error) if isinstance(error, ValueError) else f"could not be run ({error})"
    )
    ending = f'Its stderr ends "{said}"' if said else "Its stderr is empty"
    return f"the program {cause}. {ending}. Its folder is kept as {folder}"
