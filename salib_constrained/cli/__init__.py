"""The `salib-constrained` command. Only `main` is public."""

import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ._arguments import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command of ``salib-constrained`` from Python.

    Parameters
    ----------
    argv : list of str, optional
        The arguments, without the program's name. The default is those of the process.

    Returns
    -------
    int
        The exit code: 0 on success, 2 after an error, and 130 after Ctrl-C.

    Examples
    --------
    >>> import os
    >>> from salib_constrained.test_functions import soil
    >>> flags = ["-p", str(soil.PROBLEM_FILE), "-n", "8", "-o", os.devnull]
    >>> main(["sample", "feasible", *flags])
    0
    """
    words = sys.argv[1:] if argv is None else argv
    args = parse(words)
    args.line = shlex.join(["salib-constrained", *words])
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = _show_warning
            # Imported only now, so that --help and --version need not wait for SciPy.
            from .._utils.messages import warnings_given
            from ._commands import COMMANDS

            with warnings_given() as args.warnings:
                COMMANDS[args.verb](args)
            sys.stdout.flush()
            for note in args.notes:
                print(f"salib-constrained: {note}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt as error:
        return _fail("interrupted.", error, 130)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        return _fail(cause, error)
    except MemoryError as error:
        return _fail("out of memory. Lower N.", error)
    except ValueError as error:
        return _fail(str(error), error)
    return 0


def _fail(message: str, error: BaseException, code: int = 2) -> int:
    """Print an error with any advice on saved runs, and return the exit code."""
    rescue = getattr(error, "rescue", "")
    print(f"salib-constrained: error: {message} {rescue}".rstrip(), file=sys.stderr)
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"salib-constrained: warning: {message}", file=sys.stderr)
