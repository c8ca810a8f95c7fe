"""Cones whose two factors differ greatly in size, as `x^2 <= t * 1` does at x = 1000.

With h the head and b the first entry, a cone says `rest^2 <= (h + b)(h - b)`. A solver knows h - b only to the
digits that h leaves over, so once a solve shows the sizes, the factors are scaled to match and it is solved again.
`scaling` has done the same beforehand, from its estimate of the sizes.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged, offsets, total
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.ir.program import ConeBlock, Program

# A cone is rescaled where one factor is this many times the other, and the model solved at most so many times more.
_LOPSIDED = 300.0
_TRIES = 3
# Two optima this close are the same.
_SAME = 1e-6
# Below the first size a solver's absolute tolerance matters, and below the second a cone counts as empty.
_SMALL, _EMPTY = 0.1, 1e-5


class BalancedSession(Session):
    def __init__(self, program: Program, load: Callable[[Program], Session]) -> None:
        self._load, self._cones = load, program.cones
        self._inner, self._loaded = load(program), program
        super().__init__(program, self._inner.solver)

    @property
    def native(self) -> object:
        return self._current().native

    def _current(self) -> Session:
        if self._loaded is not self.program or self._inner.program.cones is not self._cones:
            self._inner, self._loaded = self._load(replace(self.program, cones=self._cones)), self.program
        return self._inner

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        outcome = self._current().solve(limits, start)
        for _ in range(_TRIES):
            if outcome.point is None or limits.over or (cones := balanced(self._cones, outcome.point)) is None:
                break
            again = self._solve_with(cones, limits, outcome.point)
            if again is None:
                break
            # The second solve may fall to a solver without duals. If it confirms the optimum, the first one's hold.
            confirms = again.duals is None and math.isclose(again.bound, outcome.bound, rel_tol=_SAME)
            outcome = replace(again, duals=outcome.duals) if confirms and again.ending == "optimal" else again
        return outcome

    def _solve_with(self, cones: ConeBlock, limits: Limits, start: Floats | None) -> Outcome | None:
        """The outcome with these cones, which are kept if they give a point."""
        before, self._cones = self._cones, cones
        with suppress(SolverError):
            outcome = self._current().solve(limits, start)
            if outcome.point is not None:
                return outcome
        self._cones = before
        return None


def balanced(cones: ConeBlock, point: Floats) -> ConeBlock | None:
    """The same cones, scaled for this point; None if they are well enough scaled."""
    head, entry, norm = cones.head.at(point), _first_entries(cones).at(point), cones.norms(point)
    others = ~flagged(offsets(cones.owner, len(cones))[:-1], len(cones.body))
    rest = np.sqrt(total(cones.owner, cones.body.at(point) ** 2 * others, len(cones)))
    missed = (rest > _EMPTY) & (rest < _SMALL) & (rest**2 - (head + entry) * (head - entry) > 1e-5 * rest**2)
    floor = np.where(missed, rest**2 / np.maximum(norm + np.abs(entry), _EMPTY), 1.0)
    plus, minus = np.maximum(head + entry, floor), np.maximum(head - entry, floor)
    lopsided = (np.maximum(plus / minus, minus / plus) > _LOPSIDED) & (np.diff(offsets(cones.owner, len(cones))) > 1)
    if not (lopsided | missed).any():
        return None
    ratio = np.where(lopsided | missed, np.sqrt(minus / plus), 1.0)
    return rescaled(cones, ratio, 1 / np.where(missed, rest, 1.0))


def factors_of(cones: ConeBlock) -> tuple[Bools, Affine, Affine, Affine]:
    """Which cones are rotated, h + b, h - b, and the entries: without b where a cone is rotated.

    A rotated cone, `rest^2 <= u v`, is known by the columns that its head and its first entry share.
    """
    first = _first_entries(cones)
    plus, minus = (cones.head + first).tidy(), (cones.head - first).tidy()
    rotated = np.minimum(plus.counts(), minus.counts()) < cones.head.counts() + first.counts()
    rotated &= np.diff(offsets(cones.owner, len(cones))) > 1
    others = ~flagged(offsets(cones.owner, len(cones))[:-1][rotated], len(cones.body))
    return rotated, plus, minus, (cones.body * others.astype(float)).tidy()


def _first_entries(cones: ConeBlock) -> Affine:
    return cones.body.take(offsets(cones.owner, len(cones))[:-1])


def rescaled(cones: ConeBlock, ratio: Floats, zoom: Floats) -> ConeBlock:
    """Multiply h + b by `ratio` and divide h - b by it, then multiply the whole cone by `zoom`."""
    firsts, first = offsets(cones.owner, len(cones))[:-1], _first_entries(cones)
    # Where the ratio is 1, h and b are kept as they are: a sum and a difference would lose the digits of the smaller.
    turned = (ratio != 1).astype(float)
    up = (cones.head + first).tidy() * (turned * ratio / 2)
    down = (cones.head - first).tidy() * (turned / ratio / 2)
    head = Affine.sum([cones.head * (1 - turned), up, down])
    kept = cones.body * (~flagged(firsts[ratio != 1], len(cones.body))).astype(float)
    body = Affine.sum([kept, (up - down).gathered(firsts, len(cones.body))])
    return ConeBlock((head * zoom).tidy(), (body * zoom[cones.owner]).tidy(), cones.owner)
