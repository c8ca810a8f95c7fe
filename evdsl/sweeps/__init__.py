"""Solving a spec for every combination of some values."""
