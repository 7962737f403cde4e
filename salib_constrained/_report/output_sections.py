"""The part of a report that shows one output: its runs, distribution and fit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .. import plotting
from .._answers.surrogate import SingleOutput, Surrogate, all_runs, is_fitted, of_output
from .._data.runs import Runs
from .._domain.domain import outside_rows
from .._results.builder import MASKED
from .._results.display_names import relabelled
from .._results.indices import ranger_of, record_of
from .._results.multi_output import Results, is_series, labelled, of_interest, varying
from .._results.result import Result
from .._results.trust import lost_runs
from .._utils.messages import display_name, in_stages, quoted
from ..plotting import _surrogate as pictures
from .markup import drawn, element, note, section, table

_MOST_SECTIONS = 6
_POINTS = (0.05, 0.5, 0.95)
_MASKED_NOTE = (
    "They are not drawn, since the runs were chosen by a mask that this report does "
    "not have. With where given as text, they would be."
)
_STORED_NOTE = (
    "They are not drawn, since this calibrated result was stored without its surrogate."
)
_GUESSED_NOTE = (
    "The runs leave a part of the domain unsampled, so the histogram is partly an "
    "extrapolation. Rely on the intervals below it."
)


def model_sections(results: Results, runs: Runs | None) -> Iterator[str]:
    """Yield the sections on each of a few outputs, or on one that stands for many."""
    every, results = labelled(results), of_interest(results)
    shown = partial(display_name, record_of(next(iter(results.values()))).labels)
    notes = dict.fromkeys(by_name := varying(labelled(results)), "")
    if by_name and len(results) > _MOST_SECTIONS:
        name = next(iter(by_name))
        notes = {name: f" This is the first output, {quoted(shown(name))}."}
        if is_series(results):
            name = max(by_name, key=lambda name: by_name[name].variance)
            notes = {
                name: f" This is the output {quoted(shown(name))}, which varies most."
            }
    for name, which in in_stages(notes.items()):
        result, column = every[name], list(every).index(name)
        if record_of(result).outcome:
            parts = _of_an_outcome(result, which)
        else:
            one = runs and replace(
                runs.part(columns=[column]), outputs=[runs.title(column)]
            )
            parts = _of_an_output(result, one, column, which)
        if len(every) > 1 and len(results) <= _MOST_SECTIONS:
            yield from section(f"The output {shown(name)}", parts)
        else:
            yield from parts


def _of_an_output(
    result: Result, one: Runs | None, column: int, which: str
) -> Iterator[str]:
    """Yield the sections on one output's lost runs, distribution, effects and fit."""
    recipe, fitted = record_of(result).recipe, result.surrogate
    known = one
    if fitted is not None:  # Its runs also hold any mask.
        runs = all_runs(fitted)
        known = runs.part(columns=[column if len(runs.outputs) > 1 else 0])
        one = one and replace(one, selection=known.selection, observed=known.observed)
    elif record_of(result).calibrated:
        yield element("h2", "How each input acts") + note(_STORED_NOTE)
        return
    elif one and MASKED in recipe:
        yield element("h2", "How each input acts") + note(_MASKED_NOTE)
        return
    if known:
        yield from _lost_runs(result, known, which)
    if fitted is not None:
        yield from _distribution(result, fitted, which)
    elif (
        one and "regressor" not in recipe
    ):  # The user's regressor is no longer available.
        fitted = Surrogate(one, "omit")
    if one:
        yield from _main_effects(fitted or Surrogate(one, "omit"), which)
    if np.isfinite(result.surrogate_r2) and (fitted or one):
        yield from _fit(result, [fitted] if fitted else [], which)


def outcome_picture(result: Result) -> Iterator[str]:
    """Yield the map of an outcome's probability, if its surrogate is available."""
    if ranger_of(result):
        yield drawn(lambda: plotting.outcome(result), "The outcome's probability")


def _of_an_outcome(result: Result, which: str) -> Iterator[str]:
    """Yield the sections on the outputs that an outcome reads."""
    if result.surrogate is None:
        return
    runs = all_runs(result.surrogate)
    yield from _lost_runs(result, runs, which)
    if is_fitted(
        result.surrogate
    ):  # Else an output is a yes or no, and has no fit of its own.
        count = len(runs.outputs)
        fitted = [of_output(result.surrogate, column) for column in range(count)]
        if count == 1:
            yield from _distribution(result, fitted[0], which)
        least = " That is for the output that it predicts worst." * (count > 1)
        yield from _fit(result, fitted[:4], least + which)


def _lost_runs(result: Result, runs: Runs, which: str) -> Iterator[str]:
    """Yield the section on where runs failed or were excluded."""
    if result.exclusion is None or (runs.observed and runs.observed.text):
        return
    if record_of(result).pending:
        runs = runs.finished("pending")[0]
    failed = record_of(result).failed
    fate = " or ".join(["failed"] * (failed > 0) + ["excluded"] * (failed < 1))
    effects = np.nan_to_num(result.exclusion["S1"]) + runs.domain.varying
    columns = np.argsort(-effects, kind="stable")[:2].tolist()
    kept = runs.usable.all(axis=1) & ~outside_rows(runs.domain, runs.X)
    yield element("h2", f"Where runs {'failed' if failed == 1 else 'were lost'}")
    yield note(lost_runs(relabelled(result)) + which)
    yield drawn(
        lambda: pictures.lost_runs(runs, kept, columns, fate.capitalize()),
        "The runs that are kept, and the others",
    )


def _fit(result: Result, fitted: list[Surrogate], which: str) -> Iterator[str]:
    """Yield the section on the cross-validation of the surrogate."""
    share = np.floor(1000 * result.surrogate_r2) / 1000
    predicts = (
        f"{'over ' if share >= 0.999 else ''}{min(share, 0.999):.1%}"
        if share > 0
        else "none"
    )
    yield element("h2", "The fit")
    yield note(
        "A surrogate is a fast approximation of the model that is fitted to the runs. "
        f"In cross-validation, it predicts {predicts} of the variance of the held-out "
        f"runs. The intervals allow for the rest.{which}"
    )
    for predictions in fitted:
        yield drawn(
            partial(plotting.surrogate, predictions),
            "The runs against their predictions",
        )


def _distribution(result: Result, fitted: Surrogate, which: str) -> Iterator[str]:
    """Yield the section with an output's histogram and quantiles."""
    level = result.conf_level
    values, lows, highs = SingleOutput(fitted).quantiles(np.array(_POINTS), level)
    cases = "over the whole domain, and not only in the runs"
    if result.exclusion is not None:
        cases = "over the part of the domain where runs are kept"
    if record_of(result).calibrated:
        cases = "over the inputs that match the observations"
    elif result.learned_law:
        cases = "over the distribution of the table's rows"
    yield element("h2", "The output's distribution")
    yield note(
        f"These are the values that the output takes {cases}. Each quantile comes with "
        f"its {level:.0%} confidence interval.{which}"
    )
    predictions, at = SingleOutput(fitted).fitted()
    if predictions.guessed[at]:
        yield note(_GUESSED_NOTE)
    labels = [f"{share:.0%}" for share in _POINTS]
    yield drawn(
        lambda: pictures.histogram(fitted, dict(zip(labels, values))),
        "A histogram of the output",
    )
    # Enough digits to tell the three apart, even far from 0.
    digits = 4 + int(np.log10(np.abs(values).max() / (np.ptp(values) or np.inf) + 1))
    cells = [
        (f"{value:.{digits}g}", f"({_ends(low, high, digits)})")
        for value, low, high in zip(values, lows, highs)
    ]
    yield table(["With a probability of", "the output is at most"], zip(labels, cells))


def _ends(low: float, high: float, digits: int) -> str:
    """Format an interval, either end of which may be infinite."""
    lower, upper = (f"{end:.{digits}g}" for end in (low, high))
    if np.isfinite(low):
        return f"{lower} to {upper}" if np.isfinite(high) else f"{lower} or more"
    return f"{upper} or less" if np.isfinite(high) else "the runs rule out no value"


def _main_effects(fitted: Surrogate, which: str) -> Iterator[str]:
    """Yield the section with the tornado and the effect curves."""
    yield element("h2", "How each input acts")
    yield note(
        "Each bar spans the output's values as one input varies and the others are "
        "held constant. Each solid line is the mean output at a value of one input, "
        f"with its confidence interval as a band, and each dot a run.{which}"
    )
    yield drawn(
        lambda: plotting.tornado(fitted), "The range of each input's own effect"
    )
    yield drawn(
        lambda: plotting.main_effects(fitted),
        "The mean output against each input",
    )
