"""Outputs that look like a code for a failed run, such as -9999.

A model's true floor or ceiling is met by values that come ever closer to it. A code
stands apart from all other values. The more a number looks like a code, the less of a
gap it needs to be remarked on.
"""

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np

from .._utils.arrays import Bools, Floats, Ints
from .._utils.messages import listed, quoted, warn

# Among fewer distinct values than this, any one may stand apart.
_MANY_VALUES = 10
# So many runs do not share an exact value by chance.
_REPEATED = 3
# A gap is far if it is so many times the spread of the other values, and very far if so
# many. A switch that turns an output off seldom leaves even the first.
_FAR, _VERY_FAR = 2, 20
# Values that run up to a floor leave a gap of one spacing. The nearest tenth of them,
# or at least five, span so much more that a floor is never this many times as far.
_TAIL_SHARE, _TAIL_COUNT, _BEYOND_TAIL = 0.1, 5, 3
# Among fewer runs than this, one may well stand out by chance.
_MANY_RUNS = 32
# Codes for different causes of failure differ in their last digit.
_FAMILY_SPAN = 9
_HUGE = 1e30
_NINES = re.compile(r"9\.9+e\+\d+|9\.9925e\+02|([78])\.\1{3,}e\+\d+")
_INTEGER_LIMITS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)


class _Look(Enum):
    UNMISTAKABLE = "such as -9999 or 1e30"
    SUSPECT = "such as -1 or 1e6"
    ZERO = "0"
    ORDINARY = "any other number"


def warn_of_failure_codes(
    Y: Floats, kept: Bools, labels: Sequence[str], series: bool
) -> None:
    """Warn once of each failure code. Y and `kept` have shape (runs, outputs).

    A failed run spoils all steps of a `series`, whereas a front that has not yet
    arrived leaves a 0 in only some.
    """
    columns_by_code: dict[float, list[int]] = {}
    for column in range(Y.shape[1]):
        for code in failure_codes(Y[kept[:, column], column]):
            columns_by_code.setdefault(code, []).append(column)
    for code, columns in columns_by_code.items():
        rows = (Y[:, columns] == code).any(axis=1)
        if series and _look(code) in (_Look.ZERO, _Look.ORDINARY):
            varying = (Y[0] != Y).any(axis=0)
            rows &= (Y[rows][:, varying] == code).all()
        if rows.any():
            warn(_remark(code, Y, rows, columns, labels))


def _remark(
    code: float, Y: Floats, rows: Bools, columns: list[int], labels: Sequence[str]
) -> str:
    """Word the warning for a `code` that these `rows` have in these `columns`."""
    # In other outputs of the same runs, it need not stand apart.
    alike = np.all(Y[rows] == code, axis=0) & np.any(np.not_equal(Y, code), axis=0)
    columns = sorted({*columns, *np.flatnonzero(alike).tolist()})
    subject = listed(quoted(labels[column]) for column in columns)
    shown = repr(code).removesuffix(".0")
    finding = (
        f"{subject if len(labels) > 1 else 'The output'} "
        f"{'are' if len(columns) > 1 else 'is'} exactly {shown} in {rows.sum():,} of "
        f"{len(Y):,} runs, apart from all other values"
    )
    first = Y[np.isfinite(Y[:, columns[0]]), columns[0]]
    scaled = first / np.abs(first).max()
    if rows.sum() == 1 and holds_most_variance(scaled - scaled.mean()):
        finding += f". That one value {code:g} holds over half of the variance"
    return (
        f"{finding}. If it marks a failed run, these results are wrong: make it NaN "
        f'(--missing {shown}), and pass nan_policy="omit" (--nan-policy omit).'
    )


def holds_most_variance(centred: Floats) -> bool:
    """Test whether one run holds most of the variance, among many runs."""
    squares = centred**2
    return len(squares) >= _MANY_RUNS and bool(squares.max() > squares.sum() / 2)


def failure_codes(values: Floats) -> list[float]:
    """Return the extreme ones of the finite `values` that look like codes.

    Several causes of failure may have neighbouring codes, such as -9999 and -9998.
    """
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 3:
        return []
    ends = [_neighbours(levels), len(levels) - 1 - _neighbours(levels[::-1])]
    # One code must not hide another.
    genuine = np.ones(len(levels), bool)
    for at in (0, 1, -2, -1):
        genuine[at] = _look(levels[at]) is not _Look.UNMISTAKABLE
    codes: list[float] = []
    for end in ends:
        others = genuine.copy()
        others[end] = False
        likeliest = min(levels[end], key=lambda value: list(_Look).index(_look(value)))
        if others.sum() > 1 and _is_isolated(
            likeliest, counts[end].sum(), levels[others], counts[others].sum()
        ):
            codes += levels[end].tolist()
    return codes


def _neighbours(levels: Floats) -> Ints:
    """Return the places of the first value and of any family of codes that it starts.

    A family is a few whole numbers close together, one of which is unmistakable.
    """
    near = np.abs(levels[: _FAMILY_SPAN + 1] / 2 - levels[0] / 2) <= _FAMILY_SPAN / 2
    family = levels[: near.sum()]
    is_family = not np.any(family % 1) and _Look.UNMISTAKABLE in map(_look, family)
    return np.arange(len(family) if is_family else 1)


def is_floor_or_ceiling(value: float, values: Floats) -> bool:
    """Test whether `value` is an end of the `values` that the others approach."""
    others = np.unique(values[values != value])
    if not others.size:
        return True
    gap, tail = _gap_and_tail(value, others)
    return not others[0] < value < others[-1] and gap <= tail


def _gap_and_tail(value: float, others: Floats) -> tuple[float, float]:
    """Return the distance to the nearest of the `others`, and the span of a few."""
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.sort(np.abs(others - value))
        last = min(max(int(_TAIL_SHARE * len(others)), _TAIL_COUNT), len(others) - 1)
        return float(distances[0]), float(distances[last] - distances[0])


def _is_isolated(value: float, count: int, others: Floats, n_other_runs: int) -> bool:
    """Test whether a value, which `count` runs have, lies far from the rest.

    `others` are the other distinct values, sorted.
    """
    look, repeated = _look(value), count >= _REPEATED
    if look is _Look.ORDINARY and not repeated:
        return False
    gap, tail = _gap_and_tail(value, others)
    low, high = others[[len(others) // 20, -1 - len(others) // 20]]
    spread = high / 2 - low / 2  # Halved, as is the gap below, to prevent overflow.
    if len(others) < _MANY_VALUES:
        return look is _Look.UNMISTAKABLE and gap / 2 / _VERY_FAR > spread
    if gap / 2 / (_VERY_FAR if look is _Look.ORDINARY else _FAR) > spread:
        return True
    continuous = 2 * len(others) > n_other_runs and np.any(others % 1)
    if look in (_Look.ZERO, _Look.ORDINARY) or not repeated:
        return False
    if look is _Look.SUSPECT and not continuous:
        return False
    return gap / _BEYOND_TAIL > tail or value < 0 <= others[0]


def _look(value: float) -> _Look:
    """Classify how much a number looks like a code, such as -9999 or 1e30."""
    size = abs(float(value))
    digits = np.format_float_scientific(size, 6, trim="-")
    nines = size >= 99 and _NINES.fullmatch(digits)
    # The largest floats, NetCDF's fill value, and powers of ten.
    huge = size >= _HUGE and digits.startswith(("1e", "3.4028", "1.79769", "9.9692"))
    if nines or huge or size in _INTEGER_LIMITS:
        return _Look.UNMISTAKABLE
    power_of_ten = digits.startswith("1e") and size >= (1e6 if value > 0 else 1)
    if value == -9 or power_of_ten:
        return _Look.SUSPECT
    return _Look.ORDINARY if size else _Look.ZERO
