"""Which runs to make next, and when to stop: from the runs so far alone."""
