"""Plots of results and of the domain.

Each function returns a Matplotlib figure. With ``ax``, it draws on your own Axes, and
returns their figure. The problem's ``labels`` replace the names of inputs and outputs.
"""

from ._bars import compare, indices
from ._calibration import calibration
from ._convergence import convergence
from ._domain import domain
from ._effects import main_effects, tornado
from ._outcome import outcome
from ._surrogate import surrogate

__all__ = [
    "calibration",
    "compare",
    "convergence",
    "domain",
    "indices",
    "main_effects",
    "outcome",
    "surrogate",
    "tornado",
]
