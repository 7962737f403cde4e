"""The record of a calibration that a result keeps, and the sentences on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.arrays import Bools, Floats
from .._utils.messages import listed, printable

COLUMNS = "low", "median", "high", "prior_low", "prior_high", "variance_reduction"
# The observations constrain an input if its interval shows that they remove more than
# this share of its variance. They leave it open if they change it by less.
_CONSTRAINED = 0.2
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class ObservedOutputs:
    """The observed outputs by their `labels`. Arrays have a column for each.

    `ranges` has the limits, or the central 95% of the density; it is NaN for a `where`.
    `before` and `after` have the 5%, 50% and 95% quantiles of the model.
    """

    labels: tuple[str, ...]
    ranges: Floats
    before: Floats
    after: Floats


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The inputs with these `names`, before and after the observations.

    Attributes
    ----------
    table, reduction_ends
        A row for each of the `COLUMNS`, and the two ends of the last one's intervals.
    quantile_error
        The largest half-width of an input's quantile, as a share of its stated range.
    before, after
        Equally likely points of both distributions, for a plot.
    logarithmic, levels
        Whether an input spans decades, and the labels of its categories.
    n_runs
        The number of runs that match the observations within the surrogates' error.
    """

    names: tuple[str, ...]
    table: Floats
    reduction_ends: Floats
    quantile_error: float
    before: Floats
    after: Floats
    logarithmic: Bools
    levels: tuple[tuple[str, ...], ...]
    outputs: ObservedOutputs
    n_runs: int

    def frame(self) -> pd.DataFrame:
        """Return the table that users see as `Result.calibration`."""
        index = pd.Index(self.names, name="input")
        return pd.DataFrame(self.table.T, index, list(COLUMNS), copy=True)

    def sentences(self) -> list[str]:
        """Say which inputs the observations constrain, and which they leave open."""
        reductions, (low, high) = self.table[-1], self.reduction_ends
        order = [
            at for at in np.argsort(-reductions).tolist() if np.ptp(self.before[:, at])
        ]
        names = [printable(name) for name in self.names]
        constrained = [at for at in order if low[at] > _CONSTRAINED]
        shares = (
            f"{names[at]} ({min(reductions[at], 0.99):.0%})" for at in constrained
        )
        left_open = [at for at in order if max(high[at], -low[at]) < _CONSTRAINED]
        lines = [
            "The observations constrain these inputs, and remove this share of their "
            f"variance: {listed(shares, _MOST_NAMED)}."
            if constrained
            else "No single input is known to be constrained by the observations."
        ]
        if left_open:
            which = listed((names[at] for at in sorted(left_open)), _MOST_NAMED)
            alone = "Taken one at a time," if len(left_open) > 1 else "On its own,"
            verb = "are" if len(left_open) > 1 else "is"
            lines.append(f"{alone} {which} {verb} about as uncertain as before.")
        return [" ".join(lines)]
