"""The promise of each chance constraint, beside the probability that the plan reaches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.logic import is_about_chance
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches
from evdsl.ground.references import positions
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref
from evdsl.ir.model import Constraint, Definition, Random
from evdsl.ir.result import Risk, Series
from evdsl.verify.check import violation


def risks(plan: Evaluator) -> tuple[Risk, ...]:
    """The promised and reached probabilities of each chance constraint, at a plan that has passed its check."""
    model = plan.model
    if not model.scenarios and not any(isinstance(statement, Random) for statement in model.statements):
        return ()
    with np.errstate(all="ignore"):
        return tuple(
            risk
            for constraint in model.constraints
            if _has_promise(constraint.body)
            for risk in _in_force(plan, constraint, constraint.body, expand(plan, constraint.loop, SCALAR)[0])
        )


def is_simulated(statement: str, simulated: Iterable[Risk]) -> bool:
    """Whether a chance constraint is in an instance whose replay has simulated the real risk."""
    return statement.startswith(tuple(f"{risk.name.rpartition('.')[0]}." for risk in simulated if risk.samples))


def _has_promise(formula: Expr) -> bool:
    if isinstance(formula, Ref):
        return (
            isinstance(formula.symbol, Definition)
            and formula.type.kind == "logic"
            and _has_promise(formula.symbol.body)
        )
    return formula.varies and (is_about_chance(formula) or any(map(_has_promise, formula.parts)))


def _in_force(plan: Evaluator, constraint: Constraint, formula: Expr, frame: Frame) -> Iterator[Risk]:
    if frame.size == 0 or not _has_promise(formula):
        return
    if isinstance(formula, Ref):
        assert isinstance(formula.symbol, Definition)
        inner = plan.frame(formula.symbol).take(positions(plan, formula, frame))
        yield from _in_force(plan, constraint, formula.symbol.body, inner)
    elif isinstance(formula, Aggregate) and formula.operator == "all":
        yield from _in_force(plan, constraint, formula.operands[0], expand(plan, formula.loop, frame)[0])
    elif isinstance(formula, Apply) and is_about_chance(formula):
        probability, level = formula.operands if formula.operands[0].varies else formula.operands[::-1]
        promised, reached = plan.numbers(level, frame), plan.numbers(probability, frame)
        # A cap on a probability is a promise about the opposite event.
        if (formula.operator == ">=") != (probability is formula.operands[0]):
            promised, reached = 1 - promised, 1 - reached
        yield Risk(constraint.name, formula.span, Series(frame.labels(), promised), Series(frame.labels(), reached))
    elif isinstance(formula, Apply) and formula.operator in ("if", "??"):
        for option, rows, _ in branches(plan, formula, frame):
            yield from _in_force(plan, constraint, option, frame.take(rows))
    elif isinstance(formula, Apply) and formula.operator == "and":
        for part in formula.operands:
            yield from _in_force(plan, constraint, part, frame)
    elif isinstance(formula, Apply) and formula.operator in ("implies", "or"):
        for part in formula.operands[formula.operator == "implies" :]:
            needed = frame
            for position, other in enumerate(formula.operands):
                if other is not part:
                    excuses = not (formula.operator == "implies" and position == 0)
                    needed = needed.take(np.flatnonzero(violation(plan, other, needed, excuses) > PLAN_TOLERANCE))
            yield from _in_force(plan, constraint, part, needed)
