"""Depots with batteries, curves, discharge, panels and storage, and a minute-by-minute simulator of their plans.

It knows the manual, and shares no code with the library.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from math import sqrt

import pytest

from support import entries
from support.depot import MINUTE, Case

SLACK = 1e-4
# The sun's share of the panels' rating changes this often, in minutes.
SUN_STEP = 30


@dataclass(frozen=True)
class Storage:
    size: float
    power: float
    efficiency: float
    reserve: float
    start: float | None


@dataclass(frozen=True)
class Site:
    """`charges` has each visit's state of charge on arrival. `sun` has a share for each `SUN_STEP`."""

    case: Case
    charges: tuple[float, ...]
    battery: float = 40
    curve: tuple[tuple[float, float], ...] = ()
    discharge: float = 0
    reserve: float = 0
    panels: float = 0
    sun: tuple[float, ...] = ()
    storage: Storage | None = None
    export_price: float = 0
    export_limit: float = 100
    connection: float = 100

    @property
    def spec(self):
        case, store = self.case, self.storage
        rows = zip(case.visits, self.charges, strict=True)
        visits = [f"v{k},{case.at(v.arrives)},{case.at(v.leaves)},{v.need},{soc}" for k, (v, soc) in enumerate(rows)]
        visits = "\n".join(["name,arrives,leaves,need,arrival_soc", *visits])
        rates = "\n".join(["from,price [EUR/kWh]", *(f"{hour}:00,{price}" for hour, price in case.rates)])
        sun = "\n".join(["time,share", *(f"{case.at(SUN_STEP * k)},{share}" for k, share in enumerate(self.sun))])
        text = f'''
calendar days {{
  from = "{case.start}", until = "{case.at(60 * case.hours)}", step = {case.step} min, zone = "{case.zone}"
}}
tariff bill {{
  calendar = days, demand_charge = {case.demand_charge} EUR/kW, export_price = {self.export_price} EUR/kWh
  rates = """\n{rates}\n"""
}}
depot yard {{
  calendar = days, tariff = bill, power = {case.power} kW, plugs = {case.plugs or "none"}, base_load = {case.base} kW
  efficiency = {case.efficiency}, battery = {self.battery} kWh, curve = {list(self.curve) or "none"}
  discharge = {self.discharge} kW, reserve = {self.reserve}
  connection = {self.connection} kW, export_limit = {self.export_limit} kW, visits = """\n{visits}\n"""
}}
minimize cost: bill.total
'''
        if self.panels:
            text += f'solar roof {{ depot = yard, size = {self.panels} kW, profile = """\n{sun}\n""" }}\n'
        if store:
            text += f"""storage store {{
  depot = yard, size = {store.size} kWh, power = {store.power} kW, efficiency = {store.efficiency}
  reserve = {store.reserve}, start = {"none" if store.start is None else store.start}
}}"""
        return text

    def periods(self):
        """Each period's number and its minutes."""
        end, step = 60 * self.case.hours, self.case.step
        return [(first // step + 1, range(first, min(first + step, end))) for first in range(0, end, step)]

    def sunshine(self, minutes):
        return sum(self.panels * self.sun[minute // SUN_STEP] for minute in minutes) / len(minutes) if self.sun else 0

    def after_a_minute(self, level, goal):
        """The energy in a battery that charges for a minute as fast as its curve allows, up to `goal`."""
        hours, knots = 1 / 60, [(0, 1), *self.curve, (1, 0)]
        for (_, share), (until, _) in pairwise(knots):
            rate = self.case.efficiency * self.case.power * share
            gain = max(min(rate * hours, min(until * self.battery, goal) - level), 0)
            level, hours = level + gain, hours - gain / rate
        return level

    def goal(self, k):
        """What a visit must leave with: its need, cut to what charging throughout its stay can bring."""
        visit, level = self.case.visits[k], self.charges[k] * self.battery
        wanted = level + visit.need
        for _ in range(visit.arrives, visit.leaves):
            level = self.after_a_minute(level, wanted)
        return level

    def bill(self, loads):
        """For the site's mean power in each period."""
        case, cost, peaks = self.case, 0, defaultdict(float)
        for period, minutes in self.periods():
            load, month = loads[period], case.local(minutes[0]).month
            cost += sum(load / 60 * (case.price(minute) if load > 0 else self.export_price) for minute in minutes)
            peaks[month] = max(peaks[month], load)
        return cost + case.demand_charge * sum(peaks.values())


def _values(result, name):
    return defaultdict(float, entries(result.variables[name]) if name in result.variables else {})


def confirm(site, result):
    """Play the plan through, and bill what the meter sees. Returns the features that the plan made use of."""
    case, used = site.case, set()
    drawn = _vehicles(site, result, used)
    output, loads = _values(result, "roof.output"), {}
    stored = _storage(site, result, used) if site.storage else defaultdict(float)
    for period, minutes in site.periods():
        assert -SLACK <= output[period,] <= site.sunshine(minutes) + SLACK
        load = case.base + (drawn[period] + stored[period]) / (len(minutes) / 60) - output[period,]
        assert -site.export_limit - SLACK <= load <= site.connection + SLACK
        used |= {"solar"} if output[period,] > SLACK else set()
        used |= {"curtailment"} if output[period,] < site.sunshine(minutes) - SLACK else set()
        used |= {"export"} if load < -SLACK else set()
        loads[period] = load
    assert site.bill(loads) == pytest.approx(result.objective, rel=1e-6, abs=SLACK)
    return used


def _vehicles(site, result, used):
    """The energy that the vehicles take in each period, each only in the minutes of its session."""
    case, drawn, taken = site.case, defaultdict(float), set()
    charge, feedback = _values(result, "yard.charge"), _values(result, "yard.feedback")
    sessions = {name: entries(series) for name, series in result.tables["yard.sessions"].items()}
    for k, visit in enumerate(case.visits):
        key, start, end = (f"v{k}",), 0, 0
        level = arrival = site.charges[k] * site.battery
        if key in sessions["plug"]:
            start, end = ((datetime.fromisoformat(sessions[n][key]) - case.at(0)) // MINUTE for n in ("start", "end"))
            held = {(sessions["plug"][key], minute) for minute in range(start, end)}
            assert visit.arrives <= start < end <= visit.leaves and not held & taken
            assert sessions["plug"][key] <= (case.plugs or len(case.visits))
            taken |= held
        for period, minutes in site.periods():
            taken_in, given = (power[*key, period] * len(minutes) / 60 for power in (charge, feedback))
            assert min(taken_in, given) <= SLACK
            before, wanted = level, level + case.efficiency * taken_in - given / case.efficiency
            on_plug = [minute for minute in minutes if start <= minute < end]
            for _ in on_plug:
                lowered = max(level - site.discharge / case.efficiency / 60, wanted)
                level = site.after_a_minute(level, wanted) if wanted > before else lowered
            assert level == pytest.approx(wanted, abs=SLACK)
            assert level >= min(before, site.reserve * site.battery) - SLACK
            used |= {"discharge"} if given > SLACK else set()
            used |= {"curve"} if site.curve and before < level > site.curve[0][0] * site.battery + SLACK else set()
            drawn[period] += taken_in - given
        assert level == pytest.approx(site.goal(k), abs=SLACK)
        assert level - arrival == pytest.approx(sessions["energy"].get(key, 0), abs=SLACK)
    return drawn


def _storage(site, result, used):
    """The energy that the storage takes in each period."""
    store, drawn = site.storage, {}
    charge, discharge = _values(result, "store.charge"), _values(result, "store.discharge")
    first = result.variables["store.stored"].values[-1] if store.start is None else store.start * store.size
    level = first
    for period, minutes in site.periods():
        inwards, outwards = charge[period,], discharge[period,]
        assert min(inwards, outwards) <= SLACK and max(inwards, outwards) <= store.power + SLACK
        for _ in minutes:
            level += (inwards * sqrt(store.efficiency) - outwards / sqrt(store.efficiency)) / 60
            assert store.reserve * store.size - SLACK <= level <= store.size + SLACK
        used |= {"storage"} if outwards > SLACK else set()
        drawn[period] = (inwards - outwards) * len(minutes) / 60
    assert level == pytest.approx(first, abs=SLACK)
    return drawn


def unmanaged_bill(site):
    """With a plug each, every vehicle charges at once. Storage is idle, and panels give all that may be sent out."""
    case, drawn = site.case, defaultdict(float)
    for k, visit in enumerate(case.visits):
        level, goal = site.charges[k] * site.battery, site.goal(k)
        for minute in range(visit.arrives, visit.leaves):
            before, level = level, site.after_a_minute(level, goal)
            drawn[minute] += (level - before) / case.efficiency * 60
    loads = {}
    for period, minutes in site.periods():
        load = case.base + sum(drawn[minute] for minute in minutes) / len(minutes) - site.sunshine(minutes)
        loads[period] = max(load, -site.export_limit)
    return site.bill(loads)
