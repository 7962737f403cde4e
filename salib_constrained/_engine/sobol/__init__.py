"""Sobol' indices and Shapley effects, by their own influence functions."""
