"""A surrogate's variances, by quasi-Monte Carlo on a design that costs no runs.

A small pilot shows how many points each variance needs. The effort is bounded, and does
not depend on the number of runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints, any_along, distinct_rows, sums_by
from ...drawing.sampler import Sampler
from ...estimators.estimate import GROUPS, Estimate
from ...estimators.main_effects.binned import BinnedLines
from ...estimators.main_effects.dlr import Curve
from ...estimators.shapley import shapley_weights
from ...estimators.variances import Variances
from .free_design import PILOT, FreeDesign, Redraws
from .region import Region

Predict = Callable[[Floats, int], Floats]

# An index is integrated to this deviation, if the effort allows.
FINEST = 2e-4
# The most effort for one surrogate, in nanoseconds as the parts' `cost` gauges them.
_EFFORT = 1.5e9
# Walks of several inputs, and chains, cost more and get so many times as much.
_FOR_WALKS, _FOR_CHAINS = 6, 11
# Up to this many players, summing over all coalitions is more exact for its cost than
# chains in random orders are.
_FEW_PLAYERS = 7
# On a domain with edges, the error of Sobol' points falls about as this power of n.
_RATE = 0.65


@dataclass(frozen=True, eq=False)
class Integrand:
    """Several outputs of order one, as `predict(points, fold)` gives them.

    `seen` holds the least and the largest of each output that a run has checked.
    """

    predict: Predict
    outputs: int
    reads: Bools
    cost: float
    region: Region | None = None
    seen: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Integrals:
    """One output's. `conditional` runs over the sets, then over any Shapley players.

    `beyond` is the share of the variance that comes from outputs outside those seen.
    """

    mean: float
    variances: Variances
    curves: list[Curve | None]
    beyond: float


class Integration:
    """`masks` are the conditioning sets; `columns` the inputs with a main effect."""

    def __init__(
        self, sampler: Sampler, masks: Bools, columns: Ints, shapley: bool = False
    ) -> None:
        self.domain = sampler.domain
        self.sets, self.columns = len(masks), columns
        players = self.domain.varying_groups[any_along(self.domain.varying_groups, 1)]
        self.players = len(players) * shapley
        self.weights: Floats = np.zeros((0, 0))
        self.chained = self.players > _FEW_PLAYERS
        self.design = FreeDesign(sampler, 2 if self.chained else 1)
        if shapley and not self.chained:
            members, self.weights = shapley_weights(len(players))
            masks = np.vstack([masks, members @ players])
        self.masks = masks

    def slots(
        self, f: Integrand, skipped: Bools | bool = False
    ) -> tuple[list[Bools | None], Ints]:
        """The distinct redraws that can change `f`, and each mask's place in them.

        None is the Shapley chain, whose players come last. A variance that must be 0,
        or is `skipped`, has the place -1.
        """
        masks = self.masks & self.relevant(f)
        reads = f.reads | (f.region.reads if f.region else False)
        live = (
            any_along(masks & reads, 1)
            & (self.domain.freedom(masks) > 0)
            & ~np.asarray(skipped)
        )
        distinct, which = distinct_rows(masks[live])
        places = np.full(len(masks), -1)
        places[live] = which
        if not self.chained:
            return list(distinct), places
        return [*distinct, None], np.append(
            places, len(distinct) + np.arange(self.players)
        )

    def _known_singly(self, f: Integrand) -> tuple[Bools, Floats]:
        """The masks that leave one input known, or none, and so need no redraws.

        Their variance is the output's less a main one (eq. 19), which is marked too.
        """
        known = ~self.masks & self.relevant(f)
        which = known[:, self.columns] * 1.0
        simple = (known.sum(axis=1) == which.sum(axis=1)) & (which.sum(axis=1) <= 1)
        # One input's total effect is more exact from its pairs, if it is small.
        simple &= (self.masks & self.relevant(f)).sum(axis=1) > 1
        simple &= self.domain.freedom(self.masks) > 0
        return simple, which[simple].T

    def relevant(self, f: Integrand) -> Bools:
        """The inputs that `f` reads, and those that tell about them."""
        components = self.domain.components
        relevant = np.isin(components, components[f.reads])
        if f.region:
            relevant |= np.isin(components, components[f.region.reads])
        return relevant & self.domain.varying

    def run(self, f: Integrand, tolerances: Floats | None = None) -> list[Integrals]:
        """To each output's tolerance on an index. Without any, only the pilot."""
        simple, which = self._known_singly(f)
        slots, places = self.slots(f, simple)
        sums = _Sums(self, f, slots)
        # The points themselves come first, and then each slot.
        each = f.cost + (f.region.cost if f.region else 0)
        rows = np.array([self.design.point_cost, *map(self.design.redraw_cost, slots)])
        copies = np.array([1, *(self.design.copies if s is None else 1 for s in slots)])
        costs = GROUPS * np.append(1, sums.steps) * (rows + each * copies)
        scale = 1 / f.region.share if f.region and f.region.reads.any() else 1
        pilot = int(np.clip(_power_of_two(_EFFORT / 4 / costs.sum()), 32, PILOT))
        pilot = min(pilot * int(_power_of_two(scale)), self.design.capacity)
        done = np.full(len(costs), pilot)
        sums.gather(0 * done, done)
        if tolerances is not None:
            needed = pilot * (
                sums.errors(np.maximum(tolerances, FINEST)) ** (1 / _RATE)
            )
            walks = self.design.walks and any(s is None or s.sum() > 1 for s in slots)
            effort = (
                _EFFORT * scale * max(1, _FOR_WALKS * walks, _FOR_CHAINS * self.chained)
            )
            wanted = np.clip(
                _power_of_two(1.5 * needed + 1), pilot, self.design.capacity
            )
            wanted[0] = wanted.max()
            # While it is too expensive, halve where that adds least error for what it
            # saves.
            while wanted @ costs > effort and wanted.max() > pilot:
                loss = (needed / wanted) ** (2 * _RATE) / (wanted * costs)
                loss[0] *= len(self.columns) ** 0.5
                loss[0] = np.inf if wanted[0] <= wanted[1:].max(initial=0) else loss[0]
                wanted[
                    np.where(wanted > pilot, np.fmin(loss, 1e300), np.inf).argmin()
                ] //= 2
            sums.gather(done, wanted)
        found = []
        for place, (mean, variance, main, left, curves) in enumerate(
            sums.each_output()
        ):
            shares = left[places[places >= 0]].placed(places >= 0)
            rest = Estimate.of(np.ones(simple.sum())) - main.mixed(which)
            shares += rest.placed(
                np.append(simple, np.zeros(len(places) - len(simple), bool))
            )
            if self.weights.size:
                shares = Estimate.join(
                    [shares[: self.sets], shares[self.sets :].mixed(self.weights)]
                )
            whole = Variances.of(variance, main.times(variance), shares.times(variance))
            found.append(Integrals(mean, whole, curves, sums.beyond(place, mean)))
        return found


def _power_of_two(count: Floats | float) -> Ints:
    return np.asarray(2 ** np.floor(np.log2(np.clip(count, 1, 2**30))), int)


class _Sums:
    """Each part's sums over the points so far."""

    def __init__(
        self, whole: Integration, f: Integrand, slots: list[Bools | None]
    ) -> None:
        self.design, self.f, self.slots = whole.design, f, slots
        self.steps = np.array([whole.players if s is None else 1 for s in slots], int)
        self.starts = np.append(0, np.cumsum(self.steps))
        relevant = whole.relevant(f)
        self.lines = [
            BinnedLines(self.design.bins[i], f.outputs) if relevant[i] else None
            for i in whole.columns
        ]
        self.columns = whole.columns
        self.count = np.zeros((GROUPS, 1))
        self.first, self.second = np.zeros((2, GROUPS, f.outputs))
        # The sums of 1, y and y² over the outputs that lie beyond those seen.
        self.tails = np.zeros((3, f.outputs))
        # For each variance: its pairs, and their sums of Jansen's term, y and y².
        self.pairs = np.zeros((GROUPS, self.starts[-1], 1))
        self.left, self.level, self.power = np.zeros(
            (3, GROUPS, self.starts[-1], f.outputs)
        )

    def gather(self, done: Ints, wanted: Ints) -> None:
        design, f = self.design, self.f
        size = design.chunk_size(self.steps.max(initial=1), f.outputs)
        edges = np.unique([*wanted, *range(size, wanted[0], size), done[0]])
        edges = edges[edges >= done[0]].tolist()
        for part in range(GROUPS):
            points = design.draw(part, int(wanted[0])).points
            sampler = design.sampler.reseeded([design.seed, part, int(done[0]), 1])
            for rows in map(slice, edges[:-1], edges[1:]):
                inside = (
                    f.region.admits(points[rows], part, sampler.rng)
                    if f.region
                    else slice(None)
                )
                heads = points[rows][inside]
                if not len(heads):
                    continue
                own = f.predict(heads, part)
                self._add_points(part, heads, own)
                for slot in np.flatnonzero(wanted[1:] >= rows.stop).tolist():
                    redraws = design.redraws(
                        self.slots[slot], rows.stop - rows.start, part, rows.start
                    )
                    redrawn = []
                    for copy in range(design.copies if self.slots[slot] is None else 1):
                        moved = design.redrawn(part, rows, redraws, copy)[inside]
                        if f.region:
                            masks = redraws.take(inside).masks
                            f.region.confine(sampler, heads, masks, moved, part)
                        others = f.predict(moved.reshape(-1, moved.shape[2]), part)
                        redrawn.append(others.reshape(len(own), -1, f.outputs))
                    self._add_redraws(part, slot, own, redrawn, redraws.take(inside))

    def _add_redraws(
        self, part: int, slot: int, own: Floats, redrawn: list[Floats], redraws: Redraws
    ) -> None:
        """Jansen's term for a set. For a chain, the product of a player's changes in
        two independent copies, which is small for a weak player (as in Owen 2013)."""
        changes = [redraws.gains(others - own[:, None]) for others in redrawn]
        terms = changes[0] ** 2 / 2 if len(changes) == 1 else changes[0] * changes[1]
        at, last = (part, slice(*self.starts[slot : slot + 2])), redrawn[0][:, -1]
        self.pairs[at] += len(own)
        self.left[at] += terms.sum(axis=0)
        self.level[at] += (own + last).sum(axis=0) / 2
        self.power[at] += (own**2 + last**2).sum(axis=0) / 2

    def _add_points(self, part: int, points: Floats, outputs: Floats) -> None:
        self.count[part] += len(points)
        self.first[part] += outputs.sum(axis=0)
        self.second[part] += np.einsum("ij,ij->j", outputs, outputs)
        rows, which = np.nonzero(
            (outputs < self.f.seen[0]) | (outputs > self.f.seen[1])
        )
        for power, sums in enumerate(self.tails):
            sums += sums_by(which, outputs[rows, which] ** power, len(sums))
        for column, lines in zip(self.columns, self.lines):
            if lines:
                lines.add(part, points[:, column], outputs)

    def beyond(self, output: int, mean: float) -> float:
        """The share of an output's variance that lies beyond what was seen."""
        around_mean = np.array([mean**2, -2 * mean, 1])
        sums = (
            self.count.sum(),
            self.first[:, output].sum(),
            self.second[:, output].sum(),
        )
        return float(
            around_mean @ self.tails[:, output] / max(around_mean @ sums, 1e-20)
        )

    def _estimates(
        self,
    ) -> tuple[Floats, Estimate, Estimate, Estimate, list[list[Curve] | None]]:
        """For each output: mean, variance, main and conditional shares, curves."""
        outputs = self.f.outputs
        means = self.first / np.maximum(self.count, 1)
        mean = self.first.sum(axis=0) / self.count.sum()
        whole = _ratio(
            self.second - mean * (2 * self.first - self.count * mean), self.count
        )
        spread = self.power - mean * (2 * self.level - self.pairs * mean)
        if self.slots and self.slots[-1] is None:
            # The players' gains sum to the variance, and share their error with it.
            players = slice(self.starts[-2], None)
            spread[:, players] = self.left[:, players].sum(axis=1, keepdims=True)
        left = _ratio(self.left.reshape(GROUPS, -1), spread.reshape(GROUPS, -1))
        safe = whole.where(whole.value > 0, Estimate.of(np.ones(outputs)))
        zero = np.zeros(outputs), np.zeros((GROUPS, outputs)), None
        found = [lines.variances(means) if lines else zero for lines in self.lines]
        mains = Estimate.join(
            [Estimate.of(v, integration=e) / safe for v, e, _ in found]
        )
        return mean, whole, mains, left, [curves for _, _, curves in found]

    def errors(self, tolerances: Floats) -> Floats:
        """The error over its tolerance: of the main effects, then of each slot."""
        _, _, mains, left, _ = self._estimates()

        def times(estimate: Estimate) -> Floats:
            errors = np.linalg.norm(estimate.integration, axis=0)
            errors = np.nan_to_num(errors).reshape(-1, self.f.outputs) / tolerances
            return np.sqrt(np.mean(errors**2, axis=1))

        each = np.split(times(left), self.starts[1:])[:-1]
        return np.array([part.max(initial=0) for part in (times(mains), *each)])

    def each_output(
        self,
    ) -> Iterator[tuple[float, Estimate, Estimate, Estimate, list[Curve | None]]]:
        """Its mean and variance, its main and conditional shares, and its curves."""
        mean, whole, mains, left, curves = self._estimates()
        count = self.f.outputs
        for k in range(count):
            own = [each[k] if each else None for each in curves]
            yield float(mean[k]), whole[[k]], mains[k::count], left[k::count], own


def _ratio(above: Floats, below: Floats) -> Estimate:
    """Of two sums over the parts."""
    whole = below.sum(axis=0)
    whole = np.where(whole > 1e-20, whole, np.inf)
    value = above.sum(axis=0) / whole
    return Estimate.of(value, integration=(above - value * below) / whole)
