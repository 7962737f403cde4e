"""The result of an analysis."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from SALib.util import ResultDict

from .._arrays import Bools, Floats, Ints
from .._messages import printable, quoted, suggestion
from ..estimators.budget import Budget
from .display import bars_of, html_of, text_of
from .findings import explanation, suspected_noise
from .negligible import SurrogateParts, negligible_set
from .reading import Role, readings

# The values that each kind of index can have. Under constraints, S2 may be negative.
_RANGES = {"S2": (-1.0, 1.0), "shapley": (0.0, np.inf), "mu_star": (0.0, np.inf)}
_SHARE = (0.0, 1.0)


def half_widths(key: str, budget: Budget, level: float) -> Floats:
    """The distance from each index to the farther end of its interval."""
    limits = _RANGES.get(key, _SHARE)
    low, high = budget.interval(level, *limits)
    value = budget.value.clip(*limits)
    return np.maximum(value - low, high - value)


class Result(ResultDict):
    """Index arrays under SALib's keys, with diagnostics as attributes.

    Attributes
    ----------
    names : list of str
        The inputs, or groups, that the arrays run over.
    mean, variance : float
        Of the output, on the domain.
    acceptance : float
        The estimated probability of the domain, less any part left out.
    conf_level : float
        The level of the intervals. `interval` gives their ends, and the ``_conf`` keys
        the distance from each value to the farther end.
    runs : int
        The number of rows of X.
    share_kept : float
        The share of those rows that the indices rest on.
    exclusion : Result or None
        If rows were left out, each input's main effect on whether a row was kept.
    control_variate : bool
        Whether a surrogate was used to lessen the noise.
    surrogate_r2 : float
        The share of the variance of held-out runs that the surrogate predicted;
        NaN if none was fitted.
    runs_outside : int
        How many rows given to `analyze.surrogate` lie outside the domain.
    learned_law : bool
        Whether the inputs' distribution was learned from X, for want of bounds.
    noise_share, noise_share_conf : float
        If rows repeat, the share of the variance that is the model's random noise, and
        its half-width; else NaN.
    of_mean : Result or None
        If repeated rows differ, the indices of the mean output, in which the noise has
        no part. In this result's own, it is part of every ST.
    """

    names: list[str]
    runs: int
    conf_level: float
    mean = variance = acceptance = surrogate_r2 = float("nan")
    share_kept = 1.0
    exclusion: "Result | None" = None
    control_variate = learned_law = False
    runs_outside = 0
    noise_share = noise_share_conf = _covering = float("nan")
    of_mean: "Result | None" = None
    _is_mean = False
    _parts: SurrogateParts | None = None
    _components: Ints | None = None
    _connected: Bools | bool = False
    # The continuous inputs that no run has checked between levels, and how many those
    # are.
    _on_levels: Mapping[str, int] = MappingProxyType({})
    # For a report: what the analysis warned of, and its method and options.
    _warnings: tuple[str, ...] | None = None
    _recipe: Mapping[str, Any] = MappingProxyType({})
    _roles: list[Role]
    # For `Results.aggregate`: each key's errors by group, and the variance's as shares.
    _errors: dict[str, Floats] | None = None

    # Missing in the pickles of 0.1 and 0.2.
    _budgets: Mapping[str, Budget] = MappingProxyType({})

    def interval(self, key: str) -> tuple[Floats, Floats]:
        """The lower and upper ends of the confidence intervals of `key`, such as "ST".

        They need not be equally far from the value, and lie within its possible range.
        """
        if f"{key}_conf" not in self:
            known = [each for each in self if f"{each}_conf" in self]
            raise KeyError(
                f"{quoted(key)} has no interval. {suggestion(str(key), known)}"
            )
        ends = self._budget(key).interval(self._level, *_RANGES.get(key, _SHARE))
        return self._shaped(key, ends[0]), self._shaped(key, ends[1])

    def negligible(self, share: float = 0.02) -> list[str]:
        """Inputs that together add at most `share` of the variance, given the others.

        They are as many as can be found. That is judged by the upper end of an
        interval, so more runs may find more. An input in an equality is never among
        them. With noise, the mean output counts.
        """
        if "ST" not in self:
            raise ValueError(
                "negligible needs total effects. Use analyze.surrogate or "
                "analyze.sobol."
            )
        if not isinstance(share, Real) or not 0 < float(share) < 1:
            raise ValueError(
                f"share must lie between 0 and 1, as in 0.02, not {share!r}."
            )
        return [self.names[at] for at in self._negligible(float(share))[0]]

    def to_df(self) -> Any:
        """As in SALib: ``[total, first]`` and perhaps ``second``, or one frame.

        Shapley effects beside those come last.
        """
        if "ST" not in self:
            return self._tables()[0]
        frames = [self._frame([key, f"{key}_conf"]) for key in ("ST", "S1")]
        frames += [self._pairs()] if "S2" in self else []
        shapley = ["shapley_normalized", "shapley_normalized_conf"]
        return [*frames, self._frame(shapley)] if "shapley" in self else frames

    def plot(self, ax: Any = None, normalized: bool = True) -> Any:
        """SALib's bar charts; for Shapley effects, `normalized` ones or not."""
        if "ST" in self:
            keys = [
                key for key in ("ST", "S1", "S2", "shapley_normalized") if key in self
            ]
        else:
            shapley = "shapley_normalized" if normalized else "shapley"
            keys = [next(key for key in ("S1", "mu_star", shapley) if key in self)]
        return bars_of(self, keys, ax)

    def explain(self) -> str:
        """The finding, and a few lines on each input, or on the strongest of many."""
        return explanation(self)

    def __str__(self) -> str:
        return text_of(self)

    def _views(self, title: str = "") -> dict[str, "Result"]:
        """This result under the `title` or, with noise, both of its kinds."""
        if self.of_mean is None or "mu_star" in self:
            return {title: self}
        start = f"{title}, " if title else ""
        return {f"{start}single runs": self, f"{start}mean output": self.of_mean}

    @property
    def _level(self) -> float:
        """A grid has no level, and no random error to which one would apply."""
        return float(np.nan_to_num(self.conf_level, nan=0.95))

    def _negligible(self, share: float) -> tuple[Ints, float]:
        if self.of_mean is not None:
            return self.of_mean._negligible(share)
        free = np.array([role is Role.FREE for role in self._roles])
        eligible = free | [role is Role.LINKED for role in self._roles]
        components = self._components
        if components is None:  # From an earlier release.
            components = np.where(free, np.arange(len(free)), -1)
        return negligible_set(
            self.interval("ST")[1],
            eligible,
            components,
            self._connected,
            self._parts,
            share,
        )

    def _ends(self) -> dict[str, Floats]:
        return {
            f"{key}_{side}": end
            for key in self
            if f"{key}_conf" in self
            for side, end in zip(("low", "high"), self.interval(key))
        }

    def _numbers(self) -> dict[str, Floats]:
        """Indices, half-widths and ends; the mean output's as in `ST_of_mean_low`."""
        keys = [key for key in self if key != "names" and not key.endswith("_all")]
        found = {key: self[key] for key in keys} | self._ends()
        if self.of_mean is not None:
            for key, values in self.of_mean._numbers().items():
                name = re.sub("(_conf|_low|_high|)$", r"_of_mean\1", key, count=1)
                found[name] = values
        return found

    def _undefined(self) -> "Result":
        """One like this, for an output that has no values."""
        other = Result({k: v if k == "names" else np.nan * v for k, v in self.items()})
        other.names = self.names
        other.runs = self.runs
        other.conf_level = self.conf_level
        other._roles, other.share_kept = self._roles, 0.0
        return other

    def _reach(self, key: str) -> Floats:
        """How far the intervals reach below the values, and above them."""
        return np.abs(np.array(self.interval(key)) - self[key])

    def _enter(self, key: str, budget: Budget) -> None:
        """Set an index and its half-width."""
        self._budgets = {**self._budgets, key: budget}
        self[key] = self._shaped(key, budget.value.clip(*_RANGES.get(key, _SHARE)))
        self[f"{key}_conf"] = self._shaped(key, half_widths(key, budget, self._level))

    def _budget(self, key: str) -> Budget:
        """An older result has only a half-width, and perhaps its random part."""
        if key in self._budgets:
            return self._budgets[key]
        above = np.triu_indices(len(self.names), 1) if key == "S2" else slice(None)
        value, half = self[key][above], self[f"{key}_conf"][above]
        errors = (self._errors or {}).get(key, [0 * value])
        random = Budget.of(value, sampling=np.linalg.norm(errors, axis=0))
        rest = np.sqrt(np.maximum(half**2 - random.reach(self._level) ** 2, 0))
        return replace(random, binning=rest)

    def _shaped(self, key: str, values: Floats) -> Floats:
        """S2 stands above the diagonal of a square, as in SALib."""
        if key != "S2":
            return values
        square = np.full((len(self.names),) * 2, np.nan)
        square[np.triu_indices(len(self.names), 1)] = values
        return square

    def _readings(self) -> list[list[str]]:
        return readings(self, suspected_noise(self))

    def _columns(self) -> list[str]:
        """The keys that hold one number an input."""
        return [key for key in self if key != "names" and np.ndim(self[key]) == 1]

    def _frame(self, keys: list[str]) -> pd.DataFrame:
        return pd.DataFrame({key: self[key] for key in keys}, index=self.names)

    def _pairs(self) -> pd.DataFrame:
        above = np.triu_indices(len(self.names), 1)
        columns = {key: self[key][above] for key in ("S2", "S2_conf")}
        return pd.DataFrame(columns, index=list(combinations(self.names, 2)))

    def _tables(self) -> list[pd.DataFrame]:
        return [
            self._frame(self._columns()),
            *([self._pairs()] if "S2" in self else []),
        ]

    def _share_inside(self) -> float:
        """The share kept, not counting the runs that `runs_outside` accounts for."""
        return self.share_kept * self.runs / (self.runs - self.runs_outside)

    def _drivers(self) -> list[str]:
        """The inputs that clearly decide whether a run is kept, with their effects."""
        if self.exclusion is None:
            return []
        effects, names = self.exclusion["S1"], self.exclusion.names
        clear = np.flatnonzero(self.exclusion.interval("S1")[0] > 0.005)
        top = sorted(clear, key=lambda i: -effects[i])[:5]
        return [f"{printable(names[i])} ({effects[i]:.2f})" for i in top]

    def _repr_html_(self) -> str:
        return html_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
