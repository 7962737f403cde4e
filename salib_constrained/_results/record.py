"""What stands behind a result's numbers: for its intervals, words and report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from .._statistics.budget import Budget
from .._utils.arrays import Bools, Floats, Ints
from .negligible import SurrogateParts
from .ranges import Ranges


class Role(Enum):
    """How an input, or group, stands to the others."""

    FREE = "free"
    LINKED = "linked"
    TIED = "tied"
    FIXED = "fixed"


@dataclass(frozen=True, eq=False)
class Together:
    """Inputs that determine each other, with the S1 and the ST of their group."""

    names: tuple[str, ...]
    budget: Budget


@dataclass(frozen=True, eq=False)
class Asked:
    """An outcome's text and the budget of its probability.

    That is `extrapolated` if all runs lie on one side of the limit.
    """

    text: str
    budget: Budget
    extrapolated: bool


# A value with the two ends of its interval.
WithEnds = tuple[float, float, float]


@dataclass(frozen=True)
class Swing:
    """What the own effect of the input `at` does between its 5% and its 95% point.

    Its `rise` is NaN for a category. The last two are the parts of its S1.
    """

    at: int
    rise: WithEnds
    range: WithEnds
    structural: WithEnds
    correlative: WithEnds


@dataclass(frozen=True, eq=False)
class Decision:
    """The `options` by name, and the place of the `best`, which may `always` win.

    Each entry of the `table` has the values and their ends, with shape (3, options).
    """

    options: tuple[str, ...]
    best: int
    table: Mapping[str, Floats]
    EVPI: WithEnds
    always: bool


@dataclass(frozen=True, eq=False)
class Record:
    """A result that an earlier release pickled has the defaults for what it lacks.

    Attributes
    ----------
    budgets
        By key. Results of 0.1 and 0.2 have none.
    moments
        That of the mean and the variance. Results up to 0.4 have none.
    errors
        For an aggregate: each key's errors by fold, and the variance's as shares.
    components, connected, parts
        For `negligible_set`.
    covering
        The runs cover the domain as well as so many independent ones.
    empty
        The share of the domain that the runs leave out by design, and not by chance. It
        is 1 if they lie on a few lines or surfaces.
    on_levels
        The number of levels of each input that no runs have checked between.
    direction
        That of each input, if a surrogate or pairs of runs have shown it.
    columns, together
        What a look at a table's columns has found.
    moved
        Sentences on the categories whose chances the constraints have changed.
    failed
        The share of the runs left out that have failed.
    weights
        Those of the user's rows, up to the last that is not 0.
    pending
        How many rows are still to be run.
    outcome, ranges
        The outcome whose indices these are, and the ranges found for it so far, by the
        chance that was asked for.
    long_tail
        Whether the output's variance may be infinite.
    swings
        Those of the leading inputs, once the finding has asked for them.
    constrained
        Whether constraints link the inputs, and no correlation does.
    is_mean
        Whether these are the indices of a noisy model's mean output.
    warnings, recipe
        What the analysis warned of, and its method and options.
    """

    roles: list[Role]
    budgets: Mapping[str, Budget] = field(default_factory=dict)
    errors: Mapping[str, Floats] | None = None
    components: Ints | None = None
    connected: Bools | bool = False
    parts: SurrogateParts | None = None
    covering: float = float("nan")
    empty: float = 0.0
    on_levels: Mapping[str, int] = field(default_factory=dict)
    direction: Floats | None = None
    columns: tuple[str, ...] = ()
    together: tuple[Together, ...] = ()
    moved: tuple[str, ...] = ()
    failed: float = 0.0
    pending: int = 0
    outcome: Asked | None = None
    ranges: Mapping[float, Ranges] = field(default_factory=dict)
    is_mean: bool = False
    warnings: tuple[str, ...] | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict)
    moments: Budget | None = None
    long_tail: bool = False
    weights: Floats | None = None
    swings: tuple[Swing, ...] | None = None
    constrained: bool = False
    decision: Decision | None = None
