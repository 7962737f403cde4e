"""Arrays in, numbers out. Nothing here sees a problem, a file or a seed."""
