"""The acceptance-rejection design of Kucherenko et al. (2017, section 3.3)."""

from dataclasses import dataclass, field

import numpy as np

from .._designs.blocks import crossed_layout
from .._domain.domain import Domain
from .._sampling.conditional import slice_probability
from .._sampling.sequences import Sequence, Stream
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import Bools, Floats, Problem, Seed, chunks, read_only
from ._shared import start

__all__ = ["Design", "draw", "sample"]


@dataclass(frozen=True, eq=False)
class Design:
    """A sample of the acceptance-rejection design, as `draw` returns it.

    Attributes
    ----------
    X : numpy.ndarray of shape (rows, inputs)
        The feasible rows, to run the model on.
    accepted : numpy.ndarray of shape (points, inputs)
        The proposals that were feasible.
    resamples : numpy.ndarray of shape (points, groups, inputs)
        Each of them with each input or group proposed again, or NaN where that is
        infeasible.
    marginal : numpy.ndarray of shape (points, groups)
        The constrained density of the other inputs, over their unconstrained density
        (eq. 38).
    acceptance : float
        The share of the proposals that were feasible (eq. 32).

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> draw(problem, 1024, seed=1).resamples.shape[1:]
    (2, 2)
    """

    X: Floats = field(repr=False)
    accepted: Floats = field(repr=False)
    resamples: Floats = field(repr=False)
    marginal: Floats = field(repr=False)
    acceptance: float


def draw(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    monte_carlo: bool = False,
    num_auxiliary: int = 64,
) -> Design:
    """Draw the acceptance-rejection design, and return all its parts.

    Parameters
    ----------
    problem : dict
        A SALib problem with ``constraints``. Equalities, discrete inputs and
        correlation are refused.
    N : int
        The number of proposals, feasible or not.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    num_auxiliary : int, default 64
        The number of constraint evaluations for each value of ``marginal`` (eq. 38 of
        [1]_). Under linear constraints, the exact value is used instead.

    Returns
    -------
    Design
        The rows of `sample`, with the points and resamples that they consist of.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> round(draw(problem, 1024, seed=1).acceptance, 1)
    0.5
    """
    auxiliary = whole_number(num_auxiliary, "num_auxiliary")
    domain, blocks, inside = _propose(problem, N, seed, monte_carlo)
    heads, acceptance = inside[:, 0], float(inside[:, 0].mean())
    accepted = blocks[heads, 0]
    resamples = np.repeat(accepted[:, None], len(domain.groups), axis=1)
    active = domain.varying_groups.any(axis=1)
    resamples[:, active] = np.where(
        inside[heads, 1:-1, None], blocks[heads, 1:-1], np.nan
    )
    shares = [
        slice_probability(domain, accepted, group, auxiliary) for group in domain.groups
    ]
    marginal = np.column_stack(shares) / acceptance
    for array in (accepted, resamples, marginal):
        read_only(array)
    return Design(blocks[inside], accepted, resamples, marginal, acceptance)


def sample(
    problem: Problem, N: int, *, seed: Seed = None, monte_carlo: bool = False
) -> Floats:
    """Propose N (D + 2) rows for D inputs, and keep the feasible ones.

    These are the rows that `analyze.rejection.analyze` needs, for the estimators of
    [1]_.

    Parameters
    ----------
    problem : dict
        A SALib problem with ``constraints``. Equalities, discrete inputs and
        correlation are refused.
    N : int
        The number of proposals, feasible or not.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The rows to run the model on. All of them are feasible.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> round(len(sample(problem, 1024, seed=1)) / (1024 * 4), 1)
    0.5
    """
    _, blocks, inside = _propose(problem, N, seed, monte_carlo)
    return blocks[inside]


def _propose(
    problem: Problem, N: int, seed: Seed, monte_carlo: bool
) -> tuple[Domain, Floats, Bools]:
    """Propose blocks of shape (N, rows, inputs), and flag their feasible rows."""
    sampler, count = start(problem, N, seed, Sequence(monte_carlo))
    domain, size = sampler.domain, sampler.domain.size
    domain.refuse("The rejection method")
    labels = crossed_layout(domain, second_order=False).labels
    # A fixed input's row would repeat the first.
    labels = labels[labels.any(axis=1) | (np.arange(len(labels)) == 0)]
    check_design_size(count * len(labels), size)
    stream = Stream(sampler.sequence, 2 * size, sampler.rng)
    blocks = np.empty((count, *labels.shape))
    for part in chunks(count, labels.size):
        halves = np.hsplit(stream.take(part.stop - part.start), 2)
        first, second = (domain.propose(half)[:, None] for half in halves)
        blocks[part] = np.where(labels, second, first)
    inside = domain.contains(blocks.reshape(-1, size)).reshape(count, -1)
    if not inside[:, 0].any():
        raise ValueError(
            f"None of {count:,} proposals is feasible: the domain is empty, or too "
            "thin for the rejection method. Raise N, or use the sobol method."
        )
    return domain, blocks, inside
