"""Drawing points of a domain, and redrawing some of their inputs."""
