"""The design for Shapley effects."""

from dataclasses import replace
from typing import Any

from .._designs.blocks import build_chains, plan_chains, recognise_chains
from .._sampling.sequences import Sequence
from .._utils.arguments import check_design_size
from .._utils.arrays import Floats, Problem, Seed
from ._shared import earlier_rows, extended, start

__all__ = ["sample"]


def sample(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    monte_carlo: bool = False,
    extend: Any = None,
) -> Floats:
    """Draw the rows that `analyze.shapley.analyze` needs.

    Each of N points is followed by redraws of one, two and finally all of its D inputs
    or groups, so X has at most N (D + 1) rows. The design is adapted from the random
    permutations of [1]_.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of feasible points.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    extend : array_like or DataFrame, optional
        An earlier sample of this method. The result starts with its rows, and N is the
        new total. No seed is needed.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The rows to run the model on. All of them are feasible.

    References
    ----------
    .. [1] Song, Nelson and Staum (2016). Shapley effects for global sensitivity
       analysis: theory and computation. SIAM/ASA Journal on Uncertainty Quantification
       4.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> sample(problem, 128, seed=1).shape
    (384, 2)
    """
    sampler, count = start(problem, N, seed, Sequence(monte_carlo))
    domain = sampler.domain
    check_design_size(count * (len(domain.groups) + 1), domain.size)
    chains = plan_chains(domain, count)
    if extend is None:
        return build_chains(sampler, chains)
    X = earlier_rows(sampler, extend)
    if (earlier := recognise_chains(X, domain)) is None:
        raise ValueError(
            "extend is not a whole shapley sample of this problem. "
            "Pass it as sample.shapley returned it."
        )
    had = len(earlier.orders)
    rest = replace(chains, orders=chains.orders[had:], fresh=chains.fresh[had:])
    return extended(sampler, X, had, count, seed, lambda new: build_chains(new, rest))
