"""What the runs leave open about any functional of a fit: jackknife and scenarios."""
