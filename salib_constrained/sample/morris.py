"""The radial design for elementary effects (Campolongo, Saltelli and Cariboni 2011)."""

from .._arrays import Floats, Problem, Seed
from .._limits import check_design_size
from ..designs.blocks import build_blocks, radial_layout
from ..drawing.sequences import Sequence
from ._shared import start

__all__ = ["sample"]


def sample(
    problem: Problem, N: int, *, seed: Seed = None, monte_carlo: bool = False
) -> Floats:
    """Draw the rows that `analyze.morris` needs. Every row is feasible.

    Each of N points is followed by a step of each input, or group, so X has at most
    N(D + 1) rows. Without groups they are those of `sample.sobol`.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints`` and ``corr``.
    N : int
        The number of feasible points. Ten to fifty are usual.
    seed : int or numpy.random.Generator, optional
    monte_carlo : bool
        Use independent random points in place of scrambled Sobol' points.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> sample(problem, 10, seed=1).shape
    (30, 2)
    """
    sampler, count = start(problem, N, seed, Sequence(monte_carlo))
    layout = radial_layout(sampler.domain)
    if len(layout) == 1:
        raise ValueError(
            "Equalities let no input take a step alone. Put tied inputs in one group, "
            "or use Shapley effects."
        )
    check_design_size(count * len(layout), sampler.domain.size)
    return build_blocks(sampler, sampler.draw(count), layout).rows()
