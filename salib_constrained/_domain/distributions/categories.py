"""Inputs whose values are levels without an order: categorical and boolean ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from ..._utils.limits import MAX_LEVELS
from ..._utils.messages import quoted
from .marginals import Marginal

# Probabilities that were rounded to two digits still sum to 1 this closely.
_ROUNDED = 0.02


def category(subject: str, entry: Any, boolean: bool) -> Marginal:
    """From a list of levels, or a table of level to probability."""
    if boolean:
        entry = _two_levels(subject, entry)
    if (
        isinstance(entry, str)
        or not np.iterable(entry)
        or not 0 < len(list(entry)) <= MAX_LEVELS
    ):
        raise ValueError(
            f"{subject}: give its 1 to {MAX_LEVELS} levels as its bounds: a list, or a "
            "table of level to probability."
        )
    levels = list(entry)
    chances = (
        _chances(subject, entry) if isinstance(entry, Mapping) else np.ones(len(levels))
    )
    labels: Any = (False, True) if boolean else ()
    # A TOML table's keys are text, also where they are numbers.
    if isinstance(entry, Mapping) and all(map(_is_number, levels)):
        levels = [float(level) for level in levels]
    if not all(
        not isinstance(input_levels, str) and _is_number(input_levels)
        for input_levels in levels
    ):
        labels = tuple(str(level).strip() for level in levels)
    if len(set(labels or levels)) < len(levels):
        raise ValueError(f"{subject}: a level is listed twice. Give each once.")
    values = np.arange(len(levels), dtype=float) if labels else np.array(levels, float)
    values, chances = values[chances > 0], chances[chances > 0]
    law = (
        stats.rv_discrete(values=(values, chances / chances.sum()))
        if len(values) > 1
        else None
    )
    return Marginal(float(values.min()), float(values.max()), law, False, labels)


def _is_number(level: Any) -> bool:
    try:
        return bool(np.isfinite(float(level)))
    except (TypeError, ValueError):
        return False


def _chances(subject: str, table: Mapping[Any, Any]) -> Any:
    chances = np.array([float(p) if _is_number(p) else np.nan for p in table.values()])
    if not (chances >= 0).all() or abs(chances.sum() - 1) > _ROUNDED:
        raise ValueError(
            f"{subject}: the probabilities of its levels must be at least 0 and sum to "
            f"1, not {chances.sum():.3g}."
        )
    return chances


def _two_levels(subject: str, entry: Any) -> dict[bool, Any]:
    words = {
        "false": False,
        "0": False,
        "0.0": False,
        "true": True,
        "1": True,
        "1.0": True,
    }
    given = entry if np.iterable(entry) else [] if entry is None else [None]
    keys = [words.get(str(level).lower()) for level in given]
    if None in keys or len(set(keys)) < len(keys):
        raise ValueError(
            f"{subject}: the bounds of a boolean are None, [False, True], or a table "
            f"such as {{True: 0.3, False: 0.7}}, not {quoted(entry)}."
        )
    table = (
        dict(zip(keys, entry.values()))
        if isinstance(entry, Mapping)
        else dict.fromkeys(keys, 1 / max(len(keys), 1))
    )
    rest = (1 - sum(float(p) for p in table.values() if _is_number(p))) / max(
        2 - len(table), 1
    )
    return {level: table.get(level, rest) for level in (False, True)}
