"""`if` on a condition of variables. The condition becomes an *indicator*: 1 where it holds, and 0 where it doesn't."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evdsl.ground import random_terms
from evdsl.ground.arithmetic import snapped
from evdsl.ground.frame import Frame
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools
from evdsl.ir.expressions import COMPARISONS, Aggregate, Apply, Expr, Ref

if TYPE_CHECKING:
    from evdsl.ground.linear import Linear


def choose(linear: Linear, expr: Apply, frame: Frame) -> Affine:
    """The value of `if c then a else b`."""
    test, *options = expr.operands
    if not (isinstance(test, Apply) and test.operator in ("<", "<=", ">=", ">")):
        return _switched(linear, expr, frame, indicator(linear, test, frame))
    # The `then` branch is taken where this is negative. A comparison that the bounds decide reads only one branch.
    body = linear.difference(test, frame).tidy() * (1.0 if "<" in test.operator else -1.0)
    columns = linear.functions.draft.so_far
    low, high = linear.random.require_certain(body, test).range(columns.lower, columns.upper)
    strict = "=" not in test.operator
    taken = (low < 0) | ((low == 0) & (not strict)), (high > 0) | ((high == 0) & strict)
    chosen, otherwise = (_where(linear, option, frame, rows) for option, rows in zip(options, taken))

    # Branches that meet at the threshold are the greater or the lesser of the two, which may need no binary.
    slope, rest = chosen.less(otherwise).modulo(body)
    meet = (
        taken[0]
        & taken[1]
        & (rest.counts() == 0)
        & (rest.constant == 0)
        & ~_has_random(chosen)
        & ~_has_random(otherwise)
    )
    parts = []
    for word, kinked in (("max", meet & (slope <= 0)), ("min", meet & (slope > 0))):
        if len(rows := np.flatnonzero(kinked)):
            pair = [chosen.take(rows), otherwise.take(rows)]
            parts.append(linear.functions.extreme_of(word, expr, frame.subset(rows), pair).gathered(rows, frame.size))
    if len(rows := np.flatnonzero(~meet)):
        inner = frame.subset(rows)
        holds = _at_most_zero(linear, test, inner, body.take(rows) * (-1.0 if strict else 1.0))
        value = _picked(linear, expr, inner, -holds + 1 if strict else holds, chosen.take(rows), otherwise.take(rows))
        parts.append(value.gathered(rows, frame.size))
    return Affine.sum(parts)


def indicator(linear: Linear, test: Expr, frame: Frame) -> Affine:
    """For each row of the frame, 1 where a condition holds and 0 where it fails."""
    evaluator = linear.evaluator
    if frame.size == 0 or not linear.depends_on_unknowns(test):
        return Affine.of_constants(evaluator.truth(test, frame))
    if isinstance(test, Ref):
        return linear.affine(test, frame)
    if isinstance(test, Aggregate):
        inner, owner = expand(evaluator, test.loop, frame)
        each = indicator(linear, test.operands[0], inner)
        against = each if test.operator == "any" else -each + 1
        none = _at_most_zero(linear, test, frame, against.gathered(owner, frame.size))
        return -none + 1 if test.operator == "any" else none
    assert isinstance(test, Apply)
    operator, operands = test.operator, test.operands
    if operator == "not":
        return -indicator(linear, operands[0], frame) + 1
    if operator == "if" and operands[0].varies:
        return _switched(linear, test, frame, indicator(linear, operands[0], frame))
    if operator in ("if", "??"):
        options = branches(evaluator, test, frame)
        return Affine.sum([indicator(linear, one, frame.subset(at)).gathered(at, frame.size) for one, at, _ in options])
    if operator not in COMPARISONS:
        return _connective(linear, test, frame)
    if operands[0].type.kind == "logic":
        body = indicator(linear, operands[0], frame) - indicator(linear, operands[1], frame)
    else:
        body = linear.difference(test, frame)
    if operator in ("==", "!="):
        holds = _at_most_zero(linear, test, frame, body) + _at_most_zero(linear, test, frame, -body) - 1
    else:
        holds = _at_most_zero(linear, test, frame, body if operator in ("<=", ">") else -body)
    return holds if operator in ("<=", "==", ">=") else -holds + 1


def _connective(linear: Linear, test: Apply, frame: Frame) -> Affine:
    """`and`, `or` and `implies`. As in data, each operand is read only where those before it leave the answer open."""
    deciding = Affine.of_constants(np.zeros(frame.size))
    for position, operand in enumerate(test.operands):
        rows = np.flatnonzero((deciding.counts() > 0) | (deciding.constant == 0))
        holds = indicator(linear, operand, frame.subset(rows))
        by_failing = test.operator == "and" or (test.operator == "implies" and position == 0)
        deciding = (deciding + (-holds + 1 if by_failing else holds).gathered(rows, frame.size)).tidy()
    none = _at_most_zero(linear, test, frame, deciding)
    return none if test.operator == "and" else -none + 1


def _at_most_zero(linear: Linear, test: Expr, frame: Frame, body: Affine) -> Affine:
    """The indicator of `body <= 0`. It takes a binary only where the declared bounds don't offer a simpler one."""
    functions = linear.functions
    body = linear.random.require_certain(body, test).tidy()
    integral = functions.is_integral(body) & (body.counts() > 0)
    with np.errstate(invalid="ignore"):
        body = replace(body, constant=np.where(integral, np.ceil(snapped(body.constant)), body.constant))
        low, high = body.range(functions.draft.so_far.lower, functions.draft.so_far.upper)
    low, high = (np.where(np.isinf(body.constant), body.constant, end) for end in (low, high))
    two_valued = np.flatnonzero(integral & (low == 0) & (high == 1))
    result = Affine.of_constants(high <= 0) + (-body.take(two_valued) + 1).gathered(two_valued, frame.size)
    if len(rows := np.flatnonzero(~(low > 0) & ~(high <= 0) & ~(integral & (low == 0) & (high == 1)))):
        result += functions.threshold(test, frame.subset(rows), body.take(rows)).gathered(rows, frame.size)
    return result.tidy()


def _switched(linear: Linear, expr: Apply, frame: Frame, switch: Affine) -> Affine:
    switch = switch.tidy()
    chosen, otherwise = (
        _where(linear, option, frame, (switch.counts() > 0) | (switch.constant == value))
        for option, value in zip(expr.operands[1:], (1, 0))
    )
    return _picked(linear, expr, frame, switch, chosen, otherwise)


def _where(linear: Linear, option: Expr, frame: Frame, wanted: Bools) -> Affine:
    """A branch at the rows that may take it, and 0 at the others, where it need have no value."""
    rows = np.flatnonzero(wanted)
    return linear.affine(option, frame.subset(rows)).gathered(rows, frame.size).tidy()


def _picked(linear: Linear, expr: Apply, frame: Frame, switch: Affine, chosen: Affine, otherwise: Affine) -> Affine:
    """`chosen` where the switch is 1, and `otherwise` where it is 0."""
    switch, jump = switch.tidy(), chosen.less(otherwise)
    varying = switch.counts() > 0
    # With a constant jump the choice is linear, and with a random one it is a product of the kind that `prob` takes.
    by_product = varying & ((jump.counts() == 0) | _has_random(chosen) | _has_random(otherwise))
    parts = [
        option.take(rows).gathered(rows, frame.size)
        for option, value in ((chosen, 1), (otherwise, 0))
        for rows in [np.flatnonzero(~varying & (switch.constant == value))]
    ]
    if len(rows := np.flatnonzero(by_product)):
        step = linear.functions.product(expr, frame.subset(rows), switch.take(rows), jump.take(rows))
        parts.append((otherwise.take(rows) + step).gathered(rows, frame.size))
    if len(rows := np.flatnonzero(varying & ~by_product)):
        operands = (part.take(rows) for part in (switch, chosen, otherwise))
        parts.append(linear.functions.choice(expr, frame.subset(rows), *operands).gathered(rows, frame.size))
    return Affine.sum(parts)


def _has_random(body: Affine) -> Bools:
    return np.bincount(body.row[random_terms.is_random(body)], minlength=len(body)) > 0
