"""From a functional's estimates to what the user asked for."""
