"""Kinds of vehicle, charging curves and charging stations."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid
from evdsl.data.memory import grid_of
from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE_OR_NONE,
    Signature,
)
from evdsl.library.sources import at_users_line, cells_of

_STATION_HEADINGS = {
    "name": ("station", "site", "id"),
    "node": ("stop", "zone", "location"),
    "bus": (),
    "plugs": ("chargers", "plug_count"),
    "power": ("plug_power",),
    "cost": ("site_cost",),
}


@Signature(takes={"file": ANY}, keys=None, numbers=("position",), reads_others=True)
@at_users_line
def vehicle_kinds(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each kind of vehicle. Without a file there is one kind, whose cells are all empty."""
    spec = replace(spec, columns=tuple(column for column in spec.columns if column.name != "position"))
    if arguments[0].value == "":
        grid = grid_of({"kind": ["standard"]}, "the fleet", None)
    else:
        others = {"kind": ("name", "type", "model", "vehicle", "id"), "count": ("number",)}
        headings = {column.name: () for column in spec.columns} | others
        grid = sources.keyed(sources.grid_from(arguments, headings), "kind", spec)
    table = sources.read(grid, spec)
    return replace(table, columns=table.columns | {"position": cells_of(np.arange(1.0, grid.size + 1))})


@Signature(takes=None, keys=("number",), numbers=("charge", "fill_time"))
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
    source = [*range(len(grid.header)), found[0]]
    return replace(
        grid,
        header=[*grid.header, wanted],
        columns=[grid.columns[position] for position in source],
        place=lambda row, column: grid.place(row, source[column]),
    )
