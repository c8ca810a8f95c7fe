"""Grounding one window of a rolling horizon.

Variables of past periods are numbers. Those of the window, and those without a period, are columns. A later
one that a row speaks of is a column too, free within its bounds and without cost, so that the window relaxes
what is still to come. Rows are built for the window's periods, and for past ones that may still touch a column.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.chance import require_probability
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame, Grid
from evdsl.ground.linear import Linear
from evdsl.ground.logic import Logic, Place
from evdsl.ground.loops import expand
from evdsl.ground.memo import Memo
from evdsl.ground.problem import Grounding
from evdsl.ground.references import positions
from evdsl.ground.timeline import Sorted, Timeline
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, flagged, offsets, runs
from evdsl.ir.expressions import Aggregate, Expr, Loop, Symbol
from evdsl.ir.model import (
    Constraint,
    Contribution,
    Definition,
    Objective,
    Port,
    Random,
    Requirement,
    Statement,
    Variable,
)
from evdsl.ir.traversal import uses

T = TypeVar("T")


@dataclass
class Horizon:
    """The state that all windows share. `values` are NaN until a window has given them, and final once past."""

    evaluator: Evaluator
    timeline: Timeline
    values: dict[Variable, Floats] = field(default_factory=dict)
    memo: dict[Hashable, Any] = field(default_factory=dict)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = compute()
        result: T = self.memo[key]
        return result

    def moves(self, *parts: Expr | Symbol) -> bool:
        """Whether something depends on `now`."""
        return self.remember(("moves", parts), lambda: uses(parts, "now"))

    def by_period(self, variable: Variable) -> Sorted | None:
        """A variable's entries sorted by period, or None if it has no time index."""
        axes = self.timeline.along.among(variable.axes)
        if self.moves(*variable.loop.parts):
            hint = "declare it for all indices, and let its bounds depend on `now`"
            raise SpecError(
                f"`{variable.name}` can't be rolled: which entries it has depends on `now`", variable.span, hint
            )
        if variable not in self.values:
            self.values[variable] = np.full(self.evaluator.domain(variable).size, np.nan)
        return (
            self.remember(variable, lambda: self.timeline.sorted(self.evaluator.frame(variable), axes, variable.span))
            if axes
            else None
        )


class _WindowMemo(Memo):
    """Values that depend on `now` are this window's own. The rest are shared with every other window."""

    def __init__(self, horizon: Horizon) -> None:
        super().__init__()
        self.fixed = horizon.evaluator.memo.fixed
        self._horizon = horizon
        self._moving = Memo()

    def once(self, role: str, subject: Symbol | Expr, compute: Callable[[], T], varies: bool = False) -> T:
        parts = subject.loop.parts if role == "domain" and isinstance(subject, Symbol) else (subject,)
        if not varies and self._horizon.moves(*parts):
            return self._moving.once(role, subject, compute)
        return super().once(role, subject, compute, varies)


class _WindowEvaluator(Evaluator):
    """`now` is the window's first period, and the objective's aggregates stop at its last."""

    def __init__(self, horizon: Horizon, first: int, last: int) -> None:
        vars(self).update(vars(horizon.evaluator), plan=None)
        self.horizon = horizon
        self.first, self.last = first, last
        self.in_objective = False
        self.extensions = {**self.extensions, "now": lambda *_: horizon.timeline.codes[first : first + 1]}
        self.memo = _WindowMemo(horizon)

    def lasting(self, key: Hashable, parts: tuple[Expr, ...], compute: Callable[[], T]) -> T:
        """Compute something once for all windows, unless its `parts` depend on `now`."""
        return compute() if self.horizon.moves(*parts) else self.horizon.remember(key, compute)

    def rows_of(self, loop: Loop, body: Expr, past_matters: bool = False) -> Frame:
        """The tuples of a loop that this window needs."""
        timeline = self.horizon.timeline
        axis = timeline.along.among(loop.binds)[0]
        rows = self.lasting(loop, loop.parts, lambda: timeline.sorted(expand(self, loop, SCALAR)[0], [axis], body.span))
        reach = self.horizon.remember(("reach", body), lambda: timeline.reach(body, {axis: 0}))
        return rows.frame.take(rows.rows(0 if past_matters else timeline.earliest(self.first, reach), self.last))

    def summands(self, expr: Aggregate, frame: Frame) -> tuple[Frame, Ints]:
        timeline = self.horizon.timeline
        axes = timeline.along.among(expr.loop.binds)
        if not (self.in_objective and expr.varies and axes):
            return super().summands(expr, frame)
        if frame.size == 1 and not expr.free and expr.operator == "sum":
            inner = self.rows_of(expr.loop, expr.operands[0], past_matters=expr not in timeline.outer_sums)
            return inner, np.zeros(inner.size, np.int64)
        inner, owner = super().summands(expr, frame)
        early = timeline.periods(inner[axes[0]], expr.span) <= self.last
        # An extreme needs at least one entry.
        kept = np.flatnonzero(early | (~flagged(owner[early], frame.size)[owner] & (expr.operator != "sum")))
        return inner.subset(kept), owner[kept]

    def summands_by_factor(self, expr: Aggregate, frame: Grid) -> tuple[Frame, Ints] | None:
        return None if self.in_objective else super().summands_by_factor(expr, frame)


class _WindowLinear(Linear):
    """A let or port with a period is worked out only where it is asked for."""

    def __init__(self, window: Window) -> None:
        super().__init__(window.evaluator, window.draft)
        self.window = window
        self._under_way: set[Symbol] = set()

    def entries(self, symbol: Symbol, rows: Ints) -> Affine:
        evaluator = self.evaluator
        assert isinstance(evaluator, _WindowEvaluator)
        if isinstance(symbol, Variable) and symbol not in self.starts:
            return self.window.entries(symbol, rows)
        timed = evaluator.in_objective or evaluator.horizon.timeline.along.among(symbol.axes)
        # A port that is met again within itself is expanded whole, which reports the circle.
        if not (timed and symbol.varies and isinstance(symbol, Definition | Port)) or symbol in self._under_way:
            return super().entries(symbol, rows)
        wanted, position = np.unique(rows, return_inverse=True)
        with self.functions.within(symbol.name):
            if isinstance(symbol, Definition):
                return self.affine(symbol.body, evaluator.frame(symbol).take(wanted)).take(position)
            self._under_way.add(symbol)
            try:
                parts = [self._added(evaluator, added, wanted) for added in evaluator.model.contributions(symbol)]
            finally:
                self._under_way.remove(symbol)
        return Affine.sum([Affine.of_constants(np.zeros(len(wanted))), *parts]).take(position)

    def _added(self, evaluator: _WindowEvaluator, added: Contribution, wanted: Ints) -> Affine:
        def by_target() -> tuple[Frame, Ints, Ints]:
            frame, _ = expand(evaluator, added.loop, SCALAR)
            targets = positions(evaluator, added.target, frame)
            return (
                frame,
                np.argsort(targets, kind="stable"),
                offsets(targets, evaluator.domain(added.target.symbol).size),
            )

        frame, order, starts = evaluator.lasting(added, (*added.loop.parts, *added.target.indices), by_target)
        owner, rows = runs(starts[wanted], starts[wanted + 1] - starts[wanted])
        return self.affine(added.value, frame.take(order[rows])).gathered(owner, len(wanted))

    def _aggregate(self, expr: Aggregate, frame: Frame) -> Affine:
        """What the past has cost is left out of the objective, where it would stretch the window's relative gap."""
        evaluator, timeline = self.evaluator, self.window.horizon.timeline
        assert isinstance(evaluator, _WindowEvaluator)
        axes = timeline.along.among(expr.loop.binds)
        if not (evaluator.in_objective and axes and expr in timeline.outer_sums):
            return super()._aggregate(expr, frame)
        inner, owner = evaluator.summands(expr, frame)
        entries = self.affine(expr.operands[0], inner)
        settled = (timeline.periods(inner[axes[0]], expr.span) < evaluator.first) & (entries.counts() == 0)
        return replace(entries, constant=np.where(settled, 0.0, entries.constant)).gathered(owner, frame.size)

    def slack(self, size: Floats) -> Floats:
        """Past values carry the solver's noise into rows that have no variable left. The final check judges those."""
        return PLAN_TOLERANCE * np.maximum(size, 1)


class Window(Grounding):
    """Grounds the periods `first` to `last`. `rows` has, for each variable, the entries that are its columns."""

    def __init__(self, horizon: Horizon, first: int, last: int) -> None:
        self.window_evaluator = _WindowEvaluator(horizon, first, last)
        super().__init__(self.window_evaluator)
        self.horizon = horizon
        self.first, self.last = first, last
        self.linear = _WindowLinear(self)
        self.logic = Logic(self.linear, require_probability)
        self.rows: dict[Variable, Ints] = {}
        self._columns: dict[Variable, tuple[Ints, Ints]] = {}
        self._later: list[Ints] = []

    def declare(self, statement: Statement) -> None:
        anew = isinstance(statement, Requirement) and self.horizon.moves(statement.condition, *statement.loop.parts)
        if self.first == 0 or anew or isinstance(statement, Variable | Random):
            super().declare(statement)

    def variable(self, variable: Variable) -> None:
        by_period = self.horizon.by_period(variable)
        if by_period is None:
            super().variable(variable)
            self.rows[variable] = np.arange(len(self.horizon.values[variable]))
        else:
            rows = self.rows[variable] = by_period.rows(self.first, self.last)
            self._columns[variable] = rows, self.columns_for(variable, by_period.frame.take(rows)).ids
            self.declared.add(variable)

    def entries(self, variable: Variable, rows: Ints) -> Affine:
        by_period = self.horizon.by_period(variable)
        assert by_period is not None
        period = by_period.period[rows]
        (known, columns) = self._columns[variable]
        if len(fresh := np.setdiff1d(rows[period > self.last], known)):
            self._later.append(self.columns_for(variable, by_period.frame.take(fresh)).ids)
            order = np.argsort(np.append(known, fresh))
            known, columns = self._columns[variable] = (
                np.append(known, fresh)[order],
                np.append(columns, self._later[-1])[order],
            )
        past = period < self.first
        entry = np.flatnonzero(period >= self.first)
        constant = np.where(past, self.horizon.values[variable][rows], 0.0)
        return Affine(entry, columns[np.searchsorted(known, rows[entry])], np.ones(len(entry)), constant)

    def constraint(self, constraint: Constraint) -> None:
        if not self.horizon.timeline.along.among(constraint.loop.binds):
            super().constraint(constraint)
            return
        with self.linear.functions.within(constraint.name):
            self.logic.require(constraint.body, Place(self.window_evaluator.rows_of(constraint.loop, constraint.body)))

    def objective(self, objective: Objective) -> None:
        assert isinstance(self.linear.evaluator, _WindowEvaluator)
        self.linear.evaluator.in_objective = True
        # A term of data alone is the whole horizon's, and would stretch a shorter window's relative gap.
        whole = self.last - self.first + 1 == self.horizon.timeline.count
        own = {name: term for name, term in objective.terms.items() if term.varies or whole}
        super().objective(replace(objective, terms=own or objective.terms))
        body = self.goals[-1].body
        later = flagged(np.concatenate([body.column[:0], *self._later]), self.draft.width)
        self.goals[-1] = replace(
            self.goals[-1], body=replace(body.terms_where(~later[body.column]), constant=body.constant)
        )

    def try_the_rest(self) -> None:
        """Reports are not a window's concern."""
