"""Second-order cones, for solvers that take them badly or not at all."""
