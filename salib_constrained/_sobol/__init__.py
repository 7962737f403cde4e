"""The estimator of Sobol' indices and Shapley effects, which are quadratic forms."""
