"""Which way an input pushes the output, as far as its total effect is sure."""

from enum import Enum

import numpy as np

from ..._utils.messages import listed, printable
from ..indices import Indices, budget_of, record_of
from ..record import Role
from .by_input import NEGLIGIBLE

# A direction of 0.8 means that nine tenths of the effect go one way.
_STEADY, _MOSTLY, _EITHER = 0.8, 0.1, 0.5


class Push(Enum):
    RAISES = "raises"
    MOSTLY_RAISES = "tends to raise"
    LOWERS = "lowers"
    MOSTLY_LOWERS = "tends to lower"
    EITHER = "can push"
    UNKNOWN = "unknown"


def push_of(result: Indices, at: int) -> Push | None:
    """None if the input has no direction, or next to no effect of its own.

    The part of its total effect that is in doubt may go against the rest. And a
    direction d from n pairs has a deviation of about sqrt(3 (1 - d**2) / n), where 3 is
    the kurtosis of normal changes.
    """
    direction = result.direction[at]
    if np.isnan(direction) or "ST" not in result:
        return None
    low, high = (end[at] for end in result.interval("ST"))
    if not high > NEGLIGIBLE:
        return None
    if not low > 0:
        return Push.UNKNOWN
    size, total, doubt = abs(direction), result["ST"][at], result["ST_conf"][at]
    if result.learned_law and not record_of(result).outcome:
        # Other rows would change the size of an effect, and only a misfit its sign.
        unseen = budget_of(result, "ST").unseen[1, at]
        doubt = np.fmin(doubt, 1 - result.surrogate_r2 + unseen)
        high = min(high, total + doubt)
    chance = 2 * np.sqrt(3 * max(1 - size**2, 0) / record_of(result).covering)
    least = (size * total - doubt) / high - chance
    most = (size * total + doubt) / total + chance
    if least > _STEADY:
        return Push.RAISES if direction > 0 else Push.LOWERS
    if least > _MOSTLY:
        return Push.MOSTLY_RAISES if direction > 0 else Push.MOSTLY_LOWERS
    return Push.EITHER if most < _EITHER else Push.UNKNOWN


def direction_sentences(
    result: Indices, members: list[int], with_unknown: bool = True
) -> list[str]:
    """For these inputs, in at most two sentences."""
    record, alike = record_of(result), dict[Push, list[int]]()
    for at in members:
        if push := push_of(result, at):
            alike.setdefault(push, []).append(at)
    unknown = alike.pop(Push.UNKNOWN, [])
    target = "the chance" if record.outcome else "the output"

    def named(some: list[int], last: str) -> str:
        return listed([printable(result.names[at]) for at in some], last=last)

    clauses = []
    for push, some in alike.items():
        if push is Push.EITHER:
            clauses.append(f"{named(some, 'and')} can push {target} either way")
        else:
            clauses.append(f"higher {named(some, 'or')} {push.value} {target}")
        target = "it"
    sentences = []
    if clauses:
        said = "; ".join(clauses)
        if any(record.roles[at] is not Role.FREE for e in alike.values() for at in e):
            said = f"With the other inputs held, {said}"
        elif next(iter(alike)) is not Push.EITHER:  # Then it starts with no name.
            said = said[0].upper() + said[1:]
        sentences.append(f"{said}.")
    if unknown and with_unknown:
        verb = "pushes" if len(unknown) == 1 else "push"
        sentences.append(
            f"The runs do not show which way {named(unknown, 'and')} {verb} {target}."
        )
    return sentences
