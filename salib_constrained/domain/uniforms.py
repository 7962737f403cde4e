"""Points of the unit cube: scrambled Sobol' points or plain Monte Carlo."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from .._arrays import Floats, Seed
from .._limits import whole_number

_BITS = 30
SEQUENCE_LENGTH = 2**_BITS


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"The seed must be None, a whole number of at least 0 or a NumPy "
            f"Generator, not {seed!r}."
        ) from None


@dataclass(frozen=True)
class Sequence:
    """Which kind of points to use."""

    monte_carlo: bool = False
    scramble: bool = True
    skip_values: int = 0

    def __post_init__(self) -> None:
        if whole_number(self.skip_values, "skip_values", 0) > SEQUENCE_LENGTH // 2:
            raise ValueError(f"skip_values must be at most 2**{_BITS - 1}.")


class Stream:
    """Successive points of a sequence, strictly inside the cube."""

    def __init__(self, sequence: Sequence, size: int, rng: np.random.Generator) -> None:
        self.size, self.rng, self.engine = size, rng, None
        if not sequence.monte_carlo:
            seed = int(rng.integers(2**63))
            scramble = bool(sequence.scramble)
            self.engine = qmc.Sobol(size, scramble=scramble, bits=_BITS, seed=seed)
            if sequence.skip_values:
                self.engine.fast_forward(int(sequence.skip_values))

    def take(self, count: int) -> Floats:
        if self.engine is None:
            return np.maximum(self.rng.random((count, self.size)), 2.0**-53)
        with warnings.catch_warnings():
            # Rejection keeps an arbitrary count, so a power of two is no better.
            warnings.filterwarnings("ignore", "The balance properties")
            points = self.engine.random(count)
        points += 0.5 / SEQUENCE_LENGTH
        return points
