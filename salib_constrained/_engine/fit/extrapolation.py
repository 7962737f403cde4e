"""Whether a fit behaves between and beyond the runs as it does at them."""

import numpy as np
from scipy import special

from ..._utils.arrays import Bools, Floats
from ..dataset.design import BY_CHANCE, NOTABLE, DesignDiagnostics
from ..measure.qmc_design import PILOT, QMCDesign
from .between_levels import error_between_levels
from .fit import Fit

# The chance that a sound fit fails the check of its values.
_FALSE_ALARM = 1e-4
# Values are beyond the runs' if they pass them by this share of their range.
_SLACK = 0.05
# Between few levels, a sound fit varies up to so many times less than on them.
_COARSE = 2.0


def extrapolation_share(
    fit: Fit, design: QMCDesign, given: DesignDiagnostics
) -> Floats:
    """For each output, the share of the fit's variance that no run bears out."""
    if given.newly_fixed.any():  # The runs are not meant to be like the domain.
        return np.zeros(len(fit.columns))
    swept = any(not given.counted[input_gaps.levels.column] for input_gaps in fit.gaps)
    share = _unlike_the_runs(fit, design, swept, given.surrounds_the_domain)
    if not fit.validation.between_levels:
        share += error_between_levels(fit, given)
    return share.clip(0, 1)


def overshoots(fit: Fit, design: QMCDesign) -> Bools:
    """For each output, whether the fit passes all runs more often than by chance."""
    runs = fit.validation
    fresh, chance = _at_fresh_points(fit, design)
    seen = runs.Y[runs.kept][:, fit.columns]
    share = np.average(_within(fresh, seen) != fresh, axis=0, weights=chance)
    return share > max(NOTABLE, BY_CHANCE / len(seen))


def _at_fresh_points(fit: Fit, design: QMCDesign) -> tuple[Floats, Floats]:
    """The fit's values over the domain, and the chance that a run there is kept."""
    sample = fit.validation.measure(design).sample(PILOT)
    return sample.evaluate(fit.predict), sample.weights


def _within(values: Floats, seen: Floats) -> Floats:
    slack = _SLACK * np.ptp(seen, axis=0)
    return values.clip(seen.min(axis=0) - slack, seen.max(axis=0) + slack)


def _unlike_the_runs(
    fit: Fit, design: QMCDesign, swept: bool, surrounded: bool
) -> Floats:
    """The fit's values at fresh points should be distributed like those at the runs.

    That holds for any design, once it is weighted. The share is 0 unless they clearly
    reach farther, or clearly vary more or less. The fit may read inputs that were
    `swept` over levels. Runs by which the domain is `surrounded` vary more than it does
    under any weights that are not too noisy, so there a calmer fit is no sign.
    """
    runs = fit.validation
    fresh, chance = _at_fresh_points(fit, design)
    seen, weights = fit.predicted[runs.kept], runs.weights[runs.kept]
    count = runs.effective_units * runs.share_kept

    def over_domain(values: Floats) -> Floats:
        return np.average(values, axis=0, weights=chance + 1e-12)

    def squares(values: Floats, weights: Floats) -> Floats:
        return (values - np.average(values, axis=0, weights=weights + 1e-12)) ** 2

    within = _within(fresh, seen)
    too_far = over_domain(within != fresh) > -np.log(_FALSE_ALARM) / count
    # A long tail may escape the runs by chance, so variances are compared without it.
    whole, body = (over_domain(squares(points, chance)) for points in (fresh, within))
    at_runs = np.average(squares(seen, weights), axis=0, weights=weights)
    scatter = over_domain((squares(within, chance) - body) ** 2)
    noise = np.sqrt(scatter / count + scatter / chance.sum())
    difference = body - at_runs if surrounded else np.abs(body - at_runs)
    excess = difference + special.ndtri(_FALSE_ALARM / 2) * noise
    if swept:  # Runs on levels cannot check the fit's extremes between them.
        too_far |= whole - body > _SLACK * whole
        excess *= np.maximum(body, at_runs) > _COARSE * np.minimum(body, at_runs)
    surplus = too_far * (whole - body) + np.maximum(excess, 0)
    return surplus / (np.maximum(whole, at_runs) + 1e-20)
