"""One reformulation per file."""
