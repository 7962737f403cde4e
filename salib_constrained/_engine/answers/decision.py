"""A choice between options, by fits of their differences.

Those may be far smaller than the options' values, and nothing else bears on the choice.
Each option is set against the one whose runs are best on average.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._data.failure_codes import warn_of_failure_codes
from ..._data.outputs import Standardised
from ..._data.runs import Runs, rows_phrase
from ..._data.selection import Selection
from ..._domain.domain import outside_rows
from ..._learners.cross_fitting import one_thread
from ..._results.indices import amend
from ..._results.record import Decision
from ..._results.result import Result
from ..._statistics.budget import Budget
from ..._statistics.estimate import Estimate, Moments
from ..._utils.arrays import Bools, Floats, Seed, any_along
from ..._utils.messages import FITTING, listed, quoted, stage, warn, working
from ..analysis import Analysis
from ..assembly import Answer, assemble
from ..dataset.dataset import Dataset
from ..each_output import note_failures
from ..estimator.model import JointModel
from ..estimator.one_step import Estimates, estimate
from ..fit.fit import Fit
from ..functionals.base import Functional, ModelValues, Sample
from ..functionals.value_of_information import ValueOfInformation
from ..functionals.variance_based import Mean
from ..source import Source
from ..surrogate import Surrogate

MOST_OPTIONS = 64
# Two options whose values differ by no more than so many roundings are equal.
_ROUNDINGS = 16
_FOR_MEANS = 0.2


@working("Analysing")
def decision_analysis(
    runs: Runs,
    best: str,
    nan_policy: str,
    conf_level: float,
    regressor: object = None,
    seed: Seed = None,
) -> Result:
    """Y has a column for each option, of which the "max" or the "min" is `best`."""
    sign, usable = 1 if best == "max" else -1, _usable(runs, nan_policy)
    weights = runs.row_weights * usable
    first = int(
        np.argmax(sign * weights @ np.where(usable[:, None], runs.Y - runs.Y[:, :1], 0))
    )
    order = np.r_[first, np.delete(np.arange(len(runs.outputs)), first)]
    dataset = Dataset.of(_differences(runs, usable, order.tolist(), sign), nan_policy)
    dataset.check_kept(dataset.kept[:, 0])
    analysis = Analysis(dataset, regressor=regressor)
    reporter, n_others = analysis.reporter(conf_level, seed), len(order) - 1

    with one_thread():
        # The differences' fits must owe nothing to what all options share.
        fits = analysis.fit_varying(range(n_others))
        level = analysis.fit_varying([n_others])
        with stage(1 - FITTING):
            values = _values(analysis, fits, n_others)
            to_means = np.pad(sign * np.eye(n_others), ((0, 1), (1, 0)))
            to_means[-1] = 1
            means = _estimated(
                analysis, fits + level, Mean, lambda Y: Y @ to_means, _FOR_MEANS
            )

    advantages = dataset.runs.Y[dataset.kept[:, 0], :-1]
    perfect = _least(values["EVPI"], conf_level)
    always = bool(
        advantages.max() <= 0 and not perfect.interval(conf_level, 0, np.inf)[0]
    )
    of_each = _least(values["EVPPI"], conf_level)
    if always:
        perfect, of_each = (e.moved_to(0 * e.value) for e in (perfect, of_each))
    of_each = of_each.moved_to(of_each.value.clip(0, max(perfect.value[0], 0)))
    loss = _least(values["lead"], conf_level).negated()
    chance = values["chance_best"].budget
    if always and advantages.max() < 0:
        chance = chance.moved_to(np.eye(len(order))[0])

    def with_ends(budget: Budget, least: float, most: float = np.inf) -> Floats:
        ends = budget.interval(conf_level, least, most)
        return np.array([budget.value.clip(least, most), *ends]) + 0.0

    places, mean = np.argsort(order), means["mean"].budget
    table = {
        "mean": with_ends(mean, -np.inf)[:, places],
        "loss": with_ends(loss, 0)[:, places],
        "chance_best": with_ends(chance, 0, 1)[:, places],
    }
    finished = runs.Y[usable]
    constant = np.all(finished == finished[0], axis=0)  # Such as doing nothing.
    table["mean"][:, constant] = finished[0, constant]
    chosen = int(loss.value.argmin())
    worth = with_ends(perfect, 0)[:, 0].tolist()
    decision = Decision(
        tuple(runs.labels),
        int(order[chosen]),
        table,
        (worth[0], worth[1], worth[2]),
        always,
    )

    r2 = min((float(fit.r2.min()) for fit in fits), default=np.nan)
    nothing = Moments(Estimate.of(0.0), Estimate.of(0.0))
    answer = Answer({}, {"EVPPI": of_each}, nothing, r2=r2)
    kept = dataset.kept[:, 0]
    rows = Standardised(
        np.zeros(1, int), kept, 0.0 * kept[:, None], np.zeros(1), np.ones(1)
    )
    (result,) = assemble(reporter, dataset, rows, fits or level, [(0, answer)])
    note_failures(result, dataset.runs.Y[:, 0], dataset.kept[:, 0])
    result.mean, result.variance = float(mean.value[chosen]), np.nan
    amend(
        result,
        decision=decision,
        moments=mean[[chosen, chosen]].times(np.array([1, np.nan])),
    )
    for predictions in analysis.predictions_of(fits):
        analysis.diagnostics.note_predictions(predictions)
    analysis.diagnostics.warn()
    analysis.design.release()
    result.surrogate = Surrogate(Source(runs, nan_policy, regressor))
    return result


def _usable(runs: Runs, nan_policy: str) -> Bools:
    """The runs that have worked, and are wanted, for every option."""
    n_options = len(runs.outputs)
    if not 2 <= n_options <= MOST_OPTIONS:
        raise ValueError(
            f"A decision needs from 2 to {MOST_OPTIONS} options, each a column of Y, "
            f"and Y has {n_options:,}."
            + " To set one against doing nothing, add a column of zeros."
            * (n_options < 2)
        )
    inside = ~outside_rows(runs.domain, runs.X)
    if nan_policy == "pending":
        warn_of_failure_codes(runs.Y, runs.usable & inside[:, None], runs.labels, False)
    else:
        runs.kept(nan_policy, inside)
    failed = ~np.isfinite(runs.Y)
    partly = any_along(failed, 1) & any_along(~failed, 1)
    if partly.any() and nan_policy != "raise":
        fate = "failed" if nan_policy == "omit" else "pending"
        warn(
            f"Only some options have a value in {rows_phrase(partly, runs.numbers)}. "
            f"Options are compared within a run, so those count as {fate} for all."
        )
    return ~any_along(~runs.usable, 1)


def _differences(runs: Runs, usable: Bools, order: list[int], sign: int) -> Runs:
    """Each later option's advantage over the first in `order`, and then that option."""
    Y, names = runs.Y[:, order], [runs.labels[at] for at in order]
    Y = np.where(any_along(~np.isfinite(Y), 1)[:, None], np.nan, Y)
    advantages = sign * (Y - Y[:, :1])
    rounding = _ROUNDINGS * np.finfo(float).eps * np.abs(Y[usable]).max(initial=0)
    for at, values in enumerate(advantages.T if usable.any() else ()):
        for earlier in advantages.T[:at]:
            if np.all(np.abs(values - earlier)[usable] <= rounding):
                values[:] = earlier
        if np.ptp(values[usable]) <= rounding:
            values[np.isfinite(values)] = values[usable][0]
    _check_distinct(advantages[usable], names)
    wanted, undecided = runs.selection.wanted, runs.selection.undecided
    flags = ~any_along(~wanted, 1), any_along(undecided, 1)
    shared = [np.broadcast_to(flag[:, None], Y.shape) for flag in flags]
    return replace(
        runs,
        Y=np.column_stack([advantages[:, 1:], Y[:, 0]]),
        outputs=[*(f"{name} against {names[0]}" for name in names[1:]), names[0]],
        selection=Selection(shared[0], shared[1], runs.selection.read),
        axis=None,
        coordinates=None,
        shape=None,
    )


def _check_distinct(advantages: Floats, names: list[str]) -> None:
    kinds = np.unique(advantages + 0.0, axis=1, return_inverse=True)[1].ravel()
    if not len(advantages):
        return
    if not kinds.any():
        raise ValueError(
            "The options have the same value in every run, so there is nothing to "
            "choose. Check that each column of Y is another option."
        )
    for kind in np.flatnonzero(np.bincount(kinds) > 1):
        alike = listed(quoted(names[at]) for at in np.flatnonzero(kinds == kind))
        warn(
            f"The options {alike} are equal in every run, and share their chance_best."
        )


def _estimated(
    analysis: Analysis,
    fits: list[Fit],
    functional: Callable[..., Functional],
    transform: Callable[[Floats], Floats],
    effort: float = 1.0,
) -> dict[str, Estimates]:
    """A functional of a `transform` of all outputs. Any without a fit is constant."""
    parts = [(e, np.arange(len(e.outputs))) for e in analysis.predictions_of(fits)]
    constants = analysis.runs.Y[analysis.dataset.kept[:, 0].argmax()]

    def complete(values: Floats) -> Floats:
        Y = np.tile(constants, (len(values), 1))
        Y[:, [column for predictions, _ in parts for column in predictions.outputs]] = (
            values
        )
        return transform(Y)

    if parts:
        make = partial(functional, complete=complete)
        return estimate(JointModel(parts, noise=False), make, effort)
    X, none = analysis.runs.X[:1], np.zeros((1, 0))
    sample = Sample(X, np.zeros(1, int), np.ones(1), analysis.runs.domain, 1.0)
    made, outputs = (
        functional(sample, complete=complete),
        ModelValues(none, none, lambda: none),
    )
    made.calibrate(outputs)
    exact = made(outputs, sample.weights)
    return {key: Estimates(Budget.of(e.ravel()), e.shape) for key, e in exact.items()}


def _values(analysis: Analysis, fits: list[Fit], n_others: int) -> dict[str, Estimates]:
    return _estimated(
        analysis,
        fits,
        ValueOfInformation,
        lambda Y: np.pad(Y[:, :n_others], ((0, 0), (1, 0))),
    )


def _least(against: Estimates, level: float) -> Budget:
    """The least along the last axis. Each end is the least of those ends.

    That holds at a tie too, where the least is not smooth (Berger 1982).
    """
    n_options = against.shape[-1]
    starts = np.arange(0, against.value.size, n_options)
    ends = against.interval(level).reshape(2, -1, n_options)
    value = against.value.reshape(-1, n_options).min(axis=1)
    low, high = (
        against.budget[starts + e.argmin(axis=1)].moved_to(value) for e in ends
    )
    return replace(Budget.chosen(np.array([[True], [False]]), low, high), value=value)
