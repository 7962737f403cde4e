"""The outputs in what a program prints or writes."""

import re
from typing import Any

from ..._messages import quoted
from ...files.text import number

_BETWEEN = re.compile(r"[\s,;=:|()\[\]{}<>\"']+|(?<=\d)(?=-\d*\.\d)")


def outputs_in(text: str, patterns: list[re.Pattern[str]], place: str) -> Any:
    """All the numbers, or each pattern's groups. `place` names the text in an error."""
    if not patterns:
        found = [
            v
            for word in _BETWEEN.split(text)
            if (v := _finite_or_nan(word)) is not None
        ]
        if not found:
            raise ValueError(f"ended with exit code 0 and no number in {place}")
        return found[0] if len(found) == 1 else found
    outputs: dict[str, float] = {}
    for pattern in patterns:
        matches = list(pattern.finditer(text))
        named = {index: name for name, index in pattern.groupindex.items()}
        for group in named or range(1, pattern.groups + 1):
            value = number(matches[-1][group] or "") if matches else None
            if value is None:
                raise ValueError(
                    f"ended with exit code 0, and {quoted(pattern.pattern)} finds "
                    f"no number in {place}"
                )
            outputs[named.get(group, f"Y{len(outputs) + 1}")] = value
    return (
        outputs
        if any(p.groupindex for p in patterns) or len(outputs) > 1
        else outputs["Y1"]
    )


def compiled_pattern(pattern: str) -> re.Pattern[str]:
    try:
        compiled = (
            pattern
            if isinstance(pattern, re.Pattern)
            else re.compile(pattern, re.MULTILINE)
        )
    except re.error as error:
        raise ValueError(
            f"The pattern {quoted(pattern)} cannot be read: {error}."
        ) from None
    if not compiled.groups:
        raise ValueError(
            f"The pattern {quoted(pattern)} has no group. Put the number in brackets, "
            r'as in "stress = (?P<stress>\S+)".'
        )
    return compiled


def _finite_or_nan(word: str) -> float | None:
    """Words such as "none" mark a gap in a table, but are only words in a report."""
    plain = word.rstrip(".")
    return (
        number(plain)
        if re.search(r"\d|^[-+]?(nan|inf)", plain, re.IGNORECASE)
        else None
    )
