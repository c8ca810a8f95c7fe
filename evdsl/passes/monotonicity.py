"""Which way the model pushes each result, so that a convex use needs no binaries.

A column with a positive coefficient in a minimised objective or in `... <= 0` would gain by falling, so it must be
held at no less than its true value. Pressure passes down through an atom wherever the atom is monotone, and both
ways where it isn't. A result that nothing presses on is unused, and its atom is dropped.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, flagged
from evdsl.ir.atoms import Atom, Conditional, Function, Maximum, Norm, Piecewise, Product, Rotated, TailMean
from evdsl.ir.problem import Monotonicity, Problem
from evdsl.passes.bounds.intervals import Range
from evdsl.passes.rewrite import box_of


def find_monotonicity(problem: Problem) -> Problem:
    if not problem.atoms:
        return problem
    pushes = _Pushes(problem)
    for goal in problem.goals:
        pushes.on(goal.body, True, False)
    for rows in problem.rows:
        pushes.on(rows.body, rows.sense != ">=", rows.sense != "<=")
    used: list[Atom] = []
    # An atom's users come after it, but a constraint made from a square stands where that square stood.
    for atom in problem.atoms:
        if not isinstance(atom, Function):
            pushes.from_constraint(atom)
    for atom in reversed(problem.atoms):
        if isinstance(atom, Function):
            atom = atom.take(np.flatnonzero(pushes.epigraph[atom.result] | pushes.hypograph[atom.result]))
            pushes.through(atom)
        if len(atom):
            used.append(atom)
    return replace(problem, atoms=tuple(used[::-1]), monotonicity=Monotonicity(pushes.epigraph, pushes.hypograph))


class _Pushes:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, box_of(problem)
        self.epigraph, self.hypograph = np.zeros(problem.width, bool), np.zeros(problem.width, bool)

    def on(self, body: Affine, epigraph: Bools | bool, hypograph: Bools | bool) -> None:
        less, more = (np.broadcast_to(side, len(body))[body.row] for side in (epigraph, hypograph))
        self.epigraph[body.column[np.where(body.value > 0, less, more)]] = True
        self.hypograph[body.column[np.where(body.value > 0, more, less)]] = True

    def _range(self, body: Affine) -> Range:
        return body.range(self.box.lower, self.box.upper)

    def _by_slope(
        self, body: Affine, rises: Bools, falls: Bools, epigraph: Bools | bool, hypograph: Bools | bool
    ) -> None:
        self.on(body, (rises & epigraph) | (falls & hypograph), (rises & hypograph) | (falls & epigraph))

    def _by_size(self, body: Affine, epigraph: Bools | bool, hypograph: Bools | bool) -> None:
        """For a function that grows with the size of each entry."""
        low, high = self._range(body)
        self._by_slope(body, high >= 0, low < 0, epigraph, hypograph)

    def from_constraint(self, atom: Atom) -> None:
        if isinstance(atom, Conditional):
            self.on(atom.body, True, False)
            self.on(atom.guard, True, True)
        elif isinstance(atom, Rotated):
            self._by_size(atom.entries, True, False)
            self.on(atom.first, False, True)
            self.on(atom.second, False, True)

    def through(self, atom: Function) -> None:
        less, more = self.epigraph[atom.result], self.hypograph[atom.result]
        if isinstance(atom, Maximum | TailMean):
            self.on(atom.entries, less[atom.owner], more[atom.owner])
        elif isinstance(atom, Norm):
            self._by_size(atom.entries, less[atom.owner], more[atom.owner])
        elif isinstance(atom, Piecewise):
            rise = np.where(np.diff(atom.owner) == 0, np.diff(atom.ys), 0)
            rises, falls = (flagged(atom.owner[1:][steps], len(atom)) for steps in (rise > 0, rise < 0))
            self._by_slope(atom.argument, rises, falls, less, more)
        elif isinstance(atom, Product):
            for factor, other in ((atom.left, atom.right), (atom.right, atom.left)):
                low, high = self._range(other)
                # A factor that acts as a switch must be the integer that it stands for.
                integral = factor.only_uses(self.problem.integral)
                self._by_slope(factor, (high >= 0) | integral, (low < 0) | integral, less, more)
