"""Each kind of statement as one formula with its quantifiers."""

from __future__ import annotations

from collections.abc import Mapping

from evdsl.ir.expressions import Apply, Axis, Expr, Generator, Index, Loop, Ref, Symbol
from evdsl.ir.model import Column, Constraint, Contribution, Definition, Model, Port, Random, Scenarios, Variable
from evdsl.output.latex.boxes import Binding, Math, atom, fenced, infix, jointed, listed, row, words
from evdsl.output.latex.formulas import Formulas, call, product
from evdsl.output.latex.names import symbol_at
from evdsl.semantics.functions import LAWS


class Statements:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.formulas = Formulas(model)

    def of(self, item: Symbol | Constraint | Scenarios) -> Math:
        formulas, loop = self.formulas, item.loop
        if isinstance(item, Column):
            source = Ref(item.span, item.table.type, item.table)
            loop = Loop((Generator(item.axes, source),))
        with formulas.binding(loop):
            body = self._body(item)
            if not loop.generators:
                return body
            clauses = listed(formulas.clauses(loop), r",\;")
            return jointed([body, row(atom(r"\qquad \forall\,", 28), clauses)])

    def objective(self, maximize: bool, terms: Mapping[str, Expr]) -> Math:
        """One term is spelled out. Several are added by name, and `term` gives each."""
        sense = atom(r"\max \quad" if maximize else r"\min \quad", 30)
        if len(terms) == 1:
            return row(sense, self.formulas.of(*terms.values()))
        return row(sense, infix("+", [_term_name(name) for name in terms], Binding.SUM))

    def term(self, name: str, term: Expr) -> Math:
        return _equation(_term_name(name), self.formulas.of(term))

    def _body(self, item: Symbol | Constraint | Scenarios) -> Math:
        formulas = self.formulas
        if isinstance(item, Constraint):
            return formulas.of(item.body)
        if isinstance(item, Scenarios):
            formulas.used[item.members] = None
            chance = call("prob", [formulas.index(axis) for axis in item.loop.binds] or [words("scenario")])
            weight = formulas.of(item.weight) if item.weight else atom("1", 5)
            return infix(r"\propto", [chance, weight], Binding.RELATION)
        name = formulas.declared(item)
        match item:
            case Variable():
                return self._variable(item, name)
            case Random():
                return infix(r"\sim", [name, self._law(item)], Binding.RELATION)
            case Port():
                added = [self._contribution(item, one) for one in self.model.contributions(item)]
                return _equation(name, infix("+", added or [atom("0", 5)], Binding.SUM))
            case Definition(body=Apply(operator="map") as entries):
                return infix(":", [name, listed(formulas.entries(entries, len(item.axes) + 1), r",\;")], Binding.CHOICE)
            case Definition():
                return _equation(name, formulas.of(item.body))
        return name

    def _variable(self, variable: Variable, name: Math) -> Math:
        def bound(parts: tuple[Expr, ...], extreme: str, endless: str) -> Math:
            shown = [self.formulas.of(part) for part in parts] or [atom(endless, 18)]
            return shown[0] if len(shown) == 1 else call(extreme, shown)

        low, high = bound(variable.lower, "max", r"-\infty"), bound(variable.upper, "min", r"\infty")
        sets = [atom(r"\{0, 1\}", 25)] if variable.binary else [atom(r"\mathbb{Z}", 7)] if variable.integer else []
        implied = variable.binary and low.tex in ("0", r"-\infty") and high.tex in ("1", r"\infty")
        if not sets and bool(variable.lower) != bool(variable.upper):
            sign, side = (r"\ge", low) if variable.lower else (r"\le", high)
            return infix(sign, [name, side.within(Binding.SETS)], Binding.RELATION)
        if (variable.lower or variable.upper) and not implied:
            fences = "(" if low.tex == r"-\infty" else "[", ")" if high.tex == r"\infty" else "]"
            sets.append(fenced(listed([low, high], r",\;"), *fences))
        domain = infix(r"\cap", sets or [atom(r"\mathbb{R}", 8)], Binding.SETS)
        return infix(r"\in", [name, domain], Binding.RELATION)

    def _law(self, random: Random) -> Math:
        values = [self.formulas.of(part) for part in random.parameters]
        if random.covariance:
            self.formulas.used[random.covariance] = None
            values.append(symbol_at(random.covariance))
        named = [_equation(words(name), value) for name, value in zip(LAWS[random.law], values)]
        title = {"moments": "any law with ", "mvnormal": "multivariate normal"}.get(random.law, random.law)
        return row(words(title), fenced(listed(named, r",\;")))

    def _contribution(self, port: Port, added: Contribution) -> Math:
        """`port[i, f(j)] += x for i, j` adds to the entry (a, b) the sum of x over those j for which f(j) = b."""
        formulas = self.formulas
        same: dict[Axis, Axis] = {}
        others = []
        for outer, index in zip(port.axes, added.target.indices):
            if isinstance(index, Index) and index.axis in added.loop.binds and index.axis not in same:
                same[index.axis] = outer
            else:
                others.append((formulas.index(outer), index))
        known = {formulas.generator(one).tex for one in port.loop.generators}
        with formulas.binding(added.loop, same):
            news = (one for one in added.loop.generators if formulas.generator(one).tex not in known)
            clauses = formulas.clauses(Loop(tuple(news), added.loop.conditions), list(same))
            with formulas.small():
                clauses += [_equation(formulas.of(index), outer) for outer, index in others]
            value = formulas.of(added.value)
        if len(same) < len(added.loop.binds):
            return formulas.large(r"\sum", clauses, value)
        if not clauses:
            return value.within(Binding.OPEN)
        formulas.operators.add("indicator")
        return product(row(atom(r"\mathbf{1}", 6), fenced(listed(clauses, r",\;"), "[", "]")), value)


def _term_name(name: str) -> Math:
    shown = words(name)
    return atom(f"f_{{{shown.tex}}}", 6 + shown.width) if len(shown.pieces) == 1 else row(atom("f", 6), fenced(shown))


def _equation(left: Math, right: Math) -> Math:
    fence = right.binding in (Binding.IMPLIES, Binding.OR, Binding.AND, Binding.RELATION)
    return infix("=", [left, fenced(right) if fence else right], Binding.RELATION)
