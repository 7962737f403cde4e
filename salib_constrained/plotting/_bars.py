"""Indices as bars with their intervals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._messages import plot_label
from ..results.reading import Role
from ..results.result import Result
from ..results.several import Results, by_output
from ._series import series
from ._style import BLUE, GREEN, GREY, ORANGE, TITLES, panels, shown_keys

_MOST_OUTPUTS = 12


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
    results = by_output(result)
    if along or (along is None and len(results) > _MOST_OUTPUTS):
        return series(Results(results, getattr(result, "axis", None)))
    first = next(iter(results.values()))
    keys = shown_keys(first)
    figure, axes = _bar_panels(len(results), first.names)
    for ax, (name, each) in zip(axes, results.items()):
        _draw(
            ax,
            [
                (TITLES[k], each, k, colour)
                for k, colour in zip(keys, (BLUE, ORANGE, GREEN))
            ],
        )
        ax.set_title(plot_label(name) if len(results) > 1 else "")
    _legend(figure, axes[0])
    return figure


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
            len(each[keys[0]]) != len(names) for each in (constrained, unconstrained)
        )
        or getattr(unconstrained, "names", names) != names
    ):
        raise ValueError(
            "compare needs two results of one output each, with the same inputs and "
            "the same kind of index."
        )
    figure, axes = _bar_panels(len(keys), names)
    for ax, key in zip(axes, keys):
        _draw(
            ax,
            [
                (plot_label(labels[0], 40), constrained, key, BLUE),
                (plot_label(labels[1], 40), unconstrained, key, GREY),
            ],
        )
        ax.set_title(TITLES[key])
    _legend(figure, axes[0])
    return figure


def _bar_panels(count: int, names: list[str]) -> tuple[Figure, list[Any]]:
    size = (5.0 if count == 1 else 3.6, max(2.0, 0.9 + 0.28 * len(names)))
    figure, axes = panels(count, size, 3, sharey=True)
    axes[0].set_yticks(range(len(names)), [plot_label(name) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure, axes


def _draw(ax: Any, series: list[tuple[str, Any, str, str]]) -> None:
    height = 0.8 / len(series)
    for place, (title, result, key, colour) in enumerate(series):
        rows = np.arange(len(result[key])) + (place + 0.5) * height - 0.4
        ours = isinstance(result, Result)  # One of SALib's has only half-widths.
        errors = {
            "xerr": result._reach(key) if ours else result[f"{key}_conf"],
            "error_kw": {"linewidth": 1, "capsize": 2},
        }
        ax.barh(rows, result[key], height, color=colour, label=title, **errors)
        roles = getattr(result, "_roles", []) if key == "ST" else []
        for row in (row for row, role in zip(rows, roles) if role is Role.TIED):
            ax.annotate(
                "ST is 0: tied by an equality",
                (0, row),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=7,
                style="italic",
            )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(
        "In the output's units"
        if key == "mu_star"
        else "Share of the output's variance"
    )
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
