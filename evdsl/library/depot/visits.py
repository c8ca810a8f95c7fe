"""Read visits as planners list them and as charging networks export them."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from evdsl.data import headers
from evdsl.data.cell_units import unit_in_heading
from evdsl.data.dates import match_date
from evdsl.data.grid import Grid
from evdsl.data.readers import Argument
from evdsl.data.sheet import ColumnSpec, TableSpec
from evdsl.data.stamps import is_stamp
from evdsl.data.values import interpret
from evdsl.diagnostics import Diagnostic, Source, Span, SpecError, counted
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Bools, Floats
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import parse_unit
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.depot import weeks
from evdsl.library.depot.grids import cells_in, fault_at, listed, texts_of
from evdsl.library.depot.periods import Local

_HEADINGS = {
    "name": (
        "vehicle",
        "vehicle_id",
        "vehicle_name",
        "van",
        "bus",
        "car",
        "truck",
        "ev",
        "visit",
        "session_id",
        "session",
        "id",
    ),
    "arrives": (
        *("arrival", "arrival_time", "arrive", "arrived", "connection_time", "connect_time", "connected", "plug_in"),
        *("plug_in_time", "start", "start_time", "start_date_time", "session_start", "returns", "return", "from"),
    ),
    "leaves": (
        *("departure", "departure_time", "depart", "departs", "leave", "disconnect_time", "disconnected", "plug_out"),
        *("plug_out_time", "unplug", "end", "end_time", "end_date_time", "session_end", "stop_time", "until", "to"),
    ),
    "need": (
        *("needs", "energy_needed", "energy_need", "energy_required", "required_energy", "energy", "kwh_delivered"),
        *("energy_delivered", "total_energy", "kwh", "kwh_requested", "energy_requested", "demand"),
    ),
    "arrival_soc": (
        "soc_arrival",
        "soc_in",
        "start_soc",
        "soc_start",
        "initial_soc",
        "soc_initial",
        "arrival_charge",
        "soc",
    ),
    "target_soc": (
        *("departure_soc", "soc_departure", "soc_out", "soc_target", "end_soc", "soc_end", "final_soc", "required_soc"),
        *("target_charge", "target"),
    ),
    "battery": ("capacity", "battery_capacity", "battery_size"),
    "power": ("max_power", "charging_power", "charger_power"),
    "count": ("vehicles",),
    "days": ("weekdays",),
    "date": (),
    "timezone": (),
}
# The columns of ACN-Data's sessions and of the City of Boulder's. The first two tell the format.
_EXPORTS = (
    (
        *("connectionTime", "kWhDelivered", "_id", "clusterID", "doneChargingTime", "sessionID", "siteID", "spaceID"),
        *("stationID", "userID", "userInputs"),
    ),
    (
        *("Start_Date___Time", "Energy__kWh_", "Station_Name", "Address", "City", "State_Province", "Zip_Postal_Code"),
        *("Start_Time_Zone", "End_Time_Zone", "Total_Duration__hh_mm_ss_", "Charging_Time__hh_mm_ss_", "Port_Type"),
        *("GHG_Savings__kg_", "Gasoline_Savings__gallons_", "ObjectId", "ObjectId2"),
    ),
)
_UNITS = {"need": "kWh", "battery": "kWh", "power": "kW", "count": "1", "arrival_soc": "%", "target_soc": "%"}


@dataclass(frozen=True, eq=False)
class Visits:
    """A source's rows. Times are instants, or times of day where the visits are `daily`. NaN is an empty cell."""

    grid: Grid
    daily: bool
    arrives: Array
    leaves: Array
    names: list[str]
    days: Bools
    numbers: dict[str, Floats]
    warnings: tuple[Diagnostic, ...]

    def position(self, name: str) -> int:
        return next(iter(headers.positions(self.grid.header, name)), 0)

    def refuse(self, faulty: Bools, name: str, problem: str, help: str = "") -> None:
        """Raise an error at the first faulty row's cell in the column `name`."""
        if faulty.any():
            raise fault_at(self.grid, int(np.argmax(faulty)), self.position(name), problem, help)


def read_visits(given: Argument, zone: tzinfo) -> Visits:
    grid = cells_in(given, sources.every_heading(_HEADINGS))
    written = list(grid.header)
    grid = sources.renamed(replace(grid, header=list(map(_with_brackets, written))), _HEADINGS)
    for name in ("arrives", "leaves"):
        if not sources.has(grid, name):
            hint = f"its columns are {listed(written)}; that one may also be headed {listed(_HEADINGS[name], 3)}"
            raise SpecError(f"{grid.name} has no column `{name}`", None, hint)
    cells = [text for name in ("arrives", "leaves") for text in texts_of(grid, _place(grid, name))[0][:2] if text]
    stamped = any(is_stamp(text) or match_date(text) for text in cells)
    span = given.span
    columns = [ColumnSpec(name, span, parse_unit(unit), optional=True) for name, unit in _UNITS.items()]
    columns += [
        ColumnSpec(name, span, parse_unit("h"), text=stamped, instant=stamped) for name in ("arrives", "leaves")
    ]
    columns += [ColumnSpec("date", span, text=True, instant=True)] * (sources.has(grid, "date") and not stamped)
    columns.append(ColumnSpec("name", span, text=True, optional=True))
    table = sources.read(grid, TableSpec("visits", span, (), tuple(columns), zone), _bare_shares(grid))
    sources.note_found(grid, "timezone", *["days"] * (not stamped))
    for standard in _EXPORTS:
        sources.note_format(grid, standard[:2], standard)
    for name in sorted(table.columns.keys() - {"name", *_UNITS}):
        if not (present := table.columns[name].present).all():
            row = int(np.argmin(present))
            raise SpecError(f"the visit in {grid.row_name(row)} has no `{name}`", grid.place(row, _place(grid, name)))
    arrives, leaves = (table.columns[name].values for name in ("arrives", "leaves"))
    named = table.columns["name"]
    names = members.decode(np.where(named.present, named.values, np.arange(1, grid.size + 1)))
    visits = Visits(
        grid,
        not stamped and "date" not in table.columns,
        times.counts_of(arrives) if stamped else arrives,
        times.counts_of(leaves) if stamped else leaves,
        list(map(str, names.tolist())),
        weeks.chosen(grid, "days") if not stamped else np.ones((grid.size, 7), bool),
        {name: sources.numbers(table.columns[name]) for name in _UNITS},
        (*table.warnings, *_zone_doubts(grid, zone, times.counts_of(arrives[:1]) if stamped else None)),
    )
    if not stamped:
        visits = _on_the_clock(visits, table.columns["date"].values if "date" in table.columns else None, zone)
    visits.refuse(visits.leaves < visits.arrives, "leaves", "is before the visit arrives")
    return replace(visits, warnings=(*visits.warnings, *_repeats(visits)))


def _repeats(visits: Visits) -> list[Diagnostic]:
    """Exports that overlap list a session twice, which doubles its need. Rows without names are all different."""
    days = visits.days @ 2 ** np.arange(7)
    firsts = Keys.of(members.encode(visits.names), visits.arrives, visits.leaves, days).first_occurrence()
    if not len(again := np.flatnonzero(firsts != np.arange(len(firsts)))):
        return []
    row, grid = int(again[0]), visits.grid
    message = f"{counted(len(again), 'visit has', 'visits have')} the name and times of an earlier one, and both count"
    first = f"the first is {grid.row_name(row)}, which repeats {grid.row_name(int(firsts[row]))}"
    return [Diagnostic(message, grid.place(row, visits.position("name")), f"{first}; remove or rename it")]


def _place(grid: Grid, name: str) -> int:
    return headers.positions(grid.header, name)[0]


def _with_brackets(heading: str) -> str:
    """`Energy__kWh_` is what a GIS export makes of `Energy (kWh)`."""
    match = re.fullmatch(r"(.*[^_])__([^_]+)_", heading)
    return f"{match[1]} [{unit_in_heading(match[2])}]" if match and unit_in_heading(match[2]) else heading


def _bare_shares(grid: Grid) -> dict[str, Unit]:
    """States of charge without a unit are fractions if none is above 1, and otherwise percentages."""
    plain = parse_unit("1")
    span = Span(Source(""), 1, 1, 1, 1)
    fractions = {}
    for name in ("arrival_soc", "target_soc"):
        spec = TableSpec("visits", span, (), (ColumnSpec(name, span, plain, optional=True),))
        if interpret(grid, spec).columns[name].values.max(initial=0) <= 1:
            fractions[name] = plain
    return fractions


def _on_the_clock(visits: Visits, dates: Array | None, zone: tzinfo) -> Visits:
    """A visit that leaves no later on the clock than it arrives leaves on the next day."""
    visits.refuse(
        (visits.arrives < 0) | (visits.arrives > 48), "arrives", "is not a time of day", "write it as `17:30`"
    )
    visits.refuse((visits.leaves < 0) | (visits.leaves > 48), "leaves", "is not a time of day", "write it as `06:30`")
    arrives, leaves = (
        np.rint(hours * 3600).astype(np.int64) * times.SECOND for hours in (visits.arrives, visits.leaves)
    )
    leaves = (
        arrives + (leaves - arrives - 1) % times.DAY + 1 if dates is None else leaves + times.DAY * (leaves <= arrives)
    )
    if dates is None:
        visits.refuse(
            visits.leaves - visits.arrives > 24, "leaves", "is over a day after the visit arrives, but it repeats daily"
        )
        return replace(visits, arrives=arrives, leaves=leaves)
    midnights = Local.at(times.counts_of(dates), zone).walls // times.DAY * times.DAY
    ends = {}
    for name, clock in (("arrives", arrives), ("leaves", leaves)):
        ends[name], last = times.readings_of(midnights + clock, zone)
        visits.refuse(
            ends[name] != last, name, "is in the hour in which the clocks change", "write stamps with offsets"
        )
    return replace(visits, arrives=ends["arrives"], leaves=ends["leaves"])


def _zone_doubts(grid: Grid, zone: tzinfo, first: Array | None) -> list[Diagnostic]:
    """An export may name its site's zone. A calendar in another one would shift the tariff's hours."""
    if first is None or not sources.has(grid, "timezone"):
        return []
    name = texts_of(grid, _place(grid, "timezone"))[0][0]
    with suppress(SpecError):
        if times.offsets_at(first, times.zone_named(name)) != times.offsets_at(first, zone):
            message = f"the visits were recorded in {name}, but the calendar's zone is {zone}"
            return [Diagnostic(message, None, f'give the calendar `zone = "{name}"`')]
    return []
