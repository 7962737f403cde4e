"""The domain's two operations: draw points, and redraw some of their inputs.

Rejection comes first, because it is exact on any slice. Rows whose slice is too
thin for it walk. Which rows those are does not depend on the inputs being redrawn,
so the split adds no bias.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from .._domain.domain import Domain, UnreachableError, beyond_rounding
from .._utils.arrays import Bools, Floats, Ints, any_along, chunks, distinct_rows
from .._utils.messages import progress_bar, quoted
from . import sequences as cube
from .conditional import redraw_input
from .coordinates import axis_frame
from .mcmc import mix, mix_given
from .rejection import Proposals, SpacedProposals, Spacings
from .subset_simulation import copies, subset_simulation

# The mean number of tries per row. A walk is reliable on a convex slice, so rejection
# gives up sooner there.
_CONVEX_TRIES, _CURVED_TRIES, _LATTICE_TRIES = 24, 256, 2**16
_FEWEST_REDRAWN = 256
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
    """Redraw the inputs in `masks`, in their shape (points, masks, inputs).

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
        repeats = -(-_FEWEST_REDRAWN // max(len(families), len(rows) // 4))
        labels = (labels + len(families) * np.arange(repeats)[:, None]).ravel()
        tiled = np.tile(rows, repeats)
        walked = mix_given(domain, result[tiled], masks[tiled], labels, pool(), rng)
        result[rows] = walked[: len(rows)]
    return result.reshape(count, per_point, size)


def refuse_discrete_ties(domain: Domain) -> None:
    """Refuse an equality among discrete inputs, which no move of a walk keeps."""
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
    """Propose each row's masked inputs given its others, without constraints."""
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


InverseCDFs: TypeAlias = Sequence[Callable[[Floats, Floats], Floats]]

_PILOT_CELLS, _LAST_PILOT_CELLS = 2**19, 2**24
_WORTH_TIGHTENING = 0.25
# Spacings are used if they raise the share of feasible proposals so many times.
_WORTH_SPACING = 4
# Rejection keeps the evenness of Sobol' points, so it is used while it needs no more
# than this many random numbers per point, or this many in all.
_QUICK_PER_POINT, _QUICK_IN_ALL = 5e3, 3e7
_MOST_SKIPPED_CELLS = 2**30
_FEWEST_WALKERS, _MOST_WALKERS = 2048, 8192


@dataclass(frozen=True, eq=False)
class Draw:
    """Feasible points, each with uniform numbers to spend on its redraws."""

    points: Floats
    uniforms: Floats
    acceptance: float
    method: str


class Sampler:
    """Draws from one domain with one generator, by the best method that works."""

    def __init__(
        self,
        domain: Domain,
        rng: np.random.Generator,
        sequence: cube.Sequence | None = None,
    ) -> None:
        self.domain = domain
        self.rng = rng
        self.sequence = sequence or cube.Sequence()
        self._redraws, self._spacings = 1, Spacings()
        self._pools: list[Floats] = []  # Shared with reseeded copies.

    def reseeded(
        self, seed: Any, shuffled: bool = False, redraws: int = 1
    ) -> "Sampler":
        """Start another stream of the same domain, reusing what is known of it.

        Its points come with the uniform numbers for so many independent `redraws`.
        """
        other = copy(self)
        other._redraws = redraws
        other.rng = np.random.default_rng(seed)
        other.sequence = replace(self.sequence, shuffled=shuffled)
        return other

    def with_spacings(self) -> "Sampler":
        """Return a quicker, more even sampler, if the domain has a thin sum or order.

        It is for an analyzer's own points. The samplers' rows for a seed may not
        change.
        """
        spacings = Spacings.of(self.domain)
        if not spacings.shapes or not Proposals.exist(self.domain):
            return self
        proposals = SpacedProposals(self.domain, spacings)
        rate = proposals.rate(np.random.default_rng(0), self._pilot(_PILOT_CELLS))
        if rate <= _WORTH_SPACING * self.rate:
            return self
        other = copy(self)
        other._spacings, other._proposals = spacings, (proposals, rate)
        return other

    def draw(self, count: int, inverse_cdfs: InverseCDFs | None = None) -> Draw:
        """Draw `count` feasible points: by inversion, by rejection or by a walk."""
        if inverse_cdfs is not None:
            return self._invert(count, inverse_cdfs)
        proposals, rate = self._proposals
        if self.walks(count):
            try:
                return self._walk(count)
            except UnreachableError:
                # Slow rejection is still right where nothing else works.
                if Proposals.exist(self.domain):
                    rate = proposals.rate(self.rng, self._pilot(_LAST_PILOT_CELLS))
                if rate * cube.SEQUENCE_LENGTH / 4 < count:
                    raise
        method = (
            "rejection in tighter bounds" if proposals.mass < 0.999 else "rejection"
        )
        # A second batch skips the first one's points, not only as many proposals.
        skip = int(self.sequence.skip_values) if self.domain.constrained else 0
        if skip * self.domain.size > rate * _MOST_SKIPPED_CELLS:
            raise ValueError(
                f"skip_values of {skip:,} is too many on this domain. Use another seed."
            )
        stream = self._stream(1 + self._redraws, skipped=bool(skip))
        return Draw(*proposals.accept(count, stream, skip), method)

    @property
    def rate(self) -> float:
        """The share of proposals that rejection accepts."""
        return self._proposals[1]

    def walks(self, count: int) -> bool:
        """Test whether rejection is too slow for so many points."""
        return (
            self.rate * max(_QUICK_PER_POINT, _QUICK_IN_ALL / count) < self.domain.size
        )

    def redraw(self, points: Floats, masks: Bools, uniforms: Floats) -> Floats:
        """Redraw each mask's inputs from their distribution given the other inputs.

        `masks` has shape (redraws, inputs) or, to differ between points,
        (points, redraws, inputs), which is also the shape of the result.
        """
        domain = self.domain
        shape = len(points), *masks.shape[-2:]
        # Masks that all points share are looked at once, and only then broadcast.
        masks = masks & domain.varying
        alone = masks.sum(axis=-1, keepdims=True) == 1
        if alone.all():
            result = np.repeat(points[:, None], shape[1], axis=1)
        else:
            result = redraw_subsets(
                domain,
                points,
                np.broadcast_to(masks & ~alone, shape).copy(),
                uniforms,
                self._spacings,
                lambda: self._pool,
                self.rng,
            )
        single = masks & alone & ~domain.tied
        for column in np.flatnonzero(any_along(single.reshape(-1, domain.size), 0)):
            rows, slots = np.nonzero(np.broadcast_to(single[..., column], shape[:2]))
            moved = points.take(rows, axis=0)
            moved[:, column] = redraw_input(
                domain, moved, int(column), uniforms[rows, column], self.rng
            )
            # Rounding can put a value at the very end of a slice just outside it.
            bound = domain.constrained_inputs[column]
            inside = domain.contains(moved) if bound else np.ones(len(moved), bool)
            result[rows[inside], slots[inside], column] = moved[inside, column]
        return result

    def redraw_chain(self, points: Floats, masks: Bools, uniforms: Floats) -> Floats:
        """Redraw as `redraw` does, for masks that free more inputs at each step.

        Inputs keep their new values until one that they depend on is freed. That saves
        work, and two steps then differ in little but the input that joined.
        """
        domain, rows = self.domain, np.arange(len(points))[:, None]
        apart = points[:, None]
        if not domain.linked.all():
            apart = self.redraw(points, ~domain.linked[None], uniforms)
        result = np.where(masks, apart, points[:, None])
        for component in np.unique(domain.components[domain.linked]):
            members = domain.components == component
            freed = np.maximum.accumulate(masks[:, :, members].sum(axis=2), axis=1)
            joins = np.diff(freed, axis=1, prepend=0) > 0
            turns = np.cumsum(joins, axis=1)
            moving = np.zeros((len(points), turns.max() + 1, domain.size), bool)
            moving[np.nonzero(joins)[0], turns[joins]] = masks[joins] & members
            moved = self.redraw(points, moving, uniforms)[:, :, members]
            result[:, :, members] = moved[rows, turns]
        return result

    @property
    def _pool(self) -> Floats:
        """Feasible points that guide the walks of redraws."""
        if not self._pools:
            self._pools.append(self.draw(_MOST_WALKERS).points)
        return self._pools[0]

    def _pilot(self, cells: int) -> int:
        """Return the number of trial proposals that fit in this many `cells`."""
        return min(cells // self.domain.size, 2**18 if self.domain.slow else cells)

    @cached_property
    def _proposals(self) -> tuple[Proposals, float]:
        """The proposals for rejection sampling, and their rate of acceptance."""
        proposals, tries = Proposals(self.domain), self._pilot(_PILOT_CELLS)
        if not Proposals.exist(self.domain):
            return proposals, 0.0
        rate = proposals.rate(self.rng, tries)
        if rate < _WORTH_TIGHTENING:
            proposals = Proposals(self.domain, tighten=True)
            rate = proposals.rate(self.rng, tries)
        return proposals, rate

    @cached_property
    def _reached(self) -> tuple[Floats, float]:
        """A population in the domain and the acceptance, by subset simulation."""
        refuse_discrete_ties(self.domain)
        return subset_simulation(self.domain, self.rng)

    def _stream(self, halves: int, skipped: bool = False) -> cube.Stream:
        """Start a stream with `halves` uniform numbers for each input."""
        sequence = replace(self.sequence, skip_values=0) if skipped else self.sequence
        return cube.Stream(sequence, halves * self.domain.size, self.rng)

    def _walk(self, count: int) -> Draw:
        """Draw points by Markov chains, from a population in the domain."""
        population, acceptance = self._reached
        if skip := int(self.sequence.skip_values):
            self.rng = np.random.default_rng([int(self.rng.integers(2**63)), skip])
        points = np.empty((count, self.domain.size))
        walkers = int(
            np.clip(count, max(_FEWEST_WALKERS, len(population)), _MOST_WALKERS)
        )
        with progress_bar("Sampling", count, "points") as bar:
            for rows in chunks(count, 1, walkers):
                population = mix(self.domain, copies(population, walkers), self.rng)
                points[rows] = self.rng.permutation(population)[
                    : rows.stop - rows.start
                ]
                bar.update(rows.stop - rows.start)
        method = "levels" if self.domain.curved else "walk"
        return Draw(points, self._stream(self._redraws).take(count), acceptance, method)

    def _invert(self, count: int, functions: InverseCDFs) -> Draw:
        """Draw points by sequential sampling from inverse CDFs (eq. 56)."""
        domain, size = self.domain, self.domain.size
        if (
            callable(functions)
            or len(functions) != size
            or not all(map(callable, functions))
        ):
            raise ValueError(
                f"inverse_cdfs must be a list of {size} functions, one for each input, "
                "of the form (u, earlier_columns) -> column."
            )
        uniforms = self._stream(2).take(count)
        points = np.empty((count, size))
        for column, function in enumerate(functions):
            values = function(uniforms[:, column].copy(), points[:, :column].copy())
            if np.shape(values) != (count,) or not np.isfinite(values).all():
                raise ValueError(
                    f"The inverse CDF of {quoted(domain.names[column])} must return "
                    f"{count} finite numbers, one for each u."
                )
            points[:, column] = values
        outside = beyond_rounding(domain, points)
        if outside:
            raise ValueError(
                f"inverse_cdfs gave points outside the domain: {outside} Correct the "
                "functions or the constraints."
            )
        return Draw(points, uniforms[:, size:], np.nan, "inverse CDFs")


def steady_sampler(domain: Domain, points: Floats | None = None) -> Sampler:
    """Make a sampler for an analyzer's points, which ignore the user's seed.

    They do depend on the study's `points`, so that their error is independent between
    studies. Only the order of the values counts, which units and rounding keep.
    """
    entropy = [0x5A11B]
    if points is not None:
        ranks = np.argsort(points[:24, domain.varying], axis=0, kind="stable")
        entropy += ranks.ravel().tolist()
    return Sampler(domain, np.random.default_rng(entropy))
