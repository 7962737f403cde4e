"""The results of an analysis, as numbers, tables, plots and text."""
