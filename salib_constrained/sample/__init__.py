"""Samplers. Each returns a plain array in which every row is feasible."""

from . import feasible, grid, morris, rejection, shapley, sobol

__all__ = ["feasible", "grid", "morris", "rejection", "shapley", "sobol"]
