"""Acceptance-rejection sampling (von Neumann 1951; section 3.3) and its proposals.

A limit on a sum cuts a simplex off a corner of the box, and so does an order among the
inputs. Rejection from the box hardly ever hits one, and a walk is slow and loses the
evenness of Sobol' points. These proposals meet such constraints by construction, which
leaves only the others to reject by.

A shape is called with arrays that have a row for each of its inputs: their values,
which of them are free, and uniform numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._domain.domain import Domain, UnreachableError, bracket
from .._domain.marginals import Marginal
from .._utils.arrays import CHUNK_CELLS, Bools, Floats, Ints
from .._utils.messages import progress_bar
from .conditional import truncate
from .coordinates import axis_frame
from .sequences import SEQUENCE_LENGTH, Stream

# Rejection from the box does well enough on a shape of fewer inputs.
FEWEST_INPUTS = 4


@dataclass(frozen=True, eq=False)
class Sum:
    """Uniform inputs with `rates @ x` at most the `limit`, or `exactly` that.

    In the box's `corner`, that sum is least.
    """

    columns: Ints
    rates: Floats
    limit: float
    corner: Floats
    exactly: bool

    def __call__(self, values: Floats, free: Bools, uniforms: Floats) -> Floats:
        """Divide what the held inputs leave among the free, by exponential spacings."""
        start = np.where(free, self.corner[:, None], values)
        room = self.limit - self.rates @ start
        spacings = -np.log(uniforms) * free
        total = np.maximum(spacings.sum(axis=0), 1e-300)
        if not self.exactly:
            # The total is independent of the shares, so it can say how much is used.
            count = np.maximum(free.sum(axis=0), 1)
            room *= special.gammainc(count, total) ** (1 / count)
        return start + spacings * (room / total) / self.rates[:, None]


@dataclass(frozen=True, eq=False)
class Order:
    """Inputs of one distribution, which rise along the `columns`."""

    columns: Ints
    marginal: Marginal

    def __call__(self, values: Floats, free: Bools, uniforms: Floats) -> Floats:
        """Draw all anew, and stretch each free run of them between its held ends.

        So the same `uniforms` give much the same values, whichever inputs are held.
        """
        # Each of sorted uniform numbers is the largest of those below the next.
        ranks = np.arange(1, len(free) + 1)[:, None]
        drawn = np.exp(np.triu(np.ones((len(free),) * 2)) @ (np.log(uniforms) / ranks))
        both = np.stack([drawn, self.marginal.share_below(values)], axis=1)
        start, low = _last_held(both, free, 0.0).swapaxes(0, 1)
        stop, high = _last_held(both[::-1], free[::-1], 1.0)[::-1].swapaxes(0, 1)
        shares = low + (high - low) * (drawn - start) / np.maximum(stop - start, 1e-300)
        return np.where(free, self.marginal.quantile(shares), values)


def _last_held(values: Floats, free: Bools, first: float) -> Floats:
    """Return, for each input, the last held values up to it, or else `first`."""
    positions = np.empty_like(values)
    for at in range(len(values)):
        positions[at] = np.where(
            free[at], positions[at - 1] if at else first, values[at]
        )
    return positions


@dataclass(frozen=True, eq=False)
class Spacings:
    """Shapes of a domain that have no input in common."""

    shapes: tuple[Sum | Order, ...] = ()

    @classmethod
    def of(cls, domain: Domain) -> "Spacings":
        """Find the disjoint sums and orders among a domain's constraints."""
        shapes, taken = [], np.zeros(domain.size, bool)
        every: list[Sum | Order] = [*_sums(domain), *_orders(domain)]
        for shape in sorted(every, key=lambda shape: -len(shape.columns)):
            if len(shape.columns) >= FEWEST_INPUTS and not taken[shape.columns].any():
                shapes.append(shape)
                taken[shape.columns] = True
        return cls(tuple(shapes))

    def covering(self, size: int) -> Bools:
        """Flag which of so many inputs belong to a shape."""
        return np.isin(range(size), [i for shape in self.shapes for i in shape.columns])

    def __call__(self, points: Floats, masks: Bools, uniforms: Floats) -> Floats:
        """Propose the shapes' masked inputs anew, in place, and return `points`."""
        for shape in self.shapes:
            columns = shape.columns
            positive = np.maximum(uniforms.T[columns], 1e-300)
            points[:, columns] = shape(points.T[columns], masks.T[columns], positive).T
        return points


def _sums(domain: Domain) -> Iterator[Sum]:
    """Yield the sums whose simplex is smaller than the box, and no equality cuts."""
    polytope = domain.polytope
    equalities = np.count_nonzero(polytope.equalities.matrix, axis=0)
    for rows, exactly in ((polytope.equalities, True), (polytope.inequalities, False)):
        for row, limit in zip(rows.matrix, rows.limits):
            columns = np.flatnonzero(row)
            if not (domain.flat & (equalities == exactly))[columns].all():
                continue
            low, high = polytope.low[columns], polytope.high[columns]
            # An equality may be filled from either side.
            for sign in (1, -1) if exactly else (1,):
                rates = sign * row[columns]
                corner = np.where(rates > 0, low, high)
                sides = (sign * limit - rates @ corner) / np.abs(rates * (high - low))
                log_volume = np.log(sides).sum() - special.gammaln(len(columns) + 1)
                if log_volume < 0:
                    yield Sum(columns, rates, sign * limit, corner, exactly)


def _orders(domain: Domain) -> Iterator[Order]:
    """Yield chains of inputs, of which each is at most the next."""
    usable = domain.continuous & ~domain.tied
    if domain.copula:
        usable &= ~domain.copula.members
    rows, marginals = domain.polytope.inequalities, domain.marginals
    following: dict[int, int] = {}
    for row, limit in zip(rows.matrix, rows.limits):
        lesser, greater = int(row.argmax()), int(row.argmin())
        compares_two = np.count_nonzero(row) == 2 and row.sum() == limit == 0
        if (
            compares_two
            and usable[[lesser, greater]].all()
            and _alike(marginals[lesser], marginals[greater])
        ):
            following.setdefault(lesser, greater)
    for first in sorted(following.keys() - following.values()):
        chain = [first]
        while chain[-1] in following and len(chain) < domain.size:
            chain.append(following[chain[-1]])
        yield Order(np.array(chain), marginals[first])


def _alike(first: Marginal, second: Marginal) -> bool:
    """Test whether two inputs have the same quantiles."""
    shares = np.linspace(0.001, 0.999, 33)
    return np.array_equal(first.quantile(shares), second.quantile(shares))


class Proposals:
    """The unconstrained distribution, on the equalities' plane or in tighter bounds.

    `mass` is the probability of the box that is proposed from.
    """

    def __init__(self, domain: Domain, tighten: bool = False) -> None:
        self.domain, self.mass, self.spans = domain, 1.0, None
        planes = domain.polytope.equalities
        if len(planes):
            self.frame = axis_frame(domain, np.ones((1, domain.size), bool))
            self.on_plane = np.linalg.lstsq(planes.matrix, planes.limits)[0]
        if tighten:
            low, high = bracket(domain)
            if not len(planes) and not domain.copula:
                # A discrete span leaves out its lower end.
                reach = 1e-6 * domain.discrete
                ends = zip(
                    domain.marginals, (low - reach)[:, None], (high + reach)[:, None]
                )
                self.spans = [truncate(*end) for end in ends]
                masses = [
                    span.mass[0] for span in self.spans if not span.marginal.fixed
                ]
                self.mass = float(np.prod(masses))

    @staticmethod
    def exist(domain: Domain) -> bool:
        """Test that the inputs which are solved from equalities have flat densities."""
        return bool(domain.flat[domain.polytope.on_planes].all())

    def __call__(self, uniforms: Floats) -> tuple[Floats, Bools, int]:
        """Return points, flags for the feasible, and how many count as proposals."""
        points, polytope = self._points(uniforms), self.domain.polytope
        count = len(points)
        if len(polytope.equalities):
            in_box = (points >= polytope.low) & (points <= polytope.high)
            count = in_box.all(axis=1).sum()
        return points, self.domain.contains(points), count

    def _points(self, uniforms: Floats) -> Floats:
        """Map uniform numbers to proposals that meet the equalities."""
        if self.spans:
            pairs = zip(self.spans, uniforms.T)
            points = np.vstack([span.at(u[None]) for span, u in pairs]).T
        else:
            points = self.domain.propose(uniforms)
        if len(self.domain.polytope.equalities):
            steps = self.frame.project(points - self.on_plane, np.zeros(1, int))
            tied = self.domain.polytope.on_planes
            points[:, tied] = (self.on_plane + steps)[:, tied]
        return points

    def rate(self, rng: np.random.Generator, most: int) -> float:
        """Estimate the share of feasible proposals, from 64 hits or `most` tries."""
        hits, tries, step = 0, 0, 256
        while hits < 64 and tries < most:
            hits += self(rng.random((step, self.domain.size)))[1].sum()
            tries += step
            step = min(2 * step, CHUNK_CELLS // self.domain.size)
        return hits / tries

    def accept(
        self, count: int, stream: Stream, skip: int = 0
    ) -> tuple[Floats, Floats, float]:
        """Draw `count` feasible points, after discarding the first `skip`.

        Returns the points, their unused uniform numbers, and the acceptance.
        """
        size = self.domain.size
        points, further = np.empty((count, size)), np.empty((count, stream.size - size))
        filled = hits = proposed = tries = 0
        with progress_bar("Sampling", count, "points") as bar:
            while filled < count:
                if tries > SEQUENCE_LENGTH // 2 - CHUNK_CELLS:
                    raise UnreachableError(
                        f"Only {filled:,} of {tries:,} proposals were feasible. Lower "
                        "N, or tighten the bounds."
                    )
                step = min(max(1024, tries), CHUNK_CELLS // stream.size)
                uniforms = stream.take(step)
                candidates, inside, counted = self(uniforms[:, :size])
                rows = np.flatnonzero(inside)[max(skip - hits, 0) :][: count - filled]
                points[filled : filled + len(rows)] = candidates[rows]
                further[filled : filled + len(rows)] = uniforms[rows, size:]
                filled, tries = filled + len(rows), tries + step
                hits, proposed = hits + inside.sum(), proposed + counted
                bar.update(len(rows))
        return points, further, float(self.mass * hits / proposed)


class SpacedProposals(Proposals):
    """Proposals that meet sums and orders exactly, and estimate no acceptance."""

    def __init__(self, domain: Domain, spacings: Spacings) -> None:
        super().__init__(domain, tighten=True)
        self.spacings, self.mass = spacings, np.nan

    def __call__(self, uniforms: Floats) -> tuple[Floats, Bools, int]:
        everything = np.ones(uniforms.shape, bool)
        points = self.spacings(self._points(uniforms), everything, uniforms)
        return points, self.domain.contains(points), len(points)
