"""A seed for each run, which is the same wherever and whenever the run is made."""

import numpy as np

from .._sampling.sequences import entropy_of
from .._utils.arrays import Floats, Ints, Seed, mixed_bits, row_hashes, turns
from .._utils.messages import warn
from .checkpoint import Checkpoint

# Most programs take a positive integer of 32 bits with a sign.
_LARGEST = 2**31 - 1


def lasting_entropy(seed: Seed, log: Checkpoint | None) -> int:
    """That of the seed, unless a checkpoint's study was started with another."""
    entropy = entropy_of(seed)
    stored = log.latest("entropy", entropy) if log else entropy
    if seed is not None and stored != entropy:
        warn(
            "The checkpoint's study was started with another seed, and goes on with "
            "that one. For a study with this seed, name a new checkpoint."
        )
    return int(stored)


def seeds_for(X: Floats, entropy: int) -> Ints:
    """A different seed for each row.

    It follows from the row's values and from how often that row came before, so more
    rows at the end of X change none.
    """
    hashes = row_hashes(X)
    keys = mixed_bits(hashes + turns(hashes).astype(np.uint64)) + np.uint64(entropy)
    pending = np.ones(len(X), bool)
    while pending.any():
        keys[pending] = mixed_bits(keys[pending])
        seeds = (keys % np.uint64(_LARGEST)).astype(int) + 1
        pending = turns(seeds) > 0
    return seeds
