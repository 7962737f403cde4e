"""The outputs in what a program prints or writes."""

import re
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..._utils.messages import quoted
from ..text import decode, number

_BETWEEN = re.compile(r"[\s,;=:|()\[\]{}<>\"']+|(?<=\d)(?=-\d*\.\d)")
# R numbers the lines that it prints.
_LINE_NUMBER = re.compile(r"^ *\[\d+,?\](?= +\S)", re.MULTILINE)
_WITH_COMMA = re.compile(r"[-+\w.]*\d,\d[-+\w.,]*")
_ONE_NUMBER = re.compile(
    r"[-+]?(\d+,\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)[.,]?"
)
_WITH_UNIT = re.compile(
    r"([-+]?[\d.]+(?:[eEdD][-+]?\d+)?)(?:[^\W\d_]|[%\u00b0])(?:[^\W_]|[/^*])*"
)


class _Unstated(int):
    """A default, which can be told from the same number given on purpose."""


LAST = _Unstated(-1)


def checked_match(match: Any, applies: bool) -> int:
    if isinstance(match, bool) or not isinstance(match, Integral):
        raise ValueError(f"match must be an index such as 0 or -1, not {match!r}.")
    if match != LAST and not applies:
        raise ValueError("match needs a pattern, and does not go with axis.")
    return LAST if match is LAST else int(match)


def unsettled(text: str, patterns: Sequence[re.Pattern[str]]) -> Iterator[str]:
    """A remark on each pattern whose matches differ, unless they converge."""
    for pattern, caught in matches_in(text, patterns).values():
        steps = np.abs(np.diff(np.array([number(text) for text in caught], float)))
        if steps.any() and not (
            len(steps) > 1 and steps[-1] <= steps.min() < steps[0] / 4
        ):
            yield (
                f"{quoted(pattern.pattern)} has several matches that differ, and the "
                "last is taken. Say which one counts with match= (--match): 0 is the "
                "first, and -1 the last. The command check shows them all."
            )


def as_text(content: bytes, name: str) -> str:
    """A log may hold a stray NUL, which does not make it a binary file."""
    wide = content.count(0) > len(content) // 4
    return decode(content if wide else content.replace(b"\0", b" "), name)


def outputs_in(
    text: str, patterns: Sequence[re.Pattern[str]], place: str, match: int = -1
) -> Any:
    """All the numbers, or each pattern's groups. `place` names the text in an error."""
    if not patterns:
        numbers = numbers_in(text, place)
        if not numbers:
            raise ValueError(f"ended with exit code 0 and no number in {place}")
        return numbers[0] if len(numbers) == 1 else numbers
    outputs = {}
    for name, (pattern, caught) in matches_in(text, patterns).items():
        if caught and not -len(caught) <= match < len(caught):
            raise ValueError(
                f"gave {len(caught)} matches of {quoted(pattern.pattern)} in {place}, "
                f"too few for match={match}"
            )
        outputs[name] = matched_number(
            [caught[match]] if caught else [], pattern, place
        )
    named = any(pattern.groupindex for pattern in patterns)
    return outputs if named or len(outputs) > 1 else outputs["Y1"]


def matches_in(
    text: str, patterns: Sequence[re.Pattern[str]]
) -> dict[str, tuple[re.Pattern[str], list[str]]]:
    """For each output, its pattern and all that its group caught."""
    by_name: dict[str, tuple[re.Pattern[str], list[str]]] = {}
    for pattern in patterns:
        matches = list(pattern.finditer(text))
        named = {index: name for name, index in pattern.groupindex.items()}
        for group in named or range(1, pattern.groups + 1):
            caught = [match[group] or "" for match in matches]
            by_name[named.get(group, f"Y{len(by_name) + 1}")] = pattern, caught
    return by_name


def matched_number(caught: list[str], pattern: re.Pattern[str], place: str) -> float:
    """The value of a match, given in a list that is empty if there was none."""
    if caught and (value := number(caught[0])) is not None:
        return value
    instead = (
        f", only {quoted(caught[0], 40)}. Let its group match the number alone"
        if caught
        else ""
    )
    raise ValueError(
        f"ended with exit code 0, and {quoted(pattern.pattern)} finds no number in "
        f"{place}{instead}"
    )


def numbers_in(text: str, place: str) -> list[float]:
    """Commas part numbers, unless each might as well be within one."""
    text = _LINE_NUMBER.sub("", text)
    # In a line without numbers, stars are an ornament.
    text = re.sub(
        r"(?m)^[^\d\n]*[^\W\d][^\d\n]*$",
        lambda line: line[0] if "=" in line[0] else line[0].replace("*", " "),
        text,
    )
    joined = _WITH_COMMA.findall(text)
    if joined and all(map(_ONE_NUMBER.fullmatch, joined)):
        raise ValueError(
            f"wrote {quoted(joined[0])} in {place}, which may be one number or two. "
            "Let it write decimal points and no separators of thousands, or give a "
            "pattern"
        )
    return [v for word in _BETWEEN.split(text) if (v := _value(word)) is not None]


def _value(word: str) -> float | None:
    """Words such as "none" mark a gap in a table, but are only words in a report."""
    plain = word.rstrip(".")
    if not re.search(r"\d|^[-+]?(nan|inf)", plain, re.IGNORECASE):
        # Fortran fills a field with stars if the number is too long. More are a rule.
        return float("nan") if re.fullmatch(r"\*{4,24}", plain) else None
    if (value := number(plain)) is None and (match := _WITH_UNIT.fullmatch(plain)):
        return number(match[1])
    return value


def compiled_pattern(pattern: str, needs_group: bool = True) -> re.Pattern[str]:
    try:
        compiled = (
            pattern
            if isinstance(pattern, re.Pattern)
            else re.compile(pattern, re.MULTILINE)
        )
    except (re.error, TypeError) as error:
        raise ValueError(
            f"The pattern {quoted(pattern)} cannot be read: {error}."
        ) from None
    if needs_group and not compiled.groups:
        raise ValueError(
            f"The pattern {quoted(pattern)} has no group. Put the number in brackets, "
            r'as in "stress = (?P<stress>\S+)".'
        )
    return compiled
