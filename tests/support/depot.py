"""Random depots, and a minute-by-minute simulator of their plans that shares no code with the library."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from support import entries

MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class Visit:
    """Times are in minutes from the calendar's start."""

    arrives: int
    leaves: int
    need: float


@dataclass(frozen=True)
class Case:
    visits: tuple[Visit, ...]
    start: datetime = datetime(2025, 1, 31, 12)
    zone: str = "Europe/Berlin"
    hours: int = 24
    step: int = 60
    power: float = 10
    plugs: int | None = None
    efficiency: float = 1
    base: float = 0
    # From this local hour, this price.
    rates: tuple[tuple[int, float], ...] = ((0, 0.1), (6, 0.2), (17, 0.4), (21, 0.15))
    demand_charge: float = 3

    def at(self, minutes):
        return self.start.replace(tzinfo=ZoneInfo(self.zone)).astimezone(UTC) + minutes * MINUTE

    def local(self, minutes):
        return self.at(minutes).astimezone(ZoneInfo(self.zone))

    def price(self, minutes):
        return [price for hour, price in self.rates if hour <= self.local(minutes).hour][-1]

    def moved(self, zone):
        return replace(self, zone=zone)

    @property
    def spec(self):
        rows = (f"v{k},{self.at(v.arrives)},{self.local(v.leaves)},{v.need}" for k, v in enumerate(self.visits))
        visits = "\n".join(["name,arrives,leaves,need", *rows])
        rates = "\n".join(["from,price [EUR/kWh]", *(f"{hour}:00,{price}" for hour, price in self.rates)])
        return f'''
calendar days {{
  from = "{self.start}", until = "{self.at(60 * self.hours)}", step = {self.step} min, zone = "{self.zone}"
}}
tariff bill {{ calendar = days, demand_charge = {self.demand_charge} EUR/kW, rates = """\n{rates}\n""" }}
depot yard {{
  calendar = days, tariff = bill, power = {self.power} kW, plugs = {"none" if self.plugs is None else self.plugs}
  efficiency = {self.efficiency}, base_load = {self.base} kW, visits = """\n{visits}\n"""
}}
minimize cost: bill.total
'''


def bill_of(case, drawn):
    """The bill for the vehicles' power in each minute. A meter takes each period's mean."""
    energy, peaks = 0, defaultdict(float)
    for first in range(0, 60 * case.hours, case.step):
        minutes = range(first, min(first + case.step, 60 * case.hours))
        mean = case.base + sum(drawn[minute] for minute in minutes) / len(minutes)
        energy += sum(mean / 60 * case.price(minute) for minute in minutes)
        month = case.local(first).month
        peaks[month] = max(peaks[month], mean)
    return energy + case.demand_charge * sum(peaks.values())


def confirm(case, result):
    """Play the sessions through. Each period's energy is drawn evenly while the vehicle is on its plug."""
    charge, table = entries(result.variables["yard.charge"]), result.tables["yard.sessions"]
    sessions = {name: entries(series) for name, series in table.items()}
    drawn, taken = defaultdict(float), set()
    for k, visit in enumerate(case.visits):
        key, gained = (f"v{k}",), 0
        if key in sessions["plug"]:
            start, end = ((datetime.fromisoformat(sessions[n][key]) - case.at(0)) // MINUTE for n in ("start", "end"))
            plug = sessions["plug"][key]
            assert visit.arrives <= start < end <= visit.leaves and 1 <= plug <= (case.plugs or len(case.visits))
            for minute in range(start, end):
                assert (plug, minute) not in taken
                taken.add((plug, minute))
                period = minute // case.step
                on_plug = min(end, (period + 1) * case.step) - max(start, period * case.step)
                power = charge[*key, period + 1] * case.step / on_plug
                assert power <= case.power + 1e-5
                drawn[minute] += power
                gained += case.efficiency * power / 60
            assert gained == pytest.approx(sessions["energy"][key], abs=1e-4)
        possible = case.efficiency * case.power * (visit.leaves - visit.arrives) / 60
        assert gained == pytest.approx(min(visit.need, possible), abs=1e-4)
    assert bill_of(case, drawn) == pytest.approx(result.objective, rel=1e-6, abs=1e-4)


def first_come(case):
    """The vehicles' power in each minute, if each takes the first free plug and charges at once."""
    rest = {k: visit.need for k, visit in sorted(enumerate(case.visits), key=lambda one: one[1].arrives)}
    drawn = defaultdict(float)
    for minute in range(60 * case.hours):
        here = [k for k in rest if case.visits[k].arrives <= minute < case.visits[k].leaves and rest[k] > 1e-9]
        for k in here[: case.plugs]:
            power = min(case.power, 60 * rest[k] / case.efficiency)
            rest[k] -= case.efficiency * power / 60
            drawn[minute] += power
    return drawn
