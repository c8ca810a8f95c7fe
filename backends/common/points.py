"""Testing a point, as some solvers return a relaxation's when they are stopped."""

import numpy as np

from evdsl.ir.arrays import Floats, largest
from evdsl.ir.backend import Outcome
from evdsl.ir.program import Program

_FEASIBLE = 5e-7
LOOSEST_INTEGRALITY, _TIGHTEST_INTEGRALITY = 1e-6, 1e-9
# How far a row may move when an integer column is off by the tolerance.
LEAK = 1e-3


def integral_bounds(program: Program) -> tuple[Floats, Floats]:
    """The bounds, with those of integer columns rounded inwards."""
    return (
        np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower),
        np.where(program.integer, np.floor(program.upper + 1e-9), program.upper),
    )


def integrality_tolerance(program: Program) -> float:
    """Tight enough that little leaks through a large coefficient of an integer column."""
    sizes = (np.abs(rows.values[program.integer[rows.columns]]).max(initial=1.0) for rows in program.rows)
    return float(np.clip(LEAK / max(sizes, default=1.0), _TIGHTEST_INTEGRALITY, LOOSEST_INTEGRALITY))


def stopped_at(program: Program, start: Floats | None) -> Outcome:
    """The outcome of a solve that found nothing of its own."""
    return Outcome("stopped", start if start is not None and is_feasible(program, start) else None)


def is_feasible(program: Program, point: Floats) -> bool:
    if not np.isfinite(point).all() or (np.abs(point - np.rint(point))[program.integer] > 1e-6).any():
        return False
    rows, cones = program.all_rows(), program.cones
    body = rows.left_side()
    activity, size = body.at(point), largest(body.row, np.abs(body.value * point[body.column]), len(body), 1.0)
    misses = (
        np.maximum(program.lower - point, point - program.upper) / np.maximum(np.abs(point), 1),
        np.maximum(rows.lower - activity, activity - rows.upper) / size,
        (cones.norms(point) - cones.head.at(point)) / np.maximum(cones.norms(point), 1),
    )
    return all(miss.max(initial=0) <= _FEASIBLE for miss in misses)
