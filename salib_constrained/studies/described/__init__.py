"""Step 1, the runs described: what X alone tells. Nothing here knows of a fit."""
