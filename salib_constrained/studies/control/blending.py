"""What the studies of block designs share: a plain estimate, improved if that pays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._messages import warn
from ...data.goodness_of_fit import GoodnessOfFit
from ...domain.domain import UnreachableError
from ...estimators.control_variate import blend, spare_noise, spared
from ...estimators.estimate import GROUPS, Estimate
from .correction import Batch, Controlled
from .integration import Integration

_FEWEST_BLOCKS, _MOST_BLOCKS, _MOST_PAIRS = 16, 2**14, 2**18
_WORTHWHILE_R2 = 0.5


@dataclass(frozen=True, eq=False)
class Findings:
    """One standardised output's estimates, plain unless `used`."""

    indices: Mapping[str, Estimate]
    variance: Estimate
    mean: float = 0.0
    used: bool = False
    r2: float = np.nan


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
        fitted: Iterable[Batch],
        control: Callable[[int, Controlled], Findings],
    ) -> list[Findings]:
        """`control` adds the terms in one output's residual."""
        found = list(plain)
        for batch in fitted:
            for column, r2 in zip(batch.columns, batch.r2):
                found[column] = replace(plain[column], r2=float(r2))
            worthwhile = (batch.r2 >= _WORTHWHILE_R2) | self.always
            try:
                controlled = list(batch.controlled()) if worthwhile.any() else []
            except UnreachableError:
                continue
            for column, each, wanted in zip(batch.columns, controlled, worthwhile):
                if wanted:
                    found[column] = _blended(
                        found[column], control(column, each), each.carriers
                    )
        return found


def _blended(plain: Findings, better: Findings, carriers: float) -> Findings:
    values = np.concatenate([each.value for each in better.indices.values()])
    if not better.variance.value[0] > 0 or not np.isfinite(values).all():
        return plain
    blends = {
        key: blend(each, better.indices[key], alike=key == "shapley")
        for key, each in plain.indices.items()
    }
    variance, weight = blend(plain.variance, better.variance)
    excess = spare_noise(carriers) - 1
    indices = {
        key: spared(each, 1 + excess * share) for key, (each, share) in blends.items()
    }
    used = any(weights.any() for _, weights in blends.values())
    return Findings(indices, variance, weight[0] * better.mean, used, plain.r2)
