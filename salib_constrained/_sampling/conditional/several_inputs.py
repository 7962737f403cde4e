"""Redraw several inputs at once, keeping the others.

Rejection comes first, because it is exact on any slice. Rows whose slice is too
thin for it walk. Which rows those are does not depend on the inputs being redrawn,
so the split adds no bias.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._domain.domain import Domain, UnreachableError
from ..._utils.arrays import Bools, Floats, Ints, chunks, distinct_rows
from ..coordinates import axis_frame
from ..mcmc.mixing import mix_given
from ..rejection import Proposals
from ..spacings import Spacings

# Mean tries a row. A walk is sure on a convex slice, so there rejection yields sooner.
_CONVEX_TRIES, _CURVED_TRIES, _LATTICE_TRIES = 24, 256, 2**16
_FEWEST_WALKERS = 256
_WALK_CELLS = 2**23


def redraw_subsets(
    domain: Domain,
    points: Floats,
    masks: Bools,
    uniforms: Floats,
    spacings: Spacings,
    pool: Callable[[], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Redraws of shape (points, masks, inputs), for `masks` of that shape.

    The redraws of one point share their random numbers, `uniforms` first.
    """
    count, per_point, size = masks.shape
    family = np.repeat(np.arange(count), per_point)
    masks, result = masks.reshape(-1, size) & domain.varying, points[family]
    waiting: Ints = np.flatnonzero(domain.freedom(masks) > 0)
    if waiting.size and Proposals.exist(domain):
        propose = _conditional_proposals(domain, result, masks, spacings)
        waiting = _reject(domain, result, propose, family, waiting, uniforms, rng)
    if waiting.size:
        refuse_discrete_ties(domain)
    width = size * (size + len(domain.polytope.faces()[1])) // 2
    for part in chunks(len(waiting), min(width, _WALK_CELLS // 1024), _WALK_CELLS):
        # The check on mixing needs many rows, so a few are walked several times over.
        rows = waiting[part]
        families, labels = np.unique(family[rows], return_inverse=True)
        repeats = -(-_FEWEST_WALKERS // max(len(families), len(rows) // 4))
        labels = (labels + len(families) * np.arange(repeats)[:, None]).ravel()
        tiled = np.tile(rows, repeats)
        walked = mix_given(domain, result[tiled], masks[tiled], labels, pool(), rng)
        result[rows] = walked[: len(rows)]
    return result.reshape(count, per_point, size)


def refuse_discrete_ties(domain: Domain) -> None:
    """No move of a walk keeps an equality among discrete inputs."""
    if (stuck := domain.tied & domain.discrete).any():
        raise UnreachableError(
            f"Too few points, or none, meet the equality on the discrete inputs "
            f"{domain.named(stuck)}. Solve it for one input and compute that in the "
            "model."
        )


def _reject(
    domain: Domain,
    result: Floats,
    propose: Callable[[Ints, Floats], Floats],
    family: Ints,
    waiting: Ints,
    uniforms: Floats,
    rng: np.random.Generator,
) -> Ints:
    """Fill in `result` where a proposal is feasible; return the rows left."""
    tries = _CURVED_TRIES if domain.curved else _CONVEX_TRIES
    if (domain.tied & domain.discrete).any():
        tries = _LATTICE_TRIES
    budget, repeats = tries * max(len(waiting), 256), 1
    shared = uniforms[family[waiting]]
    while True:
        rows = np.repeat(waiting, repeats)
        candidates = propose(rows, shared)
        inside = domain.contains(candidates).reshape(-1, repeats)
        accepted = np.flatnonzero(inside.any(axis=1))
        result[waiting[accepted]] = candidates[
            accepted * repeats + inside[accepted].argmax(1)
        ]
        waiting, budget = np.delete(waiting, accepted), budget - len(rows)
        if not waiting.size or budget <= 0:
            return waiting
        repeats = min(2 * repeats, max(1, 2**18 // (domain.size * len(waiting))))
        families, labels = np.unique(family[waiting], return_inverse=True)
        fresh = rng.random((len(families), repeats, domain.size))
        shared = fresh[labels].reshape(-1, domain.size)


def _conditional_proposals(
    domain: Domain, points: Floats, masks: Bools, spacings: Spacings
) -> Callable[[Ints, Floats], Floats]:
    """The unconstrained distribution of each row's masked inputs, given its others."""
    copula = domain.copula
    # Spacings propose their inputs anew, so those need not be put on their plane.
    on_plane = domain.polytope.on_planes & ~spacings.covering(domain.size)
    if copula or on_plane.any():
        distinct, kinds = distinct_rows(masks)
    if copula:
        scores = domain.scores(points)
        regressions = copula.regressions(distinct)
    if on_plane.any():
        frame = axis_frame(domain, distinct)

    def propose(rows: Ints, uniforms: Floats) -> Floats:
        if copula:
            free = copula.correlate(special.ndtri(uniforms))
            gap = (scores[rows] - free) * copula.members
            free += (gap[:, None, :] @ regressions[kinds[rows]])[:, 0]
            fresh = domain.from_scores(free)
        else:
            fresh = domain.propose(uniforms)
        start = points[rows]
        if on_plane.any():
            moved = start + frame.project(fresh - start, kinds[rows])
            fresh = np.where(on_plane, moved, fresh)
        return spacings(np.where(masks[rows], fresh, start), masks[rows], uniforms)

    return propose
