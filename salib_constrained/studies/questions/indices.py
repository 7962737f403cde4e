"""Every index from any runs: a surrogate's, corrected by held-out runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, Seed
from ..._progress import FITTING, in_stages, stage
from ...data.outputs import Standardised, may_lack_a_variance
from ...estimators.estimate import Estimate
from ...estimators.main_effects.given_data import given_data_main_effects
from ...results.reporter import Reporter
from ...results.result import Result
from ...results.several import Results
from ..conditioning import ConditioningSets
from ..described.description import Description, check_enough
from ..described.remarks import column_remarks
from ..dlr import sorted_inputs
from ..each_output import each_output
from ..fitted.fit import Fit
from ..fitted.fitting import Fitting
from ..fitted.unborne import unborne
from ..integration.integration import Integration
from .accounts import Accounts
from .answer import Answer
from .cautions import Cautions
from .correction import corrected, disagreement
from .residual import Misfit, Residual, ResidualTerms
from .table_accounts import TableAccounts
from .values.predictions import Predictions


class IndexStudy:
    """After `analysed`, it has the `fits`, and each output's `misfits` by its name."""

    def __init__(
        self,
        described: Description,
        second_order: bool = False,
        shapley: bool = False,
        regressor: Any = None,
    ) -> None:
        self.described, self.given = described, described.given
        self.runs, self.domain = described.runs, described.runs.domain
        self.sets = ConditioningSets(self.domain, second_order)
        if not shapley:
            self.sets.warn_of_ties()
        self.integration = Integration(
            self.given.sampler, self.sets.masks, self.sets.columns, shapley
        )
        self.fitting = Fitting(described, self.integration.design, regressor)
        self.cautions = Cautions(self.given, self.runs)
        self.fits: list[Fit] = []
        self.misfits: dict[str, Misfit] = {}

    def analysed(self, conf_level: float, seed: Seed = None) -> Results:
        count = len(self.described.as_given.X)
        reporter = Reporter(self.domain, count, conf_level=conf_level, seed=seed)
        kept = self.described.kept
        results = each_output(self.runs, kept, partial(self._results, reporter))
        self.cautions.warn()
        return results

    @property
    def predictions(self) -> list[Predictions]:
        shared = self.integration.design, self.described.as_given, self.given
        return [Predictions(fit, *shared) for fit in self.fits]

    def _results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        given, kept = self.given, outputs.kept[self.given.inside]
        check_enough(
            int(kept.sum()), self.domain, "that are kept and lie in the domain"
        )
        share, exclusion = float(kept.mean()), None
        if share < 1:
            exclusion = reporter.exclusion(self._exclusion(kept), given.units, share)
        answers: dict[int, Answer] = {}
        long_tails = set[int]()
        probability, cut = share, np.full(self.domain.size, share < 1)
        covering = given.effective_count * share
        if not outputs.constant:
            fits = self._fitted(outputs)
            with stage(1 - FITTING):
                answers, runs = dict(self._answers(fits)), fits[0].evidence
            Y, weights = runs.Y[runs.kept], runs.weights[runs.kept]
            long_tails = {
                at for at in answers if may_lack_a_variance(Y[:, at], weights)
            }
            self.cautions.long_tails += [
                self.runs.labels[outputs.columns[at]] for at in long_tails
            ]
            probability = runs.share_kept
            cut = runs.region.reads if runs.region else cut
            seen = min(
                each.effective_units if each.between_levels else given.effective_count
                for each in (fit.evidence for fit in fits)
            )
            covering = seen * fits[0].fitted_share
        table = given.table(kept) if given.own_law else None
        noted = {
            "columns": tuple(column_remarks(given, table, self.runs.learned)),
            "by_refitting": given.own_law,
            "empty": given.empty,
            "pending": len(given.pending),
        }
        for place, scale in enumerate(outputs.scales.tolist()):
            one = (answers.get(place) or self._undefined()).with_variance_units(scale)
            yield reporter.result(
                one.indices,
                given.units,
                covering=covering,
                on_levels=given.unchecked_levels,
                budgets=one.budgets,
                cut=cut | (table.dependent if table else False),
                derived=table.derived if table else False,
                noted=noted
                | {"together": one.together, "long_tail": place in long_tails},
                parts=one.parts,
                direction=one.direction,
                acceptance=given.fit.acceptance * probability,
                share_kept=share * float(given.inside.mean()),
                runs_outside=self.described.outside,
                learned_law=self.runs.learned,
                exclusion=exclusion,
                surrogate_r2=one.r2,
                **outputs.facts(place, one.moments, one.noise),
            )

    def _fitted(self, outputs: Standardised) -> list[Fit]:
        """The fits whose indices are asked for."""
        fits = self.fitting.fitted(outputs)
        self.fits += fits
        return fits

    def _answers(self, fits: list[Fit]) -> Iterator[tuple[int, Answer]]:
        """Each with its output's place among those that the fits share."""
        runs, players = None, self.integration.players
        for fit in in_stages(fits):
            if fit.evidence is not runs:
                runs = fit.evidence
                terms = ResidualTerms(self.given, runs, self.sets, players)
            answers = (
                self._by_refitting(fit)
                if self.given.own_law
                else self._by_integration(fit, terms)
            )
            for place, one in zip(fit.columns.tolist(), answers):
                self._note_fit(runs.outputs, place, one)
                yield place, one
            if len(fit.columns) > 1:
                fit.stack.release()

    def _note_fit(self, outputs: Standardised, place: int, found: Answer) -> None:
        noise = (found.noise.left / found.variance).value[0] if found.noise else 0.0
        self.cautions.note_fit(outputs, place, found.r2, noise)

    def _unborne(self, fit: Fit) -> Floats:
        return unborne(fit, self.integration.design, self.given)

    def _residual(self, terms: ResidualTerms, *given: Any) -> Residual:
        return terms.of(*given)

    def _by_refitting(self, fit: Fit) -> Iterator[Answer]:
        accounts = TableAccounts(self.given, self.sets, self.integration.players, fit)
        return map(accounts.answer, range(len(fit.columns)))

    def _by_integration(self, fit: Fit, terms: ResidualTerms) -> Iterator[Answer]:
        given, integration, runs = self.given, self.integration, fit.evidence
        accounts = Accounts(given, self.sets, integration.players, fit)
        for place, surrogate, apart, share in zip(
            fit.columns.tolist(),
            corrected(fit, integration, with_cross=True),
            disagreement(fit, integration),
            self._unborne(fit),
        ):
            residuals = runs.Y[:, place] - surrogate.predicted
            residual = self._residual(
                terms, residuals, apart.variances, runs.noise(place)
            )
            one = accounts.answer(surrogate, residual, share)
            column = runs.outputs.columns[place]
            self.misfits[self.runs.outputs[column]] = residual.misfit(one.variance)
            name = self.runs.labels[column]
            self.cautions.note_design(name, accounts, one, surrogate.uncertainty, share)
            if residual.shared_noise:
                self.cautions.shared_noise.append(name)
            yield one

    def _undefined(self) -> Answer:
        indices = self.sets.undefined()
        if self.integration.players:
            indices["shapley_normalized"] = Estimate.undefined(len(self.sets.groups))
        return Answer.constant(indices, self.given.units)

    def _exclusion(self, kept: Bools) -> Estimate:
        given = self.given
        inputs = sorted_inputs(self.domain, given.X[given.inside], given.memory)
        as_stated = given.scattered and not given.fit.mismatch
        components = self.domain.components if as_stated else None
        found = given_data_main_effects(inputs, kept - kept.mean(), True, components)
        return found * self.domain.varying
