"""Every answer that comes through a surrogate, from any runs."""
