"""A plain reading of indices, which claims no more than their intervals allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .._arrays import Floats
from .._messages import printable

NEGLIGIBLE = 0.01


class Role(Enum):
    """How an input, or group, stands to the others."""

    FREE = "free"
    LINKED = "linked"
    TIED = "tied"
    FIXED = "fixed"


@dataclass(frozen=True)
class _Index:
    name: str
    value: float
    half_width: float

    def __str__(self) -> str:
        return f"{self.name} {self.value:.3f} +/- {self.half_width:.3f}"

    @property
    def negligible(self) -> bool:
        return self.value + self.half_width < NEGLIGIBLE

    @property
    def present(self) -> bool:
        return self.value - self.half_width > 0 and not self.negligible

    def exceeds(self, other: "_Index") -> bool:
        return (
            self.value - other.value > self.half_width + other.half_width + NEGLIGIBLE
        )


def readings(
    indices: Mapping[str, Floats], names: Sequence[str], roles: Sequence[Role]
) -> list[list[str]]:
    """For each input a heading with its indices, and a few sentences."""

    def index(key: str, at: int) -> _Index:
        label = "Shapley effect" if key.startswith("shapley") else key
        return _Index(label, indices[key][at], indices[f"{key}_conf"][at])

    keys = [key for key in ("S1", "ST", "shapley_normalized") if key in indices]
    read = _sobol if "ST" in keys else _main_only if "S1" in keys else _shapley
    paragraphs = []
    for at, (name, role) in enumerate(zip(names, roles)):
        found = [index(key, at) for key in keys]
        if role is Role.FIXED:
            lines = ["It is held at one value, so this study says nothing about it."]
        elif not np.isfinite([[i.value, i.half_width] for i in found]).all():
            lines = [
                "We cannot tell: the output or the runs leave its indices undefined."
            ]
        else:
            lines = read(role, *found)
        heading = f"{printable(name)} ({', '.join(map(str, found))})"
        paragraphs.append([heading, *lines])
    return paragraphs


def _alone(main: _Index) -> str:
    if main.present:
        return f"Knowing it alone removes about {main.value:.0%} of the variance."
    if main.negligible:
        return "Knowing it alone removes under 1% of the variance."
    return "We cannot tell whether knowing it alone removes any variance."


def _sobol(role: Role, main: _Index, total: _Index) -> list[str]:
    if role is Role.TIED:
        return [
            _alone(main),
            "An equality ties it to other inputs, so its ST is 0 whatever the model "
            "does.",
            "We cannot tell from that whether the model needs it. Shapley effects or "
            "groups can.",
        ]
    return [_cause(role, main, total), _need(role, total)]


def _cause(role: Role, main: _Index, total: _Index) -> str:
    free = role is Role.FREE
    if main.negligible and total.negligible:
        return "It matters little, alone or with others."
    if main.present and (free or total.present):
        if free:
            more = ", and through interactions too" if total.exceeds(main) else ""
            return f"It matters on its own{more}."
        if main.exceeds(total):
            return (
                "It matters on its own, and looks larger still because a constraint "
                "or correlation ties it to other inputs."
            )
        if total.exceeds(main):
            return (
                "It matters on its own, and more once the others are known: through "
                "interactions, or because inputs tied to it mask its effect."
            )
        return "It matters on its own."
    if main.present and total.value + total.half_width < 1e-9:
        return (
            "It matters only through the constraint or correlation that ties it to "
            "other inputs: moving it alone never changed the output."
        )
    if main.present:
        return (
            f"{_alone(main)} We cannot tell whether that is its own effect or that of "
            "inputs tied to it."
        )
    if main.negligible and total.present:
        masked = "" if free else ", or inputs tied to it mask its effect"
        return f"It matters through interactions with other inputs{masked}."
    if total.present:
        return "It matters, but we cannot tell whether alone or through interactions."
    return "We cannot tell whether it matters. More runs would narrow the intervals."


def _need(role: Role, total: _Index) -> str:
    if total.present:
        return "The model still needs it once the others are known."
    if not total.negligible:
        return "We cannot tell whether the model needs it once the others are known."
    if role is Role.FREE:
        return "Once the others are known it adds under 1%, so it can be fixed."
    return (
        "Once the others are known it adds under 1%. They may be standing in for it, "
        "so this holds for one tied input at a time."
    )


def _main_only(role: Role, main: _Index) -> list[str]:
    lines = [_alone(main)]
    if main.present:
        lines.append(
            "We cannot tell whether that is its own effect or that of inputs tied to "
            "it."
        )
    return [*lines, "We cannot tell whether the model needs it: that takes ST."]


def _shapley(role: Role, share: _Index) -> list[str]:
    if share.negligible:
        return ["It matters little: its fair share of the variance is under 1%."]
    if not share.present:
        return [
            "We cannot tell whether it matters. More runs would narrow the interval."
        ]
    lines = [f"Its fair share of the variance is about {share.value:.0%}."]
    if role is not Role.FREE:
        lines.append(
            "We cannot tell from this how much of it is shared with inputs tied to it."
        )
    return lines
