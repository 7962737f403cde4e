"""Cheap stand-ins for a model. Arrays in, predictions out."""
