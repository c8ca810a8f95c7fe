"""What the spec's objective charges for each part of a tour, as far as a heuristic can see it."""

from __future__ import annotations

from dataclasses import dataclass

from evdsl.ir.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """The costs of a case's tours. An infinite one forbids what it prices.

    Attributes:
        hop: Of driving straight between two points, by kind of vehicle.
        follows: Whether one place may be the next after another, by kind of vehicle and by whatever stations.
        vehicle: Of using a vehicle, by kind.
        session: Of plugging in, by kind and station.
        energy: Of a kWh gained, by kind and station.
        site: Of using a station at all.
        reload: Of one more trip, by kind.
        skipping: Of leaving a stop out, by place. The two ends of a request go together, and their costs add.
        most_vehicles: How many may be used, of all kinds together.
    """

    hop: Floats
    follows: Bools
    vehicle: Floats
    session: Floats
    energy: Floats
    site: Floats
    reload: Floats
    skipping: Floats
    most_vehicles: int
