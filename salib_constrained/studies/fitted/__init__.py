"""Step 2, the surrogate: how to predict, and where that has been checked."""
