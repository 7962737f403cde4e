"""What stands behind a result's numbers: for its intervals, words and report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from .._arrays import Bools, Floats, Ints
from ..estimators.budget import Budget
from .negligible import SurrogateParts


class Role(Enum):
    """How an input, or group, stands to the others."""

    FREE = "free"
    LINKED = "linked"
    TIED = "tied"
    FIXED = "fixed"


@dataclass(frozen=True, eq=False)
class Record:
    """A result that an earlier release pickled has the defaults for what it lacks.

    Attributes
    ----------
    budgets
        By key. Results of 0.1 and 0.2 have none.
    errors
        For an aggregate: each key's errors by fold, and the variance's as shares.
    components, connected, parts
        For `negligible_set`.
    covering
        The runs cover the domain as well as so many independent ones.
    on_levels
        The number of levels of each input that no runs have checked between.
    direction
        That of each input, if a surrogate or pairs of runs have shown it.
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
    on_levels: Mapping[str, int] = field(default_factory=dict)
    direction: Floats | None = None
    is_mean: bool = False
    warnings: tuple[str, ...] | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict)
