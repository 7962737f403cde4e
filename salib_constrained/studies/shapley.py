"""A Shapley study: the checks and the work on X, which all outputs share."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, any_along
from .._messages import warn
from ..data.goodness_of_fit import goodness_of_fit
from ..data.outputs import Standardised
from ..data.runs import check_feasible
from ..designs.chains import recognise_chains
from ..domain.domain import Domain
from ..drawing.sampler import steady_sampler
from ..estimators.estimate import Estimate, contiguous
from ..estimators.shapley import shapley_variances
from ..results.reporter import Reporter
from ..results.result import Result
from .control.blending import ControlVariate, Findings
from .control.correction import Controlled, Evidence, batches
from .control.free_design import FreeDesign
from .control.integration import Integration


def shapley_keys(
    domain: Domain, effects: Estimate, scale: float
) -> dict[str, Estimate]:
    """From the variances of the groups that can vary."""
    effects = effects.placed(any_along(domain.varying_groups, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "shapley_normalized": effects / effects.total(),
            "shapley": effects * (scale * scale),
        }


class ShapleyStudy:
    def __init__(self, domain: Domain, X: Floats, setting: object) -> None:
        self.control = ControlVariate(setting)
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
        self.integration = Integration(FreeDesign(self.sampler), no_sets, singles, True)

    def results(self, reporter: Reporter, outputs: Standardised) -> Iterator[Result]:
        undefined = {"shapley": Estimate.undefined(len(self.chains.players))}
        found = [Findings(undefined, Estimate.of(0.0))] * len(outputs.columns)
        for place, one in enumerate(
            found if outputs.constant else self._findings(outputs)
        ):
            effects = one.indices["shapley"]
            yield reporter.result(
                shapley_keys(self.domain, effects, float(outputs.scales[place])),
                len(self.chains.orders),
                cut=bool(self.fit.mismatch),
                acceptance=self.fit.acceptance,
                control_variate=one.used,
                surrogate_r2=one.r2,
                **outputs.facts(place, one.variance, one.mean),
            )

    def _findings(self, outputs: Standardised) -> list[Findings]:
        plain, count = (
            [self._variances(y) for y in outputs.values.T],
            len(self.chains.orders),
        )
        found = [Findings({"shapley": each}, each.total()) for each in plain]
        if not self.control.applies(self.fit, count, self.integration):
            return found

        def control(place: int, surrogate: Controlled) -> Findings:
            effects = plain[place] - self._variances(surrogate.predicted)
            effects += surrogate.corrected.conditional
            return Findings({"shapley": effects}, effects.total(), surrogate.mean)

        blocks = np.repeat(np.arange(count), self.chains.fresh.sum(axis=1))
        evidence = Evidence(
            self.X,
            outputs.values,
            outputs.kept,
            contiguous(count)[blocks],
            blocks,
            count,
        )
        return self.control.improve(found, batches(self.integration, evidence), control)

    def _variances(self, outputs: Floats) -> Estimate:
        return shapley_variances(outputs[self.chains.rows], self.chains.orders)
