"""A `depot` instance's data as arrays, for its replay and its guide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import times
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.depot.periods import Calendar


@dataclass(frozen=True, eq=False)
class Yard:
    """Arrays by visit, and by entry of `Present`: its `visit` and its `period`, both as positions from 0.

    `whole` is the visit whose need each one shares, and `owed` is 0 for all but those.
    """

    calendar: Calendar
    names: Keys
    arrives: Ints
    leaves: Ints
    whole: Ints
    owed: Floats
    efficiency: float
    present: Keys
    visit: Ints
    period: Ints

    @classmethod
    def of(cls, view: View) -> Yard:
        names, present = view.keys("visit"), view.keys("Present")
        return cls(
            Calendar.of(view.part("calendar")),
            names,
            times.counts_of(view.values("visit.arrives")),
            times.counts_of(view.values("visit.leaves")),
            names.find(Keys.of(view.values("whole").astype(np.int64))),
            view.values("owed", names, 0.0),
            view.scalar("efficiency"),
            present,
            names.find(Keys.of(present.columns[0])),
            present.columns[1] - 1,
        )


class VisitGuide:
    """What a depot's guides share. Their binary `choice` has a visit as its first index and a period as its last."""

    def __init__(self, view: View, yard: Yard, choice: str) -> None:
        self.view = view
        self.yard = yard
        self.choice = view.symbol(choice)
        self.prefix = f"{view.instance.name}."
        indices = view.keys(choice).columns
        self.entries = yard.present.find(Keys.of(indices[0], indices[-1]))
        self.parts = len(np.unique(yard.visit[self.entries]))

    def variants(self, chosen: Bools) -> Bools:
        """The periods next to each change within a visit, such as a session's ends."""
        edge = (
            (chosen[1:] != chosen[:-1]) & (np.diff(self.entries) == 1) & (np.diff(self.yard.visit[self.entries]) == 0)
        )
        return np.asarray(np.append(edge, False) | np.append(False, edge))

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The visits that arrive closest to one of them."""
        visit = self.yard.visit[self.entries]
        visits = np.unique(visit)
        arrives = self.yard.arrives[visits]
        distance = np.abs(arrives - generator.choice(arrives)) * (1 + generator.random(len(visits)))
        return np.isin(visit, visits[np.argsort(distance)[:size]])
