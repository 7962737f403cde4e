"""The door for X and Y: labels, order, kept rows, and their fit to the problem."""
