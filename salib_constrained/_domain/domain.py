"""The checked problem as one immutable object, and which rows belong to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special
from scipy.sparse.csgraph import connected_components

from .._utils.arrays import Bools, Floats, Ints, any_along, chunks, distinct_rows
from .._utils.messages import listed, quoted
from .constraints import Curved
from .copula import Copula
from .expressions import may_hold
from .marginals import Marginal
from .polytope import Polytope, extent

# Convexity is tested on the feasible ones of so many points, if those are enough.
_PROBES, _FEWEST_PROBES = 1024, 32


class UnreachableError(ValueError):
    """The domain could not be sampled, or not reliably."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The inputs' unconstrained distribution, and the set to which it is restricted.

    `groups` has one row of flags for each of `group_names`. `ties` holds the
    coefficients of all equalities, those among discrete inputs too. The `coupled`
    inputs depend on each other through observations of the model's outputs.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    copula: Copula | None
    polytope: Polytope
    curved: tuple[Curved, ...]
    ties: Floats
    group_names: tuple[str, ...]
    groups: Bools
    coupled: Bools | None = None
    labels: Mapping[str, str] = field(default_factory=dict)

    def label(self, column: int) -> str:
        """Return an input's display text, or its name if it has none."""
        return self.labels.get(self.names[column], self.names[column])

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def constrained(self) -> bool:
        return bool(self.curved or self.polytope.inequalities or len(self.ties))

    @property
    def slow(self) -> bool:
        """Whether a constraint has to be called once for every point."""
        return any(getattr(c.margin, "one_point", False) for c in self.curved)

    def without_constraints(self) -> "Domain":
        """Return the same distribution on the whole box."""
        none = self.polytope.inequalities.only([])
        box = replace(self.polytope, inequalities=none, equalities=none)
        return replace(self, polytope=box, curved=(), ties=self.ties[:0])

    @cached_property
    def discrete(self) -> Bools:
        return np.array([marginal.discrete for marginal in self.marginals])

    @cached_property
    def varying(self) -> Bools:
        """The inputs that neither their bounds nor the equalities hold at one value."""
        varying = np.array([not marginal.fixed for marginal in self.marginals])
        if self.ties.any():
            varying &= np.abs(linalg.null_space(self._unit_ties)).sum(axis=1) > 1e-9
        return varying

    @property
    def varying_groups(self) -> Bools:
        """`groups`, less the inputs that cannot vary."""
        return self.groups & self.varying

    @cached_property
    def continuous(self) -> Bools:
        return ~self.discrete & (self.polytope.low < self.polytope.high)

    @cached_property
    def flat(self) -> Bools:
        """The inputs that are uniform and uncorrelated."""
        flat = np.array([marginal.flat for marginal in self.marginals])
        return flat & ~self.copula.members if self.copula else flat

    @cached_property
    def tied(self) -> Bools:
        return any_along(self.ties, 0)

    @cached_property
    def constrained_inputs(self) -> Bools:
        """The inputs that some constraint reads."""
        return self._reads.any(axis=0) & self.varying

    @cached_property
    def linked(self) -> Bools:
        """The inputs that may depend on another input."""
        return np.bincount(self.components)[self.components] > 1

    @cached_property
    def components(self) -> Ints:
        """A number for each input. Inputs with different numbers are independent."""
        reads = (self._reads & self.varying).astype(np.float32)
        links = reads.T @ reads + (self.copula.correlation != 0 if self.copula else 0)
        return connected_components(links > 0)[1]

    @cached_property
    def connected(self) -> Bools:
        """The inputs whose component can be crossed by moving one input at a time.

        That holds if it is continuous and convex. Under `a * b >= 0` neither input can
        change its sign alone, so each may seem inactive although together they matter.
        """
        apart = self.discrete & self.linked
        if self.coupled is not None:
            apart |= self.coupled & self.linked
        if self.curved:
            uniforms = np.random.default_rng(0).random((_PROBES, self.size))
            points = self.propose(uniforms.clip(1e-9, 1 - 1e-9))
            points = points[self.contains(points)]
            curved = (
                np.any([constraint.reads for constraint in self.curved], axis=0)
                & self.linked
            )
            for component in np.unique(self.components[curved]):
                members = self.components == component
                midway = np.where(members, (points[1:] + points[:-1]) / 2, points[1:])
                if len(points) < _FEWEST_PROBES or not self.contains(midway).all():
                    apart |= members
        return ~np.isin(self.components, self.components[apart])

    @property
    def _reads(self) -> Bools:
        """A row of flags for each constraint, on the inputs that it involves."""
        curved = [constraint.reads for constraint in self.curved]
        curved += [] if self.coupled is None else [self.coupled]
        return np.vstack(
            [self.polytope.inequalities.matrix != 0, self.ties != 0, *curved]
        )

    @cached_property
    def _unit_ties(self) -> Floats:
        """The equalities' coefficients, for scaled inputs and with unit length."""
        ties = self.ties[self.ties.any(axis=1)] * self.polytope.scale
        return ties / np.linalg.norm(ties, axis=1, keepdims=True)

    def check_no_groups(self, reason: str) -> None:
        """Refuse groups of several inputs, for a method that has this `reason`."""
        if (several := self.groups.sum(axis=1) > 1).any():
            names = listed(quoted(self.group_names[i]) for i in np.flatnonzero(several))
            raise ValueError(
                f"{reason}, so it has no answer for a group of several ({names}). Use "
                "the surrogate or the sobol method, or drop the groups."
            )

    def freedom(self, masks: Bools) -> Ints:
        """Count the directions in which each mask's inputs can move alone."""
        masks = masks & (self.polytope.low < self.polytope.high)
        count = masks.sum(axis=-1)
        if not self.ties.any() or not masks.size:
            return count
        if len(self._unit_ties) == 1:
            return count - any_along(masks & self.tied, -1)
        distinct, which = distinct_rows((masks & self.tied).reshape(-1, self.size))
        ranks = np.linalg.matrix_rank(self._unit_ties * distinct[:, None, :], tol=1e-9)
        return count - ranks[which].reshape(np.shape(count))

    def contains(self, points: Floats) -> Bools:
        """Flag the points that meet all bounds and constraints."""
        inside = np.empty(len(points), bool)
        for rows in chunks(len(points), self.size + len(self.polytope.inequalities)):
            kept = self.polytope.contains(points[rows])
            for constraint in self.curved:
                if kept.any():
                    part = points[rows] if kept.all() else points[rows][kept]
                    kept[kept] = constraint.margin(part.T) >= 0
            inside[rows] = kept
        return inside

    def propose(self, uniforms: Floats) -> Floats:
        """Map points of the unit cube to the unconstrained distribution."""
        if self.copula:
            return self.from_scores(self.copula.correlate(special.ndtri(uniforms)))
        if self.flat.all():
            return (
                self.polytope.low + (self.polytope.high - self.polytope.low) * uniforms
            )
        pairs = zip(self.marginals, uniforms.T)
        return np.column_stack([marginal.quantile(u) for marginal, u in pairs])

    def scores(self, points: Floats) -> Floats:
        """Return the correlated inputs' normal scores, and zero for the others."""
        scores = np.zeros(points.shape)
        for column in np.flatnonzero(self.copula.members) if self.copula else ():
            scores[:, column] = self.marginals[column].score(points[:, column])
        return np.clip(scores, -37, 37)

    def from_scores(self, scores: Floats) -> Floats:
        """Map normal scores to the inputs' values."""
        pairs = zip(self.marginals, scores.T)
        return np.column_stack([marginal.from_score(z) for marginal, z in pairs])

    def evened(self, points: Floats) -> Floats:
        """Map each varying input to its quantiles, in shape (varying inputs, points).

        On that scale no decade of an input is negligible.
        """
        columns = np.flatnonzero(self.varying)
        return np.array([self.marginals[i].share_below(points[:, i]) for i in columns])

    def log_density(self, points: Floats, moved: Bools) -> Floats:
        """Compute the unconstrained log density's terms in the `moved` inputs."""
        total = np.zeros(len(points))
        for column in np.flatnonzero(moved & ~self.flat):
            total += self.marginals[column].log_density(points[:, column])
        if self.copula and (moved & self.copula.members).any():
            total += self.copula.log_density(self.scores(points))
        return total

    def named(self, mask: Bools) -> str:
        """List the quoted names of the flagged inputs."""
        return listed(quoted(self.names[i]) for i in np.flatnonzero(mask))

    def refuse(self, method: str, handles: str = "") -> None:
        """Raise if the problem has a feature other than the one `method` handles."""
        present = {
            "equality constraints": self.tied,
            "discrete inputs": self.discrete,
            "correlation": self.copula.members if self.copula else np.zeros(1, bool),
        }
        for feature in present:
            if feature != handles and present[feature].any():
                raise ValueError(
                    f"{method} does not handle {feature} (here on "
                    f"{self.named(present[feature])}). Use the sobol sampler and "
                    "analyzer of salib_constrained."
                )


_PIECES = 64
_MOST_PASSES = 12


def bracket(domain: Domain) -> tuple[Floats, Floats]:
    """Bound the domain by linear programs, and then by interval arithmetic.

    A constraint given as a function proves nothing, and so narrows nothing.
    """
    low, high = extent(domain.polytope)
    texts = [c for c in domain.curved if c.condition is not None]
    for _ in range(_MOST_PASSES):
        before = high - low
        for constraint in texts:
            assert constraint.condition is not None
            for column in np.flatnonzero(constraint.reads):
                cuts = _cuts(domain, int(column), low[column], high[column])
                box: list[tuple[Floats, Floats]] = list(zip(low, high))
                box[column] = (cuts[:-1], cuts[1:])
                possible = np.broadcast_to(may_hold(constraint.condition, box), _PIECES)
                if not possible.any():
                    raise UnreachableError(
                        f"No point meets {constraint.label} within the bounds and the "
                        "other constraints, so the domain is empty. Loosen a "
                        "constraint or widen the bounds."
                    )
                kept = np.flatnonzero(possible)
                low[column], high[column] = cuts[kept[0]], cuts[kept[-1] + 1]
        if not (high - low < 0.97 * before).any():
            break
    return low, high


def _cuts(domain: Domain, column: int, low: float, high: float) -> Floats:
    """Split a range into pieces to test. An infinite one is split in its bulk."""
    if np.isfinite(high - low):
        return np.linspace(low, high, _PIECES + 1)
    bulk = domain.marginals[column].from_score(np.linspace(-8, 8, _PIECES - 1))
    return np.concatenate([[low], np.clip(bulk, low, high), [high]])


_NUDGES = 64


def outside_rows(domain: Domain, points: Floats) -> Bools:
    """Flag the rows that lie outside by more than rounding."""
    return np.isin(
        np.arange(len(points)), [*set().union(*_broken(domain, points).values())]
    )


def _broken(
    domain: Domain, points: Floats, among: Bools | bool = True
) -> dict[str, list[int]]:
    """List the rows that break each constraint."""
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
    """Describe the rows that lie outside by more than rounding, if any do."""
    broken = _broken(domain, points, among)
    if not broken:
        return ""
    numbers = sorted(row + 1 for row in set().union(*broken.values()))
    return (
        f"{len(numbers):,} of {len(points):,} rows break {listed(broken, 3)} (first: "
        f"{', '.join(map(str, numbers[:5]))}, counting from 1)."
    )


def _failures(domain: Domain, points: Floats) -> list[tuple[str, Bools]]:
    """Find the constraints that points break by more than their rounding error."""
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
    """Flag the points that break a constraint wherever within `error` they lie."""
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
