"""`report`: a study as one page, with the finding first."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .. import plotting
from .._arrays import Problem, evenly
from ..data.learned_law import has_no_law
from ..data.runs import Runs, read_runs
from ..files.text import FilePath
from ..files.writing import check_writable, whole_file
from ..results.indices import ranking_key, record_of, views_of
from ..results.reporter import MASKED
from ..results.result import Result
from ..results.several import Results, by_output
from ..results.words.finding import finding, trust
from ..results.words.overview import overall_finding, overall_trust, varying
from ..studies.surrogate import Source, Surrogate, source_of
from .histogram import histogram
from .markup import element, page, paragraphs, picture, table
from .record import how_to_repeat, problem_table

_MOST_TABLES, _MOST_CELLS, _MOST_PAIRS = 6, 3000, 20
_POINTS = (0.05, 0.5, 0.95)
_MASKED_NOTE = (
    "They are not drawn, since the runs were chosen by a mask that this report does "
    "not have. With where given as text, they would be."
)
_MEANINGS = {
    "S1": (
        "Main effect (S1)",
        "the share of the output's variance that knowing this input alone removes",
    ),
    "ST": (
        "Total effect (ST)",
        "the share that is left when all other inputs are known. Under constraints it "
        "can be smaller than S1",
    ),
    "shapley_normalized": (
        "Shapley effect",
        "the input's fair share of the variance. These sum to 1",
    ),
    "mu_star": (
        "mu_star",
        "the mean size of the output's change for a step across the input's whole "
        "range",
    ),
}


def report(
    path: FilePath,
    result: Any,
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
) -> None:
    """Write one HTML file to send to a colleague. It needs no network.

    It starts with the finding and how far to trust it. The indices and the warnings
    follow and, if the result has a surrogate, the output's distribution and the fit.

    Parameters
    ----------
    path : str or Path
    result : Result, Results or Study
    problem : dict, optional
        Adds the inputs, the constraints and a picture of the domain.
    X, Y : array or DataFrame, optional
        With the problem, they add the main effects and the runs themselves. A
        Study brings its own.
    """
    check_writable(path)
    if hasattr(result, "converged"):
        if X is None and problem:
            X, Y = result.X, result.Y
        result = result.result
    if (
        not isinstance(result, Mapping)
        or not result
        or not all(isinstance(e, Result) for e in by_output(result).values())
    ):
        raise ValueError(
            "result must come from run or from an analyzer of salib_constrained."
        )
    if (X is not None or Y is not None) and problem is None:
        raise ValueError("X and Y need the problem too. Give all three, or none.")
    results = result if isinstance(result, Results) else Results(by_output(result))
    first, runs = next(iter(results.values())), None
    with warnings.catch_warnings(), plt.ioff():
        warnings.simplefilter("ignore", UserWarning)  # The analysis has given its own.
        if problem is not None and (X is not None or Y is not None):
            runs = read_runs(
                problem, X, Y, record_of(first).recipe.get("where"), learn=True
            )
            if (len(runs.X), len(runs.outputs)) != (first.runs, len(results)):
                raise ValueError(
                    f"The result is of {first.runs:,} runs and {len(results)} outputs, "
                    f"and X and Y have {len(runs.X):,} and {len(runs.outputs)}. Give "
                    "those that were analyzed."
                )
        parts = [*_finding(results), *_indices(results), *_warnings(first)]
        parts += _domain(problem, runs) if problem is not None else ()
        parts += _model(results, runs)
        parts += how_to_repeat(first, runs)
    named = runs.outputs if runs is not None else list(results)
    subject = "the output" if named == ["Y"] else named[0]
    if len(results) > 1:
        subject = f"{len(results):,} outputs"
    with whole_file(path) as file:
        file.write(page(f"Which inputs matter for {subject}", parts).encode())


def _drawn(draw: Callable[[], Any], description: str) -> str:
    try:
        figure = draw()
    except ValueError as error:
        return paragraphs([f"This picture cannot be drawn: {error}"], "note")
    try:
        return picture(figure, description)
    finally:
        plt.close(figure)


def _finding(results: Results) -> Iterator[str]:
    first, several = next(iter(results.values())), len(results) > 1
    lines = overall_finding(results) if several else finding(first)
    yield f"<div class=finding>{paragraphs(lines)}</div>"
    yield element("h2", "How far to trust it")
    yield paragraphs(overall_trust(results) if several else trust(first))
    if count := len(record_of(first).warnings or ()):
        yield paragraphs(
            [f"The analysis gave {count} warning{'s' * (count > 1)}; see below."]
        )


def _indices(results: Results) -> Iterator[str]:
    first, many = next(iter(results.values())), len(results) > _MOST_TABLES
    keys = [key for key in _MEANINGS if key in first]
    yield element("h2", "The indices")
    level = (
        f"{first.conf_level:.0%} confidence interval"
        if first.conf_level > 0
        else "likely error"
    )
    meanings = [f"{_MEANINGS[key][0]}: {_MEANINGS[key][1]}." for key in keys]
    yield paragraphs([*meanings, f"Each value comes with its {level}."], "note")
    yield _drawn(
        lambda: plotting.indices(results, along=many),
        "The indices with their intervals",
    )
    names = list(results)
    shown = evenly(
        len(names), max(1, min(_MOST_TABLES, _MOST_CELLS // len(first.names)))
    )
    if len(shown) < len(names):
        yield paragraphs([f"The tables show {len(shown)} of the outputs."], "note")
    for name in (names[at] for at in shown):
        for kind, each in views_of(results[name]).items():
            if title := ", ".join(
                filter(None, [str(name) * (len(results) > 1), kind.capitalize()])
            ):
                yield element("h3", title)
            yield from _tables(each, keys)


def _tables(result: Result, keys: list[str]) -> Iterator[str]:
    def cells(key: str) -> Any:
        form = ".3g" if key == "mu_star" else ".3f"
        each = zip(*(np.ravel(e) for e in (result[key], *result.interval(key))))
        return [
            (f"{v:{form}}", f"({a:{form}} to {b:{form}})") if v == v else "none"
            for v, a, b in each
        ]

    columns = [result.names, *map(cells, keys)]
    order = np.argsort(-np.nan_to_num(result[ranking_key(result)]), kind="stable")
    headings = ["Input", *(_MEANINGS[key][0] for key in keys)]
    yield table(headings, ([each[at] for each in columns] for at in order))
    if "S2" in result:
        sizes = np.abs(result["S2"]).ravel()
        pairs = cells("S2")
        names = result.names
        largest = np.argsort(-sizes)[: min(_MOST_PAIRS, int(np.isfinite(sizes).sum()))]
        rows = (
            [names[at // len(names)], names[at % len(names)], pairs[at]]
            for at in largest
        )
        yield table(["Input", "with", "Joint effect beyond their own (S2)"], rows)


def _warnings(result: Result) -> Iterator[str]:
    yield element("h2", "Warnings")
    if record_of(result).warnings is None:
        yield paragraphs(["This result has no record of its warnings."])
    else:
        yield paragraphs(record_of(result).warnings or ["The analysis gave none."])


def _domain(problem: Problem, runs: Runs | None) -> Iterator[str]:
    yield element("h2", "The inputs and their domain")
    yield from problem_table(problem)
    if runs is not None or not has_no_law(problem):
        domain: Any = problem if runs is None else runs.domain
        yield _drawn(
            lambda: plotting.domain(domain), "Feasible points for pairs of inputs"
        )


def _model(results: Results, runs: Runs | None) -> Iterator[str]:
    """For the output that varies most."""
    if not (found := varying(results)):
        return
    name = max(found, key=lambda each: found[each].variance)
    result, column = results[name], list(results).index(name)
    which = f" This is {name}, which varies most." * (len(results) > 1)
    recipe, fitted = record_of(result).recipe, result.surrogate
    if fitted is not None:
        yield from _distribution(fitted, result.conf_level, which)
    if runs is not None:
        one = runs.part(columns=[column])
        if fitted is not None:  # Its runs know of a mask too.
            selection = source_of(fitted).runs.selection
            own = column if selection.wanted.shape[1] > 1 else 0
            one = replace(one, selection=selection.part(slice(None), [own]))
        elif MASKED in recipe:
            yield element("h2", "The main effects")
            yield paragraphs([_MASKED_NOTE], "note")
            return
        elif "regressor" not in recipe:  # The user's own is no longer at hand.
            fitted = Surrogate(Source(one, "omit"))
        yield from _main_effects(one, which)
    if np.isfinite(result.surrogate_r2) and (fitted or runs):
        yield element("h2", "The fit")
        yield paragraphs(
            [
                "A surrogate model is a quick stand-in that is fitted to the runs. "
                f"This study's predicts {result.surrogate_r2:.1%} of the variance of "
                f"runs that it has not seen. The intervals allow for the rest.{which}"
            ],
            "note",
        )
        if fitted is not None:
            yield _drawn(
                lambda: plotting.surrogate(fitted), "The runs against their predictions"
            )


def _distribution(fitted: Surrogate, level: float, which: str) -> Iterator[str]:
    values, lows, highs = (np.ravel(e) for e in fitted.quantile(list(_POINTS), level))
    yield element("h2", "The output's distribution")
    yield paragraphs(
        [
            "These are the values that the output takes over the whole domain, and not "
            f"only in the runs. Each point comes with its {level:.0%} confidence "
            f"interval.{which}"
        ],
        "note",
    )
    labels = [f"{share:.0%}" for share in _POINTS]
    yield _drawn(
        lambda: histogram(fitted, dict(zip(labels, values))),
        "A histogram of the output",
    )
    # Enough digits to tell the three apart, even far from 0.
    digits = 4 + int(np.log10(np.abs(values).max() / (np.ptp(values) or np.inf) + 1))
    cells = [
        (f"{value:.{digits}g}", f"({low:.{digits}g} to {high:.{digits}g})")
        for value, low, high in zip(values, lows, highs)
    ]
    yield table(["With a chance of", "the output is at most"], zip(labels, cells))


def _main_effects(one: Runs, which: str) -> Iterator[str]:
    domain: Any = one.domain
    yield element("h2", "The main effects")
    yield paragraphs(
        [
            "Each line is the mean output at a value of one input, and each dot a "
            f"run.{which}"
        ],
        "note",
    )
    yield _drawn(
        lambda: plotting.main_effects(domain, one, None, nan_policy="omit"),
        "The mean output against each input",
    )
