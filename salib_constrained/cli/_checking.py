"""The command `check`, which shows the domain and one run before a study starts."""

import shlex
import shutil
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._domain.domain import Domain
from .._execution.chunk import Model, call
from .._execution.job import Settings, outputs_of
from .._execution.models.callables import Inputs
from .._execution.models.program import Program
from .._execution.models.templates import PLACEHOLDER, fill
from .._files.solver_output import matches_in
from .._results.trust import changed_probabilities
from .._sampling.sampler import Sampler
from .._sampling.sequences import generator
from .._utils.arrays import Floats
from .._utils.messages import listed, printable, quoted

_POINTS, _MOST_LINES = 512, 60


def checked(args: Namespace, domain: Domain, model: Model) -> Iterator[str]:
    """Yield the lines of the check as they arise, since the run may fail or be slow."""
    draw = Sampler(domain, generator(args.seed or 0)).draw(_POINTS)
    X, inputs = draw.points, Inputs(domain.names, domain.marginals)
    share = f"{100 * draw.acceptance:.3g}% of what their bounds allow"
    yield f"The domain has {domain.size} inputs, and fills {share}."
    if domain.linked.any():
        yield (
            f"Constraints or correlation make {domain.named(domain.linked)} dependent."
        )
    yield from changed_probabilities(domain)
    row = X[np.argmin(np.sum((domain.evened(X) - 0.5) ** 2, axis=0))]
    yield (
        f"\nThis run is near the middle. The range of {_POINTS} points is in brackets:"
    )
    for name, value, column in zip(domain.names, inputs.shown(row), inputs.shown(X)):
        if column.dtype.kind in "fi":
            yield printable(
                f"  {name} = {value:.6g} ({column.min():.4g} to {column.max():.4g})"
            )
        else:
            yield printable(f"  {name} = {value} ({listed(np.unique(column))})")
    began = time.perf_counter()
    if isinstance(model, Program):
        model = model._prepared(inputs, domain.size, args.timeout)
        model._check(X)
        yield from _program(model, row)
    else:
        settings = Settings(
            vectorized=args.vectorized, timeout=args.timeout, trials=False
        )
        Y: Any = outputs_of(model, row[None], inputs, settings, args.seed)
        yield from _outputs(np.ravel(Y), getattr(Y, "columns", ()))
    yield f"\nThe run took {time.perf_counter() - began:.3g} s."


def _program(program: Program, row: Floats) -> Iterator[str]:
    """Run an external program once, and yield its command, input files and outputs."""
    values = program._values(row)
    command = shlex.join(fill(word, values) for word in program._words)
    yield f"\nThe command:\n  {printable(command)}"
    for template in program._templates:
        lines = template.text.splitlines()
        if PLACEHOLDER.search(template.text):
            some = len(lines) > _MOST_LINES
            part = "its lines with placeholders" if some else "filled in"
            yield f"\n{quoted(template.name)}, {part}:"
            for number, line in enumerate(lines, 1):
                if not some or PLACEHOLDER.search(line):
                    yield f"{number:6}  {printable(fill(line, values).expandtabs())}"
    folder = Path(tempfile.mkdtemp(prefix="salib-constrained-run-"))
    try:
        program._run(values, folder)
        matches = matches_in(
            "\n".join(program._texts(folder).values()), program._patterns
        )
        for name, (pattern, caught) in matches.items():
            which = {-1: "the last", 0: "the first"}.get(
                program._match, f"[{program._match}]"
            )
            last = f", of which {which} counts" * (
                len(caught) > 1 and program._axis is None
            )
            count = f"{len(caught)} match{'es' * (len(caught) != 1)}{last}"
            yield f"\nFor {printable(name)}, {quoted(pattern.pattern)} has {count}:"
            yield from _shortened([f"  {printable(text)}" for text in caught])
        outputs = call(lambda _: program._outputs(folder), row[None], False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"The run failed: {program._failure(error, folder)}."
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    yield from _outputs(np.ravel(outputs.values), outputs.names)


def _outputs(values: Floats, names: tuple[str, ...]) -> Iterator[str]:
    """Yield the lines that list one run's outputs."""
    yield f"\nIt gave {len(values):,} output{'s' * (len(values) > 1)}:"
    labels = [f"{printable(name)} = " for name in names] or [""] * len(values)
    yield from _shortened([f"  {label}{v:.10g}" for label, v in zip(labels, values)])


def _shortened(lines: list[str]) -> list[str]:
    """Replace the middle of a long list of lines by their count."""
    half = _MOST_LINES // 2
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[:half], f"  ({len(lines) - 2 * half:,} more)", *lines[-half:]]
