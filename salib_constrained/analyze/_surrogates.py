"""The rules on a control variate that hold for every method that has one."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._messages import warn
from ..domain.agreement import Survey
from ..domain.model import Domain
from ..estimators.surrogate import Surrogate, fit_surrogate

_FEWEST_BLOCKS = 16
_WORTHWHILE_R2 = 0.5
_DESIGN_ROWS, _DEAR_DESIGN_ROWS = 3 * 2**18, 2**15
_DESIGN_CELLS = 2**26


@dataclass(frozen=True, eq=False)
class Fit:
    """A surrogate, its held-out predictions of the runs, and how good they are."""

    surrogate: Surrogate
    predicted: Floats
    r2: float


@dataclass(frozen=True)
class Setting:
    """The user's `control_variate`."""

    wanted: bool
    always: bool

    @classmethod
    def of(cls, value: object) -> "Setting":
        if isinstance(value, bool | np.bool_):
            return cls(bool(value), bool(value))
        if not isinstance(value, str) or value != "auto":
            raise ValueError(
                f'control_variate must be "auto", True or False, not {value!r}.'
            )
        return cls(True, False)

    def applies(self, survey: Survey, blocks: int, affordable: bool) -> bool:
        """Whether to fit a surrogate. If the user insists in vain, say why."""
        obstacle = ""
        if survey.mismatch or not survey.reachable:
            obstacle = "X could not be confirmed to come from the problem's domain"
        elif blocks < _FEWEST_BLOCKS:
            obstacle = f"N is below {_FEWEST_BLOCKS}"
        elif not affordable:
            obstacle = "N is too large for its bounded effort to add anything"
        if obstacle and self.always:
            warn(f"The control variate is not used: {obstacle}.")
        return self.wanted and not obstacle

    def accepts(self, fit: Fit) -> bool:
        return self.always or fit.r2 >= _WORTHWHILE_R2


def held_out_fit(points: Floats, outputs: Floats, folds: Ints) -> Fit | None:
    surrogate = fit_surrogate(points, outputs, folds)
    if surrogate is None:
        return None
    predicted = surrogate.for_averaging(len(points)).predict(points, folds)
    return Fit(
        surrogate,
        predicted,
        float(1 - np.mean((outputs - predicted) ** 2) / outputs.var()),
    )


def affordable_rows(domain: Domain, dear: bool = False) -> int:
    """How many rows a surrogate may be asked about. It is the same for any N.

    A row is `dear` if it takes a walk among curved constraints, or a Python call.
    """
    rows = _DEAR_DESIGN_ROWS if dear or domain.slow else _DESIGN_ROWS
    return min(rows, _DESIGN_CELLS // domain.size)


def varying_inputs(domain: Domain, points: Floats) -> Floats:
    return points if domain.varying.all() else points[:, domain.varying]


def walks_curved(domain: Domain, survey: Survey) -> bool:
    """Whether redrawing several inputs of this domain is likely to need such a walk."""
    return bool(domain.curved) and not survey.acceptance > 1e-3
