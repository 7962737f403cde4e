"""Reading what a solver prints or writes: its outputs, or a table against time."""
