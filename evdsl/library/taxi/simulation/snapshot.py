"""The fleet as the planner sees it at one moment, and tables for the specs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.taxi.simulation.world import World

SpecTable = dict[str, list[Any]]
NO_STATION, UNSEEN = -1, -2


def table(headings: str, rows: Iterable[tuple[Any, ...]]) -> SpecTable:
    """Columns for `Spec.with_values`, from rows and their headings, which are separated by spaces."""
    listed = list(rows)
    return {name: [row[position] for row in listed] for position, name in enumerate(headings.split())}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of each taxi, as it will be once its tour and errand are done.

    Attributes:
        place: Where it will be free.
        wait: How long from now that is.
        charge: Its charge then, or its charge now if it is on a plug.
        station: The station that it has been sent to or is at, or `NO_STATION`, or `UNSEEN` if the planner has no say.
        plugged: Whether it is on a plug.
        orderable: Whether it has no errand, and is free soon enough to be given one.
    """

    now: float
    place: Ints
    wait: Floats
    charge: Floats
    station: Ints
    plugged: Bools
    orderable: Bools

    @classmethod
    def of(cls, world: World) -> Snapshot:
        taxis = world.taxis
        place, time, charge = map(np.array, zip(*map(world.after_errand, taxis)))
        plugged = np.zeros(len(taxis), bool)
        for taxi in (taxi for station in world.plugged for taxi in station):
            plugged[taxi.number] = True
            charge[taxi.number] = world.charge_on_plug(taxi, world.now)
        station = np.array([NO_STATION if taxi.station is None else taxi.station for taxi in taxis])
        wait = np.maximum(time - world.now, 0)
        unengaged = np.array([taxi.errand is None for taxi in taxis]) & (station < 0)
        orderable = unengaged & (wait <= world.case.settings.look_ahead)
        return cls(world.now, place, wait, np.minimum(charge, 1), station, plugged, orderable)

    def off_stations(self) -> Snapshot:
        """The same, without the taxis that are at a station or on their way to one."""
        station = np.where(self.station == NO_STATION, NO_STATION, UNSEEN)
        return replace(self, station=station, plugged=np.zeros_like(self.plugged))
