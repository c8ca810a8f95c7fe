"""A grounded Problem as a list of parts that can be left out: entries of its constraints, and its variables' bounds.

Parts are taken before any pass has run, so that no M or envelope outlives the bound that it was derived from.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Ints, flagged
from evdsl.ir.atoms import Atom, Chance, Conditional, Function, Origin, Piecewise
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Columns, Goal, Problem, Rows
from evdsl.passes.compaction import compact
from evdsl.solving.priorities import NO_GOAL

Kind = Literal["constraint", "lower bound", "upper bound"]


@dataclass(frozen=True, eq=False)
class Group:
    """The parts `start` onwards, which are the `entries` of one family."""

    kind: Kind
    family: Rows | Atom | Columns
    entries: Ints
    start: int

    @property
    def origin(self) -> Origin:
        return self.family.origin.take(self.entries)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + len(self.entries))


class Relaxable:
    """A Problem's parts, numbered in `groups`.

    A binary's bounds 0 and 1 are not parts. The `firm` parts can't be left out: they are bounds on a variable in the
    guard of a switched row, which must stay a count.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = replace(problem, goals=(NO_GOAL,))
        self.groups: list[Group] = []
        self.count = 0
        # `piecewise` keeps its argument within its end points, so it constrains too.
        atoms = [atom for atom in problem.atoms if isinstance(atom, Conditional | Chance | Piecewise)]
        constraints: list[Rows | Atom] = [*problem.rows, *atoms]
        for family in constraints:
            self._add("constraint", family, np.arange(len(family.origin)))
        guarding = np.zeros(problem.width, bool)
        for atom in atoms:
            if not isinstance(atom, Piecewise):
                guarding[atom.guard.column] = True
        for columns in problem.columns:
            if columns.variable is not None:
                low, high = (0, 1) if columns.variable.binary else (-np.inf, np.inf)
                self._add("lower bound", columns, np.flatnonzero(columns.lower > low))
                self._add("upper bound", columns, np.flatnonzero(columns.upper < high))
        self.firm = np.zeros(self.count, bool)
        for group in self.groups:
            if isinstance(group.family, Columns) and not _is_binary(group.family):
                self.firm[group.place] = guarding[group.family.start + group.entries]

    def _add(self, kind: Kind, family: Rows | Atom | Columns, entries: Ints) -> None:
        if len(entries):
            self.groups.append(Group(kind, family, entries, self.count))
            self.count += len(entries)

    def only(self, kept: Bools) -> Problem:
        """These parts alone, with just the columns and functions that they use."""
        return compact(_without_idle_functions(self._with(kept)), keep_stated=False)

    def _with(self, kept: Bools) -> Problem:
        changed: dict[object, Rows | Atom | Columns] = {}
        for group in self.groups:
            family = changed.get(group.family, group.family)
            keep = kept[group.place]
            if isinstance(family, Columns):
                changed[group.family] = _loosened(family, group.kind, group.entries[~keep])
            elif isinstance(family, Rows):
                rows = group.entries[keep]
                changed[group.family] = replace(family, origin=family.origin.take(rows), body=family.body.take(rows))
            else:
                changed[group.family] = family.take(group.entries[keep])
        problem = self.problem
        now = [changed.get(family, family) for family in (*problem.columns, *problem.rows, *problem.atoms)]
        return replace(
            problem,
            columns=tuple(family for family in now if isinstance(family, Columns)),
            rows=tuple(family for family in now if isinstance(family, Rows) and len(family.body)),
            atoms=tuple(family for family in now if isinstance(family, Atom) and len(family)),
        )

    def giving_way(self, groups: list[Group]) -> Problem:
        """The Problem of relaxing the given groups by one common amount, as small as possible, until all parts hold."""
        kept = np.ones(self.count, bool)
        for group in groups:
            kept[group.place] = False
        draft = Draft(self._with(kept))
        (column,) = draft.add_columns("giving_way", groups[0].origin.take(np.zeros(1, np.int64)), lower=0).ids

        def less(body: Affine) -> Affine:
            return (body - Affine.of_columns(np.full(len(body), column))).tidy()

        for group in groups:
            family = group.family
            if isinstance(family, Conditional):
                draft.atoms.append(replace(family, body=less(family.body)))
            elif isinstance(family, Chance):
                draft.atoms.append(replace(family, certain=less(family.certain)))
            else:
                for excess in _excesses(group):
                    draft.add_rows("giving_way", group.origin, less(excess), "<=")
        return replace(draft.problem(), goals=(Goal(Affine.of_columns(np.array([column])), 1.0),))


def _is_binary(columns: Columns) -> bool:
    return columns.variable is not None and columns.variable.binary


def _loosened(columns: Columns, kind: Kind, entries: Ints) -> Columns:
    freed = flagged(entries, len(columns))
    if kind == "lower bound":
        return replace(columns, lower=np.where(freed, 0.0 if _is_binary(columns) else -np.inf, columns.lower))
    return replace(columns, upper=np.where(freed, 1.0 if _is_binary(columns) else np.inf, columns.upper))


def _excesses(group: Group) -> list[Affine]:
    """What is at most 0 where a group of rows or bounds holds."""
    family = group.family
    if isinstance(family, Rows):
        return [family.body * sign for sign in family.signs]
    assert isinstance(family, Columns)
    values = Affine.of_columns(family.start + group.entries)
    if group.kind == "lower bound":
        return [-values + family.lower[group.entries]]
    return [values - family.upper[group.entries]]


def _without_idle_functions(problem: Problem) -> Problem:
    used = np.zeros(problem.width, bool)
    for body in (*(rows.body for rows in problem.rows), *_operands_of_conditions(problem)):
        used[body.column] = True
    atoms = []
    for atom in reversed(problem.atoms):
        if isinstance(atom, Function) and not isinstance(atom, Piecewise):
            atom = atom.take(np.flatnonzero(used[atom.result]))
        for operand in atom.operands.values():
            used[operand.column] = True
        if len(atom):
            atoms.append(atom)
    return replace(problem, atoms=tuple(reversed(atoms)))


def _operands_of_conditions(problem: Problem) -> list[Affine]:
    return [operand for atom in problem.atoms if not isinstance(atom, Function) for operand in atom.operands.values()]
