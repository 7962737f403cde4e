"""Surrogates for several outputs, which share a few bases when there are many."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from .._utils.arrays import Bools, Floats, Ints, evenly
from .._utils.messages import FITTING, stage
from .cross_fitting import (
    Member,
    Stack,
    Training,
    by_fold,
    regressor_surrogate,
    unexplained,
)
from .polynomial_chaos import SparsePCE
from .stacking import MOST_ROWS, candidates, fit_surrogate, varied
from .transforms import Kinds, Link, boxcox_shift_mle

# Up to the first number of related outputs get their own search for a basis. With more,
# the second number of them are searched, and all share those bases.
SEARCHES, _SEARCHED = 6, 5
# Two outputs are alike if their ranks have this squared correlation.
_ALIKE = 0.8
# More unrelated outputs than the first number are taken for a noisy series or field.
_MOST_ALONE, _MOST_COMPARED = 64, 1024
# Each basis has to be integrated, so it must cut the outputs' mean risk by this share.
_LEAST_GAIN = 0.03
_BATCH = 256
# At a thousand nanoseconds a point, an index is integrated to about 3e-4.
_PRICE = 1e-10
# The share of an output's variance that principal components may lose.
_LOST = 1e-8
# The tolerance on the logarithm of an output's shift.
_ROUGHLY = 0.2
# Of the unlike outputs, from easy to hard, those at these quantiles are searched.
_PLACES = (0.5, 0.1)


def fit_surrogates(
    runs: Training, kinds: Kinds, regressor: Any = None, series: bool = False
) -> Iterator[tuple[Ints, Stack]]:
    """Yield sets of output columns, each with its surrogate.

    The outputs of a `series` are known to be related.
    """
    sharing = _related(runs.outputs, series) & (regressor is None)
    for column in np.flatnonzero(~sharing)[:, None]:
        single = runs.take(columns=column)
        with stage(FITTING / len(sharing)):
            if regressor is None:
                stack = fit_surrogate(single, kinds)
            else:
                stack = regressor_surrogate(regressor, single)
        yield column, stack
    if sharing.any():
        single = runs if sharing.all() else runs.take(columns=np.flatnonzero(sharing))
        for columns, stack in _with_shared_bases(single, kinds):
            yield np.flatnonzero(sharing)[columns], stack


def _related(outputs: Floats, series: bool) -> Bools:
    """Flag the outputs in a large connected set of strongly correlated ones."""
    count = outputs.shape[1]
    if count <= SEARCHES or series or count > _MOST_COMPARED:
        return np.full(count, count > SEARCHES)
    some = outputs[evenly(len(outputs), MOST_ROWS // 8)]
    ranks = stats.rankdata(some, axis=0)
    alike = _correlations(ranks, list(range(count))) > _ALIKE
    chains = connected_components(alike, directed=False)[1]
    related = np.bincount(chains)[chains] > SEARCHES
    return related | (np.sum(~related) > _MOST_ALONE)


def _with_shared_bases(runs: Training, kinds: Kinds) -> Iterator[tuple[Ints, Stack]]:
    """Fit related outputs on a few shared bases, and yield them in batches."""
    count = runs.outputs.shape[1]
    runs = runs.take(varied(runs)[: MOST_ROWS // 2])
    with stage(FITTING / 2):
        members, errors = _shared_members(runs, kinds)
    # Each output takes the basis that predicts it best, if any beats its mean.
    prices = np.array([_price(member) for member in members]).reshape(-1, 1)
    risks = np.reshape(errors, (-1, count)) / len(runs.folds) + prices
    picks = _picks(np.vstack([risks, np.full(count, 1 / len(runs.folds))]))
    for pick in np.unique(picks):
        chosen = np.flatnonzero(picks == pick)
        for columns in np.array_split(chosen, -(-len(chosen) // _BATCH)):
            several = runs.take(columns=columns)
            if pick == len(members):
                yield columns, Stack([], [], several.outputs.mean(axis=0))
            else:
                link = members[pick].link.take(columns)
                basis = _components(link.forward(several.outputs))
                member = replace(
                    members[pick], link=link, runs=several, components=basis
                )
                yield columns, Stack([member], [1.0], np.zeros(len(columns)))


def _components(values: Floats) -> Floats | None:
    """Return the principal components that keep each output's variance.

    The result is None unless fewer than half of the components suffice.
    """
    powers, vectors = np.linalg.eigh(values.T @ values / len(values))
    lost = np.cumsum(vectors**2 * powers, axis=1) / (
        values.var(axis=0)[:, None] + 1e-300
    )
    needed = lost.max(axis=0) > _LOST
    return vectors.T[needed] if 0 < needed.mean() < 0.5 else None


def _picks(risks: Floats) -> Ints:
    """Choose each output's row of `risks`, among a few from forward selection."""
    taken = [len(risks) - 1]
    while True:
        least = risks[taken].min(axis=0)
        better = np.minimum(risks, least)
        # It may help many outputs, or the hard ones that hold most of the error.
        gains = 1 - np.minimum(
            (better / least).mean(axis=1), better.sum(axis=1) / least.sum()
        )
        if gains.max() < _LEAST_GAIN:
            return np.array(taken)[risks[taken].argmin(axis=0)]
        taken.append(int(gains.argmax()))


def _price(member: Member) -> float:
    """Estimate the squared integration error that a member's cost adds."""
    return _PRICE * float(np.mean([learner.cost for learner in member.learners]))


def _shared_members(runs: Training, kinds: Kinds) -> tuple[list[Member], list[Floats]]:
    """Search a few outputs for bases, and validate each basis on all outputs."""
    members: list[Member] = []
    errors: list[Floats] = []
    count = runs.outputs.shape[1]
    searched: list[int] = []
    for _ in range(_SEARCHED):
        least = np.min([np.ones(count), *errors], axis=0)
        searched.append(_next_to_search(runs.outputs, searched, least))
        single = runs.take(columns=np.array(searched[-1:]))
        # A logarithm may suit only the searched output, so the plain link is kept too.
        shared = _for_all_outputs(candidates(single, kinds, each_link=True), runs)
        members += shared
        errors += map(_errors, shared)
    return members, errors


def _next_to_search(outputs: Floats, searched: list[int], errors: Floats) -> int:
    """Choose in turn a poorly fitted output, and one unlike those searched."""
    if not searched:
        return len(errors) // 2
    likeness = _correlations(outputs, searched).max(axis=0)
    order = np.argsort(errors)
    if len(searched) % 2:
        held = np.cumsum((errors * (1 - likeness).clip(0))[order])
        return int(order[np.searchsorted(held, held[-1] / 2)])
    unlike = order[likeness[order] <= np.median(likeness)]
    return int(unlike[int(_PLACES[len(searched) // 2 - 1] * len(unlike))])


def _correlations(outputs: Floats, columns: list[int]) -> Floats:
    """Compute the squared correlation of each of `columns` with every output."""
    centred = outputs[:, columns] - outputs[:, columns].mean(axis=0)
    products = centred.T @ outputs / len(outputs)
    return products**2 / (np.outer(centred.var(axis=0), outputs.var(axis=0)) + 1e-300)


def _for_all_outputs(members: list[Member], runs: Training) -> list[Member]:
    """Extend one output's members to all outputs, each with its own log shift."""
    plain = Link.of(runs.outputs)
    shared = [
        replace(m, link=plain, runs=runs) for m in members if m.link.shift is None
    ]
    logged = [member for member in members if member.link.shift is not None]
    if logged and isinstance(chaos := logged[0].learners[0], SparsePCE):
        span = chaos.span(logged[0].scaling(runs.points))
        gaps = [
            boxcox_shift_mle(y, span, _ROUGHLY) for y in plain.forward(runs.outputs).T
        ]
        link = replace(plain, shift=np.array(gaps))
        shared += [replace(member, link=link, runs=runs) for member in logged]
    return shared


def _errors(member: Member) -> Floats:
    """Compute each output's held-out 1 - R2, keeping one fold's fit at a time."""
    runs = member.runs
    predicted = by_fold(
        lambda x, fold: member.fit_without(fold)(x), runs.points, runs.folds
    )
    weights = runs.relevance if runs.second_folds is None else runs.validation_weight
    return unexplained(runs.outputs, predicted, weights)
