"""Conditional sampling of one input on its feasible slice (Devroye 1986).

A linear slice is an exact interval. A curved one is mapped by a scan and
bisection, and the given uniform number goes through the map's inverse CDF, which
keeps the benefit of Sobol' points. A map can miss pieces, so each draw is checked
against a *witness*, found by plain rejection along the line and therefore exact.
Where the witness falls outside the map it replaces the draw. The result has the
slice's distribution however poor the map is.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special

from .._domain.constraints import Curved
from .._domain.domain import Domain, UnreachableError
from .._domain.marginals import Marginal
from .._utils.arrays import Bools, Floats, Ints, chunks
from .._utils.messages import quoted

_EDGE = 2.0**-53


@dataclass(frozen=True, eq=False)
class Truncated:
    """Maps positions in (0, 1) to values, and back. Arrays have shape (rows, 1).

    Unless the distribution is `flat`, the input's normal score has `mean` and
    `deviation`, and `start` and `stop` are the ends as tail shares. `sign` is -1 where
    they are measured from the upper tail.
    """

    marginal: Marginal
    flat: bool
    low: Floats
    high: Floats
    start: Floats
    stop: Floats
    sign: Floats
    mean: Floats
    deviation: float

    @property
    def mass(self) -> Floats:
        """The probability of each row's interval before truncation."""
        return np.maximum(self.sign * (self.stop - self.start), 0)[:, 0]

    def take(self, rows: Ints | slice) -> "Truncated":
        fields = ("low", "high", "start", "stop", "sign", "mean")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    def at(self, positions: Floats) -> Floats:
        """Return the quantiles at these positions between 0 and 1."""
        if self.flat:
            return self.low + (self.high - self.low) * positions
        positions = np.clip(positions, _EDGE, 1 - _EDGE)
        tail = np.clip(self.start + (self.stop - self.start) * positions, 0, 1 - _EDGE)
        scores = self.mean + self.deviation * self.sign * special.ndtri(tail)
        values = self.marginal.from_score(np.clip(scores, -37, 37))
        return values if self.marginal.discrete else values.clip(self.low, self.high)

    def position(self, values: Floats) -> Floats:
        """Invert `at`. A discrete value gets the middle of its stretch."""
        if self.flat:
            return _fraction(values, self.low, self.high)
        scores = (self.marginal.score(values) - self.mean) / self.deviation
        tail = special.ndtr(self.sign * scores)
        if self.marginal.discrete:
            tail = tail - self.sign * self.marginal.law.pmf(values) / 2
        return _fraction(tail, self.start, self.stop)


def _fraction(values: Floats, start: Floats, stop: Floats) -> Floats:
    """Return each value's position from `start` to `stop`, within [0, 1]."""
    return np.clip((values - start) / np.where(stop == start, 1, stop - start), 0, 1)


def truncate(
    marginal: Marginal,
    low: Floats,
    high: Floats,
    given: tuple[Floats, float] | None = None,
) -> Truncated:
    """Cut a distribution to (low, high]. `given` is its score's mean and deviation."""
    low, high = low[:, None], high[:, None]
    if not marginal.discrete:
        low = np.maximum(low, marginal.low)
        high = np.minimum(high, marginal.high)
    ones = np.ones(low.shape)
    if marginal.flat and given is None:
        ends = marginal.share_below(low), marginal.share_below(high)
        return Truncated(marginal, True, low, high, *ends, ones, ones, 1.0)
    mean, deviation = (given[0][:, None], given[1]) if given else (0 * ones, 1.0)
    first, last = ((marginal.score(end) - mean) / deviation for end in (low, high))
    sign = np.where(first > 0, -1.0, 1.0)
    ends = special.ndtr(sign * first), special.ndtr(sign * last)
    return Truncated(marginal, False, low, high, *ends, sign, mean, deviation)


def truncate_to_slice(domain: Domain, points: Floats, column: int) -> Truncated:
    """Condition an input on the others, under the linear inequalities alone."""
    given = None
    if domain.copula and domain.copula.members[column]:
        given = domain.copula.given_others(domain.scores(points), column)
    ends = domain.polytope.slice_ends(points, column)
    return truncate(domain.marginals[column], *ends, given)


_COARSE_CELLS, _COARSE_HALVINGS = 16, 10
_FINE_CELLS, _FINE_HALVINGS = 256, 44
_QUICK_TRIES = 2**7
_TRIAL_ROWS, _TRIAL_TRIES = 128, 2**15
_MOST_CALLS = 2**31
_TOLERATED_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines through some points along one input."""

    points: Floats
    column: int
    span: Truncated
    constraints: tuple[Curved, ...]

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Ints | slice) -> "Lines":
        points = np.asfortranarray(self.points[rows])
        return Lines(points, self.column, self.span.take(rows), self.constraints)

    def own_positions(self) -> Floats:
        """Return the position of each point on its own line."""
        return self.span.position(self.points[:, self.column, None])

    def margins(self, positions: Floats) -> Floats:
        """Compute the least margin at `positions`, which has a row for each line."""
        columns = list(self.points.T[:, :, None])
        columns[self.column] = self.span.at(positions)
        return reduce(np.minimum, (c.margin(columns) for c in self.constraints))


def lines_through(domain: Domain, points: Floats, column: int) -> Lines:
    """Build the lines through the points along one input, with their constraints."""
    reading = tuple(c for c in domain.curved if c.reads[column])
    return Lines(points, column, truncate_to_slice(domain, points, column), reading)


def redraw_input(
    domain: Domain,
    points: Floats,
    column: int,
    uniforms: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw new values of one input, one for each feasible point."""
    lines = lines_through(domain, points, column)
    if not lines.constraints:
        return lines.span.at(uniforms[:, None])[:, 0]
    witness = _witnesses(lines, _QUICK_TRIES, rng)
    positions = np.empty(len(points))
    wide, short = np.flatnonzero(~np.isnan(witness)), np.flatnonzero(np.isnan(witness))
    positions[wide], _ = _draw(lines.take(wide), uniforms[wide], witness[wide], False)
    if short.size:
        positions[short], unverified = _draw_short(
            lines.take(short), uniforms[short], rng
        )
        if unverified > _TOLERATED_SHARE * len(points):
            raise UnreachableError(
                f"The feasible values of {quoted(domain.names[column])} fall into "
                "pieces too short to find. Write the constraint as text, or as a "
                "function whose value rises smoothly towards the domain."
            )
    return lines.span.at(positions[:, None])[:, 0]


def _draw_short(
    lines: Lines, uniforms: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Draw on slices where witnesses are expensive, and count possible errors.

    A few lines get witnesses. Only if those show the map to be missing pieces do
    all lines get them.
    """
    witness = np.full(len(lines), np.nan)
    trial = slice(_TRIAL_ROWS)
    witness[trial] = _witnesses(lines.take(trial), _TRIAL_TRIES, rng)
    positions, missed = _draw(lines, uniforms, witness, True)
    if not missed.any():
        return positions, 0.0
    rest = np.flatnonzero(np.isnan(witness))
    miss_rate = missed.sum() / (len(lines) - len(rest))
    witness[rest] = _witnesses(lines.take(rest), _MOST_CALLS // (len(rest) + 256), rng)
    positions[rest], _ = _draw(lines.take(rest), uniforms[rest], witness[rest], True)
    return positions, miss_rate * np.isnan(witness).sum()


def _witnesses(lines: Lines, tries: int, rng: np.random.Generator) -> Floats:
    """Find the first feasible one of about `tries` random positions, or NaN."""
    witnesses = np.full(len(lines), np.nan)
    waiting, used = np.arange(len(lines)), 0
    while waiting.size and used < tries:
        width = min(used + 1, 2**16)
        for part in chunks(len(waiting), width):
            rows = waiting[part]
            positions = rng.random((len(rows), width))
            inside = lines.take(rows).margins(positions) >= 0
            first = positions[np.arange(len(rows)), inside.argmax(axis=1)]
            witnesses[rows] = np.where(inside.any(axis=1), first, np.nan)
        waiting, used = waiting[np.isnan(witnesses[waiting])], used + width
    return witnesses


def _draw(
    lines: Lines, uniforms: Floats, witness: Floats, fine: bool
) -> tuple[Floats, Bools]:
    """Draw positions through the map, and flag where the witness lay outside it."""
    positions, missed = np.empty(len(lines)), np.empty(len(lines), bool)
    for rows in chunks(len(lines), 4 * (_FINE_CELLS if fine else _COARSE_CELLS)):
        part, seen = lines.take(rows), witness[rows]
        starts, stops = _map(part, fine)
        reached = np.cumsum(stops - starts, axis=1)
        target = uniforms[rows] * reached[:, -1]
        cell = np.arange(len(part)), (reached >= target[:, None]).argmax(axis=1)
        drawn = stops[cell] - (reached[cell] - target)
        mapped = ((starts <= seen[:, None]) & (seen[:, None] <= stops)).any(axis=1)
        missed[rows] = ~mapped & ~np.isnan(seen)
        usable = (part.margins(drawn[:, None])[:, 0] >= 0) & ~missed[rows]
        spare = np.where(np.isnan(seen), part.own_positions()[:, 0], seen)
        positions[rows] = np.where(usable, drawn, spare)
    return positions, missed


def _map(lines: Lines, fine: bool) -> tuple[Floats, Floats]:
    """Find the feasible stretch of each cell of a scan through the point itself."""
    even = np.linspace(0, 1, (_FINE_CELLS if fine else _COARSE_CELLS) + 1)
    positions = lines.own_positions()
    nodes = np.sort(np.hstack([np.tile(even, (len(lines), 1)), positions]), axis=1)
    margins = lines.margins(nodes)
    if fine:
        _climb_peaks(lines, nodes, margins)
    inside = (margins >= 0) | (nodes == positions)
    left, right = inside[:, :-1], inside[:, 1:]
    starts = nodes[:, :-1].copy()
    stops = np.where(left | right, nodes[:, 1:], starts)
    rows, cells = np.nonzero(left != right)
    if rows.size:
        leaving = left[rows, cells]
        inner, outer = nodes[rows, cells + ~leaving], nodes[rows, cells + leaving]
        crossing = lines.take(rows)
        for _ in range(_FINE_HALVINGS if fine else _COARSE_HALVINGS):
            middle = (inner + outer) / 2
            holds = crossing.margins(middle[:, None])[:, 0] >= 0
            inner = np.where(holds, middle, inner)
            outer = np.where(holds, outer, middle)
        stops[rows[leaving], cells[leaving]] = inner[leaving]
        starts[rows[~leaving], cells[~leaving]] = inner[~leaving]
    return starts, stops


def _climb_peaks(lines: Lines, nodes: Floats, margins: Floats) -> None:
    """Move each infeasible local maximum to its summit, which may be feasible."""
    padded = np.pad(margins, ((0, 0), (1, 1)), constant_values=-np.inf)
    rows, at = np.nonzero(
        (margins < 0) & (margins > padded[:, :-2]) & (margins >= padded[:, 2:])
    )
    if not rows.size:
        return
    low = nodes[rows, np.maximum(at - 1, 0)]
    high = nodes[rows, np.minimum(at + 1, nodes.shape[1] - 1)]
    climbing, subset = lines.take(rows), np.arange(len(rows))
    for _ in range(_FINE_HALVINGS // 2):
        steps = np.linspace(low, high, 9, axis=1)
        heights = climbing.margins(steps[:, 1:-1])
        best = heights.argmax(axis=1)
        low, high = steps[subset, best], steps[subset, best + 2]
    nodes[rows, at], margins[rows, at] = steps[subset, best + 1], heights[subset, best]


_FEW_HITS, _REFINEMENT = 4, 16


def slice_probability(
    domain: Domain, points: Floats, mask: Bools, count: int
) -> Floats:
    """Find the probability that a free redraw of the masked inputs is feasible.

    It is exact for one input under linear constraints. Otherwise it is counted on
    a lattice of `count` points shifted to pass through the point itself. The count
    is then never zero, and its inverse, which is the weight, is unbiased.
    """
    columns = np.flatnonzero(mask & domain.varying)
    if not domain.constrained_inputs[columns].any():
        return np.ones(len(points))
    shares = _counted(domain, points, columns, count)
    rough = np.flatnonzero(shares[0] * count <= _FEW_HITS)
    shares[0, rough] = _counted(domain, points[rough], columns, count * _REFINEMENT)[0]
    return np.maximum(shares[0] * shares[1], np.finfo(float).tiny)


def _counted(domain: Domain, points: Floats, columns: Ints, count: int) -> Floats:
    """Count the lattice's feasible share, and the probability of its range."""
    result = np.ones((2, len(points)))
    offsets = _lattice(count, len(columns))[1:]
    for rows in chunks(len(points), count * domain.size):
        part = points[rows]
        if len(columns) == 1:
            lines = lines_through(domain, part, int(columns[0]))
            result[1, rows] = lines.span.mass
            if not lines.constraints:
                continue
            inside = lines.margins((lines.own_positions() + offsets.T) % 1) >= 0
        else:
            moved = np.repeat(part[:, None], len(offsets), axis=1)
            for column, shifts in zip(columns, offsets.T):
                marginal = domain.marginals[column]
                shares = marginal.share_below(part[:, column, None])
                moved[:, :, column] = marginal.quantile((shares + shifts) % 1)
            inside = domain.contains(moved.reshape(-1, domain.size))
        result[0, rows] = (1 + inside.reshape(len(part), -1).sum(axis=1)) / count
    return result


def _lattice(count: int, size: int) -> Floats:
    """Build a rank-1 lattice, which is even on every axis and closed under shifts."""
    coprime = [step for step in range(1, count + 1) if math.gcd(step, count) == 1]
    golden = (np.arange(size) * (math.sqrt(5) - 1) / 2) % 1
    steps = np.take(coprime, (golden * len(coprime)).astype(int))
    return np.outer(np.arange(count), steps) % count / count
