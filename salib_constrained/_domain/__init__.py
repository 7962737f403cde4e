"""The door for the problem: where the inputs may lie, and their distribution there."""
