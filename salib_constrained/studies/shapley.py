"""A Shapley study: the checks and the work on X, which all outputs share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, any_along
from .._messages import warn
from ..data.goodness_of_fit import goodness_of_fit
from ..data.outputs import standardise
from ..data.runs import check_feasible
from ..designs.chains import Chains, build_chains, plan_chains, recognise_chains
from ..domain.domain import Domain
from ..drawing.sampler import steady_sampler
from ..estimators.estimate import Estimate, contiguous
from ..estimators.shapley import shapley_variances
from ..results.reporter import Reporter
from ..results.result import Result
from ..surrogates.cross_fitting import FOLDS, Surrogate
from .control_variate import ControlVariate, Findings, affordable_rows, varying_inputs

_BLOCKS_PER_POINT, _MOST_CELLS = 32, 2**23


class ShapleyStudy:
    def __init__(self, domain: Domain, X: Floats, setting: object) -> None:
        chains = recognise_chains(X, domain)
        if chains is None or len(chains.orders) < 2:
            raise ValueError(
                "X is not a shapley sample of this problem with N of 2 or more. It is "
                "shuffled, cut, or from another sampler (SALib's among them), or had "
                "other groups or equalities. Pass X as salib_constrained's "
                "sample.shapley returned it."
            )
        check_feasible(domain, X)
        self.domain, self.X, self.chains = domain, X, chains
        heads, (blocks, width) = X[chains.rows[:, 0]], chains.fresh.shape
        self.sampler = steady_sampler(domain, heads)
        self.fit = goodness_of_fit(self.sampler, heads, blocks)
        if self.fit.mismatch:
            warn(
                f"{self.fit.mismatch} The effects are those of the domain that X "
                "came from."
            )
        rows = affordable_rows(domain, self.fit, several=True)
        self.control = ControlVariate(setting, self.fit, blocks)
        self.count = min(
            min(rows, _MOST_CELLS // domain.size) // width, _BLOCKS_PER_POINT * blocks
        )

    def result(self, reporter: Reporter, name: str, Y: Floats) -> Result:
        output, blocks = standardise(Y, name), len(self.chains.orders)
        found = Findings({}, Estimate.of(0.0))
        effects = Estimate.undefined(len(self.domain.groups))
        if not output.constant:
            found = self._findings(output.values)
            players = any_along(self.domain.varying_groups, 1)
            effects = found.indices["shapley"].placed(players)
        return reporter.result(
            {
                "shapley_normalized": effects / effects.total(),
                "shapley": effects * (output.scale * output.scale),
            },
            blocks,
            cut=bool(self.fit.mismatch),
            acceptance=self.fit.acceptance,
            control_variate=found.used,
            surrogate_r2=found.r2,
            **output.facts(np.nansum(effects.value)),
        )

    def _findings(self, outputs: Floats) -> Findings:
        plain = _variances(self.chains, outputs)

        def control(surrogate: Surrogate, predicted: Floats) -> Findings:
            chains, points = self._design
            values = surrogate.for_averaging(len(points)).predict(
                points, _folds(chains)
            )
            found = plain - _variances(self.chains, predicted)
            found += _variances(chains, values).integrated()
            return Findings({"shapley": found}, found.total())

        return self.control.improve(
            Findings({"shapley": plain}, plain.total()),
            (varying_inputs(self.domain, self.X), outputs, _folds(self.chains)),
            self.count >= 2 * len(self.chains.orders),
            control,
        )

    @cached_property
    def _design(self) -> tuple[Chains, Floats]:
        # Independent parts, so that their spread shows the design's true error.
        part = plan_chains(self.domain, self.count // FOLDS)
        X = np.vstack([build_chains(self.sampler, part) for _ in range(FOLDS)])
        orders, fresh = (
            np.vstack([part.orders] * FOLDS),
            np.vstack([part.fresh] * FOLDS),
        )
        return replace(part, orders=orders, fresh=fresh), varying_inputs(self.domain, X)


def _folds(chains: Chains) -> Ints:
    """Each row's fold. Folds hold whole blocks."""
    return np.repeat(contiguous(len(chains.fresh), FOLDS), chains.fresh.sum(axis=1))


def _variances(chains: Chains, outputs: Floats) -> Estimate:
    return shapley_variances(outputs[chains.rows], chains.orders)
