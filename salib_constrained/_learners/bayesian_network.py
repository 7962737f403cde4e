"""Posterior draws of the neural network, from one Markov chain for each fold.

The likelihood is normal with an unknown variance, which absorbs any noise and whatever
the network cannot represent. The weights have Student's t priors whose scales are
shared within groups, so that inactive inputs are switched off (automatic relevance
determination; Neal 1996). Langevin dynamics move the weights, and Gibbs steps draw the
variances.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Bools, Floats, Ints, chunks
from .._utils.messages import in_stages
from .langevin import FRICTION, Langevin
from .network import (
    DEGREES,
    GATES,
    UNITS,
    ForwardPass,
    Layers,
    count_weights,
    polynomial_terms,
)

# A sweep updates the variances and then takes some steps. The draws are spread evenly
# over the second half of the sweeps.
SWEEPS, _STEPS_A_SWEEP, DRAWS = 150, 20, 4
# The variances stay fixed for so many sweeps, while the weights leave their start.
_WARM_UP = 5
# More runs than this are split into batches, which are used in turn.
_BATCH = 320
# The noise variance at the start, as a share of the output's variance.
_FIRST_NOISE = 0.1
# The likelihood's variance has a floor, since a posterior that interpolates the runs is
# too stiff to mix. It is this share of the squared error of a simpler fit.
NOISE_FLOOR = 0.03
# At first the floor is so much higher, which lets a chain find the model's shape before
# it fits the details (annealing; Neal 1996). That has faded when the draws begin.
_ANNEALING = 0.05
# The curvature follows a rise at once, but keeps this share of itself after a fall.
_MEMORY = 0.8
# The noise variance falls by at most this factor in a sweep, or the steps would be
# unstable.
_COOLING = 0.7
# The priors' degrees of freedom, and their least scale.
_FREEDOM, _LEAST_SCALE = 2.0, 2e-3
# A prior's precision counts so many times in the curvature, since it changes abruptly.
_PRIOR_STIFFNESS = 15.0
# At the start a unit's input has this deviation, and a feature in which a simpler fit
# found nothing has so many times smaller weights than the others.
_FIRST_DEVIATION, UNLIKELY = 0.5, 3.0
# A feature is dropped if it moves the prediction by less than this share of Var(Y).
_NEGLIGIBLE = 1e-5
_CACHED_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class Network:
    """The `draws` of one chain, for the `used` features.

    They predict (y - `mean`) / `spread`. `noise` is the variance, in the units of y,
    that the last draw leaves to the likelihood, or 0 if that is under its floor. A
    chain has `failed` if it diverged while it was drawn from, or if its steps had
    become negligible.
    """

    draws: Layers
    used: Ints
    mean: float
    spread: float
    noise: float
    failed: bool

    @property
    def cost(self) -> float:
        return DRAWS * (50.0 + 2 * len(self.used))

    def fit(
        self, features: Floats, outputs: Floats, relevance: Floats | None = None
    ) -> Callable[[Floats], Floats]:
        """Return the posterior mean. Sampling has left nothing to fit."""
        return lambda points: self.each_draw(points).mean(axis=0)[:, None]

    def each_draw(self, features: Floats, which: slice = slice(None)) -> Floats:
        """Predict by some of the draws, in shape (draws, points)."""
        draws = Layers(*(layer[which] for layer in self.draws))
        values = [
            ForwardPass(draws, polynomial_terms(features[part])).predicted[:, 0]
            for part in chunks(len(features), len(draws.first) * UNITS, _CACHED_CELLS)
        ]
        return np.hstack(values).astype(float) * self.spread + self.mean


def pooled(networks: Sequence[Network]) -> Network:
    """Join the last draws of several chains into one network of all their features."""
    used = np.unique(np.concatenate([network.used for network in networks]))
    first = np.zeros((len(networks), UNITS, DEGREES * len(used) + 1), np.float32)
    for weights, network in zip(first, networks):
        terms = np.append(np.tile(np.isin(used, network.used), DEGREES), True)
        weights[:, terms] = network.draws.first[-1]
    second = np.array([network.draws.second[-1] for network in networks])
    last = np.array([network.draws.last[-1] for network in networks])
    return replace(networks[0], draws=Layers(first, second, last), used=used)


class Prior:
    """Student's t priors of all chains' weights, as normal ones of drawn `precisions`.

    The first layer has a group for each term. The second layer and the output have one
    each. The biases are standard normal. `scales`, of shape (chains, terms), are those
    of the terms at the start.
    """

    def __init__(self, scales: Floats, rng: np.random.Generator) -> None:
        """Assign the weights to groups, and draw their starting values."""
        n_chains, n_terms = scales.shape
        groups = np.zeros((1, count_weights(n_terms // DEGREES)), int)
        first, second, last = Layers.of(groups)
        first[:], second[:] = range(n_terms + 1), n_terms + 1
        second[:, -1] = last[:] = n_terms + 2
        second[..., -1] = n_terms
        self.groups, self.biases, self.rng = groups[0], groups[0] == n_terms, rng
        later = [0.5, UNITS**-0.5, 0.3 * (UNITS + GATES) ** -0.5]
        scales = np.hstack([scales, np.tile(later, (n_chains, 1))])[:, self.groups]
        self.start = (rng.normal(size=scales.shape) * scales).astype(np.float32)
        self.precisions = np.where(self.biases, 1, scales**-2.0).astype(np.float32)

    def update(self, weights: Floats) -> None:
        """Draw each weight's precision, given the weights.

        A group's scale is set from its mean absolute weight, which is sqrt(2) scales
        under this prior. Drawing it too would mix far more slowly.
        """
        sums = np.array([np.bincount(self.groups, each) for each in np.abs(weights)])
        variances = np.maximum(
            (sums / np.bincount(self.groups)) ** 2 / 2, _LEAST_SCALE**2
        )
        rates = (_FREEDOM * variances[:, self.groups] + weights**2) / 2
        drawn = self.rng.standard_gamma((_FREEDOM + 1) / 2, rates.shape, np.float32)
        self.precisions[:] = np.where(self.biases, 1, drawn / rates)


class Likelihood:
    """The runs of each chain in batches, and each chain's `noise` variance.

    Chain k sees the runs in `rows[k]`, each as often as its `importance` says. A run's
    own variance is the chain's over its `relevance`.
    """

    def __init__(
        self,
        features: Floats,
        targets: Floats,
        rows: Sequence[Ints],
        importance: Floats,
        rng: np.random.Generator,
        relevance: Floats | None = None,
    ) -> None:
        """Split each chain's runs into batches of equal size."""
        counts = np.array([len(each) for each in rows])
        self.n_batches = n_batches = -(-int(counts.max()) // _BATCH)
        width = -(-counts.max() // n_batches)
        picks = np.array(
            [np.resize(rng.permutation(e), n_batches * width) for e in rows]
        )
        weights = importance[picks] * (np.arange(picks.shape[1]) < counts[:, None])
        self.counts, self.rng = weights.sum(axis=1)[:, None, None], rng
        weights = weights if relevance is None else weights * relevance[picks]

        def batched(values: Floats) -> Floats:
            """Reshape to (batches, chains, columns, runs of a batch)."""
            values = values.reshape(len(rows), width, n_batches, -1)
            return np.ascontiguousarray(values.transpose(2, 0, 3, 1), np.float32)

        self.terms = batched(polynomial_terms(features).T[picks])
        self.targets, self.weights = (
            batched(targets[picks]),
            batched(weights * n_batches),
        )
        self.noise = np.full(self.counts.shape, _FIRST_NOISE)
        self.variance = self.noise.astype(np.float32)
        self._squares = np.zeros((n_batches, *self.counts.shape))

    def gradient(self, layers: Layers, step: int, out: Layers) -> None:
        """Write the gradient of -log(likelihood), as one batch estimates it."""
        batch = step % self.n_batches
        state = ForwardPass(layers, self.terms[batch])
        residuals = state.predicted - self.targets[batch]
        weighted = residuals * self.weights[batch]
        self._squares[batch] = weighted @ residuals.mT
        state.gradient(weighted / self.variance, out)

    def curvature(self, layers: Layers, sweep: int, out: Layers) -> None:
        """Write the diagonal of the Fisher information, as one batch estimates it."""
        batch = sweep % self.n_batches
        state = ForwardPass(layers, self.terms[batch])
        state.curvature(self.weights[batch] / self.variance, out)

    def update(self, floor: float) -> None:
        """Draw the `noise` given the latest residuals, under Jeffreys' prior.

        The likelihood's `variance` follows it gradually, and stays above the `floor`.
        """
        self.noise = self._squares.mean(axis=0) / self.rng.chisquare(self.counts)
        most = np.minimum(self.variance / _COOLING**2, 1)
        least = np.maximum(_COOLING * self.variance, floor)
        self.variance[:] = np.fmax(np.fmin(self.noise, most), least)


def sample_networks(
    features: Floats,
    outputs: Floats,
    rows: Sequence[Ints],
    importance: Floats,
    likely: Bools,
    error: float,
    relevance: Floats | None = None,
) -> list[Network]:
    """Sample the posterior given each set of `rows`, the same at every call.

    A run counts as much as its `importance`, which is at most 1. `likely` has shape
    (chains, features), and flags the features that a simpler fit has used. That fit
    leaves the share `error` of the variance unexplained. A run of less `relevance` is
    fitted less closely.
    """
    rng = np.random.default_rng(0)
    shares = importance if relevance is None else importance * relevance
    mean = float(np.average(outputs, weights=shares))
    spread = float(np.average((outputs - mean) ** 2, weights=shares) ** 0.5)
    targets = (outputs - mean) / spread
    likelihood = Likelihood(features, targets, rows, importance, rng, relevance)
    scales = np.tile(np.where(likely, 1, 1 / UNLIKELY), DEGREES)
    prior = Prior(
        _FIRST_DEVIATION * scales / np.linalg.norm(scales, axis=1, keepdims=True), rng
    )
    weights, buffer = prior.start, np.zeros_like(prior.start)
    layers, derivatives = Layers.of(weights), Layers.of(buffer)
    # A batch's gradient is noisy, and more friction takes that energy out again.
    chains = Langevin(weights, rng, FRICTION * likelihood.n_batches**0.5)
    burn_in, curvature = SWEEPS // 2, np.zeros_like(weights)
    kept = np.linspace(SWEEPS - 1, burn_in, DRAWS).astype(int)
    floor, history, failed = NOISE_FLOOR * error, [], np.zeros(len(rows), bool)
    for sweep in in_stages(range(SWEEPS)):
        if sweep > _WARM_UP:
            remaining = max(1 - sweep / burn_in, 0)
            likelihood.update(floor + _ANNEALING * remaining**2)
            prior.update(weights)
        with np.errstate(all="ignore"):  # A chain that overflows is reset.
            likelihood.curvature(layers, sweep, derivatives)
            curvature = np.fmax(buffer, buffer + _MEMORY * (curvature - buffer))
            chains.precondition(curvature + _PRIOR_STIFFNESS * prior.precisions)
            for step in range(sweep * _STEPS_A_SWEEP, (sweep + 1) * _STEPS_A_SWEEP):
                likelihood.gradient(layers, step, derivatives)
                chains.step(buffer + prior.precisions * weights)
            failed |= chains.check() & (sweep >= burn_in)
        if sweep in kept:
            history.append(weights.copy())
    failed |= chains.stalled
    noises = np.fmin(likelihood.noise.ravel(), 1)
    noises = np.where(noises > floor, noises, 0) * spread**2
    each_chain = zip(np.stack(history, axis=1), likelihood.terms[0], noises, failed)
    return [
        Network(*_pruned(Layers.of(draws), terms), mean, spread, noise, bool(flag))
        for draws, terms, noise, flag in each_chain
    ]


def _pruned(draws: Layers, terms: Floats) -> tuple[Layers, Ints]:
    """Drop the features that hardly move a chain's predictions at these terms.

    Returns the draws without them, and the features that remain.
    """
    changes = (ForwardPass(draws, terms).slopes() * terms)[:, :-1]
    effects = np.mean(changes**2, axis=(0, 2)).reshape(DEGREES, -1).sum(axis=0)
    used = (effects > _NEGLIGIBLE) | (effects == effects.max())
    first = draws.first[..., np.append(np.tile(used, DEGREES), True)]
    return draws._replace(first=np.ascontiguousarray(first)), np.flatnonzero(used)
