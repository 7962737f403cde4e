"""The cross-fitted surrogate of a dataset, and the distribution of a run around it."""
