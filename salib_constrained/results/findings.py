"""A study's finding in a few lines: what matters, what does not, and how surely."""

from typing import TYPE_CHECKING

import numpy as np

from .._messages import listed, printable
from .reading import NEGLIGIBLE, Role, can_be_fixed, indices_of, is_slight

if TYPE_CHECKING:
    from .result import Result

_MOST_NAMED, _ALL_READ, _MOST_READ = 5, 12, 8
# Intervals up to this wide rank the inputs; beyond the second they hardly do.
_NARROW, _WIDE = 0.03, 0.1


def noise_share(result: "Result") -> float:
    """How much of every ST may be noise that is new in each run.

    That is at most the least ST, and at most what a surrogate leaves unexplained.
    """
    if "ST" not in result:
        return 0.0
    found = [
        each
        for each, role in zip(indices_of(result), result._roles)
        if role in (Role.FREE, Role.LINKED)
    ]
    if len(found) < 2 or not all(each[1].present for each in found):
        return 0.0
    main, total = min(found, key=lambda each: each[1].value)[:2]
    most = np.fmin(total.value, 1 - result.surrogate_r2)
    return float(most) if most > 2 * NEGLIGIBLE and total.exceeds(main) else 0.0


def explanation(result: "Result") -> str:
    key = next(k for k in ("shapley_normalized", "ST", "S1", "mu_star") if k in result)
    if key == "ST" and Role.TIED in result._roles:
        key = "S1"
    sizes, paragraphs = np.nan_to_num(result[key]), result._readings()
    ranked = np.argsort(-sizes, kind="stable").tolist()
    lines = ["There is no finding: the output is constant."]
    if np.isfinite(result[key]).any():
        lines = [_leaders(result, key, ranked), *_fixable(result), *_trust(result, key)]
    shown = sorted(ranked) if len(ranked) <= _ALL_READ else ranked[:_MOST_READ]
    lines += ["", *("\n  ".join(paragraphs[at]) for at in shown)]
    if rest := ranked[len(shown) :]:
        most = np.nanmax(result.interval(key)[1][rest], initial=0)
        lines.append(
            f"The other {len(rest)} inputs have {_label(key)} below {most:.2g}."
        )
    return "\n".join(lines)


def _label(key: str) -> str:
    return "Shapley effect" if key.startswith("shapley") else key


def _leaders(result: "Result", key: str, ranked: list[int]) -> str:
    values, least = result[key], result.interval(key)[0]
    floor = noise_share(result) * (key == "ST")
    clear = [
        at
        for at in ranked
        if least[at] > floor and values[at] - floor > 0.1 * (values[ranked[0]] - floor)
    ]
    if not clear:
        return "No input is yet known to matter."
    form = ".3g" if key == "mu_star" else ".2f"
    named = [f"{printable(result.names[at])} ({values[at]:{form}})" for at in clear]
    return f"Most important, by {_label(key)}: {listed(named, _MOST_NAMED + 1)}."


def _fixable(result: "Result") -> list[str]:
    found = indices_of(result)
    if "mu_star" in result:
        largest = np.nanmax(result["mu_star"])
        slight = [
            n for n, each in zip(result.names, found) if is_slight(each[0], largest)
        ]
        return (
            [f"Of little effect: {listed(map(printable, slight))}."] if slight else []
        )
    if "ST" not in result or Role.TIED in result._roles:
        return []
    free = [
        at
        for at, role in enumerate(result._roles)
        if can_be_fixed(role, *found[at][:2])
    ]
    if not free:
        return ["No input is known to be safe to hold at one value."]
    names = listed(printable(result.names[at]) for at in free)
    together = sum(found[at][1].most for at in free)
    cost = f", for at most {max(together, 0.001):.1%} of the variance"
    return [
        f"Can be fixed{f' ({len(free)} inputs)' if len(free) > 6 else ''}: "
        f"{names}{cost}."
    ]


def _trust(result: "Result", key: str) -> list[str]:
    keys = [k for k in ("S1", "ST", "shapley_normalized", "mu_star") if k in result]
    widest = float(np.nanmax([result[f"{k}_conf"] for k in keys], initial=0))
    share = widest / (np.nanmax(result[key]) or 1.0) if key == "mu_star" else widest
    verdict = "high" if share <= _NARROW else "fair" if share <= _WIDE else "low"
    more = " More runs would narrow them." if verdict == "low" else ""
    lines = [
        f"Trust: {verdict}. From {result.runs:,} runs, "
        f"every interval is within +/- {widest:.2g}.{more}"
    ]
    if noise := noise_share(result):
        lines.append(
            f"{noise:.2f} of every ST may be noise, "
            "if the model gives other outputs when it is run again."
        )
    if result.runs_outside:
        lines.append(f"{result.runs_outside:,} of the runs lie outside the domain.")
    if result.exclusion is not None:
        causes = result._drivers()
        cause = (
            f"mostly because of {listed(causes)}"
            if causes
            else "with no clear cause among the inputs"
        )
        lines.append(
            f"{1 - result._share_inside():.0%} of the runs were left out, {cause}. The "
            "indices hold for the part of the domain that remains."
        )
    if result.learned_law:
        lines.append(
            "The problem has no bounds, so the inputs' law was learned from X."
        )
    return lines
