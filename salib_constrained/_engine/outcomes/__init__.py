"""Whether the outputs meet a condition: its chance, its indices, and safe ranges."""
