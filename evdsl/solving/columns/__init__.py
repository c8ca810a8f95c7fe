"""Column generation, for any problem that can price its own plans."""
