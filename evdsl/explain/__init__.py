"""`explain`: the rows, cones and reformulations that a statement became."""
