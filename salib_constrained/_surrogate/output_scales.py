"""Transforms of the outputs, for quantities that a plain fit would estimate poorly."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._data.outputs import canonical_order
from .._data.runs import Runs
from .._utils.arrays import Bools, Floats, any_along
from .predictive import Attainable

# A fit in an output's own units resolves values down to this share of its largest.
_RESOLUTION = 1e-6
# Two outputs are near copies if one leaves at most this share of the other's variance.
_NEAR_COPY = 0.05
_MOST_COMPARED = 64


def smallest_unit(values: Floats) -> float | None:
    """Return the least magnitude of values that span many decades, or else None.

    Quantiles follow any increasing transform, so those of such an output are found for
    asinh(y / unit). Rounding errors around 0 are separated from the other values by a
    gap, and do not count.
    """
    sizes = np.sort(np.abs(values[values != 0]))
    if len(sizes) < 2 or np.quantile(sizes, 0.1) >= _RESOLUTION * sizes[-1]:
        return None
    logs = np.log(sizes)
    if np.diff(logs).max() >= np.ptp(logs) / 2:
        return None
    return float(max(sizes[0], sizes[-1] * 1e-300))


@dataclass(frozen=True)
class NearCopy:
    """The output `column` is `slope` times the output `base`, and a small remainder."""

    column: int
    base: int
    slope: float


def near_copies(X: Floats, Y: Floats, usable: Bools) -> list[NearCopy]:
    """Find the outputs whose difference from another is best fitted on its own.

    Two separate fits have independent errors, which may reverse the sign of a small
    difference. Y and `usable` have shape (runs, outputs). No base is a near copy
    itself.
    """
    copies: list[NearCopy] = []
    bases: list[int] = []
    for column in (
        canonical_order(Y, usable).tolist() if Y.shape[1] <= _MOST_COMPARED else ()
    ):
        rows = usable[:, column]
        if rows.sum() < 3 or not np.ptp(Y[rows, column]):
            continue
        for base in (b for b in bases if np.array_equal(usable[:, b], rows)):
            if slope := _slope(X[rows], Y[rows, base], Y[rows, column]):
                copies.append(NearCopy(column, base, slope))
                break
        else:
            bases.append(column)
    return copies


def _slope(X: Floats, base: Floats, other: Floats) -> float | None:
    """Regress `other` on `base` and a plane. Return the slope if little remains."""
    pair = np.column_stack([base, other])
    pair = pair - pair.mean(axis=0)
    if len(X) > 3 * X.shape[1]:
        plane = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
        curved = pair - plane @ np.linalg.lstsq(plane, pair)[0]
        if curved[:, 0].var() > _RESOLUTION * pair[:, 0].var():
            pair = curved
    slope = float(pair[:, 0] @ pair[:, 1] / (pair[:, 0] @ pair[:, 0]))
    return slope if np.var(other - slope * base) <= _NEAR_COPY * other.var() else None


def change_of_variables(runs: Runs) -> tuple[Runs, Callable[[Floats], Floats]] | None:
    """Return outputs that suit a joint model, and the inverse; or None if these do.

    They all keep the same runs. One that spans many decades becomes its asinh, and one
    that nearly copies another becomes their difference.
    """
    usable, Y = runs.usable, runs.Y.copy()
    common = ~any_along(~usable, 1)
    units = {at: u for at, y in enumerate(Y[common].T) if (u := smallest_unit(y))}
    copies = [
        copy
        for copy in (
            [] if runs.series else near_copies(runs.X, Y, usable & common[:, None])
        )
        if not {copy.column, copy.base} & units.keys()
        and _is_plain(Y[common, copy.column])
    ]
    if not (units or copies or np.any(usable[~common])):
        return None
    for copy in copies:
        Y[:, copy.column] -= copy.slope * Y[:, copy.base]
    for at, unit in units.items():
        Y[:, at] = np.arcsinh(Y[:, at] / unit)
    if np.any(usable[~common]):
        Y[~common] = np.nan

    def restore(values: Floats) -> Floats:
        for copy in copies:
            values[:, copy.column] += copy.slope * values[:, copy.base]
        for at, unit in units.items():
            values[:, at] = unit * np.sinh(values[:, at].clip(-700, 700))
        return values

    return replace(runs, Y=Y), restore


def _is_plain(values: Floats) -> bool:
    """Test that an output has no discrete levels, no floor and no ceiling."""
    scaled = (values - values.mean()) / np.ptp(values)
    attainable = Attainable.of(scaled, np.arange(len(values)))
    return attainable.levels is None and bool(
        np.isinf([attainable.floor, attainable.ceiling]).all()
    )
