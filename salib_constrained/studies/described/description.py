"""Any runs, ready to be fitted: one for each point, in the order of their folds."""

from dataclasses import dataclass

from ..._arrays import Bools
from ...data.repeats import by_points
from ...data.runs import Runs
from ...data.selection import TooFewRunsError
from ...domain.domain import Domain
from ...domain.rounding import outside_rows
from .design import FEWEST_RUNS, GivenRuns


@dataclass(frozen=True, eq=False)
class Description:
    """`as_given` are the user's rows, of which so many lie `outside` the domain.

    `runs` holds the points that `given` uses, and `kept` has the shape of their Y.
    """

    as_given: Runs
    outside: int
    given: GivenRuns
    runs: Runs
    kept: Bools

    @classmethod
    def of(cls, runs: Runs, nan_policy: str) -> "Description":
        outside = outside_rows(runs.domain, runs.X)
        points, kept = by_points(runs, runs.kept(nan_policy, ~outside), runs.learned)
        check_enough(
            len(points.X), runs.domain, "that differ" if points.repeats else ""
        )
        given = GivenRuns(runs.domain, points.X, points.Y[:, 0])
        used = points.part(given.rows)
        return cls(runs, int(outside.sum()), given, used, kept[given.rows])


def fewest_runs(domain: Domain) -> int:
    return max(FEWEST_RUNS, int(domain.varying.sum()))


def check_enough(count: int, domain: Domain, which: str = "") -> None:
    inputs = int(domain.varying.sum())
    if count < (least := fewest_runs(domain)):
        raise TooFewRunsError(
            f"{count} runs {which}".rstrip()
            + f" are too few for a surrogate of {inputs} inputs. "
            f"It needs at least {least}, and about {max(50, 10 * inputs)} for narrow "
            "intervals. Add runs from sample.feasible."
        )
