"""The variances of a surrogate, by quasi-Monte Carlo integration.

A small pilot shows how many points each variance needs. The effort is bounded, and does
not depend on the number of runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polypow

from .._domain.domain import Domain
from .._learners.cross_fitting import Predict
from .._sampling.sampler import Sampler
from .._statistics.dlr import Curve
from .._statistics.estimate import Estimate
from .._statistics.given_data import BinnedLines
from .._statistics.pairs import shapley_weights, signed_squares
from .._statistics.variances import Variances
from .._surrogate.fit import Fit
from .._surrogate.measure import EFFORT, PILOT, QMCDesign, power_of_two
from .._surrogate.region import Region
from .._utils.arrays import (
    FOLDS,
    Bools,
    Floats,
    Ints,
    any_along,
    distinct_rows,
    sums_by,
)
from .conditioning import ConditionalSampler, Redraws

# An index is integrated to this deviation, if the effort allows.
FINEST = 2e-4
# Up to this many players, summing over all coalitions is more exact for its cost than
# chains in random orders are.
_FEW_PLAYERS = 7
# Walks of several inputs and Shapley chains cost more, and get these multiples of the
# effort.
_FOR_WALKS, _FOR_CHAINS, _MANY_PLAYERS = 6, 11, 12
# In a calibrated study every point comes from a chain. The outputs that it is about get
# the first multiple of the effort, and the observed ones the second.
_FOR_FORECASTS, _FOR_OBSERVED = 4.0, 0.3
# On a domain with edges, the error of n Sobol' points falls about as n**-_RATE.
_RATE = 0.65
# The pilot takes at most this share of the effort, but has at least this many points.
_PILOT_SHARE, _LEAST_PILOT = 0.25, 32
# Counts are rounded down to powers of two. This factor makes that the nearest one.
_ROUNDING = 1.5


@dataclass(frozen=True, eq=False)
class Integrand:
    """Outputs of order one that are integrated, as `predict(points, fold)` gives them.

    They depend on the inputs that `reads` marks, and a point takes about `cost`
    nanoseconds. `seen` holds the least and the largest of each output that a run has
    checked. They get this multiple of the usual `effort`.
    """

    predict: Predict
    outputs: int
    reads: Bools
    cost: float
    region: Region | None = None
    seen: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)
    effort: float = 1.0

    @classmethod
    def of(cls, fit: Fit) -> "Integrand":
        """Wrap a fit, with more effort for the forecasts of a calibrated study."""
        checked = fit.predicted[fit.kept]
        seen = checked.min(axis=0), checked.max(axis=0)
        n_outputs, cost = len(fit.columns), fit.stack.cost
        effort = 1.0
        if fit.dataset.calibration:
            effort = _FOR_FORECASTS if fit.of_interest else _FOR_OBSERVED
        return cls(fit.integrand, n_outputs, fit.reads, cost, fit.region, seen, effort)


@dataclass(frozen=True, eq=False)
class Integrals:
    """The integrals of one output.

    `conditional` runs over the sets, and then over any Shapley players. `direction`
    runs over the sets, and is defined for those of one input. `beyond` is the share of
    the variance that comes from outputs outside those seen, and `square_beyond` their
    mean squared distance from the mean, weighted by that square.
    """

    mean: Estimate
    variances: Variances
    direction: Floats
    curves: list[Curve | None]
    beyond: float
    square_beyond: float


class Sums:
    """The running sums over the points, for each independent part of the design.

    A slot is the mask of a redraw, or None for a chain of so many `players`. The inputs
    in `columns` get a main effect, which is 0 unless they are `relevant`.
    """

    def __init__(
        self, integration: "Integration", f: Integrand, slots: list[Bools | None]
    ) -> None:
        self.design, self.conditional = integration.design, integration.conditional
        self.f, self.slots, self.columns = f, slots, integration.columns
        players, relevant = integration.players, integration.relevant(f)
        self.steps = np.array([players if s is None else 1 for s in slots], int)
        self.starts = np.append(0, np.cumsum(self.steps))
        self.lines = [
            BinnedLines(self.conditional.bins[i], f.outputs) if relevant[i] else None
            for i in self.columns
        ]
        self.count = np.zeros((FOLDS, 1))
        self.first, self.second = np.zeros((2, FOLDS, f.outputs))
        # The sums of the powers 0 to 4 of the outputs that lie beyond those seen.
        self.tails = np.zeros((5, f.outputs))
        # For each variance: its pairs, and their sums of Jansen's term, y and y².
        self.pairs = np.zeros((FOLDS, self.starts[-1], 1))
        self.signed = np.zeros((self.starts[-1], f.outputs))
        self.left, self.level, self.power = np.zeros(
            (3, FOLDS, self.starts[-1], f.outputs)
        )

    def gather(self, done: Ints, wanted: Ints) -> None:
        """Extend the sums from the counts `done` to those `wanted`.

        The first count is that of the points, and the others are those of the slots.
        """
        design, f = self.design, self.f
        size = self.conditional.chunk_size(self.steps.max(initial=1), f.outputs)
        edges = np.unique([*wanted, *range(size, wanted[0], size), done[0]])
        edges = edges[edges >= done[0]].tolist()
        for part in range(FOLDS):
            points = design.draw(part, int(wanted[0])).points
            sampler = design.sampler.reseeded([design.seed, part, int(done[0]), 1])
            for rows in map(slice, edges[:-1], edges[1:]):
                slots = np.flatnonzero(wanted[1:] >= rows.stop).tolist()
                self._add_chunk(part, rows, points[rows], slots, sampler)

    def _add_chunk(
        self, part: int, rows: slice, points: Floats, slots: list[int], sampler: Sampler
    ) -> None:
        """Add some points of a part to the sums, with their redraws in these slots."""
        design, f, count = self.design, self.f, len(points)
        inside = f.region.admits(points, part, sampler.rng) if f.region else slice(None)
        points = points[inside]
        if not len(points):
            return
        at_points = f.predict(points, part)
        self._add_points(part, points, at_points)
        for slot in slots:
            redraws = self.conditional.plan(self.slots[slot], count, part, rows.start)
            kept, redrawn = redraws.take(inside), []
            for copy in range(design.copies if self.slots[slot] is None else 1):
                moved = self.conditional.redrawn(part, rows, redraws, copy)[inside]
                if f.region:
                    f.region.confine(sampler, points, kept.masks, moved, part)
                others = f.predict(moved.reshape(-1, moved.shape[2]), part)
                redrawn.append(others.reshape(len(at_points), -1, f.outputs))
            self._add_redraws(part, slot, at_points, redrawn, kept)
            if (mask := self.slots[slot]) is not None and mask.sum() == 1:
                steps = (moved[:, 0] - points)[:, mask]
                terms = signed_squares(redrawn[0][:, 0] - at_points, steps) / 2
                self.signed[self.starts[slot]] += terms.sum(axis=0)

    def _add_redraws(
        self,
        part: int,
        slot: int,
        at_points: Floats,
        redrawn: list[Floats],
        redraws: Redraws,
    ) -> None:
        """Add Jansen's term for a set, and a product for each player of a chain.

        The product is of the player's changes in two independent copies. It has a small
        variance for a weak player, as in Owen (2013).
        """
        changes = [redraws.gains(others - at_points[:, None]) for others in redrawn]
        terms = changes[0] ** 2 / 2 if len(changes) == 1 else changes[0] * changes[1]
        at = (part, slice(*self.starts[slot : slot + 2]))
        last = redrawn[0][:, -1]
        self.pairs[at] += len(at_points)
        self.left[at] += terms.sum(axis=0)
        self.level[at] += (at_points + last).sum(axis=0) / 2
        self.power[at] += (at_points**2 + last**2).sum(axis=0) / 2

    def _add_points(self, part: int, points: Floats, outputs: Floats) -> None:
        """Add the outputs at some points to the moments, the tails and the bins."""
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

    def _beyond(self, output: int, mean: float) -> tuple[float, float]:
        """Compute an output's `beyond` and `square_beyond`, as in `Integrals`."""
        square, fourth = (polypow([-mean, 1], power) for power in (2, 4))
        sums = self.count, self.first[:, output], self.second[:, output]
        whole = max(square @ [each.sum() for each in sums], 1e-20)
        beyond = float(square @ self.tails[:3, output])
        return beyond / whole, float(fourth @ self.tails[:, output]) / (beyond + 1e-20)

    def _estimates(
        self,
    ) -> tuple[Floats, Estimate, Estimate, Estimate, list[list[Curve] | None]]:
        """Return the means, variances, main and conditional shares, and the curves."""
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
        left = _ratio(self.left.reshape(FOLDS, -1), spread.reshape(FOLDS, -1))
        safe = whole.where(whole.value > 0, Estimate.of(np.ones(outputs)))
        zero = np.zeros(outputs), np.zeros((FOLDS, outputs)), None
        main_effects = [
            lines.variances(means) if lines else zero for lines in self.lines
        ]
        mains = Estimate.join(
            [Estimate.of(v, integration=e) / safe for v, e, _ in main_effects]
        )
        return mean, whole, mains, left, [curves for _, _, curves in main_effects]

    def errors(self, tolerances: Floats) -> Floats:
        """Divide the errors by their tolerances: of main effects, then of slots."""
        _, _, mains, left, _ = self._estimates()

        def times(estimate: Estimate) -> Floats:
            errors = np.linalg.norm(estimate.integration, axis=0)
            errors = np.nan_to_num(errors).reshape(-1, self.f.outputs) / tolerances
            return np.sqrt(np.mean(errors**2, axis=1))

        by_set = np.split(times(left), self.starts[1:])[:-1]
        return np.array([part.max(initial=0) for part in (times(mains), *by_set)])

    def each_output(
        self, conditional: Callable[[Estimate, Estimate], Estimate], sets: Ints
    ) -> Iterator[Integrals]:
        """Yield the integrals of each output.

        `conditional` computes the shares of all conditional variances from those of the
        main effects and of the slots. `sets` has each conditioning set's slot, or -1.
        """
        mean, whole, mains, left, curves = self._estimates()
        count, means = self.f.outputs, _ratio(self.first, self.count)
        direction = self.signed / (np.abs(self.left.sum(axis=0)) + 1e-300)
        for k in range(count):
            shares = mains[k::count], conditional(mains[k::count], left[k::count])
            yield Integrals(
                means[[k]],
                Variances.of(whole[[k]], *(part.times(whole[[k]]) for part in shares)),
                np.append(direction[:, k], 0)[sets],
                [curve[k] if curve else None for curve in curves],
                *self._beyond(k, float(mean[k])),
            )


def _ratio(above: Floats, below: Floats) -> Estimate:
    """Estimate the ratio of two sums over the parts, with each part's error."""
    whole = below.sum(axis=0)
    whole = np.where(whole > 1e-20, whole, np.inf)
    value = above.sum(axis=0) / whole
    return Estimate.of(value, integration=(above - value * below) / whole)


def copies_needed(domain: Domain, shapley: bool) -> int:
    """Return how many independent redraws a point needs: two for Shapley chains."""
    return 1 + (
        shapley and int(any_along(domain.varying_groups, 1).sum()) > _FEW_PLAYERS
    )


class Integration:
    """Integrates the conditional variances of `masks` and main effects of `columns`."""

    least_pilot = 0

    def __init__(
        self, design: QMCDesign, masks: Bools, columns: Ints, shapley: bool = False
    ) -> None:
        self.design, self.domain, self.finest = design, design.domain, FINEST
        self.conditional = ConditionalSampler(design)
        self.sets, self.columns = len(masks), columns
        players = self.domain.varying_groups[any_along(self.domain.varying_groups, 1)]
        self.players = len(players) * shapley
        self.weights: Floats = np.zeros((0, 0))
        self.chained = self.players > _FEW_PLAYERS
        if shapley and not self.chained:
            members, self.weights = shapley_weights(len(players))
            masks = np.vstack([masks, members @ players])
        self.masks = masks

    def slots(
        self, f: Integrand, skipped: Bools | bool = False
    ) -> tuple[list[Bools | None], Ints]:
        """List the distinct redraws that can change `f`, and each mask's place in them.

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
        """Flag the masks that leave at most one input known, and so need no redraws.

        Their conditional variance is the output's variance less a first-order one. The
        second result is a matrix that selects those first-order variances.
        """
        known = ~self.masks & self.relevant(f)
        which = known[:, self.columns] * 1.0
        simple = (known.sum(axis=1) == which.sum(axis=1)) & (which.sum(axis=1) <= 1)
        # One input's total effect is more exact from its pairs, if it is small.
        simple &= (self.masks & self.relevant(f)).sum(axis=1) > 1
        simple &= self.domain.freedom(self.masks) > 0
        return simple, which[simple].T

    def relevant(self, f: Integrand) -> Bools:
        """Flag the inputs that `f` reads, and those that depend on them."""
        components = self.domain.components
        relevant = np.isin(components, components[f.reads])
        if f.region:
            relevant |= np.isin(components, components[f.region.reads])
        return relevant & self.domain.varying

    def run(self, f: Integrand, tolerances: Floats | None = None) -> list[Integrals]:
        """Integrate to each output's tolerance on an index, or else only the pilot."""
        simple, which = self._known_singly(f)
        slots, places = self.slots(f, simple)
        sums = Sums(self, f, slots)
        self._gather(sums, tolerances)
        redrawn = places >= 0
        by_main_effect = np.append(simple, np.zeros(len(places) - len(simple), bool))

        def conditional(main: Estimate, of_slots: Estimate) -> Estimate:
            rest = Estimate.of(np.ones(simple.sum())) - main.mixed(which)
            left = of_slots[places[redrawn]].placed(redrawn)
            left += rest.placed(by_main_effect)
            if not self.weights.size:
                return left
            players = left[self.sets :].mixed(self.weights)
            return Estimate.join([left[: self.sets], players])

        return list(sums.each_output(conditional, places[: self.sets]))

    def _gather(self, sums: Sums, tolerances: Floats | None) -> None:
        """Sum a pilot, and then as many points as its errors need and effort allows."""
        design, f, slots = self.design, sums.f, sums.slots
        # The points themselves come first, and then each slot.
        drawing = np.array([design.point_cost, *map(self.conditional.cost, slots)])
        copies = np.array([1, *(design.copies if s is None else 1 for s in slots)])
        predicting = (f.cost + (f.region.cost if f.region else 0)) * copies
        costs = FOLDS * np.append(1, sums.steps) * (drawing + predicting)
        # Points outside a learned region are lost, so more are drawn.
        scale = 1 / f.region.share if f.region and f.region.reads.any() else 1
        pilot = min(_pilot_size(costs), design.largest_pilot) * int(power_of_two(scale))
        pilot = min(max(pilot, self.least_pilot), design.capacity)
        done = np.full(len(costs), pilot)
        sums.gather(np.zeros_like(done), done)
        if tolerances is None:
            return
        walks = design.walks and any(s is None or s.sum() > 1 for s in slots)
        effort = (
            EFFORT
            * scale
            * max(
                f.effort, _FOR_WALKS * walks, _for_chains(self.players) * self.chained
            )
        )
        errors = sums.errors(np.maximum(tolerances, max(self.finest, design.finest)))
        inputs = len(self.columns)
        sums.gather(
            done, _allotted(errors, costs, pilot, design.capacity, effort, inputs)
        )


def _for_chains(players: int) -> float:
    """Scale the effort for Shapley chains, so that they err by at most about 0.002.

    Fewer players need far less. The power gives the usual effort at eight players, the
    fewest that use chains.
    """
    return _FOR_CHAINS * min(1.0, players / _MANY_PLAYERS) ** 6


def _pilot_size(costs: Floats) -> int:
    count = power_of_two(EFFORT * _PILOT_SHARE / costs.sum())
    return int(np.clip(count, _LEAST_PILOT, PILOT))


def _allotted(
    errors: Floats, costs: Floats, pilot: int, most: int, effort: float, inputs: int
) -> Ints:
    """Allot a number of points to each entry of `costs`, from `pilot` up to `most`.

    `errors` are the pilot's, over their tolerances. The first entry is for the points
    themselves. They serve the main effects of all `inputs`, and every redraw needs one.
    """
    needed = pilot * errors ** (1 / _RATE)
    counts = np.clip(power_of_two(_ROUNDING * needed + 1), pilot, most)
    counts[0] = counts.max()
    while counts @ costs > effort and counts.max() > pilot:
        # Halve the count that adds least squared error for the cost that it saves.
        loss = (needed / counts) ** (2 * _RATE) / (counts * costs)
        spare_points = counts[0] > counts[1:].max(initial=0)
        loss[0] = loss[0] * inputs**0.5 if spare_points else np.inf
        counts[np.where(counts > pilot, np.fmin(loss, 1e300), np.inf).argmin()] //= 2
    return counts
