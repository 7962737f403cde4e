"""The result of an analysis."""

import html
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from SALib.util import ResultDict

from .._messages import printable
from .reading import Role, readings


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
        The level of the intervals, whose half-widths the ``_conf`` keys hold.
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
        Whether the inputs' law was learned from X, for want of bounds.
    """

    names: list[str]
    runs: int
    conf_level: float
    mean = variance = acceptance = surrogate_r2 = float("nan")
    share_kept = 1.0
    exclusion: "Result | None" = None
    control_variate = learned_law = False
    runs_outside = 0
    _roles: list[Role]

    def to_df(self) -> Any:
        """As in SALib: ``[total, first]`` and perhaps ``second``, or one frame."""
        if "ST" not in self:
            return pd.DataFrame(dict(self), index=self.names)
        frames = [self._frame([key, f"{key}_conf"]) for key in ("ST", "S1")]
        return [*frames, self._pairs()] if "S2" in self else frames

    def plot(self, ax: Any = None, normalized: bool = True) -> Any:
        """SALib's bar charts; for Shapley effects, `normalized` ones or not."""
        if "shapley" not in self:
            return super().plot(ax=ax)
        key = "shapley_normalized" if normalized else "shapley"
        table = self._frame([key, f"{key}_conf"])
        return table[[key]].plot(
            kind="bar", yerr=table[f"{key}_conf"].to_numpy(), ax=ax
        )

    def explain(self) -> str:
        """Say in a few lines for each input what the indices and intervals show."""
        return "\n".join("\n  ".join(lines) for lines in self._readings())

    def _readings(self) -> list[list[str]]:
        return readings(self, self.names, self._roles)

    def _frame(self, keys: list[str]) -> pd.DataFrame:
        return pd.DataFrame({key: self[key] for key in keys}, index=self.names)

    def _pairs(self) -> pd.DataFrame:
        above = np.triu_indices(len(self.names), 1)
        columns = {key: self[key][above] for key in ("S2", "S2_conf")}
        return pd.DataFrame(columns, index=list(combinations(self.names, 2)))

    def _tables(self) -> list[pd.DataFrame]:
        single = [key for key, values in self.items() if np.ndim(values) == 1]
        return [self._frame(single), *([self._pairs()] if "S2" in self else [])]

    def _diagnostics(self) -> str:
        facts = [f"{self.runs:,} runs", f"mean {self.mean:.6g}"]
        facts += [f"variance {self.variance:.6g}", f"acceptance {self.acceptance:.3g}"]
        if self.control_variate:
            facts.append(f"control variate used (held-out R2 {self.surrogate_r2:.4f})")
        if self.exclusion is not None:
            effects = self.exclusion["S1"]
            clear = np.flatnonzero(effects - self.exclusion["S1_conf"] > 0.005)
            top = sorted(clear, key=lambda i: -effects[i])[:5]
            drivers = [
                f"{printable(self.exclusion.names[i])} {effects[i]:.2f}" for i in top
            ]
            facts.append(
                f"{self.share_kept:.1%} of the runs kept (main effects on that: "
                f"{', '.join(drivers) or 'none is clear'})"
            )
        return ", ".join(facts)

    def _text(self) -> str:
        frames = self.to_df()
        tables = [
            frame.rename(index=lambda name: printable(_label(name))).to_string(
                float_format="{:.6f}".format
            )
            for frame in (frames if isinstance(frames, list) else [frames])
        ]
        return "\n".join([*tables, self._diagnostics()])

    def _repr_html_(self) -> str:
        tables = [
            table.rename(index=_label).to_html(
                float_format="{:.4f}".format,
                classes=["tex2jax_ignore", "mathjax_ignore"],
            )
            for table in self._tables()
        ]
        note = html.escape(self._diagnostics())
        return "".join(tables) + f'<p class="tex2jax_ignore mathjax_ignore">{note}</p>'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._text())


def _label(name: str | tuple[str, str]) -> str:
    return name if isinstance(name, str) else f"({name[0]}, {name[1]})"


Results = Result | dict[str, Result]


def by_output(results: Results, name: str = "Y") -> dict[str, Result]:
    return {name: results} if isinstance(results, Result) else results


def as_text(results: Results, explained: bool = False) -> str:
    """The tables that `print_to_console` and the command line show."""
    parts = []
    for name, result in by_output(results).items():
        heading = "" if isinstance(results, Result) else f"{printable(name)}:\n"
        reading = f"\n\n{result.explain()}" if explained else ""
        parts.append(heading + result._text() + reading)
    return "\n\n".join(parts)
