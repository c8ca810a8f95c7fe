"""`explain`: gather what a constraint, let, port or objective term became. `output/` formats it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.explain import meaning
from evdsl.explain.explanation import Explanation, RowText, Step
from evdsl.explain.naming import Names, Sum
from evdsl.explain.probes import Selection, System
from evdsl.explain.provenance import Provenance, bodies, names_used, pieces_of, starting_with
from evdsl.explain.steps import FIRST_ENTRIES, lines, step
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ground.linear import Linear
from evdsl.ground.loops import expand
from evdsl.ground.problem import ground
from evdsl.ground.random_terms import is_random
from evdsl.ir import members
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Ints, flagged
from evdsl.ir.atoms import Atom, Expression, Function, Product
from evdsl.ir.draft import Draft
from evdsl.ir.expressions import Expr, Symbol
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Constraint, Definition, Model, Port
from evdsl.ir.problem import Cones, Problem, Reformulation, Rows
from evdsl.ir.units import Unit

_REQUEST = re.compile(r"\s*([^\[\]]*?)\s*(?:\[(.*)\])?\s*", re.DOTALL)
# The rows of a family share one form, so a few show it.
_FIRST_ROWS = 5


@dataclass(frozen=True)
class _Subject:
    name: str
    category: str
    span: Span
    exprs: list[Expr]
    statement: Constraint | Symbol | None = None
    unit: Unit | None = None


def explain(evaluator: Evaluator, problem: Problem, request: str | None = None) -> tuple[Explanation, ...]:
    """Explain the statements that `request` names, or all of them. `problem` has been through the passes."""
    subjects = list(_subjects(evaluator.model))
    index = None
    if request is None:
        # What the library offers appears where it is used.
        subjects = [one for one in subjects if not (isinstance(one.statement, Symbol) and one.span.source.library)]
    else:
        subjects, index = _asked_for(evaluator.model, subjects, request)
    if index is not None:
        subjects = [subject for subject in subjects if subject.statement] or subjects
    explainer = _Explainer(evaluator, problem)
    return tuple(explainer.explain(subject, index) for subject in subjects)


def _subjects(model: Model) -> Iterator[_Subject]:
    for item in model.statements:
        if isinstance(item, Constraint):
            yield _Subject(item.name, "constraint", item.span, [item.body], item)
        elif isinstance(item, Definition | Port) and item.varies:
            category = "port" if isinstance(item, Port) else "let"
            yield _Subject(item.name, category, item.span, bodies(model, item), item, item.unit)
    for objective in model.objectives:
        for name, term in objective.terms.items():
            yield _Subject(name, "term", term.span, [term], unit=objective.unit)


def _asked_for(model: Model, subjects: list[_Subject], request: str) -> tuple[list[_Subject], Keys | None]:
    match = _REQUEST.fullmatch(request)
    if not match:
        raise SpecError(f"`{request}` is not a name, or a name with an index", help="write `clock` or `clock[1, 2]`")
    name = match[1]
    known = [subject.name for subject in subjects]
    chosen = [subject for subject in subjects if subject.name == name]
    chosen = chosen or [subject for subject in subjects if subject.name.startswith(f"{name}.") and match[2] is None]
    if not chosen:
        listed = ", ".join(f"`{other}`" for other in known[:10]) + (", ..." if len(known) > 10 else "")
        inner = [other for other in known if other.endswith(f".{name}")]
        hint = f"did you mean `{inner[0]}`?" if inner else nearest(name, known) or (listed and f"there are {listed}")
        if any(isinstance(item, Symbol) and item.name == name for item in (*model.statements, *model.reports)):
            raise SpecError(f"`{name}` becomes no rows: only a constraint, let, port or objective term does", help=hint)
        raise SpecError(f"the spec has no constraint, let, port or objective term `{name}`", help=hint)
    if match[2] is None:
        return chosen, None
    cells = next(csv.reader([" ".join(match[2].splitlines())], skipinitialspace=True), [])
    return chosen, Keys.of(*(members.encode([members.from_text(cell.strip().strip("'"))]) for cell in cells))


def _entries(subject: _Subject, labels: Labels, index: Keys | None) -> Ints:
    if index is None:
        return np.arange(len(labels))
    found = starting_with(labels, index) if len(index.columns) <= len(labels.names) else NO_INTS
    if not len(found):
        hint = f"its first entry is `{labels.show(subject.name, 0)}`" if len(labels) else "it has no entries"
        raise SpecError(f"`{subject.name}` has no entry [{index.show(0)}]", subject.span, hint)
    return found


class _Explainer:
    def __init__(self, evaluator: Evaluator, problem: Problem) -> None:
        self.evaluator = evaluator
        self.model = evaluator.model
        self.problem = problem
        self.provenance = Provenance(evaluator.model, problem)
        self.grounded = ground(evaluator) if problem.reformulations or problem.restatements else Problem()
        self.written = Provenance(evaluator.model, self.grounded)
        self.functions = meaning.functions(self.grounded, problem)
        self.functions += meaning.restated_products(problem, self.grounded.width)
        self.made = {piece.made for record in problem.reformulations for piece in record.pieces}
        # Later passes copy the rows of a restating step, but keep their names.
        pieces = (piece for record in problem.restatements for piece in record.pieces)
        self.restated_rows = {piece.made.name for piece in pieces if isinstance(piece.made, Rows)}

    def explain(self, subject: _Subject, index: Keys | None) -> Explanation:
        names = Names(self.model, self.problem, self.functions)
        notes: list[str] = []
        legend: dict[str, str] = {}
        if isinstance(subject.statement, Constraint):
            _entries(subject, expand(self.evaluator, subject.statement.loop, SCALAR)[0].labels(), index)
            own = self.provenance.own(subject.statement, index)
            selection = self.provenance.with_definitions(own)
            plain = {family: rows for family, rows in selection.items() if not self._of_a_step(family)}
            written = lines(names, plain, _FIRST_ROWS)
            count = sum(map(len, plain.values()))
            results = self._results_in(subject.statement, index)
            if index is not None and not self.provenance.by_entry(subject.statement):
                notes.append("it uses a named condition, so the rows of all its entries are shown")
            never = [fault.message for fault in self.problem.contradictions if f"`{subject.name}`" in fault.message]
            notes += never or ([] if own else ["it holds whatever the variables are, so it needs no rows"])
        elif subject.exprs and subject.exprs[0].type.kind == "logic":
            written = ()
            count = 0
            selection = {}
            results = NO_INTS
            notes.append("a named condition becomes rows in each constraint that uses it")
        else:
            written, count, selection, results = self._value(subject, index, legend, notes)
        steps = tuple(self._steps(names, selection, results))
        return Explanation(
            subject.name + ("" if index is None else f"[{index.show(0)}]"),
            subject.category,
            subject.span,
            subject.span.text,
            written,
            count,
            steps,
            tuple((symbol.name, symbol.span) for symbol in names_used(self.model, subject.exprs)),
            legend | names.legend(),
            tuple(notes),
        )

    def _of_a_step(self, family: Rows | Cones) -> bool:
        return family in self.made or (isinstance(family, Rows) and family.name in self.restated_rows)

    def _results_in(self, constraint: Constraint, index: Keys | None) -> Ints:
        """The result columns of the functions that a constraint uses as it was grounded, before any pass."""
        keys = index if index is not None and self.written.by_entry(constraint) else Keys.of()
        used = [System.of(self.written.own(constraint, index)).columns]
        for atom in self.grounded.atoms:
            if not isinstance(atom, Function) and atom.origin.statement == constraint.name:
                used += [part.column for part in atom.take(starting_with(atom.origin.labels, keys)).operands.values()]
        behind = _atoms_behind(np.concatenate(used), self.grounded)
        return np.concatenate([NO_INTS, *(atom.result for atom in behind)])

    def _steps(self, names: Names, selection: Selection, results: Ints) -> Iterator[Step]:
        """The steps that made the selected rows and cones, and those that restated the functions with `results`."""

        def served(record: Reformulation) -> Ints:
            found = [NO_INTS]
            for piece in record.pieces:
                if isinstance(piece.made, Rows | Cones) and piece.made in selection:
                    found.append(piece.owner[selection[piece.made]])
                elif isinstance(piece.made, Atom):
                    for later in self.problem.reformulations:
                        if (
                            type(later.before) is type(piece.made)
                            and later.before.origin.span == piece.made.origin.span
                        ):
                            keys = later.before.origin.labels.keys.take(served(later))
                            found.append(piece.owner[starting_with(piece.made.origin.labels, keys)])
            return np.unique(np.concatenate(found))

        found = []
        reached = flagged(System.of(selection, results).columns, self.problem.width)
        for record in self.problem.restatements:
            atom = record.before
            if isinstance(atom, Expression):
                entries = np.unique(atom.body.row[reached[atom.body.column]])
            else:
                entries = np.flatnonzero(reached[atom.result]) if isinstance(atom, Function) else served(record)
            # A later step may restate what this one made.
            for piece in record.pieces:
                if isinstance(piece.made, Function):
                    reached[piece.made.result[np.isin(piece.owner, entries)]] = True
            found.append((record, entries))
        found += [(record, served(record)) for record in self.problem.reformulations]
        # A statement's own form comes before those of the functions in it.
        for record, entries in sorted(found, key=lambda pair: isinstance(pair[0].before, Function)):
            if len(entries):
                yield step(names, record, entries)

    def _value(
        self, subject: _Subject, index: Keys | None, legend: dict[str, str], notes: list[str]
    ) -> tuple[tuple[RowText, ...], int, Selection, Ints]:
        """A let's or term's first lines and their count, its rows and cones, and the results of its functions.

        The Problem keeps no let or term by itself, so it is grounded again beside the user's variables.
        """
        variables = tuple(family for family in self.problem.columns if family.variable)
        draft = Draft(Problem(variables))
        linear = Linear(self.evaluator, draft)
        linear.starts.update({family.variable: family.start for family in variables if family.variable})
        if isinstance(subject.statement, Symbol):
            labels = self.evaluator.labels(subject.statement)
            body = linear.whole(subject.statement)
        else:
            labels = SCALAR.labels()
            body = linear.affine(subject.exprs[0], SCALAR)
        entries = _entries(subject, labels, index)
        body = body.take(entries)
        labels = labels.take(entries)
        if is_random(body).any():
            notes.append("it has random values, so it becomes rows only inside `prob` or `expect`")
            return (), 0, {}, NO_INTS
        names = Names(self.model, draft.problem(), draft.atoms)
        unit = subject.unit
        assert unit is not None
        written = tuple(
            RowText("", (Sum(((1.0, labels.show(subject.name, row)),)),), "=", names.sum(body, row, unit), str(unit))
            for row in range(min(len(body), FIRST_ENTRIES))
        )
        legend.update(names.legend())
        selection: Selection = {}
        results = [NO_INTS]
        for atom in _atoms_behind(body.column, draft.problem()):
            results += [one.result[_same_text(one, atom)] for one in self.grounded.atoms if isinstance(one, Function)]
            for record in self.problem.reformulations:
                for family, rows in pieces_of(record, _matching(record.before, atom, variables[-1].place.stop)).items():
                    selection[family] = np.union1d(selection.get(family, NO_INTS), rows)
        if draft.atoms and not selection and (body.column >= variables[-1].place.stop).any():
            notes.append("its nonlinear parts need no rows of their own: they are unused, linear, or part of a cone")
        return written, len(body), self.provenance.with_definitions(selection), np.concatenate(results)


def _atoms_behind(columns: Ints, problem: Problem) -> Iterator[Function]:
    """The functions that define some columns, to any depth."""
    used = flagged(columns, problem.width)
    for atom in reversed(problem.atoms):
        if isinstance(atom, Function) and len(atom := atom.take(np.flatnonzero(used[atom.result]))):
            used[Affine.stack(list(atom.operands.values())).column] = True
            yield atom


def _same_text(recorded: Atom, atom: Atom) -> Ints:
    """The entries of a recorded atom that come from the same text and index as an entry of another."""
    if recorded.origin.span == atom.origin.span and recorded.origin.labels.names == atom.origin.labels.names:
        return starting_with(recorded.origin.labels, atom.origin.labels.keys)
    return NO_INTS


def _matching(recorded: Atom, atom: Atom, variables: int) -> Ints:
    """The entries of a recorded atom that come from the same text, or that are a product which it shares."""
    found = [_same_text(recorded, atom)]
    if isinstance(recorded, Product) and isinstance(atom, Product):
        left, right = (factor.terms_where(factor.column < variables) for factor in (atom.left, atom.right))
        meet = abs(left.matrix(variables)).T @ abs(right.matrix(variables))
        first, second = recorded.left.leading()[0], recorded.right.leading()[0]
        direct = np.flatnonzero((first < variables) & (second < variables))
        if len(direct):
            found.append(direct[(meet + meet.T).tocsr()[first[direct], second[direct]] != 0])
    return np.unique(np.concatenate(found))
