"""A choice between options, and the value of information for it.

With Y_k the benefit of option k, the expected value of partial perfect information
about inputs z is EVPPI = E[max_k E(Y_k | z)] - max_k E(Y_k) (Felli and Hazen 1998), and
the EVPI is that of all inputs. The second maximum is not differentiable where two
options tie. Each value is therefore estimated against every option, and the smallest is
reported. So each value is given against every option, and is the least of those.

The surrogates are fitted to each option's difference from the one whose runs are best
on average. Only those differences affect the choice, and they may be far smaller than
the options' values.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .._data.column_regression import curved_regression, nearest_neighbour_covariance
from .._data.failure_codes import warn_of_failure_codes
from .._data.outputs import Standardised
from .._data.runs import Runs, rows_phrase
from .._data.selection import Selection
from .._estimator.analysis import Answer, Question, analyse
from .._estimator.functional import (
    Arrays,
    Functional,
    MeanAndVariance,
    ModelValues,
    Sample,
)
from .._estimator.model import JointModel, constants_of
from .._estimator.one_step import estimate
from .._results.record import Decision
from .._results.result import Result
from .._statistics.budget import Budget
from .._statistics.unseen import undetermined_bound
from .._surrogate.dataset import Dataset, with_limits_observed
from .._surrogate.fit import fit_varying
from .._surrogate.narrowing import feasible_rows
from .._surrogate.predictive import Predictive
from .._utils.arrays import Bools, Floats, Ints, Seed, any_along
from .._utils.messages import listed, quoted, warn, working
from .surrogate import Surrogate

# The numbers of slices that are tried. n points get at most this times their cube root.
_COUNTS, _SLICES = np.array([4, 8, 16, 32, 48]), 1.7


class ValueOfInformation(Functional):
    """The value of information, from the options' advantages over option 0.

    Keys: "EVPPI" (groups, options) and "EVPI" (options,), each against that option;
    "lead" (options, options), the row's mean less the column's; "chance_best".
    """

    conditional = True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.groups = sample.domain.varying_groups
        n_slices = _SLICES * sample.n_effective ** (1 / 3)
        self.counts = _COUNTS[max(n_slices, _COUNTS[0]) >= _COUNTS]
        if (
            n_slices > _COUNTS[-1] / 2
        ):  # With so many points, finer slices add no noise.
            self.counts = self.counts[-1:]
        self.cells: list[Ints] = []
        self.optimism = np.zeros(len(self.groups))

    def __call__(self, Y: ModelValues, weights: Floats) -> Arrays:
        shares = weights / weights.sum()
        benefits, runs = Y.mean, Y.runs
        means, best = shares @ benefits, runs.max(axis=1, keepdims=True)
        informed = np.zeros(len(self.groups)) - self.optimism
        for at, cells in enumerate(self.cells):
            informed[at] += self._informed(cells, benefits, shares)[1]
        winners = runs == best
        return {
            "EVPPI": informed[:, None] - means,
            "EVPI": shares @ (best - runs),
            "lead": means[:, None] - means,
            "chance_best": shares @ (winners / winners.sum(axis=1, keepdims=True)),
        }

    def _informed(
        self, cells: Ints, benefits: Floats, shares: Floats
    ) -> tuple[float, float]:
        """Estimate the mean benefit if the best option is taken in each cell.

        The first result lets the other folds choose, and is biased low. The second lets
        all folds choose, and is biased high by about as much.
        """
        sums = self._sums(cells, benefits, shares)
        whole = sums.sum(axis=0)
        choices = (whole - sums).argmax(axis=2)[..., None]
        return np.take_along_axis(sums, choices, axis=2).sum(), whole.max(axis=1).sum()

    def _sums(self, cells: Ints, benefits: Floats, shares: Floats) -> Floats:
        """Sum the weighted benefits. The shape is (folds, cells, options)."""
        n_cells = int(cells.max()) + 1
        tables = [self.sample.table(cells, n_cells, shares * y) for y in benefits.T[1:]]
        return np.stack([0 * tables[0], *tables], axis=2)

    def _unnoticed(self, cells: Ints, benefits: Floats, shares: Floats) -> float:
        """Compute the gain if each cell's lead erred by two standard deviations.

        This bounds the value where one option leads in all cells, and the estimate is 0
        without any variance.
        """
        sums = self._sums(cells, benefits, shares)
        order = np.argsort(-sums.sum(axis=0), axis=1)[None, :, :2]
        leads = -np.diff(np.take_along_axis(sums, order, axis=2))[..., 0]
        lead = leads.sum(axis=0)
        masses = self.sample.table(cells, len(lead), shares)
        errors = leads - lead * masses / (masses.sum(axis=0) + 1e-300)
        spread = 2 * np.hypot.reduce(errors, axis=0) + 1e-300
        scores = np.minimum(lead, 40 * spread) / spread
        return float(spread @ (stats.norm.pdf(scores) - scores * stats.norm.sf(scores)))

    def calibrate(self, Y: ModelValues) -> Arrays:
        """Choose the fewest slices that give nearly the largest value."""
        benefits, sample = Y.mean, self.sample
        shares = sample.weights / sample.weights.sum()
        spread = shares @ np.abs(benefits - shares @ benefits).max(axis=1)
        noise = spread / np.sqrt(sample.n_effective) / 4
        bias = np.zeros((2, len(self.groups), benefits.shape[1]))
        for at, group in enumerate(self.groups):
            if group.sum() > 1 and spread:
                cells, bias[1, at] = self._of_group(group, benefits[:, 1:])
                trials = [cells]
            else:
                column = int(group.argmax())
                trials = [
                    sample.slices(column, _cuts(n)) * group.any() for n in self.counts
                ]
            low, high = np.transpose(
                [self._informed(e, benefits, shares) for e in trials]
            )
            best = int(np.argmax(low >= low.max() - noise))
            self.cells.append(trials[best])
            self.optimism[at] = max(high[best] - low[best], 0) / 2
            bias[:, at] += self.optimism[at]
            bias[1, at] += low.max() - low[best]
            bias[1, at] += self._unnoticed(trials[best], benefits, shares)
        return {"EVPPI": bias}

    def _of_group(self, group: Bools, advantages: Floats) -> tuple[Ints, float]:
        """Form a group's cells from a regression of the advantages on its inputs.

        This follows Strong, Oakley and Brennan (2014). A cell is defined by the best
        option, the second best and the lead between them. The second result bounds what
        a better regression could add, from the covariance of neighbouring residuals.
        """
        sample = self.sample
        features = np.hstack(
            [self._features(i) for i in np.flatnonzero(group).tolist()]
        )
        rest = sample.folds, sample.weights
        if group.sum() == sample.domain.varying.sum():
            expected = advantages
        else:
            fits = (curved_regression(features, y, *rest) for y in advantages.T)
            expected = np.column_stack([fit.predicted for fit in fits])
        errors = advantages - expected
        unit = np.abs(errors).max() + 1e-300
        shared, noise = nearest_neighbour_covariance(features, errors / unit, *rest)
        missed = unit * np.sqrt((shared - noise).clip(0).max())
        expected = np.pad(expected, ((0, 0), (1, 0)))
        order = np.argsort(-expected, axis=1)[:, :2]
        lead = -np.diff(np.take_along_axis(expected, order, axis=1))[:, 0]
        # Leads are cut finely near 0, where the choice changes.
        cuts = np.quantile(lead, _cuts(self.counts[-1])[: self.counts[-1] // 2])
        keys = np.ravel_multi_index(
            (*order.T, np.searchsorted(cuts, lead)),
            (*[expected.shape[1]] * 2, len(cuts) + 1),
        )
        gain = np.average(np.maximum(missed - lead, 0) / 2, weights=sample.weights)
        return np.unique(keys, return_inverse=True)[1], float(gain)

    def _features(self, column: int) -> Floats:
        """Return one input as a column, or a category as indicator columns."""
        values = self.sample.points[:, [column]]
        if self.sample.domain.marginals[column].ordered:
            return values
        return (values == np.unique(values)[1:]) * 1.0


def _cuts(n_slices: int) -> Floats:
    """Return the quantiles between slices, which are narrow in the tails."""
    return np.sin(np.linspace(0, np.pi / 2, n_slices + 1)[1:-1]) ** 2


MOST_OPTIONS = 64
# Two options whose values differ by no more than so many roundings are equal.
_ROUNDINGS = 16
_FOR_MEANS = 0.2


class Choice(Question):
    """The question of which option is best, and of each input's value of information.

    Y has a column for each option, of which the "max" or the "min" is `best`. The
    dataset holds each option's advantage over the first in `order`, and then that one.
    """

    def __init__(
        self, runs: Runs, best: str, nan_policy: str, level: float, regressor: object
    ) -> None:
        self.sign, usable = 1 if best == "max" else -1, _usable(runs, nan_policy)
        leads = np.where(usable[:, None], runs.Y - runs.Y[:, :1], 0)
        first = int(np.argmax(self.sign * (runs.row_weights * usable) @ leads))
        self.order = np.r_[first, np.delete(np.arange(len(runs.outputs)), first)]
        differences = _differences(runs, usable, self.order.tolist(), self.sign)
        super().__init__(Dataset.of(differences, nan_policy, regressor))
        self.names, self.finished, self.level = runs.labels, runs.Y[usable], level
        self.n_others, kept = len(self.order) - 1, self.dataset.kept[:, 0]
        self.combined = Standardised(
            np.zeros(1, int), kept, 0.0 * kept[:, None], np.zeros(1), np.ones(1)
        )

    def fit(self, outputs: Standardised) -> list[Predictive]:
        """Fit the differences separately from the level that all options share."""
        self.differences, level = (
            list(map(Predictive, fit_varying(self.dataset, columns)))
            for columns in (range(self.n_others), [self.n_others])
        )
        self.predictives = self.differences + level
        return self.differences or level

    def answers(self, fitted: list[Predictive]) -> Iterator[tuple[int, Answer]]:
        """Estimate the values of information, and each option's mean and loss."""
        n_others, level = self.n_others, self.level
        for predictive in self.differences:
            self.diagnostics.note_fit(predictive.fit)
            self.diagnostics.note_layout(predictive)
        to_advantages = np.pad(np.eye(n_others), ((0, 1), (1, 0)))
        to_means = np.vstack([self.sign * to_advantages[:-1], np.ones(n_others + 1)])
        values = self._estimate(self.differences, ValueOfInformation, to_advantages)
        values = self._with_unsampled(values)
        make = partial(MeanAndVariance, of_mean=True)
        with np.errstate(all="ignore"):  # Only the unused variance may overflow.
            mean = self._estimate(self.predictives, make, to_means, _FOR_MEANS)[
                "moments"
            ][0, :]

        lead = self.dataset.runs.Y[self.dataset.kept[:, 0], :-1].max()
        perfect, of_each = (_least(values[key], level) for key in ("EVPI", "EVPPI"))
        always = bool(lead <= 0 and not perfect.interval(level, 0)[0])
        if always:
            perfect, of_each = (e.moved_to(0 * e.value) for e in (perfect, of_each))
        of_each = of_each.moved_to(of_each.value.clip(0, max(perfect.value[0], 0)))
        loss, wins = _least(values["lead"], level).negated(), values["chance_best"]
        if always and lead < 0:
            wins = wins.moved_to(np.eye(n_others + 1)[0])

        def with_ends(budget: Budget, least: float, most: float = np.inf) -> Floats:
            ends = budget.interval(level, least, most)
            return np.array([budget.value.clip(least, most), *ends]) + 0.0

        places, chosen = np.argsort(self.order), int(loss.value.argmin())
        table = {
            "mean": with_ends(mean, -np.inf)[:, places],
            "loss": with_ends(loss, 0)[:, places],
            "chance_best": with_ends(wins, 0, 1)[:, places],
        }
        constant = np.all(
            self.finished == self.finished[0], axis=0
        )  # For example, doing nothing.
        table["mean"][:, constant] = self.finished[0, constant]
        worth, best = (
            tuple(with_ends(perfect, 0)[:, 0].tolist()),
            int(self.order[chosen]),
        )
        facts = {
            "decision": Decision(tuple(self.names), best, table, worth, always),
            "mean": float(mean.value[chosen]),
            "variance": np.nan,
            "moments": {"": mean[[chosen, chosen]].times(np.array([1, np.nan]))},
        }
        r2 = min(
            (float(each.fit.r2.min()) for each in self.differences), default=np.nan
        )
        yield (
            0,
            replace(
                Answer.constant({}, 1), budgets={"EVPPI": of_each}, r2=r2, facts=facts
            ),
        )

    def _with_unsampled(self, values: dict[str, Budget]) -> dict[str, Budget]:
        """Allow each option to differ by one standard deviation in an unsampled region.

        The scenarios use the standard deviation of the differences, which may be 0
        among the runs. That of the options' common level is therefore used too, up to
        the size that reverses the closest difference.
        """
        if not (unsampled := self.layout.unsampled):
            return values
        Y = self.dataset.runs.Y[self.dataset.kept[:, 0]]
        gaps = np.sqrt(np.mean(Y[:, :-1] ** 2, axis=0))
        size = min(float(Y[:, -1].std()), 2 * gaps[gaps > 0].min(initial=np.inf))
        in_reach = np.r_[(gaps < size).any(), gaps < size]
        floors = {
            "EVPPI": unsampled * size / 2 * np.array([0, 1])[:, None, None],
            "EVPI": unsampled * size / 2 * np.array([0, 1])[:, None],
            "lead": unsampled * size * (1 - np.eye(len(in_reach))),
            "chance_best": undetermined_bound(values["chance_best"].value, unsampled)
            * in_reach,
        }
        return {
            key: replace(each, unseen=np.maximum(each.unseen, floors[key]))
            for key, each in values.items()
        }

    def _estimate(
        self,
        predictives: list[Predictive],
        make: Callable[[Sample], Functional],
        matrix: Floats,
        effort: float = 1.0,
    ) -> dict[str, Budget]:
        """Estimate a functional of Y @ matrix. It is exact if no output varies."""
        runs, columns = self.dataset.runs, np.arange(len(matrix))
        if predictives:
            model = JointModel(
                predictives, columns, False, transform=lambda Y: Y @ matrix
            )
            return estimate(model, make, effort)
        made = make(Sample(runs.X[:1], np.zeros(1, int), np.ones(1), runs.domain, 1.0))
        Y = constants_of(runs)[None] @ matrix
        made.calibrate(values := ModelValues(Y, Y[:0], lambda: Y))
        return {key: Budget.of(e) for key, e in made(values, np.ones(1)).items()}


@working("Analysing")
def decision_analysis(
    runs: Runs, best: str, nan_policy: str, level: float, regressor: object, seed: Seed
) -> Result:
    """Estimate the value of information, and attach a surrogate of the options."""
    if runs.observed:  # The observed outputs are not options.
        runs = runs.part(columns=np.flatnonzero(~runs.is_observed))
    runs = with_limits_observed(runs, nan_policy)
    question = Choice(runs, best, nan_policy, level, regressor)
    (result,) = analyse(question, level, seed).values()
    result.surrogate = Surrogate(runs, nan_policy, regressor)
    return result


def _usable(runs: Runs, nan_policy: str) -> Bools:
    """Flag the runs that have worked, and are wanted, for every option."""
    n_options = len(runs.outputs)
    if not 2 <= n_options <= MOST_OPTIONS:
        raise ValueError(
            f"A decision needs from 2 to {MOST_OPTIONS} options, each a column of Y, "
            f"and Y has {n_options:,}."
            + " To set one against doing nothing, add a column of zeros."
            * (n_options < 2)
        )
    inside = feasible_rows(runs.domain, runs.X)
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
    """Replace Y by each option's advantage over the first in `order`, and that one."""
    Y, names = runs.Y[:, order], [runs.labels[at] for at in order]
    Y = np.where(any_along(~np.isfinite(Y), 1)[:, None], np.nan, Y)
    advantages = sign * (Y - Y[:, :1])
    # Rounding is judged pair by pair, since one option may hold a huge penalty.
    sizes = _ROUNDINGS * np.finfo(float).eps * np.abs(Y[usable]).max(axis=0, initial=0)
    sizes = np.maximum(sizes, sizes[0])
    for at, values in enumerate(advantages.T if usable.any() else ()):
        for earlier, size in zip(advantages.T[:at], sizes):
            if np.all(np.abs(values - earlier)[usable] <= max(size, sizes[at])):
                values[:] = earlier
        if np.ptp(values[usable]) <= sizes[at]:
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
    """Refuse options that are all equal, and warn of any that are."""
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


def _least(against: Budget, level: float) -> Budget:
    """Minimise the value and each end of the interval along the last axis.

    The interval stays valid at a tie, where the minimum is not smooth (Berger 1982).
    """
    n_options = against.value.shape[-1]
    starts = np.arange(0, against.value.size, n_options)
    ends = np.reshape(against.interval(level), (2, -1, n_options))
    value = against.value.reshape(-1, n_options).min(axis=1)
    low, high = (
        against.reshaped((-1,))[starts + e.argmin(axis=1)].moved_to(value) for e in ends
    )
    return replace(Budget.chosen(np.array([[True], [False]]), low, high), value=value)
