"""The layout and the measure of a calibrated study.

The runs near the observations validate the fits, and the others only train them. The
density from which waves draw their runs is not recorded. The runs are therefore
post-stratified by their likelihood and their margins, like any other runs that do not
follow the distribution.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.goodness_of_fit import GoodnessOfFit
from .._data.runs import Runs
from .._data.selection import TooFewRunsError
from .._designs.clusters import RowPairs
from .._statistics.weights import Strata, effective_count
from .._utils.arrays import Bools, Floats, any_along
from .calibration import Calibration
from .emulator import relevance_of
from .layout import FEWEST_RUNS, RunLayout, tail_bands, uneven_margins
from .measure import Measure, QMCDesign, WeightedSample
from .region import Region

# If fewer runs than this lie in the envelope, those of a wider stage validate the fits.
_FEWEST_VALIDATING = 2 * FEWEST_RUNS


class CalibratedMeasure(Measure):
    """The calibrated distribution. Models are `compared` on points of a wider one."""

    def __init__(self, calibration: Calibration, region: Region | None) -> None:
        super().__init__(calibration.design, region)
        self.calibration = calibration

    @cached_property
    def compared(self) -> "Envelope":
        return Envelope(self.calibration, self.region)

    def possible(self, points: Floats) -> Bools:
        """Flag the feasible points that lie within the envelope."""
        calibration = self.calibration
        quantities = calibration.emulator.evaluate(points)[:, :-1]
        scores = calibration.scores(calibration.envelope, quantities)
        return super().possible(points) & (
            scores >= calibration.threshold(calibration.envelope)
        )


class Envelope(Measure):
    """The calibrated distribution, as weights on points that cover all its versions."""

    def __init__(self, calibration: Calibration, region: Region | None) -> None:
        super().__init__(calibration.compared_design, region)
        self.calibration = calibration

    def sample(self, count: int) -> WeightedSample:
        drawn = super().sample(count)
        return replace(
            drawn, weights=drawn.weights * self.calibration.weights(drawn.points)
        )


class CalibratedLayout(RunLayout):
    """The `stated` layout, with only the runs near the observations `inside`.

    Levels and aliases are properties of the whole design, and are ignored here. The
    probability that the runs do not rule out elsewhere counts as `unsampled`.
    """

    scattered = surrounds_the_domain = True
    confounded_terms = 0.0

    def __init__(self, stated: RunLayout, calibration: Calibration) -> None:
        self.calibration, domain = calibration, calibration.domain
        self.rows, self.pending = stated.rows, stated.pending
        self.runs = runs = replace(stated.runs, domain=domain)
        self.memory, self.chains, self.centres = (
            stated.memory,
            stated.chains,
            stated.centres,
        )
        self.levels, self.values, self.aliases, self.thinned = [], {}, [], True
        self.seed = stated.seed
        self.pairs = [RowPairs(each.moved, each.rows[:0]) for each in stated.pairs]
        inside, batches = self._nearest(stated), np.zeros(len(runs.X), int)
        batches[stated.inside] = stated.batches
        assert runs.observed
        every = replace(stated.every, relevance=relevance_of(runs.observed, runs.X))
        self._select(domain, every, batches, inside)
        rows = inside[stated.inside]
        self.X, self.spread = stated.X[rows], stated.spread[rows]
        self.narrowing = stated.narrowing and stated.narrowing.take(rows)
        self.units = int(np.ceil(len(np.unique(self.clusters)) / self.memory))
        acceptance = stated.fit.acceptance * np.exp(calibration.final.log_evidence)
        self.fit = GoodnessOfFit(float(acceptance), "the observations")
        self.stated = stated

    def _nearest(self, stated: RunLayout) -> Bools:
        """Flag the runs in the narrowest stage that holds enough of them."""
        calibration, runs = self.calibration, self.runs
        assert runs.observed
        usable = stated.inside & np.isfinite(runs.observed.values).all(axis=1)
        usable &= runs.selection.wanted.all(axis=1)
        X, values = runs.X[usable], runs.observed.values[usable]
        if stated.narrowing:  # A moved run keeps its residual.
            as_run, X = X, stated.X[usable[stated.inside]]
            predict = calibration.emulator.outputs
            values = values + predict(X) - predict(as_run)
        quantities = runs.observed.quantities(X, values)
        for stage in calibration.stages[
            calibration.stages.index(calibration.envelope) :: -1
        ]:
            scores = calibration.scores(stage, quantities)
            within = scores >= calibration.threshold(stage)
            if np.sum(within & stated.representative[usable]) >= _FEWEST_VALIDATING:
                break
        self._stage, self._scores = stage, scores[within]
        usable[usable] = within
        return usable

    @property
    def n_effective_within(self) -> float:
        """The effective number of independent runs in the envelope."""
        if self._stage is self.calibration.envelope:
            return self.effective_count
        return min(self.calibration.n_within, self.effective_count)

    @cached_property
    def reference(self) -> Floats:
        return self.calibration.points_of(self._stage)

    @cached_property
    def _unevenness(self) -> tuple[list[Strata], float]:
        """Strata of the runs by their uneven margins and by their likelihood."""
        usual = self.calibration.scores(self._stage, self._stage.values[:, :-1])
        # Likelihoods that differ by a tenth count as equal, as within limits.
        bands = tail_bands(self._scores.round(1), usual.round(1))
        margins = uneven_margins(self.X, self.counts, self.reference, [])
        return [*margins, Strata.of(*bands, self.counts)], 0.0

    @cached_property
    def unsampled(self) -> float:
        """The calibrated probability that may lie outside the envelope."""
        return self.calibration.unexplored if self.calibration.reached else 1.0

    @property
    def empty(self) -> float:
        return 0.0

    def measure(self, design: QMCDesign, kept: Bools, region: Region | None) -> Measure:
        return CalibratedMeasure(self.calibration, region)


def observed_runs(runs: Runs) -> Runs:
    """Return the runs of the observed outputs. One that lacks any has failed."""
    assert runs.observed
    values, names = runs.observed.values, list(runs.observed.names)
    Y = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)
    every = runs.part(columns=np.zeros(len(names), int))
    wanted = np.broadcast_to(runs.selection.wanted.all(axis=1, keepdims=True), Y.shape)
    return replace(
        every,
        Y=Y,
        outputs=names,
        selection=replace(every.selection, wanted=wanted),
        axis=None,
        coordinates=None,
    )


def weighted_by_likelihood(runs: Runs) -> Runs:
    """Calibrate a table by weighting its rows (Beven and Binley 1992)."""
    assert runs.observed
    known = ~any_along(~np.isfinite(runs.observed.values), 1)
    likelihood, logs = runs.observed.likelihood, np.full(len(known), -np.inf)
    logs[known] = likelihood(runs.observed.values[known], np.zeros(len(likelihood.low)))
    weights = runs.row_weights * np.exp(logs - max(logs.max(), -1e300))
    if (count := effective_count(weights)) < FEWEST_RUNS:
        raise TooFewRunsError(
            "The rows that match the observations have an effective sample size of "
            f"about {count:.0f}, too small for an index. Give the problem its "
            '"bounds", so that surrogates can find the region between the rows.'
        )
    return replace(runs, weights=weights)
