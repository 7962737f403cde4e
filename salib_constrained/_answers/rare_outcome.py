"""The probability and the Sobol' indices of a rare or nearly certain outcome.

Let F be the rarer of the outcome and its complement, with probability p. The total
index of some inputs is the probability that a point leaves F when they are redrawn,
divided by 1 - p. A first-order index is 1 less the total index of all other inputs. The
indices therefore need only points in F, which a `RareEventMeasure` provides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._estimator.functional import Arrays, Functional, ModelValues, Moves, Sample
from .._estimator.model import JointModel
from .._estimator.one_step import estimate
from .._estimator.scenarios import Baseline, Scenario
from .._learners.cross_fitting import Stack
from .._learners.polynomial_chaos import SparsePCE
from .._sobol.integration import Integration
from .._statistics.budget import Budget
from .._statistics.weights import effective_count
from .._surrogate.fit import Fit
from .._surrogate.rare_measure import RareEventMeasure
from .._utils.arrays import Bools, Floats, any_along, distinct_rows

# The error at the limit is estimated from this many of the nearest held-out runs.
_NEAREST = 8
# An event that occurs at none of n points has a probability below 3 / n, with 95%
# confidence.
RULE_OF_THREE = 3
# A smooth model's error falls by about this factor with each degree of a polynomial.
_CONVERGENCE = 1 / 3
# The largest extrapolation error that is assumed, and the smallest that is considered,
# in standard deviations.
_LARGEST_ERROR, _SLIGHT = 3.0, 1e-4
_MOST_CELLS = 2**22
Event = Callable[[Floats, Floats], Bools]


@dataclass(frozen=True, eq=False)
class AtTheLimit(Scenario):
    """Near the event, the fit has a systematic error with standard deviation `size`."""

    size: Floats
    part = "tail"

    @classmethod
    def of(cls, model: JointModel, measure: RareEventMeasure) -> "AtTheLimit":
        """Combine the mean error of the nearest runs with its standard error.

        The standard error counts only the runs that lie near the event.
        """
        X = model.runs.points
        rows = np.argsort(np.abs(measure.target.evaluate(X)[:, 0]))
        n_near = max(int(measure.is_near(X).sum()), 1)
        errors = (model.actual - model.predicted)[rows[: max(n_near, _NEAREST)]]
        return cls(np.hypot(errors.mean(axis=0), errors.std(axis=0) / np.sqrt(n_near)))

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        for shift in np.diag(self.size):
            for sign in (1, -1):
                yield baseline.values + sign * shift, baseline.weights


@dataclass(frozen=True, eq=False)
class BeyondTheRuns(Scenario):
    """Along each input, the error of a fit grows beyond the range of the runs.

    If the runs span [-1, 1] and the fit has the degree n, the first omitted term grows
    at most as the Chebyshev polynomial of degree n + 1 (Demanet and Townsend 2019). The
    `errors` are the root mean square held-out ones of the standardised outputs that the
    `fits` predict. The changes are a bound.
    """

    fits: list[Fit]
    errors: Floats

    @classmethod
    def of(cls, model: JointModel) -> "BeyondTheRuns":
        """Measure the held-out error of each of the model's outputs."""
        fits = [part.fit for part, which in model.parts for _ in which]
        return cls(
            fits, np.sqrt(np.mean((model.actual - model.predicted) ** 2, axis=0))
        )

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        for output, (fit, error) in enumerate(zip(self.fits, self.errors)):
            for growth in _growths(fit, baseline.points, error):
                for sign in (1, -1):
                    values = baseline.values.copy()
                    values[:, output] += sign * np.minimum(
                        error * growth, _LARGEST_ERROR
                    )
                    yield values, baseline.weights


def _growths(fit: Fit, points: Floats, error: float) -> Iterator[Floats]:
    """Yield T(t) - 1 along each feature in which some points lie beyond the runs.

    A fit that is not a polynomial is assigned the degree at which a polynomial would
    reach its `error`.
    """
    assert isinstance(fit.stack, Stack)
    for member in fit.stack.members[:1]:  # The first has the least held-out error.
        seen, features = member.scaling(member.runs.points), member.scaling(points)
        low, high = seen.min(axis=0), seen.max(axis=0)
        places = np.abs(2 * features - low - high) / (high - low + 1e-300)
        degrees = np.full(
            len(low), max(np.log(error + 1e-16) / np.log(_CONVERGENCE), 1)
        )
        if isinstance(chaos := member.learners[0], SparsePCE):
            degrees[list(chaos.degrees)] = list(chaos.degrees.values())
        for feature in member.learners[0].used:
            angles = (degrees[feature] + 1) * np.arccosh(places[:, feature].clip(1))
            if (growth := np.cosh(angles.clip(0, 50)) - 1).max() * error > _SLIGHT:
                yield growth


class RareIndices(Functional):
    """The indices of a rare event under their usual keys, and p under "share".

    "blur" is the probability that the residual moves a point across the limit, divided
    by p. A redrawn point keeps its residual, so the indices omit that effect.
    """

    def __init__(
        self,
        sample: Sample,
        event: Event,
        model: JointModel,
        integration: Integration,
        second_order: bool,
    ) -> None:
        """Redraw the sample's first points in each distinct conditioning set."""
        super().__init__(sample)
        domain, measure = sample.domain, model.measure
        assert isinstance(measure, RareEventMeasure)
        self.event, self.integration = event, integration
        self.groups, self.second_order = domain.varying_groups, second_order
        first, second = np.triu_indices(len(self.groups) * second_order, 1)
        known = np.vstack([self.groups, self.groups[first] | self.groups[second]])
        coalitions = integration.masks[integration.sets :]
        relevant = np.isin(range(domain.size), measure.target.columns)
        masks = np.vstack([self.groups, ~known, coalitions]) & relevant
        masks &= (domain.freedom(masks) > 0)[:, None]
        masks, self.places = distinct_rows(masks)
        self.live = any_along(masks, 1)
        masks = masks[self.live]
        most = min(sample.n_moves, _MOST_CELLS // int(relevant.sum()))
        self.count = int(np.clip(most // max(len(masks), 1), 64, len(sample.points)))
        points = sample.points[: self.count]
        sampler = measure.stated.design.sampler.reseeded([measure.design.seed, 7])
        moved = sampler.redraw(points, masks, sampler.rng.random(points.shape))
        if measure.region:
            measure.region.confine(sampler, points, masks, moved, 0)
        values = moved[..., relevant].reshape(-1, relevant.sum())
        columns = np.broadcast_to(measure.target.columns, values.shape)
        self.moves = Moves(np.arange(self.count).repeat(len(masks)), columns, values)

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Bound the effect of crossings that are too rare to occur in the sample."""
        inside = self.event(self.sample.points, Y.runs)
        count = effective_count((self.sample.weights * inside)[: self.count])
        arrays, bound = self(Y, self.sample.weights), RULE_OF_THREE / max(count, 1)
        indices = arrays.keys() - {"share", "blur"}
        return {key: np.full((2, *arrays[key].shape), bound) for key in indices}

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        """Count the redraws that leave the event, and convert them to indices."""
        points, weights = self.sample.points, weights[: len(Y.mean)]
        inside = self.event(points, Y.runs)
        mass = weights @ inside + 1e-300
        share, blur = (
            mass / weights.sum(),
            weights @ (inside != self.event(points, Y.mean)),
        )
        # Only the redraws of the points in F are needed.
        chosen = np.flatnonzero(inside[self.moves.rows])
        origins = self.moves.rows[chosen]
        redrawn = Y.moved[chosen] + (Y.runs - Y.mean)[origins]
        left = ~self.event(self.moves.points(self.sample, chosen), redrawn)
        own = weights[: self.count][inside[: self.count]]
        leaving = np.zeros(len(self.live))
        leaving[self.live] = own @ left.reshape(len(own), self.live.sum())
        totals = leaving[self.places] / (own.sum() + 1e-300) / max(1 - share, 0.5)
        arrays = {"share": np.array([share]), "blur": np.array([min(blur / mass, 1)])}
        return arrays | self._indices(totals)

    def _indices(self, totals: Floats) -> Arrays:
        """Compute the indices from the total effect of each mask."""
        count, weights = len(self.groups), self.integration.weights
        varying = any_along(self.groups, 1)
        main = (1 - totals[count : 2 * count]) * varying
        indices = {"S1": main, "ST": totals[:count]}
        if self.second_order:
            first, second = np.triu_indices(count, 1)
            closed = 1 - totals[2 * count :][: len(first)]
            joint = closed - main[first] - main[second]
            indices["S2"] = joint * (varying[first] & varying[second])
        if weights.size:
            indices["shapley_normalized"] = np.zeros(count)
            indices["shapley_normalized"][varying] = totals[-len(weights) :] @ weights
        return indices


def rare_budgets(
    model: JointModel, event: Event, integration: Integration, second_order: bool
) -> tuple[Budget, dict[str, Budget], float]:
    """Estimate p, the indices and the blur, on a model with a `RareEventMeasure`."""
    measure = model.measure
    assert isinstance(measure, RareEventMeasure)
    model.further_scenarios = [AtTheLimit.of(model, measure), BeyondTheRuns.of(model)]
    make = partial(
        RareIndices,
        event=event,
        model=model,
        integration=integration,
        second_order=second_order,
    )
    budgets = estimate(model, make)
    share, blur = budgets.pop("share"), float(budgets.pop("blur").value[0])
    tempering = measure.relative_error * share.value
    share = replace(share, integration=np.hypot(share.integration, tempering))
    for key, budget in budgets.items():
        # The residual may depend on any input, which raises total indices and lowers
        # first-order ones.
        index = budget.value.clip(0, 1)
        sides = {"ST": [0 * index, 1 - index], "S1": [index, 0 * index]}.get(key, 1.0)
        budgets[key] = replace(
            budget, residual=budget.residual + blur * np.array(sides)
        )
    return share, budgets, blur
