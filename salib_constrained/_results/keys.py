"""What each key of a result means: its names, its possible range and its unit."""

from dataclasses import dataclass

import numpy as np

_OF_VARIANCE, _IN_UNITS = "Share of the output's variance", "In the output's units"
_OF_DISTRIBUTION = "Change of the output's distribution, from 0 to 1"


@dataclass(frozen=True)
class Key:
    """The `label` stands in a sentence, and the `title` above a column or a picture."""

    label: str
    title: str
    meaning: str
    unit: str = _OF_VARIANCE

    @property
    def in_units(self) -> bool:
        """Whether it is in the output's units, and so has no upper limit."""
        return self.unit == _IN_UNITS


# The indices that are drawn, tabled and read, in that order.
KEYS = {
    "S1": Key(
        "S1",
        "Main effect (S1)",
        "the share of the output's variance that this input explains on its own",
    ),
    "ST": Key(
        "ST",
        "Total effect (ST)",
        "the share that this input causes, alone or together with others. If inputs go "
        "with each other, ST counts only what this one adds, and can be below S1",
    ),
    "shapley_normalized": Key(
        "Shapley effect",
        "Shapley effect",
        "the input's fair share of the variance. These sum to 1",
    ),
    "mu_star": Key(
        "mu_star",
        "Mean absolute elementary effect (mu_star)",
        "the mean size of the output's change for a step across the input's whole "
        "range",
        _IN_UNITS,
    ),
    "delta": Key(
        "delta",
        "Borgonovo's delta",
        "how much the output's whole distribution changes once this input is known, "
        "from 0 for not at all to 1",
        _OF_DISTRIBUTION,
    ),
    "median": Key(
        "PAWN",
        "PAWN (median)",
        "the largest change in the chance of an output below any limit, once it is "
        "known in which slice this input lies. This is the median over the slices",
        _OF_DISTRIBUTION,
    ),
    "EVPPI": Key(
        "EVPPI",
        "Worth of learning it (EVPPI)",
        "how much better the choice would turn out on average, if this input were "
        "known before it is made",
        _IN_UNITS,
    ),
}
# Indices of the whole distribution, which need no variance.
MOMENT_FREE = "delta", "median"


def shown_keys(result: object) -> list[str]:
    return [key for key in KEYS if key in result]  # type: ignore[operator]


def limits_of(key: str) -> tuple[float, float]:
    """The values that an index can have. Under constraints, S2 may be negative."""
    unbounded = key == "shapley" or (key in KEYS and KEYS[key].in_units)
    return -1.0 if key == "S2" else 0.0, np.inf if unbounded else 1.0
