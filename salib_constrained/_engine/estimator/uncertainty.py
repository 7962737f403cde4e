"""The uncertainty of any functional, from other fits and other models on shared points.

A *functional* maps a model's values at a sample's points, and the points' weights, to
some numbers. It knows nothing of folds or intervals. It is evaluated here for each
fold's fit, and under each scenario. The points are too few for the value itself, but
they are the same every time, so their error cancels in the differences.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._learners.cross_fitting import Predict
from ..._statistics.budget import Budget
from ..._utils.arrays import FOLDS, Floats
from ..measure.measure import WeightedSample

# From values of shape (points, outputs) and weights of shape (points,), to an array
# whose last axis runs over the outputs.
Functional = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Baseline(WeightedSample):
    """A sample with the fit's `values` there, each by its fold's fit."""

    values: Floats


class Scenario(Protocol):
    """Other models, or other regions, that agree with all the runs."""

    @property
    def part(self) -> str:
        """The part of a `Budget` that it fills."""

    def variants(self, baseline: Baseline) -> Iterator[tuple[Floats, Floats]]:
        """The values and the weights of each, in the shapes of the baseline's."""

    def reach(self, changes: Floats) -> Floats:
        """From the variants' changes of a functional, its entries below and above."""


class Jackknife(NamedTuple):
    """A standard `deviation`, and the `reliability` with which the sample shows it.

    That is the share of the variance among the fits that other points would show too.
    """

    deviation: Floats
    reliability: Floats


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """That of a functional whose values have some `shape`.

    The `jackknife` has that shape too, or is None if it was not asked for.
    For each scenario, `reaches` has an array of shape (2, *shape).
    """

    shape: tuple[int, ...]
    jackknife: Jackknife | None
    reaches: dict[Scenario, Floats]

    def mapped(self, function: Callable[[Floats], Floats]) -> "Uncertainty":
        """Of other values, whose entries a `function` takes from the trailing axes."""
        return Uncertainty(
            function(np.zeros(self.shape)).shape,
            Jackknife(*map(function, self.jackknife)) if self.jackknife else None,
            {part: function(reach) for part, reach in self.reaches.items()},
        )

    def of_output(self, output: int) -> "Uncertainty":
        return self.mapped(lambda entries: entries[..., output])

    def added_to(self, budget: Budget, reliance: Any = 1.0) -> Budget:
        """The budget with the scenarios' parts, as far as a value relies on the fit.

        Scenarios are independent of each other, so those of one part add in squares.
        """
        for scenario, reach in self.reaches.items():
            part = np.hypot(getattr(budget, scenario.part), reliance * reach)
            budget = replace(budget, **{scenario.part: part})
        return budget

    def pooled_with(self, budget: Budget, weight: float) -> Budget:
        """The budget with the jackknife in its sampling error, at most at this weight.

        That error is the influence function's, which misses how the fit itself varies
        and which a few runs may dominate. The two variances are averaged, and the
        degrees of freedom are Satterthwaite's (1946).
        """
        if self.jackknife is None:
            return budget
        weights = weight * self.jackknife.reliability
        first = np.sqrt(1 - weights) * budget.sampling
        second = np.sqrt(weights) * self.jackknife.deviation
        sampling = np.hypot(first, second)
        share = (second / (sampling + 1e-300)) ** 2
        freedom = 1 / ((1 - share) ** 2 / budget.freedom + share**2 / (FOLDS - 1))
        return replace(budget, sampling=sampling, freedom=freedom)


@dataclass(frozen=True, eq=False)
class Estimator:
    """For a fit that can `predict` by fold, on a `sample` of the inputs.

    Its `values` there may be known already.
    """

    predict: Predict
    sample: WeightedSample
    scenarios: Sequence[Scenario] = ()
    values: Floats | None = None

    @cached_property
    def baseline(self) -> Baseline:
        sample = self.sample
        values = sample.evaluate(self.predict) if self.values is None else self.values
        return Baseline(sample.points, sample.folds, sample.weights, values)

    def uncertainty(self, functional: Functional, jackknife: bool) -> Uncertainty:
        """What the scenarios do to a functional, and perhaps its jackknife."""
        spread, reaches = self.jackknife(functional) if jackknife else None, {}
        if spread and not self.scenarios:
            return Uncertainty(spread.deviation.shape, spread, {})
        value = functional(self.baseline.values, self.sample.weights)
        for scenario in self.scenarios:
            variants = scenario.variants(self.baseline)
            changes = [functional(*variant) - value for variant in variants]
            if changes:
                reaches[scenario] = scenario.reach(np.array(changes))
        return Uncertainty(value.shape, spread, reaches)

    def jackknife(self, functional: Functional) -> Jackknife:
        """The standard error by the delete-a-group jackknife (Kott 2001).

        With t_k the functional of the fit that left out fold k of K, the variance is
        (K - 1) / K times the sum of (t_k - mean t)**2. It has K - 1 degrees of freedom.
        In a heavy tail a few of the sample's points may cause most of it. Two halves of
        the sample differ by that part, which is taken off (Rulon 1939).
        """
        sample, odd = self.sample, self.sample.folds % 2
        weights = sample.weights * np.array([np.ones_like(odd), odd, 1 - odd])
        values = np.array(
            [
                [functional(fit, weight) for weight in weights]
                for fit in (self.predict(sample.points, fold) for fold in range(FOLDS))
            ]
        )
        unit = np.ptp(values, axis=0).max(axis=0) + 1e-300  # Lest squares overflow.
        values = (values - values[0]) / unit
        variance = values[:, 0].var(axis=0)
        of_points = np.var((values[:, 1] - values[:, 2]) / 2, axis=0)
        reliability = np.maximum(1 - of_points / (variance + 1e-300), 0)
        deviation = unit * np.sqrt((FOLDS - 1) * variance * reliability)
        return Jackknife(deviation, reliability)
