"""Points of the unit cube: Sobol' (1967) points, scrambled (Owen 1995), or random."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from .._utils.arguments import whole_number
from .._utils.arrays import Floats, Ints, Seed

_BITS, _NESTED_BITS = 30, 12
SEQUENCE_LENGTH = 2**_BITS


def generator(seed: Seed) -> np.random.Generator:
    """Make a random generator, or explain why the seed is invalid."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"The seed must be None, a whole number of at least 0 or a NumPy "
            f"Generator, not {seed!r}."
        ) from None


def entropy_of(seed: Seed) -> int:
    """Derive one number from which several streams can be started."""
    return int(generator(seed).integers(2**63))


@dataclass(frozen=True)
class Sequence:
    """Which kind of points to use.

    If `shuffled`, the coordinates are permuted, so that other pairs alias.
    """

    monte_carlo: bool = False
    scramble: bool = True
    skip_values: int = 0
    shuffled: bool = False

    def __post_init__(self) -> None:
        if whole_number(self.skip_values, "skip_values", 0) > SEQUENCE_LENGTH // 2:
            raise ValueError(f"skip_values must be at most 2**{_BITS - 1}.")


class Stream:
    """Successive points of a sequence, strictly inside the cube."""

    def __init__(self, sequence: Sequence, size: int, rng: np.random.Generator) -> None:
        self.size, self.rng, self.engine = size, rng, None
        self.order = rng.permutation(size) if sequence.shuffled else slice(None)
        if not sequence.monte_carlo:
            seed = int(rng.integers(2**63))
            scramble = bool(sequence.scramble)
            self.engine = qmc.Sobol(size, scramble=scramble, bits=_BITS, seed=seed)
            self.flips = _nested_flips(size, rng) if scramble else None
            if sequence.skip_values:
                self.engine.fast_forward(int(sequence.skip_values))
        elif sequence.skip_values:
            self.rng = np.random.default_rng(
                [int(rng.integers(2**63)), int(sequence.skip_values)]
            )

    def take(self, count: int) -> Floats:
        """Return the next `count` points of the unit cube."""
        if self.engine is None:
            return np.maximum(self.rng.random((count, self.size)), 2.0**-53)
        with warnings.catch_warnings():
            # Rejection keeps an arbitrary count, so a power of two is no better.
            warnings.filterwarnings("ignore", "The balance properties")
            points = self.engine.random(count)
        digits = (points * SEQUENCE_LENGTH).astype(np.int32)
        if self.flips is not None:
            cells = digits >> (_BITS - _NESTED_BITS)
            cells += np.arange(self.size, dtype=np.int32) << _NESTED_BITS
            digits ^= self.flips.take(cells)
        np.add(digits, 0.5, out=points)
        points /= SEQUENCE_LENGTH
        return points[:, self.order]


def _nested_flips(size: int, rng: np.random.Generator) -> Ints:
    """Choose the leading bits to flip in each cell, for Owen's scrambling.

    SciPy's scrambling is linear in the bits, so for some seeds whole diagonal bands
    stay nearly empty, and a thin domain there would be weighed wrongly. Here each bit
    is flipped at random for every value of the bits before it, which is as even and has
    no such accidents.
    """
    flips = np.zeros((size, 1), np.int32)
    for depth in range(_NESTED_BITS):
        flips |= rng.integers(2, size=flips.shape, dtype=np.int32) << (
            _BITS - 1 - depth
        )
        flips = np.repeat(flips, 2, axis=1)
    rest = rng.integers(2 ** (_BITS - _NESTED_BITS), size=flips.shape, dtype=np.int32)
    return (flips | rest).ravel()


def aliasing(size: int, count: int) -> Callable[[int, int], bool]:
    """Make a test for two coordinates whose `count` points leave cells empty.

    Scrambling moves such cells about and does not fill them (Owen 1995).
    """
    power = int(np.log2(min(max(count, 2), 2**14)))
    digits = int(np.clip(power // 2 - 1, 1, 4))
    points = qmc.Sobol(size, scramble=False).random_base2(power)
    cells = (points.T * 2**digits).astype(np.int16)
    return lambda i, j: len(np.unique(cells[i] * 2**digits + cells[j])) < 4**digits
