"""The control variate: a surrogate, integrated over the domain and corrected by runs."""
