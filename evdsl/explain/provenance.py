"""Which rows and cones of a reformulated Problem stand for which text of the spec."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from evdsl.diagnostics import Span
from evdsl.explain.probes import Selection, System
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Ints, flagged
from evdsl.ir.atoms import Function, Origin, Product, Quotient
from evdsl.ir.expressions import Expr, Ref, Symbol
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Constraint, Definition, Model, Port
from evdsl.ir.problem import Cones, Problem, Reformulation, Rows
from evdsl.ir.program import ConeBlock


def bodies(model: Model, symbol: Symbol) -> list[Expr]:
    """The expressions that a let or a port stands for."""
    if isinstance(symbol, Definition):
        return [symbol.body]
    return [added.value for added in model.contributions(symbol)]


def names_used(model: Model, exprs: Sequence[Expr]) -> list[Symbol]:
    """The lets and ports with variables that some expressions use, directly or not."""
    found: dict[Symbol, None] = {}
    waiting = list(exprs)
    while waiting:
        for part in waiting.pop().walk():
            named = isinstance(part, Ref) and isinstance(part.symbol, Definition | Port) and part.symbol.varies
            if named and isinstance(part, Ref) and part.symbol not in found:
                found[part.symbol] = None
                waiting += bodies(model, part.symbol)
    return list(found)


def starting_with(labels: Labels, keys: Keys) -> Ints:
    """The entries whose index starts with one of the keys. Inner loops add to the end of an index."""
    width = len(keys.columns)
    if width == 0:
        return np.arange(len(labels) if keys.size else 0)
    return np.flatnonzero(keys.find(Keys(labels.keys.columns[:width], len(labels))) >= 0)


def pieces_of(record: Reformulation, entries: Ints) -> Selection:
    """The rows and cones that a step made for some entries of its atom."""
    chosen = flagged(entries, len(record.before))
    made = ((piece.made, np.flatnonzero(chosen[piece.owner])) for piece in record.pieces)
    return {family: rows for family, rows in made if isinstance(family, Rows | Cones) and len(rows)}


def _whole_cones(block: ConeBlock) -> Affine:
    """One expression per cone, in which its columns occur."""
    return block.head + block.body.gathered(block.owner, len(block))


def _within(span: Span, outer: Span) -> bool:
    inside = (outer.line, outer.column) <= (span.line, span.column) < (outer.end_line, outer.end_column)
    return inside and span.source is outer.source


class Provenance:
    """Finds the rows and cones behind a constraint, and those that define the generated columns in them."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self.model = model
        self.problem = problem
        self.generated = np.ones(problem.width, bool)
        self._values: dict[str, list[Span]] = {}
        for columns in problem.columns:
            self.generated[columns.place] = columns.variable is None
        for name, expr in self._named_values():
            self._values.setdefault(name, []).append(expr.span)
        self._functions = [(r, r.before.result) for r in problem.reformulations if isinstance(r.before, Function)]
        quotients = [r.before.result for r in problem.restatements if isinstance(r.before, Quotient)]
        self._is_quotient = flagged(np.concatenate([NO_INTS, *quotients]), problem.width)
        defining = {piece.made for record, _ in self._functions for piece in record.pieces}
        families: list[Rows | Cones] = [*problem.rows, *problem.cones]
        self._by_constraint: dict[str, list[Rows | Cones]] = {constraint.name: [] for constraint in model.constraints}
        # These define a column too, but no record says which: a square in a let or an objective is one.
        self._loose: list[Rows | Cones] = []
        for family in (family for family in families if family not in defining):
            name = family.origin.statement
            self._by_constraint.get("" if self._of_a_value(family.origin) else name, self._loose).append(family)

    def _named_values(self) -> Iterator[tuple[str, Expr]]:
        for objective in self.model.objectives:
            yield from objective.terms.items()
        for symbol in self.model.statements:
            if isinstance(symbol, Definition | Port) and symbol.varies and symbol.type.kind != "logic":
                yield from ((symbol.name, body) for body in bodies(self.model, symbol))

    def _of_a_value(self, origin: Origin) -> bool:
        """A let or a term may have the same name as a constraint."""
        return any(_within(origin.span, text) for text in self._values.get(origin.statement, ()))

    def by_entry(self, constraint: Constraint) -> bool:
        """Whether its rows carry its index. Those from a named condition carry the condition's."""
        return not any(symbol.type.kind == "logic" for symbol in names_used(self.model, [constraint.body]))

    def own(self, constraint: Constraint, keys: Keys | None = None) -> Selection:
        """The rows and cones that require a constraint, or some entries of it."""
        wanted = keys if keys is not None and self.by_entry(constraint) else Keys.of()
        found = ((f, starting_with(f.origin.labels, wanted)) for f in self._by_constraint[constraint.name])
        return {family: rows for family, rows in found if len(rows)}

    def _products_of(self, quotients: Bools) -> Ints:
        """A quotient is defined through a product that has it as a factor."""
        products = [record.before for record, _ in self._functions if isinstance(record.before, Product)]
        found = (atom.result[~factor.only_uses(~quotients)] for atom in products for factor in (atom.left, atom.right))
        return np.concatenate([NO_INTS, *found]) if quotients.any() else NO_INTS

    def with_definitions(self, selection: Selection, columns: Ints = NO_INTS) -> Selection:
        """Add whatever defines the generated columns in a selection, and further `columns`, to any depth."""
        selection = dict(selection)
        seen = np.zeros(len(self.generated), bool)
        while True:
            reached = System.of(selection, columns).columns
            fresh = flagged(reached, len(seen)) & self.generated & ~seen
            if not fresh.any():
                return selection
            fresh[self._products_of(fresh & self._is_quotient)] = True
            seen |= fresh
            found = [pieces_of(record, np.flatnonzero(fresh[result])) for record, result in self._functions]
            for family in self._loose:
                body = family.body if isinstance(family, Rows) else _whole_cones(family.block)
                found.append({family: np.unique(body.row[fresh[body.column]])})
            for family, rows in (pair for more in found for pair in more.items() if len(pair[1])):
                selection[family] = np.union1d(selection.get(family, NO_INTS), rows)
