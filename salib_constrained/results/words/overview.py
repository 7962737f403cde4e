"""The finding of a study with several outputs."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from ..._messages import listed, printable
from ..indices import (
    Indices,
    negligible_together,
    of_mean_output,
    ranking_key,
    record_of,
)
from ..record import Role
from .finding import LITTLE, finding, label, trust

_EACH_ALONE, _MOST_LEADERS = 6, 5


def varying(results: Mapping[str, Indices]) -> dict[str, Indices]:
    return {name: each for name, each in results.items() if each.variance > 0}


def overall_finding(results: Mapping[str, Indices]) -> list[str]:
    found = varying(results)
    if not found:
        return ["There is no finding: no output varies."]
    if len(results) <= _EACH_ALONE:
        lines = [
            f"{printable(str(name))}: {finding(each)[0]}"
            for name, each in found.items()
        ]
    else:
        lines = _leaders(found)
    if flat := [printable(str(name)) for name in results if name not in found]:
        lines.append(
            f"There are no indices for {listed(flat)}: constant, or without values."
        )
    return [*lines, *_fixable(list(found.values()))]


def overall_trust(results: Mapping[str, Indices]) -> list[str]:
    """That of the output with the widest interval."""
    found = varying(results)
    if not found:
        return []
    name = max(
        found,
        key=lambda n: np.nanmax(found[n][f"{ranking_key(found[n])}_conf"], initial=0),
    )
    verdict, *rest = trust(found[name])
    return [
        f"{verdict} That is for {printable(str(name))}, the least certain output.",
        *rest,
    ]


def _leaders(found: dict[str, Indices]) -> list[str]:
    """Which input leads, and along which stretches of the outputs."""
    judged = [of_mean_output(each) for each in found.values()]
    key = ranking_key(judged[0])
    values = np.nan_to_num([each[key] for each in judged])
    leaders, stretches = values.argmax(axis=1), dict[int, list[str]]()
    for leader, members in groupby(
        zip(leaders.tolist(), found), key=lambda each: each[0]
    ):
        names = [printable(str(name)) for _, name in members]
        stretches.setdefault(leader, []).append(
            " to ".join(dict.fromkeys([names[0], names[-1]]))
        )
    counts = np.bincount(leaders)
    return [
        f"{printable(judged[0].names[at])} matters most for {counts[at]:,} of the "
        f"{len(found):,} outputs ({label(key)} up to {values[:, at].max():.2g}): "
        f"{listed(stretches[at], 3)}."
        for at in sorted(stretches, key=lambda at: -counts[at])[:_MOST_LEADERS]
    ]


def _fixable(found: list[Indices]) -> list[str]:
    if "ST" not in found[0]:
        return []
    sets = (
        {
            at
            for at in negligible_together(each, LITTLE)[0].tolist()
            if record_of(each).roles[at] is Role.FREE
        }
        for each in found
    )
    names = [printable(found[0].names[at]) for at in sorted(set.intersection(*sets))]
    if not names:
        return ["No input is known to be safe to hold at one value for every output."]
    return [
        f"Can be fixed: {listed(names)}, for at most {LITTLE:.0%} of any output's "
        "variance."
    ]
