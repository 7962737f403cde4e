"""Drawing and redrawing under the stated distribution times a likelihood."""

from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, any_along, chunks
from .metropolis import Chains, Target
from .mixture import Mixture
from .sampler import Draw, InverseCDFs, Sampler

# The correlation that chains may keep with their start: between two of their points,
# before the first one, and in a redraw, whose total effect falls short by that share.
_BETWEEN_POINTS, _BEFORE_THE_FIRST, _IN_A_REDRAW = 0.35, 0.1, 0.02
_MOST_STEPS, _MOST_FOR_A_POINT, _MOST_IN_A_REDRAW = 64, 12, 96
# The proposal is fitted to so many rounds of the chains, and then stays as it is.
_ROUNDS_FOR_THE_PROPOSAL = 3
_CHUNK_CELLS, _KEPT_CELLS = 2**21, 2**22


def completed(points: Floats, columns: Ints, stated: Sampler) -> Floats:
    """Copy the points, and draw anew the inputs outside these columns."""
    if len(columns) == stated.domain.varying.sum() or not len(points):
        return points.copy()
    fresh = stated.draw(len(points)).points
    fresh[:, columns] = points[:, columns]
    return fresh


@dataclass(eq=False)
class _Shared:
    """What the reseeded copies of a sampler have in common."""

    mixture: Mixture | None = None
    redraws: dict[bytes, Floats] = field(default_factory=dict)
    room: int = _KEPT_CELLS
    # For each kind of redraw: its rows, and the sum of their leftover correlations.
    leftovers: dict[bytes, Floats] = field(default_factory=dict)


class PosteriorSampler(Sampler):
    """Samples a `target` by chains that start from a `population` which follows it.

    The `stated` sampler serves the inputs that the likelihood does not depend on.
    """

    def __init__(self, stated: Sampler, target: Target, population: Floats) -> None:
        super().__init__(target.domain, np.random.default_rng(0))
        self.stated, self.target, self.population = stated, target, population
        self._shared = _Shared()

    def with_spacings(self) -> Sampler:
        return self

    def walks(self, count: int) -> bool:
        return True

    @property
    def rate(self) -> float:
        return self.stated.rate

    @property
    def leftover(self) -> float:
        """The largest mean correlation that some kind of redraw has failed to lose."""
        sums = self._shared.leftovers.values()
        return max((float(total / count) for count, total in sums), default=0.0)

    @property
    def mixture(self) -> Mixture:
        """The proposal, which is fitted to more points than the population has."""
        if self._shared.mixture is None:
            rng, target = np.random.default_rng(0), self.target
            rough = Mixture.fit(target.coordinates(self.population, rng), rng)
            chains, rounds = Chains(target, rough, self.population.copy(), rng), []
            for _ in range(_ROUNDS_FOR_THE_PROPOSAL):
                chains.mix(_BETWEEN_POINTS, _MOST_FOR_A_POINT)
                rounds.append(chains.coordinates.copy())
            self._shared.mixture = Mixture.fit(np.vstack(rounds), rng)
        return self._shared.mixture

    def started_chains(self) -> Chains:
        """Start a chain at each point of the population, and run its burn-in."""
        starts = self.rng.permutation(self.population)
        chains = Chains(self.target, self.mixture, starts, self.rng)
        chains.mix(_BEFORE_THE_FIRST, _MOST_STEPS)
        return chains

    def next_round(self, chains: Chains) -> Draw:
        """Move the chains on, and return one point from each."""
        chains.mix(_BETWEEN_POINTS, _MOST_FOR_A_POINT)
        stated = self.stated.reseeded(self.rng, shuffled=True)
        points = completed(chains.points, self.target.columns, stated)
        uniforms = self.rng.random((len(points), self._redraws * self.domain.size))
        return Draw(points, uniforms, np.nan, "tempering")

    def draw(self, count: int, inverse_cdfs: InverseCDFs | None = None) -> Draw:
        """Draw `count` points. Those of one chain are slightly correlated."""
        chains, n_rounds = self.started_chains(), -(-count // len(self.population))
        rounds = [self.next_round(chains) for _ in range(n_rounds)]
        points = np.vstack([each.points for each in rounds])[:count]
        uniforms = np.vstack([each.uniforms for each in rounds])[:count]
        return Draw(points, uniforms, np.nan, "tempering")

    def redraw(self, points: Floats, masks: Bools, uniforms: Floats) -> Floats:
        """Redraw as `Sampler.redraw` does. The result depends on the arguments alone.

        Redraws are costly and every output needs the same ones, so they are kept.
        """
        domain, shared = self.domain, self._shared
        digest = blake2b(b"".join(e.tobytes() for e in (points, masks, uniforms)))
        key, rng = digest.digest(), np.random.default_rng(list(digest.digest()[:16]))
        read = np.isin(range(domain.size), self.target.columns)
        result = self.stated.reseeded(rng).redraw(points, masks & ~read, uniforms)
        masks = np.broadcast_to(masks & read, result.shape)
        if key in shared.redraws:
            result[masks] = shared.redraws[key]
            return result
        rows, slots = np.nonzero(domain.freedom(masks) > 0)
        width = len(self.target.columns) * len(self.mixture.means)
        for part in chunks(
            len(rows), width * len(self.target.columns), 16 * _CHUNK_CELLS
        ):
            at = rows[part], slots[part]
            result[at] = self._walked(result[at], masks[at][:, read], rng)
        if masks.sum() <= shared.room:
            shared.redraws[key] = result[masks]
            shared.room -= int(masks.sum())
        return result

    def _walked(self, points: Floats, masks: Bools, rng: np.random.Generator) -> Floats:
        """Redraw the masked inputs by chains, and note how well those have mixed."""
        target = self.target
        chains = Chains(target, self.mixture, points, rng, masks)
        # A run may lie outside the region, where its chain has nowhere to go.
        inside = np.isfinite(chains.log_targets).all()
        most_steps = _MOST_IN_A_REDRAW if inside else _MOST_FOR_A_POINT
        leftover = chains.forget_start(_IN_A_REDRAW, most_steps)
        if inside:
            sums = self._shared.leftovers.setdefault(
                any_along(masks, 0).tobytes(), np.zeros(2)
            )
            sums += len(points) * np.array([1, leftover])
        return chains.points
