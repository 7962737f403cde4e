"""Step 4, the words: what the intervals allow to be said."""
