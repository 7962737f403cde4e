"""A small neural network, for kinks, jumps and regimes that polynomials smear out.

Each feature enters through its first three Legendre polynomials. A layer of SiLU units
(Elfwing et al. 2018) then makes kinks, and a layer of gated units (Dauphin et al. 2017)
makes steps and products. A sparse group lasso on the first layer drops idle inputs
(Feng and Simon 2017). The networks of all folds are trained side by side, by Adam
(Kingma and Ba 2015).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, chunks

_UNITS, _GATES, _DEGREES = 24, 12, 3
STEPS, _BATCH, _RATE = 1600, 256, 0.035
# The penalties at 1,000 runs. Like the noise that they must outweigh, they fall as the
# root of the runs (Bickel, Ritov and Tsybakov 2009).
GROUP_LASSO, _LASSO, _RIDGE = 9e-3, 2e-4, 1e-4
# The group lasso fades for a term whose weights have grown past this norm, so that it
# drops weak terms without shrinking strong ones (Candes, Wakin and Boyd 2008).
_STRONG = 0.2
# A feature in which a first, simpler fit found nothing pays this many times the
# penalty, as in the adaptive lasso (Zou 2006).
UNLIKELY = 3.0
# Adam leaves the weights of a dropped feature jittering below this norm.
_DROPPED = 5e-3
_CACHED_CELLS, _STORED_BATCHES = 2**15, 200


class _Weights(NamedTuple):
    """Each has shape (networks, outputs of the layer, inputs of the layer)."""

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats
    last: Floats
    last_bias: Floats


def _terms(features: Floats) -> Floats:
    """Shape (degrees * features, points). A higher degree gets half the deviation."""
    x = np.asarray(features.T, np.float32)
    inner = x.clip(-1.1, 1.1)  # Far beyond the runs, only the straight line goes on.
    square = inner * inner
    return np.vstack([1.7 * x, 1.7 * square - 0.56, inner * (1.65 * square - 1)])


def _forward(w: _Weights, terms: Floats) -> tuple[Floats, ...]:
    """The prediction, then what the gradient needs. 1 + tanh is twice a sigmoid."""
    inner = w.first @ terms
    inner += w.first_bias
    switches = np.tanh(inner)
    switches += 1
    hidden = np.empty((*inner.shape[:-2], _UNITS + _GATES, inner.shape[-1]), np.float32)
    outer = w.second @ np.multiply(inner, switches, out=hidden[..., :_UNITS, :])
    outer += w.second_bias
    gates, values = np.tanh(outer[..., :_GATES, :]), outer[..., _GATES:, :]
    gates += 1
    np.multiply(gates, values, out=hidden[..., _UNITS:, :])
    return w.last @ hidden + w.last_bias, hidden, switches, gates


def _backward(w: _Weights, terms: Floats, targets: Floats, slopes: _Weights) -> None:
    """Write the gradient of the mean squared error into `slopes`."""
    predicted, hidden, switches, gates = _forward(w, terms)
    units, gated = hidden[:, :_UNITS], hidden[:, _UNITS:]
    errors = (predicted - targets) * np.float32(2 / targets.shape[-1])
    at_hidden = w.last.mT * errors
    at_gated = at_hidden[:, _UNITS:]
    at_outer = np.concatenate(
        [at_gated * gated * (2 - gates), at_gated * gates], axis=1
    )
    at_inner = w.second.mT @ at_outer
    at_inner += at_hidden[:, :_UNITS]
    at_inner *= switches + units * (2 - switches)
    ones = np.ones((targets.shape[-1], 1), np.float32)
    layers = (at_inner, terms), (at_outer, units), (errors, hidden)
    for (above, below), weights, bias in zip(layers, slopes[::2], slopes[1::2]):
        np.matmul(above, below.mT, out=weights)
        np.matmul(above, ones, out=bias)


def _penalise(w: _Weights, strength: Floats, prices: Floats, slopes: _Weights) -> None:
    """Add the penalties' gradients. `prices` has a factor for each term."""
    norms = np.sqrt(np.einsum("kut,kut->kt", w.first, w.first))[:, None] + 1e-4
    groups = w.first * (GROUP_LASSO * prices / (norms * (1 + norms / _STRONG)))
    slopes.first[:] += strength * (groups + _LASSO * np.sign(w.first))
    slopes.second[:] += strength * _RIDGE * w.second
    slopes.last[:] += strength * _RIDGE * w.last


def _allocate(networks: int, terms: int) -> tuple[Floats, _Weights]:
    """One flat array, which Adam updates at once, and the layers as views of it."""
    layers = (_UNITS, terms), (2 * _GATES, _UNITS), (1, _UNITS + _GATES)
    shapes = [
        (networks, rows, width) for rows, n_units in layers for width in (n_units, 1)
    ]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    flat = np.zeros(ends[-1], np.float32)
    parts = np.split(flat, ends[:-1])
    return flat, _Weights(*(part.reshape(s) for part, s in zip(parts, shapes)))


@dataclass(frozen=True, eq=False)
class Network:
    """A trained network of the `used` features, and its output's mean and spread."""

    weights: _Weights
    used: Ints
    mean: float
    spread: float

    @property
    def cost(self) -> float:
        return 50.0 + 3 * len(self.used)

    def fit(self, features: Floats, outputs: Floats) -> Callable[[Floats], Floats]:
        """Training has left nothing to fit."""
        return lambda x: (
            self._predict(x)[:, None].astype(float) * self.spread + self.mean
        )

    def _predict(self, features: Floats) -> Floats:
        parts = chunks(len(features), _UNITS, _CACHED_CELLS)
        return np.concatenate(
            [_forward(self.weights, _terms(features[part]))[0][0] for part in parts]
        )


def train(
    features: Floats,
    outputs: Floats,
    rows: Sequence[Ints],
    importance: Floats,
    likely: Bools,
) -> list[Network]:
    """One network for each set of `rows`, with a row of flags for `likely` features.

    A run counts as much as its `importance`, which is at most 1.
    """
    rng, size = np.random.default_rng(0), features.shape[1]
    mean = float(np.average(outputs, weights=importance))
    spread = float(np.average((outputs - mean) ** 2, weights=importance) ** 0.5)
    terms = np.ascontiguousarray(_terms(features).T)
    targets = ((outputs - mean) / spread).astype(np.float32)
    flat, w = _allocate(len(rows), _DEGREES * size)
    gradient, slopes = _allocate(len(rows), _DEGREES * size)
    for layer, scale in zip(w[::2], (1.0, 1.0, 0.3)):
        layer[:] = rng.normal(size=layer.shape) * scale / np.sqrt(layer.shape[-1])
    w.first_bias[:] = rng.normal(size=w.first_bias.shape) / 2
    counts = np.array([importance[row].sum() for row in rows], np.float32)
    strength = np.sqrt(1000 / counts)[:, None, None]
    prices = np.tile(np.where(likely, 1, UNLIKELY), _DEGREES)[:, None].astype(
        np.float32
    )
    w.first[:] /= prices
    batches = np.stack([_batches(row, importance[row], rng) for row in rows], axis=1)
    momentum, power = np.zeros((2, len(flat)), np.float32)
    for step in range(1, STEPS + 1):
        batch = batches[step % len(batches)]
        _backward(w, terms.take(batch, 0).mT, targets.take(batch)[:, None], slopes)
        _penalise(w, strength, prices, slopes)
        momentum += 0.1 * (gradient - momentum)
        power += 0.01 * (gradient * gradient - power)
        # The rate warms up, holds, and falls to zero over the second half.
        rate = _RATE * min(1, step / 50, 2 * (1 - step / STEPS))
        flat -= rate * (1 - 0.99**step) ** 0.5 * momentum / (np.sqrt(power) + 1e-8)
    return [
        Network(*_pruned(_Weights(*layers_of_one)), mean, spread)
        for layers_of_one in zip(*w)
    ]


def _batches(rows: Ints, importance: Floats, rng: np.random.Generator) -> Ints:
    """Rows for each step, by systematic sampling from one shuffle after another."""
    count = max(_BATCH, len(rows))
    wanted = _STORED_BATCHES * _BATCH
    passes = []
    for _ in range(-(-wanted // count)):
        order = rng.permutation(len(rows))
        ends = np.cumsum(importance[order]) / importance.sum()
        places = np.searchsorted(ends[:-1], (np.arange(count) + rng.random()) / count)
        passes.append(rows[order[places]])
    return np.concatenate(passes)[:wanted].reshape(-1, _BATCH)


def _pruned(w: _Weights) -> tuple[_Weights, Ints]:
    """One network without the features that it dropped, and those that remain."""
    first = w.first.reshape(_UNITS, _DEGREES, -1)
    norms = np.linalg.norm(first, axis=(0, 1))
    used = np.flatnonzero((norms > _DROPPED) | (norms == norms.max()))
    return w._replace(first=first[:, :, used].reshape(_UNITS, -1)), used
