"""The tools of a pass: visit the atoms of one kind, put something in their place, and keep a record of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, runs
from evdsl.ir.atoms import Atom, Function
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Box, Cones, Piece, Problem, Reformulation, Rows
from evdsl.ir.program import ConeBlock
from evdsl.ir.result import Kind

A = TypeVar("A", bound=Atom)


def rewrite_each(problem: Problem, kind: type[A], rewrite: Callable[[Draft, A], None]) -> Problem:
    """Replace each atom of a kind. Atoms that `rewrite` adds take its place in the order."""
    if not any(isinstance(atom, kind) for atom in problem.atoms):
        return problem
    draft = Draft(problem)
    draft.atoms = []
    for atom in problem.atoms:
        if isinstance(atom, kind):
            rewrite(draft, atom)
        else:
            draft.atoms.append(atom)
    return draft.problem()


class PassOrderError(RuntimeError):
    """A pass ran before one that it depends on. This is a fault of the compiler, and never of a spec."""


def box_of(problem: Problem) -> Box:
    """The bounds that propagation found."""
    if problem.box is None:
        raise PassOrderError("this pass needs bounds, so `propagate` must run before it")
    return problem.box


def sides_of(problem: Problem, atom: Function) -> tuple[Bools, Bools]:
    """Which of a function's results need their epigraph (r >= f), and which their hypograph (r <= f)."""
    if problem.monotonicity is None:
        raise PassOrderError("this pass needs monotonicity, so `find_monotonicity` must run before it")
    return problem.monotonicity.epigraph[atom.result], problem.monotonicity.hypograph[atom.result]


class Rewrite:
    """Adds what replaces one family of atoms to a draft, and records it once `finish` is called.

    In each method, `role` ends the name of the new family, and `owner` says which entry of the atom each new item
    serves; by default there is one for each. A step that `restates` the atoms as other atoms, which later passes
    replace, is recorded in `Problem.restatements`.
    """

    def __init__(self, draft: Draft, atom: Atom, name: str, kind: Kind = "exact", restates: bool = False) -> None:
        self.draft = draft
        self.atom = atom
        self.name = name
        self.kind = kind
        self._records = draft.restatements if restates else draft.reformulations
        self._pieces: list[Piece] = []
        self._substitute: Affine | None = None

    def _owned(self, owner: Ints | None) -> Ints:
        return np.arange(len(self.atom)) if owner is None else owner

    def columns(
        self,
        role: str,
        owner: Ints | None = None,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        integer: bool = False,
        integral: Bools | bool = False,
    ) -> Affine:
        """Add columns. `integral` marks those that can only be integers without the solver seeing to it."""
        origin = self.atom.origin if owner is None else self.atom.origin.take(owner)
        family = self.draft.add_columns(f"{origin.statement}.{role}", origin, lower, upper, integer, integral)
        self._pieces.append(Piece(family, self._owned(owner)))
        return Affine.of_columns(family.ids)

    def binaries(self, role: str, owner: Ints | None = None) -> Affine:
        return self.columns(role, owner, 0, 1, integer=True)

    def rows(self, role: str, body: Affine, sense: str, owner: Ints | None = None, priced: bool = True) -> None:
        """Add the rows `body <sense> 0`."""
        if len(body):
            origin = self.atom.origin if owner is None else self.atom.origin.take(owner)
            rows, kept = self.draft.add_rows(f"{origin.statement}.{role}".rstrip("."), origin, body, sense, priced)
            self._pieces.append(Piece(rows, kept if owner is None else owner[kept]))

    def guarded(self, body: Affine, guard: Affine, owner: Ints) -> None:
        """Rows `body <= 0` that hold wherever their guard is 0."""
        origin = self.atom.origin.take(owner)
        made = self.draft.add_guarded(origin, body, "<=", guard, "implication")
        self._pieces += [Piece(item, owner[rows]) for item, rows in made]

    def cones(self, head: Affine, body: Affine, owner: Ints) -> None:
        """Add one cone `norm(body) <= head` per entry of the atom."""
        order = np.argsort(owner, kind="stable")
        cones = Cones(self.atom.origin, ConeBlock(head.tidy(), body.take(order), owner[order]))
        self.draft.add_cones(cones)
        self._pieces.append(Piece(cones, self._owned(None)))

    def made(self, atom: Atom, owner: Ints | None = None) -> None:
        """Add an atom for a later pass to replace."""
        self.draft.atoms.append(atom)
        self._pieces.append(Piece(atom, self._owned(owner)))

    def shares(self, rows: Rows, about: Ints, wanted: Ints) -> None:
        """Record rows that are in the draft already, and serve other atoms too.

        Row k is about the column `about[k]`, in rising order. Each entry uses the rows about its `wanted` column.
        """
        first = np.searchsorted(about, wanted)
        owner, used = runs(first, np.searchsorted(about, wanted, "right") - first)
        if len(used):
            self._pieces.append(Piece(replace(rows, origin=rows.origin.take(used), body=rows.body.take(used)), owner))

    def substitutes(self, body: Affine) -> None:
        """Record the expressions that the pass puts in place of the atom's results."""
        self._substitute = body

    def finish(self, epigraph: Bools | bool = True, hypograph: Bools | bool = True, **numbers: Floats) -> None:
        """Keep the record: on which sides the pieces hold a function's result, and the constants that were derived."""
        size = len(self.atom)
        if size:
            sides = [
                np.broadcast_to(side, size) if isinstance(self.atom, Function) else None
                for side in (epigraph, hypograph)
            ]
            self._records.append(
                Reformulation(
                    self.name,
                    self.kind,
                    self.atom,
                    tuple(self._pieces),
                    self.draft.base.box,
                    sides[0],
                    sides[1],
                    tuple(numbers.items()),
                    self._substitute,
                )
            )
