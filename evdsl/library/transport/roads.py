"""Roads and their nodes, from TNTP or a table."""

import unicodedata
from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.cell_units import factor_of
from evdsl.data.grid import CellError, Grid
from evdsl.data.readers import Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir import members
from evdsl.ir.arrays import Bools, Ints
from evdsl.ir.keys import Keys
from evdsl.ir.members import Member
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    POSITIVE_OR_NONE,
    Signature,
    table_of,
)
from evdsl.library.sources import at_users_line, cells_of, numbers
from evdsl.library.transport import directions, tntp
from evdsl.limits import require_size

HEADINGS = {
    "tail": sources.ORIGINS,
    "head": sources.DESTINATIONS,
    "time": ("travel_time", "free_flow_time", "duration", "drive_time", "driving_time"),
    "length": ("distance", "dist"),
    "capacity": (),
}
# The columns of TNTP's links, for a table that was made from them. The first two tell the format.
_TNTP_COLUMNS = ("init_node", "term_node", "b", "power", "speed", "toll", "link_type")
ROAD_SIGNATURE = Signature(
    takes={
        "file": ANY,
        "time_unit": POSITIVE_OR_NONE,
        "length_unit": POSITIVE_OR_NONE,
        "speed": POSITIVE_OR_NONE,
        "two_way": ANY,
    },
    keys=("tail", "head"),
    numbers=("time", "length", "capacity"),
    needs=("time", "length"),
    reads_others=True,
)


@ROAD_SIGNATURE
@at_users_line
def road_list(spec: TableSpec, arguments: Arguments) -> TableData:
    """The roads of a TNTP file or a table, with their times, lengths and capacities."""
    document = tntp.document_at(sources.path_of(arguments))
    bare = bare_units(spec, arguments)
    if document is None:
        grid = sources.grid_from(arguments, HEADINGS | directions.HEADINGS)
        sources.note_format(grid, _TNTP_COLUMNS[:2], _TNTP_COLUMNS)
    else:
        grid = document.links()
    if document and arguments[2].value == "" and document.length_unit:
        try:
            bare["length"] = sources.resized(bare["length"], factor_of(document.length_unit, bare["length"]))
        except CellError as error:
            raise SpecError(f"the file's length {error.problem}", None, "add `length_unit = ...`") from None
    grid, _ = directions.without_infinities(grid, headers.positions(grid.header, "capacity"))
    measures = [position for name in ("time", "length") for position in headers.positions(grid.header, name)]
    grid, closed = directions.without_infinities(grid, measures)
    links = _links(grid, spec, bare)
    if document and arguments[2].value == "" and not document.length_unit:
        links.columns["length"] = cells_of(np.full(grid.size, np.nan))
    return completed(links, arguments, directions.ways_of(grid, bool(arguments[4].value)), closed)


def _links(grid: Grid, spec: TableSpec, bare: dict[str, Unit]) -> TableData:
    """A row for each of the grid's, under keys that repeat where roads are parallel."""
    ends = tuple(ColumnSpec(name, key.span, text=True) for name, key in zip(("tail", "head"), spec.keys))
    links = sources.read(grid, replace(spec, keys=(), columns=ends + spec.columns), bare)
    for end in ends:
        if not (present := links.columns[end.name].present).all():
            place = links.locate(int(present.argmin()), end.name)
            raise SpecError(f"the key `{end.name}` is empty", place, "fill in the key, or remove the row")
    return replace(links, keys=Keys.of(*(links.columns.pop(end.name).values for end in ends)))


def bare_units(spec: TableSpec, arguments: Arguments) -> dict[str, Unit]:
    """The units of times and lengths that the file writes without one."""
    return {
        "time": sources.unit_from(arguments[1], sources.declared_unit(spec, "time")),
        "length": sources.unit_from(arguments[2], sources.declared_unit(spec, "length")),
    }


def completed(
    roads: TableData, arguments: Arguments, ways: Ints | None = None, closed: Bools | None = None
) -> TableData:
    """Fill in missing times or lengths from the speed, and add the way back if roads are two-way."""
    time, length = numbers(roads.columns["time"]), numbers(roads.columns["length"])
    closed = np.zeros(len(time), bool) if closed is None else closed
    if closed.all() and len(closed):
        raise SpecError("every road is closed")
    time, length = np.where(closed, np.nan, time), np.where(closed, np.nan, length)
    if speed := sources.optional_number(arguments, 3):
        time, length = np.where(np.isnan(time), length / speed, time), np.where(np.isnan(length), time * speed, length)
    if np.isnan(time).all() and np.isnan(length).all():
        raise SpecError("the roads have neither times nor lengths", None, "add a column `time` or `length`")
    for name, values in (("time", time), ("length", length)):
        if (lacking := np.isnan(values) & ~closed).any() and not np.isnan(values).all():
            row = int(lacking.argmax())
            message = f"the road ({roads.keys.show(row)}) has no {name}, though others have"
            raise SpecError(message, roads.locate(row, name), "fill it in, or add `speed = ...`")
    roads = replace(roads, columns=roads.columns | {"time": cells_of(time), "length": cells_of(length)})
    if ways is None:
        ways = np.full(len(time), directions.BOTH if arguments[4].value else directions.FORWARD)
    return directions.directed(roads, ways, closed)


@Signature(takes={"file": ANY, "roads": table_of(2)}, keys=("name",), numbers=("zone", "through"))
@at_users_line
def road_nodes(spec: TableSpec, arguments: Arguments) -> TableData:
    """Each node of the roads, with whether it is a zone and whether paths may pass through it."""
    document = tntp.document_at(sources.path_of(arguments))
    roads = arguments.table(1)
    ends = np.column_stack(roads.keys.columns)
    nodes = Keys.of(ends.ravel()).distinct().columns[0]
    zone = through = np.ones(len(nodes))
    if document is not None:
        stated = document.count("NUMBER OF NODES")
        if stated is not None and (outside := ((ends < 1) | (ends > stated)).any(axis=1)).any():
            row = int(outside.argmax())
            message = f"the link ({roads.keys.show(row)}) leaves the file's nodes, which are 1 to {stated}"
            raise SpecError(message, roads.locate(row, "tail"))
        require_size(stated or 0, None)
        nodes = np.sort(nodes) if stated is None else np.arange(1, stated + 1)
        zones = document.count("NUMBER OF ZONES")
        zone = (nodes <= (nodes.max(initial=0) if zones is None else zones)).astype(float)
        through = (nodes >= (document.count("FIRST THRU NODE") or 1)).astype(float)
    return TableData(
        Keys.of(nodes), {"zone": cells_of(zone), "through": cells_of(through)}, sources.nowhere, _lookalikes(roads)
    )


def _lookalikes(roads: TableData) -> tuple[Diagnostic, ...]:
    """Warn of two nodes whose names differ only in spelling, since such a slip would silently cut a road off."""
    ends = np.column_stack(roads.keys.columns).ravel()
    if not members.has_text(ends):
        return ()
    seen: dict[str, Member] = {}
    for position in np.unique(Keys.of(ends).first_occurrence()).tolist():
        name = members.member(int(ends[position]))
        spelling = unicodedata.normalize("NFKC", str(name)).rstrip(".")
        first = seen.setdefault(headers.folded(spelling.removesuffix(".0")) if spelling[:1] != "-" else spelling, name)
        if first != name:
            message = f"{members.show(first)} and {members.show(name)} are read as two nodes"
            place = roads.locate(position // 2, ("tail", "head")[position % 2])
            return (Diagnostic(message, place, "if they are one, spell them alike"),)
    return ()


@Signature(
    takes={"file": ANY, "time_unit": POSITIVE_OR_NONE}, keys=None, numbers=("time",), needs=("time",), reads_others=True
)
@at_users_line
def traffic_times(spec: TableSpec, arguments: Arguments) -> TableData:
    """The travel times of single roads in single periods."""
    grid = sources.grid_from(arguments, HEADINGS | {"period": ("step",)})
    return sources.read(grid, spec, {"time": sources.unit_from(arguments[1], sources.declared_unit(spec, "time"))})
