"""Why a model is infeasible or unbounded, and the shadow prices of a solved one."""
