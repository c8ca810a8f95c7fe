"""HiGHS, SCIP, Gurobi, CPLEX and Xpress, loaded from the matrices that CVXPY makes.

CVXPY's own calls can't be stopped, report nothing, hide the objective's constant from the gap, and load cones into
SCIP in quadratic time. So with these solvers this backend tests CVXPY's model, but is no independent solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, flagged
from evdsl.ir.backend import Backend, Limits, Outcome
from evdsl.ir.program import NO_CONES, ConeBlock, Program, RowBlock

from .. import commercial, highs, scip
from .model import CvxpyModel

SOLVERS: dict[str, Backend] = {"HIGHS": highs.BACKEND, "SCIP": scip.BACKEND}
SOLVERS |= {name.upper(): solver for name, solver in commercial.SOLVERS.items()}


def solve(model: CvxpyModel, solver: str, limits: Limits, start: Floats | None) -> Outcome:
    try:
        session = SOLVERS[solver].load(_from_matrices(model, solver))
    except SpecError:
        # CVXPY's rows have no names, so find the row at fault among the spec's.
        SOLVERS[solver].load(model.program)
        raise
    outcome = session.solve(limits, None if start is None else start[model.free])
    point = None if outcome.point is None else model.point(outcome.point)
    return replace(outcome, point=point, duals=None if outcome.duals is None else model.row_duals(outcome.duals))


def _from_matrices(model: CvxpyModel, solver: str) -> Program:
    """CVXPY's form is that `b - A x` is zero, then nonnegative, then in each cone."""
    # The form that it makes for SCIP has bounds, integers and cones, which is all that the others need.
    matrices = model.problem.get_problem_data(solver if solver == "HIGHS" else "SCIP")[0]
    dims, width = matrices["dims"], len(matrices["c"])
    matrix = csr_array(matrices["A"]).tocoo()
    body = Affine(matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data, -matrices["b"]).tidy()
    linear = dims.zero + dims.nonneg
    equal, at_most = body.take(np.arange(dims.zero)), body.take(np.arange(dims.zero, linear))
    cones = NO_CONES
    if dims.soc:
        sizes = np.array(dims.soc, np.int64)
        heads = linear + np.cumsum(sizes) - sizes
        entries = np.flatnonzero(~flagged(heads, len(body)))[linear:]
        cones = ConeBlock(-body.take(heads), -body.take(entries), np.repeat(np.arange(len(sizes)), sizes - 1))
    lower, upper = matrices["lower_bounds"], matrices["upper_bounds"]
    return Program(
        np.full(width, -np.inf) if lower is None else lower,
        np.full(width, np.inf) if upper is None else upper,
        flagged(np.array(list(matrices["int_vars_idx"]), np.int64), width),
        matrices["c"],
        model.constant,
        model.program.scale,
        (RowBlock.of("equalities", equal, "=="), RowBlock.of("inequalities", at_most, "<=")),
        cones,
    )
