"""Cones whose two factors differ greatly in size, as `x^2 <= t * 1` does at x = 1000.

With h the head and b the first entry, a cone says `rest^2 <= (h + b)(h - b)`. A solver knows h - b only to the
digits that h leaves over, so once a solve shows the sizes, the factors are scaled to match and it is solved again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, flagged, offsets
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.ir.program import ConeBlock, Program

_LOPSIDED = 300.0
_TRIES = 3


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
            self._cones = cones
            again = self._current().solve(limits, outcome.point)
            if again.point is None:
                break
            outcome = again
        return outcome


def balanced(cones: ConeBlock, point: Floats) -> ConeBlock | None:
    """The same cones, scaled for this point; None if they are well enough scaled."""
    firsts = offsets(cones.owner, len(cones))[:-1]
    first = cones.body.take(firsts)
    head, entry = cones.head.at(point), first.at(point)
    plus, minus = np.maximum(head + entry, 1), np.maximum(head - entry, 1)
    lopsided = (np.maximum(plus / minus, minus / plus) > _LOPSIDED) & (np.diff(offsets(cones.owner, len(cones))) > 1)
    if not lopsided.any():
        return None
    ratio = np.where(lopsided, np.sqrt(minus / plus), 1.0)
    up, down = (cones.head + first).tidy() * (ratio / 2), (cones.head - first).tidy() * (0.5 / ratio)
    rest = cones.body * (~flagged(firsts, len(cones.body))).astype(float)
    body = Affine.sum([rest, (up - down).gathered(firsts, len(cones.body))])
    return ConeBlock((up + down).tidy(), body.tidy(), cones.owner)
