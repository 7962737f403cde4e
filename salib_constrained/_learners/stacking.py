"""Stacked regression (Breiman 1996) for one output.

The candidates are polynomial chaos expansions, Gaussian processes and a Bayesian
network. Terms and length scales are chosen without the fold that validates them, which
avoids selection bias. Every fit is validated on the scale of Y.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import optimize

from .._utils.arrays import FOLDS, Bools, Floats, Ints, evenly, turns
from .._utils.messages import stage
from .bayesian_network import sample_networks
from .cross_fitting import Member, Stack, Training, unexplained
from .gaussian_process import TUNING_ROWS, GaussianProcess, tune
from .polynomial_chaos import SparsePCE, select_chaos
from .transforms import Kinds, Link, Scaling, boxcox_shift_mle, log_jacobian

MOST_ROWS, _SCREENING_ROWS, _FEWEST_CLUSTERS = 4096, 400, 32
_SELECTION_ROWS, _MOST_SELECTION_ROWS = 480, 1500
# With less than this share unexplained per run, an index's statistical error is below
# its integration error.
_GOOD_ENOUGH = 2e-8
# A member must cut the error to this share to be worth its time, and a logarithm to
# be worth its risk.
_WORTHWHILE = 0.9
_SCREENING_ROUNDS = 3
# This share of the clusters stands for all, since a few lose a row to a failed run.
_MOST_CLUSTERS = 0.9
# A large process is expensive, and pays only if chaos leaves more than this share.
_FEW_CENTRES, _MANY_CENTRES, _ROUGH = 512, 1280, 0.02
# With so many runs the integration limits the gain, so a quarter of the effort will do.
_VERY_MANY = 2**15
# A network takes seconds to train. With fewer runs or more features than these it
# loses to the other members, and it rarely leaves less than this unexplained.
_NETWORK_RUNS, _NETWORK_FEATURES, NETWORK_FLOOR = 100, 256, 0.004
Chosen = TypeVar("Chosen")


@dataclass(frozen=True, eq=False)
class _Judged:
    member: Member
    predicted: Floats
    error: float


def fit_surrogate(runs: Training, kinds: Kinds) -> Stack:
    """Fit the candidates to one output, and stack them by held-out error.

    A Bayesian network joins them if they all leave much unexplained and there are
    enough runs. Without any candidate the surrogate is the mean.
    """
    with stage(0.3):
        members = candidates(runs, kinds)
    if not members:
        return Stack([], [], runs.outputs.mean(axis=0))
    some = members[0].runs
    judged = [_judged(member, some) for member in members]
    error = min(candidate.error for candidate in judged)
    if (
        len(members) > 1
        and error > NETWORK_FLOOR
        and some.importance.sum() >= _NETWORK_RUNS
        and len(members[0].scaling.sources) <= _NETWORK_FEATURES
    ):
        with stage(0.7):
            network = _network(members[-2], min(error, 1))
        stack = _stacked([*judged, _judged(network, some)], some)
        return replace(stack, network=network)
    return _stacked(judged, some)


def candidates(runs: Training, kinds: Kinds, each_link: bool = False) -> list[Member]:
    """Fit polynomial chaos expansions and, unless one is exact, Gaussian processes.

    A process is tuned under the transforms of the best expansion, or under those of
    `each_link`.
    """
    runs, kinds = _screened(runs, kinds)
    light = len(runs.folds) > _VERY_MANY
    every = runs.take(varied(runs)[: MOST_ROWS // (4 if light else 1)])
    runs = runs.take(
        _whole_clusters(runs.clusters, slice(None), MOST_ROWS // (4 if light else 1))
    )
    if not np.ptp(runs.outputs) or not len(Scaling.of(runs.points, kinds).sources):
        return []
    judged: list[_Judged] = []
    for scaling, link in _transforms(runs, kinds):
        chaos = _chaos(scaling(runs.points), link.forward(runs.outputs)[:, 0], runs)
        judged.append(_judged(Member(scaling, link, chaos, runs), runs))
        if judged[-1].error < _GOOD_ENOUGH * min(len(runs.folds), 500):
            return [judged[-1].member]
    # The logarithm is last, and must clearly win.
    best = min(
        judged,
        key=lambda e: e.error / (1 if e.member.link.shift is None else _WORTHWHILE**2),
    )
    members = [
        candidate.member
        for candidate in judged
        if candidate is best or candidate.member.link.shift is None
    ]
    centres = _FEW_CENTRES if light or best.error < _ROUGH else _MANY_CENTRES
    starts = members if each_link else [best.member]
    return [*members, *(_process(replace(m, runs=every), centres) for m in starts)]


def _screened(runs: Training, kinds: Kinds) -> tuple[Training, Kinds]:
    """Drop the inputs that moved in nearly every cluster without changing Y.

    Rows that differ only in those inputs are duplicates, and are dropped too. Pairs in
    only some clusters do not suffice, since the input may matter in the others.
    """
    some = runs.take(_whole_clusters(runs.clusters, slice(None), 16 * MOST_ROWS))
    order = np.lexsort([some.outputs[:, 0], some.clusters])
    clusters = some.clusters[order]
    moved = np.diff(some.points[order], axis=0) != 0
    together = np.diff(clusters) == 0
    alike = together & (np.diff(some.outputs[order, 0]) == 0)
    inactive = np.zeros(len(kinds.positive), bool)
    count = len(np.unique(clusters))
    for column in np.flatnonzero(moved[alike].any(axis=0) & ~kinds.disconnected):
        tried, vain = (
            len(np.unique(clusters[1:][rows & moved[:, column]]))
            for rows in (together, alike)
        )
        inactive[column] = vain == tried >= max(FOLDS, _MOST_CLUSTERS * count)
    if not inactive.any():
        return runs, kinds
    return some.take(
        np.sort(order[np.append(True, ~alike | moved[:, ~inactive].any(axis=1))])
    ), replace(kinds, inactive=inactive)


def _chaos(features: Floats, values: Floats, runs: Training) -> list[SparsePCE]:
    """Select the terms of an expansion without each fold."""

    def choose(rows: Bools) -> SparsePCE:
        some = _whole_clusters(runs.clusters, rows, _MOST_SELECTION_ROWS)
        relevance = runs.relevance_of(some)
        return select_chaos(
            features[some], values[some], runs.clusters[some], relevance=relevance
        )

    # Rows of one cluster tell less than independent ones, so more of them are needed.
    distinct = len(np.unique(runs.clusters)) / len(runs.clusters)
    return _without_each_fold(
        choose, runs, min(_SELECTION_ROWS / distinct**0.5, _MOST_SELECTION_ROWS)
    )


def _whole_clusters(clusters: Ints, rows: Bools | slice, most: int) -> Ints:
    """Select about `most` of the `rows`, in whole clusters if enough remain.

    Clusters that are far larger than the others are cut down first, so that their near
    copies do not displace independent runs.
    """
    chosen = np.arange(len(clusters))[rows]
    if len(chosen) > most:
        labels = clusters[chosen]
        chosen = chosen[_turns(labels)[1] <= 2 * len(labels) / len(np.unique(labels))]
    present = np.unique(clusters[chosen])
    count = max(_FEWEST_CLUSTERS, len(present) * most // len(chosen))
    chosen = chosen[np.isin(clusters[chosen], present[evenly(len(present), count)])]
    return chosen[evenly(len(chosen), 2 * most)]


def _turns(clusters: Ints) -> tuple[Ints, Ints]:
    """Return a fixed shuffle of the rows, and each row's rank in its cluster."""
    order = np.random.default_rng(0).permutation(len(clusters))
    places = np.empty(len(order), int)
    places[order] = turns(clusters[order])
    return order, places


def varied(runs: Training) -> Ints:
    """Shuffle the rows, so that any prefix is a good training set.

    One row of each cluster comes before any second one. A relevant row tends to come
    early, as in weighted sampling without replacement (Efraimidis and Spirakis 2006).
    """
    order, places = _turns(runs.clusters)
    if runs.relevance is not None:
        waits = -np.log1p(-np.arange(len(order)) / len(order))
        order = order[np.argsort(waits / runs.relevance[order], kind="stable")]
    return order[np.argsort(places[order], kind="stable")]


def _judged(member: Member, runs: Training) -> _Judged:
    """Compute a member's held-out predictions and their 1 - R2."""
    predicted = Stack([member], [1.0], np.zeros(1)).held_out(runs.points, runs.folds)
    error = unexplained(runs.outputs, predicted, runs.validation_weight)
    return _Judged(member, predicted[:, 0], float(error[0]))


def _transforms(runs: Training, kinds: Kinds) -> list[tuple[Scaling, Link]]:
    """Choose the best input scaling for Y, and for log Y if that is likelier."""
    rows = _whole_clusters(runs.clusters, slice(None), _SCREENING_ROWS)
    plain = Link.of(runs.outputs)
    shares = plain.forward(runs.outputs)[rows, 0]
    scalings = [Scaling.of(runs.points, kinds, logs) for logs in (False, True)]
    direct, logged = [], []
    screen = partial(
        select_chaos,
        clusters=runs.clusters[rows],
        rounds=_SCREENING_ROUNDS,
        relevance=runs.relevance_of(rows),
    )
    for scaling in scalings[: 1 + scalings[1].logged.any()]:
        features = scaling(runs.points[rows])
        chaos = screen(features, shares)
        direct.append((chaos.log_likelihood, scaling, plain))
        if chaos.exact or len(np.unique(shares)) < len(shares) / 8 + 4:
            continue
        chaos = SparsePCE(((), *(((f, 1),) for f in chaos.used)))
        for _ in range(3):
            shift = boxcox_shift_mle(shares, chaos.span(features))
            link = replace(plain, shift=np.array([shift]))
            chaos = screen(features, link.forward(runs.outputs)[rows, 0])
            likelihood = chaos.log_likelihood + log_jacobian(shares, shift)
            if likelihood < direct[-1][0] or chaos.exact:
                break
        link = replace(
            plain, shift=np.array([boxcox_shift_mle(shares, chaos.span(features))])
        )
        logged.append((likelihood, scaling, link))
    best = [
        max(trials, key=lambda trial: trial[0]) for trials in (direct, logged) if trials
    ]
    best = [trial for trial in best if trial[0] >= best[0][0]]
    return [trial[1:] for trial in best[::-1]]


def _without_each_fold(
    choose: Callable[[Bools], Chosen], runs: Training, enough: float
) -> list[Chosen]:
    """Make a choice without each fold, shared by folds while `enough` rows remain."""
    count = len(runs.folds)
    together = next((k for k in (4, 2) if count * (1 - k / FOLDS) >= enough), 1)
    made = [choose(runs.without(group, together)) for group in range(FOLDS // together)]
    return [made[fold // together] for fold in range(FOLDS)]


def _process(chaos: Member, centres: int) -> Member:
    """Tune Gaussian processes under an expansion's transforms.

    The expansion's terms give the starting length scales.
    """
    runs = chaos.runs
    features = chaos.scaling(runs.points)
    values = chaos.link.forward(runs.outputs)[:, 0]
    smoothness: list[float] = []

    def choose(rows: Bools) -> GaussianProcess:
        x, y = features[rows], values[rows]
        some = slice(_SCREENING_ROWS)
        relevance = select_chaos(
            x[some], y[some], runs.clusters[rows][some], 2
        ).relevance(x[some], y[some])
        start = 1 / np.sqrt(relevance + max(1 - relevance.sum(), 0.02) / x.shape[1])
        tuned = partial(tune, x, y, centres=centres, relevance=runs.relevance_of(rows))
        if smoothness:
            start *= 1.5 if smoothness[0] == np.inf else 1
            return tuned(smoothness[0], start)
        best = middle = tuned(2.5, start)
        for other, factor in ((np.inf, 1.0), (1.5, 2.0)):
            trial = tuned(other, middle.length_scales * factor, nugget=middle.nugget)
            if trial.log_likelihood > best.log_likelihood:
                best = trial
                break
        smoothness.append(best.smoothness)
        return best

    learners = _without_each_fold(choose, runs, TUNING_ROWS * 3 // 4)
    return replace(chaos, learners=learners)


def _network(chaos: Member, error: float) -> Member:
    """Sample one Bayesian network per fold, on the untransformed output.

    Features that the fold's polynomial chaos selected start with larger weights.
    `error` is the least share of the variance that another member leaves unexplained.
    """
    runs, link = chaos.runs, Link.of(chaos.runs.outputs)
    features = chaos.scaling(runs.points)
    networks = sample_networks(
        features,
        link.forward(runs.outputs)[:, 0],
        [np.flatnonzero(runs.without(fold)) for fold in range(FOLDS)],
        replace(runs, relevance=None).importance,
        np.array([np.isin(range(features.shape[1]), e.used) for e in chaos.learners]),
        error,
        runs.relevance,
    )
    return Member(chaos.scaling, link, networks, runs)


def _stacked(judged: list[_Judged], runs: Training) -> Stack:
    """Combine the members that reduce the error, by non-negative least squares.

    Any weight that remains goes to the mean.
    """
    outputs, importance = runs.outputs[:, 0], runs.validation_weight
    mean = np.average(outputs, weights=importance)
    roots = np.sqrt(importance)
    targets = (outputs - mean) * roots
    # A gain below this would be lost in the error of the integration.
    slight = 10 * _GOOD_ENOUGH * len(outputs) * (targets @ targets)
    taken: list[_Judged] = []
    weights, least = np.zeros(0), np.inf
    for candidate in sorted(judged, key=lambda trial: trial.error):
        columns = [(one.predicted - mean) * roots for one in (*taken, candidate)]
        trial, misfit = optimize.nnls(np.transpose(columns), targets)
        if misfit**2 < _WORTHWHILE**0.5 * least - slight:
            taken, least = [*taken, candidate], misfit**2
            weights = trial / max(trial.sum(), 1.0)
    members = [trial.member for trial, weight in zip(taken, weights) if weight > 0]
    offset = np.array([mean * (1 - weights.sum())])
    return Stack(members, weights[weights > 0].tolist(), offset)
