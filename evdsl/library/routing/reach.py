"""Bounds that hold on every tour of one kind of vehicle: on the time, the charge and the load at each place."""

from __future__ import annotations

import numpy as np

from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.transport.paths import least_from

# Sums of the same numbers in another order must not decide what is feasible.
ROUNDING = 1e-9


class Reach:
    """`earliest` and `latest` are for the start of service. `there` and `back` are the least driving times."""

    def __init__(self, case: RoutingCase, kind: Kind) -> None:
        size, depot = case.size, kind.depot
        stations = range(size, len(case.time))
        self.there, self.back = (least_from(time, [depot])[:size] for time in (case.time, case.time.T))
        with np.errstate(invalid="ignore"):
            self.earliest = np.maximum(case.opens, case.opens[depot] + case.service[depot] + self.there)
            self.latest = np.fmin(case.closes, case.closes[depot] - case.service - self.back)
        self.earliest[depot], self.latest[depot] = case.opens[depot], case.closes[depot]
        self.most_charge = np.maximum(
            kind.starting - least_from(kind.energy, [depot]), kind.full - least_from(kind.energy, stations)
        )[:size]
        self.least_charge = kind.lowest + least_from(kind.energy.T, [depot, *stations])[:size]
        self.most_charge[depot] = kind.starting
        self.load = np.maximum(case.dropoff, case.pickup + np.sqrt(case.squared_margin))
        self.carries = self.load <= kind.capacity * (1 + ROUNDING)
        self.in_time = self.earliest <= self.latest + ROUNDING
        self.in_range = self.most_charge >= self.least_charge - ROUNDING
