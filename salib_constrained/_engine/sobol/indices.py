"""Every index of a fit: the surrogate's, corrected by its held-out runs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._statistics.estimate import Estimate
from ..._utils.messages import in_stages
from ..assembly import Answer
from ..dataset.dataset import Dataset
from ..diagnostics import Diagnostics
from ..fit.extrapolation import extrapolation_share
from ..fit.fit import Fit
from .conditioning import ConditioningSets
from .correction import corrected, disagreement
from .estimator import SobolEstimator
from .integration import Integration
from .loco import LocoEstimator
from .residual import Misfit, ResidualTerms


@dataclass(frozen=True)
class ErrorPrior:
    """What a fit that was derived from other fits knows of its own error.

    `mean_square` is the E[(Y - g)**2] that their predictive distribution implies, and
    `extrapolation_share` the share of their variance that no run bears out.
    """

    mean_square: float
    extrapolation_share: float


class IndexEstimator:
    """Chooses the estimator for each fit: by integration, or on a table's rows.

    It does not know how a fit was made, nor of what. Along the way it gathers
    `diagnostics`, and each output's `misfits` by its name.
    """

    def __init__(
        self, dataset: Dataset, second_order: bool = False, shapley: bool = False
    ) -> None:
        self.given, self.runs = dataset.given, dataset.runs
        self.sets = ConditioningSets(self.runs.domain, second_order)
        self.integration = Integration(
            self.given.sampler, self.sets.masks, self.sets.columns, shapley
        )
        self.diagnostics = Diagnostics(self.given, self.runs)
        self.misfits: dict[str, Misfit] = {}

    def warn_of_ties(self) -> None:
        if not self.integration.players:
            self.sets.warn_of_ties()

    def answers(
        self, fits: list[Fit], prior: ErrorPrior | None = None
    ) -> Iterator[tuple[int, Answer]]:
        """Each with its output's place among those that the fits share."""
        terms: ResidualTerms | None = None
        players = self.integration.players
        for fit in in_stages(fits):
            if measure := fit.validation.empirical:
                loco = LocoEstimator(self.given, self.sets, players, fit, measure)
                of_fit: Iterator[Answer] = map(loco.answer, range(len(fit.columns)))
            else:
                if terms is None or terms.runs is not fit.validation:
                    terms = ResidualTerms(
                        self.given, fit.validation, self.sets, players
                    )
                of_fit = self._by_integration(fit, terms, prior)
            yield from zip(fit.columns.tolist(), of_fit)
            if len(fit.columns) > 1:
                fit.stack.release()

    def undefined(self) -> Answer:
        """That of an output without variance."""
        indices = self.sets.undefined()
        if self.integration.players:
            indices["shapley_normalized"] = Estimate.undefined(len(self.sets.groups))
        return Answer.constant(indices, self.given.units)

    def _by_integration(
        self, fit: Fit, terms: ResidualTerms, prior: ErrorPrior | None
    ) -> Iterator[Answer]:
        given, integration, runs = self.given, self.integration, fit.validation
        estimator = SobolEstimator(given, self.sets, integration.players, fit)
        for place, surrogate, difference, share in zip(
            fit.columns.tolist(),
            corrected(fit, integration, with_cross=True),
            disagreement(fit, integration),
            np.full(len(fit.columns), prior.extrapolation_share)
            if prior
            else extrapolation_share(fit, integration.design, given),
        ):
            residuals = runs.Y[:, place] - surrogate.predicted
            residual = terms.of(residuals, difference.variances, runs.noise(place))
            if prior and not residual.noise:
                residual = residual.shrunk(prior.mean_square, runs.effective_units)
            answer = estimator.answer(surrogate, residual, share)
            column = runs.outputs.columns[place]
            self.misfits[self.runs.outputs[column]] = residual.misfit(answer.variance)
            name = self.runs.labels[column]
            self.diagnostics.note_design(
                name, estimator, answer, surrogate.uncertainty, share
            )
            if residual.shared_noise:
                self.diagnostics.shared_noise.append(name)
            yield answer
