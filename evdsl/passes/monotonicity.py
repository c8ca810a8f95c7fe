"""Find on which sides each function's result must be held, so that a convex use needs no binaries.

A column with a positive coefficient in a minimised objective, or in a row `... <= 0`, would gain by falling. If it is
the result of r = f(x), it needs the epigraph r >= f(x); with a negative coefficient it needs the hypograph. These needs
pass on to a function's operands where it is monotone in them, and both pass on where it isn't. A result that needs
neither is unused, and its atom is dropped.

`validate/monotonicity.py` is a deliberate twin. It works the same signs out with code of its own, so that it can catch
a fault here. Don't merge the two.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, flagged
from evdsl.ir.atoms import (
    Atom,
    Choice,
    Conditional,
    Function,
    Maximum,
    Norm,
    Piecewise,
    Product,
    Quotient,
    Rotated,
    TailMean,
    Threshold,
)
from evdsl.ir.problem import Monotonicity, Problem
from evdsl.passes.bounds.intervals import Range
from evdsl.passes.rewrite import box_of


def find_monotonicity(problem: Problem) -> Problem:
    """Set the Problem's `monotonicity`, and drop the functions that nothing uses."""
    if not problem.atoms:
        return problem
    needs = _Needs(problem)
    if not any(isinstance(atom, Function) for atom in problem.atoms):
        return replace(problem, monotonicity=Monotonicity(needs.epigraph, needs.hypograph))
    for goal in problem.goals:
        needs.on(goal.body, True, False)
    for rows in problem.rows:
        needs.on(rows.body, rows.sense != ">=", rows.sense != "<=")
    used: list[Atom] = []
    # An atom's users come after it, but a constraint made from a square stands where that square stood.
    for atom in problem.atoms:
        if not isinstance(atom, Function):
            needs.from_constraint(atom)
    for atom in reversed(problem.atoms):
        if isinstance(atom, Function):
            atom = atom.take(np.flatnonzero(needs.epigraph[atom.result] | needs.hypograph[atom.result]))
            needs.through(atom)
        if len(atom):
            used.append(atom)
    return replace(problem, atoms=tuple(used[::-1]), monotonicity=Monotonicity(needs.epigraph, needs.hypograph))


class _Needs:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.box = box_of(problem)
        self.epigraph, self.hypograph = np.zeros(problem.width, bool), np.zeros(problem.width, bool)

    def on(self, body: Affine, epigraph: Bools | bool, hypograph: Bools | bool) -> None:
        """Note that `body` must not be understated where `epigraph` is set, nor overstated where `hypograph` is."""
        if np.all(epigraph) and np.all(hypograph):
            self.epigraph[body.column] = self.hypograph[body.column] = True
            return
        epi, hypo = (side[body.row] if isinstance(side, np.ndarray) else side for side in (epigraph, hypograph))
        rising = body.value > 0
        self.epigraph[body.column[(rising & epi) | (~rising & hypo)]] = True
        self.hypograph[body.column[(rising & hypo) | (~rising & epi)]] = True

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
        epi, hypo = self.epigraph[atom.result], self.hypograph[atom.result]
        if isinstance(atom, Maximum | TailMean):
            self.on(atom.entries, epi[atom.owner], hypo[atom.owner])
        elif isinstance(atom, Norm):
            self._by_size(atom.entries, epi[atom.owner], hypo[atom.owner])
        elif isinstance(atom, Piecewise):
            rise = np.where(np.diff(atom.owner) == 0, np.diff(atom.ys), 0)
            rises, falls = (flagged(atom.owner[1:][steps], len(atom)) for steps in (rise > 0, rise < 0))
            self._by_slope(atom.argument, rises, falls, epi, hypo)
        elif isinstance(atom, Threshold):
            self.on(atom.body, hypo, epi)
        elif isinstance(atom, Choice):
            self.on(atom.chosen, epi, hypo)
            self.on(atom.otherwise, epi, hypo)
            low, high = self._range(atom.chosen.less(atom.otherwise))
            self._by_slope(atom.switch, (high > 0) | (low == 0), low < 0, epi, hypo)
        elif isinstance(atom, Quotient):
            (low, high), (least, most) = self._range(atom.dividend), self._range(atom.divisor)
            self._by_slope(atom.dividend, most >= 0, least < 0, epi, hypo)
            self._by_slope(atom.divisor, low < 0, high >= 0, epi, hypo)
        elif isinstance(atom, Product):
            for factor, other in ((atom.left, atom.right), (atom.right, atom.left)):
                low, high = self._range(other)
                # A factor that acts as a switch must be the integer that it stands for.
                integral = factor.only_uses(self.problem.integral)
                self._by_slope(factor, (high >= 0) | integral, (low < 0) | integral, epi, hypo)
