"""Sums inside a grid that stay a grid, at the price of the order of their terms."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evdsl.ground.frame import Frame, Grid
from evdsl.ground.loops import expand
from evdsl.ir.arrays import Ints
from evdsl.ir.expressions import Aggregate, Apply, Expr, Loop, Ref
from evdsl.limits import require_size

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def expand_by_factor(evaluator: Evaluator, loop: Loop, frame: Grid) -> tuple[Frame, Ints] | None:
    """Like `expand`, in another order, for a loop that is joined to only some of the grid's factors. Otherwise None.

    In `sum(x[n, j, t] for (n, j) in Arcs)` the arcs are matched once for each `n`, and the periods stay a factor.
    """
    if not all(g.source.free or len(g.binds) < len(g.pattern) for g in loop.generators):
        return None
    free = frozenset().union(*(part.free for part in loop.parts)) - set(loop.binds)
    joined, part = frame.dimensions(free), frame.part(free)[0]
    if not joined or part is frame:
        return None
    pairs, rows = expand(evaluator, loop, part)
    if not pairs.size:
        return None
    require_size(pairs.size * (frame.size // part.size), loop.generators[-1].source.span)
    before = [k for k in range(joined[-1]) if k not in joined]
    after = range(joined[-1] + 1, len(frame.shape))
    owner = np.arange(frame.size).reshape(frame.shape).transpose(*before, *joined, *after)
    owner = owner.reshape(math.prod(frame.shape[k] for k in before), part.size, -1).take(rows, 1)
    return Grid([*(frame.factors[k] for k in before), pairs, *(frame.factors[k] for k in after)]), owner.ravel()


def makes_no_columns(expr: Expr) -> bool:
    """Whether an expression is plainly linear, so that nothing is numbered in the order of its frame's rows."""
    varying = [part for part in expr.parts if part.varies]
    if not expr.varies or (isinstance(expr, Ref) and expr.type.kind == "number"):
        return not varying
    if not isinstance(expr, Apply | Aggregate) or expr.type.kind != "number":
        return False
    is_linear = expr.operator in ("+", "neg", "??", "if", "sum") or (expr.operator == "*" and len(varying) == 1)
    return is_linear and all(map(makes_no_columns, varying))
