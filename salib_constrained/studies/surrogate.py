"""The fit that an analysis keeps, as the user meets it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Bools, Floats, Ints, Seed, any_along, chunks
from .._folds import FOLDS
from .._limits import check_design_size, whole_number
from .._messages import listed, quoted, warn, warnings_silenced
from .._progress import in_stages, working
from .._shapes import reshaped
from ..data.outputs import standardise
from ..data.runs import Runs, read_new_rows, read_runs, rows_phrase
from ..data.selection import Selection
from ..domain.rounding import outside_rows
from ..drawing.sampler import Sampler
from ..drawing.sequences import generator
from ..results.reporter import check_level
from ..results.several import Results
from ..surrogates.threads import one_thread
from .dataset.dataset import Dataset
from .fitted.fit import Fit
from .fitted.fitting import Fitting
from .integration.measure import rows_at
from .integration.qmc_design import QMCDesign
from .questions.values.output_scales import NearCopy, near_copies, smallest_unit
from .questions.values.predictions import Predictions
from .questions.values.quantiles import Distribution, Distributions

# Format 1 lacks "axis" and "coordinates", and format 2 lacks "weights".
_FORMAT = 3
# A sample gives up if fewer than one point in so many is kept for all outputs.
_MOST_TRIES = 1000


@dataclass(eq=False)
class Source:
    """The runs and options behind a surrogate, and its fits once they are made."""

    runs: Runs
    nan_policy: str
    regressor: Any = None
    made: Sequence[Predictions] | None = None
    _distributions: dict[int, Distribution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The user may go on to change the arrays that they passed.
        self.runs = replace(self.runs, X=self.runs.X.copy(), Y=self.runs.Y.copy())

    @property
    def predictions(self) -> Sequence[Predictions]:
        if self.made is None:
            dataset = Dataset.of(self.runs, self.nan_policy)
            design = QMCDesign(dataset.given.sampler)
            fitting = Fitting(dataset, design, self.regressor)
            self.made = [
                Predictions(fit, design, dataset.as_given, dataset.given)
                for outputs in standardise(dataset.runs, dataset.kept)
                if not outputs.constant
                for fit in fitting.fitted(outputs)
            ]
        return self.made

    @cached_property
    def constants(self) -> Floats:
        """For an output that has no fit: its one value, or NaN if no run is kept."""
        kept = self.runs.usable
        first = self.runs.Y[kept.argmax(axis=0), np.arange(kept.shape[1])]
        return np.where(any_along(kept, 0), first, np.nan)

    def with_outputs(self, columns: list[int], Y: Floats) -> "Source":
        """Of the same runs, with Y in place of the outputs in these `columns`."""
        runs = replace(self.runs.part(columns=columns), Y=Y)
        return Source(runs, self.nan_policy, self.regressor)

    @cached_property
    def in_decades(self) -> tuple[dict[int, float], "Source"]:
        """The unit of each output that fills many decades, and asinh(y / unit)."""
        Y, usable = self.runs.Y, self.runs.usable
        each = (smallest_unit(y[rows]) for y, rows in zip(Y.T, usable.T))
        units = {column: unit for column, unit in enumerate(each) if unit}
        values = np.arcsinh(Y[:, list(units)] / list(units.values()))
        return units, self.with_outputs(list(units), values)

    @cached_property
    def remainders(self) -> tuple[list[NearCopy], "Source"]:
        """The outputs that nearly copy another, and what is left of each without it."""
        Y = self.runs.Y
        copies = (
            [] if self.runs.series else near_copies(self.runs.X, Y, self.runs.usable)
        )
        columns, bases = [e.column for e in copies], [e.base for e in copies]
        values = Y[:, columns] - Y[:, bases] * [each.slope for each in copies]
        return copies, self.with_outputs(columns, values)

    def distribution(self, predictions: Predictions, output: int) -> Distribution:
        """All outputs of a fit are done at once, since they share most of the work."""
        if predictions.outputs[output] not in self._distributions:
            shared = Distributions(predictions)
            for at, column in enumerate(predictions.outputs.tolist()):
                self._distributions[column] = shared.of(at)
        return self._distributions[predictions.outputs[output]]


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
        return self._shaped(self._at(X, 1, lambda each, rows: each.mean(rows))[0])

    def interval(self, X: Any, conf_level: float = 0.95) -> tuple[Any, Any]:
        """The two ends of what a run at each row would give, noise included.

        They are farther apart where the fit is worse. They hold for the share
        `conf_level` of runs that follow the inputs' distribution.
        """
        level = check_level(conf_level)
        low, high = self._at(X, 2, lambda each, rows: each.interval(rows, level))
        return self._shaped(low), self._shaped(high)

    def quantile(self, q: Any, conf_level: float = 0.95) -> tuple[Any, Any, Any]:
        """The value below which the output lies with the chance q, and its ends.

        They are those of the model over the domain, noise included: the runs correct
        the surrogate's. q is a number between 0 and 1, or several. An end is infinite
        if q is too near 0 or 1 for so few runs.
        """
        level, shares = check_level(conf_level), _checked_shares(q)
        found = self._quantiles(shares.ravel(), level)
        self._warn_if_guessed("Trust the quantiles' ends, not their values.")
        value, low, high = (self._shaped(each, shares.shape) for each in found)
        return value, low, high

    @working("Sampling")
    def sample(self, N: int, seed: Seed = None) -> tuple[Floats, Any]:
        """X and Y of N made-up runs that follow the distribution over the domain.

        The surrogate's misfit, and any noise, is put back at random, so that Y varies
        as much as the model's. They serve a histogram, or SALib's `delta`, `pawn` and
        `rsa`, whose intervals then leave out the surrogate's error.
        """
        count, domain = whole_number(N, "N"), self._source.runs.domain
        check_design_size(count, domain.size + len(self._columns))
        rng = generator(seed)
        with one_thread():
            X = self._points(count, Sampler(domain, rng))
            draws = rng.integers(FOLDS, size=count), *rng.random((2, count))
            Y = self._made_up(X, *draws)
            if self._column is None:
                self._join_near_copies(Y, X, draws)
        self._warn_of_unequal_losses()
        self._warn_if_guessed("The model's own runs may be distributed otherwise.")
        return X, self._shaped(Y)

    def _made_up(self, X: Floats, *draws: Any) -> Floats:
        """A run at each row. The `draws` are those of `Predictions.made_up`."""
        Y = np.tile(self._source.constants[self._columns], (len(X), 1))
        for each, own, places in self._parts():
            for rows in self._chunks(len(X), each):
                values = each.made_up(X[rows], *(draw[rows] for draw in draws))
                Y[rows, places] = each.as_output(values)[:, own]
        return Y

    def _join_near_copies(self, Y: Floats, X: Floats, draws: tuple[Any, ...]) -> None:
        """In place, make each near copy of an output err together with that output."""
        copies, source = self._source.remainders
        if not copies:
            return
        with warnings_silenced():
            remainders = Surrogate(source)._made_up(X, *draws)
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
                "sample the surrogate of its own result."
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
            "wanted": np.array(runs.selection.wanted),
            "read": runs.selection.read,
            "nan_policy": source.nan_policy,
            "regressor": source.regressor,
            "column": self._column,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("This surrogate was pickled by a later release. Upgrade.")
        runs = read_runs(
            state["problem"], pd.DataFrame(state["X"]), state["Y"], learn=True
        )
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
        )
        self._source = Source(runs, state["nan_policy"], state["regressor"])
        self._column = state["column"]

    @property
    def _columns(self) -> Ints:
        every = np.arange(len(self._source.runs.outputs))
        return every if self._column is None else every[[self._column]]

    def _parts(self) -> Iterator[tuple[Predictions, Ints, Ints]]:
        """Each fit that serves, which of its outputs do, and their places here."""
        for each in self._source.predictions:
            if (own := np.flatnonzero(np.isin(each.outputs, self._columns))).size:
                yield each, own, np.searchsorted(self._columns, each.outputs[own])

    def _chunks(self, count: int, each: Predictions) -> Iterator[slice]:
        return chunks(count, self._source.runs.domain.size + 16 * len(each.outputs))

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
        found = np.empty((count, len(X), len(self._columns)))
        found[:] = self._source.constants[self._columns]
        outside, left_out, far, between = np.zeros((4, len(X)), bool)
        with one_thread():
            for rows in chunks(*X.shape):
                outside[rows] = outside_rows(domain, X[rows])
            for each, own, places in in_stages(self._parts()):
                for rows in in_stages(self._chunks(len(X), each)):
                    values = each.as_output(answer(each, X[rows]))
                    found[:, rows, places] = values[..., own]
                    left_out[rows] |= each.checked.left_out(X[rows])
                    far[rows] |= each.checked.far(X[rows])
                    between[rows] |= each.checked.between_levels(X[rows])
        _warn_of_guesses(
            {
                "outside the domain": outside,
                "where runs failed or were left out": left_out,
                "where no run came near": far,
                "between the levels of the runs": between,
            }
        )
        return found

    @working("Finding quantiles")
    def _quantiles(self, shares: Floats, level: float, rescale: bool = True) -> Floats:
        """Shape (the values and the two ends, shares, outputs)."""
        found = np.tile(self._source.constants[self._columns], (3, shares.size, 1))
        units, in_decades = self._source.in_decades if rescale else ({}, self._source)
        with one_thread():
            for each, own, places in self._parts():
                for at, place in zip(own.tolist(), places):
                    if (column := int(self._columns[place])) in units:
                        other = Surrogate(in_decades, list(units).index(column))
                        with warnings_silenced():
                            ends = other._quantiles(shares, level, rescale=False)
                        found[:, :, place] = units[column] * np.sinh(ends[..., 0])
                        continue
                    distribution = self._source.distribution(each, at)
                    ends = distribution.quantiles(shares, level)
                    nearest = each.attainable[at].nearest(ends)
                    ends = np.where(np.isfinite(ends), nearest, ends)
                    found[:, :, place] = each.as_output(ends, at)
        return found

    def _warn_if_guessed(self, consequence: str) -> None:
        if any(each.guessed[own].any() for each, own, _ in self._parts()):
            warn(
                "The runs leave a part of the domain unseen, and there the surrogate "
                f"only guesses. {consequence} Add runs from sample.feasible."
            )

    def _points(self, count: int, sampler: Sampler) -> Floats:
        """Points of the domain, where runs are kept for every output."""
        fits = [each.fit for each, _, _ in self._parts()]
        if self._source.runs.learned:
            return _rows_of_table(self._source, fits, count, sampler.rng)
        regions = dict.fromkeys(fit.validation.region for fit in fits)
        found, tried = list[Floats](), 0
        while (lacking := count - sum(map(len, found))) > 0:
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
            found.append(points)
        return np.vstack(found)[:count]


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
    for column, each in enumerate(results.values()):
        each.surrogate = (
            Surrogate(source, column) if len(results) > 1 else results.surrogate
        )


def source_of(surrogate: Surrogate) -> Source:
    return surrogate._source


def own_runs(surrogate: Surrogate) -> Runs:
    """For the surrogate of one output: the runs of that output."""
    if len(surrogate._columns) > 1:
        raise ValueError("This shows one output. Take one Result from the Results.")
    return surrogate._source.runs.part(columns=surrogate._columns)


def own_quantiles(surrogate: Surrogate, shares: Floats, level: float) -> Floats:
    """For the surrogate of one output: rows of values and ends, with no warning."""
    return surrogate._quantiles(shares, level)[..., 0]


def own_fit(surrogate: Surrogate) -> tuple[Predictions, int]:
    """For the surrogate of one output: its fit, and its place among that fit's."""
    own_runs(surrogate)
    for each, own, _ in surrogate._parts():
        return each, int(own[0])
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
