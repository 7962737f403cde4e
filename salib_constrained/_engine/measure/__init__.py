"""The distribution of the inputs as weighted points, which cost no runs."""
