"""Depots, and the empty runs between them, the terminals and the stations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import SpecError, nearest
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.buses.timetable import spelt
from evdsl.library.signatures import Signature
from evdsl.library.sources import at_users_line, cells_of
from evdsl.library.transport.coordinates import HEADINGS, great_circle, projected
from evdsl.limits import require_size

# The hours and kilometres of a run that no road allows. Unlike infinity, it is safe in sums and products.
UNREACHABLE = 1e6
_HEADINGS = {
    "name": ("depot", "depot_id", "id"),
    "stop": ("stop_id", "node"),
    "latitude": HEADINGS["latitude"],
    "longitude": HEADINGS["longitude"],
}
_TABLE_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".geojson", ".json")


@Signature(takes=None, keys=("name",), numbers=("latitude", "longitude"), texts=("stop",))
@at_users_line
def block_depots(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each depot. Without any there is one that is nowhere, and so is no drive away from any stop."""
    given = arguments[0]
    is_file = isinstance(given.value, str) and PurePath(given.value).suffix.lower() in _TABLE_FILES
    if is_file or (given.declared and given.declared.columns):
        return _listed(spec, arguments)
    if any(isinstance(one.value, bool) or one.unit.dimension for one in arguments.given):
        raise SpecError("a depot is a stop, or a latitude and a longitude as plain numbers")
    numbers = np.array([one.value for one in arguments.given if isinstance(one.value, int | float)], float)
    # Ids of stops have no sign and no fraction.
    if len(numbers) == len(arguments) > 1 and ((numbers % 1 > 0) | (numbers < 0)).any():
        if len(numbers) % 2:
            raise SpecError("a depot's coordinates are a pair, (latitude, longitude)")
        table = _table(np.arange(1, len(numbers) // 2 + 1), False, *numbers.reshape(-1, 2).T)
        return _within_range(table)
    names = list(dict.fromkeys(name for one in arguments.given for name in spelt(one)))
    if not names:
        raise SpecError("`depot` is an empty set")
    nowhere = np.full(len(names), np.nan)
    return _table(members.encode([members.from_text(name or "none") for name in names]), any(names), nowhere, nowhere)


def _table(names: Ints, at_stops: bool, latitude: Floats, longitude: Floats) -> TableData:
    columns = {"latitude": cells_of(latitude), "longitude": cells_of(longitude)}
    return TableData(Keys.of(names), columns | {"stop": Cells(names, np.full(len(names), at_stops))}, sources.nowhere)


def _listed(spec: TableSpec, arguments: Arguments) -> TableData:
    """A depot without a stop or coordinates is at the stop of its own name."""
    grid = sources.grid_from(arguments, _HEADINGS)
    if not sources.has(grid, "name") and sources.has(grid, "stop"):
        grid = sources.with_column(grid, "name", grid.header.index("stop"))
    table = sources.read(sources.keyed(grid, "name", spec), spec)
    stop, placed = table.columns["stop"], table.columns["latitude"].present
    if (halves := placed != table.columns["longitude"].present).any():
        raise SpecError("a depot needs both its latitude and longitude", table.locate(int(halves.argmax()), "latitude"))
    stop = Cells(np.where(stop.present, stop.values, table.keys.columns[0]), stop.present | ~placed)
    return _within_range(replace(table, columns=table.columns | {"stop": stop}))


def _within_range(table: TableData) -> TableData:
    for name, most in (("latitude", 90), ("longitude", 180)):
        if (faulty := np.abs(table.columns[name].values) > most).any():
            message = f"a depot's {name} must lie between -{most} and {most} degrees"
            raise SpecError(message, table.locate(int(faulty.argmax()), name), "write (latitude, longitude)")
    return table


@dataclass(frozen=True, eq=False)
class Places:
    """The named stops, and after them the depots that are at none. `x` and `y` are NaN where they are not known."""

    names: Keys
    stops: int
    depots: Ints
    time: Floats
    distance: Floats
    x: Floats
    y: Floats

    def of(self, stops: Ints) -> Ints:
        return self.names.take(np.arange(self.stops)).find(Keys.of(stops))


def text_column(view: View, name: str) -> tuple[Ints, Bools]:
    """The codes of a column that may have empty cells, and which are filled."""
    stored = view.evaluator.stored(view.symbol(name))
    return stored.values, np.ones(len(stored.values), bool) if stored.present is None else stored.present


def places_of(task: View, terminals: Ints) -> Places:
    bases = task.keys("base")
    stop, at_stop = text_column(task, "base.stop")
    sites = task.values("stations.node") if task.has("stations") else NO_INTS
    stops = Keys.of(np.concatenate([terminals, stop[at_stop], sites])).distinct()
    names = Keys.of(np.append(stops.columns[0], bases.columns[0][~at_stop]))
    depots = np.where(at_stop, stops.find(Keys.of(stop)), stops.size + np.cumsum(~at_stop) - 1)
    require_size(names.size**2, task.instance.span)

    source = "timetable.stop"
    if task.has("network.place") and not task.keys(source).size:
        source = "network.place"
    x, y = (
        np.append(task.values(f"{source}.{name}", stops), np.full(names.size - stops.size, np.nan)) for name in "xy"
    )
    north, east = (
        np.append(task.values(f"{source}.{name}", stops), task.values(f"base.{name}")[~at_stop])
        for name in ("latitude", "longitude")
    )
    is_nowhere = (np.arange(names.size) >= stops.size) & np.isnan(north)
    if np.isnan(north[: stops.size]).all() and not is_nowhere[stops.size :].all():
        raise _error(
            task, "the depot has a latitude and longitude, but the stops have none", "name a stop as the depot"
        )
    if (on_globe := ~np.isnan(north)).any():
        x[on_globe], y[on_globe] = projected(east[on_globe], north[on_globe]).values()

    if task.has("network"):
        if not is_nowhere[stops.size :].all():
            raise _error(task, "on a `network`, a depot is a node and not a pair of coordinates")
        _refuse_unknown(task, stops, "network.origins", "in the network")
        time, distance = np.zeros((2, names.size, names.size))
        pairs = Keys.of(np.repeat(stops.columns[0], stops.size), np.tile(stops.columns[0], stops.size))
        for matrix, name in ((time, "network.time"), (distance, "network.distance")):
            matrix[: stops.size, : stops.size] = task.values(name, pairs).reshape(stops.size, -1)
    elif (~is_nowhere).sum() > 1:
        if not task.keys(source).size:
            hint = "give the timetable `stops` with coordinates, or the blocks a `network`"
            raise _error(task, "the empty runs between the stops are not known", hint)
        _refuse_unknown(task, stops, source, "a stop with coordinates")
        if not task.has("speed"):
            raise _error(task, "the empty runs need a speed", "add `speed = ... km/h`, or a `network`")
        if on_globe.any():
            distance = great_circle(north[:, None], east[:, None], north, east) * task.scalar("detour")
        else:
            distance = np.hypot(x[:, None] - x, y[:, None] - y) * task.scalar("detour")
        time = distance / task.scalar("speed")
    else:
        time, distance = np.zeros((2, names.size, names.size))
    no_drive = np.eye(names.size, dtype=bool) | is_nowhere | is_nowhere[:, None]
    unknown = np.isnan(time + distance)
    time, distance = (np.where(no_drive, 0.0, np.where(unknown, UNREACHABLE, one)) for one in (time, distance))
    return Places(names, stops.size, depots, time, distance, x, y)


def _refuse_unknown(task: View, stops: Keys, known: str, what: str) -> None:
    if (unknown := task.keys(known).find(stops) < 0).any():
        row = int(unknown.argmax())
        role = "terminal"
        for other, name in (("stations.node", "station's stop"), ("base.stop", "depot")):
            codes = text_column(task, other)[0] if task.has(other) else NO_INTS
            role = name if stops.columns[0][row] in codes else role
        hint = nearest(str(stops.at(row)[0]), map(str, task.keys(known).decoded()[0].tolist()))
        raise _error(task, f"the {role} {stops.show(row)} is not {what}", hint)


def _error(task: View, message: str, help: str = "") -> SpecError:
    return SpecError(message, task.instance.span.user_span, help)
