"""The problems of Kucherenko et al. (2017), whose inputs are uniform on [0, 1]."""

from typing import Any


def unit_box(inputs: int, constraint: str | None) -> dict[str, Any]:
    """Build a problem with the inputs x1, x2, ... and at most one constraint."""
    return {
        "num_vars": inputs,
        "names": [f"x{number + 1}" for number in range(inputs)],
        "bounds": [[0.0, 1.0] for _ in range(inputs)],
        "constraints": [constraint] if constraint else [],
    }
