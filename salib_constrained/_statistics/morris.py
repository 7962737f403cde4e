"""Elementary effects (Morris 1991) and their summaries (Campolongo et al. 2007)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Floats

# A step below this share of the median one is left out. Over so short a way, noise or
# a jump would give an effect without bound.
SHORT_STEP = 0.2


@dataclass(frozen=True)
class Screening:
    mu: float = np.nan
    mu_star: float = np.nan
    sigma: float = np.nan
    mu_star_conf: float = np.nan


def elementary_effects(changes: Floats, steps: Floats, level: float) -> Screening:
    """From the output's `changes`, and `steps` of shape (steps, members of the group).

    As in SALib, a group's members share each change, and it has no `sigma`.
    """
    lengths = np.sqrt(np.mean(steps**2, axis=1))
    if np.count_nonzero(lengths) < 2:
        return Screening()
    long = lengths >= SHORT_STEP * np.median(lengths[lengths > 0])
    effects, count = changes[long] / lengths[long], int(long.sum())
    signed = effects * np.sign(steps[long]).mean(axis=1)
    quantile = special.stdtrit(count - 1, 0.5 + level / 2)
    return Screening(
        float(signed.mean()),
        float(np.abs(effects).mean()),
        float(signed.std(ddof=1)) if steps.shape[1] == 1 and count > 1 else np.nan,
        float(quantile * np.abs(effects).std(ddof=1) / np.sqrt(count))
        if count > 1
        else np.nan,
    )
