"""Outputs in units that suit the arithmetic, and grouped by the rows that they keep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._statistics.moments import Moments
from .._statistics.noise import Noise, Repeats, views
from .._utils.arrays import Bools, Floats, Ints
from .._utils.messages import listed, quoted, warn
from .failure_codes import failure_codes, holds_most_variance
from .runs import Runs

# The tail is this share of the runs, if they are at least so many.
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.1, 8


@dataclass(frozen=True, eq=False)
class Standardised:
    """Outputs less their mean, over their range; 0 in the rows left out.

    `columns` are their places in Y. They all keep the same rows. Those of a `series`
    lie along an axis or on a grid.
    """

    columns: Ints
    kept: Bools
    values: Floats
    means: Floats
    scales: Floats
    repeats: Repeats | None = None
    series: bool = False

    def noise(
        self,
        place: int,
        batches: Ints,
        weights: Floats | float = 1.0,
        rows: Any = slice(None),
    ) -> Noise | None:
        """An output's noise, from the `rows` that have these batches and weights."""
        if self.repeats is None:
            return None
        replicates = self.repeats[rows, self.columns[place]]
        replicates = replace(
            replicates,
            deviations=replicates.deviations / (self.scales[place] or np.inf),
        )
        return Noise.of(replicates, batches, weights * self.kept[rows])

    def facts(
        self, place: int, moments: Moments, noise: Noise | None = None
    ) -> dict[str, Any]:
        """An output's mean and variance in the user's units, from standardised ones.

        The `moments` are those of the values, which may be means of several runs.
        """
        units = float(self.means[place]), float(self.scales[place])
        budgets = {key: moments.budget(*units, e) for key, e in views(noise).items()}
        variance = moments.variance + views(noise)[""]
        facts = {
            "mean": float(budgets[""].value[0]),
            "variance": float(budgets[""].value[1]),
            "moments": budgets,
            "variance_errors": variance.errors() / (variance.value[0] or 1.0),
        }
        return facts if noise is None else facts | {"noise": noise.whole / variance}

    @property
    def constant(self) -> bool:
        return not self.scales.any()


def is_constant(low: Any, high: Any) -> Any:
    """Whether outputs between these differ only by rounding."""
    return high / 2 - low / 2 <= 8 * np.finfo(float).eps * np.abs(low / 2 + high / 2)


def extreme_value(centred: Floats, given: Floats) -> str:
    """A sentence if one run holds most of the variance. `given` is Y as it came."""
    if not holds_most_variance(centred):
        return ""
    value = given[np.abs(centred).argmax()]
    if value in failure_codes(given[np.isfinite(given)]):
        return ""  # That has had its own warning.
    return (
        f"The one value {value:g} holds over half of the variance; "
        "if it marks a failed run, make it NaN."
    )


def standardise(runs: Runs, kept: Bools) -> Iterator[Standardised]:
    """Groups of outputs that keep the same rows. Constant ones have their own."""
    Y, names = runs.Y, runs.labels
    patterns: dict[tuple[bytes, bool], list[int]] = {}
    low = Y.min(axis=0, initial=np.inf, where=kept)
    high = Y.max(axis=0, initial=-np.inf, where=kept)
    low, high = (np.where(kept.any(axis=0), end, 0) for end in (low, high))
    middles, scales = low / 2 + high / 2, high / 2 - low / 2
    constant = is_constant(low, high)
    for column, rows in enumerate(kept.T):
        key = np.packbits(rows).tobytes(), bool(constant[column])
        patterns.setdefault(key, []).append(column)
    if flat := [
        quoted(names[i]) for i in np.flatnonzero(constant & kept.any(axis=0)).tolist()
    ]:
        subject = (
            f"output {flat[0]} is" if len(flat) == 1 else f"outputs {listed(flat)} are"
        )
        warn(
            f"The {subject} constant, so there is no variance to share out and the "
            "indices are NaN."
        )
    for columns in map(np.array, patterns.values()):
        rows, values = kept[:, columns[0]], Y[:, columns]
        scale = scales[columns] * ~constant[columns]
        values[~rows] = middles[columns]
        values -= middles[columns]
        values /= np.where(scale > 0, scale, np.inf)
        mean = values.sum(axis=0) / max(rows.sum(), 1)
        values -= mean * rows[:, None]
        yield Standardised(
            columns,
            rows,
            values,
            middles[columns] + scale * mean,
            scale,
            runs.repeats,
            runs.series,
        )


def may_lack_a_variance(values: Floats, weights: Floats) -> bool:
    """Whether the tail falls so slowly that the variance may be infinite.

    That is so for a tail index of 2 or less. The index is Hill's (1975), of the
    distances from the median, and its upper 95% limit counts.
    """
    distances = np.abs(values - np.median(values))
    order = np.argsort(distances)[::-1]
    count = int(np.searchsorted(np.cumsum(weights[order]), _TAIL_SHARE * weights.sum()))
    if count < _FEWEST_IN_TAIL or not (threshold := distances[order[count]]):
        return False
    tail = order[:count]
    excess = np.average(np.log(distances[tail] / threshold), weights=weights[tail])
    return bool(1 + special.ndtri(0.95) / np.sqrt(count) < 2 * excess)
