"""Estimators on our own designs of paired runs: Sobol', Shapley and Morris."""
