"""How each method lays out the rows of X, and how it finds that layout again.

An analyzer gets nothing but X, so these layouts are stored formats: users' samples
depend on them, and they may not change.
"""
