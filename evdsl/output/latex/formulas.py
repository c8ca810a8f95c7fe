"""Expressions and loops as mathematics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from evdsl.ir.expressions import STEPS, Aggregate, Apply, Axis, Expr, Generator, Index, Literal, Loop, Ref, Symbol
from evdsl.ir.model import Definition, Model
from evdsl.output.latex.boxes import SCRIPT, Binding, Math, atom, fenced, infix, jointed, listed, row, words
from evdsl.output.latex.indices import Indices
from evdsl.output.latex.names import number, symbol_at, with_unit
from evdsl.semantics.units import is_bare

_RELATIONS = {"<": "<", "<=": r"\le", "==": "=", "!=": r"\ne", ">=": r"\ge", ">": ">"}
# The sign, how it binds, and how tightly its operands must.
_INFIX = {
    "implies": (r"\;\Rightarrow\;", Binding.IMPLIES, Binding.OR),
    "or": (r"\;\lor\;", Binding.OR, Binding.RELATION),
    "and": (r"\;\land\;", Binding.AND, Binding.RELATION),
    "union": (r"\cup", Binding.SETS, Binding.SUM),
    "intersect": (r"\cap", Binding.SETS, Binding.SUM),
    "except": (r"\setminus", Binding.SETS, Binding.SUM),
    "mod": (r"\bmod", Binding.SETS, Binding.POWER),
    "??": (r"\mathbin{??}", Binding.SETS, Binding.POWER),
}
_FENCES = {
    "abs": (r"\lvert", r"\rvert"),
    "count": (r"\lvert", r"\rvert"),
    "floor": (r"\lfloor", r"\rfloor"),
    "ceil": (r"\lceil", r"\rceil"),
}
_FUNCTIONS = {
    **{name: f"\\{name}" for name in ("min", "max", "exp")},
    **{"log": r"\ln", "normal_quantile": r"\Phi^{-1}", "prob": r"\mathbb{P}", "expect": r"\mathbb{E}"},
}
_LARGE = {"sum": r"\sum", "min": r"\min", "max": r"\max", "all": r"\bigwedge", "any": r"\bigvee"}
# In points: what is wider is written on the line, where it can be broken.
_WIDEST_STACK = 150
_WIDEST_CASES = 230
_MOST_LISTED = 40


class Formulas(Indices):
    """Typesets expressions, and records the symbols and operators that it uses, for the tables of notation."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._small = False
        self.used: dict[Symbol, None] = {}
        self.operators: set[str] = set()

    @contextmanager
    def small(self) -> Iterator[None]:
        """Typeset for a subscript inside the block, with no stacked fractions or cases."""
        before = self._small
        self._small = True
        yield
        self._small = before

    def clauses(self, loop: Loop, fixed: Sequence[Axis] = ()) -> list[Math]:
        """A loop's generators and conditions. A test of membership gets an "if", or it would look like a generator."""
        with self.small():
            runs = [self.generator(one, fixed) for one in loop.generators if set(one.binds) - set(fixed)]
            tests = [self.generator(one, fixed) for one in loop.generators if not set(one.binds) - set(fixed)]
            tests += self.conditions(loop.conditions)
        lead = atom(r"\text{if }", 10)
        return [*runs, *(row(lead, test) if runs and r"\in " in test.tex else test for test in tests)]

    def generator(self, generator: Generator, fixed: Sequence[Axis] = ()) -> Math:
        places = [self.index(one) if isinstance(one, Axis) else self.of(one) for one in generator.pattern]
        member = infix(r"\in", [_tuple(places), self.of(generator.source).within(Binding.SETS)], Binding.RELATION)
        running = [self.index(axis) for axis in generator.binds if axis not in fixed]
        return infix(":", [listed(running), member], Binding.RELATION, 8) if 0 < len(running) < len(places) else member

    def of(self, expr: Expr) -> Math:
        match expr:
            case Literal(value=bool()):
                return words(str(expr.value).lower())
            case Literal(value=str(text)):
                return words(f"“{text}”")
            case Literal(value=int(value) | float(value)):
                return with_unit(number(value if expr.unit.factor == 1 else value / expr.unit.factor), expr.unit)
            case Index():
                return self.index(expr.axis)
            case Ref(symbol=Definition(body=Ref(indices=()) as named) as alias, indices=()) if (
                alias.span.source.library
            ):
                # The library passes a value from one component to the next. Print it under its first name.
                return self.of(named)
            case Ref():
                self.used[expr.symbol] = None
                with self.small():
                    return symbol_at(expr.symbol, [self.of(index) for index in expr.indices])
            case Aggregate():
                self.operators.add(expr.operator)
                with self.binding(expr.loop):
                    return self._aggregate(expr)
        assert isinstance(expr, Apply)
        self.operators.add(expr.operator)
        # The compiler adds a factor to convert to working units. The user didn't write it, so it is not printed.
        unwritten = expr.operator == "*" and all(part.span == expr.span for part in expr.operands)
        written = expr.operands[0] if unwritten and isinstance(expr.operands[1], Literal) else expr
        shown = self._apply(expr) if written is expr else self.of(written)
        return with_unit(shown.within(Binding.POWER), expr.unit) if expr.unit.symbols and is_bare(written) else shown

    def _apply(self, expr: Apply) -> Math:
        name, operands = expr.operator, expr.operands
        if name in ("+", "neg"):
            return self._sum(operands if name == "+" else (expr,))
        if name == "and":
            parts = self.conditions(operands)
            return infix(_INFIX[name][0], parts, Binding.AND, 18) if len(parts) > 1 else parts[0]
        if name == "if":
            return self._choice(expr)
        if name == "not" and isinstance(test := operands[0], Apply) and test.operator == "in":
            return self._member(test, r"\notin")
        if name == "in":
            return self._member(expr, r"\in")
        if name == "position":
            return call(name, [_tuple([self.of(part) for part in operands[:-1]]), self.of(operands[-1])])
        if name in ("set", "points", "map"):
            return self._listing(expr)
        if name in ("first", "last", *STEPS):
            *member, source, part = operands
            start = [_tuple([self.of(one) for one in member])] if member else []
            found = call(name, [*start, self.of(source)])
            place = int(part.value) + 1 if isinstance(part, Literal) else 1
            return row(found, atom(f"_{{{place}}}", 4)) if len(source.type.axes) > 1 else found
        if name == "^":
            with self.small():
                exponent = self.of(operands[1])
            return _power(self.of(operands[0]), exponent)
        return self._combined(name, [self.of(operand) for operand in operands])

    def _combined(self, name: str, parts: list[Math]) -> Math:
        if name in _RELATIONS:
            return infix(_RELATIONS[name], [part.within(Binding.SETS) for part in parts], Binding.RELATION)
        if name in _INFIX:
            sign, binding, inner = _INFIX[name]
            return infix(sign, [part.within(inner) for part in parts], binding, 20)
        if name in _FENCES:
            return fenced(parts[0], *_FENCES[name])
        match name:
            case "*":
                return product(*parts)
            case "/":
                return self._quotient(*parts)
            case "div":
                return fenced(self._quotient(*parts), *_FENCES["floor"])
            case "sqrt" if parts[0].width <= _WIDEST_STACK:
                return atom(rf"\sqrt{{{parts[0].tex}}}", parts[0].width + 10, Binding.POWER, parts[0].tall)
            case "sqrt":
                return _power(parts[0], atom("1/2", 15))
            case "norm":
                return row(fenced(_tuple(parts), r"\lVert", r"\rVert"), atom("_2", 4), binding=Binding.POWER)
            case "not":
                return row(atom(r"\lnot", 7), parts[0].within(Binding.POWER), binding=Binding.RELATION)
            case "..":
                return fenced(listed([parts[0], atom(r"\dots", 14), parts[1]]), r"\{", r"\}")
            case "cells":
                return parts[0]
            case "piecewise":
                return call("pwl", parts)
        return call(name, parts) if parts else words(name)

    def _sum(self, terms: Sequence[Expr]) -> Math:
        signed: list[Math] = []
        for term in terms:
            negated = term.operands[0] if isinstance(term, Apply) and term.operator == "neg" else None
            if isinstance(term, Literal) and not isinstance(term.value, str) and term.value < 0:
                negated = replace(term, value=-term.value)
            shown = self.of(negated or term).within(Binding.OPEN if negated or signed else Binding.SUM)
            signed.append(row(atom("-" if negated else "+", 12.5), shown) if negated or signed else shown)
        return jointed(signed, Binding.SUM)

    def conditions(self, conditions: Sequence[Expr]) -> list[Math]:
        """`a <= b` and `b <= c` are written as one."""
        parts: list[Math] = []
        middle = None
        for one in conditions:
            if not isinstance(one, Apply) or one.operator not in ("<", "<=", ">=", ">"):
                parts = [*parts, self.of(one).within(Binding.RELATION)]
                middle = None
                continue
            left, right = (self.of(side).within(Binding.SETS) for side in one.operands)
            start = parts.pop() if middle == (left.tex, one.operator[0]) else left
            parts.append(infix(_RELATIONS[one.operator], [start, right], Binding.RELATION))
            middle = (right.tex, one.operator[0])
        return parts

    def _member(self, test: Apply, sign: str) -> Math:
        *parts, source = map(self.of, test.operands)
        return infix(sign, [_tuple(parts).within(Binding.SETS), source.within(Binding.SETS)], Binding.RELATION)

    def _quotient(self, above: Math, below: Math) -> Math:
        if self._small or (size := max(above.width, below.width)) > _WIDEST_STACK or "cases" in above.tex + below.tex:
            return infix("/", [above.within(Binding.PRODUCT), below.within(Binding.POWER)], Binding.OPEN, 6)
        return atom(rf"\frac{{{above.tex}}}{{{below.tex}}}", size + 3, Binding.POWER, tall=True)

    def _choice(self, expr: Expr) -> Math:
        cases = []
        while isinstance(expr, Apply) and expr.operator == "if":
            with self.small():
                test = self.of(expr.operands[0])
            cases.append((self.of(expr.operands[1]), test))
            expr = expr.operands[2]
        rest = self.of(expr)
        size = max(rest.width, *(value.width for value, _ in cases)) + max(42, *(test.width + 12 for _, test in cases))
        if size <= _WIDEST_CASES and len(cases) < 8 and not self._small:
            rows = [rf"{value.tex} & \text{{if }} {test.tex} \\{{}}" for value, test in cases]
            tex = rf"\begin{{cases}} {' '.join(rows)} {rest.tex} & \text{{otherwise}} \end{{cases}}"
            # The brace is open to the right, so anything after it calls for parentheses.
            return atom(tex, size + 22, Binding.SETS, tall=True)
        parts = [infix(r"\text{ if }", [value.within(Binding.IMPLIES), test], Binding.CHOICE) for value, test in cases]
        return infix(r"\text{, else }", [*parts, rest], Binding.CHOICE, 26)

    def _listing(self, expr: Apply) -> Math:
        """A literal set or list of points. A map is typeset by its declaration, which knows the length of its keys."""
        size = 2 if expr.operator == "points" else max(len(expr.type.axes), 1)
        tuples = self.entries(expr, size)
        if expr.operator == "points":
            return listed(tuples)
        return fenced(listed(tuples), r"\{", r"\}") if tuples else atom(r"\emptyset", 5)

    def entries(self, expr: Apply, size: int) -> list[Math]:
        """The tuples of a listing, of which a long one shows its first and last."""
        starts = range(0, len(expr.operands), size)
        shown = []
        for start in starts if len(starts) <= _MOST_LISTED else [*starts[: _MOST_LISTED - 2], starts[-1]]:
            with self.small():
                parts = [self.of(part) for part in expr.operands[start : start + size]]
            is_map = expr.operator == "map"
            shown.append(row(_tuple(parts[:-1]), atom(r"\mapsto", 16), parts[-1]) if is_map else _tuple(parts))
        return shown if len(starts) <= _MOST_LISTED else [*shown[:-1], atom(r"\dots", 14), shown[-1]]

    def _aggregate(self, expr: Aggregate) -> Math:
        name = expr.operator
        clauses = self.clauses(expr.loop)
        body = self.of(expr.operands[0])
        if name in ("set", "points"):
            member = _tuple([body, *map(self.of, expr.operands[1:])])
            return fenced(infix(":", [member, listed(clauses, r",\;")], Binding.CHOICE), r"\{", r"\}")
        if name == "norm":
            return self._combined("sqrt", [self.large(r"\sum", clauses, _power(body, atom("2", 5)))])
        if name in _LARGE:
            return self.large(_LARGE[name], clauses, body)
        sign = _FUNCTIONS.get(name, rf"\operatorname{{{name}}}")
        if name == "cvar":
            with self.small():
                confidence = self.of(expr.operands[2])
            sign = rf"\operatorname{{CVaR}}_{{{confidence.tex}}}"
        return self.large(rf"\mathop{{{{}}{sign}}}", clauses, fenced(body, "[", "]"), 40 if name == "cvar" else 8)

    def large(self, sign: str, clauses: Sequence[Math], body: Math, size: float = 18) -> Math:
        """A large operator such as a sum. Its clauses stand below it, or after the body if they are too wide."""
        below = SCRIPT * max(clause.width for clause in clauses)
        if below > _WIDEST_STACK or len(clauses) > 5:
            inner = infix(r"\;\big|\;", [body, listed(clauses, r",\;")], Binding.CHOICE)
            return row(atom(sign, size, tall=not self._small), fenced(inner), binding=Binding.OPEN)
        if self._small:
            under = listed(clauses).tex
            size = size + SCRIPT * listed(clauses).width
        else:
            stack = r" \\{} ".join(clause.tex for clause in clauses)
            under = rf"\substack{{{stack}}}" if len(clauses) > 1 else stack
            size = max(below, size)
        operator = atom(f"{sign}_{{{under}}}", size + 3, tall=not self._small)
        return row(operator, body.within(Binding.OPEN), binding=Binding.OPEN)


def product(left: Math, right: Math) -> Math:
    right = right.within(Binding.OPEN)
    binding = Binding.OPEN if right.binding == Binding.OPEN else Binding.PRODUCT
    return infix(r"\cdot", [left.within(Binding.PRODUCT), right], binding, 8)


def call(name: str, arguments: Sequence[Math]) -> Math:
    sign = atom(_FUNCTIONS[name], 20) if name in _FUNCTIONS else words(name)
    fences = ("[", "]") if name in ("prob", "expect") else ("(", ")")
    return row(sign, fenced(listed(arguments), *fences), binding=Binding.POWER)


def _power(base: Math, exponent: Math) -> Math:
    if exponent.width > _WIDEST_STACK:
        return call("pow", [base, exponent])
    raised = atom(f"^{{{exponent.tex}}}", SCRIPT * exponent.width)
    return row(base.within(Binding.ATOM), raised, binding=Binding.POWER)


def _tuple(parts: Sequence[Math]) -> Math:
    return parts[0] if len(parts) == 1 else fenced(listed(parts))
