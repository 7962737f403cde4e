"""A result as text, as a notebook's table, and as SALib's bar charts."""

import html
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import plot_label, printable, with_ends
from .indices import (
    Indices,
    moment_interval,
    ranking_key,
    reach_of,
    record_of,
    tables_of,
    views_of,
)
from .keys import KEYS
from .words.finding import chance_lines
from .words.trust import learned_sentence, lost_runs, noise_sentence

# Of more inputs than this, a picture shows the strongest first.
MANY_INPUTS = 10
# A notebook would take dollar signs in a name for mathematics.
_PLAIN = "tex2jax_ignore mathjax_ignore"


def text_of(result: Indices) -> str:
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
    return "\n".join([*lines, *_diagnostics(result)])


def html_of(result: Indices) -> str:
    parts = []
    for title, view in views_of(result).items():
        for table in tables_of(view):
            if title:
                parts.append(f"<p>{title.capitalize()}</p>")
            parts.append(html_table(table.rename(index=_label)))
    if result.options is not None:
        parts.append(html_table(result.options))
    note = "<br>".join(map(html.escape, _diagnostics(result)))
    return "".join(parts) + f'<p class="{_PLAIN}">{note}</p>'


def html_table(table: pd.DataFrame, most_rows: int | None = None) -> str:
    return table.to_html(
        float_format="{:.4f}".format, max_rows=most_rows, classes=_PLAIN.split()
    )


def bars_of(result: Indices, keys: list[str], ax: Any) -> Any:
    from matplotlib import pyplot  # Here, so that it loads only when needed.

    from ..plotting._fonts import add_fonts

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
    """As "3.52 (3.47 to 3.57)", with the digits that the interval's length needs."""
    value, (low, high) = getattr(result, key), moment_interval(result, key)
    if not 0 < high - low < np.inf:
        return f"{value:.6g}"
    size = max(-low, high)
    whole_digits = np.log10(size) + 1 if size < 1e6 else 0
    digits = int(np.clip(np.log10(size / (high - low)) + 3, max(whole_digits, 3), 15))
    return f"{value:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


def _diagnostics(result: Indices) -> list[str]:
    mean, variance = (_with_ends(result, key) for key in ("mean", "variance"))
    facts = [f"{result.runs:,} runs, mean {mean}, variance {variance}"]
    if decision := record_of(result).decision:
        best = printable(decision.options[decision.best])
        facts = [f"{result.runs:,} runs, best {best}, EVPI {with_ends(*decision.EVPI)}"]
    if np.isfinite(result.acceptance) and not result.learned_law:
        facts.append(
            f"acceptance {result.acceptance:.3g}: the share of the unconstrained "
            "inputs that is in the domain"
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
