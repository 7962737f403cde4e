"""Sets of inputs that matter little together.

Total effects of independent inputs add up to at least their joint one (Efron and Stein
1981). That does not hold for inputs that can stand in for each other, so of those only
one is taken, or only such as the output does not depend on at all.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class SurrogateParts:
    """Upper limits on a surrogate's `own` total effects, and on its `misfit`.

    The misfit is in every total effect's upper end, but counts only once in a joint
    one. The surrogate does not depend on the groups that are `unread`.
    """

    own: Floats
    misfit: float
    unread: Bools | bool = False


def negligible_set(
    totals: Floats,
    eligible: Bools,
    components: Ints,
    connected: Bools | bool,
    parts: SurrogateParts | None,
    share: float,
) -> tuple[Ints, float]:
    """The most inputs whose joint total effect is at most `share`, and its upper end.

    `totals` are upper ends. Inputs in different `components` are independent. Only
    where the domain is `connected` does a total effect of 0 show that an input is idle.
    """
    accounts = [(totals, 0.0, connected)]
    if parts:
        accounts.append((parts.own, parts.misfit, connected | parts.unread))
    best: tuple[Ints, float] = np.zeros(0, int), 0.0
    for effects, misfit, telling in accounts:
        idle = telling & (effects < 1e-12)
        order = _compatible(effects, eligible & np.isfinite(effects), components, idle)
        # Standard deviations add at worst, so that is how the misfit joins in.
        joint = (np.sqrt(np.cumsum(effects[order])) + np.sqrt(misfit)) ** 2
        if (count := int(np.sum(joint <= share))) > len(best[0]):
            best = np.sort(order[:count]), float(joint[count - 1])
    return best


def _compatible(
    effects: Floats, eligible: Bools, components: Ints, idle: Bools
) -> Ints:
    """From the weakest up, the inputs whose effects may be added."""
    order = np.flatnonzero(eligible)[np.argsort(effects[eligible], kind="stable")]
    first = np.isin(np.arange(len(order)), np.unique(components[order], True)[1])
    return order[first | idle[order]]
