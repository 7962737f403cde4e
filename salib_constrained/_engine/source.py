"""The runs and options behind a surrogate, and what has been found from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.outputs import standardise
from .._data.runs import Runs
from .._statistics.budget import Budget
from .._utils.arrays import Floats, Ints, any_along
from .._utils.messages import warnings_silenced
from .answers.effects import Curves
from .answers.quantiles import Distribution, Distributions
from .dataset.dataset import Dataset
from .fit.fitting import Fitting
from .fit.output_scales import NearCopy, near_copies, smallest_unit
from .fit.predictions import Attainable, Predictions
from .measure.qmc_design import QMCDesign


@dataclass(eq=False)
class Source:
    """The fits are `made` when first needed. Answers are kept by Y's column."""

    runs: Runs
    nan_policy: str
    regressor: Any = None
    made: Sequence[Predictions] | None = None
    main_effects: dict[int, Budget] = field(default_factory=dict)
    curves: dict[int, Curves] = field(default_factory=dict)
    _joint: dict[bytes, Any] = field(default_factory=dict)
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
        per_output = (smallest_unit(y[rows]) for y, rows in zip(Y.T, usable.T))
        units = {column: unit for column, unit in enumerate(per_output) if unit}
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
        values = Y[:, columns] - Y[:, bases] * [copy.slope for copy in copies]
        return copies, self.with_outputs(columns, values)

    def distribution(self, predictions: Predictions, output: int) -> Distribution:
        """All outputs of a fit are done at once, since they share most of the work."""
        if predictions.outputs[output] not in self._distributions:
            shared = Distributions(predictions)
            for at, column in enumerate(predictions.outputs.tolist()):
                self._distributions[column] = shared.of(at)
        return self._distributions[predictions.outputs[output]]

    def parts(self, columns: Ints) -> Iterator[tuple[Predictions, Ints, Ints]]:
        """Each fit that serves, which of its outputs do, and their places."""
        for of_fit in self.predictions:
            if (which := np.flatnonzero(np.isin(of_fit.outputs, columns))).size:
                yield of_fit, which, np.searchsorted(columns, of_fit.outputs[which])

    def for_joint_answers(
        self, columns: Ints
    ) -> tuple["Source", Ints, Callable[[Floats], Floats]]:
        """A source, its columns, and the function that turns those into `columns`.

        Its outputs all keep the same runs. One that fills many decades is its asinh
        there, and one that nearly copies another is their difference.
        """
        if (key := columns.tobytes()) not in self._joint:
            self._joint[key] = self._changed(columns)
        return self._joint[key]

    def _changed(
        self, columns: Ints
    ) -> tuple["Source", Ints, Callable[[Floats], Floats]]:
        runs = self.runs.part(columns=columns)
        usable, Y = runs.usable, runs.Y.copy()
        common = ~any_along(~usable, 1)
        units = {at: u for at, y in enumerate(Y[common].T) if (u := smallest_unit(y))}
        copies = [
            remark
            for remark in (
                [] if runs.series else near_copies(runs.X, Y, usable & common[:, None])
            )
            if not {remark.column, remark.base} & units.keys()
            and _is_plain(Y[common, remark.column])
        ]
        if not (units or copies or np.any(usable[~common])):
            return self, columns, lambda values: values
        for copy in copies:
            Y[:, copy.column] -= copy.slope * Y[:, copy.base]
        for at, unit in units.items():
            Y[:, at] = np.arcsinh(Y[:, at] / unit)
        if np.any(usable[~common]):
            Y[~common] = np.nan

        def restore(values: Floats) -> Floats:
            for copy in copies:
                values[:, copy.column] += copy.slope * values[:, copy.base]
            for at, unit in units.items():
                values[:, at] = unit * np.sinh(values[:, at].clip(-700, 700))
            return values

        policy = "omit" if self.nan_policy == "raise" else self.nan_policy
        changed = Source(replace(runs, Y=Y), policy, self.regressor)
        with warnings_silenced():
            changed.made = changed.predictions
        return changed, np.arange(len(columns)), restore


def _is_plain(values: Floats) -> bool:
    """Whether an output has no few values, floor or ceiling to keep to."""
    scaled = (values - values.mean()) / np.ptp(values)
    attainable = Attainable.of(scaled, np.arange(len(values)))
    return attainable.levels is None and bool(
        np.isinf([attainable.floor, attainable.ceiling]).all()
    )
