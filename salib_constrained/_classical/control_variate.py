"""A surrogate as a control variate for the plain estimates of the block designs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._answers.surrogate import attach
from .._data.goodness_of_fit import GoodnessOfFit
from .._data.outputs import Standardised
from .._domain.domain import UnreachableError
from .._estimator.analysis import Answer
from .._results.indices import amend_procedure
from .._results.multi_output import Results
from .._results.procedure import surrogate_fields
from .._sobol.correction import DebiasedVariances, corrected
from .._sobol.integration import Integration
from .._statistics.control_variate import blend
from .._surrogate.dataset import Dataset
from .._surrogate.fit import Fit, cross_fits
from .._surrogate.measure import Measure
from .._surrogate.predictive import Predictive
from .._surrogate.region import Region
from .._utils.arrays import FOLDS
from .._utils.messages import warn

_FEWEST_BLOCKS, _MOST_BLOCKS, _MOST_PAIRS = 16, 2**14, 2**18
_WORTHWHILE_R2 = 0.5


class ControlVariate:
    """The user's `control_variate`, and the `fits` that were made for it."""

    def __init__(self, setting: object) -> None:
        self.fits: list[Fit] = []
        self.always = isinstance(setting, bool | np.bool_) and bool(setting)
        self.wanted = self.always or (isinstance(setting, str) and setting == "auto")
        if not self.wanted and not isinstance(setting, bool | np.bool_):
            raise ValueError(
                f'control_variate must be "auto", True or False, not {setting!r}.'
            )

    def applies(
        self, fit: GoodnessOfFit, blocks: int, integration: Integration
    ) -> bool:
        """Decide whether to fit a surrogate, and warn if a required one cannot be."""
        if not self.wanted:
            return False
        obstacle, inputs = "", len(integration.domain.varying_groups) or 1
        if fit.mismatch or not fit.reachable:
            obstacle = "X could not be confirmed to come from the problem's domain"
        elif blocks < _FEWEST_BLOCKS:
            obstacle = f"N is below {_FEWEST_BLOCKS}"
        elif blocks > min(
            _MOST_BLOCKS, _MOST_PAIRS // inputs, FOLDS * integration.design.capacity
        ):
            obstacle = "N is so large that it would not reduce the error"
        if obstacle and self.always:
            warn(f"The control variate is not used: {obstacle}.")
        return not obstacle

    def improve(
        self,
        plain: list[Answer],
        dataset: Dataset,
        outputs: Standardised,
        region: Region | None,
        integration: Integration,
        control: Callable[[int, DebiasedVariances], Answer],
    ) -> list[Answer]:
        """Blend each `plain` answer with one that uses a surrogate as control variate.

        `control` adds the terms in one output's residual.
        """
        answers = list(plain)
        for fit in cross_fits(dataset, outputs, Measure(dataset.design, region)):
            self.fits.append(fit)
            for column, r2 in zip(fit.columns, fit.r2):
                answers[column] = replace(plain[column], r2=float(r2))
            worthwhile = (fit.r2 >= _WORTHWHILE_R2) | self.always
            try:
                controlled = (
                    list(corrected(fit, integration)) if worthwhile.any() else []
                )
            except UnreachableError:
                continue
            for column, candidate, wanted in zip(fit.columns, controlled, worthwhile):
                if wanted:
                    answers[column] = _blended(
                        answers[column], control(column, candidate), candidate, fit
                    )
            if len(fit.columns) > 1:
                fit.stack.release()
        return answers

    def keep(self, results: Results) -> None:
        """Give the results their surrogate, if one was fitted to all that vary."""
        for column, result in enumerate(results.values()):
            if result.control_variate:
                stacks = (fit.stack for fit in self.fits if column in fit.places)
                amend_procedure(result, **surrogate_fields(stacks))
        varying = [result for result in results.values() if result.variance > 0]
        if self.fits and all(np.isfinite(answer.surrogate_r2) for answer in varying):
            dataset = self.fits[0].dataset
            dataset.design.release()
            attach(results, dataset, list(map(Predictive, self.fits)))


def _blended(
    plain: Answer, better: Answer, surrogate: DebiasedVariances, fit: Fit
) -> Answer:
    """Blend two answers, and add the surrogate's uncertainty by its weight."""
    values = np.concatenate([index.value for index in better.indices.values()])
    if not better.variance.value[0] > 0 or not np.isfinite(values).all():
        return plain
    indices, budgets, used = {}, {}, False
    for key, index in plain.indices.items():
        indices[key], reliance = blend(
            index, better.indices[key], key.startswith("shapley")
        )
        budget = indices[key].budget(fit.layout.units)
        budgets[key] = surrogate.with_unchecked(
            budget, key, len(fit.layout.X), reliance
        )
        used |= bool(reliance.any())
    mean, on_mean = blend(plain.moments.mean, better.moments.mean)
    variance, on_variance = blend(plain.variance, better.variance)
    of_fit = surrogate.moments.times(np.append(on_mean, on_variance))
    moments = replace(plain.moments, mean=mean, variance=variance, of_fit=of_fit)
    return Answer(indices, budgets, moments, used, plain.r2, plain.noise)
