"""Kinds of vehicle, charging curves and charging stations."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.cell_units import fits, unit_in_heading
from evdsl.data.grid import Grid
from evdsl.data.memory import grid_of
from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import parse_unit
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE_OR_NONE,
    Signature,
)
from evdsl.library.sources import at_users_line, cells_of

_STATION_HEADINGS = {
    "name": ("station", "site", "id"),
    "node": ("stop", "zone", "location", "node_id", "stop_id"),
    "bus": ("bus_id", "feeder_bus"),
    "plugs": (
        *("chargers", "plug_count", "num_plugs", "number_of_plugs", "num_chargers", "number_of_chargers"),
        *("charge_points", "num_ports", "num_connectors"),
    ),
    "power": ("plug_power", "charger_power", "charging_power", "power_per_plug"),
    "cost": ("site_cost", "opening_cost"),
}
_CAPACITIES = ("capacity", "load_capacity", "vehicle_capacity", "cargo_capacity", "max_load")
# In the order in which they are matched: an `efficiency` in kWh/km is a consumption.
_VEHICLE_HEADINGS = {
    "kind": ("name", "type", "model", "vehicle", "id"),
    "count": ("number", "quantity", "qty", "num_vehicles", "number_of_vehicles", "num_available", "fleet_size"),
    "seats": ("passengers", "max_passengers", "seat_capacity", "seating_capacity", "passenger_capacity"),
    "payload": ("max_payload", "payload_capacity", "weight_capacity", *(f"{name} [kg]" for name in _CAPACITIES)),
    "battery": (
        *("battery_capacity", "battery_size", "usable_battery", "usable_battery_capacity", "energy_capacity"),
        *("capacity [kWh]", "usable_capacity [kWh]"),
    ),
    "reserve": ("min_soc", "soc_min", "reserve_soc"),
    "start": ("start_soc", "soc_start", "initial_soc"),
    "distance_per_energy": tuple(f"{name} [km/kWh]" for name in ("efficiency", "economy", "consumption")),
    "consumption": ("energy_consumption", "consumption_rate", "energy_use [kWh/km]", "efficiency [kWh/km]"),
    "efficiency": ("charging_efficiency",),
    "max_power": ("max_charging_power", "max_charge_power", "charging_power", "charge_power", "max_charge_rate [kW]"),
    "depot": ("depot_id", "home_depot"),
}
_PER_DISTANCE = parse_unit("kWh/km")


@Signature(
    takes={"file": ANY, "load": ANY, "battery": ANY, "consumption": ANY},
    counts=(1, 4),
    keys=None,
    numbers=("position",),
    reads_others=True,
)
@at_users_line
def vehicle_kinds(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each kind of vehicle. Without a file there is one kind, whose cells are all empty.

    The other arguments say which of these the fleet's own fields give.
    """
    spec = replace(spec, columns=tuple(column for column in spec.columns if column.name != "position"))
    if arguments[0].value == "":
        grid = grid_of({"kind": ["standard"]}, "the fleet", None)
    else:
        headings = _VEHICLE_HEADINGS | {c.name: () for c in spec.columns if c.name not in _VEHICLE_HEADINGS}
        grid = _with_bare_headings(
            sources.grid_from(arguments, headings), *(bool(one.value) for one in arguments.given[1:])
        )
        grid = sources.keyed(grid, "kind", spec)
    table = sources.read(grid, spec)
    return replace(table, columns=table.columns | {"position": cells_of(np.arange(1.0, grid.size + 1))})


def _with_bare_headings(grid: Grid, load: bool = False, battery: bool = False, consumption: bool = False) -> Grid:
    """Read a heading that is only a unit, as `kWh/100km` is, and a `capacity` that has none.

    That counts seats or parcels, unless they are given already or it may be a battery which is still lacking. It is
    then left to the warning.
    """
    header = list(grid.header)
    for position, heading in enumerate(header):
        if fits(unit := unit_in_heading(heading.strip()), _PER_DISTANCE) and not sources.has(grid, "consumption"):
            header[position] = f"consumption [{unit}]"
    grid = replace(grid, header=header)
    load |= sources.has(grid, "seats") or sources.has(grid, "payload")
    battery |= sources.has(grid, "battery")
    consumption |= any(sources.has(grid, name) for name in ("consumption", "distance_per_energy", "power_use"))
    bare = [k for name in _CAPACITIES for k in headers.positions(header, name) if not headers.split_unit(header[k])[1]]
    if bare and not load and (battery or not consumption):
        header[bare[0]] = "seats"
    return replace(grid, header=header)


@Signature(takes=None, keys=("number",), numbers=("charge", "fill_time", "effort"))
@at_users_line
def charging_curve(spec: TableSpec, arguments: Arguments) -> TableData:
    """The knots of a charging curve, from pairs of a state of charge and the share of full power from there on.

    `fill_time` is the time to charge an empty battery up to a knot, where 1 is a full charge at full power.
    """
    if len(arguments) % 2 or any(
        part.unit.dimension or not isinstance(part.value, int | float) for part in arguments.given
    ):
        hint = "write `curve = [(0 %, 100 %), (80 %, 50 %)]`"
        raise SpecError("`curve` is a list of pairs: a state of charge, and a share of full power", None, hint)
    charge, share = np.array([arguments.number(k) for k in range(len(arguments))]).reshape(-1, 2).T
    if charge[0] < 0 or charge[-1] > 1 or (np.diff(charge) <= 0).any():
        raise SpecError("the states of charge in `curve` must rise, from 0 % to at most 100 %")
    charge, share = charge[charge < 1], share[charge < 1]
    if ((share <= 0) | (share > 1)).any():
        raise SpecError("each share of full power in `curve` must be above 0 % and at most 100 %")
    if not len(charge) or charge[0] > 0:
        charge, share = np.append(0.0, charge), np.append(1.0, share)
    charge = np.append(charge, 1.0)
    columns = {"charge": cells_of(charge), "fill_time": cells_of(np.append(0.0, np.cumsum(np.diff(charge) / share)))}
    # Copies of the first release's `fleet` ask for it by this name.
    columns["effort"] = columns["fill_time"]
    return TableData(Keys.of(np.arange(1, len(charge) + 1)), columns, sources.nowhere)


@Signature(
    takes={"file": ANY, "currency": POSITIVE_OR_NONE}, keys=None, numbers=("cost",), needs=("cost",), reads_others=True
)
@at_users_line
def station_sites(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each station. If the column `name` or `node` is missing, the other stands in for it."""
    grid = sources.keyed(sources.grid_from(arguments, _STATION_HEADINGS), "name", spec)
    grid = _filled_from(_filled_from(grid, "name", "node"), "node", "name")
    units = {"cost": sources.unit_from(arguments[1], arguments[1].unit)}
    return sources.in_multiples(sources.read(grid, spec, units), units)


def _filled_from(grid: Grid, wanted: str, other: str) -> Grid:
    if sources.has(grid, wanted) or not (found := headers.positions(grid.header, other)):
        return grid
    return sources.with_column(grid, wanted, found[0])
