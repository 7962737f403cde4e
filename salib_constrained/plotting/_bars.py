"""Indices as bars with their intervals."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._results.display_names import relabelled
from .._results.indices import KEYS, reach_of, record_of, shown_keys, views_of
from .._results.multi_output import Results, by_output, displayed
from .._results.panels import (
    Panels,
    given_axes,
    margin_for,
    on_axes,
    panels,
    row_height,
)
from .._results.plot_style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    legible,
    noise_caption,
    strongest_first,
)
from .._results.record import Decision, Role
from .._results.result import Result
from .._utils.arrays import Ints
from .._utils.messages import axis_label, plot_label, row_label

_MOST_OUTPUTS, _MOST_INPUTS = 12, 60
_WHISKERS = {"linewidth": 1, "capsize": 2}


@legible
def indices(result: Any, *, along: bool | None = None, ax: Any = None) -> Figure:
    """Draw each input's indices as bars with their intervals.

    Parameters
    ----------
    result : Result or Results
        The result of an analyzer. Each output gets a panel, or two if it is noisy. A
        decision has one panel for its options and one for its inputs.
    along : bool, optional
        Whether to draw the indices along the outputs, as `Results.plot` does. That is
        the default for more than 12 outputs.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes for each panel. By default, a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
    >>> figure, (left, right) = plt.subplots(1, 2)
    >>> indices(result, ax=left) is figure
    True
    """
    results = result if isinstance(result, Results) else Results(by_output(result))
    if along or (along is None and len(results) > _MOST_OUTPUTS):
        return results.plot(ax)
    shown = displayed(results)
    first = next(iter(shown.values()))
    if decision := record_of(first).decision:
        return _decision(first, decision, ax)
    views = {
        title: view
        for name, result in shown.items()
        for title, view in views_of(
            result, axis_label(name, 36) * (len(results) > 1), mean_first=True
        ).items()
    }
    order = strongest_first(list(views.values()))[:_MOST_INPUTS]
    plot = _bar_panels(len(views), first.names, order, ax)
    for panel, (title, view) in zip(plot.axes, views.items()):
        colours = zip(shown_keys(first), (BLUE, ORANGE, GREEN))
        series = [(KEYS[key].title, view, key, colour) for key, colour in colours]
        bars = _draw(panel, series, order)
        if title:
            panel.set_title(title if len(results) > 1 else title.capitalize())
    _legend(plot, bars, [each[0] for each in series])
    plot.caption(noise_caption(first, several=len(results) > 1))
    return plot.figure


@legible
def compare(
    constrained: Any,
    unconstrained: Any,
    *,
    labels: tuple[str, str] = ("Constrained", "Unconstrained"),
    ax: Any = None,
) -> Figure:
    """Draw the indices of two studies side by side.

    Parameters
    ----------
    constrained : Result or dict
        The first result, such as that on the domain.
    unconstrained : Result or dict
        The second result, such as that on the whole box. Either may be SALib's own, if
        the inputs are in the same order.
    labels : tuple of str, default ("Constrained", "Unconstrained")
        The names of the two in the legend.
    ax : matplotlib.axes.Axes or array of Axes, optional
        One Axes for each kind of index, such as S1 and ST. By default, a new figure is
        made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
    >>> ordered = problem | {"constraints": "a < b"}
    >>> X = sample.feasible.sample(ordered, 32, seed=1)
    >>> figure = compare(analyze.surrogate.analyze(ordered, X, X @ [1, 2]), result)
    """
    keys = [key for key in shown_keys(constrained) if key in unconstrained]
    names = getattr(constrained, "names", None) or getattr(unconstrained, "names", [])
    if (
        not keys
        or any(
            len(result[keys[0]]) != len(names)
            for result in (constrained, unconstrained)
        )
        or getattr(unconstrained, "names", names) != names
    ):
        raise ValueError(
            "compare needs two results of one output each, with the same inputs and "
            "the same kind of index."
        )
    order = strongest_first([constrained, unconstrained])[:_MOST_INPUTS]
    ours = next(
        (e for e in (constrained, unconstrained) if isinstance(e, Result)), None
    )
    plot = _bar_panels(len(keys), relabelled(ours).names if ours else names, order, ax)
    texts = [plot_label(label) for label in labels]
    for panel, key in zip(plot.axes, keys):
        series = [
            (texts[0], constrained, key, BLUE),
            (texts[1], unconstrained, key, GREY),
        ]
        bars = _draw(panel, series, order)
        panel.set_title(KEYS[key].title)
    _legend(plot, bars, texts)
    return plot.figure


def _decision(result: Result, decision: Decision, ax: Any) -> Figure:
    """Draw each option's loss against the best, and each input's EVPPI."""
    order = strongest_first([result], always=True)[:_MOST_INPUTS]
    if ax is None:
        heights = [len(decision.options) + 1.5, len(order) + 1.5]
        texts = list(map(row_label, [*result.names, *decision.options]))
        size = 5.2 + margin_for(texts), 1.2 + row_height(texts) * sum(heights)
        ax = plt.subplots(2, figsize=size, height_ratios=heights, layout="constrained")[
            1
        ]
    plot = on_axes(given_axes(ax), 2)
    above, below = plot.axes
    loss, low, high = decision.table["loss"]
    rows = np.argsort(loss, kind="stable")
    errors = {"xerr": np.abs([low, high] - loss)[:, rows], "error_kw": _WHISKERS}
    above.barh(range(len(rows)), loss[rows], color=ORANGE, **errors)
    probabilities = decision.table["chance_best"][0]
    options = [
        f"{row_label(decision.options[at])} (best in {probabilities[at]:.0%})"
        for at in rows
    ]
    above.set_title("Mean loss against the best option", fontsize="medium")
    _draw(below, [("", result, "EVPPI", BLUE)], order)
    below.axvspan(*decision.EVPI[1:], color=GREY, alpha=0.3, lw=0)
    below.axvline(decision.EVPI[0], color="black", ls="--", lw=1)
    below.set_title("EVPPI of each input, and EVPI (dashed)", fontsize="medium")
    for panel, names in (
        (above, options),
        (below, [row_label(result.names[i]) for i in order]),
    ):
        panel.set_yticks(range(len(names)), names)
        panel.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, None))
        panel.spines[["top", "right"]].set_visible(False)
    return plot.figure


def _bar_panels(count: int, every: list[str], order: Ints, ax: Any) -> Panels:
    """Prepare panels with a row for each of the inputs in `order`."""
    names = [row_label(every[at]) for at in order]
    size = (5.0 if count == 1 else 3.6, max(2.0, 0.9 + row_height(names) * len(names)))
    plot = panels(count, size, 3, ax, margin_for(names), sharey=True)
    for panel in plot.axes:
        panel.set_yticks(range(len(names)), names)
        panel.set_ylim(len(names) - 0.5, -0.5)
    if len(names) < len(every):
        plot.axes[0].set_ylabel(f"The {len(names)} strongest of {len(every)} inputs")
    return plot


def _draw(ax: Any, series: list[tuple[str, Any, str, str]], order: Ints) -> list[Any]:
    """Draw bars for each (title, result, key, colour), and return their handles."""
    height, handles = 0.8 / len(series), []
    for place, (title, result, key, colour) in enumerate(series):
        rows = np.arange(len(order)) + (place + 0.5) * height - 0.4
        ours = isinstance(result, Result)  # One of SALib's has only half-widths.
        errors = {
            "xerr": np.take(
                reach_of(result, key) if ours else result[f"{key}_conf"], order, -1
            ),
            "error_kw": _WHISKERS,
        }
        widths = np.take(result[key], order)
        handles.append(
            ax.barh(rows, widths, height, color=colour, label=title, **errors)
        )
        roles = record_of(result).roles if ours and key == "ST" else []
        for row in (
            row for row, at in zip(rows, order) if roles and roles[at] is Role.TIED
        ):
            ax.annotate(
                "ST is 0: determined by other inputs",
                (0, row),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=7,
                style="italic",
            )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(KEYS[key].unit)
    ax.set_axisbelow(True)
    ax.grid(axis="x", color="#E5E5E5")
    return handles


def _legend(plot: Panels, bars: list[Any], texts: list[str]) -> None:
    columns = 2 if plot.figure.get_figwidth() < 7 else 3
    plot.legend(bars, texts, "upper center", ncols=columns)
