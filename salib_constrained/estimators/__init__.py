"""Arrays in, numbers out. Never sees a problem, a file or a user's seed."""
