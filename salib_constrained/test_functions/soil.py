"""Plant-available water of a soil, by the regressions of Saxton and Rawls (2006)."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files.problems import read_param_file
from .._utils.arrays import Floats

__all__ = ["PROBLEM_FILE", "evaluate", "problem"]

PROBLEM_FILE = Path(__file__).with_name("soil.toml")


def problem() -> dict[str, Any]:
    """Mass fractions of sand and clay, at most 1 together; organic matter in %."""
    return read_param_file(PROBLEM_FILE)


def evaluate(X: Floats) -> Floats:
    """Moisture at 33 kPa less moisture at 1500 kPa, as a share of the volume.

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
