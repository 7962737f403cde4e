"""Small helpers that every layer uses: arrays, labels, limits, messages, progress."""
