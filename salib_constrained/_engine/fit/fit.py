"""A cross-fitted surrogate of some outputs, as the rest of a study sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._learners.cross_fitting import Training, by_fold, unexplained
from ..._learners.multi_output import fit_surrogates
from ..._utils.arrays import Bools, Floats, Ints
from ..measure.integrand import Integrand
from .region import kinds_of
from .snapping import Gaps, snap
from .validation import ValidationSet

# With less than this unexplained, how the runs are weighed cannot show in an index.
WORTH_WEIGHING = 1e-3


class Predictor(Protocol):
    """A `Stack`, or anything else that predicts by fold."""

    @property
    def cost(self) -> float: ...

    @property
    def reads(self) -> Ints: ...

    def predict(self, points: Floats, fold: int) -> Floats: ...

    def release(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A surrogate for some `columns` of the validation set.

    If its `stack` predicts in the user's units, `rescaling` holds their means and
    scales. It has `gaps` for each input that it reads and that the runs hold on levels.
    The share `fitted_share` of the runs in the domain has served the fit.
    """

    validation: ValidationSet
    columns: Ints
    stack: Predictor
    fitted_share: float
    rescaling: tuple[Floats, Floats] | None = None
    gaps: Sequence[Gaps] = ()

    def predict(self, points: Floats, fold: int) -> Floats:
        """Standardised, like the validation set."""
        predicted = self.stack.predict(
            snap(points, self.gaps, self.validation.domain), fold
        )
        if self.rescaling is None:
            return predicted
        return (predicted - self.rescaling[0]) / self.rescaling[1]

    @cached_property
    def predicted(self) -> Floats:
        """Each run, by the fit that did not see it."""
        return by_fold(self.predict, self.validation.X, self.validation.folds)

    @cached_property
    def r2(self) -> Floats:
        runs, kept = self.validation, self.validation.kept
        actual = runs.Y[:, self.columns][kept]
        return 1 - unexplained(actual, self.predicted[kept], runs.weights[kept])

    @cached_property
    def reads(self) -> Bools:
        return np.isin(range(self.validation.domain.size), self.stack.reads)

    @cached_property
    def integrand(self) -> Integrand:
        checked = self.predicted[self.validation.kept]
        return Integrand(
            self.predict,
            len(self.columns),
            self.reads,
            self.stack.cost,
            self.validation.region,
            (checked.min(axis=0), checked.max(axis=0)),
        )

    def reweighed(self, validation: ValidationSet) -> "Fit":
        """Where runs between the levels judge the fit, its residual holds any step."""
        doubted = not validation.between_levels
        gaps = [
            replace(input_gaps, abrupt=input_gaps.abrupt * doubted)
            for input_gaps in self.gaps
        ]
        return replace(self, validation=validation, gaps=gaps)


def fits(
    validation: ValidationSet, runs: Training | None = None, regressor: Any = None
) -> Iterator[Fit]:
    """Surrogates for all outputs, fitted to the kept runs or to the given `runs`."""
    training, kinds = runs or validation.training(), kinds_of(validation.domain)
    for columns, stack in fit_surrogates(
        training, kinds, regressor, validation.outputs.series
    ):
        yield Fit(validation, columns, stack, validation.share_kept)
