"""A Shapley study: the checks and the work on X, which all outputs share."""

from collections.abc import Iterator

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._data.outputs import Standardised
from .._data.runs import Runs, check_feasible
from .._designs.blocks import recognise_chains
from .._estimator.analysis import Answer
from .._learners.cross_fitting import Training
from .._results.builder import Reporter
from .._results.result import Result
from .._sampling.sampler import steady_sampler
from .._sobol.correction import DebiasedVariances
from .._sobol.integration import Integration, copies_needed
from .._statistics.estimate import Estimate, Moments, average
from .._statistics.pairs import direction_of, shapley_variances
from .._surrogate.dataset import Dataset
from .._surrogate.layout import BlockLayout
from .._surrogate.measure import QMCDesign
from .._utils.arrays import Floats, any_along, contiguous, folds_of
from .._utils.messages import warn
from .control_variate import ControlVariate


class ShapleyStudy:
    def __init__(self, runs: Runs, setting: object) -> None:
        self.runs, self.control = runs, ControlVariate(setting)
        domain, X = runs.domain, runs.X
        chains = recognise_chains(X, domain)
        if chains is None or len(chains.orders) < 2:
            raise ValueError(
                "X is not a shapley sample of this problem with N of 2 or more. It is "
                "shuffled, cut, or from another sampler (SALib's among them), or had "
                "other groups or equalities. Pass X as salib_constrained's "
                "sample.shapley returned it; analyze.surrogate takes any X."
            )
        check_feasible(domain, X)
        self.domain, self.X, self.chains = domain, X, chains
        heads, blocks = X[chains.rows[:, 0]], len(chains.fresh)
        self.sampler = steady_sampler(domain, heads)
        self.fit = goodness_of_fit(self.sampler, heads, blocks)
        if self.fit.mismatch:
            warn(
                f"{self.fit.mismatch} The effects are those of the domain that X "
                "came from."
            )
        no_sets, groups = domain.groups[:0], domain.varying_groups
        singles = groups[groups.sum(axis=1) == 1].argmax(axis=1)
        design = QMCDesign(self.sampler, copies_needed(domain, shapley=True))
        self.integration = Integration(design, no_sets, singles, True)

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        """Yield the Shapley effects of outputs that keep the same rows."""
        undefined = Estimate.undefined(len(self.chains.players))
        indices = self._shares(undefined, Estimate.of(0.0)).indices
        nothing = Answer.constant(indices, len(self.chains.orders))
        answers = [nothing] * len(outputs.columns)
        for place, one in enumerate(
            answers if outputs.constant else self._answers(outputs)
        ):
            yield reporter.result(
                one.indices,
                len(self.chains.orders),
                budgets=one.with_variance_units(float(outputs.scales[place])).budgets,
                direction=None
                if outputs.constant
                else self._direction(outputs.values[:, place]),
                cut=bool(self.fit.mismatch),
                acceptance=self.fit.acceptance,
                control_variate=one.used,
                surrogate_r2=one.r2,
                **outputs.facts(place, one.moments),
            )

    def _answers(self, outputs: Standardised) -> list[Answer]:
        """Estimate each output's effects, with the control variate if it applies."""
        plain = [self._variances(y) for y in outputs.values.T]
        count = len(self.chains.orders)
        blocks = np.repeat(np.arange(count), self.chains.fresh.sum(axis=1))
        batches = contiguous(count)[blocks]
        answers = [
            self._shares(estimate, average(y, batches))
            for estimate, y in zip(plain, outputs.values.T)
        ]
        if not self.control.applies(self.fit, count, self.integration):
            return answers

        def control(place: int, surrogate: DebiasedVariances) -> Answer:
            effects = plain[place] - self._variances(surrogate.predicted)
            effects += surrogate.corrected.conditional
            return self._shares(effects, surrogate.mean)

        runs, design = self.runs, self.integration.design
        every = Training(self.X, runs.Y, folds_of(batches), blocks)
        layout = BlockLayout(self.domain, every, batches, outputs.kept, count)
        dataset = Dataset(runs, runs, runs, runs.usable, layout, design)
        return self.control.improve(
            answers, dataset, outputs, None, self.integration, control
        )

    def _direction(self, outputs: Floats) -> Floats:
        """Estimate each player's direction from the first steps of the chains."""
        chains, direction = self.chains, np.full(len(self.domain.groups), np.nan)
        for number, (group, members) in enumerate(zip(chains.players, chains.members)):
            rows = chains.rows[chains.orders[:, 0] == number, :2].T
            direction[group] = direction_of(
                outputs[rows], self.X[rows, members.argmax()]
            )
        return direction

    def _shares(self, effects: Estimate, mean: Estimate) -> Answer:
        """Normalise the effects of the groups that can vary."""
        total = effects.total()
        varying = any_along(self.domain.varying_groups, 1)
        shares = {"shapley_normalized": (effects / total).placed(varying)}
        return Answer.of(shares, Moments(mean, total, len(self.chains.orders)))

    def _variances(self, outputs: Floats) -> Estimate:
        return shapley_variances(outputs[self.chains.rows], self.chains.orders)
