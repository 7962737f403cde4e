"""A program's command line, which no shell reads."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from typing import Any

from ..._utils.messages import quoted
from .templates import PLACEHOLDER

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
    """With the program, and a script that it runs, found from any folder.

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
