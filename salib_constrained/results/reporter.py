"""From estimates to the Result that the user gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Bools, Seed
from .._limits import MAX_RESAMPLES, whole_number
from ..domain.domain import Domain
from ..drawing.sequences import generator
from ..estimators.budget import Budget
from ..estimators.estimate import GROUPS, Estimate
from .reading import Role
from .result import Result
from .several import Results, as_text


def check_level(level: Any) -> float:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(
            f"conf_level must lie between 0 and 1, as in 0.95, not {level!r}."
        )
    return float(level)


class Reporter:
    """Makes intervals and results for one call of an analyzer."""

    def __init__(
        self,
        domain: Domain,
        runs: int,
        num_resamples: int = 100,
        conf_level: float = 0.95,
        seed: Seed = None,
        keep_resamples: bool = False,
    ) -> None:
        self.domain, self.runs, self.level = domain, runs, check_level(conf_level)
        self.keep_resamples = keep_resamples
        self.resamples = whole_number(num_resamples, "num_resamples", least=2)
        if self.resamples > MAX_RESAMPLES:
            raise ValueError(f"num_resamples must be at most {MAX_RESAMPLES:,}.")
        # Without a seed the replicates are the same every time, like the indices.
        self.seed = int(generator(0 if seed is None else seed).integers(2**63))

    def result(
        self,
        estimates: Mapping[str, Estimate],
        units: int,
        *,
        budgets: Mapping[str, Budget] | None = None,
        by_input: bool = False,
        cut: bool = False,
        **facts: Any,
    ) -> Result:
        """`units` counts the independent blocks, and `facts` become attributes.

        `cut` says that the runs fill only a part of the declared domain. Without
        `budgets`, the estimates' random errors are all that is uncertain.
        """
        result = Result()
        groups = (
            np.eye(self.domain.size, dtype=bool) if by_input else self.domain.groups
        )
        result.names = list(self.domain.names if by_input else self.domain.group_names)
        result.runs, result.conf_level = self.runs, self.level
        result._errors = {
            key: e.errors(units) for key, e in estimates.items() if key != "S2"
        }
        budgets = budgets or {
            key: each.budget(units) for key, each in estimates.items()
        }
        for key, budget in budgets.items():
            result._enter(key, budget)
            if self.keep_resamples and not by_input and key != "S2":
                normal = generator(self.seed).standard_normal((self.resamples, GROUPS))
                result[f"{key}_conf_all"] = result[key] + normal @ result._errors[key]
        result._errors["variance"] = facts.pop("variance_errors", np.zeros((GROUPS, 1)))
        result._roles = [_role(self.domain, group, cut) for group in groups]
        for name, fact in facts.items():
            setattr(result, name, fact)
        return result

    def exclusion(self, effects: Estimate, units: int, share: float) -> Result:
        """The inputs' main effects on whether a row is kept."""
        variance = share * (1 - share)
        return self.result(
            {"S1": effects}, units, by_input=True, mean=share, variance=variance
        )


def _role(domain: Domain, group: Bools, cut: bool) -> Role:
    """An undeclared `cut` is a constraint that may link any inputs."""
    if not (group & domain.varying).any():
        return Role.FIXED
    if (group & domain.tied).any() and domain.freedom(group) == 0:
        return Role.TIED
    return Role.LINKED if cut or (group & domain.linked).any() else Role.FREE


def deliver(results: Results, print_to_console: bool) -> Result | Results:
    """One result for one output, and all of them for several."""
    delivered = next(iter(results.values())) if len(results) == 1 else results
    if print_to_console:
        print(as_text(delivered))
    return delivered
