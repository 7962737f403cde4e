"""The general estimator for any functional, and the pipeline from runs to results."""
