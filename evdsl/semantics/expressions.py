"""Syntax to typed expressions: names, operators, sets and loops. Functions are in `functions.py`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from evdsl.diagnostics import Diagnostic, Span, SpecError, counted
from evdsl.ir.expressions import (
    COMPARISONS,
    INSTANT,
    LOGIC,
    NUMBER,
    STEPS,
    TEXT,
    Apply,
    Expr,
    Index,
    Literal,
    Ref,
    Symbol,
    Type,
)
from evdsl.ir.model import Instance
from evdsl.ir.units import Unit
from evdsl.semantics import fallbacks, functions, instants, kinds, optional, sets, templates, units
from evdsl.semantics.scope import Absent, Items, Scope, Value, missing
from evdsl.semantics.unit_words import doubts, read_unit
from evdsl.syntax import tree

_ANY_UNIT = Type("number", None)
_CONSTANTS: dict[str, tuple[Type, bool | float]] = {
    "true": (LOGIC, True),
    "false": (LOGIC, False),
    "inf": (_ANY_UNIT, math.inf),
}
_BUILT_IN = {*_CONSTANTS, "none", "now"}


def _negated(span: Span, value: Expr) -> Expr:
    if isinstance(value, Literal) and not isinstance(value.value, str):
        return Literal(span, value.type, -value.value, value.bare)
    return Apply(span, Type("number", value.type.unit), "neg", (value,))


class Expressions:
    """Translates syntax into typed expressions.

    `constant` evaluates data without indices, which is needed because a power's unit depends on its exponent.
    """

    def __init__(self, constant: Callable[[Expr], float | str | bool]) -> None:
        self.constant = constant
        self.warnings: dict[str, Diagnostic] = {}
        self.called: set[str] = set()

    def value(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Value:
        """Translate a value. `declared` is the unit and name of the declaration that it is given to, if any."""
        if isinstance(node, tree.Operation) and node.operator in ("if", "??"):
            node = optional.chosen(node, scope)
            if isinstance(node, tree.Operation) and node.operator in ("if", "??"):
                return self._choice(node, scope, declared)
        if isinstance(node, tree.Collection) and node.kind == "list" and node.loop is None:
            return Items(scope.at(node), "list", tuple(self.item(item, scope, declared) for item in node.items))
        value = self._plain_value(node, scope)
        if declared and isinstance(value, Expr):
            return units.in_unit(kinds.number(instants.as_duration(value, declared[0])), *declared)
        return value

    def item(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr | Items:
        value = self.value(node, scope, declared)
        return value if isinstance(value, Expr) else self._items(value, node, scope)

    def _items(self, value: Items | Instance | Absent, node: tree.Node, scope: Scope) -> Items:
        if isinstance(value, Absent):
            raise missing(value, scope.at(node))
        if isinstance(value, Instance):
            hint = f"name one of its parts, such as `{node.span.brief}.{next(iter(value.members), 'part')}`"
            raise SpecError(f"`{node.span.brief}` is a {value.component}, not a value", scope.at(node), hint)
        return value

    def expr(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr:
        value = self.value(node, scope, declared)
        if isinstance(value, Expr):
            return value
        kind = self._items(value, node, scope).kind
        raise SpecError(f"a single value is needed here, but this is a {kind}", scope.at(node))

    def number(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr:
        return kinds.number(self.expr(node, scope, declared))

    def logic(self, node: tree.Node, scope: Scope) -> Expr:
        return kinds.logic(self.expr(node, scope))

    def condition(self, node: tree.Node, scope: Scope, remedy: str = "") -> Expr:
        """Translate a condition, which must depend on data only. `remedy` is the help if it doesn't."""
        return kinds.data(self.logic(node, scope), "a condition", scope, remedy)

    def members(self, nodes: Sequence[tree.Node], scope: Scope) -> tuple[Expr, ...]:
        """Indices or the parts of a set's member, with tuples flattened."""
        parts = [part for node in nodes for part in kinds.flattened(self.item(node, scope))]
        return tuple([kinds.data(kinds.member(part), "an index", scope) for part in parts])

    def _plain_value(self, node: tree.Node, scope: Scope) -> Value:
        if isinstance(node, tree.Reference):
            return self._reference(node, scope)
        if isinstance(node, tree.Operation):
            return self._operation(node, scope)
        span = scope.at(node)
        if isinstance(node, tree.Number):
            if node.unit is None:
                return Literal(span, NUMBER if node.value else _ANY_UNIT, node.value, True)
            unit = read_unit(node.unit, scope)
            for doubt in doubts(node, node.unit, scope):
                self.warnings[str(doubt)] = doubt
            return Literal(span, Type("number", unit), node.value * unit.factor)
        if isinstance(node, tree.String):
            return self._with_values(node, scope) if scope.in_report else Literal(span, TEXT, node.value)
        if isinstance(node, tree.Call):
            self.called.add(node.function)
            return functions.call(self, node, scope)
        assert isinstance(node, tree.Collection)
        if node.kind == "tuple":
            return Items(span, "tuple", tuple(self.item(item, scope) for item in node.items))
        return sets.collection(self, node, scope)

    def _with_values(self, node: tree.String, scope: Scope) -> Expr:
        """A report's text, in which an expression in braces stands for its value."""
        span = scope.at(node)
        try:
            pieces = list(templates.pieces(self, node, scope))
        except SpecError as error:
            fault = error.diagnostics[0]
            doubt = replace(fault, message=f"the braces in this text stay as written: {fault.message}")
            self.warnings[str(doubt)] = doubt
            pieces = [node.value]
        parts = tuple(Literal(span, TEXT, piece) if isinstance(piece, str) else piece for piece in pieces)
        return parts[0] if len(parts) == 1 else Apply(span, TEXT, "text", parts)

    def _reference(self, node: tree.Reference, scope: Scope) -> Value:
        span = scope.at(node)
        if node.path[0].text in _BUILT_IN and node.indices is None and scope.find(node.name) is None:
            if node.name in _CONSTANTS:
                return Literal(span, *_CONSTANTS[node.name])
            if node.name == "none":
                return Absent("none")
            if node.name == "now":
                return Apply(span, Type("member"), "now")
        target = scope.resolve(node.path)
        if isinstance(target, Symbol):
            if not node.indices and not target.axes:
                return Ref(span, target.type, target)
            indices = self.members(node.indices or (), scope)
            if len(indices) != len(target.axes):
                wanted = counted(len(target.axes), "index", "indices")
                shape = f"[{', '.join(axis.name for axis in target.axes)}]" if target.axes else ""
                hint = f"it is declared as `{node.name}{shape}`"
                is_report = any(node.name in one.weak for one in scope.chain())
                if not indices and is_report and isinstance(getattr(target, "body", None), Literal):
                    hint = "a report shows its set as a table, so write the set's loop and condition out again here"
                    raise SpecError(f"`{node.name}` is a report, which can't be used as a set", span, hint)
                raise SpecError(f"`{node.name}` takes {wanted}, but has {len(indices)} here", span, hint)
            read = [instants.as_instant(one) if axis.instant else one for one, axis in zip(indices, target.axes)]
            return Ref(span, target.type, target, tuple(read))
        if node.indices is None:
            if isinstance(target, Index):
                return Index(span, target.type, target.axis)
            return replace(target, span=span) if isinstance(target, Expr | Items) else target
        if isinstance(target, Absent):
            raise missing(target, span)
        position = node.indices[0]
        if not isinstance(target, Items) or len(node.indices) > 1:
            raise SpecError(f"`{node.name}` takes no indices", span)
        if not isinstance(position, tree.Number) or position.value not in range(1, len(target.items) + 1):
            raise SpecError(
                f"`{node.name}` is a {target.kind}: index it by a number from 1 to {len(target.items)}", span
            )
        return target.items[int(position.value) - 1]

    def _choice(self, node: tree.Operation, scope: Scope, declared: tuple[Unit, str] | None) -> Expr | Items:
        span = scope.at(node)
        first = node.operands[0]
        if node.operator == "??" and isinstance(first, tree.Call) and first.function in STEPS:
            return self._neighbour_or_default(node, scope)
        test = (self.logic(first, scope),) if node.operator == "if" else ()
        options = [self.expr(option, scope, declared) for option in node.operands[-2:]]
        if test and test[0].varies and not scope.in_report:
            self._check_branches(test[0], options, scope)
        if not test and not isinstance(options[0], Ref):
            hint = "put it right after the reference that may be missing, as in `x[t - 1] ?? 0`"
            raise SpecError(f"`??` guards a reference, and `{first.span.brief}` is not one", span, hint)
        return self._one_of(span, node.operator, test, options)

    def _check_branches(self, test: Expr, options: list[Expr], scope: Scope) -> None:
        """For an `if` on variables, outside a report."""
        for option in options:
            if option.type.instant or option.type.kind not in ("number", "member", "logic"):
                hint = "a variable can choose between numbers or conditions; only a report can make other choices"
                kinds.data(test, "this condition", scope, hint)
            for curve in (part for part in option.walk() if isinstance(part, Apply) and part.operator == "piecewise"):
                if curve.varies:
                    message = "`piecewise` keeps its argument within its end points even where this branch is not taken"
                    doubt = Diagnostic(message, curve.span, "let the curve cover every value of its argument")
                    self.warnings[str(doubt)] = doubt.for_user()

    def _neighbour_or_default(self, node: tree.Operation, scope: Scope) -> Expr | Items:
        span = scope.at(node)
        found, default = (self.members([option], scope) for option in node.operands)
        if len(found) != len(default):
            message = f"this member has {counted(len(found), 'part')}, but its default has {len(default)}"
            raise SpecError(message, span)
        parts = tuple(self._one_of(span, "??", (), list(options)) for options in zip(found, default))
        return parts[0] if len(parts) == 1 else Items(span, "tuple", parts)

    def _one_of(self, span: Span, operator: str, test: tuple[Expr, ...], options: list[Expr]) -> Expr:
        if options[0].type.kind == "set":
            kind = sets.common_type(options[0], kinds.a_set(options[1]), span)
            options = [sets.with_axes(option, kind.axes) for option in options]
        elif any(option.type.instant for option in options):
            # `??` needs its reference as it stands, so the result is read as a time too.
            options[-1] = instants.as_instant(options[-1])
            kind = INSTANT if options[0].type.instant else kinds.common_type(options, span)
            return instants.as_instant(Apply(span, kind, operator, (*test, *options)))
        else:
            kind = kinds.common_type(options, span)
        return Apply(span, kind, operator, (*test, *options))

    def _operation(self, node: tree.Operation, scope: Scope) -> Expr:
        operator = node.operator
        if operator == "+":
            return self._sum(node, scope)
        span = scope.at(node)
        if operator in COMPARISONS:
            return self._comparison(node, scope)
        if operator in ("in", "not in", "..", "union", "intersect", "except"):
            return sets.operation(self, node, scope)
        if operator in ("and", "or", "not", "implies"):
            if (truth := optional.settled(node, scope)) is not None:
                return Literal(span, LOGIC, truth)
            return Apply(span, LOGIC, operator, tuple(self.logic(operand, scope) for operand in node.operands))
        operands = self._operands(node, scope)
        if operator in ("*", "/"):
            return units.product(span, operator, *operands)
        if operator == "^":
            return self._power(span, *operands)
        if operator == "neg":
            return _negated(span, operands[0])
        unit = units.common_unit(operands, f"applies `{operator}` to", span)
        return Apply(span, NUMBER if operator == "div" else Type("number", unit), operator, operands)

    def _operands(self, node: tree.Operation, scope: Scope) -> tuple[Expr, ...]:
        """The operands of arithmetic, with a word on a `??` that may have been meant to take in more of it."""
        doubt = fallbacks.doubt(node, scope) if node.operator in ("*", "/", "^") else None
        try:
            operands = tuple([self.number(operand, scope) for operand in node.operands])
        except SpecError as error:
            fault = error.diagnostics[0]
            if doubt and fault.span == doubt.span and "chooses between" in fault.message:
                raise SpecError.of([replace(fault, help=f"{doubt.message}; {doubt.help}")]) from None
            raise
        # With a unit on the right, the other reading would not fit the reference.
        if doubt and not operands[1].unit.dimension:
            self.warnings[str(doubt)] = doubt
        return operands

    def _sum(self, node: tree.Operation, scope: Scope) -> Expr:
        span = scope.at(node)
        terms = []
        for part in node.operands:
            if isinstance(part, tree.Operation) and part.operator == "neg":
                terms.append((self.expr(part.operands[0], scope), True))
            else:
                terms.append((self.expr(part, scope), False))
        if timed := instants.sum_of(span, terms):
            return kinds.data(timed, "a sum with a date and time", scope, "subtract the times first, in parentheses")
        operands = []
        for part, (term, subtracted) in zip(node.operands, terms):
            operands.append(_negated(scope.at(part), kinds.number(term)) if subtracted else kinds.number(term))
        return Apply(span, Type("number", units.common_unit(operands, "adds", span)), "+", tuple(operands))

    def _power(self, span: Span, base: Expr, exponent: Expr) -> Expr:
        kinds.plain(exponent, "an exponent")
        if not base.unit.dimension:
            return Apply(span, NUMBER, "^", (base, exponent))
        if exponent.free or exponent.varies:
            raise SpecError(f"a value in {base.unit} needs a constant exponent", exponent.span)
        value = float(self.constant(exponent))
        if not abs(value) <= 8 or abs(Fraction(value).limit_denominator(12) - value) > 1e-9:
            hint = f"divide it by `1 {base.unit}` first"
            raise SpecError(f"a value in {base.unit} can't be raised to the power {value:g}", span, hint)
        return units.power(span, "^", (base, exponent), Fraction(value).limit_denominator(12))

    def _comparison(self, node: tree.Operation, scope: Scope) -> Expr:
        span = scope.at(node)
        left, right = [kinds.flattened(self.item(operand, scope)) for operand in node.operands]
        if len(left) != len(right):
            raise SpecError(f"this compares {counted(len(left), 'value')} with {len(right)}", span)
        if len(left) > 1 and node.operator not in ("==", "!="):
            raise SpecError("tuples can only be compared with `==` and `!=`", span)
        tests = []
        for sides in map(instants.compared, zip(left, right)):
            if sides[0].type.instant:
                kinds.data(Apply(span, LOGIC, node.operator, sides), "a comparison of times", scope)
            elif node.operator not in ("==", "!=") or any(side.type.kind != "logic" for side in sides):
                for side in sides:
                    if side.type.kind != "text" or any(other.varies for other in sides):
                        kinds.number(side)
                units.common_unit(sides, "compares", span)
            tests.append(Apply(span, LOGIC, node.operator, sides))
        return (
            tests[0] if len(tests) == 1 else Apply(span, LOGIC, "and" if node.operator == "==" else "or", tuple(tests))
        )
