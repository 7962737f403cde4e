"""What the studies of block designs share: a plain estimate, improved if that pays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._messages import warn
from ...data.goodness_of_fit import GoodnessOfFit
from ...domain.domain import UnreachableError
from ...estimators.budget import Budget
from ...estimators.control_variate import blend
from ...estimators.estimate import GROUPS, Estimate
from ...estimators.noise import Noise
from ...estimators.unseen import chance_gap
from ...results.negligible import SurrogateParts
from .correction import Controlled, corrected
from .doubts import Doubts, doubts_of
from .fit import Fit
from .integration import Integration

_FEWEST_BLOCKS, _MOST_BLOCKS, _MOST_PAIRS = 16, 2**14, 2**18
_WORTHWHILE_R2 = 0.5


@dataclass(frozen=True, eq=False)
class Findings:
    """One standardised output's indices and their error budgets.

    `used` says whether a control variate has improved plain estimates.
    """

    indices: Mapping[str, Estimate]
    budgets: Mapping[str, Budget]
    variance: Estimate
    mean: float = 0.0
    used: bool = False
    r2: float = np.nan
    noise: Noise | None = None
    parts: SurrogateParts | None = None

    @classmethod
    def of(
        cls,
        indices: Mapping[str, Estimate],
        variance: Estimate,
        units: int,
        mean: float = 0.0,
    ) -> "Findings":
        """For estimates from `units` independent blocks, with only random errors."""
        return cls(
            indices, {k: e.budget(units) for k, e in indices.items()}, variance, mean
        )


class ControlVariate:
    """The user's `control_variate`."""

    def __init__(self, setting: object) -> None:
        self.always = isinstance(setting, bool | np.bool_) and bool(setting)
        self.wanted = self.always or (isinstance(setting, str) and setting == "auto")
        if not self.wanted and not isinstance(setting, bool | np.bool_):
            raise ValueError(
                f'control_variate must be "auto", True or False, not {setting!r}.'
            )

    def applies(
        self, fit: GoodnessOfFit, blocks: int, integration: Integration
    ) -> bool:
        """Whether to fit a surrogate. If the user insists in vain, say why."""
        if not self.wanted:
            return False
        obstacle, inputs = "", len(integration.domain.varying_groups) or 1
        if fit.mismatch or not fit.reachable:
            obstacle = "X could not be confirmed to come from the problem's domain"
        elif blocks < _FEWEST_BLOCKS:
            obstacle = f"N is below {_FEWEST_BLOCKS}"
        elif blocks > min(
            _MOST_BLOCKS, _MOST_PAIRS // inputs, GROUPS * integration.design.capacity
        ):
            obstacle = "N is too large for its bounded effort to add anything"
        if obstacle and self.always:
            warn(f"The control variate is not used: {obstacle}.")
        return not obstacle

    def improve(
        self,
        plain: list[Findings],
        fitted: Iterable[Fit],
        control: Callable[[int, Controlled], Findings],
    ) -> list[Findings]:
        """`control` adds the terms in one output's residual."""
        found = list(plain)
        for fit in fitted:
            for column, r2 in zip(fit.columns, fit.r2):
                found[column] = replace(plain[column], r2=float(r2))
            worthwhile = (fit.r2 >= _WORTHWHILE_R2) | self.always
            try:
                controlled = list(corrected(fit)) if worthwhile.any() else []
                doubts = doubts_of(fit) if controlled else []
            except UnreachableError:
                continue
            for column, each, doubt, wanted in zip(
                fit.columns, controlled, doubts, worthwhile
            ):
                if wanted:
                    found[column] = _blended(
                        found[column], control(column, each), each, doubt, fit
                    )
        return found


def _blended(
    plain: Findings, better: Findings, surrogate: Controlled, doubts: Doubts, fit: Fit
) -> Findings:
    """Mix the two, and add what a surrogate leaves open as far as it is relied on."""
    values = np.concatenate([each.value for each in better.indices.values()])
    if not better.variance.value[0] > 0 or not np.isfinite(values).all():
        return plain
    indices, budgets, used = {}, {}, False
    for key, each in plain.indices.items():
        indices[key], reliance = blend(
            each, better.indices[key], key.startswith("shapley")
        )
        budget = indices[key].budget(fit.evidence.units)
        budget = replace(budget, tail=reliance * surrogate.tail(budget.value))
        gap = chance_gap(len(fit.evidence.X) * fit.fitted_share)
        budgets[key] = doubts.added(budget, key, reliance).with_unseen(reliance * gap)
        used |= bool(reliance.any())
    variance, reliance = blend(plain.variance, better.variance)
    return Findings(
        indices,
        budgets,
        variance,
        reliance[0] * better.mean,
        used,
        plain.r2,
        plain.noise,
    )
