"""Objectives and the `solve` block: what is sought, and how."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from evdsl.diagnostics import Diagnostic, Span, SpecError, nearest
from evdsl.ir.expressions import Expr, Ref
from evdsl.ir.model import Objective, Options
from evdsl.ir.times import zone_named
from evdsl.ir.unit_names import CURRENCIES, describe, parse_unit
from evdsl.ir.units import PLAIN
from evdsl.semantics import kinds, units
from evdsl.semantics.definitions import require_dimension
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.scope import Scope
from evdsl.semantics.unit_words import read_unit
from evdsl.syntax import tree

_RULES: dict[str, tuple[float, float, str]] = {
    "time_limit": (0, math.inf, "a duration of at least 0"),
    "gap": (0, 1, "a fraction from 0 to 1, such as 0.01 for 1 %"),
    "seed": (0, 2**31 - 1, "a whole number from 0 to 2147483647"),
    "window": (1, 2**31, "a whole number of periods, at least 1"),
    "step": (1, 2**31, "a whole number of periods, at least 1"),
    "workers": (1, 1024, "a whole number from 1 to 1024"),
}
# A spec can't start processes or open connections, so `workers` and `scheduler` are flags only.
SOLVE_FIELDS = ("method", "backend", "solver", "over", "time_limit", "gap", "seed", "window", "step", "zone")


def with_option(options: Options, name: str, value: Any, span: Span | None = None) -> Options:
    """Set one option, from a `solve` block or a flag."""
    if name in _RULES:
        low, high, rule = _RULES[name]
        if isinstance(value, str) or not low <= value <= high or ("whole" in rule and value != int(value)):
            raise SpecError(f"`{name}` is {rule}, not {value}", span)
        value = int(value) if "whole" in rule else float(value)
    spans = {key: place for key, place in {**options.spans, name: span}.items() if place}
    return replace(options, spans=spans, **{name: value})


class Goals:
    def __init__(self, translate: Expressions, use_zone: Callable[[str], None]) -> None:
        self._use_zone = use_zone
        self._translate = translate
        self.objectives: list[Objective] = []
        self.options = Options()
        self._have_objective: set[str] = set()

    def objective(self, node: tree.Objective, scope: Scope) -> None:
        span, sense = scope.at(node), "maximize" if node.maximize else "minimize"
        stated_before, is_first = scope.prefix in self._have_objective, not self._have_objective
        self._have_objective.add(scope.prefix)
        if node.lower_priority and is_first:
            raise SpecError(f"`then {sense}` needs an objective before it", span, "drop `then`")
        if stated_before and not node.lower_priority:
            hint = f"put the terms in one block, `{sense} {{ a: ..., b: ... }}`, or rank them with `then {sense}`"
            raise SpecError("there is already an objective", span, hint)
        # The objectives of components and of the spec itself add up.
        earlier = self.objectives[0] if self.objectives and not node.lower_priority else None
        if earlier and earlier.maximize != node.maximize:
            raise SpecError(f"this objective and the one on line {earlier.span.line} pull in opposite senses", span)
        terms = dict(earlier.terms) if earlier else {}
        for term in node.terms:
            name = scope.prefix + term.name.text
            if name in terms or any(name in level.terms for level in self.objectives):
                raise SpecError(f"there is already an objective term `{name}`", scope.at(term.name))
            assert term.value is not None
            terms[name] = self._translate.number(term.value, scope)
            scope.terms.add(name)
        unit = units.common_unit(list(terms.values()), "adds", span)
        if node.unit is not None:
            shown = read_unit(node.unit, scope)
            if unit is not None and unit.dimension != shown.dimension:
                raise SpecError(
                    f"the objective is {describe(unit)}, so it can't be shown in {shown}", scope.at(node.unit)
                )
        else:
            shown = (
                earlier.unit if earlier else unit.working if unit and str(unit.working) in CURRENCIES else unit or PLAIN
            )
        if earlier:
            self.objectives[0] = Objective(span, node.maximize, shown, terms)
        else:
            self.objectives.append(Objective(span, node.maximize, shown, terms))

    def withdraw(self, prefix: str, earlier: list[Objective]) -> None:
        """Go back to before an instance that was stopped, whose objective a later `then` may count on."""
        self.objectives = earlier
        self._have_objective.add(prefix)

    def solve(self, node: tree.Solve, scope: Scope) -> None:
        for field in node.fields:
            name, span = field.name.text, scope.at(field)
            if name not in SOLVE_FIELDS:
                hint = nearest(name, SOLVE_FIELDS) or f"it takes {', '.join(SOLVE_FIELDS)}"
                raise SpecError(f"`solve` has no field `{name}`", scope.at(field.name), hint)
            earlier = self.options.spans.get(name)
            if earlier and not earlier.via and not scope.via:
                raise SpecError(f"`{name}` is already set, on line {earlier.line}", span)
            assert field.value is not None
            written = kinds.data(self._translate.expr(field.value, scope), "`solve`")
            value = self._option(name, written)
            if name == "method" and scope.via:
                self.options = replace(self.options, methods=(*self.options.methods, (scope.prefix, value)))
            # The spec's own choice beats a component's.
            if not earlier or earlier.via:
                if name == "zone":
                    self._zone(value, written, scope)
                self.options = with_option(self.options, name, value, span)
                if name == "method" and isinstance(written, Ref) and not written.indices and not scope.via:
                    self.options = replace(self.options, method_param=written.symbol.name)

    def _zone(self, name: str, written: Expr, scope: Scope) -> None:
        zone_named(name, written.symbol.span if isinstance(written, Ref) else written.span)
        if scope.via and self.options.zone not in (None, name):
            message = f"the spec has two zones, and its own stamps without an offset are read in the later one, {name}"
            doubt = Diagnostic(message, written.span, 'choose with `solve { zone = "..." }` at the top').for_user()
            self._translate.warnings[str(doubt)] = doubt
        self._use_zone(name)

    def _option(self, name: str, value: Expr) -> Any:
        if name == "over":
            if not isinstance(kinds.a_set(value), Ref) or value.parts or len(value.type.axes) != 1:
                raise SpecError("`over` is the name of a set of single members", value.span)
            assert isinstance(value, Ref)
            return value.symbol
        if name == "time_limit":
            second = parse_unit("s")
            require_dimension(value, second, name)
            return float(self._translate.constant(value)) / second.factor
        if name in _RULES:
            return self._translate.constant(kinds.plain(value, f"`{name}`"))
        if value.type.kind not in ("text", "member"):
            raise SpecError(f"`{name}` is a name in quotes", value.span)
        return str(self._translate.constant(value))
