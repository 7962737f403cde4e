"""The design for Shapley effects."""

from .._arrays import Floats, Problem, Seed
from .._limits import check_design_size
from ..designs.chains import build_chains, plan_chains
from ..drawing.sequences import Sequence
from ._shared import start

__all__ = ["sample"]


def sample(
    problem: Problem, N: int, *, seed: Seed = None, monte_carlo: bool = False
) -> Floats:
    """Draw the rows that `analyze.shapley` needs. Every row is feasible.

    Each of N points is followed by redraws of one, two and finally all of its
    inputs, or groups, so X has at most N(D + 1) rows.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints`` and ``corr``.
    N : int
        The number of feasible points.
    seed : int or numpy.random.Generator, optional
    monte_carlo : bool
        Use independent random points in place of scrambled Sobol' points.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> sample(problem, 128, seed=1).shape
    (384, 2)
    """
    sampler, count = start(problem, N, seed, Sequence(monte_carlo))
    domain = sampler.domain
    check_design_size(count * (len(domain.groups) + 1), domain.size)
    return build_chains(sampler, plan_chains(domain, count))
