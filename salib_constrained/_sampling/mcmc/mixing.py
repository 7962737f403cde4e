"""Gibbs until the points have forgotten where they started, or say that they do not."""

from collections.abc import Callable

import numpy as np

from ..._domain.domain import Domain, UnreachableError
from ..._utils.arrays import Bools, Floats, Ints, distinct_rows
from ..._utils.progress import progress_bar
from ..coordinates import fitted_frame
from .gibbs import Gibbs
from .metropolis import IndependenceSampler, crossover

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
    """A function that moves every input of `points` once, in place."""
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
    """Independent points of the constrained distribution, from any feasible points.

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
    """Bounded measures of place and of distance from the middle."""
    spread = like.std(axis=0)
    place = np.tanh((points - like.mean(axis=0)) / np.where(spread > 0, spread, 1))
    return np.column_stack([place, place**2, np.mean(place**2, axis=1)])


def _memory(before: Floats, after: Floats) -> float:
    """The largest correlation, or shift in deviations, of a feature over a round."""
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
    """`points`, but `spare` for the odd row that rounding pushed over a face."""
    inside = domain.contains(points)
    if inside.mean() < 0.99:
        raise UnreachableError(
            'The domain is too thin for floating-point numbers. Write "==" for an '
            "equality."
        )
    return np.where(inside[:, None], points, spare)
