"""A surrogate's variances, by quasi-Monte Carlo on a design that costs no runs.

A small pilot shows how many points each variance needs. The effort is bounded, and does
not depend on the number of runs.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints, any_along, distinct_rows
from ..._folds import FOLDS
from ...drawing.sampler import Sampler
from ...estimators.estimate import Estimate
from ...estimators.main_effects.dlr import Curve
from ...estimators.shapley import shapley_weights
from ...estimators.variances import Variances
from .effort import EFFORT, FOR_WALKS, allotted, for_chains, pilot_size, power_of_two
from .integrand import Integrand
from .qmc_design import QMCDesign
from .sums import Sums

# An index is integrated to this deviation, if the effort allows.
FINEST = 2e-4
# Up to this many players, summing over all coalitions is more exact for its cost than
# chains in random orders are.
_FEW_PLAYERS = 7


@dataclass(frozen=True, eq=False)
class Integrals:
    """One output's. `conditional` runs over the sets, then over any Shapley players.

    `direction` runs over the sets, and has a meaning for those of one input. `beyond`
    is the share of the variance that comes from outputs outside those seen.
    """

    mean: Estimate
    variances: Variances
    direction: Floats
    curves: list[Curve | None]
    beyond: float


class Integration:
    """`masks` are the conditioning sets; `columns` the inputs with a main effect."""

    def __init__(
        self, sampler: Sampler, masks: Bools, columns: Ints, shapley: bool = False
    ) -> None:
        self.domain, self.finest = sampler.domain, FINEST
        self.sets, self.columns = len(masks), columns
        players = self.domain.varying_groups[any_along(self.domain.varying_groups, 1)]
        self.players = len(players) * shapley
        self.weights: Floats = np.zeros((0, 0))
        self.chained = self.players > _FEW_PLAYERS
        self.design = QMCDesign(sampler, 2 if self.chained else 1)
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
        sums = Sums(self.design, f, slots, self.players, self.columns, self.relevant(f))
        self._gather(sums, tolerances)
        redrawn = places >= 0
        by_main_effect = np.append(simple, np.zeros(len(places) - len(simple), bool))
        found = []
        for each in sums.each_output():
            rest = Estimate.of(np.ones(simple.sum())) - each.main.mixed(which)
            left = each.left[places[redrawn]].placed(redrawn)
            left += rest.placed(by_main_effect)
            if self.weights.size:
                players = left[self.sets :].mixed(self.weights)
                left = Estimate.join([left[: self.sets], players])
            whole = each.variance
            variances = Variances.of(whole, each.main.times(whole), left.times(whole))
            direction = np.append(each.direction, 0)[places[: self.sets]]
            found.append(
                Integrals(each.mean, variances, direction, each.curves, each.beyond)
            )
        return found

    def _gather(self, sums: Sums, tolerances: Floats | None) -> None:
        """A pilot, and then as many points as its errors call for and effort allows."""
        design, f, slots = self.design, sums.f, sums.slots
        # The points themselves come first, and then each slot.
        drawing = np.array([design.point_cost, *map(design.redraw_cost, slots)])
        copies = np.array([1, *(design.copies if s is None else 1 for s in slots)])
        predicting = (f.cost + (f.region.cost if f.region else 0)) * copies
        costs = FOLDS * np.append(1, sums.steps) * (drawing + predicting)
        # Points outside a learned region are lost, so more are drawn.
        scale = 1 / f.region.share if f.region and f.region.reads.any() else 1
        pilot = min(pilot_size(costs) * int(power_of_two(scale)), design.capacity)
        done = np.full(len(costs), pilot)
        sums.gather(np.zeros_like(done), done)
        if tolerances is None:
            return
        walks = design.walks and any(s is None or s.sum() > 1 for s in slots)
        effort = (
            EFFORT
            * scale
            * max(1, FOR_WALKS * walks, for_chains(self.players) * self.chained)
        )
        errors = sums.errors(np.maximum(tolerances, self.finest))
        inputs = len(self.columns)
        sums.gather(
            done, allotted(errors, costs, pilot, design.capacity, effort, inputs)
        )
