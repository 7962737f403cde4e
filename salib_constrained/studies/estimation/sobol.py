"""What the folds and the scenarios leave open about a fit's indices and moments."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._folds import FOLDS
from ...estimators.noise import plain_key
from ..fitted.fit import Fit
from ..functionals.pick_freeze import PickFreezeSample
from ..functionals.variance_based import moments, sobol_indices
from ..integration.effort import power_of_two
from ..integration.integration import Integration
from ..integration.measure import WeightedSample
from ..integration.qmc_design import PILOT
from .estimator import Estimator, Uncertainty
from .scenarios import Steps, Tail, scenarios_of

# With less than this unexplained, the fits differ less than the integration errs.
_WORTH_A_JACKKNIFE = 1e-3
# The moments of many outputs get fewer points, so that they hold about so many values.
_MOST_VALUES, _FEWEST_POINTS = 2**18, 64


@dataclass(frozen=True, eq=False)
class SobolUncertainty:
    """One output's `indices`, of shape (2 for S1 and ST, groups), and its `moments`."""

    indices: Uncertainty
    moments: Uncertainty

    def of_key(self, key: str) -> Uncertainty:
        """Other indices lie between or beside S1 and ST, and get the larger change.

        They have no jackknife, since it would take redraws of their own.
        """
        if (name := plain_key(key)) in ("S1", "ST"):
            return self.indices.mapped(lambda both: both[..., int(name == "ST"), :])

        def larger(both: Floats) -> Floats:
            by_group = both.max(axis=-2)
            if name != "S2":
                return by_group
            first, second = np.triu_indices(by_group.shape[-1], 1)
            return np.maximum(by_group[..., first], by_group[..., second])

        reaches = {
            s: np.array([r.max(axis=0)] * 2) for s, r in self.indices.reaches.items()
        }
        return Uncertainty(self.indices.shape, None, reaches).mapped(larger)

    def of_steps(self, column: int) -> float:
        """How far the steps between the levels of this input may move any index."""
        reaches = self.indices.reaches.items()
        own = (r for s, r in reaches if isinstance(s, Steps) and s.column == column)
        return max((float(reach.max()) for reach in own), default=0.0)


def sobol_uncertainties(
    fit: Fit, integration: Integration, jackknife: bool
) -> list[SobolUncertainty]:
    """For each of the fit's outputs."""
    n_outputs, scenarios = len(fit.columns), scenarios_of(fit)
    jackknife = jackknife and fit.r2.min() < 1 - _WORTH_A_JACKKNIFE
    indices = Uncertainty((2, len(integration.domain.groups), n_outputs), None, {})
    if scenarios or jackknife:
        n_steps = sum(isinstance(each, Steps) for each in scenarios)
        evaluations = FOLDS * jackknife + bool(scenarios) + n_steps
        levels = [each.levels for each in fit.gaps]
        sample = PickFreezeSample(integration, fit.integrand, evaluations, levels)
        weights = fit.validation.chance_at(sample.points, sample.folds)
        weighted = WeightedSample(sample.points, sample.folds, weights)
        estimator = Estimator(fit.predict, weighted, scenarios)
        indices = estimator.uncertainty(partial(sobol_indices, sample), jackknife)
    count = np.clip(_MOST_VALUES / FOLDS / n_outputs, _FEWEST_POINTS, PILOT)
    weighted = fit.validation.measure(integration.design).sample(
        int(power_of_two(count))
    )
    estimator = Estimator(fit.predict, weighted, [*scenarios, Tail.of(fit)])
    of_moments = estimator.uncertainty(moments, jackknife)
    return [
        SobolUncertainty(indices.of_output(at), of_moments.of_output(at))
        for at in range(n_outputs)
    ]
