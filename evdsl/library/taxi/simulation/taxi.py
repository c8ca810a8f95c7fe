"""A taxi, and what it has been told to do."""

from dataclasses import dataclass, field
from typing import NamedTuple

from evdsl.library.taxi.simulation.log import Purpose


@dataclass(slots=True)
class Stop:
    """The taxi is due at `time`, which further riders may push back as far as `deadline`."""

    request: int
    place: int
    boards: bool
    time: float
    deadline: float


class Errand(NamedTuple):
    """An empty drive after the last drop-off. A request cancels it, unless it leads to a station."""

    place: int
    purpose: Purpose
    station: int | None = None


@dataclass(slots=True)
class Taxi:
    """A taxi. `place`, `charge` and `since` describe the start of its present drive, wait or charging session."""

    number: int
    place: int
    charge: float
    since: float = 0.0
    riders: int = 0
    stops: list[Stop] = field(default_factory=list)
    errand: Errand | None = None
    # Set from the order to charge until the taxi leaves the plug.
    station: int | None = None
    arrival: float = 0.0
    # The number of the taxi's latest event. Earlier ones in the queue are out of date, and are skipped.
    event: int = 0

    @property
    def heading(self) -> int:
        return self.stops[0].place if self.stops else self.errand.place if self.errand else self.place
