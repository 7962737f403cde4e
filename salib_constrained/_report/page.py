"""`report`: a study as one page, from its finding to its provenance."""

import csv
import hashlib
import io
import platform
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .. import plotting
from .._data.given_inputs import has_no_law
from .._data.runs import Runs, read_runs
from .._domain.marginals import Marginal
from .._files.text import FilePath
from .._files.writing import check_writable, inert, whole_file
from .._results.display_names import relabelled
from .._results.finding import finding, probability_lines
from .._results.indices import KEYS, record_of, shown_keys, views_of
from .._results.multi_output import (
    Results,
    by_output,
    is_series,
    labelled,
    of_interest,
    overview_of,
)
from .._results.overview import Overview
from .._results.plot_style import strongest_first
from .._results.procedure import installed_versions
from .._results.result import Result
from .._results.trust import has_indices, low_precision, trust
from .._utils.arrays import Floats, Ints, Problem, evenly
from .._utils.messages import (
    display_name,
    listed,
    probability_with_ends,
    quoted,
    stage,
    with_ends,
    working,
)
from .markup import download, drawn, element, folded, note, page, paragraphs, table
from .output_sections import model_sections, outcome_picture

# Runs that need more bytes than the first limit are identified only by a checksum.
_MOST_BYTES, _MOST_CORRELATIONS, _MOST_LEVELS = 700_000, 200, 13


def problem_table(problem: Problem, labels: Mapping[str, str]) -> Iterator[str]:
    """Tabulate the problem's inputs and constraints."""
    columns = {"Input": list(problem["names"])}
    if any(name in labels for name in map(str, problem["names"])):
        columns["Label"] = [labels.get(str(name), "") for name in problem["names"]]
    for heading, key in (
        ("Distribution", "dists"),
        ("Bounds or parameters", "bounds"),
        ("Group", "groups"),
    ):
        if problem.get(key) is not None:
            columns[heading] = [_described(item) for item in problem[key]]
    yield table(list(columns), zip(*columns.values()))
    if "Distribution" not in columns and "Bounds or parameters" in columns:
        yield paragraphs(
            [
                "Each input is uniform between its bounds, as far as the constraints "
                "allow."
            ],
            "note",
        )
    yield from _constraints(problem, ["There are no constraints."])
    if problem.get("corr") is not None:
        corr, names = problem["corr"], list(problem["names"])
        names = list(getattr(corr, "columns", names))
        pairs = np.argwhere(np.triu(np.asarray(corr, float), 1))[:_MOST_CORRELATIONS]
        yield table(
            ["Input", "with", "Correlation"],
            ([names[i], names[j], f"{np.asarray(corr)[i, j]:g}"] for i, j in pairs),
        )


def column_table(runs: Runs) -> Iterator[str]:
    """Tabulate what X holds, for inputs that have no bounds."""

    def values(marginal: Marginal, column: Floats) -> str:
        levels = np.unique(column)
        if marginal.discrete or len(levels) == 1:
            shown = (
                marginal.shown(levels)
                if marginal.labels
                else map("{:.6g}".format, levels)
            )
            return listed(shown, _MOST_LEVELS)
        return f"{levels[0]:.4g} to {levels[-1]:.4g}"

    names = [_named(runs.domain.labels, name) for name in runs.domain.names]
    cells = map(values, runs.domain.marginals, runs.X.T)
    yield table(["Input", "Values in the table"], zip(names, cells))
    yield from _constraints(runs.problem, [])


def _named(labels: Mapping[str, str], name: str) -> str | tuple[str, str]:
    """Return a table's cell with a name's label, followed by the name itself."""
    return (labels[name], name) if name in labels else name


def _constraints(problem: Problem, otherwise: list[str]) -> Iterator[str]:
    """Yield a paragraph for each constraint, or the lines `otherwise`."""
    given = problem.get("constraints")
    items = given if isinstance(given, list | tuple) else [given] * (given is not None)
    yield paragraphs([f"Constraint: {_described(one)}" for one in items] or otherwise)


def _described(thing: Any) -> str:
    """Write an entry of the problem, such as a frozen distribution, as text."""
    # One of SciPy's distributions.
    if hasattr(thing, "dist") and hasattr(thing, "args"):
        given = [*map(str, thing.args), *(f"{k}={v}" for k, v in thing.kwds.items())]
        return f"{thing.dist.name}({', '.join(given)})"
    if isinstance(thing, list | tuple | np.ndarray):
        return ", ".join(map(_described, thing))
    if hasattr(thing, "A") and hasattr(thing, "lb"):
        matrix = np.asarray(thing.A).tolist()
        return f"{thing.lb.tolist()} <= {matrix} x <= {thing.ub.tolist()}"
    function = getattr(thing, "fun", thing)
    if callable(function):
        return f"the function {getattr(function, '__name__', type(function).__name__)}"
    return "" if thing is None else str(thing)


def how_to_repeat(result: Result, runs: Runs | None) -> Iterator[str]:
    """Yield the section with the options, versions and digests of a study."""
    yield element("h2", "To repeat this study")
    rows = [
        ["Runs", f"{result.runs:,}"],
        *([key, value] for key, value in record_of(result).recipe.items()),
    ]
    if runs is not None:
        weights = [] if runs.weights is None else [runs.weights]
        numbers = np.column_stack([runs.X, runs.Y, *weights]).astype("<f8")
        rows.append(
            [
                "SHA-256 of X beside Y, as doubles",
                hashlib.sha256(numbers.tobytes()).hexdigest(),
            ]
        )
    procedure = record_of(result).procedure
    heading = "Versions" if procedure else "Versions that wrote this report"
    made = [*(procedure.versions if procedure else installed_versions())]
    if not procedure or procedure.versions == installed_versions():
        made.append(f"Python {platform.python_version()}")
    yield table(["What", "Value"], [*rows, [heading, ", ".join(made)]])
    if runs is not None and numbers.size * 21 <= _MOST_BYTES:
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        headings = [*runs.domain.names, *runs.outputs, *["weight"] * len(weights)]
        writer.writerow(map(inert, headings))
        writer.writerows(numbers.tolist())
        yield download("runs.csv", file.getvalue().encode(), "Save the runs as CSV")
    else:
        yield paragraphs(
            ["The runs are not in this file. Keep X and Y with it."], "note"
        )


_MOST_TABLES, _MOST_CELLS, _MOST_PAIRS = 6, 3000, 20
# Of more outputs than these, in a series or with names, only some get a row or a table.
_MOST_STEPS, _MOST_NAMED = 12, 100


def report(
    path: FilePath,
    result: Any,
    problem: Problem | None = None,
    X: Any = None,
    Y: Any = None,
) -> None:
    """Write a study as one self-contained HTML file.

    The page starts with the finding, its precision and any warnings. The indices
    follow, then the output's distribution, the fit of any surrogate, and a methods
    paragraph.

    Parameters
    ----------
    path : str or Path
        The file to write.
    result : Result, Results or Study
        The result of an analyzer or of `run`.
    problem : dict, optional
        It adds the inputs, the constraints and a plot of the domain.
    X : array_like or DataFrame, optional
        The inputs of the runs. With Y, they add the effect curves and the runs
        themselves. They need the problem if the analysis had one. A `Study` has its
        own.
    Y : array_like, DataFrame or dict, optional
        The outputs of the runs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from salib_constrained import analyze, sample
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1]] * 2}
    >>> X = sample.feasible.sample(problem, 32, seed=1)
    >>> result = analyze.surrogate.analyze(problem, X, X @ [1, 2])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report(path := pathlib.Path(folder, "study.html"), result)
    ...     "b matters most" in path.read_text("utf-8")
    True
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
    results = result if isinstance(result, Results) else Results(by_output(result))
    first = next(iter(results.values()))
    with working("Writing the report"), warnings.catch_warnings(), plt.ioff():
        warnings.simplefilter("ignore", UserWarning)  # The analysis has given its own.
        runs = None if X is None and Y is None else _runs(results, problem, X, Y)
        with stage(0.3):
            parts = [*_finding(results), *_calibration(results), *_indices(results)]
        with stage(0.5):
            parts += model_sections(results, runs)
        if problem is not None or runs is not None:
            parts += _domain(problem or {}, runs, record_of(first).labels)
        parts += [*_methods(results), *how_to_repeat(first, runs)]
    with whole_file(path) as file:
        file.write(page(_title(results, runs), parts).encode())


def _runs(results: Results, problem: Problem | None, X: Any, Y: Any) -> Runs:
    """Read the report's X and Y, and check that they are the result's."""
    first = next(iter(results.values()))
    record = record_of(first)
    if problem is None and not first.learned_law:
        raise ValueError("X and Y need the problem too. Give all three, or none.")
    weights = record.recipe.get("weights")
    if weights is None and record.weights is not None and not isinstance(X, Runs):
        weights = np.pad(record.weights, (0, max(len(X) - len(record.weights), 0)))
        problem = problem or {"names": first.names}
    runs = read_runs(problem, X, Y, record.recipe.get("where"), True, weights=weights)
    # An outcome or a decision may read several outputs.
    outputs = len(runs.outputs) if record.outcome or record.decision else len(results)
    if (len(runs.X) - record.pending, len(runs.outputs)) != (first.runs, outputs):
        raise ValueError(
            f"The result is of {first.runs:,} runs and {outputs} outputs, and X and Y "
            f"have {len(runs.X):,} and {len(runs.outputs)}. Give those that were "
            "analyzed."
        )
    return runs


def _methods(results: Results) -> Iterator[str]:
    """Yield the section with the paragraph for a paper, and its references."""
    paragraph, _, _, *references = results.methods_text().split("\n")
    yield element("h2", "Methods")
    yield paragraphs([paragraph])
    yield paragraphs(references, "note")


def _title(results: Results, runs: Runs | None) -> str:
    """Choose the report's title by the question that was asked."""
    first = next(iter(results.values()))
    if asked := record_of(first).outcome:
        return f"What decides whether {asked.text}"
    if record_of(first).decision:
        return "Which option is best, and what is worth learning"
    if record_of(first).calibrated and len(results) > 1:
        return "Which inputs still matter, given the observations"
    if len(results) > 1:
        return f"Which inputs matter for {len(results):,} outputs"
    (name,) = runs.outputs if runs else results
    name = display_name(record_of(first).labels, name)
    return f"Which inputs matter for {'the output' if name == 'Y' else name}"


def _finding(results: Results) -> Iterator[str]:
    """Yield the section with the finding and its precision."""
    first = next(iter(results.values()))
    shown = relabelled(first)
    if len(results) == 1:
        low = low_precision(shown) if has_indices(shown) else []
        lines, trusted = finding(shown), trust(shown)
    else:
        overview = overview_of(results, with_labels=True)
        low, lines, trusted = (
            overview.low_precision(),
            overview.finding(),
            overview.trust(),
        )
    # Of several outputs, none is set in bold above the others.
    probability = probability_lines(first) if len(results) == 1 else []
    rest = [line for line in lines if line not in (*low, *probability)]
    n_bold = int(len(results) == 1)
    caveat = paragraphs(low, "caveat")
    box = paragraphs(rest[:n_bold], "lead") + paragraphs(rest[n_bold:])
    if probability:  # The probability may be precise even if the indices are not.
        box, caveat = paragraphs(probability, "lead") + caveat + box, ""
    yield f"{caveat}<div class=finding>{box}</div>"
    if len(results) == 1:
        yield from outcome_picture(first)
        yield from _options(shown)
    if trusted:
        yield element("h2", "Precision and scope")
        yield paragraphs(trusted)
    if len(of_interest(results)) > _MOST_TABLES:
        yield from _each_output(overview)


def _options(result: Result) -> Iterator[str]:
    """Yield the table of a decision's options."""
    if not (decision := record_of(result).decision):
        return
    yield element("h2", "The options")
    rows = (
        [
            name,
            *(with_ends(*decision.table[key][:, at]) for key in ("mean", "loss")),
            probability_with_ends(*decision.table["chance_best"][:, at]),
        ]
        for at, name in enumerate(decision.options)
    )
    yield table(
        ["Option", "Mean", "Loss against the best", "Probability of being best"], rows
    )


def _calibration(results: Results) -> Iterator[str]:
    """Yield the section on what the observations have changed."""
    if (inputs := results.calibration) is None:
        return
    yield element("h2", "What the observations have changed")
    yield note(
        "Everything on this page holds for the inputs that match the observations. The "
        "table gives each input's median and its central 90% range, before and after."
    )
    yield drawn(
        lambda: plotting.calibration(results),
        "The inputs and the observed outputs, before and after calibration",
    )
    rows = (
        [
            _named(record_of(next(iter(results.values()))).labels, name),
            "a category"
            if np.isnan(row.low)
            else f"{row.prior_low:.4g} to {row.prior_high:.4g}",
            ""
            if np.isnan(row.low)
            else (f"{row['median']:.4g}", f"({row.low:.4g} to {row.high:.4g})"),
            f"{round(100 * row.variance_reduction)}%",
        ]
        for name, row in inputs.iterrows()
    )
    yield table(["Input", "Stated", "Calibrated", "Variance removed"], rows)


def _each_output(overview: Overview) -> Iterator[str]:
    """Yield the table that summarises each of several outputs."""
    names = list(overview.verdicts if overview.series else overview.results)
    most = _MOST_STEPS if overview.series else _MOST_NAMED
    shown = [names[at] for at in evenly(len(names), most)]
    grades = {name: verdict.grade for name, verdict in overview.verdicts.items()}
    yield element("h2", "Output by output")
    if len(shown) < len(overview.results):
        yield note(f"These are {len(shown)} of the {len(overview.results):,} outputs.")
    rows = ([name, grades.get(name, ""), overview.reading(name)] for name in shown)
    yield table(["Output", "Precision", "Finding"], rows)


def _indices(results: Results) -> Iterator[str]:
    """Yield the section with the plots and tables of the indices."""
    results = of_interest(results)
    every = {
        display_name(record_of(result).labels, name): result
        for name, result in labelled(results).items()
        if has_indices(result)
    }
    if not every:
        return
    first, many = next(iter(every.values())), len(results) > _MOST_TABLES
    keys = shown_keys(first)
    yield element("h2", "The indices")
    level = (
        f"{first.conf_level:.0%} confidence interval"
        if first.conf_level > 0
        else "likely error"
    )
    meanings = [f"{KEYS[key].title}: {KEYS[key].meaning}." for key in keys]
    if record_of(first).outcome:
        meanings.append(
            "The output here is the indicator of the outcome: 1 if it is met, and 0 if "
            "not."
        )
    yield paragraphs([*meanings, f"Each value comes with its {level}."], "note")
    yield drawn(
        lambda: plotting.indices(results, along=many),
        "The indices with their intervals",
    )
    order = strongest_first(
        [v for result in every.values() for v in views_of(result).values()]
    )
    names, most = list(every), _MOST_TABLES if is_series(results) else _MOST_NAMED
    shown = evenly(len(names), max(1, min(most, _MOST_CELLS // len(first.names))))
    if len(shown) < len(names):
        yield note(f"The tables show {len(shown)} of the outputs.")
    for name in (names[at] for at in shown):
        parts = []
        for kind, view in views_of(every[name], mean_first=True).items():
            titles = [name * (1 < len(results) <= _MOST_TABLES), kind]
            title = ", ".join(filter(None, titles)) if titles[0] else kind.capitalize()
            parts += [element("h3", title)] * bool(title) + [
                *_tables(view, keys, order)
            ]
        yield folded(f"The output {quoted(name)}", parts) if many else "\n".join(parts)


def _tables(result: Result, keys: list[str], order: Ints) -> Iterator[str]:
    """Yield the tables of one result's indices, with their intervals."""

    def cells(key: str) -> Any:
        form = ".4g" if key in KEYS and KEYS[key].in_units else ".3f"
        intervals = zip(*(np.ravel(e) for e in (result[key], *result.interval(key))))
        return [
            (f"{v:{form}}", f"({a:{form}} to {b:{form}})") if v == v else "none"
            for v, a, b in intervals
        ]

    names = [_named(record_of(result).labels, name) for name in result.names]
    columns = [names, *map(cells, keys)]
    headings = ["Input", *(KEYS[key].title for key in keys)]
    yield table(headings, ([column[at] for column in columns] for at in order))
    if "S2" in result:
        sizes = np.abs(result["S2"]).ravel()
        pairs = cells("S2")
        largest = np.argsort(-sizes)[: min(_MOST_PAIRS, int(np.isfinite(sizes).sum()))]
        rows = (
            [names[at // len(names)], names[at % len(names)], pairs[at]]
            for at in largest
        )
        yield table(["Input", "with", "Second-order index (S2)"], rows)


def _domain(
    problem: Problem, runs: Runs | None, labels: Mapping[str, str]
) -> Iterator[str]:
    """Yield the section on the inputs and their domain."""
    yield element("h2", "The inputs and their domain")
    if runs is not None and runs.learned:
        yield from column_table(runs)
        stated: Any = runs.domain
        yield drawn(
            lambda: plotting.domain(stated, runs), "The runs for pairs of inputs"
        )
        return
    yield from problem_table(problem, labels)
    if not has_no_law(problem):
        domain: Any = problem if runs is None else runs.domain
        yield drawn(
            lambda: plotting.domain(domain), "Feasible points for pairs of inputs"
        )
