"""A `depot` instance's data as arrays, for its replay and its guide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import times
from evdsl.ir.arrays import Floats, Ints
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
