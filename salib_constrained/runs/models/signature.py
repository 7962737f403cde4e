"""Which model a checkpoint's runs are from."""

from typing import Any

from ..._messages import listed, warn
from ..checkpoint import Checkpoint
from .identity import comparable, differences, identity


class Signature:
    """It warns at once if the model is another, since the next runs may take days.

    What changes while the model runs, such as a count of its calls, is no setting.
    """

    def __init__(self, log: Checkpoint | None, model: Any) -> None:
        self.log, self.model, self.signed = log, model, False
        self.now = identity(model) if log else {}
        self.changing = set(log.latest("changing", ()) if log else ())
        stored = [each["code"] for each in log.notes if "code" in each] if log else []
        # Each stored identity is compared with one that is taken in the same way.
        methods = {each.get("by") for each in stored} - {self.now.get("by")}
        older = {by: identity(model, by) for by in methods}
        peers = [older.get(each.get("by"), self.now) for each in stored]
        found = [differences(*pair, self.changing) for pair in zip(stored, peers)]
        self.as_last = bool(found) and not found[-1]
        if changes := dict.fromkeys(words for each in found for words in each.values()):
            warn(
                f"The checkpoint holds runs of another model: {listed(changes)}. If it "
                "now computes something else, the indices are wrong: name a new "
                "checkpoint file."
            )
        elif log and stored and not comparable(stored[-1], self.now):
            if not comparable(stored[-1], peers[-1]):
                warn(
                    "The checkpoint is from an earlier release or another Python, so "
                    "an edit of the model since then cannot be seen. Its runs are used."
                )
            log.note({"code": self.now})

    def sign(self) -> None:
        """Before the first new runs are stored."""
        if self.log and not self.signed:
            self.signed = True
            if not self.as_last:
                self.log.note({"code": self.now})
            self.note_changes()

    def note_changes(self) -> None:
        ran = self.signed and "by" in self.now  # A Program has no state.
        more = differences(self.now, identity(self.model), self.changing) if ran else {}
        if self.log and more:
            self.changing |= more.keys()
            self.log.note({"changing": sorted(self.changing)})
