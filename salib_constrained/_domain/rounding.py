"""Rows that a text file has rounded, told apart from rows that are infeasible."""

import numpy as np

from .._utils.arrays import Bools, Floats, chunks
from .._utils.messages import listed, quoted
from .constraints import Curved
from .domain import Domain

_NUDGES = 64


def outside_rows(domain: Domain, points: Floats) -> Bools:
    """The rows that lie outside by more than rounding."""
    return np.isin(
        np.arange(len(points)), [*set().union(*_broken(domain, points).values())]
    )


def _broken(
    domain: Domain, points: Floats, among: Bools | bool = True
) -> dict[str, list[int]]:
    """The rows that break each constraint."""
    broken: dict[str, list[int]] = {}
    suspect = ~domain.contains(points)
    for column in np.flatnonzero(domain.discrete):
        suspect |= ~domain.marginals[column].supports(points[:, column])
    rows = np.flatnonzero(suspect & among)
    for part in chunks(len(rows), domain.size):
        for label, fails in _failures(domain, points[rows[part]]):
            if fails.any():
                broken.setdefault(label, []).extend(rows[part][fails])
    return broken


def beyond_rounding(domain: Domain, points: Floats, among: Bools | bool = True) -> str:
    """A sentence on the rows that lie outside by more than rounding, if any do."""
    broken = _broken(domain, points, among)
    if not broken:
        return ""
    numbers = sorted(row + 1 for row in set().union(*broken.values()))
    return (
        f"{len(numbers):,} of {len(points):,} rows break {listed(broken, 3)} (first: "
        f"{', '.join(map(str, numbers[:5]))}, counting from 1)."
    )


def _failures(domain: Domain, points: Floats) -> list[tuple[str, Bools]]:
    # Six digits are allowed for, unless that would be a real part of the range.
    size, pairs = np.abs(points), zip(domain.marginals, points.T)
    scale = np.column_stack([marginal.width_at(values) for marginal, values in pairs])
    error = np.minimum(5e-6 * size + 1e-6 * scale, 1e-3 * scale + 1e-8 * size)
    error *= ~domain.discrete
    violations = [
        (f"the bounds of {quoted(name)}", ~marginal.supports(values, slack))
        for name, marginal, values, slack in zip(
            domain.names, domain.marginals, points.T, error.T
        )
    ]
    rows, planes = domain.polytope.inequalities, domain.polytope.equalities
    violations += zip(
        rows.labels, (rows.slack(points) < -error @ np.abs(rows.matrix).T).T
    )
    gaps = np.abs(planes.slack(points))
    violations += zip(planes.labels, (gaps > error @ np.abs(planes.matrix).T).T)
    # A function is asked only about rows that nothing else has ruled out.
    for constraint in domain.curved:
        fails = ~np.any([fails for _, fails in violations], axis=0)
        fails[fails] = _fails_nearby(domain, constraint, points[fails], error[fails])
        violations.append((constraint.label, fails))
    return violations


def _fails_nearby(
    domain: Domain, constraint: Curved, points: Floats, error: Floats
) -> Bools:
    rng, fails = np.random.default_rng(0), np.ones(len(points), bool)
    for attempt in range(_NUDGES):
        if not fails.any():
            break
        # Nudges of every size, since a thin domain may be narrower than the error.
        size = 0.25 ** (attempt % 8) * bool(attempt)
        nudged = points[fails] + size * error[fails] * rng.choice([-1, 1], domain.size)
        nudged = nudged.clip(domain.polytope.low, domain.polytope.high)
        fails[fails] = ~np.broadcast_to(constraint.margin(nudged.T) >= 0, len(nudged))
    return fails


def at_fixed_values(domain: Domain, X: Floats, fewest: int) -> Floats:
    """X with the fixed inputs set to their values, if the runs surround those.

    That asks what the model would do with them fixed. X itself is returned if it has
    the `fewest` rows in the domain as it is.
    """
    values, fixed = domain.polytope.low, ~domain.varying
    if not fixed.any() or np.sum(~outside_rows(domain, X)) >= min(fewest, len(X)):
        return X
    surrounded = (X.min(axis=0) <= values) & (values <= X.max(axis=0))
    return np.where(fixed, values, X) if surrounded[fixed].all() else X
