"""The control variate of every design that comes in blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._messages import warn
from ..data.goodness_of_fit import GoodnessOfFit
from ..domain.domain import Domain, UnreachableError
from ..estimators.control_variate import blend
from ..estimators.estimate import Estimate
from ..surrogates.cross_fitting import Surrogate, fit_surrogate

_FEWEST_BLOCKS = 16
_WORTHWHILE_R2 = 0.5
_DESIGN_ROWS, _DEAR_DESIGN_ROWS = 3 * 2**18, 2**15
_DESIGN_CELLS = 2**26


@dataclass(frozen=True, eq=False)
class Findings:
    """One output's estimates, plain unless `used`. `shift` corrects the mean."""

    indices: Mapping[str, Estimate]
    variance: Estimate
    shift: float = 0.0
    used: bool = False
    r2: float = np.nan


class ControlVariate:
    """The user's `control_variate`, for one X."""

    def __init__(self, setting: object, fit: GoodnessOfFit, blocks: int) -> None:
        self.always = isinstance(setting, bool | np.bool_) and bool(setting)
        self.wanted = self.always or (isinstance(setting, str) and setting == "auto")
        if not self.wanted and not isinstance(setting, bool | np.bool_):
            raise ValueError(
                f'control_variate must be "auto", True or False, not {setting!r}.'
            )
        self.obstacle = ""
        if fit.mismatch or not fit.reachable:
            self.obstacle = "X could not be confirmed to come from the problem's domain"
        elif blocks < _FEWEST_BLOCKS:
            self.obstacle = f"N is below {_FEWEST_BLOCKS}"

    def improve(
        self,
        plain: Findings,
        runs: tuple[Floats, Floats, Ints],
        affordable: bool,
        control: Callable[[Surrogate, Floats], Findings],
    ) -> Findings:
        """`control` takes a surrogate of the `runs`, and its held-out predictions."""
        obstacle = self.obstacle
        if not affordable:
            obstacle = (
                obstacle or "N is too large for its bounded effort to add anything"
            )
        if obstacle and self.always:
            warn(f"The control variate is not used: {obstacle}.")
        points, outputs, folds = runs
        if obstacle or not self.wanted or not (surrogate := fit_surrogate(*runs)):
            return plain
        predicted = surrogate.for_averaging(len(points)).predict(points, folds)
        r2 = float(1 - np.mean((outputs - predicted) ** 2) / outputs.var())
        plain = Findings(plain.indices, plain.variance, r2=r2)
        if not self.always and r2 < _WORTHWHILE_R2:
            return plain
        try:
            better = control(surrogate, predicted)
        except UnreachableError:
            return plain
        values = np.concatenate([each.value for each in better.indices.values()])
        if not better.variance.value[0] > 0 or not np.isfinite(values).all():
            return plain
        blends = {
            key: blend(each, better.indices[key], alike=key == "shapley")
            for key, each in plain.indices.items()
        }
        variance, weight = blend(plain.variance, better.variance)
        indices = {key: each for key, (each, _) in blends.items()}
        used = any(weights.any() for _, weights in blends.values())
        return Findings(indices, variance, weight[0] * better.shift, used, r2)


def affordable_rows(domain: Domain, fit: GoodnessOfFit, several: bool) -> int:
    """How many rows a surrogate may be asked about. It is the same for any N.

    Rows are dear if they take a Python call, or if redrawing `several` inputs is
    likely to take a walk among curved constraints.
    """
    dear = domain.slow or (several and domain.curved and not fit.acceptance > 1e-3)
    return min(
        _DEAR_DESIGN_ROWS if dear else _DESIGN_ROWS, _DESIGN_CELLS // domain.size
    )


def varying_inputs(domain: Domain, points: Floats) -> Floats:
    return points if domain.varying.all() else points[:, domain.varying]
