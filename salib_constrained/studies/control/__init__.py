"""The control variate: a surrogate, integrated and then corrected by the runs."""
