"""An outcome as the user wrote it, and whether each run has met it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.runs import Runs
from ..._data.selection import condition_of, likely_outputs
from ..._domain import expressions
from ..._domain.domain import Domain
from ..._domain.expressions import Call, Chain, Condition, Expression
from ..._sampling.sampler import steady_sampler
from ..._utils.arrays import Floats
from ..._utils.messages import quoted

# A condition is tried on so many made-up runs, before it is said that none can meet it.
_TRIALS = 2**14


@dataclass(frozen=True, eq=False)
class Outcome:
    """`outputs` has the place in Y of each output that the `condition` reads."""

    text: str
    condition: Condition
    outputs: dict[int, int]

    def variables(self, X: Floats, Y: Floats) -> Any:
        """Y has a column for each output that the condition reads."""
        return dict(enumerate(X.T)) | dict(zip(self.outputs, Y.T))

    def met(self, X: Floats, Y: Floats) -> Floats:
        """1 or 0, and NaN where an output is missing."""
        met = expressions.margin(self.condition, self.variables(X, Y)) >= 0
        return np.where(np.isfinite(Y).all(axis=1), met, np.nan)

    def read(self, runs: Runs) -> Runs:
        """The outputs that it reads. A run counts only if it has all of them."""
        outputs = runs.part(columns=list(self.outputs.values()))
        whole = np.isfinite(outputs.Y).all(axis=1, keepdims=True)
        wanted = outputs.selection.wanted.all(axis=1, keepdims=True)
        selection = replace(
            outputs.selection, wanted=np.broadcast_to(wanted, outputs.Y.shape)
        )
        Y = np.where(whole | ~np.isfinite(outputs.Y), outputs.Y, np.nan)
        return replace(outputs, Y=Y, selection=selection)

    def beside(self, runs: Runs) -> Runs:
        """Those outputs, and last whether each run has met the outcome."""
        outputs = self.read(runs)
        both = outputs.part(columns=[*range(len(outputs.outputs)), 0])
        Y = np.column_stack([outputs.Y, self.met(outputs.X, outputs.Y)])
        return replace(both, Y=Y, outputs=[*outputs.outputs, self.text])


def outcomes_of(text: Any, runs: Runs) -> dict[str, Outcome]:
    """One by its text; or one for each output, if Y stands for several in turn."""
    outcomes = _outcomes(text, runs.domain, runs.outputs)
    first = next(iter(outcomes.values()))
    outputs = first.read(runs)
    _check_open(first, runs.domain, first.met(outputs.X, outputs.Y))
    return outcomes


def check_outcome(text: Any, domain: Domain, outputs: Any) -> None:
    """Before any run."""
    if text is not None:
        names = likely_outputs(str(text), domain, outputs)
        _check_open(next(iter(_outcomes(text, domain, names).values())), domain, [])


def _outcomes(text: Any, domain: Domain, outputs: Sequence[str]) -> dict[str, Outcome]:
    if not isinstance(text, str):
        raise ValueError(
            'outcome must be text such as "Y > 200". Join several conditions with '
            '"and" or "or".'
        )
    condition = condition_of(text, domain, outputs, "outcome")
    variables = sorted(expressions.variables(condition))
    named = {at: at - domain.size for at in variables if at >= domain.size}
    if not named:
        raise ValueError(
            f"outcome, {quoted(text)}: it names no output. Write one such as "
            f"{quoted(f'{outputs[0]} > 200')}. A condition on the inputs alone is a "
            "constraint."
        )
    each_in_turn = domain.size + len(outputs)
    if each_in_turn not in named:
        return {text: Outcome(text, condition, named)}
    return {
        name if len(outputs) > 1 else text: Outcome(
            text, condition, named | {each_in_turn: column}
        )
        for column, name in enumerate(outputs)
    }


def _check_open(outcome: Outcome, domain: Domain, seen: Any) -> None:
    """Refuse a condition that no output could change, such as Y > 2 and Y < 1.

    The outputs are tried at all sizes, and at and beside each number in the text.
    """
    if 0 in seen and 1 in seen:
        return
    rng = np.random.default_rng(0)
    comparisons = expressions.comparisons(outcome.condition)
    numbers = np.array([0.0, *(n for c in comparisons for n in _numbers(c.excess))])
    shape = _TRIALS, len(outcome.outputs)
    steps = rng.choice([-1, 0, 1], shape) * 10 ** rng.uniform(-12, 12, shape)
    starts = rng.choice(np.append(numbers, -numbers), shape)
    Y = starts + steps * np.where(starts == 0, 1, starts)
    X = steady_sampler(domain).draw(_TRIALS // 16).points.repeat(16, axis=0)
    met = np.append(outcome.met(X, Y), seen)
    if not (0 in met and 1 in met):
        which = "every" if 1 in met else "no"
        raise ValueError(
            f"outcome, {quoted(outcome.text)}: {which} run could meet it, whatever its "
            'outputs. Check the limits, and each "and" and "or".'
        )


def _numbers(node: Expression) -> Iterator[float]:
    if isinstance(node, Call):
        yield from _numbers(node.argument)
    elif isinstance(node, Chain):
        for part in (node.first, *(operand for _, operand in node.steps)):
            yield from _numbers(part)
    elif isinstance(node, float):
        yield node
