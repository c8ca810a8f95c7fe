"""Scaling a Problem from its own numbers, so that no answer depends on the units that a spec was written in.

`evidence` reads what the rows and bounds say of each variable's magnitude, `estimate` reconciles that by least
squares, and `units` divides columns, rows, cones and goals by powers of two. Every method and backend sees only the
scaled Problem. `Columns.unit`, `Rows.unit` and `Goal.scale` lead back to working units.
"""
