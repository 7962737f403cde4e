"""A simulator with its problem."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

# So many rows at a time keep a simulator's state in the processor's cache.
_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class Simulator:
    """`function` gets an object with an array for each input, and returns the output.

    The inputs are uniform within their `bounds`, subject to the `constraints`.
    """

    function: Callable
    bounds: dict
    constraints: list

    @property
    def problem(self):
        return {
            "num_vars": len(self.bounds),
            "names": list(self.bounds),
            "bounds": [list(ends) for ends in self.bounds.values()],
            "constraints": list(self.constraints),
        }

    def __call__(self, X):
        outputs = []
        for start in range(0, len(X), _ROWS):
            columns = np.ascontiguousarray(X[start : start + _ROWS].T)
            inputs = SimpleNamespace(**dict(zip(self.bounds, columns)))
            outputs.append(self.function(inputs))
        return np.concatenate(outputs)


def register(simulators, constraints, **bounds):
    """Return a decorator that adds a function to `simulators`, under its own name."""

    def decorator(function):
        simulators[function.__name__] = Simulator(function, bounds, constraints)
        return function

    return decorator
