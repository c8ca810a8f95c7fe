"""The real risk of a full vehicle, found by driving the plan's tours with drawn numbers of riders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.laws import drawn
from evdsl.ir.result import Risk, Series
from evdsl.library.routing.case import case_of
from evdsl.library.routing.legs import Leg

# There are as many samples as fit in so many draws of a stop, up to a limit.
_MOST_DRAWS, _MOST_SAMPLES = 4_000_000, 100_000


def seats_suffice(tours: View, plan: Sequence[Sequence[Leg]]) -> Iterator[Risk]:
    """For each stop that is served, how often all fit on leaving it. The load that leaves the depot is known."""
    task = tours.part("task")
    case = case_of(task)
    if not task.has("uncertainty") or not task.scalar("limited") or not plan:
        return
    samples = min(_MOST_DRAWS // len(case.stops), _MOST_SAMPLES)
    generator, deliveries = np.random.default_rng(0), task.values("dropoff", Keys.of(case.places), 0.0)
    reached = np.full(case.size, np.nan)
    for tour in plan:
        for is_stop, calls in groupby((leg.head for leg in tour), lambda call: case.depots <= call < case.size):
            if is_stop:
                trip = np.array(list(calls))
                aboard = _changes(task, trip, generator, samples).cumsum(axis=0)
                aboard += 0 if case.paired else deliveries[trip].sum()
                reached[trip] = (aboard <= case.kinds[tour[0].kind].capacity * (1 + 1e-9)).mean(axis=1)
    served = np.flatnonzero(~np.isnan(reached))
    labels = Labels(("s",), Keys.of(case.places[served]))
    promised = Series(labels, 1 - task.values("risk", labels.keys))
    yield Risk("seats_suffice", tours.instance.span, promised, Series(labels, reached[served]), samples)


def _changes(task: View, trip: Ints, generator: np.random.Generator, samples: int) -> Floats:
    """Samples of what each stop of a trip adds to the load."""
    case, law = case_of(task), task.scalar("uncertainty.law")
    stops, step = Keys.of(case.places[trip]), task.scalar("load_step")

    def draw(mean: Floats, deviation: Floats) -> Floats:
        return np.asarray(drawn(generator, law, mean[:, None], deviation[:, None], samples) / step)

    pickup, dropoff, deviation = (task.values(f"calls.{name}", stops) for name in ("pickup", "dropoff", "deviation"))
    if case.paired:
        riders = draw(pickup, deviation * case.is_origin[trip])
        return np.asarray(riders - riders[Keys.of(trip).find(Keys.of(case.partner[trip]))])
    if law in ("normal", "moments"):
        # The difference has a deviation of its own, since in records the two go together.
        return draw(pickup - dropoff, deviation)
    on, off = (task.values(f"uncertainty.{name}_sd", stops) for name in ("pickup", "dropoff"))
    return np.asarray(draw(pickup, on) - draw(dropoff, off))
