"""The error that is raised when no input matches the observations."""

import numpy as np

from .._data.selection import TooFewRunsError
from .._utils.arrays import Floats
from .._utils.messages import listed, quoted
from .calibration import Calibration
from .layout import FEWEST_RUNS

# An observation takes part in a conflict if this share of the envelope lies outside its
# limits, or more than two deviations from its value. Without one, about 5% do.
_PULLING, _TWO_DEVIATIONS = 0.25, 4.0
# A run confirms the closest point if it misses by at most this multiple of that point's
# chi-squared statistic.
_AS_CLOSE = 2.0
_MOST_NAMED = 4


class NoMatchError(TooFewRunsError):
    """No input matches. That is `confirmed` if enough runs have come as close."""

    calibration: Calibration
    confirmed: bool

    @classmethod
    def of(cls, calibration: Calibration) -> "NoMatchError":
        """Name the observations that conflict, and say how close the model comes."""
        least = calibration.misses(calibration.closest[None])
        n_close = np.sum(
            calibration.misses(calibration.emulator.quantities) <= _AS_CLOSE * least
        )
        confirmed = n_close >= FEWEST_RUNS
        way_out = "Check their units and their errors, or widen the inputs' bounds."
        if not confirmed:
            way_out += (
                " Few runs lie near that point, so this conclusion depends on the "
                "surrogates. To check it, make the runs that suggest gives."
            )
        error = cls(f"{_finding(calibration)} {way_out}")
        error.calibration, error.confirmed = calibration, bool(confirmed)
        return error

    def __reduce__(self) -> tuple[type[ValueError], tuple[str]]:
        return ValueError, (str(self),)


def _finding(calibration: Calibration) -> str:
    """Describe the observations that miss alone, or else those that miss together."""
    likelihood, emulator = calibration.likelihood, calibration.emulator
    closest = calibration.closest
    seen = np.vstack(
        [closest, emulator.quantities, *(e.values[:, :-1] for e in calibration.stages)]
    )
    nearest = seen[likelihood.distances(seen).argmin(axis=0), np.arange(len(closest))]
    blur = np.hypot(emulator.noise, emulator.errors)
    alone = likelihood.deviances(nearest[None], blur)[0]
    subject = (
        "meets the condition" if emulator.observed.text else "matches the observations"
    )
    if (unreachable := np.flatnonzero(alone > calibration.critical(1))).size:
        worst = unreachable[np.argsort(-alone[unreachable])]
        return (
            f"No input {subject}, so there are no indices. Even taken alone, "
            f"{_shortfalls(calibration, worst, nearest, 'comes no closer than')}."
        )
    deviances = likelihood.deviances(calibration.envelope.values[:, :-1], blur)
    missed = np.mean(
        deviances > np.where(likelihood.limited, 0, _TWO_DEVIATIONS), axis=0
    )
    order = np.lexsort([-deviances.mean(axis=0), missed <= _PULLING])
    worst = order[: max(int(np.sum(missed > _PULLING)), 1)]
    names = listed(dict.fromkeys(quoted(emulator.observed.labels[at]) for at in worst))
    return (
        f"No input {subject}, so there are no indices. The model cannot match {names} "
        "together. At the closest point, "
        f"{_shortfalls(calibration, worst, closest, 'is')}."
    )


def _shortfalls(
    calibration: Calibration, which: np.ndarray, values: Floats, verb: str
) -> str:
    """Set the model's values beside the observations, for the first few of `which`."""
    likelihood, observed = calibration.likelihood, calibration.emulator.observed
    clauses = []
    for at in which[:_MOST_NAMED]:
        name, low, high = (
            quoted(observed.labels[at]),
            likelihood.low[at],
            likelihood.high[at],
        )
        if observed.text:
            clauses.append(
                f"the limit on {name} is missed by {max(-values[at], 0):.4g}"
            )
        elif likelihood.limited[at]:
            clauses.append(
                f"{name} {verb} {values[at]:.5g} (limits {low:g} to {high:g})"
            )
        else:
            measured = f"{low:g} +/- {likelihood.deviations[at]:.3g}"
            clauses.append(f"{name} {verb} {values[at]:.5g} (observed {measured})")
    more = len(which) - len(clauses)
    return listed(clauses + [f"{more:,} more miss too"] * bool(more))
