"""Where stops are, on a plane or on the globe, and the straight lines between them."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid, TextColumn
from evdsl.data.readers import Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.arrays import Floats
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE,
    POSITIVE_OR_NONE,
    Signature,
    table_of,
)
from evdsl.library.sources import at_users_line, cells_of, numbers
from evdsl.library.transport import tntp
from evdsl.limits import require_size

# The mean radius in km, by the International Union of Geodesy and Geophysics.
EARTH_RADIUS = 6371.0088
HEADINGS = {
    "location_id": (),
    "name": ("stop", "node", "id", "stop_id", "node_id", "zone"),
    "latitude": ("lat", "stop_lat"),
    "longitude": ("lon", "lng", "long", "stop_lon"),
    "x": ("x_coord", "x_coordinate", "coord_x", "pos_x", "easting"),
    "y": ("y_coord", "y_coordinate", "coord_y", "pos_y", "northing"),
}
# What the taxi zones of New York's Taxi and Limousine Commission are published with.
_TAXI_ZONE_COLUMNS = (
    "OBJECTID",
    "Shape_Leng",
    "Shape_Area",
    "the_geom",
    "zone",
    "borough",
    "service_zone",
    "lat",
    "lon",
)


@Signature(
    takes={"file": ANY, "unit": POSITIVE_OR_NONE, "degrees": ANY},
    keys=("name",),
    numbers=("x", "y", "latitude", "longitude"),
    needs=("x", "y"),
)
@at_users_line
def coordinates(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each stop's x and y, and its latitude and longitude if known, from a table, GeoJSON or a TNTP node file."""
    grid = _grid(arguments)
    if arguments[2].value and not sources.has(grid, "latitude", "longitude"):
        grid = replace(grid, header=[{"x": "longitude", "y": "latitude"}.get(name, name) for name in grid.header])
    on_globe = sources.has(grid, "latitude", "longitude")
    if not on_globe and not sources.has(grid, "x", "y"):
        hint = f"its columns are {', '.join(f'`{heading}`' for heading in grid.header[:12]) or 'none'}"
        raise SpecError(f"{grid.name} needs the columns `x` and `y`, or `latitude` and `longitude`", None, hint)
    names = ("longitude", "latitude") if on_globe else ("x", "y")
    declared = {column.name: column for column in spec.columns}
    declared |= {name: ColumnSpec(name, spec.span) for name in names if name not in declared}
    wanted = replace(spec, columns=tuple(column for name, column in declared.items() if name in names))
    by_zone = sources.has(grid, "location_id")
    if by_zone:
        zone = ColumnSpec("location_id", spec.span, text=True)
        wanted = replace(wanted, keys=(), columns=(zone, *wanted.columns))
    else:
        grid = _without_repeats(sources.keyed(grid, "name", spec), ("name", *names))
    unit = sources.unit_from(arguments[1], declared["x"].unit)
    table = sources.read(grid, wanted, {"x": unit, "y": unit})
    for name, cells in table.columns.items():
        limit = {"longitude": 180, "latitude": 90}.get(name)
        if (faulty := ~cells.present | (np.abs(cells.values) > (limit or np.inf))).any():
            row = int(faulty.argmax())
            problem = f"must lie between -{limit} and {limit} degrees" if cells.present[row] else "is empty"
            raise SpecError(f"`{name}` {problem}", table.locate(row, name))
    table = _merged_zones(table) if by_zone else table
    empty = cells_of(np.full(table.keys.size, np.nan))
    columns = projected(*(table.columns[name].values for name in names)) if on_globe else {}
    derived = {"latitude": empty, "longitude": empty} | {name: cells_of(values) for name, values in columns.items()}
    return replace(table, columns=derived | table.columns)


@Signature(
    takes={"file": ANY, "more": ANY, "unit": POSITIVE_OR_NONE, "degrees": ANY},
    keys=("name",),
    numbers=("x", "y", "latitude", "longitude"),
)
def all_places(spec: TableSpec, arguments: Arguments) -> TableData:
    """The `coordinates` of one source or two. A name that is in both must stand at the same place."""

    def read(position: int) -> TableData:
        return coordinates(spec, replace(arguments, given=(arguments[position], arguments[2], arguments[3])))

    first = read(0)
    if arguments[1].declared is None and arguments[1].value == "":
        return first
    more, field = read(1), arguments[1].span.user_span
    on_globe = bool(first.columns["latitude"].present.all())
    if on_globe != more.columns["latitude"].present.all():
        message = "one of `stops` and `more_stops` has latitudes and longitudes, and the other `x` and `y`"
        raise SpecError(message, field, "give both in the same form")
    names = ("longitude", "latitude") if on_globe else ("x", "y")
    earlier = first.keys.find(more.keys)
    moved = [~np.isclose(first.columns[name].values[earlier], more.columns[name].values, 0, 1e-6) for name in names]
    if (clashes := (earlier >= 0) & np.any(moved, axis=0)).any():
        row = int(clashes.argmax())
        message = f"{more.keys.show(row)} is in both `stops` and `more_stops`, at different places"
        labels = [(place, "here") for place in (more.locate(row, "name"),) if place]
        raise SpecError(message, field, "rename one of them", labels)
    new = np.flatnonzero(earlier < 0)
    values = {name: np.append(numbers(first.columns[name]), numbers(more.columns[name])[new]) for name in first.columns}
    values |= projected(values["longitude"], values["latitude"]) if on_globe else {}
    size = first.keys.size
    return TableData(
        Keys.of(np.append(first.keys.columns[0], more.keys.columns[0][new])),
        {name: cells_of(column) for name, column in values.items()},
        lambda row, name: first.locate(row, name) if row < size else more.locate(int(new[row - size]), name),
        first.warnings + more.warnings,
    )


def _grid(arguments: Arguments) -> Grid:
    path = sources.path_of(arguments)
    if document := tntp.document_at(path):
        if arguments[1].value == "" and not arguments[2].value:
            hint = "add `coordinate_unit = 1 ft` or the like, or `degrees = true` for longitude and latitude"
            raise SpecError("a TNTP node file doesn't state the unit of its coordinates", None, hint)
        return document.nodes()
    grid = sources.grid_from(arguments, HEADINGS)
    if sources.has(grid, "location_id"):
        sources.note_standard(grid, _TAXI_ZONE_COLUMNS)
    return grid


def _without_repeats(grid: Grid, names: tuple[str, ...]) -> Grid:
    """A list of orders gives a place once for each of them. Rows that are alike in these columns say the same."""
    found = [position for name in names for position in headers.positions(grid.header, name)]
    if len(found) != len(names):
        return grid
    firsts = Keys.of(*(grid.columns[position].distinct()[1] for position in found)).first_occurrence()
    kept = np.flatnonzero(firsts == np.arange(grid.size))
    if len(kept) == grid.size:
        return grid
    columns = [
        TextColumn([texts[row] for row in rows[kept]]) for texts, rows in (one.distinct() for one in grid.columns)
    ]
    return replace(
        grid,
        columns=columns,
        size=len(kept),
        place=lambda row, column: grid.place(int(kept[row]) if row >= 0 else row, column),
        row_name=lambda row: grid.row_name(int(kept[row])),
    )


def _merged_zones(table: TableData) -> TableData:
    """Merge the rows of a taxi zone that has several polygons, and place it at their mean."""
    zones = Keys.of(table.columns.pop("location_id").values)
    firsts, owner, pieces = np.unique(zones.first_occurrence(), return_inverse=True, return_counts=True)
    columns = {name: cells_of(np.bincount(owner, cells.values) / pieces) for name, cells in table.columns.items()}
    warnings = table.warnings
    if len(split := firsts[pieces > 1]):
        message = f"zones with several rows are placed at their mean: {', '.join(map(zones.show, split[:10]))}"
        warnings += (Diagnostic(message, table.locate(int(split[0]), "location_id")),)
    return TableData(zones.take(firsts), columns, lambda row, name: table.locate(int(firsts[row]), name), warnings)


def great_circle(latitude: Floats, longitude: Floats, to_latitude: Floats, to_longitude: Floats) -> Floats:
    """The kilometres between points that are given in degrees, by the haversine formula."""
    north, east, to_north, to_east = map(np.radians, (latitude, longitude, to_latitude, to_longitude))
    across = np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    haversine = np.sin((to_north - north) / 2) ** 2 + across
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def projected(longitude: Floats, latitude: Floats) -> dict[str, Floats]:
    """Kilometres east and north of the stops' centre."""
    east = np.radians((longitude - longitude[0] + 180) % 360 - 180)
    north = np.radians(latitude)
    return {"x": EARTH_RADIUS * np.cos(north.mean()) * (east - east.mean()), "y": EARTH_RADIUS * (north - north.mean())}


@Signature(
    takes={"stops": table_of(1, ("x", "y", "latitude", "longitude")), "speed": POSITIVE_OR_NONE, "detour": POSITIVE},
    keys=("tail", "head"),
    numbers=("time", "length", "capacity"),
)
def straight_roads(spec: TableSpec, arguments: Arguments) -> TableData:
    """A road from every stop to every other, whose length is the straight line's times the detour factor."""
    stops = arguments.table(0)
    require_size(stops.keys.size**2, arguments.span)
    tail, head = np.nonzero(~np.eye(stops.keys.size, dtype=bool))
    if stops.columns["latitude"].present.all():
        north, east = (numbers(stops.columns[name]) for name in ("latitude", "longitude"))
        length = great_circle(north[tail], east[tail], north[head], east[head])
    else:
        x, y = stops.columns["x"].values, stops.columns["y"].values
        length = np.hypot(x[head] - x[tail], y[head] - y[tail])
    length = length * arguments.number(2)
    time = length / (sources.optional_number(arguments, 1) or np.nan)
    columns = {"time": cells_of(time), "length": cells_of(length), "capacity": cells_of(length * np.nan)}
    names = stops.keys.columns[0]
    return TableData(Keys.of(names[tail], names[head]), columns, sources.nowhere)
