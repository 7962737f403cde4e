"""Variances of a cheap function over the domain. They cost no runs."""
