"""Plausible versions of the model, whose spread is the surrogate's uncertainty.

Each member is the fit plus a deviation. The deviations come from posterior draws of the
Bayesian network where one was sampled, and otherwise from the folds' fits. Their size
is calibrated against the held-out residuals here, and nowhere else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from .._learners.bayesian_network import Network
from .._learners.cross_fitting import Member, Predict
from .._utils.arrays import FOLDS, Floats, Ints
from .measure import WeightedSample


class Versions(Protocol):
    """`size` versions of a fit's standardised outputs, which depend on `reads`.

    Their variance has `freedom` degrees of freedom. The `failed_share` of them come
    from chains that have diverged or stalled.
    """

    @property
    def size(self) -> int: ...

    @property
    def freedom(self) -> int: ...

    @property
    def cost(self) -> float:
        """The approximate time for one version at one point, in nanoseconds."""

    @property
    def reads(self) -> Ints: ...

    @property
    def failed_share(self) -> float: ...

    def __call__(self, points: Floats, version: int) -> Floats: ...

    def unresolved(self, error: Floats, noise: Floats, variance: Floats) -> Floats:
        """Estimate the part of the held-out squared `error` that the versions omit.

        `noise` is what replicates have measured of it, and `variance` is the versions'.
        """


@dataclass(frozen=True, eq=False)
class FoldFits:
    """The folds' fits, scaled to their grouped jackknife variance (Kott 2001)."""

    predict: Predict
    cost: float
    reads: Ints
    size, freedom, failed_share = FOLDS, FOLDS - 1, 0.0

    def __call__(self, points: Floats, version: int) -> Floats:
        return self.predict(points, version) * np.sqrt(FOLDS - 1)

    def unresolved(self, error: Floats, noise: Floats, variance: Floats) -> Floats:
        """Return the error less the fits' variance, but at least half of the misfit.

        Fits that follow noise differ just as uncertain fits do, so the share of their
        variance that is due to noise is unknown. It is taken to be one half.
        """
        return np.maximum(error - variance, (error + noise) / 2)


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """The last draw of each chain of the `network`, and then the first of each.

    Points are first passed through `snap`, as the fit's are.
    """

    network: Member
    snap: Callable[[Floats], Floats]
    # The two draws of a chain have a correlation of about a half.
    size, freedom, cost = 2 * FOLDS, 12, 150.0

    @property
    def chains(self) -> Sequence[Network]:
        return cast(Sequence[Network], self.network.learners)

    @property
    def reads(self) -> Ints:
        return self.network.reads

    @property
    def failed_share(self) -> float:
        return float(np.mean([chain.failed for chain in self.chains]))

    def __call__(self, points: Floats, version: int) -> Floats:
        draw = slice(-1, None) if version < FOLDS else slice(1)
        return self._of_chain(points, version % FOLDS, draw)

    def unresolved(self, error: Floats, noise: Floats, variance: Floats) -> Floats:
        """Take the posterior mean of the likelihood's variance."""
        on_link = np.mean([chain.noise for chain in self.chains])
        return on_link * self.network.link.span**2

    def held_out_spread(self, points: Floats, fold: int) -> Floats:
        """Compute the deviation within the one chain that has not seen this fold."""
        return self._of_chain(points, fold, slice(None)).std(axis=1, keepdims=True)

    def _of_chain(self, points: Floats, fold: int, draws: slice) -> Floats:
        """Predict by some draws of one chain, in shape (points, draws)."""
        chain = self.chains[fold]
        features = self.network.scaling(self.snap(points), chain.used)
        return self.network.link.back(chain.each_draw(features, draws).T)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Calibrated deviations from a fit. The arrays have an entry for each output.

    Attributes
    ----------
    scale
        The factor on the versions' deviations from their mean.
    explained
        The members' variance over the held-out squared error, and at most 1.
    unresolved
        The share of the misfit that the members do not represent, such as noise that no
        replicate has measured, or an oscillation that the runs cannot resolve.
    """

    versions: Versions
    scale: Floats
    explained: Floats
    unresolved: Floats

    @classmethod
    def calibrated(
        cls,
        versions: Versions,
        sample: WeightedSample,
        error: Floats,
        noise: Floats,
        resolved: bool = False,
    ) -> "Ensemble":
        """Scale the versions up until they account for the held-out squared `error`.

        Their variance is averaged over the `sample`. They are never scaled down, since
        a few runs usually miss the largest errors. `noise` is the part of the error
        that replicates have measured. With `resolved`, they account for all the rest.
        """
        deviations = _centred(versions, sample.points)
        squares = np.einsum("mpo,mpo->po", deviations, deviations, dtype=float)
        variance = np.average(squares, 0, sample.weights) / versions.size
        noise = np.minimum(noise, error)
        unresolved = versions.unresolved(error, noise, variance).clip(noise, error)
        unresolved = noise if resolved else unresolved
        wanted = np.maximum(variance, error - unresolved)
        return cls(
            versions,
            scale=np.sqrt(_ratio(wanted, variance)),
            explained=_ratio(np.minimum(wanted, error), error),
            unresolved=_ratio(unresolved - noise, error - noise),
        )

    @property
    def trusted(self) -> bool:
        """Whether all chains that drew the versions have worked."""
        return not self.versions.failed_share

    @property
    def freedom(self) -> int:
        return self.versions.freedom

    def deviations(self, points: Floats) -> Floats:
        """Subtract the fit from each member, in shape (members, points, outputs)."""
        deviations = _centred(self.versions, points)
        deviations *= self.scale
        return deviations

    def difference(self, points: Floats, part: int) -> Floats:
        """Subtract one version from another, with another pair for each `part`.

        Neighbouring folds may share their choice of terms, and would differ less.
        """
        first, second = (self.versions(points, (part + k) % FOLDS) for k in (0, 2))
        return first - second


def _centred(versions: Versions, points: Floats) -> Floats:
    """Subtract the versions' mean from each. Differences need only single precision."""
    first = versions(points, 0)
    values = np.zeros((versions.size, *first.shape), np.float32)
    for version in range(1, versions.size):
        values[version] = versions(points, version) - first
    values -= values.mean(axis=0)
    return values


def _ratio(above: Floats, below: Floats) -> Floats:
    """Divide, and return 1 where the divisor is 0."""
    return np.divide(above, below, out=np.ones_like(below), where=below > 0)
