"""Indices as bars with their intervals."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._results.indices import KEYS, reach_of, record_of, shown_keys, views_of
from .._results.multi_output import Results, by_output, labelled
from .._results.plot_style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    caption,
    legible,
    panels,
    strongest_first,
)
from .._results.record import Decision, Role
from .._results.result import Result
from .._utils.arrays import Ints
from .._utils.messages import plot_label

_MOST_OUTPUTS, _MOST_INPUTS = 12, 60
_WHISKERS = {"linewidth": 1, "capsize": 2}


@legible
def indices(result: Any, *, along: bool | None = None) -> Figure:
    """Each input's indices with their intervals; one panel an output.

    With `along`, they are drawn along the outputs as by `Results.plot`. That is the
    default for more than 12 outputs.

    Examples
    --------
    >>> from salib_constrained import ProblemSpec
    >>> from salib_constrained.test_functions import soil
    >>> spec = ProblemSpec(soil.problem()).sample_sobol(64, seed=1)
    >>> figure = indices(spec.evaluate(soil.evaluate).analyze_sobol().analysis)
    """
    results = result if isinstance(result, Results) else Results(by_output(result))
    if along or (along is None and len(results) > _MOST_OUTPUTS):
        return results.plot()
    first = next(iter(results.values()))
    if decision := record_of(first).decision:
        return _decision(first, decision)
    views = {
        title: view
        for name, result in labelled(results).items()
        for title, view in views_of(
            result, plot_label(str(name)) * (len(results) > 1), mean_first=True
        ).items()
    }
    order = strongest_first(list(views.values()))[:_MOST_INPUTS]
    figure, axes = _bar_panels(len(views), first.names, order)
    for ax, (title, shown) in zip(axes, views.items()):
        colours = zip(shown_keys(first), (BLUE, ORANGE, GREEN))
        _draw(
            ax,
            [(KEYS[key].title, shown, key, colour) for key, colour in colours],
            order,
        )
        ax.set_title(title if len(results) > 1 else title.capitalize())
    _legend(figure, axes[0])
    caption(figure, first, several=len(results) > 1)
    return figure


@legible
def compare(
    constrained: Any,
    unconstrained: Any,
    *,
    labels: tuple[str, str] = ("Constrained", "Unconstrained"),
) -> Figure:
    """The indices on the domain beside those on the whole box.

    Either result may be SALib's own, as long as the inputs are in the same order.
    `labels` name the two in the legend.

    Examples
    --------
    >>> from salib_constrained import ProblemSpec
    >>> from salib_constrained.test_functions import soil
    >>> def study(problem):
    ...     spec = ProblemSpec(problem).sample_sobol(64, seed=1)
    ...     return spec.evaluate(soil.evaluate).analyze_sobol().analysis
    >>> box = soil.problem() | {"constraints": []}
    >>> figure = compare(study(soil.problem()), study(box))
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
    figure, axes = _bar_panels(len(keys), names, order)
    for ax, key in zip(axes, keys):
        _draw(
            ax,
            [
                (plot_label(labels[0], 40), constrained, key, BLUE),
                (plot_label(labels[1], 40), unconstrained, key, GREY),
            ],
            order,
        )
        ax.set_title(KEYS[key].title)
    _legend(figure, axes[0])
    return figure


def _decision(result: Result, decision: Decision) -> Figure:
    """What each option loses against the best, and what each input is worth."""
    order = strongest_first([result], always=True)[:_MOST_INPUTS]
    heights = [len(decision.options) + 1.5, len(order) + 1.5]
    figure = plt.figure(figsize=(6.0, 1.2 + 0.28 * sum(heights)), layout="constrained")
    above, below = figure.subplots(2, height_ratios=heights)
    loss, low, high = decision.table["loss"]
    rows = np.argsort(loss, kind="stable")
    errors = {"xerr": np.abs([low, high] - loss)[:, rows], "error_kw": _WHISKERS}
    above.barh(range(len(rows)), loss[rows], color=ORANGE, **errors)
    chances = decision.table["chance_best"][0]
    options = [
        f"{plot_label(decision.options[at])} (best in {chances[at]:.0%})" for at in rows
    ]
    above.set_title("Mean loss against the best option", fontsize="medium")
    _draw(below, [("", result, "EVPPI", BLUE)], order)
    below.axvspan(*decision.EVPI[1:], color=GREY, alpha=0.3, lw=0)
    below.axvline(decision.EVPI[0], color="black", ls="--", lw=1)
    below.set_title("Worth of learning each input, and all (dashed)", fontsize="medium")
    for ax, names in (
        (above, options),
        (below, [plot_label(result.names[i]) for i in order]),
    ):
        ax.set_yticks(range(len(names)), names)
        ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, None))
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _bar_panels(count: int, every: list[str], order: Ints) -> tuple[Figure, list[Any]]:
    names = [every[at] for at in order]
    size = (5.0 if count == 1 else 3.6, max(2.0, 0.9 + 0.28 * len(names)))
    figure, axes = panels(count, size, 3, sharey=True)
    axes[0].set_yticks(range(len(names)), [plot_label(name) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    if len(names) < len(every):
        axes[0].set_ylabel(f"The {len(names)} strongest of {len(every)} inputs")
    return figure, axes


def _draw(ax: Any, series: list[tuple[str, Any, str, str]], order: Ints) -> None:
    height = 0.8 / len(series)
    for place, (title, result, key, colour) in enumerate(series):
        rows = np.arange(len(order)) + (place + 0.5) * height - 0.4
        ours = isinstance(result, Result)  # One of SALib's has only half-widths.
        errors = {
            "xerr": np.take(
                reach_of(result, key) if ours else result[f"{key}_conf"], order, -1
            ),
            "error_kw": _WHISKERS,
        }
        ax.barh(
            rows,
            np.take(result[key], order),
            height,
            color=colour,
            label=title,
            **errors,
        )
        roles = record_of(result).roles if ours and key == "ST" else []
        for row in (
            row for row, at in zip(rows, order) if roles and roles[at] is Role.TIED
        ):
            ax.annotate(
                "ST is 0: it follows from others",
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


def _legend(figure: Figure, ax: Any) -> None:
    entries = ax.get_legend_handles_labels()
    figure.legend(
        *entries,
        loc="outside upper center",
        ncols=2 if figure.get_figwidth() < 7 else 3,
        frameon=False,
    )
