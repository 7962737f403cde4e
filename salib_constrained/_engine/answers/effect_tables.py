"""The tables of `Surrogate.effects` and `Surrogate.decompose`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._results.indices import budget_of
from ..._statistics.budget import Budget
from ..._utils.arrays import Ints
from ..._utils.messages import listed, quoted, warn, warnings_silenced
from ..analysis import Analysis
from ..dataset.dataset import Dataset
from ..source import Source
from .effects import Curves, curves_of


def curves_by_output(source: Source, columns: Ints) -> dict[int, Curves]:
    """For the outputs that vary. All of a fit's are found at once, and kept."""
    for predictions, which, _ in source.parts(columns):
        if predictions.outputs[which[0]] not in source.curves:
            curves = curves_of(predictions, np.arange(len(predictions.outputs)))
            source.curves.update(zip(predictions.outputs.tolist(), curves))
    curves_by = {
        at: source.curves[at] for at in columns.tolist() if at in source.curves
    }
    if not curves_by:
        raise ValueError("No output varies, so no input has an effect.")
    return curves_by


def effects_table(source: Source, columns: Ints, level: float) -> pd.DataFrame:
    domain, by_output = source.runs.domain, curves_by_output(source, columns)
    _warn_of_gaps(source, by_output)

    def parts() -> Iterator[dict[str, Any]]:
        for column, curves in by_output.items():
            for at, knots in enumerate(curves.knots):
                marginal, values = domain.marginals[at], knots.values[knots.shown]
                yield {
                    "output": [_label(source, column)] * len(values),
                    "input": [domain.names[at]] * len(values),
                    "value": marginal.shown(values) if marginal.labels else values,
                    **_with_ends("mean", curves.curve("mean", at), level),
                    **_with_ends("own", curves.curve("own", at), level),
                }

    return _frame(list(parts()), several=len(columns) > 1)


def decomposition_table(source: Source, columns: Ints, level: float) -> pd.DataFrame:
    domain = source.runs.domain
    domain.check_no_groups("decompose splits the main effect of one input")
    by_output, parts = curves_by_output(source, columns), []
    _warn_of_gaps(source, by_output)
    for column, curves in by_output.items():
        main = _main_effects(source)[column][domain.groups.argmax(axis=0)]
        structural, correlative = curves.split(main)
        free = np.array([input_knots.free for input_knots in curves.knots])
        parts.append(
            {
                "output": [_label(source, column)] * domain.size,
                "input": domain.names,
                **_with_ends("S1", main, level, 0, 1),
                **_with_ends(
                    "structural", structural, level, 0, np.where(free, 1, np.inf)
                ),
                **_with_ends("correlative", correlative, level, most=1),
            }
        )
    table = _frame(parts, several=len(columns) > 1)
    return table.set_index([name for name in ("output", "input") if name in table])


def _main_effects(source: Source) -> dict[int, Budget]:
    """Those of the analysis that left the surrogate, or else of a new one."""
    if not source.main_effects:
        with warnings_silenced():
            dataset = Dataset.of(source.runs, source.nan_policy)
            results = Analysis(dataset, regressor=source.regressor).of_outputs(0.95)
        source.main_effects.update(
            enumerate(budget_of(e, "S1") for e in results.values())
        )
    return source.main_effects


def _label(source: Source, column: int) -> Any:
    return (source.runs.axis or source.runs.outputs)[column]


def _with_ends(
    name: str, budget: Budget, level: float, least: float = -np.inf, most: Any = np.inf
) -> dict[str, Any]:
    low, high = budget.interval(level, least, most)
    return {
        name: budget.value.clip(least, most),
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _frame(parts: list[dict[str, Any]], several: bool) -> pd.DataFrame:
    keys = [key for key in parts[0] if several or key != "output"]
    return pd.DataFrame({key: [v for part in parts for v in part[key]] for key in keys})


def _warn_of_gaps(source: Source, by_output: dict[int, Curves]) -> None:
    names = source.runs.domain.names
    apart = {k.column for e in by_output.values() for k in e.knots if k.parted}
    if apart:
        inputs = listed(quoted(names[i]) for i in sorted(apart))
        warn(
            f"The domain has a gap that {inputs} "
            "cannot cross while the other inputs are held. How much of the output's "
            "change across it is that input's own cannot be known, so its own effect "
            "is NaN. Analyze each side, with a constraint that chooses it."
        )
