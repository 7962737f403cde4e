"""One output's indices: the meaning of each key, the intervals and the tables."""

import re
from dataclasses import dataclass, fields, replace
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from SALib.util import ResultDict

from .._statistics.budget import Budget
from .._utils.arrays import Floats, Ints
from .._utils.messages import quoted, suggestion, warn
from .record import Ranges, Record, Role, negligible_set

_OF_VARIANCE, _IN_UNITS = "Share of the output's variance", "In the output's units"
_OF_DISTRIBUTION = "Change of the output's distribution, from 0 to 1"


@dataclass(frozen=True)
class Key:
    """An index: its `label` for sentences, and its `title` for tables and plots."""

    label: str
    title: str
    meaning: str
    unit: str = _OF_VARIANCE

    @property
    def in_units(self) -> bool:
        """Whether it is in the output's units, and so has no upper limit."""
        return self.unit == _IN_UNITS


# The indices that plots, tables and findings show, in their order.
KEYS = {
    "S1": Key(
        "S1",
        "First-order index (S1)",
        "the share of the output's variance that this input explains on its own",
    ),
    "ST": Key(
        "ST",
        "Total index (ST)",
        "the share that would remain if all other inputs were known, which includes "
        "interactions. If the inputs are dependent, ST can be smaller than S1",
    ),
    "shapley_normalized": Key(
        "Shapley effect",
        "Shapley effect",
        "the input's share of the variance, with interactions and dependence divided "
        "evenly among the inputs involved. Shapley effects sum to 1",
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
        "the largest change in the output's cumulative distribution when this input is "
        "confined to a slice of its range, as the median over the slices",
        _OF_DISTRIBUTION,
    ),
    "EVPPI": Key(
        "EVPPI",
        "Value of information (EVPPI)",
        "the expected gain if this input were known before the choice is made",
        _IN_UNITS,
    ),
}
# With more inputs than this, a plot shows the strongest first.
MANY_INPUTS = 10
# Indices of the whole distribution, which need no variance.
MOMENT_FREE = "delta", "median"


def shown_keys(result: object) -> list[str]:
    """List the keys of `KEYS` that a result has."""
    return [key for key in KEYS if key in result]  # type: ignore[operator]


def limits_of(key: str) -> tuple[float, float]:
    """Return the range of an index. Under constraints, S2 may be negative."""
    unbounded = key == "shapley" or (key in KEYS and KEYS[key].in_units)
    return -1.0 if key == "S2" else 0.0, np.inf if unbounded else 1.0


USUAL_CHANCE = 0.9
_MOST_LOG = 50.0


class Indices(ResultDict):
    """The base of `Result`, where its attributes are described."""

    names: list[str]
    runs: int
    conf_level: float
    mean = variance = acceptance = surrogate_r2 = probability = float("nan")
    share_kept = 1.0
    exclusion: "Indices | None" = None
    control_variate = learned_law = False
    runs_outside = 0
    noise_share = noise_share_conf = float("nan")
    of_mean: "Indices | None" = None
    _ranger: Any = None
    _swing_finder: Any = None
    _record: Record

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Up to 0.3, each field of the record was an attribute."""
        if "_record" not in state:
            names = (field.name for field in fields(Record))
            stored = {
                name: state.pop(f"_{name}") for name in names if f"_{name}" in state
            }
            state["_record"] = Record(**stored)
        self.__dict__.update(state)

    @property
    def direction(self) -> Floats:
        known = self._record.direction
        return np.full(len(self.names), np.nan) if known is None else known

    @property
    def calibration(self) -> pd.DataFrame | None:
        calibrated = self._record.calibrated
        return calibrated.frame() if calibrated else None

    @property
    def EVPI(self) -> float:
        decision = self._record.decision
        return decision.EVPI[0] if decision else np.nan

    @property
    def best(self) -> str | None:
        decision = self._record.decision
        return decision.options[decision.best] if decision else None

    @property
    def options(self) -> pd.DataFrame | None:
        """The table of a decision's options, or None."""
        if not (decision := self._record.decision):
            return None
        columns = {
            f"{name}{ending}": values
            for name, rows in decision.table.items()
            for ending, values in zip(("", "_low", "_high"), rows)
        }
        return pd.DataFrame(columns, pd.Index(decision.options, name="option"))

    def interval(self, key: str) -> tuple[Any, Any]:
        """Return the ends of the confidence intervals of an index or a moment.

        The ends lie within the possible range, and need not be equally far from the
        value.

        Parameters
        ----------
        key : str
            An index such as "ST", or "mean", "variance", "probability" or "EVPI". For a
            result of PAWN, "mean" is its index of that name.

        Returns
        -------
        low : numpy.ndarray or float
            The lower ends, in the shape of the value.
        high : numpy.ndarray or float
            The upper ends.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
        >>> low, high = result.interval("ST")
        >>> low.round(1), high.round(1)
        (array([0.2, 0.8]), array([0.2, 0.8]))
        """
        if key in ("mean", "variance") and key not in self:
            return moment_interval(self, key)
        if key == "probability":
            return _chance_interval(self)
        if key == "EVPI" and self._record.decision:
            return self._record.decision.EVPI[1:]
        if f"{key}_conf" not in self:
            known = [key for key in self if f"{key}_conf" in self]
            raise KeyError(
                f"{quoted(key)} has no interval. {suggestion(str(key), known)}"
            )
        ends = budget_of(self, key).interval(level_of(self), *limits_of(key))
        return _shaped(self, key, ends[0]), _shaped(self, key, ends[1])

    def negligible(self, share: float = 0.02) -> list[str]:
        """List as many inputs as possible whose joint effect is negligible.

        Their joint total index is at most `share`, judged by the upper end of its
        interval, so more runs may add inputs to the list. An input in an equality is
        never listed. For a noisy model, the mean output counts. For elementary effects,
        the squares of their ``mu_star`` sum to at most `share` of the sum over all
        inputs, which is a screening rule and not a share of the variance.

        Parameters
        ----------
        share : float, default 0.02
            The largest joint effect that counts as negligible.

        Returns
        -------
        list of str
            The names of those inputs or groups.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> analyze.surrogate.analyze(problem, X, X[:, 0]).negligible()
        ['b']
        """
        if "ST" not in self and "mu_star" not in self:
            raise ValueError(
                "negligible needs total indices or elementary effects. Use "
                "analyze.surrogate, analyze.sobol or analyze.morris."
            )
        if not isinstance(share, Real) or not 0 < float(share) < 1:
            raise ValueError(
                f"share must lie between 0 and 1, as in 0.02, not {share!r}."
            )
        if "mu_star" in self:
            members = _screened_out(*self.interval("mu_star"), float(share))
        else:
            members = negligible_together(self, float(share))[0]
        return [self.names[at] for at in members]

    def ranges(self, chance: float = USUAL_CHANCE) -> Ranges:
        """Find limits on a few inputs within which the outcome is probable.

        The limits keep as much of the outcome as possible. They are found by the
        patient rule induction method [1]_, applied to the surrogate. If no limits reach
        the requested probability, the best ones are returned with a warning.

        Parameters
        ----------
        chance : float, default 0.9
            The probability that the outcome should have within the limits.

        Returns
        -------
        Ranges
            The limits, with the probability that they achieve.

        References
        ----------
        .. [1] Friedman and Fisher (1999). Bump hunting in high-dimensional data.
           Statistics and Computing 9.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X[:, 0], outcome="Y > 0.5")
        >>> result.ranges(0.99).constraints
        ['a >= 0.5']
        """
        if not isinstance(chance, Real) or not 0 < float(chance) < 1:
            raise ValueError(
                f"chance must lie between 0 and 1, as in 0.9, not {chance!r}."
            )
        if (ranges := ranges_of(self, float(chance))) is None:
            raise ValueError(
                "A pickled result keeps only the ranges that had been computed. For "
                "another probability, analyze the runs again."
                if self._record.outcome
                else 'ranges needs an analysis with an outcome, such as "Y < 200".'
            )
        if ranges.chance < chance:
            warn(str(ranges))
        return replace(ranges, constraints=list(ranges.constraints))

    def to_df(self) -> Any:
        """Convert the indices to pandas tables, as SALib does.

        Returns
        -------
        list of pandas.DataFrame or pandas.DataFrame
            For Sobol' indices, the tables of ST, of S1, of any S2 and of any Shapley
            effects. For other indices, one table.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
        >>> total, first = result.to_df()
        >>> first["S1"].round(2).to_dict()
        {'a': 0.2, 'b': 0.8}
        """
        if "ST" not in self:
            return tables_of(self)[0]
        frames = [_frame(self, [key, f"{key}_conf"]) for key in ("ST", "S1")]
        frames += tables_of(self)[1:]
        shapley = ["shapley_normalized", "shapley_normalized_conf"]
        return [*frames, _frame(self, shapley)] if "shapley" in self else frames


def _chance_interval(result: Indices) -> tuple[float, float]:
    """Return the interval of an outcome's probability, or NaN without an outcome."""
    if not (asked := record_of(result).outcome):
        return np.nan, np.nan
    low, high = asked.budget.interval(level_of(result), 0, 1)
    return float(low[0]), float(high[0])


def moment_interval(result: Indices, key: str) -> tuple[float, float]:
    """Return the interval of the mean or the variance, or NaN if there is none.

    The error of a variance is proportional to its size, and the estimate is more often
    too small than too large. The random part of its interval is therefore symmetric on
    a logarithmic scale.
    """
    if key == "mean" and record_of(result).outcome:
        return _chance_interval(result)
    budget, at = record_of(result).moments, int(key == "variance")
    if budget is None:
        return np.nan, np.nan
    value, level = float(budget.value[at]), level_of(result)
    below, above = budget.reach(level)[:, at].tolist()
    if key == "mean" or not value > 0:
        return value - below, value + above
    bounds = budget.bounds[:, at]
    ratios = np.exp(np.minimum((np.array([below, above]) - bounds) / value, _MOST_LOG))
    low, high = value / ratios[0] - bounds[0], value * ratios[1] + bounds[1]
    return max(float(low), 0.0), float(high)


def record_of(result: Indices) -> Record:
    return result._record


def amend(result: Indices, **changes: Any) -> None:
    """Record what becomes known only after the analysis, such as its warnings."""
    result._record = replace(result._record, **changes)


def set_ranger(result: Indices, ranger: Any) -> None:
    """Give an outcome's result the function that computes its ranges."""
    result._ranger = ranger


def set_swing_finder(result: Indices, finder: Any) -> None:
    """Give a result the function that computes the sizes of its inputs' effects."""
    result._swing_finder = finder


def swing_finder_of(result: Indices) -> Any:
    return result._swing_finder


def ranger_of(result: Indices) -> Any:
    return result._ranger


def ranges_of(result: Indices, chance: float = USUAL_CHANCE) -> Ranges | None:
    """Return an outcome's ranges, which are found on first use."""
    known = record_of(result).ranges
    if chance not in known and result._ranger:
        amend(result, ranges={**known, chance: result._ranger(chance)})
    return record_of(result).ranges.get(chance)


def fill(result: Indices, record: Record) -> None:
    """Give a result its record, and set each index and half-width."""
    result._record = record
    for key, budget in record.budgets.items():
        halves = half_widths(key, budget, level_of(result))
        result[key] = _shaped(result, key, budget.value.clip(*limits_of(key)))
        result[f"{key}_conf"] = _shaped(result, key, halves)


def half_widths(key: str, budget: Budget, level: float) -> Floats:
    """Measure the distance from each index to the farther end of its interval."""
    limits = limits_of(key)
    low, high = budget.interval(level, *limits)
    value = budget.value.clip(*limits)
    return np.maximum(value - low, high - value)


def level_of(result: Indices) -> float:
    """Return the confidence level, or 0.95 for a grid, which has no random error."""
    return float(np.nan_to_num(result.conf_level, nan=0.95))


def budget_of(result: Indices, key: str) -> Budget:
    """Return a key's budget, or rebuild it from an older result's half-width."""
    record = record_of(result)
    if key in record.budgets:
        return record.budgets[key]
    above = np.triu_indices(len(result.names), 1) if key == "S2" else slice(None)
    value, half = result[key][above], result[f"{key}_conf"][above]
    errors = (record.errors or {}).get(key, [0 * value])
    random = Budget.of(value, sampling=np.linalg.norm(errors, axis=0))
    rest = np.sqrt(np.maximum(half**2 - random.reach(level_of(result)) ** 2, 0))
    return replace(random, binning=rest)


def reach_of(result: Indices, key: str) -> Floats:
    """Return the distances from the values to both ends, in shape (2, inputs)."""
    return np.abs(np.array(result.interval(key)) - result[key])


def of_mean_output(result: Indices) -> Indices:
    """Return the mean output's result. An output without noise is its own mean."""
    return result if result.of_mean is None else result.of_mean


def views_of(
    result: Indices, title: str = "", mean_first: bool = False
) -> dict[str, Indices]:
    """Return the result under the `title` or, with noise, both of its views."""
    if result.of_mean is None or "mu_star" in result:
        return {title: result}
    start = f"{title}, " if title else ""
    views = [(f"{start}single runs", result), (f"{start}mean output", result.of_mean)]
    return dict(reversed(views) if mean_first else views)


def negligible_together(result: Indices, share: float) -> tuple[Ints, float]:
    """Apply `negligible_set` to the mean output."""
    result = of_mean_output(result)
    record = record_of(result)
    free = np.array([role is Role.FREE for role in record.roles])
    eligible = free | [role is Role.LINKED for role in record.roles]
    components = record.components
    if components is None:  # From an earlier release.
        components = np.where(free, np.arange(len(free)), -1)
    totals = result.interval("ST")[1]
    return negligible_set(
        totals, eligible, components, record.connected, record.parts, share
    )


def _screened_out(low: Floats, high: Floats, share: float) -> Ints:
    """Find the most inputs whose mu_star**2 sum to at most `share` of that of all.

    The sum takes the upper ends of the intervals, and the total their lower ends.
    """
    order = np.argsort(high, kind="stable")
    unit = np.nanmax(high, initial=0) or 1.0
    within = np.cumsum((high[order] / unit) ** 2) <= share * np.nansum(
        (low / unit) ** 2
    )
    return np.sort(order[within])


def ends_of(result: Indices) -> dict[str, Floats]:
    """Return the ends of all intervals, under keys such as `ST_low`."""
    return {
        f"{key}_{side}": end
        for key in result
        if f"{key}_conf" in result
        for side, end in zip(("low", "high"), result.interval(key))
    }


def numbers_of(result: Indices) -> dict[str, Floats]:
    """Gather indices, half-widths and ends, under keys like `ST_of_mean_low`."""
    keys = [key for key in result if key != "names" and not key.endswith("_all")]
    numbers = {key: result[key] for key in keys} | ends_of(result)
    if result.of_mean is not None:
        for key, values in numbers_of(result.of_mean).items():
            name = re.sub("(_conf|_low|_high|)$", r"_of_mean\1", key, count=1)
            numbers[name] = values
    return numbers


def columns_of(result: Indices) -> list[str]:
    """List the keys that hold one number for each input."""
    return [key for key in result if key != "names" and np.ndim(result[key]) == 1]


def tables_of(result: Indices) -> list[pd.DataFrame]:
    """Tabulate the inputs and, if there is a second order, the pairs."""
    tables = [_frame(result, columns_of(result))]
    if "S2" in result:
        above = np.triu_indices(len(result.names), 1)
        columns = {key: result[key][above] for key in ("S2", "S2_conf")}
        tables.append(pd.DataFrame(columns, index=list(combinations(result.names, 2))))
    return tables


def share_inside(result: Indices) -> float:
    """Return the share of the runs in the domain that is kept."""
    return result.share_kept * result.runs / (result.runs - result.runs_outside)


def drivers_of(result: Indices) -> list[int]:
    """List the inputs that clearly decide whether a run is kept, strongest first."""
    if result.exclusion is None:
        return []
    clear = np.flatnonzero(result.exclusion.interval("S1")[0] > 0.005).tolist()
    effects = result.exclusion["S1"]
    return sorted(clear, key=lambda at: -effects[at])[:5]


def ranking_key(result: Indices) -> str:
    """Choose the index by which the inputs are best ranked."""
    key = next(k for k in ("shapley_normalized", "ST", *KEYS) if k in result)
    return "S1" if key == "ST" and Role.TIED in record_of(result).roles else key


def _frame(result: Indices, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame({key: result[key] for key in keys}, index=result.names)


def _shaped(result: Indices, key: str, values: Floats) -> Floats:
    """Place S2 above the diagonal of a square, as SALib does."""
    if key != "S2":
        return values
    square = np.full((len(result.names),) * 2, np.nan)
    square[np.triu_indices(len(result.names), 1)] = values
    return square


def amend_procedure(result: Indices, **changes: Any) -> None:
    """Add to the procedure of a result and of its mean output."""
    for view in filter(None, (result, result.of_mean)):
        if procedure := record_of(view).procedure:
            amend(view, procedure=replace(procedure, **changes))
