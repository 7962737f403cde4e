"""Points of the input distribution, restricted to the domain."""

from typing import Any

from .._sampling.sampler import InverseCDFs
from .._sampling.sequences import Sequence
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import Floats, Problem, Seed
from ._shared import earlier_rows, extended, replicated, start

__all__ = ["sample"]


def sample(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    monte_carlo: bool = False,
    inverse_cdfs: InverseCDFs | None = None,
    extend: Any = None,
    replicates: int = 1,
) -> Floats:
    """Draw N points of the input distribution restricted to the domain.

    The points suit `analyze.surrogate.analyze` and every other analyzer that takes any
    runs, including SALib's ``delta``, ``pawn`` and ``rsa``.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of points.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    inverse_cdfs : list of callable, optional
        A function ``(u, earlier_columns) -> column`` for each input, which replaces
        rejection sampling (appendix A of [1]_).
    extend : array_like or DataFrame, optional
        An earlier sample of this method. The result starts with its rows, and N is the
        new total. No seed is needed.
    replicates : int, default 1
        For a model with random noise, the number of times that each row is repeated. N
        counts the distinct points.

    Returns
    -------
    numpy.ndarray of shape (N * replicates, inputs)
        The rows to run the model on. All of them are feasible.

    References
    ----------
    .. [1] Kucherenko, Klymenko and Shah (2017). Sobol' indices for problems defined in
       non-rectangular domains. Reliability Engineering & System Safety 167.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> X = sample(problem, 100, seed=1)
    >>> X.shape, bool((X[:, 0] < X[:, 1]).all())
    ((100, 2), True)
    """
    sampler, count = start(problem, N, seed, Sequence(monte_carlo))
    check_design_size(
        count * whole_number(replicates, "replicates"), sampler.domain.size
    )
    if extend is None:
        return replicated(sampler.draw(count, inverse_cdfs).points, replicates)
    X = earlier_rows(sampler, extend, replicates)
    whole = extended(
        sampler,
        X,
        len(X),
        count,
        seed,
        lambda new: new.draw(count - len(X), inverse_cdfs).points,
    )
    return replicated(whole, replicates)
