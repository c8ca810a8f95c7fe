"""A day's figures, after Table 4.6 of Jamshidi's thesis, and its time series."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.keys import Keys, Labels, unlabelled
from evdsl.ir.result import Series
from evdsl.library.taxi.simulation.case import KINDS, DayCase
from evdsl.library.taxi.simulation.forecast import mean_number
from evdsl.library.taxi.simulation.log import ChargingSession, Drive, Log, RiderStop, by_column

# A relocation has paid off if the taxi picks someone up within this many hours of setting off.
_SOON = 20 / 60


def _ratio(part: float, total: float) -> float:
    return part / total if total else math.nan


class Day:
    """Works out the reports from a day's log."""

    def __init__(self, case: DayCase, log: Log) -> None:
        self.case = case
        self.log = log
        self.drives = by_column(log.drives, Drive)
        self.sessions = by_column(log.sessions, ChargingSession)
        self.legs = self.drives["origin"], self.drives["destination"]
        self.kind = case.stations.kind[self.sessions["station"]]
        self.requests = [request for request in log.draw.requests if request.time < log.ending]
        calls = by_column(log.calls, RiderStop)
        self.pickups = {name: column[calls["boards"]] for name, column in calls.items()}
        self.edges = np.arange(case.steps + 1) * case.settings.step

    def totals(self) -> dict[str, Series]:
        """The figures for the entire day."""
        case = self.case
        sessions = self.sessions
        purpose = self.drives["purpose"]
        served = [self.requests[number] for number in self.pickups["request"].tolist()]
        distance = case.city.distance[self.legs]
        hours = case.city.time[self.legs].sum()
        relocating = purpose == "relocation"
        visiting = np.isin(purpose, ("to_station", "from_station"))
        gained, plugged = sessions["after"] - sessions["before"], sessions["end"] - sessions["start"]
        direct = sum(case.city.time[request.origin, request.destination] for request in served)
        waited = self.pickups["time"].sum() - sum(request.time for request in served)
        by_day = 100 * case.price @ np.diff(self._gained_by_edges().sum(axis=1))
        refill = case.fleet.size * case.fleet.start - sum(self.log.charges)
        asked = sum(case.city.distance[request.origin, request.destination] for request in self.requests)
        figures: dict[str, tuple[float, str]] = {
            "requests": (len(self.requests), ""),
            "accepted": (len(served), ""),
            "rejected": (len(self.log.rejections), ""),
            "rejected_for_charge": (sum(rejection.for_charge for rejection in self.log.rejections), ""),
            "accepted_share": (_ratio(len(served), len(self.requests)), ""),
            "stranded": (self._stranded(), ""),
            "mean_request": (_ratio(asked, len(self.requests)), "km"),
            "mean_wait": (60 * _ratio(waited, len(served)), "min"),
            "distance": (distance.sum(), "km"),
            "driving_time": (hours, "h"),
            "distance_per_request": (_ratio(distance.sum(), len(served)), "km"),
            "driving_over_direct": (_ratio(hours, direct), ""),
            "relocations": (relocating.sum(), ""),
            "distance_per_relocation": (_ratio(distance[relocating].sum(), relocating.sum()), "km"),
            "relocation_distance": (distance[relocating].sum(), "km"),
            "relocation_success": (_ratio(self._paid_off(), relocating.sum()), ""),
            "charger_trips": (len(gained), ""),
            "distance_per_charger_trip": (_ratio(distance[visiting].sum(), len(gained)), "km"),
            "charger_distance": (distance[visiting].sum(), "km"),
            "queueing_time": ((sessions["start"] - sessions["arrival"]).sum(), "h"),
            **{f"{name}_charging_time": (plugged[self.kind == k].sum(), "h") for k, name in enumerate(KINDS)},
            "electricity_cost": (by_day, ""),
            "charge_left": (100 * sum(self.log.charges) / case.fleet.size, "%"),
            "night_batteries": (refill, ""),
            "electricity_cost_with_night": (by_day + 100 * case.settings.refill_price * refill, ""),
            "gained_over_spent": (_ratio(gained.sum(), case.city.use[self.legs][visiting].sum()), ""),
            **{f"{name}_batteries_gained": (gained[self.kind == k].sum(), "") for k, name in enumerate(KINDS)},
        }
        return {name: Series(unlabelled(1), np.array([value], float), unit) for name, (value, unit) in figures.items()}

    def by_step(self, planned: Floats | None) -> dict[str, Series]:
        """The time series. Requests count in the step in which they are made, and charge is that at the step's end.

        Numbers of taxis are means over the step. `planned` is the day plan's taxis on charge, if there was a plan.
        """
        case = self.case
        sessions = self.sessions
        charge = 100 * self._charge_by_edges()[1:]
        step = case.step_at(np.array([request.time for request in self.requests]))
        series = {
            "requested_in": (np.bincount(step, minlength=case.steps), ""),
            "accepted_in": (np.bincount(step[self.pickups["request"]], minlength=case.steps), ""),
            "mean_charge": (charge.mean(axis=1), "%"),
            "lowest_charge": (charge.min(axis=1), "%"),
            "driving": (mean_number(case, self.drives["start"], self.drives["end"]), ""),
            "queueing": (mean_number(case, sessions["arrival"], sessions["start"]), ""),
        }
        for k, name in enumerate(KINDS):
            start, end = sessions["start"][self.kind == k], sessions["end"][self.kind == k]
            series[f"{name}_charging"] = mean_number(case, start, end), ""
            if planned is not None:
                series[f"{name}_planned"] = planned[k], ""
        labels = Labels(("step",), Keys.of(np.arange(1, case.steps + 1)))
        reached = np.flatnonzero(self.edges[:-1] < self.log.ending - 1e-9)
        return {
            name: Series(labels.take(reached), values[reached].astype(float), unit)
            for name, (values, unit) in series.items()
        }

    def _gained_by_edges(self) -> Floats:
        """The charge that each session has given so far, with a row per boundary between steps."""
        sessions = self.sessions
        hours = np.clip(self.edges[:, None] - sessions["start"], 0, sessions["end"] - sessions["start"])
        full_power_gain = self.case.stations.rate[sessions["station"]] * hours
        return np.asarray(self.case.fleet.charged(sessions["before"], full_power_gain) - sessions["before"])

    def _charge_by_edges(self) -> Floats:
        """Each taxi's charge, with a row per boundary between steps."""
        drives = self.drives
        size = self.case.fleet.size
        use = self.case.city.use[self.legs]
        duration = np.maximum(drives["end"] - drives["start"], 1e-12)
        charges = []
        for edge, gained in zip(self.edges, self._gained_by_edges()):
            used = use * np.clip((edge - drives["start"]) / duration, 0, 1)
            charges.append(np.bincount(self.sessions["taxi"], gained, size) - np.bincount(drives["taxi"], used, size))
        return self.case.fleet.start + np.array(charges, float)

    def _stranded(self) -> int:
        """The number of taxis that ran empty. A battery is at its lowest just before a session, or at the day's end."""
        empty = {session.taxi for session in self.log.sessions if session.before < -1e-9}
        return len(empty | {taxi for taxi, charge in enumerate(self.log.charges) if charge < -1e-9})

    def _paid_off(self) -> int:
        """The number of relocations that were soon followed by a pickup."""
        pickups = [*sorted(zip(self.pickups["taxi"].tolist(), self.pickups["time"].tolist())), (math.inf, 0.0)]
        starts = [(drive.taxi, drive.start) for drive in self.log.drives if drive.purpose == "relocation"]
        return sum(pickups[bisect_left(pickups, (taxi, start))] <= (taxi, start + _SOON) for taxi, start in starts)
