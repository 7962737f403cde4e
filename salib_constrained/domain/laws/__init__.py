"""The inputs' law before any constraint: marginals and a copula."""
