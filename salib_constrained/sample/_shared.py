"""What the samplers have in common."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._data.runs import check_feasible, read_inputs
from .._domain.problem import build_domain
from .._sampling.sampler import Draw, InverseCDFs, Sampler, steady_sampler
from .._sampling.sequences import Sequence, generator
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import Floats, Problem, Seed


def start(
    problem: Problem, N: int, seed: Seed, sequence: Sequence
) -> tuple[Sampler, int]:
    """Check the arguments that every random sampler takes."""
    domain, count = build_domain(problem), whole_number(N, "N")
    check_design_size(count, domain.size)
    return Sampler(domain, generator(seed), sequence), count


def draw_for_redraws(
    sampler: Sampler, count: int, functions: InverseCDFs | None
) -> Draw:
    """Draw points, and check that any inverse CDFs give the problem's distribution."""
    draw = sampler.draw(count, functions)
    if functions is None:
        return draw
    test = goodness_of_fit(sampler, draw.points, count)
    if test.mismatch:
        raise ValueError(
            "inverse_cdfs do not give the distribution that the problem describes, "
            "from which the resamples are drawn. Declare the constraints too, and "
            "check the functions against them."
        )
    return replace(draw, acceptance=test.acceptance)


def replicated(X: Floats, replicates: int) -> Floats:
    """Repeat each row of X, within the limit on a sample's size."""
    check_design_size(len(X) * int(replicates), X.shape[1])
    return X if replicates == 1 else X.repeat(int(replicates), axis=0)


def earlier_rows(sampler: Sampler, extend: Any, replicates: int = 1) -> Floats:
    """Read and check the sample to extend, and drop its replicates."""
    X = read_inputs(sampler.domain, extend)
    check_feasible(sampler.domain, X)
    points = X[:: int(replicates)]
    if not np.array_equal(replicated(points, replicates), X):
        raise ValueError(
            f"The sample to extend does not hold each row {replicates} times. Give the "
            "replicates that it was drawn with."
        )
    return np.ascontiguousarray(points)


def extended(
    sampler: Sampler,
    X: Floats,
    had: int,
    count: int,
    seed: Seed,
    more: Callable[[Sampler], Floats],
) -> Floats:
    """Append `more` rows to X, which holds `had` points, up to `count` points."""
    if count < had:
        raise ValueError(
            f"N is the new total, and the sample to extend already has N = {had:,}."
        )
    if mismatch := goodness_of_fit(steady_sampler(sampler.domain), X, had).mismatch:
        raise ValueError(f"{mismatch} Extend it with the problem that it came from.")
    if count == had:
        return X.copy()
    # The seed of X itself would give its rows again.
    entropy = [int.from_bytes(hashlib.sha256(X.data).digest()[:16])]
    entropy += [] if seed is None else [int(sampler.rng.integers(2**63))]
    return np.vstack([X, more(sampler.reseeded(entropy))])
