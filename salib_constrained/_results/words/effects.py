"""By how much the leading inputs move the output, in its own units."""

import numpy as np

from ..._utils.messages import listed, printable, span, with_ends
from ..indices import Indices, amend, of_mean_output, record_of, swing_finder_of
from ..record import Swing
from .ranking import known_to_matter

_MOST_INPUTS = 3
# An effect goes one way if its two ends span this share of its range.
_ONE_WAY = 0.8
# A smaller part of S1 than this is not worth a word.
_NOTABLE = 0.02


def swings_of(result: Indices) -> tuple[Swing, ...]:
    """They are found when they are first asked for."""
    finder = swing_finder_of(result)
    if record_of(result).swings is None and finder:
        leaders = known_to_matter(of_mean_output(result))[:_MOST_INPUTS]
        amend(result, swings=finder(leaders))
    return record_of(result).swings or ()


def effect_sentences(result: Indices) -> list[str]:
    swings = swings_of(result)
    clauses, target = [], "the output" if result.of_mean is None else "the mean output"
    for swing in swings:
        name, (rise, low, high) = printable(result.names[swing.at]), swing.rise
        if low * high > 0 and abs(rise) > _ONE_WAY * swing.range[0]:
            size = with_ends(abs(rise), *sorted((abs(low), abs(high))))
            verb = "raises" if rise > 0 else "lowers"
            clauses.append(f"{name} {verb} {target} by {size}")
        elif swing.range[1] > 0:
            clauses.append(
                f"{name} moves {target} over a span of {with_ends(*swing.range)}"
            )
        else:
            continue
        target = "it"
    sizes = [f"From its 5% to its 95% point, {listed(clauses)}."] * bool(clauses)
    return sizes + _distortions(result, swings)


def _distortions(result: Indices, swings: tuple[Swing, ...]) -> list[str]:
    """Where the inputs that go with one clearly change its S1, with the numbers."""
    clauses = []
    for swing in swings:
        _, low, high = swing.correlative
        if low > _NOTABLE or high < -_NOTABLE:
            main = span(*(end[swing.at] for end in result.interval("S1")))
            structural = span(*np.maximum(swing.structural[1:], 0))
            clauses.append(
                f"{printable(result.names[swing.at])} look "
                f"{'larger' if low > 0 else 'smaller'} than it is (S1 {main}, "
                f"own effect {structural})"
            )
    cause = (
        "A constraint makes"
        if record_of(result).constrained
        else "Links between the inputs make"
    )
    return [f"{cause} {', and '.join(clauses)}."] * bool(clauses)
