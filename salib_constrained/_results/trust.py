"""Sentences on the precision of a finding, and on its conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._domain.domain import Domain
from .._sampling.sampler import steady_sampler
from .._utils.messages import Diagnostic, listed, printable, quoted, rounded_up
from .indices import (
    KEYS,
    Indices,
    budget_of,
    drivers_of,
    level_of,
    ranking_key,
    record_of,
    share_inside,
    shown_keys,
    views_of,
)
from .input_text import suspected_noise
from .record import Role

_POINTS = 2048
# A change of a category's probability is reported if it exceeds both this factor and
# this difference.
_FACTOR, _LEAST = 1.4, 0.05


def changed_probabilities(domain: Domain) -> Iterator[str]:
    """Describe each category whose probabilities the constraints have changed."""
    categories = np.array([not marginal.ordered for marginal in domain.marginals])
    columns = np.flatnonzero(categories & domain.constrained_inputs & domain.varying)
    if not columns.size:
        return
    points = steady_sampler(domain).draw(_POINTS).points
    for column in columns:
        marginal = domain.marginals[column]
        levels, stated = marginal.law.xk, marginal.law.pk
        shares = np.mean(points[:, column, None] == levels, axis=0)
        far = np.maximum(shares, stated) > _FACTOR * np.minimum(shares, stated)
        # Where one level loses, another gains. The loss is the likelier surprise.
        moves = far * np.abs(shares - stated) * np.where(shares < stated, 1.01, 1)
        if moves.max() > _LEAST:
            at = moves.argmax()
            yield (
                "The constraints change the probabilities of "
                f"{quoted(domain.names[column])}: {quoted(marginal.shown(levels)[at])} "
                f"has about {shares[at]:.0%}, and not the stated {stated[at]:.0%}."
            )


# Half-widths up to the first value count as high precision, and those beyond the second
# as low.
_NARROW, _WIDE = 0.03, 0.1
# Below this R2, the finding says that a deterministic model's misfit is not noise.
_CLOSE_FIT = 0.95
# An interval with a larger half-width excludes hardly any value.
_OPEN = 0.9
GRADES = ("high", "fair", "low")
WHICH_ANSWERS_WHAT = (
    "The indices of the mean output say which inputs move the average result, and "
    "those of single runs say how much of one result each input explains."
)
_MORE_RUNS = "More runs would narrow them."
_NOT_FITTED = (
    "the error of the surrogate",
    "More runs would narrow them, and suggest picks the best ones.",
)
# By the largest part of the error budget: the cause, and what would help.
_ADVICE = {
    "sampling": ("", _MORE_RUNS),
    "paired": ("", _MORE_RUNS),
    "binning": ("", _MORE_RUNS),
    "noise": ("the model's noise", "More replicates would reduce it."),
    "residual": _NOT_FITTED,
    "misfit": _NOT_FITTED,
    "tail": (
        "the risk that the model sometimes gives far more extreme outputs than any run "
        "so far",
        "suggest places runs where it might.",
    ),
    "unseen": (
        "unsampled regions of the domain",
        "Runs from suggest or sample.feasible would fill them.",
    ),
    "edge": (
        "the uncertain boundary of the region where runs fail or are excluded",
        "suggest places runs at that boundary.",
    ),
    "between": (
        "the model's unknown behaviour between the levels of the runs",
        "suggest places runs there.",
    ),
    "integration": (
        "the error of integrating the surrogate over the domain",
        "More runs would hardly reduce it.",
    ),
}
_OF_A_CALIBRATION = (
    "the uncertain boundary of the calibrated region",
    "suggest gives the next wave of runs.",
)
# Someone who has only a table cannot choose where further runs go.
_FOR_A_TABLE = "More rows of the same kind would narrow them."
LONG_TAIL = (
    "The output's tail is so heavy that its variance may be infinite, in which case "
    "Sobol' indices do not converge. Use analyze.pawn, which needs no variance, or "
    "analyze the output's logarithm."
)


@dataclass(frozen=True)
class Verdict:
    """One of the `GRADES` of precision, the largest half-width, and advice.

    That half-width is the `reach`, or the `share` of its scale for an index `in_units`
    of the output. The interval is `open` if it excludes hardly any value.
    """

    grade: str
    reach: float
    advice: str
    open: bool
    share: float
    in_units: bool

    @classmethod
    def of(cls, result: Indices) -> "Verdict":
        """Grade a result by its widest interval."""
        keys = shown_keys(result) + ["S2"] * ("S2" in result)
        halves = [
            (np.nan_to_num(view[f"{key}_conf"]), view, key)
            for view in views_of(result).values()
            for key in keys
        ]
        half, view, key = max(halves, key=lambda term: term[0].max())
        half = half[np.triu_indices(len(half), 1)] if key == "S2" else half
        share = half.max() / _unit(view, key)
        terms = budget_of(view, key)[half.argmax()].terms(level_of(view))
        part = max(terms, key=lambda part: np.nan_to_num(terms[part]).max())
        cause, remedy = _ADVICE[part]
        if record_of(result).calibrated and part in ("edge", "unseen"):
            cause, remedy = _OF_A_CALIBRATION
        if result.learned_law and part != "integration":
            remedy = _FOR_A_TABLE
        if record_of(result).long_tail and share > _WIDE:
            remedy = LONG_TAIL
        advice = f"Their width comes mostly from {cause}. " * bool(cause) + remedy
        grade = GRADES[int(share > _NARROW) + int(share > _WIDE)]
        is_open = not _in_units(key) and share > _OPEN
        return cls(grade, half.max(), advice, is_open, share, _in_units(key))

    def widths(self, place: str = "") -> str:
        """State the width of the intervals as a clause, followed by any advice."""
        reach = rounded_up(self.reach)
        if place and self.in_units:  # The outputs may have different units.
            reach = f"{rounded_up(100 * self.share)}% of its output's largest index"
        said = f"every confidence interval{place} is within +/- {reach}."
        if self.open:
            said = f"some confidence intervals{place} rule out hardly any value."
        return said if self.grade == "high" else f"{said} {self.advice}"

    def sentence(self, result: Indices) -> str:
        """State the grade, the number of runs and the width of the intervals."""
        count = len(record_of(result).warnings or ())
        but = f", but see the warning{'s' * (count > 1)}" * bool(count)
        if self.grade == "low":
            but = but.replace(", but see", ". See also")
        return (
            f"Precision: {self.grade}{but}. From {result.runs:,} runs, {self.widths()}"
        )


def _unit(result: Indices, key: str) -> float:
    """Choose the size against which an interval's length is judged."""
    if decision := record_of(result).decision:
        # If nothing is at stake, what counts is how far the next option lags.
        return (
            max(
                decision.EVPI[0],
                np.sort(decision.table["loss"][0])[1] * decision.always,
            )
            or 1.0
        )
    return float(np.nanmax(result[key]) or 1.0) if _in_units(key) else 1.0


def _in_units(key: str) -> bool:
    """Test whether the index under this key has the output's units."""
    return key in KEYS and KEYS[key].in_units


def has_indices(result: Indices) -> bool:
    return bool(np.isfinite(result[ranking_key(result)]).any())


def low_precision(result: Indices) -> list[str]:
    """Write the line that opens a finding whose intervals are wide."""
    verdict = Verdict.of(result)
    if verdict.grade != "low":
        return []
    start = (
        "The indices have low precision"
        if record_of(result).outcome
        else "Precision is low"
    )
    if verdict.open:
        return [f"{start}: an index may have almost any value."]
    what = "a value of information" if record_of(result).decision else "an index"
    return [
        f"{start}: {what} may be in error by as much as {rounded_up(verdict.reach)}."
    ]


def diagnostics(result: Indices) -> list[Diagnostic]:
    """List the warnings and then the remarks, for the finding and the report.

    A remark is left out if a warning has said it.
    """
    warnings = [
        Diagnostic.of(text, getattr(text, "topic", ""), warns=True)
        for text in record_of(result).warnings or ()
    ]
    topics = {warning.topic for warning in warnings if warning.topic}
    return warnings + [
        remark
        for remark in _scope(result)
        if remark.topic not in topics and not any(remark in text for text in warnings)
    ]


def scope(result: Indices) -> list[str]:
    """Write the diagnostics as lines. They hold for all outputs of an analysis."""
    return [
        f"Warning: {text}" if text.warns else str(text) for text in diagnostics(result)
    ]


def trust(result: Indices) -> list[str]:
    """Write the lines on a result's precision, its noise, lost runs and scope."""
    if not has_indices(result):
        return [line for line in scope(result) if line.startswith("Warning")]
    verdict = Verdict.of(result).sentence(result)
    kinds = [_kinds(result)] * (result.of_mean is not None)
    return [verdict, *of_the_output(result), *kinds, *scope(result)]


def noise_sentence(result: Indices) -> str:
    """Say what replicates have shown, and which indices answer which question."""
    kinds = "" if result.of_mean is None else f" {_kinds(result)}"
    return _noise(result) + kinds


def _noise(result: Indices) -> str:
    """State the share of the variance that replicates have shown to be noise."""
    if not result.noise_share > 0:
        silent = "Replicated runs gave equal outputs, so the model has no noise."
        return silent if result.noise_share == 0 else ""
    share = f"{result.noise_share:.0%} +/- {result.noise_share_conf:.0%}"
    return f"Random noise is {share} of the variance."


def _kinds(result: Indices) -> str:
    """Explain the difference between indices of the mean and of single runs."""
    in_totals = " The noise is part of every total index (ST) of single runs."
    return WHICH_ANSWERS_WHAT + in_totals * ("ST" in result)


def of_the_output(result: Indices) -> list[str]:
    """Describe an output's noise, and the runs that it lacks."""
    lines = []
    if sentence := _noise(result):
        unfitted = result.noise_share == 0 and result.surrogate_r2 < _CLOSE_FIT
        real = " The surrogate's residual is therefore a real effect of the inputs."
        lines.append(sentence + real * unfitted)
    elif noise := suspected_noise(result):
        lines.append(
            f"Up to {noise:.2f} of every total index (ST) may be noise, if the model "
            "gives different outputs when it is run again. Replicated runs would show "
            "whether it is."
        )
    if sentence := lost_runs(result):
        lines.append(f"{sentence} The indices hold for the rest of the domain.")
    return lines


def lost_runs(result: Indices) -> str:
    """Say how many runs failed or were excluded, and which inputs decide that."""
    if result.exclusion is None:
        return ""
    failed = record_of(result).failed
    fate = " or ".join(["failed"] * (failed > 0) + ["were excluded"] * (failed < 1))
    share = f"{1 - share_inside(result):.0%}".replace("100%", "Over 99%")
    cause = "with no clear cause among the inputs"
    if drivers := [printable(result.exclusion.names[at]) for at in drivers_of(result)]:
        cause = f"depending on {listed(drivers)}"
    return f"{'Under 1%' if share == '0%' else share} of the runs {fate}, {cause}."


_ALIASED = (
    " So an input whose effect repeats with the steps seems to have none (aliasing). "
    "sample.morris without num_levels has no grid."
)


def _scope(result: Indices) -> Iterator[Diagnostic]:
    """Say what the runs have not seen, and what the inputs' distribution is."""
    record = record_of(result)
    if record.on_levels:
        counts = [f"{printable(name)} at {k}" for name, k in record.on_levels.items()]
        yield Diagnostic(
            f"The runs hold {listed(counts)} values only. A feature of the model that "
            "lies wholly between two of those is missed, however large it is."
            + _ALIASED
            * ("mu_star" in result)
        )
    if (calibrated := record.calibrated) and not result.learned_law:
        yield Diagnostic.of(
            "The calibrated region, widened by the surrogates' error, holds "
            f"{calibrated.n_runs:,} of the runs. The indices may differ if the model "
            "behaves otherwise in an unsampled part of it, or matches in a region that "
            "no surrogate predicts.",
            "coverage",
        )
    elif missed := _missed(result):
        yield Diagnostic.of(
            f"The runs {missed}. If the model is very different there, the indices are "
            "too.",
            "coverage",
        )
    if result.runs_outside:
        yield Diagnostic(f"{result.runs_outside:,} of the runs lie outside the domain.")
    if record.pending:
        yield Diagnostic(f"{record.pending:,} more rows are still to be run.")
    for text in filter(
        None, [*record.moved, learned_sentence(result), *record.columns]
    ):
        yield Diagnostic(text)


def _missed(result: Indices) -> str:
    """Describe the region that the runs miss: by design, or else by chance."""
    record = record_of(result)
    also = "also " * bool(record.on_levels)
    if record.empty == 1:
        return (
            f"{also}lie on a few lines or surfaces, and leave the rest of the domain "
            "unsampled"
        )
    is_part = result.exclusion is not None
    if record.empty:
        whole = "whole domain" if is_part else "domain"
        return (
            f"{also}leave about {max(record.empty, 0.01):.0%} of the {whole} unsampled"
        )
    known = np.isfinite(record.covering + result.conf_level)
    if not known or "mu_star" in result or result.learned_law:
        return ""
    # Earlier releases also counted the excluded runs, if those had served the fit.
    count = min(record.covering, result.runs * result.share_kept)
    missed = -np.expm1(np.log1p(-result.conf_level) / count)
    part = "retained part of the domain" if is_part else "domain"
    size = np.format_float_positional(100 * missed, 2, False, False, "-")
    return f"may {also}have missed a region of up to {size}% of the {part}"


def learned_sentence(result: Indices) -> str:
    """Say that the indices are those of a table's rows, if they are."""
    if not result.learned_law:
        return ""
    record = record_of(result)
    said = (
        "No bounds were given, so the indices refer to the distribution of the table's "
        "rows"
    )
    if record.calibrated:
        said += ", weighted by how well they match the observations"
    if record.weights is not None:
        said += (
            ", whose weights give an effective sample size of about "
            f"{record.covering:,.0f}"
        )
    if "ST" in result and Role.LINKED in record.roles:
        said += (
            ". Some inputs are dependent, and their total index measures how much "
            "worse the output is predicted without them"
        )
    return f"{said}."
