"""The default design: feasible points, each followed by resamples on its slices."""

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
    """A sample and how it came about.

    Attributes
    ----------
    X : numpy.ndarray
        The rows to run the model on.
    accepted : numpy.ndarray of shape (N, inputs)
        The feasible points that head the blocks of X.
    resamples : numpy.ndarray of shape (N, groups, inputs)
        Each point with each input, or group, redrawn. One that is fixed or tied
        by an equality stays as it is, and has no row in X.
    acceptance : float
        The estimated probability of the domain; with equalities, its share of
        their plane.
    method : str
        How the points were drawn.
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
    """Like `sample`, but return the whole `Design`.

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
    """Draw the rows that `analyze.sobol` needs. Every row is feasible.

    Parameters
    ----------
    problem : dict
        A SALib problem, with the optional keys ``constraints`` and ``corr``.
    N : int
        The number of feasible points. With D inputs, X has at most N(D + 1) rows.
    seed : int or numpy.random.Generator, optional
    calc_second_order : bool
        Add a row for each pair of inputs to each point: N D(D - 1)/2 more rows.
    scramble : bool
        Scramble the Sobol' sequence.
    skip_values : int
        Skip this many feasible points, such as those of an earlier sample.
    monte_carlo : bool
        Use independent random points in place of Sobol' points.
    inverse_cdfs : list of callable, optional
        One function ``(u, earlier_columns) -> column`` an input, used in place
        of rejection. The constraints must still be declared, for the resamples.
    extend : array or DataFrame, optional
        An earlier sample of this method. The result starts with its rows, and N is
        the new total. No seed is needed.
    replicates : int
        For a model with random noise: each row so many times, one after the other.
        N counts the distinct points.

    Returns
    -------
    numpy.ndarray of shape (rows, inputs)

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
