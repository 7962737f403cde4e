"""Results with the problem's `labels` in place of its names, for plots and reports."""

from copy import copy
from dataclasses import replace
from typing import TypeVar

from .._utils.messages import display_name
from .indices import Indices, amend, record_of

Shown = TypeVar("Shown", bound=Indices)


def relabelled(result: Shown) -> Shown:
    """Copy a result, with labels for the names of its inputs and options.

    The copy serves text and plots only. SALib's own results are returned unchanged.
    """
    if not isinstance(result, Indices) or not (record := record_of(result)).labels:
        return result

    def shown(names: list[str] | tuple[str, ...]) -> tuple[str, ...]:
        return tuple(display_name(record.labels, name) for name in names)

    other, calibrated, decision = copy(result), record.calibrated, record.decision
    other.names = list(shown(result.names))
    other.exclusion = result.exclusion and relabelled(result.exclusion)
    other.of_mean = result.of_mean and relabelled(result.of_mean)
    if calibrated:
        outputs = replace(calibrated.outputs, labels=shown(calibrated.outputs.labels))
        calibrated = replace(calibrated, names=shown(calibrated.names), outputs=outputs)
    amend(
        other,
        labels={},
        calibrated=calibrated,
        decision=decision and replace(decision, options=shown(decision.options)),
        together=tuple(replace(e, names=shown(e.names)) for e in record.together),
        on_levels=dict(zip(shown(list(record.on_levels)), record.on_levels.values())),
    )
    return other
