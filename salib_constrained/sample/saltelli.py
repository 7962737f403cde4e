"""SALib's older name for the default design, `sample.sobol`."""

from typing import Any

from .._utils.arrays import Floats, Problem
from . import sobol

__all__ = ["sample"]


def sample(
    problem: Problem,
    N: int,
    calc_second_order: bool = False,
    skip_values: int | None = None,
    **options: Any,
) -> Floats:
    """As `sample.sobol`, with the arguments in the order of SALib's `saltelli`.

    Unlike SALib's, it is scrambled unless ``scramble=False``, so it takes a ``seed``.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> sample(problem, 128, seed=1).shape
    (384, 2)
    """
    return sobol.sample(
        problem,
        N,
        calc_second_order=calc_second_order,
        skip_values=skip_values or 0,
        **options,
    )
