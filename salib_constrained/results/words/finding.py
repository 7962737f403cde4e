"""A study's finding in a few lines: what matters, what does not, and how surely."""

import numpy as np

from ..._messages import listed, printable
from ..indices import (
    Indices,
    budget_of,
    drivers_of,
    level_of,
    negligible_together,
    of_mean_output,
    ranking_key,
    record_of,
    share_inside,
)
from ..record import Role
from .each_input import NEGLIGIBLE, indices_of, is_slight, readings

_MOST_NAMED, _EACH_ALONE, _ALL_READ, _MOST_READ = 5, 10, 12, 8
# Intervals up to this wide rank the inputs; beyond the second they hardly do.
_NARROW, _WIDE = 0.03, 0.1
# Inputs are said to matter little if together they add at most this share.
LITTLE = 0.02
WHICH_ANSWERS_WHAT = (
    "The indices of the mean output say which inputs move the average outcome, and "
    "those of single runs say how much of one outcome each input explains."
)
_MORE_RUNS = "More runs would narrow them."
# What narrows an interval, by the largest part of its error budget.
_ADVICE = {
    "sampling": _MORE_RUNS,
    "paired": _MORE_RUNS,
    "binning": _MORE_RUNS,
    "noise": "They are mostly the model's noise, which more replicates would lessen.",
    "residual": "They are mostly what the surrogate model does not fit. More runs "
    "would narrow them, and suggest picks the best ones.",
    "tail": "They are mostly doubt about outputs more extreme than any so far. suggest "
    "places runs there.",
    "unseen": "They are mostly doubt about parts of the domain where no run has been. "
    "Runs from suggest or sample.feasible would fill them.",
    "edge": "They are mostly doubt about where the runs that are left out begin. "
    "suggest places runs at that edge.",
    "between": "They are mostly doubt about what the model does between the levels of "
    "the runs. suggest places runs there.",
    "integration": "They are mostly the error of integrating the surrogate model, "
    "which more runs would hardly lessen.",
}


def suspected_noise(result: Indices) -> float:
    """How much of every ST is noise that is new in each run, or may be.

    Without repeated rows, that is at most the least ST, and at most what a surrogate
    leaves unexplained.
    """
    if "ST" not in result or record_of(result).is_mean:
        return 0.0
    if np.isfinite(result.noise_share):
        return result.noise_share
    found = [
        each
        for each, role in zip(indices_of(result), record_of(result).roles)
        if role in (Role.FREE, Role.LINKED)
    ]
    if len(found) < 2 or not all(each[1].present for each in found):
        return 0.0
    main, total = min(found, key=lambda each: each[1].value)[:2]
    most = np.fmin(total.value, 1 - result.surrogate_r2)
    return float(most) if most > 2 * NEGLIGIBLE and total.exceeds(main) else 0.0


def noise_sentence(result: Indices) -> str:
    """What repeated rows have shown, and which indices answer which question."""
    if result.of_mean is None:
        silent = "Repeated rows gave equal outputs, so the model has no noise."
        return silent if result.noise_share == 0 else ""
    share = f"{result.noise_share:.0%} +/- {result.noise_share_conf:.0%}"
    in_totals = " The noise is part of every ST of single runs." * ("ST" in result)
    return f"Random noise is {share} of the variance. {WHICH_ANSWERS_WHAT}{in_totals}"


def readings_of(result: Indices) -> list[list[str]]:
    return readings(result, suspected_noise(result))


def finding(result: Indices) -> list[str]:
    """What matters and what does not."""
    if not np.isfinite(result[ranking_key(result)]).any():
        return ["There is no finding: the output is constant, or has no values."]
    lines = [_leaders(result)]
    if result.of_mean is not None and "mu_star" not in result:
        lines = [
            _leaders(result.of_mean, " for the mean output"),
            _leaders(result, " for single runs"),
        ]
    return [*lines, *_unimportant(result)]


def explanation(result: Indices) -> str:
    judged = of_mean_output(result)
    key, paragraphs = ranking_key(judged), readings_of(judged)
    ranked = np.argsort(-np.nan_to_num(judged[key]), kind="stable").tolist()
    shown = sorted(ranked) if len(ranked) <= _ALL_READ else ranked[:_MOST_READ]
    lines = [*finding(result), *trust(result), ""]
    lines += [] if judged is result else ["For the mean output:"]
    alike: dict[object, list[int]] = {}
    for at in shown:
        reading = tuple(paragraphs[at][1:]) if len(ranked) > _EACH_ALONE else at
        alike.setdefault(reading, []).append(at)
    for members in alike.values():
        lines += [paragraphs[at][0] for at in members]
        lines += [f"  For each of these {len(members)}:"] * (len(members) > 1)
        lines += [f"  {sentence}" for sentence in paragraphs[members[0]][1:]]
    if rest := ranked[len(shown) :]:
        most = np.nanmax(judged.interval(key)[1][rest], initial=0)
        lines.append(
            f"The other {len(rest)} inputs each have {label(key)} below {most:.2g}."
        )
    return "\n".join(lines)


def label(key: str) -> str:
    return "Shapley effect" if key.startswith("shapley") else key


def _leaders(result: Indices, scope: str = "") -> str:
    key = ranking_key(result)
    values, least = np.nan_to_num(result[key]), result.interval(key)[0]
    floor = suspected_noise(result) * (key == "ST")
    clear = (least > floor) & (values - floor > 0.1 * (values.max() - floor))
    if not clear.any():
        return f"No input is yet known to matter{scope}."
    form = ".3g" if key == "mu_star" else ".2f"
    ranked = [at for at in np.argsort(-values, kind="stable") if clear[at]]
    named = [f"{printable(result.names[at])} ({values[at]:{form}})" for at in ranked]
    return f"Most important{scope}, by {label(key)}: {listed(named, _MOST_NAMED + 1)}."


def _unimportant(result: Indices) -> list[str]:
    if "mu_star" in result:
        largest, found = np.nanmax(result["mu_star"]), indices_of(result)
        slight = [n for n, e in zip(result.names, found) if is_slight(e[0], largest)]
        return (
            [f"Of little effect: {listed(map(printable, slight))}."] if slight else []
        )
    if "ST" not in result or set(record_of(result).roles) <= {Role.TIED, Role.FIXED}:
        return []
    members, joint = negligible_together(result, LITTLE)
    free = [
        result.names[at] for at in members if record_of(result).roles[at] is Role.FREE
    ]
    linked = [
        result.names[at]
        for at in members
        if record_of(result).roles[at] is not Role.FREE
    ]
    whole = "the variance" if result.of_mean is None else "the mean output's variance"
    cost = f"at most {max(joint, 0.001):.1%} of {whole}"
    lines = ["No input is known to be safe to hold at one value."]
    if free:
        count = f" ({len(free)} inputs)" if len(free) > 6 else ""
        lines = [
            f"Can be fixed{count}: {listed(map(printable, free))}, for {cost} in all."
        ]
    if linked:
        lines.append(
            f"Once the other inputs are known, little is added by "
            f"{listed(map(printable, linked))} ({cost}). But holding such an input at "
            "one value would change what the inputs linked to it can be."
        )
    return lines


def trust(result: Indices) -> list[str]:
    """How far the finding can be relied on, and for what it holds."""
    if not np.isfinite(result[ranking_key(result)]).any():
        return []
    lines = [_verdict(result)]
    if record_of(result).on_levels:
        each = [
            f"{printable(name)} at {k}"
            for name, k in record_of(result).on_levels.items()
        ]
        lines.append(
            f"The runs hold {listed(each)} values only. Whatever the model does "
            "between two of those, and at neither, is missed however large it is."
        )
    if (
        np.isfinite(record_of(result).covering + result.conf_level)
        and "mu_star" not in result
    ):
        missed = -np.expm1(np.log1p(-result.conf_level) / record_of(result).covering)
        size = np.format_float_positional(100 * missed, 2, False, False, "-")
        lines.append(
            f"The runs may{' also' * bool(record_of(result).on_levels)} have missed a "
            f"region of up to {size}% of the domain. If the model is very different "
            "there, the indices are too."
        )
    if sentence := noise_sentence(result):
        rough = result.noise_share == 0 and result.surrogate_r2 < 0.95
        lines.append(
            sentence + " What the surrogate does not fit is roughness." * rough
        )
    elif noise := suspected_noise(result):
        lines.append(
            f"{noise:.2f} of every ST may be noise, if the model gives other outputs "
            "when it is run again. Replicates would tell."
        )
    if result.runs_outside:
        lines.append(f"{result.runs_outside:,} of the runs lie outside the domain.")
    if result.exclusion is not None:
        causes = drivers_of(result)
        cause = (
            f"mostly because of {listed(causes)}"
            if causes
            else "with no clear cause among the inputs"
        )
        lines.append(
            f"{1 - share_inside(result):.0%} of the runs were left out, {cause}. The "
            "indices hold for the part of the domain that remains."
        )
    lines += record_of(result).columns
    for each in record_of(result).together:
        lines.append(f"{listed(each.names)}: {each.budget.value[0]:.2f}")
    if result.learned_law:
        lines.append(
            "The problem has no bounds, so the inputs' distribution is that of X."
        )
    return lines


def _verdict(result: Indices) -> str:
    each = [result] if result.of_mean is None else [result, result.of_mean]
    keys = [k for k in ("S1", "ST", "shapley_normalized", "mu_star") if k in result]
    halves = [(np.nan_to_num(one[f"{k}_conf"]), one, k) for one in each for k in keys]
    half, one, key = max(halves, key=lambda found: found[0].max())
    share = half.max() / ((np.nanmax(one[key]) or 1.0) if key == "mu_star" else 1)
    verdict = "high" if share <= _NARROW else "fair" if share <= _WIDE else "low"
    terms = budget_of(one, key)[half.argmax()].terms(level_of(one))
    advice = _ADVICE[max(terms, key=lambda part: np.nan_to_num(terms[part]).max())]
    return (
        f"Trust: {verdict}. From {result.runs:,} runs, every confidence interval is "
        f"within +/- {half.max():.2g}.{f' {advice}' * (verdict != 'high')}"
    )
