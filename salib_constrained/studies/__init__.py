"""Joins a design, its runs and the estimators."""
