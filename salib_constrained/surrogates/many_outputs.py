"""Surrogates for several outputs, which share a few bases when there are many."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, chunks
from .cross_fitting import Member, Surrogate, Training, by_fold, unexplained
from .polynomial_chaos import Chaos
from .regressor import regressor_surrogate
from .stacking import MOST_ROWS, candidates, fit_surrogate, varied
from .transforms import Kinds, Link, likeliest_gap

# Up to this many outputs get a search of their own. Of more, this many lend theirs.
SEARCHES = 6
_BATCH = 128
_PLACES = (0.7, 0.5, 0.9, 0.1, 0.3)


def fit_surrogates(
    runs: Training, kinds: Kinds, regressor: Any = None
) -> Iterator[tuple[Ints, Surrogate]]:
    """Columns of the outputs, with a surrogate for them. Each column comes once."""
    count = runs.outputs.shape[1]
    if count <= SEARCHES or regressor is not None:
        for column in np.arange(count)[:, None]:
            own = runs.take(columns=column)
            fitted = (
                fit_surrogate(own, kinds)
                if regressor is None
                else regressor_surrogate(regressor, own)
            )
            yield column, fitted
        return
    runs = runs.take(varied(runs.clusters)[: MOST_ROWS // 2])
    members, errors = _shared_members(runs, kinds)
    # Each output takes the basis that predicts it best, if any beats its mean.
    picks = np.vstack([*errors, np.ones(count)]).argmin(axis=0)
    for pick in np.unique(picks):
        chosen = np.flatnonzero(picks == pick)
        for columns in (chosen[part] for part in chunks(len(chosen), 1, _BATCH)):
            own = runs.take(columns=columns)
            if pick == len(members):
                yield columns, Surrogate([], [], own.outputs.mean(axis=0))
            else:
                yield (
                    columns,
                    Surrogate(
                        [_lent(members[pick], own)], [1.0], np.zeros(len(columns))
                    ),
                )


def _shared_members(runs: Training, kinds: Kinds) -> tuple[list[Member], list[Floats]]:
    """Bases from a few outputs, and each basis's held-out error on every output."""
    members: list[Member] = []
    errors: list[Floats] = []
    count = runs.outputs.shape[1]
    searched = [count // 2]
    for _ in range(SEARCHES):
        own = runs.take(columns=np.array(searched[-1:]))
        for member in candidates(own, kinds):
            errors.append(_errors(_lent(member, runs)))
            members.append(replace(member))  # Without the fits that it has cached.
        # The next comes from the half that is least like any searched so far, and in
        # turn from its harder and its easier outputs.
        least = np.vstack([*errors, np.ones(count)]).min(axis=0)
        unlike = np.argsort(_correlations(runs.outputs, searched).max(axis=0))[
            : count // 2
        ]
        place = _PLACES[len(searched) % len(_PLACES)]
        searched.append(
            int(unlike[np.argsort(least[unlike])[int(place * len(unlike))]])
        )
    return members, errors


def _correlations(outputs: Floats, columns: list[int]) -> Floats:
    """The squared correlation of each of `columns` with every output."""
    centred = outputs[:, columns] - outputs[:, columns].mean(axis=0)
    products = centred.T @ outputs / len(outputs)
    return products**2 / (np.outer(centred.var(axis=0), outputs.var(axis=0)) + 1e-300)


def _lent(member: Member, runs: Training) -> Member:
    """The same bases for other outputs, each with a shift of its own."""
    link = Link.of(runs.outputs)
    if member.link.gap is not None:
        features = member.scaling(runs.points)
        first = member.learners[0]
        plane = Chaos(((), *(((int(f), 1),) for f in first.used)))
        span = (first if isinstance(first, Chaos) else plane).span(features)
        gaps = [likeliest_gap(each, span) for each in link.forward(runs.outputs).T]
        link = replace(link, gap=np.array(gaps))
    return replace(member, link=link, runs=runs)


def _errors(member: Member) -> Floats:
    """Fold by fold, so that only one fold's coefficients are held at a time."""
    runs = member.runs
    predicted = by_fold(
        lambda x, fold: member.fit_without(fold)(x), runs.points, runs.folds
    )
    return unexplained(runs.outputs, predicted)
