"""Studies of our own designs, whose rows come in blocks of a point and its redraws."""
