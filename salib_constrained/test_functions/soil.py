"""Plant-available water of a soil, by the regressions of Saxton and Rawls (2006)."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files.problems import read_param_file
from .._utils.arrays import Floats

__all__ = ["PROBLEM_FILE", "evaluate", "problem"]

PROBLEM_FILE = Path(__file__).with_name("soil.toml")


def problem() -> dict[str, Any]:
    """Return the problem, which is also stored in the file ``PROBLEM_FILE``.

    Returns
    -------
    dict
        The inputs are the mass fractions of sand and clay, which sum to at most 1, and
        the organic matter in percent.

    Examples
    --------
    >>> problem()["names"]
    ['sand', 'clay', 'organic']
    """
    return read_param_file(PROBLEM_FILE)


def evaluate(X: Floats) -> Floats:
    """Compute the plant-available water, as a share of the soil's volume.

    That is the moisture at 33 kPa less the moisture at 1500 kPa, by the regressions of
    [1]_.

    Parameters
    ----------
    X : array_like of shape (rows, 3)
        Sand, clay and organic matter.

    Returns
    -------
    numpy.ndarray of shape (rows,)
        The outputs.

    References
    ----------
    .. [1] Saxton and Rawls (2006). Soil water characteristic estimates by texture and
       organic matter for hydrologic solutions. Soil Science Society of America Journal
       70.

    Examples
    --------
    >>> evaluate([[0.4, 0.2, 2.5]]).round(3)
    array([0.143])
    """
    sand, clay, organic = np.asarray(X, dtype=float).T
    terms = np.array(
        [sand, clay, organic, sand * organic, clay * organic, sand * clay]
    ).T
    dry = terms @ [-0.024, 0.487, 0.006, 0.005, -0.013, 0.068] + 0.031
    wet = terms @ [-0.251, 0.195, 0.011, 0.006, -0.027, 0.452] + 0.299
    wilting_point = 1.14 * dry - 0.02
    field_capacity = wet + 1.283 * wet**2 - 0.374 * wet - 0.015
    return field_capacity - wilting_point
