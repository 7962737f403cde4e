"""Signs in a program's outputs that they are not what the user takes them for."""

from collections.abc import Iterator

import numpy as np

from ..._data.failure_codes import is_floor_or_ceiling
from ..._utils.arrays import Floats

# One output stands out if so many runs give it, and so many times as many as any other.
_MANY, _TIMES = 5, 5
_LONG_TABLE, _MOST_COLUMNS = 8, 12


def remarks(X: Floats, Y: Floats, success: bool, axis: bool) -> Iterator[str]:
    """`success` and `axis` say whether the program has those options."""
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
