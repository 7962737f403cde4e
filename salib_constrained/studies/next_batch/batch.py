"""The next batch of a study: points, pairs and repeated rows, as its outlook asks."""

from functools import partial

import numpy as np

from ..._arrays import Bools, Floats, any_along
from ...drawing.sampler import Sampler
from ...surrogates.many_outputs import SEARCHES
from ...surrogates.stacking import NETWORK_FLOOR
from ...surrogates.threads import one_thread
from ..dataset.design import DesignDiagnostics
from ..questions.residual import Misfit
from .forecast import PAIRS
from .outlook import LEAST_GROWTH, Outlook
from .placing import (
    Demand,
    at_the_edge,
    extreme_or_steep,
    near_the_limit,
    placed_points,
)

# A batch adds at most this share of the runs so far. Below that it adds only a part of
# what is forecast, since runs that turn out not to be needed cannot be taken back.
_MOST_GROWTH, _OF_FORECAST = 0.5, 0.6
# A fit that leaves less than this unexplained often becomes exact all at once, when its
# last term is found. So the batches are then smaller.
_CLOSE_FIT, _CAREFUL_GROWTH = 0.02, 0.2
# So they are once the widest interval is within this multiple of the tolerance, which
# a batch of the full size would overshoot as often as not.
_NEAR_THE_END = 1.4
# After so many points, a misfit may be noise if it is still large, or falls more slowly
# than this power of the runs.
_FAIR_TRIAL, _SLOW_DECAY = 100, 0.4
# So many rows are then repeated. If it is noise, so is this share of each later batch.
_TRIAL_REPEATS, _REPEATED_SHARE = 8, 0.25
# Runs are placed at the edge of those left out if its doubt is this share of the
# tolerance.
_NOTABLE_EDGE = 0.25
_MOST_ROWS = 2**20


def next_rows(outlook: Outlook, entropy: int) -> Floats:
    """There are none if the study is over. They follow from the runs and `entropy`."""
    goal, domain = outlook.goal, outlook.domain
    room = int(min((goal.max_runs - outlook.count) / goal.replicates, _MOST_ROWS))
    if outlook.met or outlook.obstacle or room <= 0:
        return np.empty((0, domain.size))
    sampler = Sampler(domain, np.random.default_rng([entropy, outlook.rows]))
    if outlook.rows:
        # Sobol' coordinates that have aliased so far are dealt out anew.
        sampler = sampler.reseeded(sampler.rng, shuffled=True)
    with one_thread():
        rows = _batch(outlook, sampler, room)
    if outlook.results and (counted := outlook.study.given.counted).any():
        rows = _with_whole_numbers(rows, counted, outlook.study.given)
    # The pending rows take the place of as many new ones.
    return rows[outlook.pending // goal.replicates :].repeat(goal.replicates, axis=0)


def _with_whole_numbers(
    rows: Floats, counted: Bools, given: DesignDiagnostics
) -> Floats:
    """A model may well refuse a fraction for a count."""
    ends = given.X.min(axis=0), given.X.max(axis=0)
    rows = np.where(counted, rows.round().clip(*ends), rows)
    return rows[given.domain.contains(rows)]


def _batch(outlook: Outlook, sampler: Sampler, room: int) -> Floats:
    plan = outlook.plan
    if not outlook.budgets:
        demands = _placing(outlook) if outlook.results and outlook.goal.outcome else []
        return placed_points(sampler, min(int(plan.points), room), demands, True)
    if outlook.lacking and outlook.needs_runs_between:
        return sampler.draw(min(outlook.lacking, room)).points
    close = max(each.size for each in outlook.misfits.values()) < _CLOSE_FIT
    close &= outlook.goal.outcome is None
    close |= outlook.widest < _NEAR_THE_END * outlook.goal.tolerance
    least = LEAST_GROWTH * outlook.points
    most = (_CAREFUL_GROWTH if close else _MOST_GROWTH) * outlook.points
    size = max(np.clip(_OF_FORECAST * plan.runs, least, most), outlook.lacking)
    repeats = _repeats(outlook, int(size), sampler)
    pairs = _pairs(outlook, size - plan.points, sampler)
    others = np.vstack([repeats, pairs])[:room]
    count = min(int(np.ceil(size)), room) - len(others)
    if count <= 0:
        return others
    rare = outlook.goal.outcome is not None
    return np.vstack([placed_points(sampler, count, _placing(outlook), rare), others])


def _repeats(outlook: Outlook, size: int, sampler: Sampler) -> Floats:
    """A few earlier rows again, if a poor fit may be due to noise.

    If it is, more follow: they raise the lower ends of all total effects at once.
    """
    study, goal = outlook.study, outlook.goal
    free_of_noise = all(each.noise_share == 0 for each in outlook.analysis().values())
    if goal.replicates > 1 or free_of_noise:
        count = 0
    elif outlook.unexpected_noise:
        count = int(_REPEATED_SHARE * size)
    elif any(_may_be_noise(each, outlook) for each in outlook.misfits.values()):
        # Counts and yes/no outputs are often equal by chance, so they need more.
        few_values = any(len(np.unique(y)) < len(y) / 2 for y in study.runs.Y.T)
        count = _TRIAL_REPEATS * (3 if few_values else 1)
    else:
        count = 0
    run_once = any_along(study.dataset.kept, 1)
    if study.runs.repeats:
        run_once &= study.runs.repeats.counts.max(axis=1) == 1
    return sampler.rng.permutation(study.runs.X[run_once])[:count]


def _may_be_noise(misfit: Misfit, outlook: Outlook) -> bool:
    if outlook.points < _FAIR_TRIAL or misfit.size <= outlook.goal.tolerance:
        return False
    # Large is a half of the variance at the first trial, and less as the points grow.
    large = misfit.size * outlook.points > _FAIR_TRIAL / 2
    return large or misfit.decay < _SLOW_DECAY


def _pairs(outlook: Outlook, spare: float, sampler: Sampler) -> Floats:
    """Pairs wait until the plan's points leave some runs of the batch to `spare`."""
    wanted, pairing, study = outlook.plan.pairs, outlook.pairing, outlook.study
    if spare <= 0 or not wanted.any():
        return np.empty((0, outlook.domain.size))
    part = min(1.0, spare / float(pairing.runs(wanted)))
    # Too few pairs would tell nothing, so a group's first ones come all at once.
    first = np.minimum(wanted, PAIRS[0] - pairing.had)
    more = np.ceil(np.maximum(part * wanted, first)).astype(int)
    return pairing.rows(
        more, any_along(study.dataset.kept[study.given.inside], 1), sampler
    )


def _placing(outlook: Outlook) -> list[Demand]:
    """The ways in which to place runs.

    There are none until plain points have covered the domain, and none unless the
    analysis can weigh placed runs for every output.
    """
    study, goal = outlook.study, outlook.goal
    weighed_alike = len({id(each.validation) for each in study.fits}) <= 1
    few = len(outlook.budgets) <= SEARCHES
    if outlook.lacking or not (weighed_alike and few and study.given.scattered):
        return []
    demands: list[Demand] = []
    for fit in study.fits if goal.outcome is None else ():
        name = study.runs.outputs[fit.validation.outputs.columns[fit.columns[0]]]
        if fit.r2[0] < 1 - NETWORK_FLOOR and not outlook.misfits[name].mostly_noise:
            demands.append(partial(extreme_or_steep, fit, study.design))
        budgets = outlook.budgets.get(name, {}).values()
        edges = [each.terms(goal.stopping_level)["edge"].max() for each in budgets]
        if max(edges, default=0) > _NOTABLE_EDGE * goal.tolerance:
            demands.append(partial(at_the_edge, fit))
    for probability in outlook.probabilities:
        demands.append(partial(near_the_limit, probability.chance, probability.runs))
    return demands
