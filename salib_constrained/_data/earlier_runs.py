"""The outputs of a study that goes on from earlier runs."""

from contextlib import suppress

import numpy as np

from .._utils.arrays import Floats
from .._utils.messages import listed, quoted
from .._utils.tables import with_columns
from .runs import Runs


def joined(earlier: Runs | None, later: Floats | None) -> Floats | None:
    """The earlier outputs and then the model's `later`, matched by any names."""
    if earlier is None:
        return later
    values = earlier.Y.copy()
    names = earlier.outputs if earlier.named else ()
    if later is not None:
        new = np.asarray(later).reshape(len(later), -1)
        own_names = getattr(later, "columns", ())
        differently_named = own_names and names and len(names) > 1
        if own_names and set(own_names) <= set(names):
            values = values[:, [names.index(name) for name in own_names]]
        elif new.shape[1] != values.shape[1] or differently_named:
            theirs = listed(map(quoted, own_names)) or f"{new.shape[1]} outputs"
            raise ValueError(
                f"The runs of start have {listed(map(quoted, earlier.outputs))}, and "
                f"the model gives {theirs}. Start from runs with the model's outputs."
            )
        values, names = np.vstack([values, new]), own_names or names
    if not names and values.shape[1] == 1:
        return values[:, 0]
    return with_columns(values, names, getattr(later, "dimensions", ()))


def rescued(earlier: Runs | None, new: Floats | None, count: int) -> Floats | None:
    """As `joined` after an error, with NaN if the `count` new runs are of no use."""
    if earlier is None or new is not None:
        with suppress(ValueError):
            return joined(earlier, new)
    assert earlier
    return joined(
        earlier, np.full((count, earlier.Y.shape[1]), np.nan) if count else None
    )
