"""Drawing a day's requests, and where its taxis start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import Ints
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.limits import require_size


class RideRequest(NamedTuple):
    """For one rider, who is ready at once."""

    number: int
    time: float
    origin: int
    destination: int


@dataclass(frozen=True, eq=False)
class Draw:
    """One random day: its requests in order of time, and the place where each taxi starts."""

    requests: list[RideRequest]
    starts: Ints


def actual_day(case: DayCase, seed: int) -> Draw:
    """A Poisson number of requests in each step. The policy has no part in the draw, so policies can be compared."""
    generator = np.random.default_rng([seed, 0])
    expected = case.settings.requests * case.bias * case.share
    if case.settings.noise:
        expected *= np.maximum(generator.normal(1, case.settings.noise, case.steps), 0)
    require_size(int(expected.sum()), case.span)
    return _draw(case, generator.poisson(expected), generator)


def forecast_day(case: DayCase, seed: int, number: int) -> Draw:
    """The expected number in each step, drawn independently of the actual day."""
    require_size(int(case.settings.requests), case.span)
    counts = np.rint(case.settings.requests * case.share).astype(np.int64)
    return _draw(case, counts, np.random.default_rng([seed, 1 + number]))


def _draw(case: DayCase, counts: Ints, generator: np.random.Generator) -> Draw:
    trips = case.trips
    steps = np.repeat(np.arange(case.steps), counts)
    times = np.sort(steps + generator.random(len(steps))) * case.settings.step
    pairs, starts = (generator.choice(len(trips.share), size, p=trips.share) for size in (len(steps), case.fleet.size))
    ends = trips.origin[pairs], trips.destination[pairs], trips.origin[starts]
    origins, destinations, places = (trips.spot_near(end, generator) for end in ends)
    columns = times.tolist(), origins.tolist(), destinations.tolist()
    return Draw([RideRequest(number, *row) for number, row in enumerate(zip(*columns))], places)
