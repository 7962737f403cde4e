"""A Gaussian copula (Nelsen 2006), seen through the inputs' normal scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.arrays import Bools, Floats, read_only

# A smooth kernel's least eigenvalue is 0 up to rounding. Such a matrix gets a nugget on
# its diagonal, which changes no correlation by more than that.
_SINGULAR, _NUGGET = 1e-10, 1e-8


@dataclass(frozen=True, eq=False)
class Copula:
    correlation: Floats

    @cached_property
    def members(self) -> Bools:
        """The inputs that are correlated with another."""
        return np.count_nonzero(self.correlation, axis=0) > 1

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self.correlation)

    def correlate(self, independent: Floats) -> Floats:
        """Transform independent normal scores to correlated ones."""
        return independent @ np.linalg.cholesky(self.correlation).T

    def given_others(self, scores: Floats, column: int) -> tuple[Floats, float]:
        """Return one score's conditional mean and deviation, given the others."""
        row = self._precision[column]
        return scores[:, column] - scores @ row / row[column], row[column] ** -0.5

    def regressions(self, masks: Bools) -> Floats:
        """Return each mask's matrix, which predicts all scores from the held ones."""
        held = ~masks
        among_held = self.correlation * held[:, :, None] * held[:, None, :]
        among_held = among_held + masks[:, :, None] * np.eye(masks.shape[1])
        return np.linalg.solve(among_held, self.correlation * held[:, :, None])

    def log_density(self, scores: Floats) -> Floats:
        excess = self._precision - np.eye(len(self._precision))
        return -0.5 * np.sum(scores @ excess * scores, axis=1)


def build_copula(matrix: object, size: int) -> Copula | None:
    """Check `problem["corr"]`. None stands for independence."""
    if matrix is None:
        return None
    try:
        correlation = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        correlation = np.empty(0)
    if correlation.shape != (size, size) or not np.isfinite(correlation).all():
        raise ValueError(
            f'"corr" must be a square matrix of finite numbers of shape ({size}, '
            f"{size}), with a row and a column for each input."
        )
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
        raise ValueError('"corr" is not symmetric. Fill in both of its triangles.')
    if not np.allclose(np.diag(correlation), 1, rtol=0, atol=1e-8):
        raise ValueError(
            '"corr" must have ones on its diagonal. Give correlations, not covariances.'
        )
    correlation = (correlation + correlation.T) / 2
    least = np.linalg.eigvalsh(correlation)[0]
    has_copies = np.abs(correlation - np.eye(size)).max() > 1 - _SINGULAR
    if least < -_NUGGET / 2 or has_copies:
        raise ValueError(
            f'"corr" is not positive definite (least eigenvalue {least:.3g}). Weaken '
            "the correlations; if one input is a function of others, compute it in the "
            "model."
        )
    if least < _SINGULAR:
        correlation = (correlation + _NUGGET * np.eye(size)) / (1 + _NUGGET)
    copula = Copula(read_only(correlation))
    return copula if copula.members.any() else None
