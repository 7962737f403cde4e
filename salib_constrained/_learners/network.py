"""A small neural network, for kinks, jumps and regimes that polynomials fit poorly.

Each feature enters through its first two Legendre polynomials. A layer of SiLU units
(Elfwing et al. 2018) then makes kinks, and a layer of gated units (Dauphin et al. 2017)
makes steps and products. Many networks are evaluated side by side, in single precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Floats

UNITS, GATES, DEGREES = 24, 12, 2
# The second layer gives the gates, the gated values and a linear part of the output.
_SECOND_SHAPE = 2 * GATES + 1, UNITS + 1


class Layers(NamedTuple):
    """Weights, each of shape (networks, outputs of the layer, inputs of the layer).

    The last input of the first two layers is a constant, whose weights are the biases.
    """

    first: Any
    second: Any
    last: Any

    @classmethod
    def of(cls, flat: Any) -> "Layers":
        """View an array of shape (networks, weights) as layers."""
        ends = [-math.prod(_SECOND_SHAPE) - GATES, -GATES]
        first, second, last = np.split(flat, ends, axis=1)
        return cls(
            first.reshape(len(flat), UNITS, -1),
            second.reshape(len(flat), *_SECOND_SHAPE),
            last[:, None],
        )


def count_weights(n_features: int) -> int:
    return UNITS * (DEGREES * n_features + 1) + math.prod(_SECOND_SHAPE) + GATES


def polynomial_terms(features: Floats) -> Floats:
    """Expand features in [-1, 1] to shape (DEGREES * features + 1, points).

    On uniform features the linear terms have a standard deviation of 1, and the
    quadratic ones of 1/2. Far beyond the runs, only the linear terms keep growing.
    """
    x = np.asarray(features.T, np.float32)
    constant = np.ones((1, len(features)), np.float32)
    return np.vstack([1.7 * x, 1.7 * x.clip(-1.1, 1.1) ** 2 - 0.56, constant])


class ForwardPass:
    """Networks at some `terms`. `predicted` has shape (networks, 1, points).

    The units use 1 + tanh, which is twice a logistic function.
    """

    def __init__(self, layers: Layers, terms: Floats) -> None:
        self.layers, self.terms = layers, terms
        inner = layers.first @ terms
        self.switches = np.tanh(inner)
        self.switches += 1
        self.hidden = np.empty((len(inner), UNITS + 1, inner.shape[2]), inner.dtype)
        self.hidden[:, -1] = 1
        np.multiply(inner, self.switches, out=self.hidden[:, :-1])
        outer = layers.second @ self.hidden
        self.gates = np.tanh(outer[:, :GATES])
        self.gates += 1
        self.gated = self.gates * outer[:, GATES:-1]
        self.predicted = layers.last @ self.gated + outer[:, -1:]

    def gradient(self, factors: Floats, out: Layers) -> None:
        """Write the gradient of the sum of `factors` times the predictions."""
        for (above, below), layer in zip(self._backward(factors), out):
            np.matmul(above, below.mT, out=layer)

    def curvature(self, precisions: Floats, out: Layers) -> None:
        """Write the diagonal of the Gauss-Newton matrix, J' diag(precisions) J."""
        for (above, below), layer in zip(self._backward(np.sqrt(precisions)), out):
            np.matmul(above**2, (below**2).mT, out=layer)

    def slopes(self) -> Floats:
        """Differentiate by the terms, in shape (networks, terms, points)."""
        at_inner = self._backward(np.ones_like(self.predicted))[0][0]
        return self.layers.first.mT @ at_inner

    def _backward(self, factors: Floats) -> list[tuple[Floats, Floats]]:
        """Return, for each layer, the derivatives at its outputs, and its inputs."""
        layers = self.layers
        at_outer = np.empty(
            (len(factors), 2 * GATES + 1, factors.shape[2]), factors.dtype
        )
        at_gates, at_values = at_outer[:, :GATES], at_outer[:, GATES:-1]
        np.multiply(layers.last.mT, factors, out=at_values)
        np.subtract(2, self.gates, out=at_gates)
        at_gates *= self.gated
        at_gates *= at_values
        at_values *= self.gates
        at_outer[:, -1:] = factors
        at_inner = 2 - self.switches
        at_inner *= self.hidden[:, :-1]
        at_inner += self.switches
        at_inner *= layers.second[:, :, :-1].mT @ at_outer
        return [(at_inner, self.terms), (at_outer, self.hidden), (factors, self.gated)]
