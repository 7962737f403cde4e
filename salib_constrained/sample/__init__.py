"""Samplers. Each returns a plain array in which every row is feasible."""

from . import feasible, grid, morris, rejection, saltelli, shapley, sobol

__all__ = ["feasible", "grid", "morris", "rejection", "saltelli", "shapley", "sobol"]
