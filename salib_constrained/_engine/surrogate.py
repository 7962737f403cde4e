"""The fit that an analysis keeps, as the user meets it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.runs import Runs, read_new_rows, read_runs, rows_phrase
from .._data.selection import Selection
from .._domain.domain import outside_rows
from .._learners.cross_fitting import one_thread
from .._results.builder import check_level
from .._results.indices import budget_of, set_swing_finder
from .._results.multi_output import Results
from .._results.record import Swing
from .._sampling.sampler import Sampler
from .._sampling.sequences import generator
from .._utils.arguments import check_design_size, whole_number
from .._utils.arrays import FOLDS, Bools, Floats, Ints, Seed, chunks
from .._utils.messages import (
    in_stages,
    listed,
    quoted,
    warn,
    warnings_silenced,
    working,
)
from .._utils.shapes import reshaped
from .answers.effect_tables import decomposition_table, effects_table
from .answers.effects import swings
from .answers.statistic import estimate_statistic
from .fit.fit import Fit
from .fit.predictions import Predictions
from .measure.measure import rows_at
from .source import Source

# Format 2 added "axis" and "coordinates", format 3 "weights", and format 4 "chains".
_FORMAT = 4
# A sample gives up if fewer than one point in so many is kept for all outputs.
_MOST_TRIES = 1000
# Of more outputs than this, no finding says by how much an input moves its output.
_MOST_WITH_SWINGS = 12


class Surrogate:
    """A quick stand-in for the model, fitted to its runs and checked on held-out ones.

    An analysis leaves one in `Result.surrogate`, or in `Results.surrogate` for all
    outputs. It is not made directly. It pickles as its problem, runs and options, and
    is fitted again when it is next used.

    Examples
    --------
    >>> from salib_constrained import run
    >>> from salib_constrained.test_functions import soil
    >>> surrogate = run(soil.problem(), soil.evaluate, seed=1).result.surrogate
    >>> surrogate.predict([[0.4, 0.2, 3.0]]).round(3)
    array([0.145])
    >>> [round(each, 2) for each in surrogate.quantile(0.95)]
    [0.24, 0.24, 0.24]
    """

    def __init__(self, source: Source, column: int | None = None) -> None:
        self._source, self._column = source, column

    def predict(self, X: Any) -> Any:
        """The model's output at the rows of X, in the units and the shape of Y.

        X is read as an analyzer reads it. For a model with noise, this is its mean
        output. A warning names the rows where the fit has not been checked: outside the
        domain, where runs failed, or where none came near.
        """
        return self._shaped(
            self._at(X, 1, lambda predictions, rows: predictions.mean(rows))[0]
        )

    def interval(self, X: Any, conf_level: float = 0.95) -> tuple[Any, Any]:
        """The two ends of what a run at each row would give, noise included.

        They are farther apart where the fit is worse. They hold for the share
        `conf_level` of runs that follow the inputs' distribution.
        """
        level = check_level(conf_level)
        low, high = self._at(
            X, 2, lambda predictions, rows: predictions.interval(rows, level)
        )
        return self._shaped(low), self._shaped(high)

    def quantile(self, q: Any, conf_level: float = 0.95) -> tuple[Any, Any, Any]:
        """The value below which the output lies with the chance q, and its ends.

        They are those of the model over the domain, noise included: the runs correct
        the surrogate's. q is a number between 0 and 1, or several. An end is infinite
        if q is too near 0 or 1 for so few runs.
        """
        level, shares = check_level(conf_level), _checked_shares(q)
        estimates = self._quantiles(shares.ravel(), level)
        self._warn_if_guessed("Trust the quantiles' ends, not their values.")
        value, low, high = (self._shaped(array, shares.shape) for array in estimates)
        return value, low, high

    @working("Estimating")
    def estimate(
        self, statistic: Callable[[Floats, Any], Any], conf_level: float = 0.95
    ) -> tuple[Any, Any, Any]:
        """The value of any statistic for the model over the domain, and its two ends.

        ``statistic(X, Y)`` gets many equally likely runs as arrays, with Y in the units
        and the shape that it was given in, and noise included. It returns a number or
        an array of one shape. It is called about seventy times.

        Examples
        --------
        >>> from salib_constrained import run
        >>> from salib_constrained.test_functions import soil
        >>> surrogate = run(soil.problem(), soil.evaluate, seed=1).result.surrogate
        >>> ends = surrogate.estimate(lambda X, Y: Y[X[:, 0] > 0.5].mean())
        >>> [round(each, 2) for each in ends]
        [0.1, 0.1, 0.1]
        """
        level = check_level(conf_level)
        if not callable(statistic):
            raise ValueError(
                "statistic must be a function of X and Y, such as "
                "lambda X, Y: Y.mean()."
            )
        with one_thread():
            estimates = estimate_statistic(
                self._source, self._columns, statistic, self._shaped
            )
        self._warn_of_unequal_losses()
        self._warn_if_guessed("Trust the ends, not the value.")
        value, low, high = (
            array if array.ndim else float(array)
            for array in (estimates.value, *estimates.interval(level))
        )
        return value, low, high

    @working("Finding effects")
    def effects(self, conf_level: float = 0.95) -> pd.DataFrame:
        """How the output changes along each input, in its own units.

        There is a row for each ``input`` and ``value``, from its 1% to its 99% point or
        for each level, and a column ``output`` if there are several. ``mean`` is the
        mean output where the input has that value. ``own`` is the output as that input
        alone moves, centred on the overall mean; it is NaN for an input that cannot
        move alone. Both have the ends ``_low`` and ``_high``.
        """
        with one_thread():
            table = effects_table(self._source, self._columns, check_level(conf_level))
        self._warn_if_guessed("Trust the ends, not the values.")
        return table

    @working("Finding effects")
    def decompose(self, conf_level: float = 0.95) -> pd.DataFrame:
        """Each input's ``S1``, split into its own part and that of its links to others.

        ``structural`` is the variance of the input's own effect over that of the
        output, and ``correlative`` is the rest of S1. Each has the ends ``_low`` and
        ``_high``. The rows are the inputs or, with several outputs, pairs of both.
        """
        level = check_level(conf_level)
        with one_thread():
            table = decomposition_table(self._source, self._columns, level)
        self._warn_if_guessed("Trust the ends, not the values.")
        return table

    @working("Sampling")
    def sample(self, N: int, seed: Seed = None) -> tuple[Floats, Any]:
        """X and Y of N made-up runs that follow the distribution over the domain.

        The surrogate's misfit, and any noise, is put back at random, so that Y varies
        as much as the model's. They serve a picture. For a number with its interval,
        use `estimate`.
        """
        count, domain = whole_number(N, "N"), self._source.runs.domain
        check_design_size(count, domain.size + len(self._columns))
        rng = generator(seed)
        with one_thread():
            X = self._points(count, Sampler(domain, rng))
            draws = rng.integers(FOLDS, size=count), *rng.random((2, count))
            Y = self._sample_predictive(X, *draws)
            if self._column is None:
                self._join_near_copies(Y, X, draws)
        self._warn_of_unequal_losses()
        self._warn_if_guessed("The model's own runs may be distributed otherwise.")
        return X, self._shaped(Y)

    def _sample_predictive(self, X: Floats, *draws: Any) -> Floats:
        """A run at each row. The `draws` are those of `Predictions.made_up`."""
        Y = np.tile(self._source.constants[self._columns], (len(X), 1))
        for predictions, which, places in self._parts():
            for rows in self._chunks(len(X), predictions):
                values = predictions.sample_predictive(
                    X[rows], *(draw[rows] for draw in draws)
                )
                Y[rows, places] = predictions.as_output(values)[:, which]
        return Y

    def _join_near_copies(self, Y: Floats, X: Floats, draws: tuple[Any, ...]) -> None:
        """In place, make each near copy of an output err together with that output."""
        copies, source = self._source.remainders
        if not copies:
            return
        with warnings_silenced():
            remainders = Surrogate(source)._sample_predictive(X, *draws)
        for copy, remainder in zip(copies, remainders.T):
            predictions, at = own_fit(Surrogate(self._source, copy.column))
            attainable = predictions.attainable[at]
            if attainable.levels is None:
                joined = copy.slope * Y[:, copy.base] + remainder
                ends = np.array([attainable.floor, attainable.ceiling])
                Y[:, copy.column] = joined.clip(*predictions.as_output(ends, at))

    def _warn_of_unequal_losses(self) -> None:
        runs = self._source.runs
        usable = runs.usable[:, self._columns]
        losing = usable.sum(axis=0) > np.all(usable, axis=1).sum()
        if losing.any():
            names = listed(quoted(runs.labels[at]) for at in self._columns[losing])
            warn(
                "These runs lie only where all outputs are kept, which is a part of "
                f"the domain of {names}. For the whole distribution of one output, "
                "use the surrogate of its own result."
            )

    def __repr__(self) -> str:
        runs = self._source.runs
        outputs = f"{len(self._columns):,} outputs"
        if len(self._columns) == 1:
            outputs = repr(runs.outputs[self._columns[0]])
        return f"<Surrogate of {outputs}, from {len(runs.X):,} runs>"

    def __getstate__(self) -> dict[str, Any]:
        """Only what the user gave, as plain data."""
        source, runs = self._source, self._source.runs
        inputs = zip(runs.domain.names, runs.domain.marginals, runs.X.T)
        return {
            "format": _FORMAT,
            "problem": {k: v for k, v in runs.problem.items() if k != "outputs"},
            "X": {name: m.shown(x) if m.labels else x for name, m, x in inputs},
            "Y": np.asarray(runs.Y),
            "outputs": runs.outputs,
            "shape": runs.shape,
            "axis": runs.axis,
            "coordinates": runs.coordinates,
            "weights": runs.weights,
            "chains": runs.chains,
            "wanted": np.array(runs.selection.wanted),
            "read": runs.selection.read,
            "nan_policy": source.nan_policy,
            "regressor": source.regressor,
            "column": self._column,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("This surrogate was pickled by a later release. Upgrade.")
        with warnings_silenced():  # They were given when it was fitted.
            X = pd.DataFrame(state["X"])
            runs = read_runs(state["problem"], X, state["Y"], learn=True)
        wanted = state["wanted"]
        selection = Selection(wanted, np.zeros_like(wanted), state["read"])
        runs = replace(
            runs,
            outputs=state["outputs"],
            shape=state["shape"],
            selection=selection,
            axis=state.get("axis"),
            coordinates=state.get("coordinates"),
            weights=state.get("weights"),
            chains=state.get("chains", runs.chains),
        )
        self._source = Source(runs, state["nan_policy"], state["regressor"])
        self._column = state["column"]

    @property
    def _columns(self) -> Ints:
        every = np.arange(len(self._source.runs.outputs))
        return every if self._column is None else every[[self._column]]

    def _parts(self) -> Iterator[tuple[Predictions, Ints, Ints]]:
        """Each fit that serves, which of its outputs do, and their places here."""
        return self._source.parts(self._columns)

    def _chunks(self, count: int, predictions: Predictions) -> Iterator[slice]:
        return chunks(
            count, self._source.runs.domain.size + 16 * len(predictions.outputs)
        )

    def _shaped(self, values: Floats, rows: tuple[int, ...] | None = None) -> Any:
        shape = self._source.runs.shape if self._column is None else ()
        return reshaped(values, (len(values),) if rows is None else rows, shape)

    @working("Predicting")
    def _at(
        self, X: Any, count: int, answer: Callable[[Predictions, Floats], Floats]
    ) -> Floats:
        """So many answers for each row and output. It warns of unchecked rows."""
        domain = self._source.runs.domain
        X = read_new_rows(domain, X)
        answers = np.empty((count, len(X), len(self._columns)))
        answers[:] = self._source.constants[self._columns]
        outside, left_out, far, between = np.zeros((4, len(X)), bool)
        with one_thread():
            for rows in chunks(*X.shape):
                outside[rows] = outside_rows(domain, X[rows])
            for predictions, which, places in in_stages(self._parts()):
                for rows in in_stages(self._chunks(len(X), predictions)):
                    values = predictions.as_output(answer(predictions, X[rows]))
                    answers[:, rows, places] = values[..., which]
                    left_out[rows] |= predictions.checked.left_out(X[rows])
                    far[rows] |= predictions.checked.far(X[rows])
                    between[rows] |= predictions.checked.between_levels(X[rows])
        _warn_of_guesses(
            {
                "outside the domain": outside,
                "where runs failed or were left out": left_out,
                "where no run came near": far,
                "between the levels of the runs": between,
            }
        )
        return answers

    @working("Finding quantiles")
    def _quantiles(self, shares: Floats, level: float, rescale: bool = True) -> Floats:
        """Shape (the values and the two ends, shares, outputs)."""
        estimates = np.tile(self._source.constants[self._columns], (3, shares.size, 1))
        units, in_decades = self._source.in_decades if rescale else ({}, self._source)
        with one_thread():
            for predictions, which, places in self._parts():
                for at, place in zip(which.tolist(), places):
                    if (column := int(self._columns[place])) in units:
                        other = Surrogate(in_decades, list(units).index(column))
                        with warnings_silenced():
                            ends = other._quantiles(shares, level, rescale=False)
                        estimates[:, :, place] = units[column] * np.sinh(ends[..., 0])
                        continue
                    distribution = self._source.distribution(predictions, at)
                    ends = distribution.quantiles(shares, level)
                    nearest = predictions.attainable[at].nearest(ends)
                    ends = np.where(np.isfinite(ends), nearest, ends)
                    estimates[:, :, place] = predictions.as_output(ends, at)
        return estimates

    def _warn_if_guessed(self, consequence: str) -> None:
        if any(
            predictions.guessed[which].any() for predictions, which, _ in self._parts()
        ):
            warn(
                "The runs leave a part of the domain unseen, and there the surrogate "
                f"only guesses. {consequence} Add runs from sample.feasible."
            )

    def _points(self, count: int, sampler: Sampler) -> Floats:
        """Points of the domain, where runs are kept for every output."""
        fits = [predictions.fit for predictions, _, _ in self._parts()]
        if self._source.runs.learned:
            return _rows_of_table(self._source, fits, count, sampler.rng)
        regions = dict.fromkeys(fit.validation.region for fit in fits)
        accepted, tried = list[Floats](), 0
        while (lacking := count - sum(map(len, accepted))) > 0:
            if tried > _MOST_TRIES * count:
                raise ValueError(
                    "There is hardly a point at which runs are kept for all outputs. "
                    "Sample each output's own surrogate."
                )
            points = sampler.draw(max(lacking, min(tried, 2**16))).points
            tried += len(points)
            for region in filter(None, regions):
                fold = int(sampler.rng.integers(FOLDS))
                points = points[region.admits(points, fold, sampler.rng)]
            accepted.append(points)
        return np.vstack(accepted)[:count]


def _rows_of_table(
    source: Source, fits: list[Fit], count: int, rng: np.random.Generator
) -> Floats:
    """Draw rows by their weights, and mix independent blocks if all fits allow it."""
    measure = fits[0].validation.empirical if fits else None
    if measure is None:
        weights = source.runs.row_weights
        return source.runs.X[rows_at(weights, rng.random(count))]
    n_outputs = sum(len(fit.columns) for fit in fits)
    if all(measure.may_shuffle(fit.predict, n_outputs).all() for fit in fits):
        return measure.at(rng.random((count, measure.table.blocks.max() + 1)))
    return measure.table.X[rows_at(measure.table.weights, rng.random(count))]


def attach(results: Results, source: Source) -> None:
    """Give the results of an analysis the surrogate of their runs."""
    results.surrogate = Surrogate(source)
    for column, result in enumerate(results.values()):
        result.surrogate = (
            Surrogate(source, column) if len(results) > 1 else results.surrogate
        )
        if "S1" in result:
            source.main_effects[column] = budget_of(result, "S1")
            if len(results) <= _MOST_WITH_SWINGS and result.variance > 0:
                set_swing_finder(
                    result, partial(_swings, source, column, result.conf_level)
                )


def _swings(
    source: Source, column: int, level: float, groups: list[int]
) -> tuple[Swing, ...]:
    with one_thread(), warnings_silenced():
        for predictions, which, _ in source.parts(np.array([column])):
            return swings(
                predictions, int(which[0]), source.main_effects[column], level, groups
            )
    return ()


def source_of(surrogate: Surrogate) -> Source:
    return surrogate._source


def own_column(surrogate: Surrogate) -> int:
    """For the surrogate of one output: its place in Y."""
    own_runs(surrogate)
    return int(surrogate._columns[0])


def own_runs(surrogate: Surrogate) -> Runs:
    """For the surrogate of one output: the runs of that output."""
    if len(surrogate._columns) > 1:
        raise ValueError("This shows one output. Take one Result from the Results.")
    return surrogate._source.runs.part(columns=surrogate._columns)


def own_title(surrogate: Surrogate) -> str:
    """For the surrogate of one output: its name on an axis."""
    return surrogate._source.runs.title(int(surrogate._columns[0]))


def own_quantiles(surrogate: Surrogate, shares: Floats, level: float) -> Floats:
    """For the surrogate of one output: rows of values and ends, with no warning."""
    return surrogate._quantiles(shares, level)[..., 0]


def own_fit(surrogate: Surrogate) -> tuple[Predictions, int]:
    """For the surrogate of one output: its fit, and its place among that fit's."""
    own_runs(surrogate)
    for predictions, which, _ in surrogate._parts():
        return predictions, int(which[0])
    raise ValueError("No output that varies remains, so there is nothing to fit.")


def _checked_shares(q: Any) -> Floats:
    try:
        shares = np.asarray(q, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise ValueError(f"q must lie between 0 and 1, as in 0.95, not {q!r}.")
    return shares


def _warn_of_guesses(places: Mapping[str, Bools]) -> None:
    """Each row is named for its first cause only."""
    causes, named = [], np.zeros(1, bool)
    for place, rows in places.items():
        if (fresh := rows & ~named).any():
            causes.append(f"{rows_phrase(fresh)} lie {place}.")
        named = named | rows
    if causes:
        warn(
            f"{' '.join(causes)} No run has checked the surrogate there, so its "
            "numbers are guesses. Run the model itself at those rows."
        )
