"""Implications and piecewise-linear functions, as linear rows and binaries."""
