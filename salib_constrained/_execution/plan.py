"""The rows of a study that grows, kept in step with a checkpoint."""

import hashlib
from dataclasses import replace

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._domain.domain import Domain
from .._domain.rounding import outside_rows
from .._sampling.sampler import steady_sampler
from .._utils.arrays import Floats, Seed
from .checkpoint import Checkpoint
from .seeds import lasting_entropy


class Plan:
    """The rows that a study has asked for, and the `entropy` for the next ones."""

    def __init__(self, domain: Domain, seed: Seed, log: Checkpoint | None) -> None:
        self.domain = domain
        self.log = log
        self.entropy = lasting_entropy(seed, log)
        self.X: Floats = np.empty((0, domain.size))
        if log and len(log.X):
            self._check_problem(log)
            self.X = log.X

    def extend(self, rows: Floats) -> None:
        if self.log:
            notes = {"entropy": self.entropy, "domain": _digest(self.domain)}
            self.log.note({"stage": {"points": len(rows)}, **notes}, rows)
        self.X = np.vstack([self.X, rows])

    def _check_problem(self, log: Checkpoint) -> None:
        X, domain = log.X, self.domain
        if known := log.latest("domain"):
            alien = known != _digest(domain)
        else:
            units = max(2, len(X) // (domain.size + 1))
            alien = (
                X.shape[1] != domain.size
                or outside_rows(domain, X).any()
                or goodness_of_fit(steady_sampler(domain), X, units).mismatch
            )
        if alien:
            raise log.refusal(
                "this checkpoint belongs to another problem. Give the names, bounds "
                "and constraints that it was made with, or name a new checkpoint file."
            )


def _digest(domain: Domain) -> str:
    """Tells problems apart by what they do, so that functions count too."""
    probe = domain.propose(np.random.default_rng(0).random((1024, domain.size)))
    planes = domain.polytope.equalities
    numbers = [
        probe[:16],
        domain.polytope.inequalities.slack(probe[:4]),
        planes.slack(probe[:4]),
    ]
    curved = replace(domain, polytope=domain.without_constraints().polytope).contains(
        probe
    )
    labels = [marginal.labels for marginal in domain.marginals]
    parts = [
        domain.names,
        labels,
        domain.groups.tolist(),
        curved.tolist(),
        [np.char.mod("%.8e", n).tolist() for n in numbers],
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
