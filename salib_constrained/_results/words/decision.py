"""Which option is best, how much is at stake, and what is worth learning first."""

import numpy as np

from ..._utils.messages import (
    chance_with_ends,
    listed,
    printable,
    rounded_up,
    with_ends,
)
from ..indices import Indices
from ..record import Decision
from .by_input import NEGLIGIBLE

_MOST_NAMED = 6


def decision_finding(result: Indices, decision: Decision) -> list[str]:
    best = printable(decision.options[decision.best])
    if decision.always:
        most = rounded_up(decision.EVPI[2])
        doubt = f" Cases that no run has met may put up to {most} at stake."
        return [
            _best(decision),
            f"{best} is best in every run, so no input could change the choice, and "
            f"none is worth learning.{doubt * (decision.EVPI[2] > 0)}",
        ]
    return [
        _best(decision),
        "Knowing every input before choosing would gain "
        f"{with_ends(*decision.EVPI)} on average (EVPI). No study is worth more.",
        *_worth_learning(result, decision),
    ]


def _best(decision: Decision) -> str:
    names, best = [printable(name) for name in decision.options], decision.best
    loss, low, high = decision.table["loss"]
    others = [at for at in np.argsort(loss, kind="stable").tolist() if at != best]
    if rivals := [at for at in others if not low[at] > 0]:
        tied = listed(names[at] for at in sorted([best, *rivals]))
        most = high[[best, *rivals]].max()
        if not most:
            return f"{tied} are equally good."
        return (
            f"The runs cannot tell {tied} apart. {names[best]} has the best mean so "
            f"far, and any of them loses at most {rounded_up(most)}."
        )
    second = others[0]
    margin = with_ends(loss[second], low[second], high[second])
    chance = chance_with_ends(*decision.table["chance_best"][:, best])
    cases = f" It turns out best in {chance} of the cases." * (not decision.always)
    lead = f"its mean beats that of {names[second]} by {margin}"
    return f"{names[best]} is best: {lead}.{cases}"


def _worth_learning(result: Indices, decision: Decision) -> list[str]:
    values, (low, high) = result["EVPPI"], result.interval("EVPPI")
    order = np.argsort(-values, kind="stable").tolist()
    worth = [at for at in order if low[at] > NEGLIGIBLE * decision.EVPI[0]][
        :_MOST_NAMED
    ]
    shown = [
        f"{printable(result.names[at])} {with_ends(values[at], low[at], high[at])}"
        for at in worth
    ]
    lines = [f"Worth learning (EVPPI): {listed(shown)}."] * bool(worth)
    if rest := [at for at in order if at not in worth]:
        most = high[rest].max()
        which = "No other input" if worth else "No input"
        limit = f"more than {rounded_up(most)}" if most else "anything"
        lines.append(f"{which} is worth {limit} alone. Several together may be.")
    return lines
