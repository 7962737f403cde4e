"""The default design: feasible points, each followed by conditional redraws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._designs.blocks import build_blocks, own_layout, recognise, second_order_rows
from .._sampling.sampler import InverseCDFs, Sampler
from .._sampling.sequences import Sequence
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import Floats, Ints, Problem, Seed, read_only
from ._shared import draw_for_redraws, earlier_rows, extended, replicated, start

__all__ = ["Design", "draw", "sample"]


@dataclass(frozen=True, eq=False)
class Design:
    """A sample of the default design, as `draw` returns it.

    Attributes
    ----------
    X : numpy.ndarray of shape (rows, inputs)
        The rows to run the model on.
    accepted : numpy.ndarray of shape (N, inputs)
        The feasible points with which the blocks of X start.
    resamples : numpy.ndarray of shape (N, groups, inputs)
        Each point with each input or group redrawn. One that is constant, or that an
        equality determines, is unchanged and has no row in X.
    acceptance : float
        The estimated probability of the domain. With equalities, it is the domain's
        share of their plane.
    method : str
        How the points were drawn: "rejection", "rejection in tighter bounds", "walk" or
        "levels".

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> draw(problem, 16, seed=1).accepted.shape
    (16, 2)
    """

    X: Floats = field(repr=False)
    acceptance: float
    method: str
    _block_rows: int = field(repr=False)
    _resample_rows: Ints = field(repr=False)

    @cached_property
    def accepted(self) -> Floats:
        return read_only(self.X[:: self._block_rows])

    @cached_property
    def resamples(self) -> Floats:
        blocks = self.X.reshape(-1, self._block_rows, self.X.shape[1])
        return read_only(blocks[:, self._resample_rows])


def draw(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    calc_second_order: bool = False,
    scramble: bool = True,
    skip_values: int = 0,
    monte_carlo: bool = False,
    inverse_cdfs: InverseCDFs | None = None,
) -> Design:
    """Draw the default design, and return all its parts.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of feasible points.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    calc_second_order : bool, default False
        Whether to add a row for each pair of inputs, which makes N D (D - 1) / 2 more
        rows.
    scramble : bool, default True
        Whether to scramble the Sobol' sequence.
    skip_values : int, default 0
        The number of feasible points to skip, such as those of an earlier sample.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    inverse_cdfs : list of callable, optional
        A function ``(u, earlier_columns) -> column`` for each input, which replaces
        rejection sampling. The constraints must still be declared.

    Returns
    -------
    Design
        The rows of `sample`, with the points and resamples that they consist of.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2, "constraints": "a < b"}
    >>> design = draw(problem, 1024, seed=1)
    >>> design.method, round(design.acceptance, 1), design.resamples.shape
    ('rejection', 0.5, (1024, 2, 2))
    """
    sampler, count = start(
        problem, N, seed, Sequence(monte_carlo, scramble, skip_values)
    )
    domain = sampler.domain
    if calc_second_order:
        check_design_size(count * second_order_rows(domain), domain.size)
    layout = own_layout(domain, bool(calc_second_order))
    check_design_size(count * len(layout), domain.size)
    points = draw_for_redraws(sampler, count, inverse_cdfs)
    acceptance, method = points.acceptance, points.method
    blocks = build_blocks(sampler, points, layout)
    moves = domain.freedom(domain.varying_groups) > 0
    return Design(
        blocks.rows(),
        acceptance,
        method,
        len(layout),
        np.where(moves, np.cumsum(moves), 0),
    )


def sample(
    problem: Problem,
    N: int,
    *,
    seed: Seed = None,
    calc_second_order: bool = False,
    scramble: bool = True,
    skip_values: int = 0,
    monte_carlo: bool = False,
    inverse_cdfs: InverseCDFs | None = None,
    extend: Any = None,
    replicates: int = 1,
) -> Floats:
    """Draw the rows that `analyze.sobol.analyze` needs.

    Each feasible point is followed by one row for each input or group, in which that is
    redrawn from its conditional distribution given the others [1]_.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints``, ``corr`` and
        ``labels``.
    N : int
        The number of feasible points. With D inputs, X has at most N (D + 1) rows.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same rows.
    calc_second_order : bool, default False
        Whether to add a row for each pair of inputs, which makes N D (D - 1) / 2 more
        rows.
    scramble : bool, default True
        Whether to scramble the Sobol' sequence.
    skip_values : int, default 0
        The number of feasible points to skip, such as those of an earlier sample.
    monte_carlo : bool, default False
        Whether to use independent random points instead of scrambled Sobol' points.
    inverse_cdfs : list of callable, optional
        A function ``(u, earlier_columns) -> column`` for each input, which replaces
        rejection sampling. The constraints must still be declared.
    extend : array_like or DataFrame, optional
        An earlier sample of this method. The result starts with its rows, and N is the
        new total. No seed is needed.
    replicates : int, default 1
        For a model with random noise, the number of times that each row is repeated. N
        counts the distinct points.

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
    >>> sample(problem, 128, seed=1).shape
    (384, 2)
    """
    whole_number(replicates, "replicates")
    if extend is not None:
        sampler, count = start(problem, N, seed, Sequence(monte_carlo))
        X = earlier_rows(sampler, extend, replicates)
        X = _extended(sampler, X, count, seed, bool(calc_second_order), inverse_cdfs)
        return replicated(X, replicates)
    design = draw(
        problem,
        N,
        seed=seed,
        calc_second_order=calc_second_order,
        scramble=scramble,
        skip_values=skip_values,
        monte_carlo=monte_carlo,
        inverse_cdfs=inverse_cdfs,
    )
    return replicated(design.X, replicates)


def _extended(
    sampler: Sampler,
    X: Floats,
    count: int,
    seed: Seed,
    second_order: bool,
    functions: InverseCDFs | None,
) -> Floats:
    """Append new blocks to a sample of this design, up to `count` points."""
    domain = sampler.domain
    layout = recognise(X, domain)
    if layout is None or layout.crossed:
        raise ValueError(
            "extend is not a whole sobol sample of this problem. Pass it as "
            "salib_constrained's sample.sobol returned it. Runs of any other design "
            "can join new ones in analyze.surrogate."
        )
    if second_order and len(layout) != len(own_layout(domain, True)):
        raise ValueError(
            "extend was sampled without second order, and so must the rest be."
        )
    check_design_size(count * len(layout), domain.size)
    had = len(X) // len(layout)

    def more(new: Sampler) -> Floats:
        return build_blocks(
            new, draw_for_redraws(new, count - had, functions), layout
        ).rows()

    return extended(sampler, X, had, count, seed, more)
