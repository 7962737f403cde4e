"""A plain reading of one input's indices, which claims no more than they allow."""

from dataclasses import dataclass

import numpy as np

from ..._utils.messages import printable, span
from ..indices import Indices, record_of
from ..keys import KEYS, MOMENT_FREE, shown_keys
from ..record import Role

NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Index:
    name: str
    value: float
    least: float
    most: float

    def __str__(self) -> str:
        return f"{self.name} {self.value:.3f}, from {self.least:.3f} to {self.most:.3f}"

    @property
    def negligible(self) -> bool:
        return self.most < NEGLIGIBLE

    @property
    def small(self) -> bool:
        """So near to negligible that the difference is not worth a word."""
        return self.most < 2 * NEGLIGIBLE

    @property
    def present(self) -> bool:
        return self.least > 0 and not self.negligible

    def exceeds(self, other: "Index") -> bool:
        return self.least > other.most + NEGLIGIBLE


def indices_of(result: Indices) -> list[list[Index]]:
    """Each input's; Shapley's effect, if there is one, comes last."""
    columns = [
        [
            Index(KEYS[key].label, *numbers)
            for numbers in zip(result[key], *result.interval(key))
        ]
        for key in shown_keys(result)
    ]
    return [list(row) for row in zip(*columns)]


def suspected_noise(result: Indices) -> float:
    """How much of every ST is noise that is new in each run, or may be.

    Without repeated rows, that is at most the least ST, and at most what a surrogate
    leaves unexplained.
    """
    if "ST" not in result or record_of(result).is_mean:
        return 0.0
    if np.isfinite(result.noise_share):
        return result.noise_share
    suspects = [
        indices
        for indices, role in zip(indices_of(result), record_of(result).roles)
        if role in (Role.FREE, Role.LINKED)
    ]
    if len(suspects) < 2 or not all(suspect[1].present for suspect in suspects):
        return 0.0
    main, total = min(suspects, key=lambda suspect: suspect[1].value)[:2]
    most = np.fmin(total.value, 1 - result.surrogate_r2)
    return float(most) if most > 2 * NEGLIGIBLE and total.exceeds(main) else 0.0


def readings_of(result: Indices) -> list[list[str]]:
    return readings(result, suspected_noise(result))


def readings(indices: Indices, noise: float = 0.0) -> list[list[str]]:
    """For each input a heading with its indices, and a few sentences.

    So much of every total effect may be `noise`.
    """
    paragraphs = []
    inputs = zip(indices.names, record_of(indices).roles, indices_of(indices))
    for at, (name, role, of_input) in enumerate(inputs):
        if role is Role.FIXED:
            lines = ["It is held at one value, so this study says nothing about it."]
        elif not np.isfinite([[i.value, i.most] for i in of_input]).all():
            lines = [
                "We cannot tell: the output or the runs leave its indices undefined."
            ]
        elif "mu_star" in indices:
            lines = _morris(
                of_input[0],
                np.nanmax(indices.interval("mu_star")[0]),
                indices["sigma"][at],
            )
        elif "EVPPI" in indices:
            lines = _worth(role, of_input[0], indices.EVPI)
        elif any(key in indices for key in MOMENT_FREE):
            lines = _moment_free(role, of_input[0])
        elif "ST" in indices and (role is not Role.TIED or len(of_input) == 2):
            lines = _sobol(role, of_input[0], of_input[1], noise)
        else:
            lines = (
                _shapley(role, of_input[-1])
                if "shapley" in indices
                else _main_only(of_input[0])
            )
        paragraphs.append(
            [f"{printable(name)} ({'; '.join(map(str, of_input))})", *lines]
        )
    return paragraphs


def _alone(main: Index) -> str:
    if main.present:
        return f"On its own it explains {span(main.least, main.most)} of the variance."
    if main.negligible:
        return "On its own it explains under 1% of the variance."
    return "We cannot tell whether it explains anything on its own."


def _sobol(role: Role, main: Index, total: Index, noise: float) -> list[str]:
    if role is Role.TIED:
        return [
            _alone(main),
            "It follows from other inputs, so its ST is 0 whatever the model does.",
            "We cannot tell from that whether the model needs it. Shapley effects or "
            "groups can.",
        ]
    doubt = total.most - total.value
    if noise and not total.exceeds(Index("noise", noise, 0, noise + doubt)):
        return [
            _alone(main),
            "We cannot tell whether the model needs it: "
            f"{noise:.2f} of every ST may be noise.",
        ]
    # Only what lies beyond the noise is surely the input's own.
    of_main = Index(
        total.name,
        total.value - noise,
        total.least - noise - doubt * bool(noise),
        total.most,
    )
    return [_cause(role, main, of_main), _need(role, main, total)]


def _cause(role: Role, main: Index, total: Index) -> str:
    free = role is Role.FREE
    if main.negligible and total.negligible:
        return "It matters little, alone or with others."
    if main.small and total.small and (free or total.present):
        alone = ", and mostly alone" if main.least > total.most / 2 else ""
        return f"It barely matters{alone}."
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
    if main.present and total.most < 1e-9:
        return (
            "It matters only through the constraint or correlation that ties it to "
            "other inputs: moving it alone never changed the output."
        )
    if main.present:
        return (
            f"{_alone(main)} We cannot tell whether that is its own effect or that of "
            "inputs tied to it."
        )
    if total.present and total.exceeds(main):
        masked = "" if free else ", or inputs tied to it mask its effect"
        extent = " mostly" if total.least > 2 * main.most else " at least partly"
        mostly = "" if main.small and total.least > 2 * main.most else extent
        return f"It matters{mostly} through interactions with other inputs{masked}."
    if total.present:
        return "It matters, but we cannot tell whether alone or through interactions."
    return "We cannot tell whether it matters. More runs would narrow the intervals."


def _need(role: Role, main: Index, total: Index) -> str:
    if total.present and total.small:
        return "Once the others are known it adds under 2%."
    if total.present:
        return "The model still needs it once the others are known."
    if not total.negligible or (role is Role.FREE and not main.small):
        return "We cannot tell whether the model needs it once the others are known."
    if role is Role.FREE:
        return "Once the others are known it adds under 1%, so it alone can be fixed."
    return (
        "Once the others are known it adds under 1%. They may be standing in for it, "
        "so this holds for one tied input at a time."
    )


def _main_only(main: Index) -> list[str]:
    lines = [_alone(main)]
    if main.present:
        lines.append(
            "We cannot tell whether that is its own effect or that of inputs tied to "
            "it."
        )
    return [*lines, "We cannot tell whether the model needs it: that takes ST."]


def _shapley(role: Role, share: Index) -> list[str]:
    if share.negligible:
        return ["It matters little: its fair share of the variance is under 1%."]
    if not share.present:
        return [
            "We cannot tell whether it matters. More runs would narrow the interval."
        ]
    lines = [f"Its fair share of the variance is {span(share.least, share.most)}."]
    if role is not Role.FREE:
        lines.append(
            "We cannot tell from this how much of it is shared with inputs tied to it."
        )
    return lines


def _moment_free(role: Role, change: Index) -> list[str]:
    if change.small:
        return ["Knowing it hardly changes the output's distribution."]
    if not change.present:
        return [
            "We cannot tell whether it matters. More runs would narrow the interval."
        ]
    shared = "We cannot tell how much of that is the effect of inputs tied to it."
    return [
        "Knowing it changes the output's distribution.",
        *[shared] * (role is not Role.FREE),
    ]


def _worth(role: Role, worth: Index, whole: float) -> list[str]:
    if worth.most <= NEGLIGIBLE * whole or not whole:
        return ["Learning it alone is worth next to nothing."]
    if not worth.least > 0:
        return ["We cannot tell whether learning it alone would change the choice."]
    shared = "That includes what it tells of the inputs tied to it."
    return ["Learning it could change the choice.", *[shared] * (role is not Role.FREE)]


def _morris(size: Index, largest: float, spread: float) -> list[str]:
    if is_slight(size, largest):
        return [
            "It matters little: its steps change the output under a tenth as much as "
            "the strongest's."
        ]
    if not size.least > 0:
        return [
            "We cannot tell whether it matters. More points would narrow the interval."
        ]
    shape = (
        ", through a curve or through interactions" if spread > size.most / 2 else ""
    )
    return [f"It matters{shape}."]


def is_slight(size: Index, largest: float) -> bool:
    """An effect's square goes with a variance, so this is 1% of the largest."""
    return size.most < NEGLIGIBLE**0.5 * largest or size.most == 0
