"""Whether a model takes the whole array or one row, found without wasting runs."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from .._utils.arrays import Floats, Ints
from .chunk import Caller, ChunkRuns, Form, Outputs, describe

_COPIES = 3


def trial_size(inputs: int) -> int:
    """Rows for `find_form`: a few that cannot pass for the inputs, and one more."""
    return 4 if inputs == 2 else 3


def find_form(
    call: Caller, X: Floats, rows: Ints, seeded: bool, random: bool
) -> tuple[Form | None, ChunkRuns]:
    """Try the model on X, which holds the given `rows` of the sample.

    Returns None if it fails both ways, with the failure on the array and on a row.
    """
    failures = []
    attempts = [
        (Form.ARRAY, lambda: _as_array(call, X)),
        (Form.ROW, lambda: call(X[:1], False)),
        # A model of the array may merely have failed on one of the other rows.
        (Form.SINGLY if seeded or random else Form.ARRAY, lambda: call(X[:1], True)),
    ]
    for form, attempt in attempts[seeded or len(X) == 1 :]:
        began = perf_counter()
        try:
            outputs = attempt()
        except (Exception, SystemExit) as error:
            failures.append(describe(int(rows[0]), error))
            continue
        if (
            form == Form.ARRAY
            and random
            and _shares_draws(call, X[0], outputs.values[0])
        ):
            form = Form.SINGLY
            outputs = replace(outputs, values=outputs.values[:1])
        pieces = [
            (int(row), replace(outputs, values=value[None]))
            for row, value in zip(rows, outputs.values)
        ]
        return form, ChunkRuns(pieces, [], perf_counter() - began, len(pieces))
    return None, ChunkRuns(failures=failures[:-3:-1])


def _shares_draws(call: Caller, row: Floats, earlier: Floats) -> bool:
    """Whether a model draws its noise once a call, and not once a run.

    Copies of a row then agree with each other, and not with its `earlier` output.
    """
    try:
        copies = call(np.tile(row, (_COPIES, 1)), True).values
    except Exception:
        return False
    alike = np.allclose(copies, copies[0], rtol=1e-9, atol=0, equal_nan=True)
    repeats = np.allclose(copies[0], earlier, rtol=1e-9, atol=0, equal_nan=True)
    # A count or a yes/no may repeat by chance.
    return alike and (not repeats or not np.any(earlier % 1))


def _as_array(call: Caller, X: Floats) -> Outputs:
    # A model of one row may return as many numbers as there are rows by chance, but
    # not for two different counts.
    most, last = (call(part, True) for part in (X[:-1], X[-1:]))
    outputs = np.concatenate([most.values, last.values])
    if outputs.shape == X.shape and _differs_by_row(call, X, outputs):
        raise ValueError("it mixes the rows")
    return replace(most, values=outputs)


def _differs_by_row(call: Caller, X: Floats, outputs: Floats) -> bool:
    """Catches a model such as x / x.sum(), whose answer has the array's shape."""
    try:
        alone = call(X[:1], False).values
    except Exception:  # So it does need the array.
        return False
    return alone.shape == X[:1].shape and not np.allclose(
        alone, outputs[:1], atol=0, equal_nan=True
    )
