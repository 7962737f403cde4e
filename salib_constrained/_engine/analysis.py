"""One analysis of given runs: fit the outputs, estimate, and assemble the results."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.outputs import Standardised, is_constant, may_lack_a_variance, standardise
from .._results.builder import Reporter
from .._results.multi_output import Results
from .._results.result import Result
from .._utils.arrays import Seed
from .._utils.messages import FITTING, stage
from .assembly import Answer, assemble
from .dataset.dataset import Dataset
from .each_output import each_output
from .fit.fit import Fit
from .fit.fitting import Fitting
from .fit.predictions import Predictions
from .sobol.indices import IndexEstimator


class Analysis:
    """It keeps the `fits` of the outputs, from which further runs are chosen."""

    def __init__(
        self,
        dataset: Dataset,
        second_order: bool = False,
        shapley: bool = False,
        regressor: Any = None,
    ) -> None:
        self.dataset, self.given = dataset, dataset.given
        self.runs = dataset.runs
        self.estimator = IndexEstimator(dataset, second_order, shapley)
        self.design = self.estimator.integration.design
        self.diagnostics = self.estimator.diagnostics
        self.fitting = Fitting(dataset, self.design, regressor)
        self.fits: list[Fit] = []

    @property
    def predictions(self) -> list[Predictions]:
        return self.predictions_of(self.fits)

    def predictions_of(self, fits: list[Fit]) -> list[Predictions]:
        shared = self.design, self.dataset.as_given, self.given
        return [Predictions(fit, *shared) for fit in fits]

    def reporter(self, conf_level: float, seed: Seed) -> Reporter:
        n_runs = len(self.dataset.as_given.X)
        return Reporter(self.runs.domain, n_runs, conf_level=conf_level, seed=seed)

    def fit(self, outputs: Standardised) -> list[Fit]:
        fits = self.fitting.fitted(outputs)
        self.fits += fits
        return fits

    def fit_varying(self, columns: Iterable[int]) -> list[Fit]:
        """Fit those of some outputs that are not constant. All keep the same rows."""
        runs, kept = self.runs, self.dataset.kept
        Y = runs.Y[kept[:, -1]]
        varying = [
            at for at in columns if not is_constant(Y[:, at].min(), Y[:, at].max())
        ]
        if not varying:
            return []
        (outputs,) = standardise(runs.part(columns=varying), kept[:, varying])
        return self.fit(
            replace(outputs, columns=np.array(varying), repeats=runs.repeats)
        )

    def of_outputs(self, conf_level: float, seed: Seed = None) -> Results:
        """The indices of the outputs themselves."""
        self.estimator.warn_of_ties()
        of_some = partial(self._results, self.reporter(conf_level, seed))
        results = each_output(self.runs, self.dataset.kept, of_some)
        self.diagnostics.warn()
        return results

    def _results(self, reporter: Reporter, outputs: Standardised) -> list[Result]:
        self.dataset.check_kept(outputs.kept)
        if outputs.constant:
            undefined = [self.estimator.undefined()] * len(outputs.columns)
            return assemble(reporter, self.dataset, outputs, [], enumerate(undefined))
        fits = self.fit(outputs)
        answers = (
            (place, self._noted(answer, fits[0], place))
            for place, answer in self.estimator.answers(fits)
        )
        with stage(1 - FITTING):
            return assemble(reporter, self.dataset, outputs, fits, answers)

    def _noted(self, answer: Answer, fit: Fit, place: int) -> Answer:
        """With a poor fit or a long tail noted, for the warnings and the advice."""
        runs = fit.validation
        noise = (answer.noise.left / answer.variance).value[0] if answer.noise else 0.0
        self.diagnostics.note_fit(runs.outputs, place, answer.r2, noise)
        if not may_lack_a_variance(runs.Y[runs.kept, place], runs.weights[runs.kept]):
            return answer
        self.diagnostics.long_tails.append(
            self.runs.labels[runs.outputs.columns[place]]
        )
        return replace(answer, long_tail=True)
