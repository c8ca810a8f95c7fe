"""What a plan of blocks hands on to the next stage: the stays at a depot, and the load of the stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir import members, times
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.buses.case import BY_DEPOT, DAY, FIRST_STATION
from evdsl.library.buses.duties import Duties
from evdsl.library.buses.timetable import spelt
from evdsl.library.depot.periods import Calendar, Local
from evdsl.library.signatures import ANY, Signature, instance_of, view_of
from evdsl.library.sources import cells_of, full_table, nowhere

_BATTERY = instance_of("blocks_battery")
# A need below this many kWh is the solver's noise.
_NOISE = 1e-6


@Signature(
    takes={"battery": _BATTERY, "depot": ANY},
    keys=("number",),
    numbers=("vehicle", "arrives", "leaves", "need", "battery", "arrival_soc", "power"),
)
def block_stays(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each night, and for each top-up, with clock times that a `depot` repeats daily."""
    battery = view_of(arguments[0])
    task, duties = battery.part("links.task"), Duties(battery.part("links"), battery)
    case, links, ways, pools = duties.case, duties.links, duties.ways, duties.case.pools
    is_here = np.ones(len(links.pool), bool)
    if arguments[1].value != "":
        is_here = case.depots[pools.depot[links.pool]] == members.code(members.from_text(spelt(arguments[1])[0]))
    elif len(case.depots) > 1:
        name = task.instance.name.removesuffix(".task")
        hint = f"write `stays north {{ blocks = {name}, depot = ... }}` for each, and use `north.visits`"
        raise SpecError(f"`{name}.stays` would mix the stays of several depots", spec.span, hint)

    is_night = links.after == case.size
    charge = np.where(is_night, duties.ends_with, duties.gets_there_with)
    need = np.where(is_night, pools.starting[links.pool] - charge, duties.gain * (links.via == BY_DEPOT))
    arrives = np.where(is_night, ways.arrives, ways.plugs_in)
    leaves = np.where(is_night, duties.pulls_out + DAY, ways.plugs_in + ways.stay)
    rows = np.flatnonzero(is_here & (need > _NOISE))
    # Whole seconds, rounded outwards so that the stay can still bring the need.
    first, last = np.floor(arrives[rows] * 3600 + 1e-6), np.ceil(leaves[rows] * 3600 - 1e-6)
    pool, kinds = links.pool[rows], Keys.of(case.kinds[pools.kind[links.pool[rows]]])
    most = task.values("depot_power" if task.has("power") else "fleet.top_power", kinds)
    columns = {
        "vehicle": duties.vehicle[rows].astype(float),
        "arrives": first % 86_400 / 3600,
        "leaves": (first % 86_400 + np.clip(last - first, 1, 86_400)) / 3600,
        "need": need[rows],
        "battery": pools.full[pool],
        "arrival_soc": (charge[rows] / pools.full[pool]).clip(0, 1),
        "power": np.where(np.isfinite(most), most, np.nan),
    }
    if not len(rows):
        # A depot must have a visit, so where no bus charges it gets one that needs nothing.
        idle = {"vehicle": 0.0, "arrives": 0.0, "leaves": 1.0, "need": 0.0, "power": task.values("depot_power").min()}
        columns = {name: np.array([idle.get(name, np.nan)]) for name in columns}
    cells = {
        name: replace(cells_of(values), on_clock=name in ("arrives", "leaves")) for name, values in columns.items()
    }
    return TableData(Keys.of(np.arange(1, len(columns["need"]) + 1)), cells, nowhere)


@Signature(
    takes={"battery": _BATTERY, "calendar": instance_of("calendar")}, keys=("station", "period"), numbers=("power",)
)
def station_loads(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each station's mean power in each period, if the sessions recur daily and charge from the moment they begin."""
    battery, calendar = view_of(arguments[0]), Calendar.of(view_of(arguments[1]))
    duties = Duties(battery.part("links"), battery)
    case, hours = duties.case, duties.charging_time
    efficiency = battery.values("links.task.fleet.charging_efficiency")[case.pools.kind[duties.links.pool]]
    first, last = Local.at(calendar.edges[[0, -1]], calendar.zone).walls // times.DAY
    midnights = np.arange(first - int(case.end.max() // DAY) - 1, last + 2)[:, None] * times.DAY

    def counts(values: Floats) -> Ints:
        return np.rint(values * times.HOUR).astype(np.int64)

    loads = np.zeros((len(case.stations), calendar.size))
    for station, load in enumerate(loads):
        rows = np.flatnonzero((duties.links.via == FIRST_STATION + station) & (duties.gain > _NOISE))
        if len(rows):
            begins = times.readings_of((midnights + counts(duties.ways.plugs_in[rows])).ravel(), calendar.zone)[0]
            length, power = counts(hours[rows]), duties.gain[rows] / efficiency[rows] / hours[rows]
            ends = begins + np.tile(length, len(midnights))
            load[:] = calendar.mean_of(begins, ends, np.tile(power, len(midnights)))
    site, period = np.nonzero(loads > _NOISE)
    return full_table(Keys.of(case.stations[site], period + 1), power=loads[site, period])
