"""Posterior draws of the boundary between the kept runs and the others.

A run is kept where a noisy score is above 0. The score is a quadratic plus random
Fourier features (Rahimi and Recht 2007), so that a curved or wavy boundary is ruled out
only by the runs. Its posterior is approximated by expectation propagation (Minka 2001),
which suits sharp boundaries (Kuss and Rasmussen 2005).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg, special

from .._utils.arrays import Bools, Floats, Ints, chunks, evenly
from .transforms import Kinds, Scaling

DRAWS = 24
_WAVES, _MOST_ROWS = 64, 768
# The waves' lengths spread around this one, in features of range 2, as in a Matern 3/2.
_LENGTH, _FREEDOM = 0.5, 3
# The sizes of the waves and of the noise, beside the quadratic, that are averaged over.
ROUGHNESS, _BLUR = (0.02, 0.15, 0.8), (0.004, 0.15)
_MOST_SQUARED, _MOST_SLOPES = 8, 40
_ROUNDS, _DAMPING, _SETTLED = 30, 0.6, 0.05


@dataclass(frozen=True, eq=False)
class Edges:
    """Boundaries, each of which is a column of coefficients in `draws`.

    No run is kept with more than the probability `highest`. If only some of the runs
    near the boundary were used, the spread of the draws must be multiplied by
    `narrowing`.
    """

    basis: Callable[[Floats], Floats]
    draws: Floats
    highest: float
    narrowing: float

    def scores(self, points: Floats) -> Floats:
        """Compute each boundary's score, in shape (points, edges)."""
        parts = chunks(len(points), len(self.draws), 2**18)
        return np.vstack([self.basis(points[part]) @ self.draws for part in parts])

    def probabilities(self, points: Floats) -> Floats:
        """Compute the probability of being kept, in shape (points, edges).

        A logistic curve approximates the normal one, because it is faster.
        """
        return self.highest * (1 + np.tanh(0.8 * self.scores(points))) / 2


def draw_edges(
    points: Floats,
    kept: Bools,
    near: Bools,
    kinds: Kinds,
    curved: Ints,
    wavy: Ints,
    highest: float,
) -> Edges:
    """Draw boundaries from the posterior, averaged over roughness and noise.

    The quadratic is in the `curved` columns, and the Fourier features are in the `wavy`
    ones. If there are too many runs, those `near` the boundary are preferred.
    """
    rng = np.random.default_rng(0)
    close, far = (rng.permutation(np.flatnonzero(mask)) for mask in (near, ~near))
    close = close[: max(_MOST_ROWS * 3 // 4, _MOST_ROWS - len(far))]
    rows = np.r_[close, far[evenly(len(far), _MOST_ROWS - len(close))]]
    basis, rough = _basis(Scaling.of(points, kinds, True), curved, wavy, rng)
    terms = basis(points[rows]).astype(float)
    evidence, draws = [], []
    for blur, roughness in product(_BLUR, ROUGHNESS):
        scales = np.where(rough, roughness, 1) / blur
        mean, root, log_evidence = _propagated(terms * scales, kept[rows], highest)
        normal = rng.normal(size=(len(mean), DRAWS))
        latent = mean[:, None] + linalg.solve_triangular(root.T, normal)
        draws.append(scales[:, None] * latent)
        evidence.append(log_evidence)
    shares = np.cumsum(special.softmax(evidence))
    picks = np.searchsorted(shares[:-1], (np.arange(DRAWS) + 0.5) / DRAWS)
    chosen = np.array(draws, np.float32)[picks, :, np.arange(DRAWS)].T
    narrowing = np.sqrt(len(close) / near.sum()) if near.any() else 1.0
    return Edges(basis, chosen, highest, float(narrowing))


def _basis(
    scaling: Scaling, curved: Ints, wavy: Ints, rng: np.random.Generator
) -> tuple[Callable[[Floats], Floats], Bools]:
    """Build the basis, and flag the terms that have the smaller prior scale.

    Those are the Fourier features, and a linear term in every input.
    """
    main, waving = (np.flatnonzero(np.isin(scaling.sources, e)) for e in (curved, wavy))
    sloped = np.arange(len(scaling.sources))
    sloped = sloped if len(sloped) <= _MOST_SLOPES else waving
    pairs = np.array([*combinations_with_replacement(range(len(main) + 1), 2)])
    if len(main) > _MOST_SQUARED:
        pairs = pairs[(pairs[:, 0] == 0) | (pairs[:, 0] == pairs[:, 1])]
    spread = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, _WAVES) / max(len(waving), 1))
    paces = np.float32(rng.normal(size=(len(waving), _WAVES)) * spread / _LENGTH)
    phases = np.float32(rng.uniform(0, 2 * np.pi, _WAVES))

    def basis(points: Floats) -> Floats:
        x = scaling(points).astype(np.float32)
        factors = np.column_stack([np.ones(len(x), np.float32), x[:, main]])
        waves = np.cos(x[:, waving] @ paces + phases) * np.float32((2 / _WAVES) ** 0.5)
        slopes = x[:, sloped] * np.float32(max(len(sloped), 1) ** -0.5)
        return np.hstack(
            [factors[:, pairs[:, 0]] * factors[:, pairs[:, 1]], waves, slopes]
        )

    return basis, np.arange(len(pairs) + _WAVES + len(sloped)) >= len(pairs)


def _propagated(
    terms: Floats, kept: Bools, highest: float
) -> tuple[Floats, Floats, float]:
    """Approximate the posterior of a probit model by expectation propagation.

    The coefficients are standard normal, and a run is kept with the probability
    `highest` times the normal distribution function of its score. Each run's likelihood
    is replaced by a normal *site*, which is chosen to match it given all other runs.

    Returns the posterior mean, the Cholesky factor of its precision, and the log
    evidence.
    """
    signs, floors = np.where(kept, 1, -1), np.where(kept, 0, 1 - highest)
    precisions, pulls, before = np.zeros((3, len(kept)))
    for _ in range(_ROUNDS):
        inner = (terms.T * precisions) @ terms + np.eye(terms.shape[1])
        root = np.linalg.cholesky(inner)
        whitened = linalg.solve_triangular(
            root, terms.T, lower=True, check_finite=False
        )
        centre = whitened @ pulls
        means, variances = centre @ whitened, np.sum(whitened**2, axis=0)
        # Each score given the other runs alone, and then with its own run again.
        wide = variances / np.maximum(1 - precisions * variances, 1e-9)
        middle = wide * (means / variances - pulls)
        z = signs * middle / np.sqrt(1 + wide)
        probabilities = floors + highest * special.ndtr(z) + 1e-12
        ratio = highest * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / probabilities
        slope = signs * ratio / np.sqrt(1 + wide)
        bend = np.clip(ratio * (z + ratio), 0, 1) / (1 + wide)
        if (
            np.max(np.abs(means - before) / np.sqrt(variances)) < _SETTLED
            and pulls.any()
        ):
            break
        before = means
        precisions += _DAMPING * (bend / (1 - bend * wide) - precisions)
        pulls += _DAMPING * ((slope + bend * middle) / (1 - bend * wide) - pulls)
    sites = np.log(wide / variances) + middle**2 / wide - means**2 / variances
    log_evidence = np.sum(np.log(probabilities) + sites / 2) + centre @ centre / 2
    log_evidence -= np.log(np.diag(root)).sum()
    return linalg.solve_triangular(root.T, centre), root, float(log_evidence)
