"""Surrogates of the observed outputs, made accurate where the model nearly matches.

Far from the observations a surrogate only has to show that the model misses them. So a
run's error is allowed to grow in proportion to its distance from them, and one fit
serves both the whole domain and the small region that matters.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from .._data.observations import Observed
from .._data.outputs import Standardised, standardise
from .._data.runs import Runs
from .._learners.cross_fitting import Stack, Training
from .._learners.multi_output import fit_surrogates
from .._utils.arrays import Bools, Floats, Ints
from .ensemble import Ensemble, FoldFits, PosteriorDraws
from .layout import RunLayout
from .measure import WeightedSample
from .region import Region, guides_of, kinds_of

# This share of the runs, those nearest to the observations, has full weight.
_NEAREST = 1 / 3
# A weight below this would only make the fit's equations ill-conditioned.
_LEAST_RELEVANCE = 1e-6
# The error is measured at this share of the runs, and at least at so many.
_VALIDATING, _FEWEST_VALIDATING = 0.2, 16
# No error is taken to be below this share of a quantity's range, which is its rounding.
_LEAST_ERROR = 1e-7


def remoteness(observed: Observed, quantities: Floats, reference: Floats) -> Floats:
    """Compute each row's squared distance from the observations.

    Each quantity is measured in a unit that suits the nearest runs of the `reference`:
    their distance and their spread, but at least the observation's own width.
    """
    likelihood = observed.likelihood
    distances = likelihood.distances(reference)
    reach = np.quantile(distances, _NEAREST, axis=0)
    spreads = np.std(reference, axis=0, where=distances <= reach)
    units = np.hypot.reduce([likelihood.widths, reach, spreads]) + 1e-100
    return np.sum((likelihood.distances(quantities) / units).clip(0, 1e50) ** 2, axis=1)


def relevance_of(observed: Observed, X: Floats) -> Floats:
    """Weight each run by the inverse of its squared distance, up to 1 for the nearest.

    A run whose observed outputs are missing counts as a distant one.
    """
    known = np.isfinite(observed.values).all(axis=1)
    quantities = observed.quantities(X[known], observed.values[known])
    squares = remoteness(observed, quantities, quantities)
    squares -= squares.min()
    near = np.quantile(squares, _NEAREST)
    weights = 1 / (1 + np.maximum(squares - near, 0) / max(near, 1))
    relevance = np.full(len(X), weights.min())
    relevance[known] = weights
    return relevance.clip(_LEAST_RELEVANCE)


@dataclass(frozen=True, eq=False)
class _Part:
    """A stack that predicts (y - mean) / scale of the outputs at `places`."""

    stack: Stack
    places: Ints
    means: Floats | float
    scales: Floats | float


class Emulator:
    """The surrogate of the observed quantities, fitted to `runs` of their outputs.

    Attributes
    ----------
    usable, X, quantities
        Flags for the layout's rows that have all those outputs, their inputs, and their
        observed quantities.
    representative
        Flags for those of the usable rows that stand for the stated distribution.
    region
        The classifier of where runs are usable, or None if all are.
    errors
        The root mean square held-out error of each quantity near the observations. It
        is multiplied by the root of the largest eigenvalue of the errors' correlation
        matrix, so that independent errors of this size cover the correlated ones.
    widths
        The width of each observation, capped at the range of the runs. For a one-sided
        limit, it is the spread of its quantity nearby.
    noise
        The standard deviation of each quantity between replicates.
    """

    def __init__(
        self, runs: Runs, kept: Bools, layout: RunLayout, regressor: Any
    ) -> None:
        assert runs.observed
        self.observed = observed = replace(runs.observed, values=runs.Y, cache={})
        self.layout, self.regressor, self.usable = layout, regressor, kept[:, 0]
        self._stacks: dict[bytes, list[tuple[Ints, Stack]]] = {}
        rows = replace(layout.every, relevance=relevance_of(observed, runs.X))
        self.X, actual = runs.X[self.usable], runs.Y[self.usable]
        self.quantities = observed.quantities(self.X, actual)
        self.representative = layout.representative[self.usable]
        self.representative |= not self.representative.any()
        self._constants, self._parts = actual[0], list[_Part]()
        groups = list(standardise(runs, kept))
        for outputs in (group for group in groups if not group.constant):
            for at, stack in self.surrogates(rows, outputs):
                units: Any = (outputs.means[at], outputs.scales[at])
                units = units if regressor is None else (0.0, 1.0)
                self._parts.append(_Part(stack, outputs.columns[at], *units))
        guides = guides_of(runs, groups[0], layout.inside)
        training = Training(layout.as_run, guides, layout.folds, layout.clusters)
        self.region = Region.learn(layout.domain, training, self.usable[layout.inside])
        self._validate(rows, groups, actual)

    def surrogates(
        self, rows: Training, outputs: Standardised
    ) -> list[tuple[Ints, Stack]]:
        """Fit any outputs at these `rows` by their relevance, or recall their fits."""
        values = outputs.values
        if self.regressor is not None:  # A user's regressor sees the user's units.
            values = outputs.means + outputs.scales * values
        if (key := blake2b(values.tobytes()).digest()) not in self._stacks:
            training = replace(rows, outputs=values).take(outputs.kept)
            kinds = kinds_of(self.layout.domain)
            fits = fit_surrogates(training, kinds, self.regressor, outputs.series)
            self._stacks[key] = list(fits)
        return self._stacks[key]

    def _validate(
        self, rows: Training, groups: list[Standardised], actual: Floats
    ) -> None:
        """Measure the errors at the runs that are near, or were predicted to be."""
        observed, folds = self.observed, rows.folds[self.usable]
        predicted = np.tile(self._constants, (len(self.X), 1))
        for part in self._parts:
            held_out = part.stack.held_out(self.X, folds)
            predicted[:, part.places] = part.means + part.scales * held_out
        guessed = observed.quantities(self.X, predicted)
        squares = np.minimum(
            *(
                remoteness(observed, e, self.quantities)
                for e in (self.quantities, guessed)
            )
        )
        eligible = np.sort(squares[self.representative])
        count = max(int(_VALIDATING * len(eligible)), _FEWEST_VALIDATING)
        near = self.representative & (squares <= eligible[:count][-1])
        self._squares = np.mean((actual - predicted)[near] ** 2, axis=0)
        whole, self._left = self._noise(groups, near)
        X, centres = self.X[near], actual[near]
        with_noise = observed.quantities(X, centres + np.sqrt(whole))
        self.noise = np.mean(np.abs(with_noise - self.quantities[near]), axis=0)
        resolved = np.sqrt(1 - (self._left / (self._squares + 1e-300)).clip(0, 1))
        errors = observed.quantities(
            X, centres + resolved * (predicted[near] - centres)
        )
        errors -= self.quantities[near]
        sizes = np.sqrt(np.mean(errors**2, axis=0))
        sizes += _LEAST_ERROR * np.ptp(self.quantities, axis=0) + 1e-100
        self.correlation = max(np.linalg.norm(errors / sizes, 2) / len(X) ** 0.5, 1)
        self.errors = self.correlation * sizes
        widths = np.minimum(observed.likelihood.widths, np.ptp(self.quantities, axis=0))
        self.widths = np.where(widths > 0, widths, self.quantities[near].std(axis=0))

    def _noise(self, groups: list[Standardised], near: Bools) -> Floats:
        """Estimate each output's noise variance: in a single run, and in the means."""
        variances, layout = np.zeros((2, len(self._constants))), self.layout
        weights = np.zeros(len(self.usable))
        weights[self.usable] = near + _LEAST_RELEVANCE
        for outputs in groups:
            for at, column in enumerate(outputs.columns):
                noise = outputs.noise(
                    at, layout.batches, weights[layout.inside], layout.inside
                )
                if noise:
                    both = np.r_[noise.whole.value, noise.left.value].clip(0)
                    variances[:, column] = both * outputs.scales[at] ** 2
        return variances

    @cached_property
    def reads(self) -> Bools:
        """Flags for the inputs on which the observed quantities depend."""
        columns = [
            *self.observed.inputs,
            *(i for e in self._parts for i in e.stack.reads),
        ]
        reads = np.isin(range(self.layout.domain.size), columns)
        return reads | (self.region.reads if self.region else False)

    @property
    def cost(self) -> float:
        """The approximate time for `evaluate` at one point, in nanoseconds."""
        of_region = self.region.cost if self.region else 0
        return of_region + sum(part.stack.cost for part in self._parts)

    def outputs(self, points: Floats) -> Floats:
        """Predict the observed outputs in the user's units, by fits to all runs."""
        values = np.tile(self._constants, (len(points), 1))
        for part in self._parts:
            predicted = part.stack.predict_from_all(points)
            values[:, part.places] = part.means + part.scales * predicted
        return values

    def evaluate(self, points: Floats) -> Floats:
        """Predict the quantities, and in a last column log P(a run is usable)."""
        usable = (
            self.region.probability(points, 0) if self.region else np.ones(len(points))
        )
        quantities = self.observed.quantities(points, self.outputs(points))
        return np.column_stack([quantities, np.log(usable + 1e-30)])

    def members(self, near: Floats) -> "Members":
        """Calibrate each stack's ensemble, at points `near` the observations.

        All of the held-out error that replicates have not shown to be noise counts as
        uncertainty, since any of it moves the region.
        """
        sample = WeightedSample(near, np.zeros(len(near), int), np.ones(len(near)))
        ensembles = []
        for part in self._parts:
            stack, square = part.stack, np.square(part.scales)
            versions: Any = FoldFits(stack.predict, stack.cost, stack.reads)
            if stack.network:
                versions = PosteriorDraws(stack.network, np.asarray)
            error, noise = (
                e[part.places] / square for e in (self._squares, self._left)
            )
            ensembles.append(Ensemble.calibrated(versions, sample, error, noise, True))
        return Members(self, list(zip(self._parts, ensembles)))


@dataclass(frozen=True, eq=False)
class Members:
    """Plausible versions of all the observed outputs together."""

    emulator: Emulator
    ensembles: list[tuple[_Part, Ensemble]]

    @property
    def freedom(self) -> int:
        return min((each.freedom for _, each in self.ensembles), default=1)

    def quantities(self, points: Floats, shrinkage: float = 1.0) -> Iterator[Floats]:
        """Yield each member's quantities, with its deviation times the `shrinkage`.

        The steps of a series err together within a member, as they do in their fit.
        """
        centre = self.emulator.outputs(points)
        deviations = [ensemble.deviations(points) for _, ensemble in self.ensembles]
        for member in range(max(map(len, deviations), default=2)):
            values = centre.copy()
            for (part, _), each in zip(self.ensembles, deviations):
                values[:, part.places] += (
                    shrinkage * part.scales * each[member % len(each)]
                )
            yield self.emulator.observed.quantities(points, values)
