"""Checks that share no code with passes or backends."""
