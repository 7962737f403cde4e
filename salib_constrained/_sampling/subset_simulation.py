"""Subset simulation (Au and Beck 2001): reach a thin domain through nested ones.

At each level the points nearest to feasible are kept, copied and moved by Markov
chains. The product of the kept shares estimates the acceptance, and every part of the
domain keeps points in proportion to its weight.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._domain.constraints import Curved
from .._domain.domain import Domain, UnreachableError
from .._domain.expressions import typical_spread
from .._domain.polytope import centre
from .._utils.arrays import Bools, Columns, Floats
from .._utils.messages import listed, progress_bar
from .mcmc import mix, stirrer

_LINEAR_POINTS, _CURVED_POINTS = 1024, 4096
_KEPT_SHARE = 0.3
_FEWEST_KEPT = 12
# A level costs up to the cube of the inputs. This much takes some seconds.
_MOST_WORK = 2**29


class _TooManyLevelsError(UnreachableError):
    pass


def subset_simulation(domain: Domain, rng: np.random.Generator) -> tuple[Floats, float]:
    """Find feasible points that are yet to be mixed, and the acceptance."""
    linear = replace(domain, curved=())
    rows = domain.polytope.inequalities
    points = _on_planes(linear, rng)
    widths = np.array([typical_spread(slack) for slack in rows.slack(points).T])

    def loose_linear(level: float) -> Domain:
        loose = replace(rows, limits=rows.limits + level * widths)
        return replace(linear, polytope=replace(domain.polytope, inequalities=loose))

    def linear_violation(points: Floats) -> Floats:
        return (-rows.slack(points) / widths).max(axis=1, initial=0)

    try:
        points, share = _descend(points, linear_violation, loose_linear, 3, rng, domain)
    except _TooManyLevelsError:
        if (domain.discrete & domain.constrained_inputs).any():
            raise
        # A polytope is in one piece, so only its acceptance needs the levels.
        points = _from_centre(linear, points, domain.continuous, rng)
        share = np.nan
    if not domain.curved:
        return points, share
    points = mix(linear, copies(points, _CURVED_POINTS), rng)
    scales = [
        typical_spread(c.margin(points.T) + points[:, 0] * 0) for c in domain.curved
    ]

    def loose_curved(level: float) -> Domain:
        pairs = zip(domain.curved, scales)
        return replace(domain, curved=tuple(_loosened(c, level * s) for c, s in pairs))

    def curved_violation(points: Floats) -> Floats:
        worst = np.zeros(len(points))
        for constraint, scale in zip(domain.curved, scales):
            worst = np.maximum(worst, -constraint.margin(points.T) / scale)
        return worst

    points, rest = _descend(points, curved_violation, loose_curved, 2, rng, domain)
    return points, share * rest


def copies(points: Floats, count: int) -> Floats:
    """Repeat the points cyclically up to `count` rows."""
    return np.asfortranarray(points[np.arange(count) % len(points)])


def _on_planes(domain: Domain, rng: np.random.Generator) -> Floats:
    """Draw points of the distribution under the equalities alone."""
    count = max(_LINEAR_POINTS, 4 * domain.size)
    points = domain.propose(rng.random((count, domain.size)))
    if not len(domain.polytope.equalities):
        return points
    none = domain.polytope.inequalities.only([])
    planes = replace(domain, polytope=replace(domain.polytope, inequalities=none))
    return _from_centre(planes, points, planes.polytope.on_planes, rng)


def _from_centre(
    domain: Domain, points: Floats, moved: Bools, rng: np.random.Generator
) -> Floats:
    """Draw points of a polytope, by a walk of the `moved` inputs from its centre."""
    deepest = centre(domain.polytope, domain.continuous)
    planes = domain.polytope.equalities
    assert deepest is not None, "the problem was checked for room"
    start = deepest[0] + np.linalg.lstsq(planes.matrix, planes.slack(deepest[0]))[0]
    # A small scatter around the centre lets the first frame be fitted.
    steps = rng.uniform(-1, 1, (len(points), moved.sum()))
    normals = planes.matrix[:, moved] * deepest[1][moved]
    steps -= steps @ np.linalg.pinv(normals) @ normals
    steps *= 0.5 / (np.linalg.norm(steps, axis=1).max() + 1e-3)
    points[:, moved] = start[moved] + steps * deepest[1][moved]
    return mix(domain, points, rng)


def _loosened(constraint: Curved, allowance: float) -> Curved:
    """Relax a constraint by adding an `allowance` to its margin."""
    return replace(constraint, margin=partial(_plus, constraint.margin, allowance))


def _plus(margin: Callable[[Columns], Floats], extra: float, at: Columns) -> Floats:
    """Evaluate a margin and add a constant."""
    return margin(at) + extra


def _descend(
    points: Floats,
    violation_of: Callable[[Floats], Floats],
    loosened: Callable[[float], Domain],
    sweeps: int,
    rng: np.random.Generator,
    domain: Domain,
) -> tuple[Floats, float]:
    """Move points through ever tighter levels of violation, into the domain."""
    count, log_share = len(points), 0.0
    with progress_bar("Closing in on the domain", None, "levels") as bar:
        for _ in range(max(2, _MOST_WORK // domain.size**3)):
            violation = violation_of(points)
            if not violation.any():
                return points, float(np.exp(log_share))
            # Below the worst value, so that a plateau cannot stop the descent.
            better = np.sort(violation[violation < violation.max()])
            if len(better) < _FEWEST_KEPT:
                raise UnreachableError(_no_slope(domain))
            level = float(better[min(int(_KEPT_SHARE * count), len(better) - 1)])
            settled = log_share < -12 and level - better[0] < level / max(
                20, domain.size
            )
            if settled or log_share < -50 * domain.size:
                raise UnreachableError(_nothing_found(domain))
            kept = points[violation <= level]
            log_share += np.log(len(kept) / count)
            points = copies(rng.permutation(kept), count)
            if level == 0:
                return points, float(np.exp(log_share))
            stir = stirrer(loosened(level * (1 + 1e-9)), points, rng)
            for _ in range(sweeps):
                stir()
            bar.update()
    raise _TooManyLevelsError(
        f"With {domain.size} inputs, {_labels(domain)} is too thin to reach in a "
        "reasonable time. Tighten the bounds, or solve the constraint for one input."
    )


def _labels(domain: Domain) -> str:
    """List the labels of the domain's inequalities."""
    labels = [c.label for c in domain.curved] + list(
        domain.polytope.inequalities.labels
    )
    return listed(dict.fromkeys(labels))


def _nothing_found(domain: Domain) -> str:
    """Write the error message for a domain that seems to be empty."""
    return (
        f"No feasible point was found: the search stalled short of {_labels(domain)}. "
        "The domain seems to be empty. Check the constraints and the bounds."
    )


def _no_slope(domain: Domain) -> str:
    """Write the error message for constraints that do not guide the search."""
    return (
        f"No feasible point, or too few, could be found for {_labels(domain)}. Either "
        "the domain is empty, or it is tiny and a yes/no or undefined answer gives the "
        "search no direction. Tighten the bounds, write the constraint as text, or "
        "return a number that rises towards the domain and is >= 0 inside."
    )
