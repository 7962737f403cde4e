"""Acceptance-rejection sampling (von Neumann 1951; section 3.3)."""

import numpy as np

from .._domain.bracketing import bracket
from .._domain.domain import Domain, UnreachableError
from .._utils.arrays import CHUNK_CELLS, Bools, Floats
from .._utils.progress import progress_bar
from .conditional.truncated import truncate
from .coordinates import axis_frame
from .sequences import SEQUENCE_LENGTH, Stream
from .spacings import Spacings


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
        """An input solved from an equality is right only if its density is flat."""
        return bool(domain.flat[domain.polytope.on_planes].all())

    def __call__(self, uniforms: Floats) -> tuple[Floats, Bools, int]:
        """Points, which are feasible, and how many count as proposals."""
        points, polytope = self._points(uniforms), self.domain.polytope
        count = len(points)
        if len(polytope.equalities):
            in_box = (points >= polytope.low) & (points <= polytope.high)
            count = in_box.all(axis=1).sum()
        return points, self.domain.contains(points), count

    def _points(self, uniforms: Floats) -> Floats:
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
        """The share of feasible proposals, from 64 hits or `most` tries."""
        hits, tries, step = 0, 0, 256
        while hits < 64 and tries < most:
            hits += self(rng.random((step, self.domain.size)))[1].sum()
            tries += step
            step = min(2 * step, CHUNK_CELLS // self.domain.size)
        return hits / tries

    def accept(
        self, count: int, stream: Stream, skip: int = 0
    ) -> tuple[Floats, Floats, float]:
        """`count` feasible points after `skip`, their other coordinates, acceptance."""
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
    """With the domain's thin shapes filled exactly. They tell no acceptance."""

    def __init__(self, domain: Domain, spacings: Spacings) -> None:
        super().__init__(domain, tighten=True)
        self.spacings, self.mass = spacings, np.nan

    def __call__(self, uniforms: Floats) -> tuple[Floats, Bools, int]:
        everything = np.ones(uniforms.shape, bool)
        points = self.spacings(self._points(uniforms), everything, uniforms)
        return points, self.domain.contains(points), len(points)
