"""Questions about the output's values: at a point, and over the domain."""
