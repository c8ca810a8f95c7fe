"""Everything that happened in a day. The reports and the check are worked out from this alone.

`order` numbers the drives, calls and sessions together, so that a taxi's are in order even where they take no time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from evdsl.ir.arrays import Array
from evdsl.library.taxi.simulation.requests import Draw

Purpose = Literal["tour", "relocation", "to_station", "from_station"]


class Drive(NamedTuple):
    order: int
    taxi: int
    origin: int
    destination: int
    start: float
    end: float
    purpose: Purpose


class RiderStop(NamedTuple):
    """A rider gets in or out, from `time` on."""

    order: int
    taxi: int
    request: int
    place: int
    time: float
    boards: bool


class ChargingSession(NamedTuple):
    """A stay at a station: in its queue from `arrival`, and on a plug from `start`."""

    order: int
    taxi: int
    station: int
    arrival: float
    start: float
    end: float
    before: float
    after: float


class Rejection(NamedTuple):
    """A request that no taxi took. `for_charge` means that one had the time and a seat, but was low or charging."""

    request: int
    for_charge: bool


@dataclass
class Log:
    """`ending` is when requests stopped, and `charges` is what each taxi had left after its last drive."""

    draw: Draw
    drives: list[Drive] = field(default_factory=list)
    calls: list[RiderStop] = field(default_factory=list)
    sessions: list[ChargingSession] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    ending: float = 0.0
    charges: list[float] = field(default_factory=list)

    def next_order(self) -> int:
        return len(self.drives) + len(self.calls) + len(self.sessions)


def by_column(records: Sequence[tuple[object, ...]], kind: type[tuple[object, ...]]) -> dict[str, Array]:
    """Turn records of one named-tuple class into an array per field."""
    types = {name: hint if hint in (int, float, bool) else str for name, hint in kind.__annotations__.items()}
    return {name: np.array([row[k] for row in records], hint) for k, (name, hint) in enumerate(types.items())}
