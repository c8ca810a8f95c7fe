"""Stages: a spec in which a table is read from the plan, so that its parts are solved in turn.

`table NAME ... = from_plan("reader", instance, ...)` calls that reader once the instance's variables have values. The
first stage has those variables, all that constraints tie to them without the table, and their part of each objective.
The second has the rest, with the first one's plan held. `solving/in_turn.py` solves the two.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Set
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.data import readers
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.tables import as_argument
from evdsl.ir.expressions import Apply, Expr, Ref, Symbol
from evdsl.ir.model import (
    Column,
    Constraint,
    Contribution,
    Definition,
    Instance,
    Model,
    Objective,
    Options,
    Port,
    Statement,
    Table,
    Variable,
)
from evdsl.ir.records import record

READER = "from_plan"
# Variables, and tables that are read from the plan.
Needed = frozenset[Symbol]


@record
class Stages:
    """The two models, the `tables` that come between them, and the variables of the first that the second must keep."""

    first: Model
    second: Model
    tables: tuple[Table, ...]
    held: Needed

    @property
    def notice(self) -> Diagnostic:
        """For a command that makes no plan."""
        table = self.tables[0]
        message = (
            f"`{table.name}` comes from the plan, so the spec is solved in turn, and only its first stage is built"
        )
        hint = "the statements that depend on that table get their data when the spec is solved"
        return Diagnostic(message, table.span.user_span, hint)

    def options(self, stage: Model, stated: Options) -> Options:
        """A stage has the method of its own components. One that the user names is for the second."""
        span = stated.spans.get("method")
        if stage is self.second and not (span and span.via):
            return stated
        own = [method for prefix, method in stated.methods if any(f"{one.name}." == prefix for one in stage.instances)]
        return replace(stated, method=own[-1] if own else None)

    def after(self, plan: Evaluator) -> Evaluator:
        """An evaluator of the second stage, from one at the first stage's plan."""
        assert plan.plan is not None
        fresh = of_model(plan.rereading(set(self.tables)), self.second)
        fresh.readers = {**plan.readers, READER: partial(_load, plan)}
        fresh.held = {one: np.rint(own) if one.integer else own for one, own in plan.plan.items() if one in self.held}
        # The choices that the first stage's tables left out are no longer open.
        for key, value in fresh.memo.fixed.items():
            if isinstance(value, TableData) and value.shortlist:
                fresh.memo.fixed[key] = replace(value, shortlist=None)
        return fresh


def of_model(evaluator: Evaluator, model: Model) -> Evaluator:
    """An evaluator of other statements of the same spec, which shares what has been computed."""
    other = copy.copy(evaluator)
    other.model, other.memo = model, evaluator.memo.for_another_plan()
    return other


def without_plan(evaluator: Evaluator, table: Table, spec: TableSpec) -> TableData:
    raise SpecError(f"`{table.name}` comes from a plan, so it can't be read before the spec is solved", spec.span)


def _load(plan: Evaluator, evaluator: Evaluator, table: Table, spec: TableSpec) -> TableData:
    given = readers.Arguments(table.source.span, [as_argument(plan, one) for one in table.source.arguments])
    return readers.find(given.text(0), given[0].span)(spec, replace(given, given=given.given[1:]))


class _Needs:
    """The variables and the tables from the plan that anything rests on."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._known: dict[object, Needed] = {}

    def __call__(self, item: Expr | Statement | Instance) -> Needed:
        if item not in self._known:
            # A port that is added to itself is reported when it is evaluated.
            self._known[item] = frozenset()
            own = [item] if isinstance(item, Variable) or _is_from_plan(item) else []
            self._known[item] = self.of_all(self._parts(item)).union(own)  # type: ignore[arg-type]
        return self._known[item]

    def of_all(self, items: Iterable[Expr | Statement | Instance]) -> Needed:
        return frozenset[Symbol]().union(*map(self, items))

    def _parts(self, item: Expr | Statement | Instance) -> Iterable[Expr | Statement | Instance]:
        match item:
            case Instance():
                # A reader that is not given a plan can see only the instance's data.
                parts = item.members.values()
                return [
                    one for one in parts if isinstance(one, Instance) or (isinstance(one, Symbol) and not one.varies)
                ]
            case Table():
                return item.source.arguments
            case Column():
                return [item.table]
            case Ref():
                return [item.symbol, *item.parts]
            case Port():
                added = list(self._model.contributions(item))
                return [
                    *item.parts,
                    *(part for one in added for part in (one.value, *one.loop.parts, *one.target.parts)),
                ]
            case Contribution():
                return [item.target.symbol]
        return [*item.parts, *(part for part in getattr(item, "message", ()) if isinstance(part, Expr))]


def _is_from_plan(item: object) -> bool:
    return isinstance(item, Table) and item.source.reader == READER


def stages_of(model: Model) -> Stages | None:
    """None unless the spec uses a table from the plan. One that the library merely offers doesn't count."""
    if not any(map(_is_from_plan, model.statements)):
        return None
    needs = _Needs(model)
    stated = [one for one in model.statements if not (isinstance(one, Definition | Table) and one.span.source.library)]
    terms = [term for level in model.objectives for term in level.terms.values()]
    used = needs.of_all([*stated, *terms, *model.reports])
    tables = tuple(one for one in model.statements if isinstance(one, Table) and one in used)
    if not tables:
        return None
    read = _variables_read(model, tables)
    for table in tables:
        if not needs.of_all([*read, *table.source.arguments]).isdisjoint(tables):
            message = f"the plan that `{table.name}` is read from itself depends on a table from the plan"
            raise SpecError(message, table.span, "a spec has at most two stages")

    rows = {one: needs(one) for one in model.constraints}
    early = _tied(read, [own for own in rows.values() if own.isdisjoint(tables)])
    # What the later constraints share with the first stage is chosen again, unless the tables were read from it.
    late = frozenset[Symbol]().union(*(own for own in rows.values() if not own <= early))
    late |= needs.of_all(part for term in terms for part in _split(term, needs, early)[1])
    held = early - _tied(late - read, [own - read for own in rows.values()])

    def is_in_first(one: Statement) -> bool:
        return needs(one) <= early

    stating: list[Symbol | Constraint] = [*model.variables, *rows]
    first = replace(
        model,
        statements=tuple(filter(is_in_first, model.statements)),
        objectives=tuple(filter(None, (_early_level(level, needs, early) for level in model.objectives))),
        reports=tuple(filter(is_in_first, model.reports)),
        instances=_without(model, [one for one in stating if not is_in_first(one)]),
    )
    levels = tuple(level for level in model.objectives if not needs.of_all(level.terms.values()) <= held)
    open_rows = {one for one, own in rows.items() if not own <= held}
    settled = held - needs.of_all([*open_rows, *(term for level in levels for term in level.terms.values())])
    second = replace(
        model,
        statements=tuple(
            one
            for one in model.statements
            if (one in open_rows if isinstance(one, Constraint) else needs(one).isdisjoint(settled))
        ),
        objectives=levels,
        reports=(),
        instances=_without(model, held),
    )
    return Stages(first, second, tables, held)


def _variables_read(model: Model, tables: Iterable[Table]) -> Needed:
    """Those of the instances that the readers are given, and of the instances that these hold or were given."""
    given = [one for table in tables for one in table.source.arguments if isinstance(one, Instance)]
    given += [part for one in given for part in one.members.values() if isinstance(part, Instance)]
    prefixes = tuple(f"{one.name}." for one in given)
    return frozenset(one for one in model.variables if one.name.startswith(prefixes))


def _tied(start: Needed, groups: list[Needed]) -> Needed:
    while fresh := [group for group in groups if not group.isdisjoint(start) and not group <= start]:
        start = start.union(*fresh)
    return start


def _without(model: Model, parts: Iterable[Symbol | Constraint]) -> tuple[Instance, ...]:
    """The instances that have none of these parts."""
    names = [part.name for part in parts]
    return tuple(one for one in model.instances if not any(name.startswith(f"{one.name}.") for name in names))


def _early_level(level: Objective, needs: _Needs, early: Set[Symbol]) -> Objective | None:
    if needs.of_all(level.terms.values()) <= early:
        return level
    terms = {
        name: part for name, term in level.terms.items() if (part := _split(term, needs, early)[0]) and needs(part)
    }
    return replace(level, terms=terms) if terms else None


def _split(term: Expr, needs: _Needs, early: Set[Symbol]) -> tuple[Expr | None, list[Expr]]:
    """The summands of a term that the first stage settles, as one expression, and the others."""
    if needs(term) <= early:
        return term, []
    if isinstance(term, Ref) and isinstance(term.symbol, Definition) and not term.indices:
        return _split(term.symbol.body, needs, early)
    if isinstance(term, Apply) and term.operator in ("+", "neg"):
        parts = [_split(operand, needs, early) for operand in term.operands]
        own = tuple(part for part, _ in parts if part)
        return replace(term, operands=own) if own else None, [other for _, others in parts for other in others]
    if isinstance(term, Apply) and term.operator in ("*", "/"):
        factors = [operand for operand in term.operands if needs(operand)]
        if len(factors) == 1 and (term.operator == "*" or factors[0] is term.operands[0]):
            part, others = _split(factors[0], needs, early)
            operands = tuple(part if part and one is factors[0] else one for one in term.operands)
            return part and replace(term, operands=operands), others
    return None, [term]
