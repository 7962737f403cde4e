"""The result of an analysis, and its display as text, HTML and bar charts."""

import html
from copy import deepcopy
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import plot_label, printable, with_ends
from .finding import chance_lines, explanation, swings_of
from .indices import (
    KEYS,
    MANY_INPUTS,
    Indices,
    moment_interval,
    ranges_of,
    ranking_key,
    reach_of,
    record_of,
    shown_keys,
    tables_of,
    views_of,
)
from .trust import learned_sentence, lost_runs, noise_sentence

# A notebook would take dollar signs in a name for mathematics.
_PLAIN = "tex2jax_ignore mathjax_ignore"


def text_of(result: Indices, calibrated: bool = True) -> str:
    """Format a result as plain tables, perhaps with the `calibrated` inputs."""
    lines = []
    for title, view in views_of(result).items():
        if title:
            lines.append("Single runs:" if view is result else "The mean output:")
        frames = view.to_df()
        form = "{:.6g}" if KEYS[ranking_key(view)].in_units else "{:.6f}"
        for frame in frames if isinstance(frames, list) else [frames]:
            labelled = frame.rename(index=lambda name: printable(_label(name)))
            lines.append(labelled.to_string(float_format=form.format))
    if (options := result.options) is not None:
        lines.append(
            options.rename(index=printable).to_string(float_format="{:.6g}".format)
        )
    if calibrated and (table := result.calibration) is not None:
        lines.append(calibration_text(table))
    return "\n".join([*lines, *_diagnostics(result)])


def calibration_text(table: pd.DataFrame) -> str:
    """Format the calibrated inputs as a plain table."""
    return (
        table.rename(index=printable)
        .rename_axis(None)
        .to_string(float_format="{:.4g}".format)
    )


def html_of(result: Indices) -> str:
    """Format a result as a notebook's tables."""
    parts = []
    for title, view in views_of(result).items():
        for table in tables_of(view):
            if title:
                parts.append(f"<p>{title.capitalize()}</p>")
            parts.append(html_table(table.rename(index=_label)))
    if result.options is not None:
        parts.append(html_table(result.options))
    if result.calibration is not None:
        parts.append(html_table(result.calibration))
    note = "<br>".join(map(html.escape, _diagnostics(result)))
    return "".join(parts) + f'<p class="{_PLAIN}">{note}</p>'


def html_table(table: pd.DataFrame, most_rows: int | None = None) -> str:
    return table.to_html(
        float_format="{:.4f}".format, max_rows=most_rows, classes=_PLAIN.split()
    )


def bars_of(result: Indices, keys: list[str], ax: Any) -> Any:
    """Draw SALib's bar chart for each of these keys."""
    from matplotlib import pyplot  # Here, so that it loads only when needed.

    from .plot_style import add_fonts

    axes = pyplot.subplots(1, len(keys))[1] if ax is None else ax
    names = [plot_label(name, 200) for name in result.names]
    order = np.arange(len(names))
    if len(names) > MANY_INPUTS:
        order = np.argsort(-np.nan_to_num(result[keys[0]]), kind="stable")
    for panel, key in zip(np.ravel(axes), keys):
        cells: Any = (order,)
        labels: list[Any] = [names[at] for at in order]
        if key == "S2":
            cells = np.triu_indices(len(names), 1)
            labels = list(combinations(names, 2))
        views = views_of(result, key)
        heights = {title: view[key][cells] for title, view in views.items()}
        errors = np.array([reach_of(view, key)[:, *cells] for view in views.values()])
        pd.DataFrame(heights, labels).plot(kind="bar", yerr=errors, ax=panel)
    add_fonts(np.ravel(axes)[0].figure)
    return axes


def _label(name: str | tuple[str, str]) -> str:
    return name if isinstance(name, str) else f"({name[0]}, {name[1]})"


def _with_ends(result: Indices, key: str) -> str:
    """Format a moment as "3.52 (3.47 to 3.57)", with the digits that it needs."""
    value, (low, high) = getattr(result, key), moment_interval(result, key)
    if not 0 < high - low < np.inf:
        return f"{value:.6g}"
    size = max(-low, high)
    whole_digits = np.log10(size) + 1 if size < 1e6 else 0
    digits = int(np.clip(np.log10(size / (high - low)) + 3, max(whole_digits, 3), 15))
    return f"{value:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


def _diagnostics(result: Indices) -> list[str]:
    """Summarise the runs, the moments and the fit in a line."""
    mean, variance = (_with_ends(result, key) for key in ("mean", "variance"))
    facts = [f"{result.runs:,} runs, mean {mean}, variance {variance}"]
    if decision := record_of(result).decision:
        best = printable(decision.options[decision.best])
        facts = [f"{result.runs:,} runs, best {best}, EVPI {with_ends(*decision.EVPI)}"]
    if np.isfinite(result.acceptance) and not result.learned_law:
        matching = " and matches the observations" * bool(record_of(result).calibrated)
        facts.append(
            f"acceptance {result.acceptance:.3g}: the share of the unconstrained "
            f"inputs that is in the domain{matching}"
        )
    fit = f"held-out R2 {result.surrogate_r2:.4f}"
    if result.control_variate:
        facts.append(
            f"control variate used: a surrogate of the runs ({fit}) cuts their noise"
        )
    elif np.isfinite(result.surrogate_r2):
        facts.append(
            f"surrogate: {fit}, the share of the variance that it predicts in runs "
            "that it did not see"
        )
    if result.runs_outside:
        facts.append(
            f"{result.runs_outside:,} runs lie outside the domain, "
            "and at most helped the fit"
        )
    record = record_of(result)
    sentences = [*record.moved, learned_sentence(result), lost_runs(result)]
    return [
        *chance_lines(result),
        *facts,
        *filter(None, [*sentences, noise_sentence(result)]),
    ]


# These may hold the user's functions. A pickle leaves them out, and a copy shares them.
_UNPICKLED = "surrogate", "_ranger", "_swing_finder", "problem"


class Result(Indices):
    """Index arrays under SALib's keys, with diagnostics as attributes.

    Attributes
    ----------
    names : list of str
        The inputs, or groups, that the arrays run over.
    mean, variance : float
        Of the output, on the domain.
    acceptance : float
        The estimated probability of the domain, less any part left out. With
        `observed`, that of meeting the limits too, where a distribution counts by its
        density relative to its peak.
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
    direction : numpy.ndarray
        For each input, from -1 if the output only falls when that input alone rises, to
        1 if it only rises. It is 0 if it does both alike, or is not seen to change. It
        is NaN for categories, groups and tied inputs, and without a surrogate or pairs.
    probability : float
        The chance of the outcome on the domain, if one was asked for; else NaN.
    EVPI : float
        Of a decision, the worth of knowing all inputs before choosing; else NaN.
    best : str or None
        Of a decision, the option with the best mean.
    options : pandas.DataFrame or None
        Of a decision, each option's ``mean``, ``loss`` against the best and
        ``chance_best``, with the ends ``_low`` and ``_high``.
    calibration : pandas.DataFrame or None
        Of a calibrated study, a row for each input. ``low``, ``median`` and ``high``
        are its calibrated 5%, 50% and 95% points, and ``prior_low`` and ``prior_high``
        the stated ones. ``variance_reduction`` is the share of its variance that the
        observations remove.
    surrogate : Surrogate or None
        The one that the analysis fitted. A pickled result leaves it out.
    problem : dict or None
        As in SALib, the one that an analyzer was given. A pickled result leaves it out.
    """

    exclusion: "Result | None" = None
    of_mean: "Result | None" = None
    surrogate: Any = None
    problem: Any = None

    def __getstate__(self) -> dict[str, Any]:
        ranges_of(self)  # The words need these two.
        swings_of(self)
        return {
            name: value for name, value in vars(self).items() if name not in _UNPICKLED
        }

    def __copy__(self) -> "Result":
        """Copy the result. Unlike a pickle, a copy keeps the surrogate."""
        other = type(self)(self)
        other.__dict__.update(self.__dict__)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        other = memo[id(self)] = type(self)(deepcopy(dict(self), memo))
        for name, value in vars(self).items():
            shared = name in _UNPICKLED
            setattr(other, name, value if shared else deepcopy(value, memo))
        return other

    def __missing__(self, key: Any) -> Any:
        if key in ("S2", "S2_conf") and "ST" in self:
            raise KeyError(
                f"{key}: unlike in SALib, second order has to be asked for. Pass "
                "calc_second_order=True to the sampler and to the analyzer."
            )
        if key in ("EVPI", "best", "options") and self.best is not None:
            return getattr(self, key)
        raise KeyError(key)

    def plot(self, ax: Any = None, normalized: bool = True) -> Any:
        """Draw SALib's bar charts; for Shapley effects, `normalized` ones or not."""
        if "ST" in self:
            keys = [
                key for key in ("ST", "S1", "S2", "shapley_normalized") if key in self
            ]
        else:
            keys = (
                ["shapley"]
                if "shapley" in self and not normalized
                else shown_keys(self)[:1]
            )
        return bars_of(self, keys, ax)

    def explain(self) -> str:
        """Write the finding, and a few lines on each input or on the strongest."""
        return explanation(self)

    def __str__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str:
        return html_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
