"""The kinds of model: called by name, named on a command line, or a program."""
