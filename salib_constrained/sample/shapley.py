"""The design for Shapley effects."""

import numpy as np

from .._arrays import Floats, Problem, Seed, chunks
from .._limits import check_design_size
from .._messages import progress_bar
from ..designs.chains import plan_chains
from ..domain.uniforms import Sequence
from ._shared import start

__all__ = ["sample"]

_REDRAW_CELLS = 2**20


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
    chains, draw = plan_chains(domain, count), sampler.draw(count)
    # Blocks with the same order get consecutive points. Dealt out in turn, Sobol'
    # points would give each order a lopsided share of the domain.
    blocks, rows = np.lexsort(chains.orders.T[::-1]), chains.rows
    X = np.empty((rows[-1, -1] + 1, domain.size))
    with progress_bar("Resampling", count, "points") as bar:
        for part in chunks(count, rows.shape[1] * domain.size, _REDRAW_CELLS):
            own, fresh = blocks[part], chains.fresh[blocks[part], 1:]
            masks = chains.masks(own) & fresh[:, :, None]
            redrawn = sampler.redraw(draw.points[part], masks, draw.uniforms[part])
            X[rows[own, 0]], X[rows[own, 1:][fresh]] = draw.points[part], redrawn[fresh]
            bar.update(len(own))
    return X
