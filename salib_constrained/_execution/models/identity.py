"""Detection of an edited model on resuming: by digests, and by repeating one run.

An identity is a JSON object: the model's `name`, a digest for each of its `parts`, and
the method and Python that they were taken `by`. Only parts that were taken by the same
can be compared. `opaque` names the parts that no digest covers in full.

An opaque model runs one stored row again. If the output differs, further runs of the
same row show whether the model is stochastic, and whether the stored output is
plausible given their spread.
"""

import re
import sys
from collections import deque
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ..._utils.arrays import Bools, Floats, row_hashes
from ..._utils.messages import listed, printable, warn
from ..checkpoint import Checkpoint
from . import identity_0_4
from .digests import SHOWN, digests, unwrapped
from .program import Program

_METHOD = f"pickled form, {sys.implementation.cache_tag}"
if sys.version_info >= (3, 14):  # There, release 0.5 digested the annotations too.
    _METHOD += ", without annotations"


def identity(model: Any, by: str | None = None) -> dict[str, Any]:
    """Identify the model, as release 0.4 did if `by` names that method."""
    inner = unwrapped(model)
    if isinstance(inner, Program):
        parts = {key: identity_0_4.digest(e) for key, e in inner._parts().items()}
        return {"name": "a program", "parts": parts}
    name = getattr(inner, "__qualname__", type(inner).__name__)
    if by == identity_0_4.METHOD:
        return {"name": name, "parts": identity_0_4.digests(inner), "by": by}
    parts = digests(inner)
    return {"name": name, "parts": parts, "by": _METHOD, "opaque": parts.opaque}


def comparable(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    """Test whether a stored identity was taken by the same method and Python."""
    return "parts" in stored and stored.get("by") == now.get("by")


def differences(
    stored: dict[str, Any], now: dict[str, Any], changing: Collection[str] = ()
) -> dict[str, str]:
    """Describe each part that differs, unless it keeps `changing`."""
    if stored["name"] != now["name"]:
        return {"": printable(f"it was {stored['name']} and is now {now['name']}")}
    # Release 0.5 also digested the variables that an opaque model seemed to look up.
    changes, parts = (
        {},
        now["parts"] | ({} if now.get("opaque") else stored.get("parts", {})),
    )
    for name in parts if comparable(stored, now) else ():
        before, after = stored["parts"].get(name), now["parts"].get(name)
        if before != after and name not in changing:
            how = "added" if not before else "removed" if not after else "changed"
            if how == "changed" and before[0] == after[0] == SHOWN:
                how = f"{before[1:]} and is now {after[1:]}"
            changes[name] = printable(f"{name} was {how}")
    return changes


@cache
def _blank_digests() -> frozenset[str]:
    """Return the digests of what a counter, a history or a cache starts as."""
    blanks: list[Any] = [None, False, 0, 0.0, "", [], [0], [0.0], {}, set(), deque()]
    return frozenset(digests(blank)["the model"] for blank in blanks)


def _may_hide_edit(before: str, now: str) -> bool:
    """Test two digests of a part that the model writes to, such as a counter."""
    is_count = all(re.fullmatch(rf"{SHOWN}\d+", digest) for digest in (before, now))
    return before != now and not is_count and _blank_digests().isdisjoint([before, now])


class Signature:
    """Compares a model with the checkpoint's, and warns at once if it differs.

    What changes while the model runs, such as a count of its calls, is no setting.
    `unverified` names the parts in which an edit may have escaped the comparison.
    """

    def __init__(self, log: Checkpoint | None, model: Any) -> None:
        self.log, self.model, self.signed = log, model, False
        self.now = identity(model) if log else {}
        self.changing = set(log.latest("changing", ()) if log else ())
        stored = [note["code"] for note in log.notes if "code" in note] if log else []
        # Each stored identity is compared with one that is taken in the same way.
        methods = {peer.get("by") for peer in stored} - {self.now.get("by")}
        older = {by: identity(model, by) for by in methods}
        peers = [older.get(peer.get("by"), self.now) for peer in stored]
        by_peer = [differences(*pair, self.changing) for pair in zip(stored, peers)]
        self.as_last = bool(by_peer) and not by_peer[-1]
        changes = [words for change in by_peer for words in change.values()]
        changes += log.latest("edits", []) if log else []
        self.unverified = [] if changes or not stored else self._unverified(stored[0])
        self._edits: list[str] = []
        if changes:
            _warn_of_edits(changes)
        elif log and stored and not comparable(stored[-1], self.now):
            if not comparable(stored[-1], peers[-1]):
                warn(
                    "The checkpoint is from an earlier release or another Python, so "
                    "an edit of the model since then cannot be seen. Its runs are used."
                )
            log.note({"code": self.now})

    def _unverified(self, first: dict[str, Any]) -> list[str]:
        """List the opaque parts, and any settings that the model also writes to."""
        before = first["parts"] if comparable(first, self.now) else {}
        rewritten = [
            name
            for name in sorted(self.changing & before.keys())
            if _may_hide_edit(before[name], self.now["parts"].get(name, ""))
        ]
        return [*self.now.get("opaque", ()), *rewritten]

    def report_edit(self, change: str) -> None:
        """Warn of an edit that a run has shown. It is stored if new runs are."""
        self._edits.append(change)
        _warn_of_edits([change])

    def sign(self) -> None:
        """Store the model's identity, before its first new runs are stored."""
        if self.log and not self.signed:
            self.signed = True
            if self._edits:
                self.log.note({"edits": self._edits})
            if not self.as_last:
                self.log.note({"code": self.now})
            self.note_changes()

    def note_changes(self) -> None:
        """Record the parts of the model that have changed while it ran."""
        ran = self.signed and "by" in self.now  # A Program has no state.
        more = differences(self.now, identity(self.model), self.changing) if ran else {}
        if self.log and more:
            self.changing |= more.keys()
            self.log.note({"changing": sorted(self.changing)})


def _warn_of_edits(changes: list[str]) -> None:
    warn(
        "The checkpoint holds runs of another model: "
        f"{listed(dict.fromkeys(changes))}. If it now computes something else, the "
        "indices are wrong: name a new checkpoint file."
    )


SKIP_VARIABLE = "SALIB_CONSTRAINED_NO_RECHECK"
# Outputs in single precision, or sums in another order, agree to about this share.
_ROUNDING = 1e-5
_MOST_RUNS = 8
# The stored output passes once its t-test has a p-value above the first. After the last
# run it fails only below the second, which is small since noise is seldom normal.
_PLAUSIBLE, _IMPLAUSIBLE = 0.05, 1e-6


def telling_row(Y: Floats) -> int | None:
    """Return the first row with an output that is not the commonest, if there is one.

    The commonest is often a floor, such as 0, which an edit would leave as it is. Y has
    shape (rows, outputs), and is NaN where no run is stored.
    """
    rows = np.flatnonzero(np.isfinite(Y).any(axis=1))
    if not len(rows):
        return None
    hashes = row_hashes(np.nan_to_num(Y[rows]))
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return int(rows[np.argmax(counts[which] < counts.max())])


def recheck(
    run_row: Callable[[int], Floats], Y: Floats, row: int, may_be_random: bool
) -> tuple[int, str]:
    """Return how many runs were made, and a phrase on any difference that they show.

    `run_row(count)` runs the row up to so many times in one call, and returns outputs
    of shape (runs, outputs), which are NaN if it fails.
    """
    stored, known = Y[row], np.isfinite(Y[row])
    typical = np.nanmedian(
        np.where(np.isfinite(Y), np.abs(Y), np.nan)[:, known], axis=0
    )
    tolerance = _ROUNDING * (np.abs(stored[known]) + _ROUNDING * typical)
    runs, made = np.empty((0, known.sum())), 0
    while made < _MOST_RUNS:
        # A model of an array may seed each call alike, so repeats must share a call.
        outputs = run_row(2 if made > 1 or (made and may_be_random) else 1)
        made += len(outputs)
        if outputs.shape[1] != len(stored):
            return made, f"now has {outputs.shape[1]} outputs, and had {len(stored)}"
        outputs = outputs[:, known]
        runs = np.vstack([runs, outputs[np.isfinite(outputs).all(axis=1)]])
        if not len(runs):
            if made > 1 and not may_be_random:
                break
            continue
        differs = np.all(np.abs(runs - stored[known]) > tolerance, axis=0)
        if not differs.any():
            return made, ""
        varies = np.ptp(runs, axis=0) > tolerance
        # A random count, or an output with a floor, may repeat a value by chance.
        by_chance = ~varies & may_be_random & _recurs(runs[0], Y[:, known])
        p_value = _p_value(stored[known], runs, differs & ~by_chance, varies)
        is_last = made >= _MOST_RUNS or (
            len(runs) > 1 and not (varies.any() or may_be_random)
        )
        if len(runs) > 1 and p_value > (_IMPLAUSIBLE if is_last else _PLAUSIBLE):
            return made, ""
        if is_last:
            break
    if not len(runs):
        return made, "now fails"
    at = np.argmax(np.abs(runs.mean(axis=0) - stored[known]) / (tolerance + 1e-300))
    return made, f"now gives {runs[0, at]:.7g}, and gave {stored[known][at]:.7g}"


def _recurs(values: Floats, Y: Floats) -> Bools:
    """Test for values that are whole numbers, or that other rows have given too."""
    return (values % 1 == 0) | np.any(values == Y, axis=0)


def _p_value(stored: Floats, runs: Floats, tested: Bools, varies: Bools) -> float:
    """Test whether `stored` could be one more of the `runs`, by Student's t.

    The result is the least p-value of the `tested` outputs, with Bonferroni's factor.
    """
    if not tested.any():
        return 1.0
    if not varies[tested].all():
        return 0.0
    runs, count = runs[:, tested], len(runs)
    spread = runs.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    score = np.max(np.abs(stored[tested] - runs.mean(axis=0)) / spread)
    return float(2 * special.stdtr(count - 1, -score) * tested.sum())
