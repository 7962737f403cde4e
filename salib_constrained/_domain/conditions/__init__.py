"""Conditions written as text: parsed to trees, and never evaluated as code."""
