"""Norms and squares, as second-order cones."""
