"""Estimators on plain arrays, and the error budgets that travel with them."""
