"""Samplers. Each returns a plain array in which every row is feasible."""

from . import feasible, grid, rejection, shapley, sobol

__all__ = ["feasible", "grid", "rejection", "shapley", "sobol"]
