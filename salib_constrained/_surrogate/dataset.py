"""Any runs, prepared for fitting: one for each point, in the order of their folds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.outputs import Standardised, by_points
from .._data.row_checks import table_notes, warn_of_misplaced_rows
from .._data.runs import Runs
from .._data.selection import TooFewRunsError, counted_weights, select
from .._domain.domain import Domain
from .._learners.cross_fitting import Training, one_thread
from .._utils.arrays import Bools, any_along
from .._utils.messages import warnings_silenced
from .calibrated import CalibratedLayout, observed_runs, weighted_by_likelihood
from .calibration import Calibration
from .conflict import NoMatchError
from .emulator import Emulator
from .layout import FEWEST_RUNS, MOST_ROWS, NOTABLE, RunLayout, TableLayout
from .measure import Measure, QMCDesign
from .narrowing import feasible_rows
from .region import Region, guides_of

# A `where` that keeps less than this share of the domain is found by calibration.
SMALL_REGION = 0.2


@dataclass(frozen=True, eq=False)
class Dataset:
    """The runs of a study, with the options under which they are fitted.

    Attributes
    ----------
    given, finished
        The runs as the user passed them, and those that are not pending.
    runs, kept
        The points that the `layout` uses, with replicates averaged, and flags in the
        shape of their Y for the values that count.
    design
        The points on which fits are integrated.
    n_outside, noted
        The number of finished rows outside the domain, and remarks on a table.
    calibration
        The calibration of the stated distribution to the observations, if there are
        any.
    """

    given: Runs
    finished: Runs
    runs: Runs
    kept: Bools
    layout: RunLayout
    design: QMCDesign
    nan_policy: str = "omit"
    regressor: Any = None
    n_outside: int = 0
    noted: Mapping[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None

    @classmethod
    def of(
        cls, given: Runs, nan_policy: str, regressor: Any = None, copies: int = 1
    ) -> "Dataset":
        """Check the runs and find their layout. `copies` is that of `QMCDesign`.

        If outputs were observed, the dataset is calibrated to them.
        """
        if not given.observed:
            return cls._as_stated(given, nan_policy, regressor, copies)
        if given.learned:
            weighted = cls._as_stated(
                weighted_by_likelihood(given), nan_policy, regressor, copies
            )
            return replace(weighted, given=given)
        stated = cls._as_stated(given, nan_policy, regressor, copies)
        calibration = stated._calibrate()
        if calibration.conflict:
            raise NoMatchError.of(calibration)
        layout = CalibratedLayout(stated.layout, calibration)
        changes: dict[str, Any] = {"runs": layout.runs, "layout": layout}
        return replace(
            stated, design=calibration.design, calibration=calibration, **changes
        )

    def _calibrate(self) -> Calibration:
        """Fit the observed outputs and temper, once for all datasets of these runs."""
        runs = self.finished
        assert runs.observed
        key, cache = (runs.X.tobytes(), id(self.regressor)), runs.observed.cache
        if key not in cache:
            policy = "omit" if self.nan_policy == "omit" else "raise"
            with warnings_silenced(), one_thread():
                source = self._as_stated(observed_runs(runs), policy, self.regressor, 1)
                source.check_kept(source.kept[:, 0])
                emulator = Emulator(
                    source.runs, source.kept, source.layout, self.regressor
                )
                cache[key] = Calibration(emulator)
        return cache[key]

    @classmethod
    def _as_stated(
        cls, given: Runs, nan_policy: str, regressor: Any, copies: int
    ) -> "Dataset":
        """Prepare the runs for the problem's own distribution, or for a table's."""
        noted, domain = table_notes(given), given.domain
        runs, pending, policy = given.finished(nan_policy)
        outside = ~feasible_rows(domain, runs.X)
        kept = runs.kept(policy, ~outside)
        warn_of_misplaced_rows(runs, kept)
        points, kept = by_points(runs, kept)
        check_enough(len(points.X), domain, "that differ" if points.repeats else "")
        if runs.learned:
            weights = counted_weights(points.row_weights, any_along(kept, 1))
            kept = kept & (weights > 0)[:, None]
            if len(weights) > MOST_ROWS:  # The rows that count must not be crowded out.
                rows = weights > 0
                points, kept, weights = points.part(rows), kept[rows], weights[rows]
            layout: RunLayout = TableLayout(points, weights, pending)
        else:
            layout = RunLayout(points, pending.X)
        count = int(kept[layout.rows].sum(axis=0).max())
        if count < min(FEWEST_RUNS, kept.sum(axis=0).max()):
            raise TooFewRunsError(
                f"A surrogate uses at most {MOST_ROWS:,} of the {len(kept):,} rows, "
                f"and only {count} of those are kept. Pass the kept rows alone, "
                "with their condition as a constraint or without bounds."
            )
        design = QMCDesign(layout.sampler, copies)
        used = layout.runs, kept[layout.rows], layout, design
        return cls(given, runs, *used, nan_policy, regressor, int(outside.sum()), noted)

    def check_kept(self, kept: Bools) -> None:
        """Refuse an output that keeps too few runs."""
        count = int(kept[self.layout.inside].sum())
        check_enough(count, self.runs.domain, "that are kept and lie in the domain")

    def without_region(self) -> Measure:
        """Return the distribution of the inputs, as if all runs were kept."""
        return self.layout.measure(self.design, np.ones(len(self.layout.X), bool), None)

    def measure(self, outputs: Standardised) -> Measure:
        """Learn the distribution of the inputs where these outputs' runs are kept."""
        layout, inside = self.layout, self.layout.inside
        guides = guides_of(self.runs, outputs, inside)
        training = Training(layout.as_run, guides, layout.folds, layout.clusters)
        region = Region.learn(layout.domain, training, outputs.kept[inside])
        measure = layout.measure(self.design, outputs.kept[inside], region)
        if layout.narrowing and measure.share_kept < NOTABLE:
            raise TooFewRunsError(
                "Judged by the nearest runs, almost every run would fail or be "
                "excluded at the stated values of "
                f"{layout.domain.named(layout.narrowed)}, so there are no indices. "
                "State other values, or add runs there from sample.feasible."
            )
        return measure


def check_enough(count: int, domain: Domain, which: str = "") -> None:
    """Refuse too few runs. They may be fewer than the inputs, as few may matter."""
    if count < FEWEST_RUNS:
        inputs = int(domain.varying.sum())
        raise TooFewRunsError(
            f"{count} runs {which}".rstrip()
            + f" are too few for a surrogate of {inputs} inputs. It needs at least "
            f"{FEWEST_RUNS}, and for narrow intervals about ten for each input that "
            "matters. Add runs from sample.feasible."
        )


def with_limits_observed(runs: Runs, nan_policy: str) -> Runs:
    """Treat a `where` on outputs as an observation, if it leaves little of the domain.

    A classifier of the kept runs needs many of them, and needs them to follow the
    stated distribution. Runs that were placed in waves do neither. Runs on levels or
    lines keep the classifier, which has allowances for them, unless too few of them are
    kept.
    """
    limits = runs.selection.limits
    if runs.observed or runs.learned or not limits or len(runs.X) < FEWEST_RUNS:
        return runs
    with warnings_silenced():
        finished = runs.finished(nan_policy)[0]
        points, kept = by_points(finished, finished.selection.wanted)
        if len(points.X) < FEWEST_RUNS:
            return runs
        layout = RunLayout(points, points.X[:0])
    kept = kept[layout.rows, 0][layout.inside]
    known = np.isfinite(layout.runs.Y[layout.inside]).all(axis=1)
    if known.sum() < FEWEST_RUNS:
        return runs
    share = np.average(kept[known], weights=layout.weights()[known])
    if kept.sum() >= FEWEST_RUNS and (
        share > SMALL_REGION or layout.values or not layout.scattered
    ):
        return runs
    everything = select(None, runs.domain, runs.X, runs.outputs, runs.Y)
    return replace(runs, selection=everything, observed=limits)
