"""Models with known answers. Each module has `evaluate(X)` and `problem()`."""

from . import g_function, k_function, product, soil

__all__ = ["g_function", "k_function", "product", "soil"]
