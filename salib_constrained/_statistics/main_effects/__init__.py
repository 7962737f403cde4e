"""The variance of the mean output given one input."""
