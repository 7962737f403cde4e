"""A smaller box that provably holds the whole domain (eqs. 28 and 29)."""

import numpy as np

from .._utils.arrays import Floats
from .conditions.interval_arithmetic import may_hold
from .domain import Domain, UnreachableError
from .linear_programs import extent

_PIECES = 64
_MOST_PASSES = 12


def bracket(domain: Domain) -> tuple[Floats, Floats]:
    """Bounds from linear programs, then shaved by interval arithmetic on text.

    A constraint given as a function proves nothing, and so narrows nothing.
    """
    low, high = extent(domain.polytope)
    texts = [c for c in domain.curved if c.condition is not None]
    for _ in range(_MOST_PASSES):
        before = high - low
        for constraint in texts:
            assert constraint.condition is not None
            for column in np.flatnonzero(constraint.reads):
                cuts = _cuts(domain, int(column), low[column], high[column])
                box: list[tuple[Floats, Floats]] = list(zip(low, high))
                box[column] = (cuts[:-1], cuts[1:])
                possible = np.broadcast_to(may_hold(constraint.condition, box), _PIECES)
                if not possible.any():
                    raise UnreachableError(
                        f"No point meets {constraint.label} within the bounds and the "
                        "other constraints, so the domain is empty. Loosen a "
                        "constraint or widen the bounds."
                    )
                kept = np.flatnonzero(possible)
                low[column], high[column] = cuts[kept[0]], cuts[kept[-1] + 1]
        if not (high - low < 0.97 * before).any():
            break
    return low, high


def _cuts(domain: Domain, column: int, low: float, high: float) -> Floats:
    """Ends of the pieces to try. An infinite range gets finite ones in its bulk."""
    if np.isfinite(high - low):
        return np.linspace(low, high, _PIECES + 1)
    bulk = domain.marginals[column].from_score(np.linspace(-8, 8, _PIECES - 1))
    return np.concatenate([[low], np.clip(bulk, low, high), [high]])
