"""The many edges that agree with which runs were kept.

A run is kept where a score, with some noise, is above 0. The score is a quadratic with
random waves on it (Rahimi and Recht 2007), so that a curved or wavy edge is never ruled
out before the runs do so. Its posterior comes from expectation propagation (Minka
2001), which suits sharp edges (Kuss and Rasmussen 2005).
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
    """`draws` has a column of coefficients on the `basis` for each edge.

    No run has more than the chance `highest`. Where only a part of the runs near the
    edge was used, their spread is to be taken times `narrowing`.
    """

    basis: Callable[[Floats], Floats]
    draws: Floats
    highest: float
    narrowing: float

    def scores(self, points: Floats) -> Floats:
        parts = chunks(len(points), len(self.draws), 2**18)
        return np.vstack([self.basis(points[part]) @ self.draws for part in parts])

    def chances(self, points: Floats) -> Floats:
        """Shape (points, edges). The logistic curve is quicker than the normal one."""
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
    """The quadratic is in the `curved` columns, and the waves in the `wavy` ones.

    Of many runs, those `near` the edge are taken first.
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
    """The terms, and which are rough: the waves, and a slope in any other input."""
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
    """The posterior's mean, the Cholesky factor of its precision, and the log evidence.

    The coefficients are standard normal, and a run is kept with the chance `highest`
    times the normal distribution function of its score. Each run's likelihood is
    replaced by a normal *site*, which is chosen to match it given all other runs.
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
        chances = floors + highest * special.ndtr(z) + 1e-12
        ratio = highest * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / chances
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
    log_evidence = np.sum(np.log(chances) + sites / 2) + centre @ centre / 2
    log_evidence -= np.log(np.diag(root)).sum()
    return linalg.solve_triangular(root.T, centre), root, float(log_evidence)
