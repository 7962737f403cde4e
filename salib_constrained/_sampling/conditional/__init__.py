"""Redraw some inputs from their distribution given the rest."""
