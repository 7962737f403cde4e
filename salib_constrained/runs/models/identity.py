"""What tells one model from another, so that a checkpoint cannot mix their runs.

An identity is a JSON object: the model's `name`, a digest for each of its `parts`, and
the method and Python that they were taken `by`. Only parts that were taken by the same
can be compared.
"""

import sys
from collections.abc import Collection
from typing import Any

from ..._messages import printable
from . import identity_0_4
from .digests import SHOWN, digests
from .program import Program
from .reach import unwrapped

_METHOD = f"pickled form, {sys.implementation.cache_tag}"


def identity(model: Any, by: str | None = None) -> dict[str, Any]:
    """The model's identity; as release 0.4 took it, if `by` names that method."""
    inner = unwrapped(model)
    if isinstance(inner, Program):
        parts = {key: identity_0_4.digest(e) for key, e in inner._parts().items()}
        return {"name": "a program", "parts": parts}
    name = getattr(inner, "__qualname__", type(inner).__name__)
    if by == identity_0_4.METHOD:
        return {"name": name, "parts": identity_0_4.digests(inner), "by": by}
    return {"name": name, "parts": digests(inner), "by": _METHOD}


def comparable(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    """False for a function of release 0.3 or earlier, or of another Python."""
    return "parts" in stored and stored.get("by") == now.get("by")


def differences(
    stored: dict[str, Any], now: dict[str, Any], changing: Collection[str] = ()
) -> dict[str, str]:
    """A few words on each part that differs, unless it keeps `changing`."""
    if stored["name"] != now["name"]:
        return {"": printable(f"it was {stored['name']} and is now {now['name']}")}
    found, parts = {}, stored.get("parts", {}) | now["parts"]
    for name in parts if comparable(stored, now) else ():
        before, after = stored["parts"].get(name), now["parts"].get(name)
        if before != after and name not in changing:
            how = "added" if not before else "removed" if not after else "changed"
            if how == "changed" and before[0] == after[0] == SHOWN:
                how = f"{before[1:]} and is now {after[1:]}"
            found[name] = printable(f"{name} was {how}")
    return found
