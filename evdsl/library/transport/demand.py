"""Demand per stop, and per origin and destination."""

from dataclasses import replace

import numpy as np

from evdsl.data.grid import Grid
from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir import members
from evdsl.ir.keys import Keys
from evdsl.ir.units import PLAIN
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE_OR_NONE,
    Signature,
)
from evdsl.library.sources import at_users_line
from evdsl.library.transport import tntp

_HEADINGS = {
    "picked_up_at": ("tpep_pickup_datetime", "lpep_pickup_datetime", "pickup_datetime"),
    "pickup_zone": ("PULocationID", "pickup_location_id"),
    "dropoff_zone": ("DOLocationID", "dropoff_location_id"),
    "passenger_count": ("passengers",),
    "origin": sources.ORIGINS,
    "destination": sources.DESTINATIONS,
    "trips": ("flow", "riders", "count"),
    "stop": ("node", "name", "zone", "id", "customer"),
    "pickup": ("pickups", "pickup_mean"),
    "dropoff": ("dropoffs", "dropoff_mean", "delivery", "demand"),
    "pickup_sd": (),
    "dropoff_sd": (),
    "opens": ("open", "earliest", "ready_time"),
    "closes": ("close", "latest", "due_time"),
    "service": ("service_time",),
}
_AMOUNTS = ("pickup", "dropoff", "pickup_sd", "dropoff_sd")


def demand_grid(arguments: Arguments) -> Grid:
    """The cells of a demand's file or table, under the declared headings."""
    document = tntp.document_at(sources.path_of(arguments))
    return document.trips() if document else sources.grid_from(arguments, _HEADINGS)


@Signature(takes={"file": ANY}, keys=("form",))
@at_users_line
def demand_form(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, whose key says what the file's rows are: "records", "pairs" or "stops"."""
    grid = demand_grid(arguments)
    if sources.has(grid, "picked_up_at") or sources.has(grid, "pickup_zone"):
        form = "records"
    elif sources.has(grid, "origin", "destination"):
        form = "pairs"
    elif any(sources.has(grid, name) for name in ("stop", "pickup", "dropoff")):
        form = "stops"
    else:
        hint = "it needs `stop` with `pickup` or `dropoff`; or `origin`, `destination` and `trips`; or taxi records"
        raise SpecError(f"the columns of {grid.name} are not those of any demand", None, hint)
    return TableData(Keys.of(members.encode([form])), {}, sources.nowhere)


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE}, keys=None, numbers=_AMOUNTS, needs=_AMOUNTS, reads_others=True
)
@at_users_line
def stop_demand(spec: TableSpec, arguments: Arguments) -> TableData:
    """The pickups, drop-offs and time windows of each stop. Amounts are given as multiples of `unit`."""
    units = dict.fromkeys(_AMOUNTS, sources.unit_from(arguments[1], PLAIN))
    grid = sources.keyed(demand_grid(arguments), "stop", spec)
    table = sources.in_multiples(sources.read(grid, spec, units), units)
    if sources.has(grid, "pickup") or sources.has(grid, "dropoff"):
        return table
    warning = Diagnostic(f"{grid.name} has no column `pickup` or `dropoff`, so nothing is carried")
    return replace(table, warnings=(*table.warnings, warning))


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE}, keys=None, numbers=("trips",), needs=("trips",), reads_others=True
)
@at_users_line
def pair_demand(spec: TableSpec, arguments: Arguments) -> TableData:
    """The trips from each origin to each destination, as multiples of `unit`."""
    units = {"trips": sources.unit_from(arguments[1], PLAIN)}
    table = sources.in_multiples(sources.read(demand_grid(arguments), spec, units), units)
    if not (present := table.columns["trips"].present).all():
        raise SpecError(
            "the number of trips is empty", table.locate(int(present.argmin()), "trips"), "write 0 for none"
        )
    document = tntp.document_at(sources.path_of(arguments))
    if document is None or "TOTAL OD FLOW" not in document.tags:
        return table
    line, stated = document.tags["TOTAL OD FLOW"]
    total = table.columns["trips"].values.sum()
    try:
        if np.isclose(total, float(stated), rtol=1e-4):
            return table
    except ValueError:
        pass
    warning = Diagnostic(f"the trips add up to {total:.10g}, not {stated}", document.at(line), "is the file cut short?")
    return replace(table, warnings=(*table.warnings, warning))
