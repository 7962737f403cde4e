"""Assembly of a `Result` from the estimates and their error budgets."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._domain.domain import Domain
from .._sampling.sequences import entropy_of, generator
from .._statistics.budget import Budget
from .._statistics.estimate import Estimate
from .._statistics.noise import OF_MEAN, plain_key
from .._utils.arguments import MAX_RESAMPLES, whole_number
from .._utils.arrays import FOLDS, Bools, Floats, Ints, Seed, any_along
from .._utils.messages import listed, off_the_bar
from .indices import amend, fill, record_of
from .multi_output import Results, as_text, by_output
from .procedure import Procedure
from .record import Record, Role, SurrogateParts
from .result import Result
from .trust import changed_probabilities

# The key in a result's recipe that records a mask. The mask itself is not stored.
MASKED = "Runs chosen by"


def check_level(level: Any) -> float:
    """Return a confidence level as a float, and refuse one outside (0, 1)."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(
            f"conf_level must lie between 0 and 1, as in 0.95, not {level!r}."
        )
    return float(level)


class Reporter:
    """Builds the results, with their intervals, for one call of an analyzer."""

    def __init__(
        self,
        domain: Domain,
        runs: int,
        num_resamples: int = 100,
        conf_level: float = 0.95,
        seed: Seed = None,
        keep_resamples: bool = False,
    ) -> None:
        self.domain = domain
        self.runs = runs
        self.procedure = Procedure.of(domain)
        self.level = check_level(conf_level)
        self.keep_resamples = keep_resamples
        self.resamples = whole_number(num_resamples, "num_resamples", least=2)
        if self.resamples > MAX_RESAMPLES:
            raise ValueError(f"num_resamples must be at most {MAX_RESAMPLES:,}.")
        # Without a seed the resamples are the same every time, like the indices.
        self.seed = entropy_of(0 if seed is None else seed)

    @cached_property
    def _moved(self) -> tuple[str, ...]:
        """Sentences on the categories whose probabilities the constraints change."""
        calibrated = self.domain.coupled is not None
        return () if calibrated else tuple(changed_probabilities(self.domain))

    def result(
        self,
        estimates: Mapping[str, Estimate],
        units: int,
        *,
        budgets: Mapping[str, Budget] | None = None,
        by_input: bool = False,
        cut: Bools | bool = False,
        deciding: Bools | None = None,
        parts: SurrogateParts | None = None,
        covering: float | None = None,
        on_levels: Mapping[int, int] | None = None,
        direction: Floats | None = None,
        noise: Estimate | None = None,
        derived: Bools | bool = False,
        **facts: Any,
    ) -> Result:
        """Build one output's result. `units` counts the independent blocks of runs.

        `cut` says that the runs fill only a part of the declared domain, or flags the
        inputs that determine that part. So does `deciding`, if it is given. Without
        `budgets`, the intervals hold only the estimates' random errors. `covering` is
        the effective sample size with which the runs cover the domain, and `noise` is
        the share of the variance that is random noise. The `derived` inputs are
        functions of other columns of a table. Each of the `facts` is a field of the
        record, or else an attribute of the result.
        """
        domain = self.domain
        budgets = budgets or {key: e.budget(units) for key, e in estimates.items()}
        groups = np.eye(domain.size, dtype=bool) if by_input else domain.groups
        linking = np.broadcast_to(cut, domain.size)
        cutting = domain.components[linking if deciding is None else deciding]
        disconnected = ~domain.connected | np.isin(domain.components, cutting)
        variance_errors = facts.pop("variance_errors", np.zeros((FOLDS, 1)))
        moments = facts.pop("moments", {})
        if direction is not None:
            direction = np.where(_directed(domain, derived), direction, np.nan)
        shared = {e.name: facts.pop(e.name) for e in fields(Record) if e.name in facts}
        shared.setdefault("procedure", self.procedure)
        shared |= {
            "labels": domain.labels,
            "roles": [_role(domain, group, linking, derived) for group in groups],
            "components": _components(domain, groups, linking),
            "connected": ~any_along(groups & disconnected, 1),
            "direction": direction,
            "covering": units if covering is None else covering,
            "on_levels": {domain.names[i]: k for i, k in (on_levels or {}).items()},
            "moved": self._moved,
            "constrained": domain.constrained
            and domain.coupled is None
            and not (domain.copula or linking.any()),
        }
        share = np.nan if noise is None else float(np.clip(noise.value[0], 0, 1))

        def view(ending: str) -> Result:
            """Build the result of single runs, or that of the mean output."""
            keys = {plain_key(k): k for k in budgets if k == plain_key(k) + ending}
            errors = {"variance": variance_errors} | {
                name: estimates[key].errors(units)
                for name, key in keys.items()
                if key in estimates and name != "S2"
            }
            result = Result()
            result.names = list(domain.names if by_input else domain.group_names)
            result.runs, result.conf_level = self.runs, self.level
            own = {name: budgets[key] for name, key in keys.items()}
            if "S2" in own:
                own["S2"] = _within_totals(own, shared["components"], self.level)
            record = Record(
                budgets=own,
                errors=errors,
                moments=moments.get(ending),
                is_mean=bool(ending),
                parts=parts if bool(ending) == (share > 0) else None,
                **shared,
            )
            fill(result, record)
            for name in keys:
                if self.keep_resamples and not by_input and name in errors:
                    normal = generator(self.seed).normal(size=(self.resamples, FOLDS))
                    result[f"{name}_conf_all"] = result[name] + normal @ errors[name]
            result.__dict__.update(facts)
            return result

        result = view("")
        if noise is not None and np.isfinite(noise.value[0]):
            result.noise_share = share
            result.noise_share_conf = float(noise.half_width(self.level, units)[0])
        if share > 0:
            result.of_mean = view(OF_MEAN)
            result.of_mean.variance *= 1 - share
        return result

    def exclusion(self, effects: Estimate, units: int, share: float) -> Result:
        """Build the result of the inputs' main effects on whether a row is kept."""
        variance = share * (1 - share)
        return self.result(
            {"S1": effects}, units, by_input=True, mean=share, variance=variance
        )


def _within_totals(
    budgets: dict[str, Budget], components: Ints, level: float
) -> Budget:
    """Bound S2 by the total effects, for pairs with a group that is independent.

    That group's total effect holds its main effect and every interaction, none of which
    is negative.
    """
    joint, alone = budgets["S2"], np.bincount(components + 1)[components + 1] == 1
    alone &= components >= 0
    room = (
        budgets["ST"].interval(level, 0, 1)[1] - budgets["S1"].interval(level, 0, 1)[0]
    )
    room = np.where(alone, room.clip(0), np.inf)
    first, second = np.triu_indices(len(room), 1)
    most = np.minimum(room[first], room[second])
    least = np.where(np.isfinite(most), 0, -np.inf)
    value, (low, high) = joint.value.clip(least, most), joint.interval(level)
    # An interval that lies beyond the bounds says nothing about where S2 is within
    # them.
    low, high = np.where(low > most, least, low), np.where(high < least, most, high)
    ends = low.clip(least, most), high.clip(least, most)
    return Budget.chosen(np.isfinite(most), joint.cut_to(value, *ends, level), joint)


def without_values(like: Result) -> Result:
    """Build a result of NaN for an output without runs, like another output's."""
    other = Result({k: v if k == "names" else np.nan * v for k, v in like.items()})
    other.names, other.runs, other.conf_level = like.names, like.runs, like.conf_level
    other.share_kept = 0.0
    record = record_of(like)
    shared = {e: getattr(record, e) for e in ("calibrated", "labels", "procedure")}
    other._record = Record(record.roles, **shared)
    return other


def _role(domain: Domain, group: Bools, cut: Bools, derived: Bools | bool) -> Role:
    """Classify a group. An undeclared constraint may couple the inputs in `cut`."""
    if not (group & domain.varying).any():
        return Role.FIXED
    if (group & domain.tied).any() and domain.freedom(group) == 0:
        return Role.TIED
    if (group & derived).any() and (group & domain.varying).sum() == 1:
        return Role.TIED
    return Role.LINKED if (group & (cut | domain.linked)).any() else Role.FREE


def _directed(domain: Domain, derived: Bools | bool) -> Bools:
    """Flag the groups that are one ordered input, which can vary on its own."""
    ordered = np.array([marginal.ordered for marginal in domain.marginals])
    able = ordered & domain.varying & ~(domain.tied | derived)
    return (domain.groups.sum(axis=1) == 1) & any_along(domain.groups & able, 1)


def _components(domain: Domain, groups: Bools, cut: Bools) -> Ints:
    """Number the groups, so that those with different numbers are independent."""
    numbers = np.where(
        np.isin(domain.components, domain.components[cut]), -1, domain.components
    )
    for group in groups[groups.sum(axis=1) > 1]:
        numbers[np.isin(numbers, numbers[group])] = numbers[group][0]
    return numbers[groups.argmax(axis=1)]


def sign(
    results: Result | Results, said: list[str], method: str, options: Mapping[str, Any]
) -> None:
    """Record an analysis's warnings, method and options in its results."""
    recipe: dict[str, Any] = {"Method": method}
    for key, value in options.items():
        if isinstance(value, str | Real):
            recipe[key] = value
        elif key == "where" and value is not None:
            recipe[MASKED] = "a mask, passed as where"
        elif key == "observed" and value is not None:
            recipe[key] = listed(map(str, dict(value.items())), 12)
        elif key == "regressor" and value is not None:
            recipe[key] = type(value).__name__
    for result in by_output(results).values():
        amend(result, warnings=tuple(dict.fromkeys(said)), recipe=recipe)
        if result.of_mean is not None:
            amend(result.of_mean, recipe=recipe)


def deliver(results: Results, print_to_console: bool) -> Result | Results:
    """Return a `Result` for one output or `Results` for several, and print if asked."""
    delivered = next(iter(results.values())) if len(results) == 1 else results
    if print_to_console:
        with off_the_bar():
            print(as_text(delivered))
    return delivered
