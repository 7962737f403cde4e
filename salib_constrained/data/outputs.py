"""An output in units that suit the arithmetic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._messages import quoted, warn


@dataclass(frozen=True, eq=False)
class Standardised:
    """An output less its mean, over its range; 0 in the rows left out."""

    values: Floats
    mean: float
    scale: float

    @property
    def constant(self) -> bool:
        return self.scale == 0

    def facts(self, variance: Any, shift: float = 0.0) -> dict[str, Any]:
        """The mean and variance in the user's units, from standardised ones."""
        mean = self.mean + self.scale * shift
        return {"mean": mean, "variance": float(variance) * self.scale * self.scale}


def standardise(outputs: Floats, name: str, kept: Bools | None = None) -> Standardised:
    known = outputs if kept is None else outputs[kept]
    low, high = float(known.min()), float(known.max())
    middle, scale = low / 2 + high / 2, high / 2 - low / 2
    if scale <= 8 * np.finfo(float).eps * abs(middle):
        warn(
            f"The output {quoted(name)} is constant, so there is no variance to share "
            "out and its indices are NaN."
        )
        return Standardised(np.zeros(len(outputs)), middle, 0.0)
    values = (known - middle) / scale
    mean = values.mean()
    values -= mean
    if kept is not None:
        values, among = np.zeros(len(outputs)), values
        values[kept] = among
    return Standardised(values, float(middle + scale * mean), scale)
