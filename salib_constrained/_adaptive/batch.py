"""The next batch of a study: points, pairs and repeated rows.

Points are drawn more often where the members of an ensemble, or the possible edges,
disagree (query by committee; Seung et al. 1992). A defensive share of plain points
remains (Hesterberg 1995). Members disagree where the model is extreme or steep, so the
analysis finds those places again from X and Y, and weights the runs accordingly.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import stats

from .._answers.indices import OutcomeIndices
from .._answers.outcome import OutcomeProbability
from .._learners.cross_fitting import by_fold, one_thread
from .._learners.multi_output import SEARCHES
from .._learners.stacking import NETWORK_FLOOR
from .._sampling.sampler import Sampler
from .._sobol.residual import Misfit
from .._statistics.weights import systematic
from .._surrogate.fit import Fit
from .._surrogate.layout import RunLayout
from .._surrogate.measure import Measure
from .._utils.arrays import FOLDS, Bools, Floats, any_along
from .forecast import PAIRS
from .stopping_rule import LEAST_GROWTH, StoppingRule
from .waves import WaveRule

# The share of a batch that follows the distribution, to find what the fits have missed.
PLAIN_SHARE = 0.4
# The placed points are picked from so many times their number, within these limits.
_POOL, _LEAST_POOL, _MOST_POOL = 50, 4096, 2**14
_FOR_RARE = 8
# Runs are spread over at least this share of the domain that is nearest to a limit.
_RAREST = 0.003
# A score for each point of a pool, with a mean of 1.
Acquisition = Callable[[Floats], Floats]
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
# Runs are placed at the boundary of the kept region if its uncertainty exceeds this
# share of the tolerance.
_NOTABLE_EDGE = 0.25
_MOST_ROWS = 2**20


def placed_points(
    sampler: Sampler,
    count: int,
    acquisitions: Sequence[Acquisition],
    outcomes: Sequence[OutcomeIndices] = (),
) -> Floats:
    """Draw `count` points in random order.

    For `outcomes` the pool is larger, and also holds points around any rare ones.
    """
    placed = min(int(count * (1 - PLAIN_SHARE)), _MOST_POOL // 8) if acquisitions else 0
    plain = sampler.draw(count - placed).points
    if not placed:
        return plain
    size = int(np.clip(_POOL * placed, _LEAST_POOL, _MOST_POOL))
    pool = sampler.draw(size * (_FOR_RARE if outcomes else 1)).points
    around = [e.rare.design.for_each_fold(size // 64)[0] for e in outcomes if e.rare]
    if around:  # A chain may stay where it is, and no row is to be run twice.
        pool = np.vstack([pool, np.unique(np.vstack(around), axis=0)])
    acquisition = np.mean([acquisition(pool) for acquisition in acquisitions], axis=0)
    picked = systematic(acquisition, placed, sampler.rng)
    return sampler.rng.permutation(np.vstack([plain, pool[picked]]))


def at_the_edge(fit: Fit, pool: Floats) -> Floats:
    """Score points by the disagreement of the possible edges."""
    region, folds = fit.region, np.arange(len(pool)) % FOLDS
    assert region
    disagreement = (
        by_fold(region.probabilities, pool, folds).var(axis=1).astype(float) + 1e-12
    )
    return disagreement / disagreement.mean()


def near_the_limit(
    predictor: OutcomeProbability, measure: Measure, pool: Floats
) -> Floats:
    """Score points by the uncertainty of an outcome (Bect et al. 2012).

    A fit may be overconfident, so the points that it puts nearest to the limit get a
    high score whatever their probability.
    """
    folds = np.arange(len(pool)) % FOLDS
    likeliest, distances = by_fold(predictor.with_distance, pool, folds).T
    ranks = stats.rankdata(np.abs(distances)) / len(pool)
    rarer = max(min(likeliest.mean(), 1 - likeliest.mean()), _RAREST)
    kept = measure.propensity(pool, folds) + 1e-12
    uncertainty = likeliest * (1 - likeliest), 1 / (1 + (ranks / rarer) ** 2)
    parts = [kept * score + 1e-300 for score in uncertainty]
    return np.mean([part / part.mean() for part in parts], axis=0)


def members_disagree(fit: Fit, pool: Floats) -> Floats:
    """Score points by the members' variance, of Y and of its squared deviation.

    The former is the uncertainty that a run would remove. The latter is the integrand
    of every variance behind an index, and is large in a tail.
    """
    folds = np.arange(len(pool)) % FOLDS
    probability = fit.measure.propensity(pool, folds) + 1e-12
    predicted = by_fold(fit.predict, pool, folds)[:, 0]
    centred = predicted - np.average(predicted, weights=probability)
    members = centred + fit.ensemble.deviations(pool)[..., 0]
    parts = [probability * each.var(axis=0) + 1e-300 for each in (members, members**2)]
    return np.mean([part / part.mean() for part in parts], axis=0)


def next_rows(rule: StoppingRule, entropy: int) -> Floats:
    """Choose the next rows from the runs and `entropy`, or none if the study ends."""
    goal, domain = rule.goal, rule.domain
    room = int(min((goal.max_runs - rule.count) / goal.replicates, _MOST_ROWS))
    if rule.met or rule.obstacle or room <= 0:
        return np.empty((0, domain.size))
    sampler = Sampler(domain, np.random.default_rng([entropy, rule.rows]))
    if rule.rows:
        # Sobol' coordinates that have aliased so far are permuted.
        sampler = sampler.reseeded(sampler.rng, shuffled=True)
    with one_thread():
        if isinstance(rule, WaveRule):
            rows = rule.wave(sampler, room)
        else:
            rows = _batch(rule, sampler, room)
    if rule.results and (counted := rule.study.layout.counted).any():
        rows = _with_whole_numbers(rows, counted, rule.study.layout)
    # The pending rows take the place of as many new ones.
    return rows[rule.pending // goal.replicates :].repeat(goal.replicates, axis=0)


def _with_whole_numbers(rows: Floats, counted: Bools, layout: RunLayout) -> Floats:
    """Round the `counted` inputs, since a model may refuse a fraction for a count."""
    ends = layout.runs.X.min(axis=0), layout.runs.X.max(axis=0)
    rows = np.where(counted, rows.round().clip(*ends), rows)
    return rows[layout.domain.contains(rows)]


def _batch(rule: StoppingRule, sampler: Sampler, room: int) -> Floats:
    """Size the next batch, and fill it with points, replicates and pairs."""
    plan = rule.plan
    if not rule.budgets:
        acquisitions = _placing(rule) if rule.results and rule.goal.outcome else []
        count = min(int(plan.points), room)
        return placed_points(sampler, count, acquisitions, rule.outcomes)
    if rule.n_missing and rule.needs_runs_between:
        return sampler.draw(min(rule.n_missing, room)).points
    close = max(misfit.size for misfit in rule.misfits.values()) < _CLOSE_FIT
    close &= rule.goal.outcome is None
    close |= rule.widest < _NEAR_THE_END * rule.goal.tolerance
    least = LEAST_GROWTH * rule.points
    most = (_CAREFUL_GROWTH if close else _MOST_GROWTH) * rule.points
    size = max(np.clip(_OF_FORECAST * plan.runs, least, most), rule.n_missing)
    repeats = _repeats(rule, int(size), sampler)
    pairs = _pairs(rule, size - plan.points, sampler)
    others = np.vstack([repeats, pairs])[:room]
    count = min(int(np.ceil(size)), room) - len(others)
    if count <= 0:
        return others
    points = placed_points(sampler, count, _placing(rule), rule.outcomes)
    return np.vstack([points, others])


def _repeats(rule: StoppingRule, size: int, sampler: Sampler) -> Floats:
    """Choose a few earlier rows to run again, if a poor fit may be due to noise.

    If it is, more follow: they raise the lower ends of all total effects at once.
    """
    study, goal = rule.study, rule.goal
    free_of_noise = all(result.noise_share == 0 for result in rule.analysis().values())
    if goal.replicates > 1 or free_of_noise:
        count = 0
    elif rule.unexpected_noise:
        count = int(_REPEATED_SHARE * size)
    elif any(_may_be_noise(misfit, rule) for misfit in rule.misfits.values()):
        # Counts and yes/no outputs are often equal by chance, so they need more.
        few_values = any(len(np.unique(y)) < len(y) / 2 for y in study.dataset.runs.Y.T)
        count = _TRIAL_REPEATS * (3 if few_values else 1)
    else:
        count = 0
    run_once = any_along(study.dataset.kept, 1)
    if study.dataset.runs.repeats:
        run_once &= study.dataset.runs.repeats.counts.max(axis=1) == 1
    return sampler.rng.permutation(study.dataset.runs.X[run_once])[:count]


def _may_be_noise(misfit: Misfit, rule: StoppingRule) -> bool:
    """Test whether a misfit is large or falls slowly enough to suggest noise."""
    if rule.points < _FAIR_TRIAL or misfit.size <= rule.goal.tolerance:
        return False
    # Large is a half of the variance at the first trial, and less as the points grow.
    large = misfit.size * rule.points > _FAIR_TRIAL / 2
    return large or misfit.decay < _SLOW_DECAY


def _pairs(rule: StoppingRule, spare: float, sampler: Sampler) -> Floats:
    """Choose pairs, if the plan's points leave some runs of the batch to `spare`."""
    wanted, pairing, study = rule.plan.pairs, rule.pairing, rule.study
    if spare <= 0 or not wanted.any():
        return np.empty((0, rule.domain.size))
    part = min(1.0, spare / float(pairing.runs(wanted)))
    # Too few pairs would tell nothing, so a group's first ones come all at once.
    first = np.minimum(wanted, PAIRS[0] - pairing.had)
    more = np.ceil(np.maximum(part * wanted, first)).astype(int)
    return pairing.rows(
        more, any_along(study.dataset.kept[study.layout.inside], 1), sampler
    )


def _placing(rule: StoppingRule) -> list[Acquisition]:
    """List the acquisition functions by which runs are placed.

    There are none until plain points have covered the domain, and none unless the
    analysis can weigh placed runs for every output.
    """
    study, goal = rule.study, rule.goal
    fits = [predictive.fit for predictive in study.predictives]
    weighed_alike = len({id(fit.weights) for fit in fits}) <= 1
    few = len(rule.budgets) <= SEARCHES
    if rule.n_missing or not (weighed_alike and few and study.layout.scattered):
        return []
    acquisitions: list[Acquisition] = []
    for fit in fits if goal.outcome is None else ():
        name = study.dataset.runs.outputs[fit.places[0]]
        if fit.r2[0] < 1 - NETWORK_FLOOR and not rule.misfits[name].mostly_noise:
            acquisitions.append(partial(members_disagree, fit))
        budgets = rule.budgets.get(name, {}).values()
        edges = [budget.terms(goal.stopping_level)["edge"].max() for budget in budgets]
        if max(edges, default=0) > _NOTABLE_EDGE * goal.tolerance:
            acquisitions.append(partial(at_the_edge, fit))
    for question in rule.outcomes:
        measure = question.indicator.measure
        acquisitions.append(partial(near_the_limit, question.predictor, measure))
    return acquisitions
