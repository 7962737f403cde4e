"""Weights that make up for runs that are uneven or lost."""
