"""A guide for a depot's charging curve: when each battery passes each bend of the curve.

It takes the relaxed plan's states of charge, and brings charging forward wherever the curve could not keep up.
That may be more than the connection can carry, so later proposals move towards charging at an even pace.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.keys import Keys
from evdsl.library.depot.yard import VisitGuide, Yard

_EVEN_SHARES = (0.0, 0.3, 0.6, 1.0)
_TINY = 1e-9


class TaperGuide(VisitGuide):
    def __init__(self, view: View, yard: Yard) -> None:
        super().__init__(view, yard, "past_bend")

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        view, yard = self.view, self.yard
        sizes = view.values("visit.battery")[yard.visit]
        charges, fill_times = view.values("knot.charge"), view.values("knot.fill_time")
        plugged = view.values("plugged", yard.present, 1.0) if view.has("plugged") else 1.0
        available = yard.efficiency * view.values("most") * plugged * yard.calendar.hours[yard.period] / sizes
        filled = np.interp(view.values("stored") / sizes, charges, fill_times)

        # In fill time, each entry must reach that of every later one, less the time that is available in between.
        whole = yard.whole[yard.visit]
        order = np.lexsort((yard.period, whole != yard.visit, whole))
        # Each visit's clock starts so far on that it never bears on the visit before.
        clock = np.cumsum(available[order]) + whole[order] * (fill_times[-1] + 1)
        filled[order] = clock + np.maximum.accumulate((filled[order] - clock)[::-1])[::-1]

        # At an even pace, a visit's fill time rises with the time that has been available to it.
        firsts, counts = np.unique(whole[order], return_index=True, return_counts=True)[1:]
        spent = np.cumsum(available[order])
        spent -= np.repeat((spent - available[order])[firsts], counts)
        start = np.interp(view.values("visit.starts_with")[whole[order]] / sizes[order], charges, fill_times)
        end, in_all = (np.repeat(values[firsts + counts - 1], counts) for values in (filled[order], spent))
        even = np.empty_like(filled)
        even[order] = start + (end - start) * spent / np.maximum(in_all, _TINY)

        bends = view.values("knot.fill_time", Keys.of(view.keys("past_bend").columns[1]))
        for share in _EVEN_SHARES:
            passed: Bools = (share * even + (1 - share) * filled)[self.entries] > bends + _TINY
            yield passed.astype(float)
