"""Any runs, ready to be fitted: one for each point, in the order of their folds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._data.outputs import by_points
from ..._data.row_checks import table_notes, warn_of_misplaced_rows
from ..._data.runs import Runs
from ..._data.selection import TooFewRunsError, counted_weights
from ..._domain.domain import Domain, at_fixed_values, outside_rows
from ..._utils.arrays import Bools, any_along
from .design import FEWEST_RUNS, MOST_ROWS, DesignDiagnostics
from .table import TableDiagnostics


@dataclass(frozen=True, eq=False)
class Dataset:
    """`as_given` are the finished rows, of which so many lie `outside` the domain.

    `runs` holds the points that `given` uses, and `kept` has the shape of their Y.
    What is `noted` of a table goes into the records of its results.
    """

    as_given: Runs
    outside: int
    given: DesignDiagnostics
    runs: Runs
    kept: Bools
    noted: Mapping[str, Any]

    @classmethod
    def of(cls, runs: Runs, nan_policy: str) -> "Dataset":
        noted = table_notes(runs)
        runs, pending, nan_policy = runs.finished(nan_policy)
        outside = outside_rows(
            runs.domain, at_fixed_values(runs.domain, runs.X, FEWEST_RUNS)
        )
        kept = runs.kept(nan_policy, ~outside)
        warn_of_misplaced_rows(runs, kept)
        points, kept = by_points(runs, kept)
        check_enough(
            len(points.X), runs.domain, "that differ" if points.repeats else ""
        )
        if runs.learned:
            weights = counted_weights(points.row_weights, any_along(kept, 1))
            kept = kept & (weights > 0)[:, None]
            if len(weights) > MOST_ROWS:  # The rows that count must not be crowded out.
                rows = weights > 0
                points, kept, weights = points.part(rows), kept[rows], weights[rows]
            given: DesignDiagnostics = TableDiagnostics(points, weights, pending)
        else:
            given = DesignDiagnostics(
                runs.domain, points.X, points.Y[:, 0], pending.X, points.chain_labels
            )
        used = points.part(given.rows)
        if (count := int(kept[given.rows].sum(axis=0).max())) < min(
            FEWEST_RUNS, kept.sum(axis=0).max()
        ):
            raise TooFewRunsError(
                f"A surrogate uses at most {MOST_ROWS:,} of the {len(kept):,} rows, "
                f"and only {count} of those are kept. Pass the kept rows alone, "
                "with their condition as a constraint or without bounds."
            )
        return cls(runs, int(outside.sum()), given, used, kept[given.rows], noted)

    def check_kept(self, kept: Bools) -> None:
        """Refuse an output that keeps too few runs."""
        count = int(kept[self.given.inside].sum())
        check_enough(count, self.runs.domain, "that are kept and lie in the domain")


def check_enough(count: int, domain: Domain, which: str = "") -> None:
    """There may be fewer runs than inputs, since most of those may not matter."""
    if count < FEWEST_RUNS:
        inputs = int(domain.varying.sum())
        raise TooFewRunsError(
            f"{count} runs {which}".rstrip()
            + f" are too few for a surrogate of {inputs} inputs. It needs at least "
            f"{FEWEST_RUNS}, and for narrow intervals about ten for each input that "
            "matters. Add runs from sample.feasible."
        )
