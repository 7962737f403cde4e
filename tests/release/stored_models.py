"""The models that wrote the stored checkpoints. Editing one makes it another model."""

import numpy as np

BOX = {"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3, "constraints": "a + b <= 1.5"}
SOLVER = "awk 'BEGIN {print {{a}} + 2 * {{b}} + 0 * {{c}}}'"


def scattered(X):
    """No surrogate fits it, so a study of it turns to pairs."""
    return X @ [3.0, 2.0, 0.0] + 0.7 * np.sin(1e9 * X.sum(axis=1))


def failing(a, b, c):
    if c > 0.9:
        raise ArithmeticError
    return {"sum": a + b, "product": a * c}
