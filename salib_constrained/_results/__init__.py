"""What an analyzer returns, as numbers, tables and words."""
