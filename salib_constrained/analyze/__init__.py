"""Analyzers. Each needs the problem, X and Y, and nothing else."""

from . import (
    decision,
    delta,
    dlr,
    grid,
    morris,
    pawn,
    rejection,
    shapley,
    sobol,
    surrogate,
)

__all__ = [
    "decision",
    "delta",
    "dlr",
    "grid",
    "morris",
    "pawn",
    "rejection",
    "shapley",
    "sobol",
    "surrogate",
]
