"""The inputs' distribution before any constraint: marginals and a copula."""
