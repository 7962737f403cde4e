"""The result of an analysis, and its display as text, HTML and bar charts."""

import html
import math
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import plot_label, printable, with_ends
from .display_names import relabelled
from .finding import explanation, probability_lines, swings_of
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
from .methods_text import methods_text
from .trust import learned_sentence, lost_runs, noise_sentence

# A notebook would take dollar signs in a name for mathematics.
_PLAIN = "tex2jax_ignore mathjax_ignore"
_MOST_PAIRS = 21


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
    """Format a table as HTML whose text a notebook does not read as mathematics."""
    return table.to_html(
        float_format="{:.4f}".format, max_rows=most_rows, classes=_PLAIN.split()
    )


def bars_of(result: Indices, keys: list[str], ax: Any) -> Any:
    """Draw SALib's bar chart for each of these keys."""
    from matplotlib import pyplot  # Here, so that it loads only when needed.

    from .plot_style import add_fonts

    result = relabelled(result)
    bars = [_bars(result, key) for key in keys]
    axes = ax
    if ax is None:
        widths = [1.0 + 0.24 * len(labels) for _, labels in bars]
        longest = max(len(label) for _, labels in bars for label in labels)
        size = max(sum(widths), 6.4), 3.8 + 0.075 * longest
        axes = pyplot.subplots(
            1, len(keys), figsize=size, width_ratios=widths, layout="constrained"
        )[1]
    for panel, key, (cells, labels) in zip(np.ravel(axes), keys, bars):
        views = views_of(result, key)
        heights = {title: view[key][cells] for title, view in views.items()}
        errors = np.array([reach_of(view, key)[..., *cells] for view in views.values()])
        pd.DataFrame(heights, labels).plot(kind="bar", yerr=errors, ax=panel)
        if key == "S2" and len(labels) < math.comb(len(result.names), 2):
            panel.set_title(f"The {len(labels)} largest pairs", fontsize="medium")
    add_fonts(np.ravel(axes)[0].figure)
    return axes


def _bars(result: Indices, key: str) -> tuple[Any, list[str]]:
    """Choose the cells of one key to draw, in their order, and write their labels."""
    names = [plot_label(name, 32) for name in result.names]
    if key == "S2":
        rows, columns = np.triu_indices(len(names), 1)
        sizes = np.abs(np.nan_to_num(result[key][rows, columns]))
        shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_PAIRS])
        cells = rows[shown], columns[shown]
        return cells, [f"({names[i]}, {names[j]})" for i, j in zip(*cells)]
    order = np.arange(len(names))
    if len(names) > MANY_INPUTS:
        first = "ST" if "ST" in result else key
        order = np.argsort(-np.nan_to_num(result[first]), kind="stable")
    return (order,), [names[at] for at in order]


def _label(name: str | tuple[str, str]) -> str:
    """Format the name of an input, or of a pair of inputs."""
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
    """Summarise the runs, the moments and the fit in a few lines."""
    mean, variance = (_with_ends(result, key) for key in ("mean", "variance"))
    facts = [f"{result.runs:,} runs, mean {mean}, variance {variance}"]
    if decision := record_of(result).decision:
        best = printable(decision.options[decision.best])
        facts = [f"{result.runs:,} runs, best {best}, EVPI {with_ends(*decision.EVPI)}"]
    if result.acceptance < 1 - 1e-9 and not result.learned_law:
        matching = " and match the observations" * bool(record_of(result).calibrated)
        facts.append(
            f"acceptance {result.acceptance:.3g}: the probability that unconstrained "
            f"inputs lie in the domain{matching}"
        )
    fit = f"held-out R2 {result.surrogate_r2:.4f}"
    if result.control_variate:
        facts.append(
            f"control variate used: a surrogate of the runs ({fit}) reduces their "
            "sampling error"
        )
    elif np.isfinite(result.surrogate_r2):
        facts.append(
            f"surrogate: {fit}, the share of the variance that it predicts in runs "
            "that it did not see"
        )
    if result.runs_outside:
        facts.append(
            f"{result.runs_outside:,} runs lie outside the domain, and were used for "
            "the fit at most"
        )
    record = record_of(result)
    sentences = [*record.moved, learned_sentence(result), lost_runs(result)]
    return [
        *probability_lines(result),
        *facts,
        *filter(None, [*sentences, noise_sentence(result)]),
    ]


# These may hold the user's functions. A pickle leaves them out, and a copy shares them.
_UNPICKLED = "surrogate", "_ranger", "_swing_finder", "problem"


class Result(Indices):
    """The indices of one output under SALib's keys, with diagnostics as attributes.

    An analyzer returns this. It is a dict of arrays that run over the inputs, such as
    ``result["ST"]``. It can be pickled, and prints as a table.

    Attributes
    ----------
    names : list of str
        The inputs or groups.
    mean, variance : float
        The moments of the output over the domain.
    acceptance : float
        The estimated probability of the domain, less any excluded part. With
        equalities, it is the domain's share of their plane. With observations, it
        includes the probability of matching them, where a likelihood counts relative to
        its maximum.
    conf_level : float
        The level of the intervals. `Result.interval` gives their ends, and the
        ``_conf`` keys hold the distance from each value to the farther end.
    runs : int
        The number of rows of X.
    share_kept : float
        The share of those rows on which the indices are based.
    exclusion : Result or None
        If rows were excluded, each input's first-order index for whether a row was
        kept.
    control_variate : bool
        Whether a surrogate was used to reduce the sampling error.
    surrogate_r2 : float
        The surrogate's coefficient of determination on held-out runs, or NaN if none
        was fitted.
    runs_outside : int
        The number of rows that lie outside the domain.
    learned_law : bool
        Whether the input distribution is that of the rows of X, because no bounds were
        given.
    noise_share, noise_share_conf : float
        The share of the variance that is random noise, and its half-width. Both are NaN
        without replicates.
    of_mean : Result or None
        If replicates differ, the indices of the mean output. In the indices of single
        runs, the noise is part of every ST.
    direction : numpy.ndarray
        For each input, from -1 if the output only falls as that input alone rises, to 1
        if it only rises. It is 0 if both occur equally, or if no change is seen. It is
        NaN for categories, groups and inputs in an equality, and without a surrogate or
        pairs of runs.
    probability : float
        The probability of the outcome, or NaN if none was given.
    EVPI : float
        For a decision, the expected value of perfect information about all inputs.
        Otherwise it is NaN.
    best : str or None
        For a decision, the option with the best mean.
    options : pandas.DataFrame or None
        For a decision, each option's ``mean``, its ``loss`` against the best, and its
        probability ``chance_best`` of being best, with the ends ``_low`` and ``_high``.
    calibration : pandas.DataFrame or None
        For a calibrated study, a row for each input. ``low``, ``median`` and ``high``
        are its calibrated 5%, 50% and 95% quantiles, and ``prior_low`` and
        ``prior_high`` are the stated ones. ``variance_reduction`` is the share of its
        variance that the observations remove.
    surrogate : Surrogate or None
        The surrogate that the analysis fitted. A pickle omits it.
    problem : dict or None
        The problem that the analyzer was given, as in SALib. A pickle omits it.

    Examples
    --------
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
    >>> result.names, result["S1"].round(2), round(result.mean, 2)
    (['a', 'b'], array([0.2, 0.8]), 1.5)
    """

    exclusion: "Result | None" = None
    of_mean: "Result | None" = None
    surrogate: Any = None
    problem: Any = None

    def __getstate__(self) -> dict[str, Any]:
        ranges_of(self)  # The finding needs these two.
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
        """Draw SALib's bar charts, with a panel for each kind of index.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of Axes, optional
            The Axes to draw on, in the order ST, S1, S2 and Shapley effects. Indices
            for which there is none are omitted. By default, a new figure is made.
        normalized : bool, default True
            Whether Shapley effects are shown as shares of the variance.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray of Axes
            The panels, as in SALib. That of S2 shows at most the 21 largest pairs.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
        >>> total, first = result.plot()
        """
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
        """Interpret the result in words.

        A statement is made only if it is true for all values within the intervals.

        Returns
        -------
        str
            The finding, its precision, and a few sentences on each input or on the
            strongest.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
        >>> result.explain().splitlines()[0]
        'b matters most. Higher b raises the output.'
        """
        return explanation(self)

    def methods_text(self) -> str:
        """Write a paragraph for the methods section of a paper.

        It describes what this analysis did: the design, the runs, the surrogates and
        their validation, the intervals, and the software versions. A result that an
        earlier release stored gives a shorter paragraph.

        Returns
        -------
        str
            The paragraph, followed by a list of the works that it cites.

        Examples
        --------
        >>> from salib_constrained import analyze, sample
        >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
        >>> X = sample.feasible.sample(problem, 32, seed=1)
        >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
        >>> result.methods_text()[:49]
        "We estimated first-order and total Sobol' indices"
        """
        return methods_text([self])

    def __str__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str:
        return html_of(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
