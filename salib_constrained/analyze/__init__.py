"""Analyzers. Each needs the problem, X and Y, and nothing else."""

from . import dlr, grid, morris, rejection, shapley, sobol, surrogate

__all__ = ["dlr", "grid", "morris", "rejection", "shapley", "sobol", "surrogate"]
