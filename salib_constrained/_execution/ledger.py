"""A study's rows, seeds and outputs, kept in step with a checkpoint."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.goodness_of_fit import goodness_of_fit
from .._domain.domain import Domain, outside_rows
from .._sampling.sampler import steady_sampler
from .._sampling.sequences import entropy_of
from .._utils.arrays import Floats, Ints, Seed, mixed_bits, row_hashes, turns
from .._utils.messages import listed, quoted, warn
from .._utils.shapes import with_columns
from .checkpoint import Checkpoint
from .chunk import ChunkRuns, Failure, Outputs
from .models.identity import Signature

# Most programs take a positive integer of 32 bits with a sign.
_LARGEST = 2**31 - 1


def lasting_entropy(seed: Seed, log: Checkpoint | None) -> int:
    """Return the seed's entropy, unless a checkpoint was started with another."""
    entropy = entropy_of(seed)
    stored = log.latest("entropy", entropy) if log else entropy
    if seed is not None and stored != entropy:
        warn(
            "The checkpoint's study was started with another seed, and goes on with "
            "that one. For a study with this seed, name a new checkpoint."
        )
    return int(stored)


def seeds_for(X: Floats, entropy: int) -> Ints:
    """Derive a different seed for each row.

    It follows from the row's values and from how often that row came before, so more
    rows at the end of X change none.
    """
    hashes = row_hashes(X)
    keys = mixed_bits(hashes + turns(hashes).astype(np.uint64)) + np.uint64(entropy)
    pending = np.ones(len(X), bool)
    while pending.any():
        keys[pending] = mixed_bits(keys[pending])
        seeds = (keys % np.uint64(_LARGEST)).astype(int) + 1
        pending = turns(seeds) > 0
    return seeds


_AXIS = "For a Program's table against time, give axis= (--axis)"


class ModelError(RuntimeError, ValueError):
    """The model could not be run on every row. `row` counts from 0."""

    row: int | None = None
    outputs: Floats | None = None


class Ledger:
    """The state of each run: waiting, finished or failed.

    With `stop`, a failed run does not count as done. With `retry`, neither does a
    failure that the checkpoint holds.
    """

    def __init__(
        self, log: Checkpoint | None, signature: Signature, stop: bool, retry: bool
    ) -> None:
        self.log, self.signature = log, signature
        self.stop, self.retry = stop, retry or stop
        self.done, self.lost = np.zeros((2, 0), bool)
        self.places: Ints = np.zeros(0, int)
        self.values: Floats | None = None
        self.names: tuple[str, ...] = tuple(log.latest("names", ()) if log else ())
        self.dims: tuple[str, ...] = tuple(log.latest("dims", ()) if log else ())
        self.failures: list[Failure] = []
        self.stored_failures = self.offset = 0
        self.advance: Callable[[int], Any] = lambda _: None
        self.remarks: set[str] = set()

    def grow(self, X: Floats) -> None:
        """Take in X, which starts with the rows so far, and what is stored of it."""
        had, more = len(self.done), len(X) - len(self.done)
        self.done, self.lost = (
            np.pad(mask, (0, more)) for mask in (self.done, self.lost)
        )
        if self.values is not None:
            self.values = np.concatenate(
                [self.values, np.full((more, *self.values.shape[1:]), np.nan)]
            )
        if not self.log:
            return
        self.places = self.log.places(X)
        rows_at = np.full(len(self.log.X), -1)
        rows_at[self.places[had:]] = np.arange(had, len(X))
        for start, outputs in self.log.finished:
            rows = rows_at[start : start + len(outputs)]
            if (rows >= 0).any() and (outputs.size or not self.retry):
                self._store(rows[rows >= 0], outputs[rows >= 0])
        self.stored_failures += int(self.lost[had:].sum())

    def keep(self, ran: ChunkRuns) -> None:
        """Store a chunk's outputs and failures, and warn of its new remarks."""
        self.failures += ran.failures
        for remark in (r for _, piece in ran.pieces for r in piece.remarks):
            if remark not in self.remarks:
                self.remarks.add(remark)
                warn(remark)
        pieces = [(start, self._aligned(start, piece)) for start, piece in ran.pieces]
        lost = [(f.row, np.empty((1, 0))) for f in ran.failures if not self.stop]
        for start, outputs in _joined(pieces) + lost:
            rows = start + np.arange(len(outputs))
            self._store(rows, outputs)
            if self.log:
                self.signature.sign()
                self.log.add(self.places[rows], outputs)

    @property
    def outputs(self) -> Any:
        """The values with their names, or None."""
        if self.values is None:
            return None
        return with_columns(self.values, self.names, self.dims)

    def number(self, row: int) -> int:
        """Number a row as the user does: from 1, after the study's first rows."""
        return self.offset + row + 1

    def error(self, message: str) -> ModelError:
        """Make an error that carries the outputs so far."""
        if self.log:
            message += f". {self.done.sum():,} finished runs are in the checkpoint"
        error = ModelError(f"{message}.")
        error.outputs = self.values
        return error

    def warn(self) -> None:
        """Warn of runs that failed."""
        first = min(self.failures, default=None)
        cause = (
            f" (the first: row {self.number(first.row)}, {first.summary})"
            if first
            else ""
        )
        if self.stored_failures:
            cause += (
                f". {self.stored_failures:,} of them failed earlier and are kept so in "
                "the checkpoint; retry_failed=True (--retry-failed) runs those again"
            )
        if self.lost.any():
            warn(
                f"{self.lost.sum():,} runs raised or failed, and are NaN{cause}. "
                'An analysis with nan_policy="omit" leaves them out.'
            )

    def _aligned(self, start: int, outputs: Outputs) -> Floats:
        """Put named outputs in the order in which they first came."""
        names = outputs.names
        if len(names) > len(self.names) and set(names) >= set(self.names):
            self.names, self.dims = names, outputs.dims
            if self.log:
                self.log.note({"names": list(names), "dims": list(self.dims)})
        if len(names) == len(self.names) and set(names) != set(self.names):
            raise self.error(
                f"The model gave {listed(map(quoted, names))} for row "
                f"{self.number(start)} and {listed(map(quoted, self.names))} for "
                "another. It must always give the same"
            )
        return self.in_stored_order(outputs)

    def in_stored_order(self, outputs: Outputs) -> Floats:
        """Return the values, reordered if their names are in another order."""
        names = outputs.names
        if names == self.names or set(names) != set(self.names):
            return outputs.values
        return outputs.values[:, [names.index(name) for name in self.names]]

    def _store(self, rows: Ints, outputs: Floats) -> None:
        """Store outputs. Runs that give fewer than the others have failed."""
        width = outputs[0].size
        usual = 0 if self.values is None else self.values[0].size
        # A model of several outputs may well return one NaN when it gives up.
        if width not in (0, usual) and not (usual and np.isnan(outputs).all()):
            had_none = self.values is None or np.isnan(self.values).all()
            if not had_none:
                self._lose_the_shorter(rows, width, usual)
            if had_none or width > usual:
                self.values = np.full((len(self.done), *outputs.shape[1:]), np.nan)
        if self.values is not None and width == self.values[0].size:
            self.values[rows] = outputs.reshape(self.values[rows].shape)
            self.lost[rows] = False
        self.lost[rows] |= not width
        self.advance(int(np.sum(~self.done[rows])))
        self.done[rows] = True

    def _lose_the_shorter(self, rows: Ints, width: int, usual: int) -> None:
        """Treat the runs with fewer outputs as failed, or raise an error.

        The `rows` have that `width`, and the runs so far the `usual` one.
        """
        if self.stop:
            raise self.error(
                f"The model gave {width} outputs for row {self.number(rows[0])} and "
                f"{usual} for another. It must always give as many. {_AXIS}. If a "
                'shorter series is a failed run, pass on_error="nan" (--on-error nan)'
            )
        shorter = rows if width < usual else np.flatnonzero(self.done & ~self.lost)
        cause = f"it gave fewer outputs than other runs. {_AXIS}"
        self.failures.append(Failure(int(shorter[0]), cause, ""))
        self.lost[shorter] = True


def _joined(pieces: list[tuple[int, Floats]]) -> list[tuple[int, Floats]]:
    """Join adjoining pieces of one shape."""
    runs: list[tuple[int, list[Floats]]] = []
    end = None
    for start, outputs in pieces:
        if start != end or runs[-1][1][0].shape[1:] != outputs.shape[1:]:
            runs.append((start, []))
        runs[-1][1].append(outputs)
        end = start + len(outputs)
    return [(start, np.concatenate(parts)) for start, parts in runs]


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
        """Append rows to X, and record them in the checkpoint."""
        if self.log:
            notes = {"entropy": self.entropy, "domain": _digest(self.domain)}
            self.log.note({"stage": {"points": len(rows)}, **notes}, rows)
        self.X = np.vstack([self.X, rows])

    def _check_problem(self, log: Checkpoint) -> None:
        """Refuse a checkpoint whose rows were drawn for another problem."""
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
    """Digest a problem by what it does, so that functions count too."""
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
