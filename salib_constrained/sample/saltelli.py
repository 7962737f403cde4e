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
    """Draw the default design, with the arguments of SALib's ``saltelli``.

    Unlike SALib's sample, this one is scrambled unless ``scramble=False``, so it takes
    a ``seed``.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of feasible points.
    calc_second_order : bool, default False
        Whether to add a row for each pair of inputs.
    skip_values : int, optional
        The number of feasible points to skip. By default, none is skipped.
    **options : dict
        Further keyword arguments of `sample.sobol.sample`.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The rows to run the model on. All of them are feasible.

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
