"""Statements to a Model, in the order written. A faulty statement is reported, and the rest go on."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from evdsl import plugins
from evdsl.diagnostics import Diagnostic, Source, Span, SpecError
from evdsl.ir.expressions import NUMBER, Expr, Literal, Loop, Symbol
from evdsl.ir.model import (
    Constraint,
    Definition,
    Headings,
    Instance,
    Model,
    Requirement,
    Statement,
    TableSource,
    Variable,
)
from evdsl.ir.units import Unit
from evdsl.limits import limit, refusal
from evdsl.semantics import declarations, kinds, requirements, sets
from evdsl.semantics.components import Fields, Inputs, find_component, statements_in
from evdsl.semantics.definitions import as_datetime, declared_unit, define, is_datetime, require_dimension, value_of
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.goals import Goals
from evdsl.semantics.headings import headings_of
from evdsl.semantics.library import original_of
from evdsl.semantics.on_demand import needed_statements
from evdsl.semantics.overrides import Overrides
from evdsl.semantics.scope import Absent, AlreadyReported, Faulty, Items, Scope, Template, Value
from evdsl.syntax import tree
from evdsl.syntax.parser import parse

_BUILDERS = {"var": declarations.variable, "port": declarations.port, "random": declarations.random}


class _Stopped(Exception):
    """A requirement of the instance being expanded is not met."""

    def __init__(self, error: SpecError) -> None:
        self.error = error


class Analysis:
    """`constant` evaluates data and `enforce` tests a requirement, both before the Model is finished.

    `read` opens an imported file, and `use_zone` hears of the zone as soon as the spec states it.
    """

    def __init__(
        self,
        constant: Callable[[Expr], float | str | bool],
        enforce: Callable[[Requirement], None],
        read: Callable[[Path, Span], Source],
        values: Mapping[str, Any],
        use_zone: Callable[[str], None],
    ) -> None:
        self.faults: list[Diagnostic] = []
        self._read, self._enforce = read, enforce
        self._faults_of_inputs: list[Diagnostic] = []
        self._translate = Expressions(constant)
        self._overrides = Overrides(values)
        self._goals = Goals(self._translate, use_zone)
        self._root = Scope()
        self._statements: list[Statement] = []
        self._on_demand: list[list[Statement]] = []
        self._reports: dict[str, Definition] = {}
        self._instances: list[Instance] = []
        self._originals: dict[Span, str] = {}
        self._constraints: dict[str, Span] = {}
        self._importing: list[Path] = []
        self._imported: set[tuple[Path, str]] = set()
        self._expanding: list[Fields] = []
        self._headings: Headings | None = None
        self._expansions, self._too_large = 0, False
        self._inputs = Inputs(
            self._translate,
            self._overrides,
            self._statements.append,
            lambda name, scope: (
                plugins.component(name) is not None or find_component(name, scope, self._root) is not None
            ),
        )

    def run(self, source: Source, statements: Sequence[tree.Node]) -> Model:
        """The Model of every sound statement; see `faults` for the others."""
        self._importing.append(Path(source.name).resolve())
        self._block(statements, self._root)
        if not self.faults:
            self._overrides.refuse_unused()
        goals = [term for objective in self._goals.objectives for term in objective.terms.values()]
        goals += [part for report in self._reports.values() for part in report.parts]
        options = self._goals.options
        if options.method_param not in self._overrides.settable:
            options = replace(options, method_param=None)
        return Model(
            needed_statements(self._statements, self._on_demand, goals),
            tuple(self._goals.objectives),
            tuple(self._reports.values()),
            tuple(self._instances),
            options,
            tuple(self._translate.warnings.values()),
            "sample" in self._translate.called,
        )

    def _block(self, statements: Sequence[tree.Node], scope: Scope) -> None:
        scope.upcoming.update({word.text: word.span for word in _declared_by(statements)})
        for statement in statements:
            scope.declaring = name.text if (name := _name_of(statement)) else ""
            try:
                self._statement(statement, scope)
            except (SpecError, AlreadyReported) as error:
                self.faults += getattr(error, "diagnostics", ())
                if isinstance(statement, tree.Declaration) and statement.keyword == "input":
                    self._faults_of_inputs += getattr(error, "diagnostics", ())
                for word in _declared_by([statement]):
                    if scope.is_open(word.text):
                        scope.declare(word, Faulty())

    def _statement(self, node: tree.Node, scope: Scope) -> None:
        match node:
            case tree.Declaration():
                self._declaration(node, scope)
            case tree.Table():
                self._declare(node.name, declarations.table(node, self._table_source(node, scope), scope), scope)
            case tree.Contribution():
                self._statements.append(declarations.contribution(self._translate, node, scope))
            case tree.Require():
                self._requirement(requirements.requirement(self._translate, node, scope))
            case tree.Scenarios():
                scenarios = declarations.scenarios(self._translate, node, scope)
                scope.scenarios[scenarios.members] = scenarios
                self._statements.append(scenarios)
            case tree.Objective():
                self._goals.objective(node, scope)
            case tree.Solve():
                self._goals.solve(node, scope)
            case tree.When():
                condition = kinds.data(self._translate.logic(node.condition, scope), "`when`")
                self._block(node.chosen if self._translate.constant(condition) else node.otherwise, scope)
            case tree.OnDemand():
                first = len(self._statements)
                self._block(node.body, scope)
                self._on_demand.append(self._statements[first:])
            case tree.Import():
                self._import(node, scope)
            case tree.Component():
                if node.name.text in scope.components:
                    raise SpecError(f"there is already a component `{node.name.text}`", scope.at(node.name))
                scope.components[node.name.text] = Template(node, scope.snapshot())
            case tree.Instance():
                self._instance(node, scope)

    def _requirement(self, requirement: Requirement) -> None:
        if self._expanding and not requirements.needs_a_run(requirement):
            try:
                self._enforce(requirement)
            except SpecError as error:
                raise _Stopped(error) from None
        self._statements.append(requirement)

    def _declare(self, name: tree.Word, binding: Value | Symbol, scope: Scope) -> None:
        scope.declare(name, binding)
        if isinstance(binding, Symbol):
            self._statements.append(binding)

    def _declaration(self, node: tree.Declaration, scope: Scope) -> None:
        if node.keyword in _BUILDERS:
            self._declare(node.name, _BUILDERS[node.keyword](self._translate, node, scope), scope)
        elif node.keyword == "constraint":
            self._constraint(node, scope)
        elif node.keyword == "report":
            self._report(node, scope)
        elif node.keyword != "input":
            self._definition(node, scope)
        elif self._expanding:
            scope.declare(node.name, self._inputs.bind(node, scope, self._expanding[-1]))
        else:
            raise SpecError("`input` belongs in a component", scope.at(node), "here, use `param`")

    def _constraint(self, node: tree.Declaration, scope: Scope) -> None:
        name, span = scope.prefix + node.name.text, scope.at(node)
        if name in self._constraints:
            message = f"there is already a constraint `{name}`, on line {self._constraints[name].line}"
            raise SpecError(message, scope.at(node.name))
        self._constraints[name] = span
        loop, inner = sets.clause(self._translate, node.clause, scope)
        assert node.value is not None
        self._statements.append(Constraint(name, span, loop, self._translate.logic(node.value, inner)))

    def _definition(self, node: tree.Declaration, scope: Scope) -> None:
        name, span, unit = scope.prefix + node.name.text, scope.at(node), declared_unit(node, scope)
        clause, inner = sets.clause(self._translate, node.clause, scope)
        assert node.value is not None
        loop, value = value_of(self._translate, name, node.value, clause, inner, unit)
        written = scope.at(node.value)
        if node.keyword != "let" and self._overrides.has(name):
            written = self._overrides.span(name)
            loop, value, unit = self._overridden(name, value, loop, inner, unit)
        if isinstance(value, Absent):
            value = Absent(name)
        if node.keyword == "set":
            if not isinstance(value, Expr):
                raise SpecError(
                    f"`{name}` is declared as a set, but this is not one",
                    written,
                    "write `{a, b}` or `1..n`",
                )
            kinds.a_set(value)
        if isinstance(value, Expr) and value.type.kind != "points":
            if node.keyword != "let":
                kinds.data(value, f"a {node.keyword}")
            value = as_datetime(value) if is_datetime(node) else value
            self._declare(node.name, define(name, span, loop, value, unit), scope)
        elif loop.binds and not isinstance(value, Absent):
            hint = "give it as a map, `{1: 0.30, 2: 0.25}`, or from a table"
            raise SpecError(f"`{name}` takes one value per index", written, hint)
        else:
            scope.declare(node.name, value)

    def _overridden(
        self, name: str, own: Value, loop: Loop, scope: Scope, unit: Unit | None
    ) -> tuple[Loop, Value, Unit | None]:
        kind = own.type.kind if isinstance(own, Expr) else "list" if isinstance(own, Items) else None
        is_time = isinstance(own, Expr) and own.type.instant
        syntax = self._overrides.syntax(name, "text" if is_time else kind, lambda word: scope.find(word) is not None)
        loop, value = value_of(self._translate, name, syntax, loop, scope, unit)
        if is_time and isinstance(value, Expr):
            value = as_datetime(value)
        if isinstance(own, Expr) and kind == "number" and unit is None and own.type.unit is not None:
            require_dimension(value, own.unit, name)
            unit = own.unit if own.unit.symbols else None
        if kind == "logic" and isinstance(value, Expr):
            kinds.logic(value)
        return loop, value, unit

    def _report(self, node: tree.Declaration, scope: Scope) -> None:
        name, unit = scope.prefix + node.name.text, declared_unit(node, scope)
        if name in self._reports or isinstance(scope.values.get(node.name.text), Variable):
            hint = "variables are in the result anyway; give the report another name"
            raise SpecError(f"there is already a report or variable `{name}`", scope.at(node.name), hint)
        outer = scope.child()
        outer.in_report = True
        loop, inner = sets.clause(self._translate, node.clause, outer)
        assert node.value is not None
        body = self._translate.expr(node.value, inner, (unit, name) if unit else None)
        body = as_datetime(body) if is_datetime(node) else body
        if body.type.kind == "points":
            raise SpecError("a report holds numbers, text, conditions or a set", body.span)
        if body.type.kind == "set":
            loop, body = (
                Loop(loop.generators + sets.over(body).generators, loop.conditions),
                Literal(body.span, NUMBER, 1),
            )
        self._reports[name] = define(name, scope.at(node), loop, body, unit)
        if node.name.text not in scope.values:
            scope.declare(node.name, self._reports[name])
            scope.weak.add(node.name.text)

    def _table_source(self, node: tree.Table, scope: Scope) -> TableSource:
        name, source = scope.prefix + node.name.text, node.source
        if self._overrides.has(name):
            columns = declarations.columns_in_memory(self._overrides.raw(name))
            if columns is not None:
                return TableSource(self._overrides.span(name), memory=columns)
            if not isinstance(self._overrides.raw(name), str | os.PathLike):
                hint = "give a data frame, a dict of columns, a list of dicts with one per row, or a path"
                raise SpecError(f"`{name}` is a table, but this is not one", self._overrides.span(name), hint)
            source = self._overrides.syntax(name, "text", lambda word: False)
        return replace(declarations.table_source(self._translate, source, scope), headings=self._headings)

    def _import(self, node: tree.Import, scope: Scope) -> None:
        span = scope.at(node)
        source = self._read(node.span.source.folder / node.path.value, span)
        path = Path(source.name).resolve()
        if path in self._importing:
            circle = " imports ".join(file.name for file in [*self._importing[self._importing.index(path) :], path])
            raise SpecError(f"the imports go in a circle: {circle}", span)
        if len(self._importing) > limit("DEPTH"):
            raise refusal("DEPTH", "imports are nested too deeply", span, "import the files side by side")
        if (path, scope.prefix) in self._imported:
            return
        self._imported.add((path, scope.prefix))
        statements = parse(source)
        self._importing.append(path)
        try:
            self._block(statements, scope)
        finally:
            self._importing.pop()

    def _instance(self, node: tree.Instance, scope: Scope) -> None:
        kind, span = node.component.text, scope.at(node)
        template = find_component(kind, scope, self._root, scope.at(node.component))
        if template is None:
            known = [*plugins.components(), *(name for place in scope.chain() for name in place.components)]
            hint = f"define it first with `component {kind} {{ ... }}`, or import it"
            raise plugins.unknown("component", kind, known, scope.at(node.component), hint)
        if self._too_large:
            # Or a component that contains itself twice would fail once per leaf.
            raise AlreadyReported
        if len(self._expanding) >= limit("DEPTH"):
            self._too_large = True
            raise refusal(
                "DEPTH", "components are nested too deeply", span, f"see that `{kind}` doesn't contain itself"
            )
        self._expansions += 1
        if self._expansions > limit("INSTANCES"):
            self._too_large = True
            raise refusal("INSTANCES", "the spec has too many instances of components", span, "index one by a set")
        if node.name.text in scope.values:
            scope.declare(node.name, Faulty())
        name = scope.prefix + node.name.text
        inner = Scope(template.scope, f"{name}.", span, scenarios=scope.scenarios, terms=scope.terms)
        self._expand(template, Fields.of(node, template, scope), inner)
        definition = template.definition
        if definition.span not in self._originals:
            self._originals[definition.span] = original_of(definition)
        original = self._originals[definition.span]
        instance = Instance(name, kind, original, span, definition.span.source.library, inner.values)
        self._instances.append(instance)
        scope.declare(node.name, instance)
        scope.weak.add(node.name.text)

    def _expand(self, template: Template, fields: Fields, inner: Scope) -> None:
        """A failed requirement takes the place of all that the instance has stated, and of the faults in that."""
        faults, statements, instances = len(self.faults), len(self._statements), len(self._instances)
        objectives = list(self._goals.objectives)
        outer, self._headings = self._headings, headings_of(self._inputs, fields, inner) or self._headings
        self._expanding.append(fields)
        try:
            self._block(template.definition.body, inner)
        except _Stopped as stopped:
            self.faults[faults:] = [fault for fault in self.faults[faults:] if fault in self._faults_of_inputs]
            del self._statements[statements:], self._instances[instances:]
            self._reports = {name: item for name, item in self._reports.items() if not name.startswith(inner.prefix)}
            self._goals.withdraw(inner.prefix, objectives)
            raise stopped.error from None
        finally:
            self._expanding.pop()
            self._headings = outer


def _declared_by(statements: Sequence[tree.Node]) -> list[tree.Word]:
    return list(filter(None, map(_name_of, statements_in(statements))))


def _name_of(statement: tree.Node) -> tree.Word | None:
    if isinstance(statement, tree.Declaration):
        return None if statement.keyword == "constraint" else statement.name
    return statement.name if isinstance(statement, tree.Table | tree.Instance) else None
