"""Running a model on X: in chunks, anywhere, and without losing finished work."""
