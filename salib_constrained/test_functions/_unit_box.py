from typing import Any


def unit_box(inputs: int, constraint: str | None) -> dict[str, Any]:
    """The paper's problems: x1, x2, ... uniform on [0, 1], under one constraint."""
    return {
        "num_vars": inputs,
        "names": [f"x{number + 1}" for number in range(inputs)],
        "bounds": [[0.0, 1.0] for _ in range(inputs)],
        "constraints": [constraint] if constraint else [],
    }
