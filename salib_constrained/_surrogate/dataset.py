"""Any runs, prepared for fitting: one for each point, in the order of their folds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.outputs import Standardised, by_points
from .._data.row_checks import table_notes, warn_of_misplaced_rows
from .._data.runs import Runs
from .._data.selection import TooFewRunsError, counted_weights
from .._domain.domain import Domain, at_fixed_values, outside_rows
from .._learners.cross_fitting import Training
from .._utils.arrays import Bools, any_along
from .layout import FEWEST_RUNS, MOST_ROWS, RunLayout, TableLayout
from .measure import Measure, QMCDesign
from .region import Region, guides_of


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

    @classmethod
    def of(
        cls, given: Runs, nan_policy: str, regressor: Any = None, copies: int = 1
    ) -> "Dataset":
        """Check the runs and find their layout. `copies` is that of `QMCDesign`."""
        noted, domain = table_notes(given), given.domain
        runs, pending, policy = given.finished(nan_policy)
        outside = outside_rows(domain, at_fixed_values(domain, runs.X, FEWEST_RUNS))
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
        training = Training(layout.X, guides, layout.folds, layout.clusters)
        region = Region.learn(layout.domain, training, outputs.kept[inside])
        return layout.measure(self.design, outputs.kept[inside], region)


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
