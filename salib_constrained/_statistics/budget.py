"""The error budget: where an estimate's uncertainty comes from, and its interval.

`Budget.interval` adds the parts up to two ends. The same record tells `suggest` which
runs would help, and `explain` what to advise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import special

from .._utils.arrays import FOLDS, Bools, Floats

# The error of a fit beyond the runs is judged by so many of the most extreme ones.
EXTREME_RUNS = 4
_BOUNDS = "residual", "unseen", "between"
_SCENARIOS = "tail", "edge", "unseen", "between"
# The degrees of freedom of a known deviation. They stay finite in weighted sums.
_KNOWN = 1e6


@dataclass(frozen=True, eq=False)
class Budget:
    """Some estimates, with the parts of their error.

    All but `value` have two rows, for an error below the value and above it. The random
    parts are standard deviations, and the bounds are distances.

    Attributes
    ----------
    sampling, freedom
        Random: the choice of the points that were run, and its degrees of freedom.
    noise
        Random: the model's own noise.
    integration
        Random: the points on which a surrogate was integrated.
    paired
        Random: the residual's own effect, where pairs of runs have measured it.
    tail
        Random: the surrogate's error beyond the largest and the smallest run.
    edge
        Random: where the edge lies between the runs that were kept and the others.
    misfit
        Random: the residual's own effect, as it varies over the ensemble.
    binning
        The possible bias of bins or a grid, as about two standard deviations.
    residual
        Bound: the effect of the residual that no fit represents, such as noise, where
        pairs have not measured it. It is negative on one side if the value lies outside
        it.
    unseen
        Bound: the model's behaviour in unsampled regions.
    between
        Bound: where the model steps, between the levels on which the runs lie.
    """

    value: Floats
    sampling: Floats
    freedom: Floats
    noise: Floats
    integration: Floats
    paired: Floats
    tail: Floats
    binning: Floats
    residual: Floats
    unseen: Floats
    edge: Floats
    between: Floats
    misfit: Floats

    def __setstate__(self, state: dict[str, Floats]) -> None:
        """Restore a pickle, with 0 for the parts that its release lacked."""
        for field in fields(self):
            vars(self)[field.name] = state.get(
                field.name, np.zeros_like(state["unseen"])
            )

    @classmethod
    def of(cls, value: Floats, **parts: Floats | float) -> "Budget":
        """Build a budget. Omitted parts are 0, and one row serves both sides."""
        given = {"freedom": FOLDS - 1.0} | parts
        names = [field.name for field in fields(cls)][1:]
        zeros = np.zeros((2, *np.shape(value)))
        return cls(value, *(given.get(name, 0.0) + zeros for name in names))

    @classmethod
    def bracket(cls, value: Floats, low: "Budget", high: "Budget") -> "Budget":
        """Build the budget of values that lie between two estimates."""
        parts = list(zip(vars(low).values(), vars(high).values()))[1:]
        sides = cls(value, *(np.array([below[0], above[1]]) for below, above in parts))
        return replace(
            sides, residual=np.array([value - low.value, high.value - value])
        )

    @classmethod
    def chosen(cls, flags: Bools, first: "Budget", second: "Budget") -> "Budget":
        """Take the first budget where the `flags` are set, and else the second."""
        parts = zip(vars(first).values(), vars(second).values())
        return cls(*(np.where(flags, one, other) for one, other in parts))

    def __getitem__(self, which: Any) -> "Budget":
        """Index the values' last axes."""
        index = (..., *which) if isinstance(which, tuple) else (..., which)
        return Budget(*(part[index] for part in vars(self).values()))

    def reshaped(self, shape: tuple[int, ...]) -> "Budget":
        value, *parts = vars(self).values()
        return Budget(value.reshape(shape), *(e.reshape(2, *shape) for e in parts))

    def terms(self, level: float) -> dict[str, Floats]:
        """Compute each part's own half-width at this confidence level."""
        upper = 0.5 + level / 2
        student = special.stdtrit(self.freedom, upper)
        return {
            "sampling": student * self.sampling,
            "noise": student * self.noise,
            "integration": special.stdtrit(FOLDS - 1, upper) * self.integration,
            "paired": special.ndtri(upper) * self.paired,
            "tail": special.stdtrit(EXTREME_RUNS, upper) * self.tail,
            "edge": special.ndtri(upper) * self.edge,
            "misfit": special.ndtri(upper) * self.misfit,
            "binning": self.binning,
            "residual": self.residual,
            "unseen": self.unseen,
            "between": self.between,
        }

    @property
    def bounds(self) -> Floats:
        return np.sum([getattr(self, part) for part in _BOUNDS], axis=0)

    def reach(self, level: float = 0.95) -> Floats:
        """Compute the distances to the interval's ends, in shape (2, indices).

        On each side that is sqrt(sum of the random terms squared) + the sum of the
        bounds.
        """
        terms = self.terms(level)
        random = [terms[part] for part in terms if part not in _BOUNDS]
        return np.maximum(self.bounds + np.hypot.reduce(random), 0)

    def interval(
        self, level: float, least: Any = -np.inf, most: Any = np.inf
    ) -> tuple[Floats, Floats]:
        """Compute the interval's ends, clipped to `least` and `most`."""
        below, above = self.reach(level)
        value = np.clip(self.value, least, most)
        return np.maximum(value - below, least), np.minimum(value + above, most)

    def tighter(self, other: "Budget", usable: Bools) -> "Budget":
        """Take each side from another budget where it is `usable` and narrower."""
        better = usable & (other.reach() < self.reach())
        return replace(Budget.chosen(better, other, self), value=self.value)

    def moved_to(self, value: Floats) -> "Budget":
        """Give the same intervals to other values within them."""
        step = value - self.value
        residual = self.residual + np.array([step, -step])
        return replace(self, value=value, residual=residual)

    def cut_to(
        self, value: Floats, low: Floats, high: Floats, level: float
    ) -> "Budget":
        """Scale the parts on each side, so that other values get these ends."""
        reach = self.reach(level)
        factors = np.array([value - low, high - value]) / np.where(reach, reach, np.inf)
        parts = (factors * part for part in list(vars(self).values())[1:])
        return replace(Budget(value, *parts), freedom=self.freedom)

    def negated(self) -> "Budget":
        """Return the budget of the negated values, with its sides swapped."""
        parts = list(vars(self).values())[1:]
        return Budget(-self.value, *(part[::-1] for part in parts))

    def with_sampling(self, deviation: Floats, freedom: Floats | float) -> "Budget":
        """Add an independent sampling error, with Satterthwaite's (1946) freedom."""
        sampling = np.hypot(self.sampling, deviation)
        share = (deviation / (sampling + 1e-300)) ** 2
        freedom = 1 / (
            (1 - share) ** 2 / self.freedom + share**2 / np.fmin(freedom, _KNOWN)
        )
        return replace(self, sampling=sampling, freedom=freedom)

    def with_floor(self, deviation: Floats) -> "Budget":
        """Raise the sampling error to a known deviation, where it is the shorter."""
        measured = self.sampling * special.stdtrit(self.freedom, 0.975)
        low = measured < deviation * special.ndtri(0.975)
        return replace(
            self,
            sampling=np.where(low, deviation, self.sampling),
            freedom=np.where(low, _KNOWN, self.freedom),
        )

    def towards(self, target: Floats) -> "Budget":
        """Move the values towards a `target` that needs more assumptions.

        The intervals move by one standard error at most, so they lose little if those
        assumptions are false, and the values by two (limited translation; Efron and
        Morris 1972).
        """
        below, above = self.sampling + self.binning / 2
        step = np.nan_to_num(target - self.value)
        moved = replace(self, value=self.value + step.clip(-below, above))
        return moved.moved_to(self.value + step.clip(-2 * below, 2 * above))

    def with_scenarios_of(self, other: "Budget") -> "Budget":
        """Take from another budget the parts for what no run can check."""
        return replace(self, **{part: getattr(other, part) for part in _SCENARIOS})

    def with_unseen(self, more: Floats | float) -> "Budget":
        """Add to the bound for unsampled regions."""
        return replace(self, unseen=self.unseen + more)

    def times(self, factor: Floats | float, deviation: float = 0.0) -> "Budget":
        """Multiply by a positive factor, which has this relative `deviation`."""
        widened = replace(
            self, sampling=np.hypot(self.sampling, deviation * self.value)
        )
        scaled = Budget(*(factor * part for part in vars(widened).values()))
        return replace(scaled, freedom=self.freedom)


def weighted_sum(budgets: Sequence[Budget], weights: Floats) -> Budget:
    """Sum budgets with non-negative weights, as if fully correlated."""
    parts = [np.array(parts) for parts in zip(*(vars(b).values() for b in budgets))]
    return Budget(*(np.tensordot(weights, part, 1) for part in parts))
