"""Markov chain Monte Carlo, for domains that are too thin for rejection."""
