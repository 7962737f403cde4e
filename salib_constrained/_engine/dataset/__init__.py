"""Step 1, the dataset: what X alone tells. Nothing here knows of a fit."""
