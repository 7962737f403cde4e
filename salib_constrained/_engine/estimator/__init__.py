"""A value and an error budget for any functional: correction, jackknife, scenarios."""
