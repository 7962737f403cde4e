"""The runs that correct a surrogate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.outputs import Standardised
from ..._domain.domain import Domain
from ..._learners.cross_fitting import Training
from ..._statistics.control_variate import OneStep
from ..._statistics.noise import Noise
from ..._statistics.weights import effective_count
from ..._utils.arrays import Bools, Floats, Ints, folds_of, sums_by
from ..dataset.table import TableDiagnostics
from ..measure.measure import EmpiricalMeasure, Measure, StatedMeasure
from ..measure.qmc_design import QMCDesign
from .region import Region


@dataclass(frozen=True, eq=False)
class ValidationSet:
    """The `rows` of some `outputs` that lie in the domain, and their X.

    With their `weights`, the runs follow the inputs' distribution. `units` counts the
    independent ones. If these very runs are the distribution, the `table` has them, and
    its error is theirs too. Only the runs `between_levels` have weight, if they have
    refuted those on the levels.
    """

    domain: Domain
    outputs: Standardised
    rows: Bools | slice
    X: Floats
    batches: Ints
    clusters: Ints
    weights: Floats
    units: int
    region: Region | None = None
    table: TableDiagnostics | None = None
    between_levels: bool = False
    second_folds: Ints | None = None

    @cached_property
    def Y(self) -> Floats:
        """Standardised, and 0 where it is not kept."""
        whole = isinstance(self.rows, slice) or self.rows.all()
        return self.outputs.values[slice(None) if whole else self.rows]

    @cached_property
    def kept(self) -> Bools:
        return self.outputs.kept[self.rows]

    def noise(self, place: int) -> Noise | None:
        return self.outputs.noise(place, self.batches, self.weights, self.rows)

    @property
    def folds(self) -> Ints:
        return folds_of(self.batches)

    @cached_property
    def share_kept(self) -> float:
        """The probability that a run is kept."""
        return float(np.average(self.kept, weights=self.weights))

    @cached_property
    def effective_units(self) -> float:
        """How many independent runs of equal weight these are worth."""
        return min(self.units, effective_count(sums_by(self.clusters, self.weights)))

    @cached_property
    def chance(self) -> Floats:
        """Each run's chance of being kept, by a fit that did not see it."""
        return self.chance_at(self.X, self.folds)

    def chance_at(self, points: Floats, folds: Ints) -> Floats:
        if self.region is None:
            return np.ones(len(points))
        return self.region.held_out(points, folds)

    @cached_property
    def empirical(self) -> EmpiricalMeasure | None:
        """The measure of a table without bounds."""
        if self.table is None:
            return None
        return EmpiricalMeasure(self.table.table(self.kept, self.chance_at))

    def measure(self, design: QMCDesign) -> Measure:
        """Where runs are kept: over these very runs, or else over the `design`."""
        return self.empirical or StatedMeasure(design, self.chance_at)

    @cached_property
    def one_step(self) -> OneStep:
        assumed = self.chance * (not self.table)
        return OneStep(self.kept * 1.0, assumed, self.batches, self.weights)

    def training(self) -> Training:
        return Training(
            self.X, self.Y, self.folds, self.clusters, self.second_folds
        ).take(slice(None) if self.kept.all() else self.kept)
