"""Gibbs sampling with Metropolis-Hastings jumps, run until the chains have mixed.

On a polytope this is coordinate hit-and-run (Smith 1984). Curved or uneven lines are
searched by slice sampling with shrinkage (Neal 2003).

A walk along lines cannot move between the separate parts of a domain. An independence
sampler (Tierney 1994) and the crossover of population Monte Carlo (Liang and Wong 2001)
give each part its probability.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from .._domain.domain import Domain, UnreachableError
from .._utils.arrays import Bools, Floats, Ints, any_along, distinct_rows
from .._utils.messages import progress_bar
from .conditional import lines_through
from .coordinates import Frame, fitted_frame

_WINDOW = 8.0
_MOST_SHRINKS = 48
# In a fixed order a sum's slack only diffuses from each input to the next, which
# takes too long over more moves than this. Those come in random order.
_LONG_SWEEP = 128


@dataclass(frozen=True, eq=False)
class _Move:
    """One slot of a frame, cut down to the rows, inputs and faces that it touches."""

    count: int
    forms: Ints
    inputs: Bools
    direction: Floats
    faces: Ints
    rates: Floats


class Gibbs:
    """Moves the inputs `masks[kinds[r]]` of each row r of `points`, in place.

    Rows must come in falling order of their frame's `counts`. Rows of one
    `family` share their random numbers, so that they end near each other.
    """

    def __init__(
        self,
        domain: Domain,
        points: Floats,
        masks: Bools,
        frame: Frame,
        rng: np.random.Generator,
        kinds: Ints | None = None,
        family: Ints | None = None,
    ) -> None:
        self.domain, self.points, self.frame, self.rng = domain, points, frame, rng
        self.kinds = np.zeros(len(points), int) if kinds is None else kinds
        self.family = np.arange(len(points)) if family is None else family
        self.masks = masks & domain.varying
        self.matrix, self.limits = domain.polytope.faces()
        self.moves = [self._move(slot) for slot in range(frame.chosen.shape[1])]
        self.sweeps = 0

    def sweep(self) -> None:
        """Offer one move to every input that may move."""
        moving = self.masks.any(axis=0)
        uneven = moving & ~self.domain.flat
        # Along an axis an uneven distribution is drawn exactly, whereas other
        # directions need a search. So these are tried less often, unless nothing else
        # moves.
        if (
            not uneven.any()
            or (moving & self.domain.tied).any()
            or self.sweeps % 4 == 3
        ):
            self._sweep_frame()
        if uneven.any():
            for column in np.flatnonzero(moving & ~self.domain.tied):
                self._move_axis(int(column))
        self.sweeps += 1

    def uniforms(self, kinds: int = 1) -> Floats:
        """Draw uniform numbers of shape (kinds, families)."""
        return self.rng.random((kinds, self.family.max() + 1))

    def offer(self, candidates: Floats, log_odds: Floats | float = 0.0) -> None:
        """Make a Metropolis step. `log_odds` holds all but the points' densities."""
        moved = any_along(self.masks, 0)
        rows = np.flatnonzero(self.domain.contains(candidates) & (log_odds > -np.inf))
        odds = np.broadcast_to(log_odds, len(candidates))[rows]
        odds = odds + self.domain.log_density(candidates[rows], moved)
        odds = odds - self.domain.log_density(self.points[rows], moved)
        rows = rows[np.log(self.uniforms()[0, self.family[rows]]) < odds]
        self.points[rows] = candidates[rows]

    def _move(self, slot: int) -> _Move:
        """Prepare the move along one direction of the frame."""
        count = int(np.sum(self.frame.counts[self.kinds] > slot))
        kinds = self.kinds[: count if len(self.masks) > 1 else 1]
        directions = self.frame.directions[:, slot]
        rates = self.matrix @ directions.T
        rates[np.abs(rates) < 1e-13 * (np.abs(self.matrix) @ np.abs(directions).T)] = 0
        inputs = any_along(directions, 0)
        faces = np.flatnonzero(rates.any(axis=1))
        direction = np.ascontiguousarray(directions[kinds][:, inputs].T)
        rates = np.ascontiguousarray(rates[faces][:, kinds])
        forms = self.frame.chosen[kinds, slot]
        return _Move(count, forms, inputs, direction, faces, rates)

    def _sweep_frame(self) -> None:
        """Move every point once along each direction of its frame."""
        slack = np.maximum(self.limits[:, None] - self.matrix @ self.points.T, 1e-300)
        table = self.uniforms(len(self.frame.forms))
        count = len(self.moves)
        order = self.rng.permutation(count) if count > _LONG_SWEEP else range(count)
        for move in (self.moves[slot] for slot in order):
            room = slack[move.faces, : move.count]
            with np.errstate(divide="ignore", over="ignore"):
                pressure = move.rates / room
                low = -1 / np.abs(pressure.min(axis=0, initial=0))
                high = 1 / np.abs(pressure.max(axis=0, initial=0))
            uniforms = table[move.forms, self.family[: move.count]]
            if self.domain.flat[move.inputs].all() and not self.domain.curved:
                steps = low + (high - low) * uniforms
            else:
                steps = self._search_line(move, low, high, uniforms)
            for column, rate in zip(np.flatnonzero(move.inputs), move.direction):
                self.points[: move.count, column] += rate * steps
            room -= move.rates * steps
            slack[move.faces, : move.count] = np.maximum(room, 1e-300, out=room)

    def _search_line(
        self, move: _Move, low: Floats, high: Floats, uniforms: Floats
    ) -> Floats:
        """Move by slice sampling along a direction, within a randomly placed window."""
        start, family = self.points[: move.count], self.family[: move.count]
        height, offset = self.uniforms(2)[:, family]
        floor = self.domain.log_density(start, move.inputs) + np.log(height)
        direction = np.broadcast_to(move.direction, (len(move.direction), move.count))
        reading = [c for c in self.domain.curved if c.reads[move.inputs].any()]

        def allowed(rows: Ints, steps: Floats) -> Bools:
            columns = start.T[:, rows]
            columns[move.inputs] += direction[:, rows] * steps
            good = self.domain.log_density(columns.T, move.inputs) >= floor[rows]
            for constraint in reading:
                good &= constraint.margin(columns) >= 0
            return good

        low = np.maximum(low, -_WINDOW * offset)
        high = np.minimum(high, _WINDOW * (1 - offset))
        return self._shrink(low, high, uniforms, allowed)

    def _move_axis(self, column: int) -> None:
        """Move one input of every point along its feasible slice."""
        rows = np.flatnonzero(self.masks[self.kinds, column])
        lines = lines_through(self.domain, self.points[rows], column)
        positions = self.uniforms()[0, self.family[rows], None]
        if lines.constraints:
            current = lines.own_positions()

            def allowed(some: Ints, steps: Floats) -> Bools:
                return (
                    lines.take(some).margins(current[some] + steps[:, None])[:, 0] >= 0
                )

            steps = self._shrink(
                -current[:, 0], 1 - current[:, 0], positions[:, 0], allowed
            )
            moved = np.flatnonzero(steps)
            rows, lines = rows[moved], lines.take(moved)
            positions = (current + steps[:, None])[moved]
        self.points[rows, column] = lines.span.at(positions)[:, 0]

    def _shrink(
        self,
        low: Floats,
        high: Floats,
        uniforms: Floats,
        allowed: Callable[[Ints, Floats], Bools],
    ) -> Floats:
        """Draw steps in (low, high), closing in on 0 after each refusal."""
        steps, rows = np.zeros(len(low)), np.arange(len(low))
        for _ in range(_MOST_SHRINKS):
            if not rows.size:
                break
            tried = low + (high - low) * uniforms
            good = allowed(rows, tried)
            steps[rows[good]] = tried[good]
            low = np.where(tried < 0, tried, low)[~good]
            high = np.where(tried < 0, high, tried)[~good]
            rows = rows[~good]
            uniforms = self.rng.random(len(rows))
        return steps


_MOST_CLUSTERS = 8
_POINTS_PER_DIMENSION = 30


class IndependenceSampler:
    """Independent proposals from a Gaussian mixture fitted to the population."""

    def __init__(self, walk: Gibbs) -> None:
        """Fit a normal distribution to each k-means cluster of the walk's points."""
        self.walk = walk
        self.forms = walk.frame.forms[walk.frame.chosen[0]]
        self.parts: list[tuple[float, Floats, Floats]] = []
        size = len(self.forms)
        if not size:
            return
        coordinates = walk.points @ self.forms.T
        most = len(coordinates) // (_POINTS_PER_DIMENSION * size)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # An empty cluster is skipped below.
            count = int(np.clip(most, 1, _MOST_CLUSTERS))
            centred = coordinates - coordinates.mean(axis=0)
            _, labels = kmeans2(centred, count, minit="++", seed=walk.rng)
        for label in np.unique(labels):
            members = coordinates[labels == label]
            if len(members) > 1:
                spread = np.atleast_2d(np.cov(members.T))
                # A small cluster's covariance is shrunk towards its diagonal.
                trust = len(members) / (len(members) + size)
                diagonal = np.diag(np.diag(spread) * (1 - trust) + 1e-12)
                root = np.linalg.cholesky(trust * spread + diagonal)
                self.parts.append((len(members), members.mean(axis=0), root))

    def __call__(self) -> None:
        """Offer every point a Metropolis-Hastings move drawn from the mixture."""
        if not self.parts:
            return
        walk = self.walk
        here = walk.points @ self.forms.T
        weights = np.array([weight for weight, _, _ in self.parts], float)
        picks = walk.rng.choice(len(weights), len(here), p=weights / weights.sum())
        there = walk.rng.standard_normal(here.shape)
        for index, (_, mean, root) in enumerate(self.parts):
            there[picks == index] = mean + there[picks == index] @ root.T
        candidates = walk.points + (there - here) @ walk.frame.directions[0]
        walk.offer(candidates, self._log_density(here) - self._log_density(there))

    def _log_density(self, coordinates: Floats) -> Floats:
        """Compute the mixture's log density, up to a constant."""
        terms = []
        for weight, mean, root in self.parts:
            unit = (coordinates - mean) @ np.linalg.inv(root).T
            height = np.log(weight) - np.log(np.diag(root)).sum()
            terms.append(height - 0.5 * np.einsum("ij,ij->i", unit, unit))
        return special.logsumexp(terms, axis=0)


def crossover(walk: Gibbs, pool: Floats) -> None:
    """Propose for each point the moving inputs of a feasible point from `pool`.

    The two trade those inputs, and the trade stands only if both stay feasible.
    That makes the move its own reverse, so it keeps the distribution given the held
    inputs.
    """
    domain = walk.domain
    partners = pool[(walk.uniforms()[0, walk.family] * len(pool)).astype(int)]
    masks = walk.masks[walk.kinds]
    steps = (partners - walk.points) * masks
    if len(domain.polytope.equalities):
        steps = np.where(domain.tied, walk.frame.project(steps, walk.kinds), steps)
    plain = masks & ~domain.tied
    candidates = np.where(plain, partners, walk.points + steps)
    traded = np.where(plain, walk.points, partners - steps)
    rows = np.flatnonzero(domain.contains(traded))
    moved = any_along(masks, 0)
    log_odds = np.full(len(traded), -np.inf)
    log_odds[rows] = domain.log_density(traded[rows], moved)
    log_odds[rows] -= domain.log_density(partners[rows], moved)
    walk.offer(candidates, log_odds)


_MOST_SWEEPS, _MOST_MOVES = 2**12, 2**16
_PATIENCE = 32
_JUMPS_PER_SWEEP = 3
_ADVICE = (
    "The domain is too thin and curved, or in too many separate parts. Solve the "
    "tightest constraint for one input, widen it, or study the parts one at a time."
)


def stirrer(
    domain: Domain, points: Floats, rng: np.random.Generator
) -> Callable[[], None]:
    """Return a function that moves every input of `points` once, in place."""
    everything = np.ones((1, domain.size), bool)
    walk = Gibbs(
        domain, points, everything, fitted_frame(domain, everything, points), rng
    )
    jumps = [IndependenceSampler(walk)] * _JUMPS_PER_SWEEP if domain.curved else []

    def stir() -> None:
        walk.sweep()
        for jump in jumps:
            jump()

    return stir


def mix(domain: Domain, start: Floats, rng: np.random.Generator) -> Floats:
    """Turn any feasible points into independent ones of the distribution.

    Rounds double in length until one leaves no correlation with its own start and
    no drift. The rounds before it were as long again, which squares what is left.
    """
    points, sweeps = np.array(start, order="F"), 2
    tolerance = 0.05 + 4 / np.sqrt(len(points))
    with progress_bar("Mixing", None, "sweeps") as bar:
        while True:
            before, stir = points.copy(), stirrer(domain, points, rng)
            for _ in range(sweeps):
                stir()
                bar.update()
            memory = _memory(before[:, domain.varying], points[:, domain.varying])
            if memory < tolerance and sweeps > 4:
                return _where_feasible(domain, points, start)
            hopeless = sweeps >= _PATIENCE and memory ** (_MOST_SWEEPS / sweeps) > 0.1
            if hopeless or sweeps >= min(_MOST_SWEEPS, _MOST_MOVES // domain.size):
                raise UnreachableError(
                    f"The points did not mix: after {2 * sweeps} sweeps their "
                    f"correlation with the start is {memory:.2f}. {_ADVICE}"
                )
            sweeps *= 2


def mix_given(
    domain: Domain,
    start: Floats,
    masks: Bools,
    family: Ints,
    pool: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Redraw each row's masked inputs by a walk from where they are.

    The held inputs keep a row correlated with its start, so the test here is that
    the distance from the start has stopped growing when the sweeps double.
    """
    distinct, kinds = distinct_rows(masks)
    frame = fitted_frame(domain, distinct, pool)
    order = np.argsort(-frame.counts[kinds], kind="stable")
    points = np.asfortranarray(start[order])
    walk = Gibbs(domain, points, distinct, frame, rng, kinds[order], family[order])
    origin = _features(points, pool)
    sweeps, earlier = 8, None
    while True:
        while walk.sweeps < sweeps:
            walk.sweep()
            for _ in range(_JUMPS_PER_SWEEP) if domain.curved else ():
                crossover(walk, pool)
        distance = (_features(points, pool) - origin) ** 2
        if earlier is not None:
            growth = distance - earlier
            # Rows of a family move together, so they count as one.
            together = np.zeros((family.max() + 1, growth.shape[1]))
            np.add.at(together, walk.family, growth - growth.mean(axis=0))
            noise = 3 * np.linalg.norm(together, axis=0) / len(points)
            excess = growth.mean(axis=0) - noise
            if (excess <= 0.03 * distance.mean(axis=0) + 1e-24).all():
                return _where_feasible(domain, points[np.argsort(order)], start)
            crawling = (excess > 0.3 * distance.mean(axis=0)).any()
            if sweeps >= (8 * _PATIENCE if crawling else _MOST_SWEEPS // 4):
                raise UnreachableError(
                    f"Redrawing several inputs did not mix in {sweeps} sweeps. "
                    f"{_ADVICE}"
                )
        sweeps, earlier = 2 * sweeps, distance


def _features(points: Floats, like: Floats) -> Floats:
    """Compute bounded measures of place and of distance from the middle."""
    spread = like.std(axis=0)
    place = np.tanh((points - like.mean(axis=0)) / np.where(spread > 0, spread, 1))
    return np.column_stack([place, place**2, np.mean(place**2, axis=1)])


def _memory(before: Floats, after: Floats) -> float:
    """Find a feature's largest correlation, or standardised shift, over a round."""
    first, last = _features(before, after), _features(after, after)
    spread = last.std(axis=0)
    # An input may be constant because discrete constraints leave it one value.
    moving = spread > 1e-9
    if not moving.any():
        return 1.0
    first, last, spread = first[:, moving], last[:, moving], spread[moving]
    kept = 1 - np.var(first - last, axis=0) / (first.var(axis=0) + spread**2)
    drift = np.abs(first.mean(axis=0) - last.mean(axis=0)) / spread
    return float(max(kept.max(), min(drift.max(), 0.9)))


def _where_feasible(domain: Domain, points: Floats, spare: Floats) -> Floats:
    """Replace by `spare` any row that rounding has pushed over a face."""
    inside = domain.contains(points)
    if inside.mean() < 0.99:
        raise UnreachableError(
            'The domain is too thin for floating-point numbers. Write "==" for an '
            "equality."
        )
    return np.where(inside[:, None], points, spare)
