"""The surrogate of a dataset: its runs, its measure, its fit and its predictions."""
