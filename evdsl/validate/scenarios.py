"""A two-stage model seen through one scenario: a real one, or the one whose data are the means."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.explain.provenance import bodies, names_used
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ground.memo import Memo
from evdsl.ground.sets import Members
from evdsl.ground.stored import Stored
from evdsl.ir import members
from evdsl.ir.arrays import Array, Ints
from evdsl.ir.expressions import Aggregate, Apply, Axis, Expr, Index, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Constraint, Contribution, Definition, Model, Port, Random, Variable


def chances(evaluator: Evaluator) -> dict[int, float]:
    """The weight of each scenario that has any, by its member's code."""
    scenarios = evaluator.model.scenarios[0]
    frame, _ = expand(evaluator, scenarios.loop, SCALAR)
    weights = np.ones(frame.size) if scenarios.weight is None else evaluator.numbers(scenarios.weight, frame)
    pairs = zip(frame[frame.axes[0]].tolist(), (weights / weights.sum()).tolist())
    return {code: weight for code, weight in pairs if weight > 0}


def of_scenarios(model: Model, axes: Iterable[Axis]) -> list[Axis]:
    """Those of the axes that run over the scenarios."""
    return [axis for axis in axes if model.scenarios[0].members in axis.origins]


def why_inseparable(model: Model) -> str:
    """Why the model can't be split into one problem per scenario whose objectives are averaged, or "" if it can."""
    if len(model.scenarios) > 1 or len(model.scenarios[0].loop.binds) > 1:
        return "there is more than one scenario index"
    if len(model.objectives) != 1:
        return "there are priorities" if model.objectives else "there is no objective"
    linking = [_linking(model, [constraint.body]) for constraint in model.constraints]
    linking += [_nonlinear_mean(model, term) for term in model.objectives[0].terms.values()]
    link = next(filter(None, linking), None)
    return f"`{link.span.brief}` ties the scenarios together" if link else ""


def _linking(model: Model, exprs: list[Expr]) -> Expr | None:
    exprs = exprs + [body for symbol in names_used(model, exprs) for body in bodies(model, symbol)]
    for part in (part for expr in exprs for part in expr.walk() if part.varies):
        if isinstance(part, Aggregate) and part.operator != "all" and of_scenarios(model, part.loop.binds):
            return part
        if isinstance(part, Ref):
            for axis, index in zip(part.symbol.axes, part.indices):
                if of_scenarios(model, [axis]) and not isinstance(index, Index):
                    return part
        if len(of_scenarios(model, part.free)) > 1:
            return part
    return None


def _nonlinear_mean(model: Model, expr: Expr) -> Expr | None:
    """Like `_linking`, but a plain `expect` may be added up and scaled."""
    if not expr.varies:
        return None
    if isinstance(expr, Aggregate) and expr.operator == "expect" and not expr.loop.conditions:
        return _linking(model, [expr.operands[0]])
    scaled = isinstance(expr, Apply) and expr.operator in ("*", "/") and sum(part.varies for part in expr.parts) == 1
    added = isinstance(expr, Apply) and (
        expr.operator in ("+", "neg") or (expr.operator == "if" and not expr.parts[0].varies)
    )
    summed = isinstance(expr, Aggregate) and expr.operator == "sum" and not of_scenarios(model, expr.loop.binds)
    if scaled or added or summed:
        parts = list(expr.parts)
    elif (
        isinstance(expr, Ref)
        and isinstance(expr.symbol, Definition | Port)
        and not of_scenarios(model, expr.symbol.axes)
    ):
        parts = bodies(model, expr.symbol)
    else:
        return _linking(model, [expr])
    return next(filter(None, (_nonlinear_mean(model, part) for part in parts)), None)


class OneScenario(Evaluator):
    """Variables and constraints exist for one scenario only. Data still comes from the whole model."""

    def __init__(self, whole: Evaluator, code: int) -> None:
        vars(self).update(vars(whole), memo=Memo())
        self.whole = whole
        self.code = code
        kept = (
            statement
            for statement in whole.model.statements
            if isinstance(statement, Variable | Random | Port | Constraint | Contribution)
        )
        self.model = replace(whole.model, statements=tuple(kept), reports=(), instances=())

    def value(self, expr: Expr, frame: Frame) -> Array:
        return super().value(expr, frame) if expr.varies else self.whole.value(expr, frame)

    def domain(self, symbol: Symbol) -> Keys:
        return super().domain(symbol) if symbol.varies else self.whole.domain(symbol)

    def stored(self, symbol: Symbol) -> Stored:
        return super().stored(symbol) if symbol.varies else self.whole.stored(symbol)

    def keys(self, expr: Expr) -> Keys:
        keys = self.whole.keys(expr)
        return keys.take(self._ours(expr, keys))

    def members(self, expr: Expr, frame: Frame) -> Members:
        owner, keys = self.whole.members(expr, frame)
        rows = self._ours(expr, keys)
        return owner[rows], keys.take(rows)

    def _ours(self, expr: Expr, keys: Keys) -> Ints:
        scenarios = self.whole.model.scenarios[0].members
        ours = np.ones(keys.size, bool)
        itself = isinstance(expr, Ref) and expr.symbol is scenarios
        for axis, column in zip(expr.type.axes, keys.columns):
            if itself or scenarios in axis.origins:
                ours &= column == self.code
        return np.flatnonzero(ours)


class MeanScenario(OneScenario):
    """Every coefficient that depends on the scenario is replaced by its weighted mean."""

    def __init__(self, whole: Evaluator) -> None:
        self.chances = chances(whole)
        super().__init__(whole, next(iter(self.chances)))

    def codes(self, expr: Expr, frame: Frame) -> Ints:
        return self.whole.codes(expr, frame) if isinstance(expr, Index) else super().codes(expr, frame)

    def value(self, expr: Expr, frame: Frame) -> Array:
        axes = [] if expr.varies or not frame.size else of_scenarios(self.whole.model, expr.free)
        if not axes:
            return super().value(expr, frame)
        columns = {axis: frame[axis] for axis in expr.free}
        each = np.stack(
            [
                self.whole.value(expr, Frame(frame.size, columns | dict.fromkeys(axes, np.full(frame.size, code))))
                for code in self.chances
            ]
        )
        if (each == each[0]).all():
            return np.asarray(each[0])
        if each.dtype == bool or members.has_text(each.ravel()):
            raise _no_mean(expr)
        return np.asarray(np.array(list(self.chances.values())) @ each)

    def _ours(self, expr: Expr, keys: Keys) -> Ints:
        rows = super()._ours(expr, keys)
        scenarios = expand(self.whole, self.whole.model.scenarios[0].loop, SCALAR)[0].size
        if of_scenarios(self.whole.model, expr.type.axes) and keys.size != len(rows) * scenarios:
            raise _no_mean(expr)
        return rows


def _no_mean(expr: Expr) -> SpecError:
    return SpecError(f"`{expr.span.brief}` differs between scenarios and has no mean", expr.span)
