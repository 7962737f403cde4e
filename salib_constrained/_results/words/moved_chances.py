"""Where constraints have moved the chances that a problem states for a category."""

from collections.abc import Iterator

import numpy as np

from ..._domain.domain import Domain
from ..._sampling.sampler import steady_sampler
from ..._utils.messages import quoted

_POINTS = 2048
# A chance has moved far if it has changed by this factor, and by this much.
_FACTOR, _LEAST = 1.4, 0.05


def moved_chances(domain: Domain) -> Iterator[str]:
    """A sentence for each such input, on the level that has moved most."""
    categories = np.array([not marginal.ordered for marginal in domain.marginals])
    columns = np.flatnonzero(categories & domain.constrained_inputs & domain.varying)
    if not columns.size:
        return
    points = steady_sampler(domain).draw(_POINTS).points
    for column in columns:
        marginal = domain.marginals[column]
        levels, stated = marginal.law.xk, marginal.law.pk
        shares = np.mean(points[:, column, None] == levels, axis=0)
        far = np.maximum(shares, stated) > _FACTOR * np.minimum(shares, stated)
        # Where one level loses, another gains. The loss is the likelier surprise.
        moves = far * np.abs(shares - stated) * np.where(shares < stated, 1.01, 1)
        if moves.max() > _LEAST:
            at = moves.argmax()
            yield (
                "The constraints change the chances of "
                f"{quoted(domain.names[column])}: "
                f"{quoted(marginal.shown(levels)[at])} has about {shares[at]:.0%}, and "
                f"not the stated {stated[at]:.0%}."
            )
