"""What a study that grows is to reach."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .._data.runs import check_policy
from .._domain.domain import Domain
from .._results.builder import check_level
from .._utils.limits import whole_number

_FEWEST_POINTS, _POINTS_AN_INPUT = 48, 3
# Each look at the intervals is a chance to stop on a lucky batch. The risk is shared
# out among so many looks, which are those near the end, by Bonferroni's inequality.
LOOKS = 2


@dataclass(frozen=True)
class Goal:
    """`min_runs` counts distinct points. The last five are options of the analysis."""

    tolerance: float
    min_runs: int
    replicates: int = 1
    max_runs: float = math.inf
    conf_level: float = 0.95
    nan_policy: str = "raise"
    calc_second_order: bool = False
    shapley: bool = False
    outcome: str | None = None

    @classmethod
    def checked(
        cls,
        tolerance: Any,
        min_runs: Any,
        replicates: Any,
        max_runs: float = math.inf,
        **options: Any,
    ) -> "Goal":
        if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
            raise ValueError(
                f"tolerance must lie between 0 and 1, as in 0.02, not {tolerance!r}."
            )
        level = check_level(options.get("conf_level", 0.95))
        check_policy(options.get("nan_policy", "raise"), pending=True)
        replicates = whole_number(replicates, "replicates")
        if min_runs is None:
            # So many runs meet any region whose probability is the tolerance.
            min_runs = math.ceil(math.log1p(-level) / math.log1p(-float(tolerance)))
        elif whole_number(min_runs, "min_runs") * replicates > max_runs:
            raise ValueError(f"min_runs is above max_runs, {max_runs:,}. Raise that.")
        return cls(float(tolerance), int(min_runs), replicates, max_runs, **options)

    @property
    def stopping_level(self) -> float:
        """The level of confidence at which the intervals must meet the tolerance."""
        return 1 - (1 - self.conf_level) / LOOKS

    def first_batch(self, domain: Domain) -> int:
        inputs = int(domain.varying.sum())
        return max(self.min_runs, _FEWEST_POINTS, _POINTS_AN_INPUT * inputs)
