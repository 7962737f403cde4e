"""Regression and classification: arrays in, cross-fitted predictions out."""
