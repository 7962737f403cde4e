"""The radial design for elementary effects (Campolongo, Saltelli and Cariboni 2011)."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from SALib.sample import morris as salib_morris

from .._designs.blocks import build_blocks, radial_layout
from .._domain.domain import Domain
from .._domain.problem import build_domain
from .._sampling.sequences import Sequence, generator
from .._utils.arguments import check_design_size, in_salibs_order, whole_number
from .._utils.arrays import Floats, Problem, Seed
from .._utils.messages import warn
from ._shared import start

__all__ = ["sample"]

_USUAL_LEVELS = 4
# SALib builds the whole grid, and scores about a million subsets in a few seconds.
_MOST_LEVELS, _MOST_SUBSETS = 10**6, 10**7


@in_salibs_order(2, "num_levels", "optimal_trajectories", "local_optimization", "seed")
def sample(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    monte_carlo: bool = False,
    num_levels: int | None = None,
    optimal_trajectories: int | None = None,
    local_optimization: bool = True,
) -> Floats:
    """Draw the rows that `analyze.morris.analyze` needs.

    In this radial design [1]_, each of N points is followed by a step of each of the D
    inputs or groups, so X has at most N (D + 1) rows. Without groups, they are the rows
    of `sample.sobol.sample`.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of feasible points. Ten to fifty are usual.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    num_levels : int, optional
        If it is given, X has SALib's trajectories [2]_ on a grid with this number of
        levels. Those need a box. On any other domain, a warning is given and the radial
        design is used.
    optimal_trajectories : int, optional
        The number of SALib's trajectories to keep, chosen to lie far apart. On a domain
        that is not a box, it is the number of points of the radial design.
    local_optimization : bool, default True
        Whether to choose those trajectories by a local search instead of by brute
        force.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)
        The rows to run the model on. All of them are feasible.

    References
    ----------
    .. [1] Campolongo, Saltelli and Cariboni (2011). From screening to quantitative
       sensitivity analysis. A unified approach. Computer Physics Communications 182.
    .. [2] Morris (1991). Factorial sampling plans for preliminary computational
       experiments. Technometrics 33.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> sample(problem, 10, seed=1).shape
    (30, 2)
    """
    domain: Any = build_domain(problem)
    if num_levels is not None or optimal_trajectories:
        n_levels = _USUAL_LEVELS if num_levels is None else num_levels
        n_levels, N = whole_number(n_levels, "num_levels", 2), whole_number(N, "N")
        n_kept = whole_number(optimal_trajectories or N, "optimal_trajectories")
        if optimal_trajectories and not 2 <= n_kept < N:
            raise ValueError(
                f"optimal_trajectories are chosen among the N = {N}. Give from 2 to "
                f"{N - 1} of them, or raise N."
            )
        if _is_box(domain):
            optimal = n_kept if optimal_trajectories else None
            return _trajectories(domain, N, n_levels, optimal, local_optimization, seed)
        warn(
            "num_levels and optimal_trajectories are for SALib's grid, which needs "
            "continuous, bounded inputs without constraints or correlation. X has a "
            f"radial design instead: {n_kept} feasible points, each with its steps."
        )
        N = n_kept
    sampler, count = start(domain, N, seed, Sequence(monte_carlo))
    layout = radial_layout(sampler.domain)
    if len(layout) == 1:
        raise ValueError(
            "Equalities let no input take a step alone. Put tied inputs in one group, "
            "or use Shapley effects."
        )
    check_design_size(count * len(layout), sampler.domain.size)
    return build_blocks(sampler, sampler.draw(count), layout).rows()


def _is_box(domain: Domain) -> bool:
    """Test whether the inputs are independent, continuous and bounded."""
    bounded = all(
        np.isfinite(marginal.high - marginal.low) for marginal in domain.marginals
    )
    independent = not domain.constrained and domain.copula is None
    return bounded and independent and bool(domain.continuous.all())


def _trajectories(
    domain: Domain,
    count: int,
    n_levels: int,
    n_optimal: int | None,
    local: bool,
    seed: Seed,
) -> Floats:
    """Draw SALib's trajectories (Morris 1991), at equally spaced quantiles."""
    check_design_size(count * (len(domain.groups) + 1), domain.size)
    if n_levels > _MOST_LEVELS:
        raise ValueError(
            f"num_levels must be at most {_MOST_LEVELS:,}, not {n_levels:,}. For "
            "inputs without levels, leave it out."
        )
    if n_optimal and not local and math.comb(count, n_optimal) > _MOST_SUBSETS:
        raise ValueError(
            f"Choosing {n_optimal} of {count} trajectories by brute force means "
            f"scoring over {_MOST_SUBSETS:,} subsets. Pass local_optimization=True, or "
            "lower N."
        )
    unit_box = {
        "num_vars": domain.size,
        "names": list(domain.names),
        "bounds": [[0.0, 1.0]] * domain.size,
        "groups": [domain.group_names[at] for at in domain.groups.argmax(axis=0)],
    }
    # SALib spawns from a generator, so a number must reach it as it is.
    rng = generator(seed)
    rng_or_seed: Any = int(seed) if isinstance(seed, Integral) else rng
    shares = salib_morris.sample(
        unit_box, count, n_levels, n_optimal, bool(local), rng_or_seed
    )
    # Within a trajectory, rounding must not make an input seem to have moved.
    columns = zip(domain.marginals, shares.round(14).clip(0, 1).T)
    return np.column_stack([marginal.quantile(shares) for marginal, shares in columns])
