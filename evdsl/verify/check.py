"""The independent check: the Model itself, evaluated at a plan.

A violation is relative to the largest term of its comparison; `ground/tolerance.py` has the rule for terms near 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from evdsl.diagnostics import Diagnostic, Span
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.definitions import decided
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches
from evdsl.ground.probability import Event
from evdsl.ground.references import positions
from evdsl.ground.tolerance import size_of
from evdsl.ir.arrays import Floats, largest, smallest
from evdsl.ir.expressions import COMPARISONS, Aggregate, Apply, Expr, Ref
from evdsl.ir.keys import Labels
from evdsl.ir.magnitudes import resolution
from evdsl.ir.model import Definition, Variable, is_probability
from evdsl.ir.result import Check

_NEGATED = {"<": ">=", "<=": ">", "==": "!=", "!=": "==", ">=": "<", ">": "<="}
_NEGLIGIBLE = 1e-12


def check(plan: Evaluator) -> Check:
    """Evaluate every bound, integrality and constraint of the Model. `plan` is an evaluator with the plan's values."""
    worst = 0.0
    faults = []
    with np.errstate(all="ignore"):
        for subject, span, labels, amounts in _violations(plan):
            amounts = np.where(np.isnan(amounts), np.inf, amounts)
            worst = max(worst, float(amounts.max(initial=0)))
            broken = int((amounts > PLAN_TOLERANCE).sum())
            if broken:
                row = int(np.argmax(amounts))
                more = f", and in {broken - 1:,} more cases" if broken > 1 else ""
                message = (
                    f"the plan breaks {subject}{labels.where(row)} by {amounts[row]:.3g}, relative to its terms{more}"
                )
                faults.append(Diagnostic(message, span).for_user())
    return Check(not faults, worst, tuple(faults))


def _violations(plan: Evaluator) -> Iterator[tuple[str, Span, Labels, Floats]]:
    for variable in plan.model.variables:
        yield f"the bounds of `{variable.name}`", variable.span, plan.labels(variable), _outside_bounds(plan, variable)
        if variable.integer:
            values = decided(plan, variable)
            yield (
                f"the integrality of `{variable.name}`",
                variable.span,
                plan.labels(variable),
                np.abs(values - np.rint(values)),
            )
    # Beside a big-M, an integer's own noise would let a continuous variable through a closed switch.
    plan = plan.at({variable: _rounded(plan, variable) for variable in plan.model.variables})
    for constraint in plan.model.constraints:
        frame, _ = expand(plan, constraint.loop, SCALAR)
        yield f"`{constraint.name}`", constraint.span, frame.labels(), violation(plan, constraint.body, frame)
    for objective in plan.model.objectives:
        for name, term in objective.terms.items():
            yield (
                f"the term `{name}`",
                term.span,
                SCALAR.labels(),
                np.where(np.isfinite(plan.numbers(term, SCALAR)), 0, np.inf),
            )


def _rounded(plan: Evaluator, variable: Variable) -> Floats:
    values = decided(plan, variable)
    if not variable.integer:
        return values
    return np.where(np.abs(values - np.rint(values)) <= PLAN_TOLERANCE, np.rint(values), values)


def _outside_bounds(plan: Evaluator, variable: Variable) -> Floats:
    values = decided(plan, variable)
    frame = plan.frame(variable)
    excess = np.where(np.isfinite(values), 0.0, np.inf)
    magnitude = (plan.magnitudes or {}).get(variable, 1.0)
    if variable.binary:
        excess = np.maximum(excess, np.maximum(-values, values - 1))
    for sign, bounds in ((-1, variable.lower), (1, variable.upper)):
        for bound in bounds:
            ends = plan.numbers(bound, frame)
            written = np.abs(ends[np.isfinite(ends)]).max(initial=0) or np.inf
            size = np.maximum(np.abs(values), np.minimum(resolution(np.asarray(magnitude)), written))
            excess = np.fmax(excess, sign * (values - ends) / size)
    return excess


def violation(plan: Evaluator, formula: Expr, frame: Frame, holds: bool = True) -> Floats:
    """How far a formula is from holding (or from failing) at each row."""
    if frame.size == 0 or not formula.varies:
        return np.where(plan.truth(formula, frame) == holds, 0.0, 1.0)
    if isinstance(formula, Ref):
        assert isinstance(formula.symbol, Definition)
        return violation(
            plan, formula.symbol.body, plan.frame(formula.symbol).take(positions(plan, formula, frame)), holds
        )
    if isinstance(formula, Aggregate):
        inner, owner = expand(plan, formula.loop, frame)
        each = violation(plan, formula.operands[0], inner, holds)
        return (
            largest(owner, each, frame.size, 0)
            if (formula.operator == "all") == holds
            else smallest(owner, each, frame.size, 1)
        )
    assert isinstance(formula, Apply)
    operator = formula.operator
    operands = formula.operands
    if operator == "not":
        return violation(plan, operands[0], frame, not holds)
    if operator in ("if", "??"):
        result = np.zeros(frame.size)
        for option, rows, _ in branches(plan, formula, frame):
            result[rows] = violation(plan, option, frame.subset(rows), holds)
        return result
    if operator in COMPARISONS and operands[0].type.kind == "logic":
        same = (operator == "==") == holds
        cases = [_of_all(plan, [(operands[0], first), (operands[1], first == same)], frame) for first in (True, False)]
        return np.asarray(np.minimum(*cases))
    if operator in COMPARISONS:
        return _of_comparison(plan, formula, operator if holds else _NEGATED[operator], frame)
    parts = [(part, holds != (operator == "implies" and position == 0)) for position, part in enumerate(operands)]
    return _of_all(plan, parts, frame) if (operator == "and") == holds else _of_any(plan, parts, frame)


def _of_all(plan: Evaluator, parts: Sequence[tuple[Expr, bool]], frame: Frame) -> Floats:
    worst: Floats = np.max([violation(plan, part, frame, holds) for part, holds in parts], axis=0)
    return worst


def _of_any(plan: Evaluator, parts: Sequence[tuple[Expr, bool]], frame: Frame) -> Floats:
    least = np.full(frame.size, np.inf)
    # Conditions on data go first, as they may guard references in the others.
    for part, holds in sorted(parts, key=lambda pair: pair[0].varies):
        rows = np.flatnonzero(least > 0)
        least[rows] = np.fmin(least[rows], violation(plan, part, frame.subset(rows), holds))
    return least


def _of_comparison(plan: Evaluator, comparison: Apply, operator: str, frame: Frame) -> Floats:
    for side, other, at_least in zip(comparison.operands, comparison.operands[::-1], (">=", "<=")):
        event, inner = _event(plan, side, frame)
        if event is not None:
            needed = plan.numbers(other, frame) if operator == at_least else 1 - plan.numbers(other, frame)
            shortfall = needed - Event(plan, event, inner, operator == at_least).probability(needed)
            # Against the risk, or a promise of 1 in 10 million could be broken tenfold unseen.
            return np.maximum(shortfall - 1e-15, 0) / np.minimum(1, 100 * (1 - needed))
    left, right = (plan.numbers(side, frame) for side in comparison.operands)
    difference = np.where(left == right, 0.0, left - right)
    if operator in ("<", ">", "!="):
        margin = {"<": -difference, ">": difference, "!=": np.abs(difference)}[operator]
        return np.where(margin > _NEGLIGIBLE * np.maximum(np.abs(left), np.abs(right)), 0.0, 1.0)
    excess = np.maximum({"<=": difference, ">=": -difference, "==": np.abs(difference)}[operator], 0)
    excess[np.isnan(excess)] = np.inf
    # Finding the terms takes time, which an excess that is negligible beside the two sides doesn't need.
    sides = np.maximum(np.abs(left), np.abs(right))
    broken = (excess > 0) & (excess < np.inf)
    rows = np.flatnonzero(broken & (excess > _NEGLIGIBLE * sides))
    sizes = np.where(broken, sides, 1.0)
    sizes[rows] = np.maximum(sizes[rows], size_of(plan, comparison.operands, frame, rows))
    excess = excess / sizes
    return excess


def _event(plan: Evaluator, side: Expr, frame: Frame) -> tuple[Expr | None, Frame]:
    """The event, if this side of a comparison is its probability under declared laws."""
    if not is_probability(side):
        return None, frame
    while isinstance(side, Ref) and isinstance(side.symbol, Definition):
        frame = plan.frame(side.symbol).take(positions(plan, side, frame))
        side = side.symbol.body
    return side.operands[0] if isinstance(side, Apply) else None, frame
