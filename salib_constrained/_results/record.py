"""The data that a result keeps for its intervals, its explanation and its report.

The total indices of independent inputs sum to at least their joint total index (Efron
and Stein 1981). That does not hold for dependent inputs, which may carry the same
information. A negligible set therefore holds only one of those, or only those on which
the output does not depend at all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from .._statistics.budget import Budget
from .._utils.arrays import Bools, Floats, Ints
from .._utils.messages import percent, printable, probability_with_ends
from .calibration import Calibrated
from .procedure import Procedure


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
    """Find the most inputs whose joint total effect is at most `share`.

    The second result is the upper end of that effect.

    `totals` are upper ends. Inputs in different `components` are independent. Only
    where the domain is `connected` does a total effect of 0 show that an input is
    inactive.
    """
    accounts = [(totals, 0.0, connected)]
    if parts:
        accounts.append((parts.own, parts.misfit, connected | parts.unread))
    best: tuple[Ints, float] = np.zeros(0, int), 0.0
    for effects, misfit, telling in accounts:
        inactive = telling & (effects < 1e-12)
        order = _compatible(
            effects, eligible & np.isfinite(effects), components, inactive
        )
        # Standard deviations add at worst, so that is how the misfit joins in.
        joint = (np.sqrt(np.cumsum(effects[order])) + np.sqrt(misfit)) ** 2
        if (count := int(np.sum(joint <= share))) > len(best[0]):
            best = np.sort(order[:count]), float(joint[count - 1])
    return best


def _compatible(
    effects: Floats, eligible: Bools, components: Ints, inactive: Bools
) -> Ints:
    """List the inputs whose total indices may be added, from the weakest up."""
    order = np.flatnonzero(eligible)[np.argsort(effects[eligible], kind="stable")]
    first = np.isin(np.arange(len(order)), np.unique(components[order], True)[1])
    return order[first | inactive[order]]


@dataclass(frozen=True)
class Ranges:
    """Limits on the inputs within which an outcome is probable.

    `Result.ranges` returns this.

    Attributes
    ----------
    constraints : list of str
        The limits, such as ``"clay >= 0.31"``, the most important first. They can be
        added to the problem's constraints as they are.
    chance : float
        The probability of the outcome within those limits.
    chance_interval : tuple of float
        The ends of its confidence interval.
    covers : float
        The share of the outcome's probability that lies within the limits.
    asked : float
        The probability that was requested. If `chance` is less, no limits reach it.
    lost : float
        The share of the runs within the limits that failed or were excluded. The
        probability is conditional on the others.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X[:, 0], outcome="Y > 0.5")
    >>> result.ranges(0.9).asked
    0.9
    """

    constraints: list[str]
    chance: float
    chance_interval: tuple[float, float]
    covers: float
    asked: float
    lost: float = 0.0

    def __str__(self) -> str:
        figure = probability_with_ends(self.chance, *self.chance_interval)
        chance = f"the outcome's probability is {figure}"
        limits = printable(" and ".join(self.constraints))
        short = ""
        if self.chance < self.asked:
            short = (
                "No ranges were found that give a probability of "
                f"{percent(self.asked)}. "
            )
        lost = ""
        if self.lost:
            lost = (
                f" However, about {percent(self.lost)} of the runs there fail or are "
                "excluded, and the probability is conditional on the rest."
            )
        if not limits:
            return f"{short}Without any limits, {chance}.{lost}"
        return (
            f"{short}{'At best, w' if short else 'W'}here {limits}, {chance}. About "
            f"{percent(self.covers)} of the outcome's probability lies within those "
            f"limits.{lost}"
        )


class Role(Enum):
    """How an input or group depends on the others.

    It is independent (FREE), dependent (LINKED), determined by the others (TIED), or
    constant (FIXED).
    """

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
    """The own effect of the input `at` between its 5% and 95% quantiles.

    Its `rise` is NaN for a category. `structural` and `correlative` are the parts of
    its S1. An input with a few levels is judged `over_levels` instead. `mean_rise` is
    the change of E[Y | x], which also holds the effects of inputs that depend on this
    one.
    """

    at: int
    rise: WithEnds
    range: WithEnds
    structural: WithEnds
    correlative: WithEnds
    over_levels: bool = False
    mean_rise: WithEnds = (np.nan, np.nan, np.nan)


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
    """The data behind a result. Fields that an old pickle lacks have their defaults.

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
        The effective sample size with which the runs cover the analysed domain.
    empty
        The share of the domain that the runs leave out by design, and not by chance. It
        is 1 if they lie on a few lines or surfaces.
    on_levels
        The number of levels of each input that no runs have checked between.
    direction
        That of each input, if a surrogate or pairs of runs have shown it.
    columns, together
        Remarks on a table's columns, and the groups of columns that determine each
        other.
    moved
        Sentences on the categories whose probabilities the constraints have changed.
    failed
        The share of the runs left out that have failed.
    weights
        Those of the user's rows, up to the last that is not 0.
    pending
        How many rows are still to be run.
    outcome, ranges
        The outcome whose indices these are, and the ranges found for it so far, by the
        probability that was requested.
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
    calibrated, is_observed
        What observations have changed, and whether this output was among them.
    labels
        The problem's display text for the names of inputs and outputs.
    procedure
        How the study was carried out. Results up to 0.5 have none.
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
    calibrated: Calibrated | None = None
    is_observed: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    procedure: Procedure | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, with the defaults of the fields that it lacks."""
        vars(self).update(vars(Record([])) | state)
