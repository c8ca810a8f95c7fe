"""What every pass does: take the atoms of one kind, put something in their place, and keep a record of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.atoms import Atom, Function
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Box, Cones, Piece, Problem, Reformulation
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


def box_of(problem: Problem) -> Box:
    assert problem.box is not None, "bounds are propagated before this pass"
    return problem.box


def sides_of(problem: Problem, atom: Function) -> tuple[Bools, Bools]:
    assert problem.monotonicity is not None, "pressure is found before this pass"
    return problem.monotonicity.epigraph[atom.result], problem.monotonicity.hypograph[atom.result]


class Rewrite:
    """The replacement of one atom. `owner` says which of its entries each new item serves; by default, one each."""

    def __init__(self, draft: Draft, atom: Atom, name: str, kind: Kind = "exact") -> None:
        self.draft, self.atom, self.name, self.kind = draft, atom, name, kind
        self._pieces: list[Piece] = []

    def _owned(self, owner: Ints | None) -> Ints:
        return np.arange(len(self.atom)) if owner is None else owner

    def columns(
        self,
        role: str,
        owner: Ints | None = None,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        integer: bool = False,
    ) -> Affine:
        origin = self.atom.origin if owner is None else self.atom.origin.take(owner)
        family = self.draft.add_columns(f"{origin.statement}.{role}", origin, lower, upper, integer)
        self._pieces.append(Piece(family, self._owned(owner)))
        return Affine.of_columns(family.ids)

    def binaries(self, role: str, owner: Ints | None = None) -> Affine:
        return self.columns(role, owner, 0, 1, integer=True)

    def rows(self, role: str, body: Affine, sense: str, owner: Ints | None = None) -> None:
        if len(body):
            origin = self.atom.origin if owner is None else self.atom.origin.take(owner)
            rows, kept = self.draft.add_rows(f"{origin.statement}.{role}".rstrip("."), origin, body, sense)
            self._pieces.append(Piece(rows, self._owned(owner)[kept]))

    def guarded(self, body: Affine, guard: Affine, owner: Ints) -> None:
        """Rows `body <= 0` that hold wherever their guard is 0."""
        origin = self.atom.origin.take(owner)
        made = self.draft.add_guarded(origin, body, "<=", guard, "implication")
        self._pieces += [Piece(item, owner[rows]) for item, rows in made]

    def cones(self, head: Affine, body: Affine, owner: Ints) -> None:
        """One cone per entry of the atom."""
        order = np.argsort(owner, kind="stable")
        cones = Cones(self.atom.origin, ConeBlock(head.tidy(), body.take(order), owner[order]))
        self.draft.add_cones(cones)
        self._pieces.append(Piece(cones, self._owned(None)))

    def made(self, atom: Atom, owner: Ints | None = None) -> None:
        """An atom for a later pass."""
        self.draft.atoms.append(atom)
        self._pieces.append(Piece(atom, self._owned(owner)))

    def finish(self, epigraph: Bools | bool = True, hypograph: Bools | bool = True, **numbers: Floats) -> None:
        size = len(self.atom)
        if size:
            sides = [
                np.broadcast_to(side, size) if isinstance(self.atom, Function) else None
                for side in (epigraph, hypograph)
            ]
            self.draft.reformulations.append(
                Reformulation(
                    self.name,
                    self.kind,
                    self.atom,
                    tuple(self._pieces),
                    self.draft.base.box,
                    sides[0],
                    sides[1],
                    tuple(numbers.items()),
                )
            )
