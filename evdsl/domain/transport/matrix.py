"""Distances or times between stops, as a square matrix or a list of pairs."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid
from evdsl.data.readers import Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.data.values import interpret
from evdsl.diagnostics import SpecError
from evdsl.domain.transport import roads, sources
from evdsl.domain.transport.sources import at_users_line, cells_of, numbers
from evdsl.ir import members
from evdsl.ir.keys import Keys


@at_users_line
def matrix_roads(spec: TableSpec, arguments: Arguments) -> TableData:
    """Takes the same as `road_list`."""
    grid = sources.grid_from(arguments, roads.HEADINGS)
    if sources.has(grid, "tail", "head"):
        return roads.completed(sources.read(grid, spec, roads.bare_units(spec, arguments)), arguments)
    if len(grid.header) < 2 or not grid.size:
        hint = "give a row and a column for each stop, or the columns `from`, `to` and `distance`"
        raise SpecError(f"{grid.name} is not a matrix", None, hint)
    return roads.completed(_square(grid, spec, arguments), arguments)


def _square(grid: Grid, spec: TableSpec, arguments: Arguments) -> TableData:
    corner, written = headers.split_unit(grid.header[0])
    timed = corner == "time" or (corner != "length" and arguments[1].value != "" and arguments[2].value == "")
    measure = "time" if timed else "length"
    unit = roads.bare_units(spec, arguments)[measure]
    labels = ["stop", *(f"to {heading.strip()}" for heading in grid.header[1:])]
    used = [k for k in range(1, len(labels)) if grid.header[k].strip()]
    columns = tuple(ColumnSpec(headers.split_unit(labels[k])[0], spec.span, unit) for k in used)
    square = TableSpec(spec.name, spec.span, (ColumnSpec("stop", spec.span, text=True),), columns)
    table = interpret(replace(grid, header=labels), square, {column.name: written for column in columns})
    stops = table.keys.columns[0]
    targets = members.encode([members.from_text(grid.header[k].strip()) for k in used])
    if len(unmatched := np.setxor1d(stops, targets)):
        name = members.show(members.member(int(unmatched[0])))
        raise SpecError(f"the matrix needs both a row and a column for the stop {name}", grid.place(-1, 0))
    values = np.column_stack([numbers(table.columns[column.name]) for column in columns])
    values[np.isnan(values) & (stops[:, None] == targets)] = 0
    rows, places = np.nonzero(~np.isnan(values))
    cells = {column.name: cells_of(np.full(len(rows), np.nan)) for column in spec.columns}
    cells[measure] = cells_of(values[rows, places])
    keys = Keys.of(stops[rows], targets[places])
    return TableData(keys, cells, lambda row, column: grid.place(int(rows[row]), used[places[row]]), table.warnings)
