"""X and Y files. A row is never dropped or shifted in silence."""
