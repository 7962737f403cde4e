"""Redraw some inputs from their law given the rest."""
