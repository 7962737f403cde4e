"""Any runs, ready to be fitted: one for each point, in the order of their folds."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools
from ...data.repeats import by_points
from ...data.runs import Runs
from ...data.selection import TooFewRunsError
from ...domain.domain import Domain
from ...domain.rounding import outside_rows
from .design import FEWEST_RUNS, MOST_ROWS, DesignDiagnostics


@dataclass(frozen=True, eq=False)
class Dataset:
    """`as_given` are the finished rows, of which so many lie `outside` the domain.

    `runs` holds the points that `given` uses, and `kept` has the shape of their Y.
    """

    as_given: Runs
    outside: int
    given: DesignDiagnostics
    runs: Runs
    kept: Bools

    @classmethod
    def of(cls, runs: Runs, nan_policy: str) -> "Dataset":
        runs, pending, nan_policy = runs.finished(nan_policy)
        outside = outside_rows(runs.domain, runs.X)
        points, kept = by_points(runs, runs.kept(nan_policy, ~outside), runs.learned)
        check_enough(
            len(points.X), runs.domain, "that differ" if points.repeats else ""
        )
        rows_each = None
        if runs.learned:
            averaged = points.repeats and len(points.X) < len(runs.X)
            rows_each = (
                points.repeats.counts.max(axis=1)
                if points.repeats and averaged
                else np.ones(len(points.X))
            )
        given = DesignDiagnostics(
            runs.domain, points.X, points.Y[:, 0], rows_each, pending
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
        return cls(runs, int(outside.sum()), given, used, kept[given.rows])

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
