"""Whether a model takes the whole array or one row, found without wasting runs."""

from time import perf_counter

import numpy as np

from .._arrays import Floats, Ints
from .chunk import Caller, Outcome, Outputs, describe


def trial_size(inputs: int) -> int:
    """Rows for `takes_array`: a few that cannot pass for the inputs, and one more."""
    return 4 if inputs == 2 else 3


def takes_array(call: Caller, X: Floats, rows: Ints) -> tuple[bool | None, Outcome]:
    """Try the model on X, which holds the given `rows` of the sample.

    Returns None if it fails both ways, with the failure on the array and on a row.
    """
    failures = []
    attempts = [
        (True, lambda: _as_array(call, X)),
        (False, lambda: call(X[:1], False)),
        # A model of the array may merely have failed on one of the other rows.
        (True, lambda: call(X[:1], True)),
    ]
    for vectorized, attempt in attempts:
        began = perf_counter()
        try:
            outputs = attempt()
        except (Exception, SystemExit) as error:
            failures.append(describe(int(rows[0]), error))
            continue
        pieces = [
            (int(row), Outputs(each[None], outputs.names))
            for row, each in zip(rows, outputs.values)
        ]
        return vectorized, Outcome(pieces, [], perf_counter() - began, len(pieces))
    return None, Outcome(failures=failures[:0:-1])


def _as_array(call: Caller, X: Floats) -> Outputs:
    # A model of one row may return as many numbers as there are rows by chance, but
    # not for two different counts.
    most, last = (call(part, True) for part in (X[:-1], X[-1:]))
    outputs = np.concatenate([most.values, last.values])
    if outputs.shape == X.shape and _differs_by_row(call, X, outputs):
        raise ValueError("it mixes the rows")
    return Outputs(outputs, most.names)


def _differs_by_row(call: Caller, X: Floats, outputs: Floats) -> bool:
    """Catches a model such as x / x.sum(), whose answer has the array's shape."""
    try:
        alone = call(X[:1], False).values
    except Exception:  # So it does need the array.
        return False
    return alone.shape == X[:1].shape and not np.allclose(
        alone, outputs[:1], atol=0, equal_nan=True
    )
