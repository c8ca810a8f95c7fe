"""The passes, which turn a grounded Problem's nonlinear atoms into rows and cones. There is one rewrite per file.

Every pass is a function `run(problem) -> problem`, and keeps this contract:

1. It leaves its argument as it was, and leaves alone the atoms that it doesn't handle.
2. It only adds columns, so a column keeps its number through all the passes.
3. It records each change through a `Rewrite`, with the kind that the change has. An exact one keeps the feasible values
of the spec's variables and their objective, a relaxation may admit more, and a safe one may admit fewer.
4. If it makes atoms after `propagate` and `find_monotonicity` have run, it leaves `box` and `monotonicity` valid for
the passes that need them.

`chain.py` says in which order they run, and why.
"""
