"""The estimated effects of the inputs, as curves, sizes and tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._data.runs import Runs
from .._estimator.model import JointModel, joint_model, parts_of
from .._estimator.one_step import estimate
from .._learners.cross_fitting import one_thread
from .._results.record import Swing, WithEnds
from .._statistics.budget import Budget
from .._surrogate.output_scales import smallest_unit
from .._surrogate.predictive import Predictive
from .._utils.arrays import Bools, Floats, Ints
from .._utils.messages import listed, quoted, warn, warnings_silenced
from .effects import Effects
from .knots import Knots

_REFERENCE_POINTS = 2**11
# The finding needs two digits of a few inputs, and gets this share of the usual effort.
_FOR_THE_FINDING = 0.1
# At most this many outputs are refitted on a logarithmic scale. If the error is below
# the second number, the median is within 0.5% of the mean.
_MOST_REFITTED, _CLOSE_IN_LOGARITHMS = 6, 0.1


@dataclass(frozen=True, eq=False)
class Curves:
    """The `arrays` of `Effects` for some inputs, and the `output` to take from them.

    A mean of the output lies within the `limits`.
    """

    knots: Sequence[Knots]
    arrays: dict[str, Budget]
    output: int
    limits: tuple[float, float]

    def curve(self, key: str, at: int) -> Budget:
        """Return the "mean" or the "own" curve of the input with the knots `at`."""
        ends = np.cumsum([0, *(len(input_knots.shown) for input_knots in self.knots)])
        return self.arrays[key][ends[at] : ends[at + 1], self.output]

    def by_input(self, key: str) -> Budget:
        """Return an array that has one value for each input."""
        return self.arrays[key][:, self.output]

    def split(self, main: Budget) -> tuple[Budget, Budget]:
        """Split the `main` effects into their structural and correlative parts.

        Those of a free input are S1 and 0. The correlative part's errors are those of
        its own functional, in which the errors of S1 and of the structural part cancel.
        """
        main = replace(main, value=main.value.clip(0, 1))
        free = np.array([input_knots.free for input_knots in self.knots])
        structural = Budget.chosen(free, main, self.by_input("structural"))
        correlative, value = self.by_input("correlative"), main.value - structural.value
        binning = np.hypot(correlative.binning, value - correlative.value)
        return structural, replace(correlative, value=value, binning=binning)


def curves_of(
    predictive: Predictive,
    outputs: Ints,
    columns: Sequence[int] | None = None,
    effort: float = 1.0,
) -> list[Curves]:
    """Estimate the effects on some columns of Y: of all inputs, or the `columns`."""
    model = JointModel([predictive], outputs)
    domain, region = model.domain, model.fit.region
    of_table = model.measure.n_observed > 0
    count = _REFERENCE_POINTS * min(1, 2 * effort)
    sample = model.sample(int(min(2 ** int(np.log2(count)), model.measure.capacity)))
    tied = domain.freedom(np.eye(domain.size, dtype=bool)) == 0
    linked = domain.linked | of_table | (region.reads if region else False)
    tied |= model.measure.derived

    def possible(points: Floats) -> Bools:
        inside = model.measure.possible(points)
        if region:
            inside &= ~predictive.support.left_out(points)
        return inside & ~predictive.support.far(points) if of_table else inside

    X, free = model.layout.every.points, ~linked
    knots = [
        Knots.of(sample, i, free[i], model.reads[i], tied[i], possible, X[:, i])
        for i in (range(domain.size) if columns is None else columns)
    ]
    make = partial(Effects, knots=knots)
    arrays = _without_unknown_levels(estimate(model, make, effort), knots, model)
    curves = [
        Curves(knots, arrays, at, _limits(predictive, e))
        for at, e in enumerate(outputs)
    ]
    for at in range(len(outputs)) if len(outputs) <= _MOST_REFITTED else ():
        if logged := _on_logarithms(predictive, outputs[[at]]):
            own = _without_unknown_levels(estimate(logged, make, effort), knots, model)
            curves[at] = replace(curves[at], arrays=own, output=0)
    return curves


def _limits(predictive: Predictive, output: int) -> tuple[float, float]:
    """Keep a mean on the side of 0 on which all runs lie, if they fill the domain."""
    fit = predictive.fit
    runs = fit.dataset.finished
    Y, trusted = runs.Y[runs.usable[:, output], output], not fit.layout.empty
    trusted &= not fit.layout.narrowing
    low, high = trusted and Y.min() >= 0, trusted and Y.max() <= 0
    return 0.0 if low else -np.inf, 0.0 if high else np.inf


def _on_logarithms(predictive: Predictive, output: Ints) -> JointModel | None:
    """Model an output that spans many decades by its logarithm, if that fits closely.

    Its errors are then relative, and do not swamp the low end of a curve. A loose fit
    would give the curve of the median instead of the mean.
    """
    runs = predictive.fit.dataset.given
    if not smallest_unit(runs.Y[runs.usable[:, output[0]], output[0]]):
        return None
    model = joint_model(runs, [predictive], output)
    errors = (model.actual - model.predicted) * model.fit.outputs.scales[0]
    return model if errors.std() < _CLOSE_IN_LOGARITHMS else None


def _without_unknown_levels(
    arrays: dict[str, Budget], knots: list[Knots], model: JointModel
) -> dict[str, Budget]:
    """Set the curves to NaN at the levels that no run has."""
    absent = model.layout.levels_not_run
    flags = [np.isin(e.values[e.shown], absent.get(e.column, ())) for e in knots]
    factors = np.where(np.concatenate(flags), np.nan, 1.0)[:, None]
    return arrays | {key: arrays[key].times(factors) for key in ("mean", "own")}


def swings(
    predictives: list[Predictive],
    output: int,
    main: Budget,
    level: float,
    groups: list[int],
) -> tuple[Swing, ...]:
    """Measure the effects of those `groups` that are single inputs. `main` is S1."""
    ((predictive, _),) = parts_of(predictives, np.array([output]))
    members = predictive.fit.layout.domain.varying_groups
    groups = [at for at in groups if members[at].sum() == 1]
    if not groups:
        return ()
    columns = members[groups].argmax(axis=1).tolist()
    with one_thread(), warnings_silenced():
        (curves,) = curves_of(predictive, np.array([output]), columns, _FOR_THE_FINDING)
    budgets = (
        curves.by_input("rise"),
        curves.by_input("range"),
        *curves.split(main[groups]),
    )
    table = np.array([[e.value, *e.interval(level)] for e in budgets])
    table[0, :, [not input_knots.ordered for input_knots in curves.knots]] = np.nan
    found = []
    for at, (group, knots) in enumerate(zip(groups, curves.knots)):
        rise, span, structural, correlative = map(tuple, table[:, :, at].tolist())
        change = _rise_of(curves.curve("mean", at)[knots.central], level)
        found.append(
            Swing(group, rise, span, structural, correlative, knots.over_levels, change)
        )
    return tuple(found)


def _rise_of(curve: Budget, level: float) -> WithEnds:
    """Subtract a curve's first value from its last, whose errors may be opposite."""
    values, (low, high) = curve.value, curve.interval(level)
    differences = values[-1] - values[0], low[-1] - high[0], high[-1] - low[0]
    return cast(WithEnds, tuple(map(float, differences)))


def effects_table(
    runs: Runs, by_output: dict[int, Curves], several: bool, level: float
) -> pd.DataFrame:
    """Tabulate the curves, with a row for each output, input and value."""
    domain, parts = runs.domain, []
    for column, curves in by_output.items():
        for at, knots in enumerate(curves.knots):
            marginal, values = domain.marginals[at], knots.values[knots.shown]
            part = {
                "output": [(runs.axis or runs.outputs)[column]] * len(values),
                "input": [domain.names[at]] * len(values),
                "value": marginal.shown(values) if marginal.labels else values,
            }
            for key in ("mean", "own"):
                # Under dependence, an own effect is not a mean of runs and may have any
                # sign.
                ends = (
                    curves.limits if key == "mean" or knots.free else (-np.inf, np.inf)
                )
                part |= _with_ends(key, curves.curve(key, at), level, *ends)
            parts.append(part)
    _warn_of_gaps(runs, by_output)
    return _frame(parts, several)


def decomposition_table(
    runs: Runs,
    by_output: dict[int, Curves],
    main_effects: list[Budget],
    several: bool,
    level: float,
) -> pd.DataFrame:
    """Tabulate each S1 with its structural and its correlative part."""
    domain, parts = runs.domain, []
    for column, curves in by_output.items():
        main = main_effects[column][domain.groups.argmax(axis=0)]
        structural, correlative = curves.split(main)
        most = np.where([knots.free for knots in curves.knots], 1, np.inf)
        parts.append(
            {
                "output": [(runs.axis or runs.outputs)[column]] * domain.size,
                "input": domain.names,
                **_with_ends("S1", main, level, 0, 1),
                **_with_ends("structural", structural, level, 0, most),
                **_with_ends("correlative", correlative, level, most=1),
            }
        )
    _warn_of_gaps(runs, by_output)
    return _frame(parts, several).set_index(["output"] * several + ["input"])


def _with_ends(
    name: str, budget: Budget, level: float, least: float = -np.inf, most: Any = np.inf
) -> dict[str, Any]:
    """Return table columns for a value and the two ends of its interval."""
    low, high = budget.interval(level, least, most)
    return {
        name: budget.value.clip(least, most),
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _frame(parts: list[dict[str, Any]], several: bool) -> pd.DataFrame:
    """Stack the parts of a table, keeping the output column if there are `several`."""
    keys = [key for key in parts[0] if several or key != "output"]
    return pd.DataFrame({key: [v for part in parts for v in part[key]] for key in keys})


def _warn_of_gaps(runs: Runs, by_output: dict[int, Curves]) -> None:
    """Warn of the inputs that cannot cross a gap in the domain on their own."""
    names = runs.domain.names
    apart = {k.column for e in by_output.values() for k in e.knots if k.parted}
    if apart:
        inputs = listed(quoted(names[i]) for i in sorted(apart))
        warn(
            f"The domain has a gap that {inputs} cannot cross while the other inputs "
            "are held constant. The output's change across the gap cannot be "
            "attributed to one input, so its own effect is NaN. Analyze each side, "
            "with a constraint that chooses it."
        )
