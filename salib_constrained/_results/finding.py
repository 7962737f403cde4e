"""The finding of a study with one output or one decision, in a few sentences.

A sentence is written only if it is true for all values within the intervals.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from .._utils.messages import (
    listed,
    percent,
    printable,
    probability_with_ends,
    quoted,
    rounded_up,
    span,
    with_ends,
)
from .indices import (
    KEYS,
    MOMENT_FREE,
    Indices,
    amend,
    fill,
    level_of,
    negligible_together,
    of_mean_output,
    ranges_of,
    ranking_key,
    record_of,
    swing_finder_of,
)
from .input_text import (
    NEGLIGIBLE,
    UNDECIDED,
    Ranking,
    direction_sentences,
    indices_of,
    is_slight,
    known_to_matter,
    leading,
    leading_group,
    rankings,
    readings_of,
    sizes_of,
)
from .record import Decision, Role, Swing
from .trust import has_indices, low_precision, trust


def decision_finding(result: Indices, decision: Decision) -> list[str]:
    """Say which option is best, what is at stake, and what is worth learning."""
    best = printable(decision.options[decision.best])
    if decision.always:
        most = rounded_up(decision.EVPI[2])
        caveat = f" Unsampled cases could raise the EVPI to {most}."
        return [
            _best(decision),
            f"{best} is best in every run, so no input could change the choice, and "
            f"none is worth learning.{caveat * (decision.EVPI[2] > 0)}",
        ]
    return [
        _best(decision),
        f"Perfect information about all inputs would gain {with_ends(*decision.EVPI)} "
        "on average (EVPI), which is the most that any study can be worth.",
        *_worth_learning(result, decision),
    ]


def _best(decision: Decision) -> str:
    """Name the best option, and any that it cannot be told apart from."""
    names, best = [printable(name) for name in decision.options], decision.best
    loss, low, high = decision.table["loss"]
    others = [at for at in np.argsort(loss, kind="stable").tolist() if at != best]
    if rivals := [at for at in others if not low[at] > 0]:
        tied = listed(names[at] for at in sorted([best, *rivals]))
        most = high[[best, *rivals]].max()
        if not most:
            return f"{tied} are equally good."
        return (
            f"The runs do not distinguish {tied}. {names[best]} has the best mean so "
            f"far, and any of them loses at most {rounded_up(most)}."
        )
    second = others[0]
    margin = with_ends(loss[second], low[second], high[second])
    probability = probability_with_ends(*decision.table["chance_best"][:, best])
    cases = f" It has the best value in {probability} of the cases." * (
        not decision.always
    )
    lead = f"its mean is better than that of {names[second]} by {margin}"
    return f"{names[best]} is best: {lead}.{cases}"


def _worth_learning(result: Indices, decision: Decision) -> list[str]:
    """Name the inputs whose value of information is clearly above 0."""
    values, (low, high) = result["EVPPI"], result.interval("EVPPI")
    order = np.argsort(-values, kind="stable").tolist()
    worth = [at for at in order if low[at] > NEGLIGIBLE * decision.EVPI[0]][
        :_MOST_NAMED
    ]
    shown = [
        f"{printable(result.names[at])} {with_ends(values[at], low[at], high[at])}"
        for at in worth
    ]
    lines = [f"These inputs are worth learning (EVPPI): {listed(shown)}."] * bool(worth)
    if rest := [at for at in order if at not in worth]:
        most = high[rest].max()
        which = "No other input" if worth else "No input"
        limit = f"more than {rounded_up(most)}" if most else "anything"
        lines.append(
            f"{which} is worth {limit} on its own, although several together may be."
        )
    return lines


_MOST_INPUTS = 3
# An effect counts as monotonic if the change between its ends is this share of its
# range.
_ONE_WAY = 0.8
# A correlative part of S1 is reported only if it is larger than this.
_NOTABLE = 0.02


def swings_of(result: Indices) -> tuple[Swing, ...]:
    """Return the sizes of the leading inputs' effects, computed on first use."""
    finder = swing_finder_of(result)
    if record_of(result).swings is None and finder:
        leaders = known_to_matter(of_mean_output(result))[:_MOST_INPUTS]
        amend(result, swings=finder(leaders))
    return record_of(result).swings or ()


def effect_sentences(result: Indices) -> list[str]:
    """Say by how much each leading input moves the output."""
    swings, sentences = swings_of(result), []
    target = "the output" if result.of_mean is None else "the mean output"
    starts = "From its 5% to its 95% quantile", "Across the levels that were run"
    for over_levels, start in enumerate(starts):
        chosen = [each for each in swings if each.over_levels == over_levels]
        if any(record_of(result).roles[each.at] is not Role.FREE for each in chosen):
            start += ", with the other inputs held constant"
        if clauses := _swing_clauses(result, chosen, target):
            sentences.append(f"{start}, {listed(clauses)}.")
    return [*sentences, *_reversals(result, swings), *_distortions(result, swings)]


def _reversals(result: Indices, swings: tuple[Swing, ...]) -> Iterator[str]:
    """Report each input along which the conditional mean opposes its own effect."""
    for swing in swings:
        (rise, *own), (change, *ends) = swing.rise, swing.mean_rise
        if math.prod(own) > 0 and math.prod(ends) > 0 and rise * change < 0:
            size = with_ends(abs(change), *sorted(map(abs, ends)))
            yield (
                f"Nevertheless, the mean output {'rises' if change > 0 else 'falls'} "
                f"by {size} along {printable(result.names[swing.at])}, because other "
                "inputs change with it. Its S1 measures that change."
            )


def _swing_clauses(result: Indices, swings: list[Swing], target: str) -> list[str]:
    """Write a clause on each input whose effect on the `target` is clearly not 0."""
    clauses = []
    for swing in swings:
        name, (rise, low, high) = printable(result.names[swing.at]), swing.rise
        if low * high > 0 and abs(rise) > _ONE_WAY * swing.range[0]:
            size = with_ends(abs(rise), *sorted((abs(low), abs(high))))
            verb = "raises" if rise > 0 else "lowers"
            clauses.append(f"{name} {verb} {target} by {size}")
        elif swing.range[1] > 0:
            clauses.append(
                f"{name} moves {target} over a range of {with_ends(*swing.range)}"
            )
        else:
            continue
        target = "it"
    return clauses


def _distortions(result: Indices, swings: tuple[Swing, ...]) -> list[str]:
    """Say where dependence on other inputs clearly changes an input's S1."""
    sentences, exceeds_one = [], False
    cause = "A constraint" if record_of(result).constrained else "Dependence"
    for swing in swings:
        _, low, high = swing.correlative
        if low > _NOTABLE or high < -_NOTABLE:
            main = result["S1"][swing.at], *(e[swing.at] for e in result.interval("S1"))
            own = np.maximum(swing.structural, 0)
            exceeds_one |= own[0] > 1
            sentences.append(
                f"{cause} {'increases' if low > 0 else 'reduces'} the first-order "
                f"index of {printable(result.names[swing.at])}: S1 = "
                f"{_with_interval(result, *main)}, whereas its own effect has "
                f"{_with_interval(result, *own)} times the output's variance."
            )
    return sentences + [
        "An own effect can vary more than the output does, because the effects of "
        "dependent inputs partly cancel."
    ] * bool(exceeds_one)


def _with_interval(result: Indices, value: float, low: float, high: float) -> str:
    """Format an index as "0.60 (95% interval 0.54 to 0.65)", rounding outwards."""
    low, high = math.floor(100 * low + 1e-6) / 100, math.ceil(100 * high - 1e-6) / 100
    return f"{value:.2f} ({percent(level_of(result))} interval {low:.2f} to {high:.2f})"


_MOST_NAMED, _EACH_ALONE, _ALL_READ, _MOST_READ = 6, 10, 12, 8
# Inputs are called negligible if their joint total index is at most this.
LITTLE = 0.02
NOTHING_KNOWN = "No input is yet known to matter"
MAY_SET_NOISE = "may still affect the size of the noise."


def finding(result: Indices) -> list[str]:
    """Say what matters and what does not. With noise, the mean output counts."""
    if not has_indices(result):
        return probability_lines(result) or [
            "There is no finding: the output is constant, or has no values."
        ]
    if decision := record_of(result).decision:
        return [
            *low_precision(result),
            *decision_finding(result, decision),
            *calibration_lines(result),
        ]
    judged = of_mean_output(result)
    return [
        *probability_lines(result),
        *low_precision(result),
        headline(result),
        *conditional_ranking(result),
        *_others(judged),
        *calibration_lines(result),
        *what_to_measure(result),
        *effect_sentences(result),
        *(compensation(result) or _redundant_inputs(judged)),
        *_together(result),
        *_ranges(result),
        *_unimportant(result),
    ]


def probability_lines(result: Indices) -> list[str]:
    """State an outcome's probability, if one was asked for."""
    if not (asked := record_of(result).outcome):
        return []
    figure = probability_with_ends(result.probability, *result.interval("probability"))
    caveat = " No run lies beyond that limit, so this is an extrapolation."
    return [
        f"The probability of {quoted(asked.text)} is "
        f"{figure}.{caveat * asked.extrapolated}"
    ]


def calibration_lines(result: Indices) -> list[str]:
    """Say what the observations have changed, if the study is calibrated."""
    calibrated = record_of(result).calibrated
    return calibrated.sentences() if calibrated else []


def worth_measuring(result: Indices) -> list[int]:
    """List the inputs that may have the largest S1 of a calibrated forecast."""
    record = record_of(result)
    if not record.calibrated or record.is_observed or "S1" not in result:
        return []
    main = Ranking.of(of_mean_output(result), "S1")
    return [at for at in main.matter if at in main.possible][:_MOST_INPUTS]


def what_to_measure(result: Indices) -> list[str]:
    """Name the inputs whose measurement would narrow a calibrated forecast most."""
    if not (sure := worth_measuring(result)):
        return []
    main = Ranking.of(of_mean_output(result), "S1")
    gains = (
        f"{main.names[at]} would remove {span(main.low[at], main.high[at])}"
        for at in sure
    )
    return [
        f"Measure {main.named(sure, 'or')} next: knowing {listed(gains)} of the "
        "variance that remains (S1)."
    ]


def compensation(result: Indices) -> list[str]:
    """Explain the total indices of a calibrated study, if its inputs are dependent."""
    record = record_of(result)
    if not record.calibrated or "ST" not in result or Role.LINKED not in record.roles:
        return []
    return [
        "Total indices (ST) are small where inputs compensate for each other: once the "
        "others are known, the observations nearly determine an input. That does not "
        "make it unimportant, so choose measurements by S1."
    ]


def headline(result: Indices) -> str:
    """Say which inputs lead, and in which direction they act."""
    judged = of_mean_output(result)
    scope = _scope(result)
    if not (known := known_to_matter(judged)):
        return f"{NOTHING_KNOWN}{scope}."
    by_key = sorted(leading(judged), key=lambda ranking: not ranking.leaders)
    said = []
    if group := leading_group(judged):  # No single input's ST is informative then.
        said = [f"{listed(map(printable, group), 8)} matter most{scope}, as one group."]
        by_key = [
            ranking for ranking in by_key if ranking.key == "S1" and ranking.leaders
        ]
    leaders = list(dict.fromkeys(at for ranking in by_key for at in ranking.leaders))
    said += [ranking.sentence(scope) for ranking in by_key]
    if not leaders and not group:
        verb = "is" if len(known) == 1 else "are"
        said.append(f"{by_key[0].named(known)} {verb} known to matter.")
    return " ".join(said + direction_sentences(judged, leaders))


def _scope(result: Indices) -> str:
    """Return the phrase that restricts a claim to the mean, if the model is noisy."""
    mean = "probability" if record_of(result).outcome else "mean output"
    return "" if result.of_mean is None else f" for the {mean}"


def conditional_ranking(result: Indices) -> list[str]:
    """Say which inputs lead, if only the unsampled regions leave that open.

    Runs on a few lines carry no information about interactions, so they get no such
    sentence.
    """
    judged, record = of_mean_output(result), record_of(result)
    unvisited = record.empty < 1 and (record.empty or record.on_levels)
    if not unvisited or any(ranking.leaders for ranking in leading(judged)):
        return []
    visited, record = copy(judged), record_of(judged)
    budgets = {k: replace(e, unseen=0 * e.unseen) for k, e in record.budgets.items()}
    fill(visited, replace(record, budgets=budgets))
    claims = [
        ranking.claim(_scope(result)) for ranking in leading(visited) if ranking.leaders
    ]
    return [
        f"If the surrogate also holds in the unsampled regions, {'; '.join(claims)}. "
        "Only runs in those regions can confirm that."
    ] * bool(claims)


def _others(result: Indices) -> list[str]:
    """Name the other inputs that clearly matter, with their directions."""
    leaders = {at for ranking in leading(result) for at in ranking.leaders}
    if group := leading_group(result):
        leaders &= set(rankings(result)[0].leaders)
    others = [
        at
        for at in known_to_matter(result)
        if at not in leaders and result.names[at] not in group
    ]
    lines = []
    if others and (leaders or group):  # Otherwise the headline has named them.
        names = listed((printable(result.names[at]) for at in others), _MOST_NAMED)
        lines.append(f"{names} {'matters' if len(others) == 1 else 'matter'} too.")
    lines += direction_sentences(result, others[:_MOST_NAMED], with_unknown=False)
    return [" ".join(lines)] * bool(lines)


def _redundant_inputs(result: Indices) -> list[str]:
    """Explain why an input with a large S1 may have a far smaller ST."""
    main, total = (both := rankings(result))[0], both[-1]
    grouped = {name for group in record_of(result).together for name in group.names}
    members = [
        at
        for at in main.matter
        if total.high[at] < main.low[at] / 2
        and main.low[at] > main.low.max() / 2
        and result.names[at] not in grouped
    ]
    if not members:
        return []
    adds, it = ("adds", "it") if len(members) == 1 else ("add", "them")
    return [
        f"{main.named(members)} {adds} far less once the other inputs are known, "
        "because those carry much the same information. That does not make "
        f"{it} unimportant."
    ]


def _together(result: Indices) -> list[str]:
    """State the joint indices of inputs that determine each other."""
    lines = []
    for group in record_of(result).together:
        low, high = group.budget.interval(level_of(result), 0, 1)
        lines.append(
            f"The effects of {listed(map(printable, group.names), 8)} cannot be "
            "separated, because some are functions of the others. As a group they "
            f"explain {span(low[0], high[0])} of the variance on their own, and add "
            f"{span(low[1], high[1])} once the other inputs are known."
        )
    return lines


def _ranges(result: Indices) -> list[str]:
    """State an outcome's ranges, unless it is likely enough without any."""
    ranges = ranges_of(result)
    needed = ranges and (ranges.constraints or ranges.chance < ranges.asked)
    return [str(ranges)] if needed else []


def _unimportant(result: Indices) -> list[str]:
    """Name the inputs whose intervals show that they matter little."""
    if "mu_star" in result:
        largest, indices = np.nanmax(result.interval("mu_star")[0]), indices_of(result)
        slight = [n for n, e in zip(result.names, indices) if is_slight(e[0], largest)]
        return [
            f"These inputs have little effect: {listed(map(printable, slight))}."
        ] * bool(slight)
    if (key := ranking_key(result)) in MOMENT_FREE:
        slight = np.array(result.names)[result.interval(key)[1] < LITTLE]
        return [
            f"These inputs have little effect: {listed(map(printable, slight))}."
        ] * bool(slight.size)
    roles = record_of(result).roles
    if "ST" not in result or set(roles) <= {Role.TIED, Role.FIXED}:
        return []
    members, joint = negligible_together(result, LITTLE)
    free, linked = (
        [printable(result.names[at]) for at in members if roles[at] is role]
        for role in (Role.FREE, Role.LINKED)
    )
    noisy = result.of_mean is not None
    whole = "the mean output's variance" if noisy else "the variance"
    cost = f"at most {np.ceil(max(joint, 1e-9) * 1000) / 1000:.1%} of {whole}"
    lines = []
    if free:
        count = f" ({len(free)} inputs)" * (len(free) > _MOST_NAMED)
        noise = f" {'It' if len(free) == 1 else 'They'} {MAY_SET_NOISE}" * noisy
        lines = [
            f"{listed(free)}{count} can be held constant, which neglects {cost}.{noise}"
        ]
    if linked and not record_of(result).calibrated:
        adds, it = ("adds", "it") if len(linked) == 1 else ("add", "them")
        lines.append(
            f"{listed(linked)} {adds} little once the other inputs are known ({cost}). "
            f"However, other inputs depend on {it}, so holding {it} constant would "
            "also narrow those."
        )
    return lines


def explanation(result: Indices) -> str:
    """Write the finding, its precision, and a paragraph on each input."""
    lines = [*finding(result), *trust(result)]
    if record_of(result).outcome and not has_indices(result):
        return "\n".join(lines)
    judged = of_mean_output(result)
    keys, paragraphs = (
        [ranking.key for ranking in rankings(judged)],
        readings_of(judged),
    )
    ranked = np.argsort(-sizes_of(judged), kind="stable").tolist()
    shown = sorted(ranked) if len(ranked) <= _ALL_READ else ranked[:_MOST_READ]
    lines += [""] + [f"{_scope(result).strip().capitalize()}:"] * (judged is not result)
    alike: dict[object, list[int]] = {}
    for at in shown:
        is_shared = len(ranked) > _EACH_ALONE or paragraphs[at][1:] == [UNDECIDED]
        reading = tuple(paragraphs[at][1:]) if is_shared else at
        alike.setdefault(reading, []).append(at)
    for members in alike.values():
        lines += [paragraphs[at][0] for at in members]
        lines += [f"  For each of these {len(members)}:"] * (len(members) > 1)
        lines += [f"  {sentence}" for sentence in paragraphs[members[0]][1:]]
    if rest := ranked[len(shown) :]:
        most = np.nanmax([judged.interval(key)[1][rest] for key in keys], initial=0)
        label = " and ".join(KEYS[key].label for key in keys).replace("Shap", "a Shap")
        lines.append(
            f"The other {len(rest)} inputs each have {label} of at most "
            f"{rounded_up(most)}."
        )
    if keys == ["S1"] and "ST" not in result:
        lines.append(
            "A small S1 does not show that an input is unimportant. That takes its "
            "total index, which analyze.surrogate gives."
        )
    return "\n".join(lines)
