"""Answers as functions of a model and a distribution of inputs, one to a file."""
