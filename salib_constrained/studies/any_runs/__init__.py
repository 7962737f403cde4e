"""The parts of `analyze.surrogate`, which takes runs of any design."""
