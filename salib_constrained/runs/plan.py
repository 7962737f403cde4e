"""The rows of a study that grows, kept in step with a checkpoint."""

import hashlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Seed
from ..data.goodness_of_fit import goodness_of_fit
from ..domain.domain import Domain
from ..domain.rounding import outside_rows
from ..drawing.sampler import Sampler, steady_sampler
from ..drawing.sequences import generator
from ..studies.stopping import Outlook, Stage, first_stage, point_rows, rows_of
from .checkpoint import Checkpoint


class Plan:
    """The rows so far. Each batch follows from the seed and the runs before it."""

    def __init__(
        self, domain: Domain, seed: Seed, log: Checkpoint | None, most: int
    ) -> None:
        self.domain, self.log, self.most = domain, log, most
        self.movable = domain.freedom(domain.varying_groups) > 0
        self.entropy = int(generator(seed).integers(2**63))
        self.X: Floats = np.empty((0, domain.size))
        self.stages: list[Stage] = []
        if log and len(log.X):
            self._resume(log)
        if not self.stages:
            first = first_stage(int(domain.varying.sum()))
            self._add(Stage(min(first.points, most)), self.X, np.zeros(0, int))

    def extend(self, outlook: Outlook, kept: Bools) -> None:
        rows = point_rows(self.stages)
        heads = self.X[rows[kept[rows]]]
        self._add(
            outlook.next_stage(len(heads), self.most - len(self.X)), heads, outlook.had
        )

    def _add(self, stage: Stage, heads: Floats, had: Any) -> None:
        sampler = Sampler(
            self.domain, np.random.default_rng([self.entropy, len(self.X)])
        )
        rows = rows_of(stage, sampler, heads, had)
        if self.log:
            notes = {
                "stage": asdict(stage),
                "entropy": self.entropy,
                "domain": _digest(self.domain),
            }
            self.log.note(notes, rows)
        self.X = np.vstack([self.X, rows])
        self.stages.append(stage)

    def _resume(self, log: Checkpoint) -> None:
        X, domain = log.X, self.domain
        self.stages = [Stage(**each["stage"]) for each in log.notes if "stage" in each]
        known = log.latest("domain")
        alien = (
            known != _digest(domain)
            if known
            else (
                X.shape[1] != domain.size
                or outside_rows(domain, X).any()
                or goodness_of_fit(
                    steady_sampler(domain), X, max(2, len(X) // (domain.size + 1))
                ).mismatch
            )
        )
        if alien:
            raise log.error(
                "this checkpoint belongs to another problem. Give the names, bounds "
                "and constraints that it was made with, or name a new checkpoint file."
            )
        # Rows from a study of fixed size count as the first batch.
        if earlier := len(X) - sum(stage.runs for stage in self.stages):
            self.stages.insert(0, Stage(earlier))
        self.X, self.entropy = X, log.latest("entropy", self.entropy)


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
    labels = [each.labels for each in domain.marginals]
    parts = [
        domain.names,
        labels,
        domain.groups.tolist(),
        curved.tolist(),
        [np.char.mod("%.8e", n).tolist() for n in numbers],
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
