"""Distances or times between stops, as a square matrix or a list of pairs."""

from dataclasses import replace

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid, tidy
from evdsl.data.readers import Arguments
from evdsl.data.sheet import ColumnSpec, TableData, TableSpec
from evdsl.data.values import interpret
from evdsl.diagnostics import SpecError
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.sources import at_users_line, cells_of, numbers
from evdsl.library.transport import directions, roads


@roads.ROAD_SIGNATURE
@at_users_line
def matrix_roads(spec: TableSpec, arguments: Arguments) -> TableData:
    """Roads from a square matrix or a list of pairs. It takes the same arguments as `road_list`."""
    grid = sources.grid_from(arguments, roads.HEADINGS)
    if sources.has(grid, "tail", "head"):
        return roads.completed(sources.read(grid, spec, roads.bare_units(spec, arguments)), arguments)
    if len(grid.header) < 2 or not grid.size:
        hint = "give a row and a column for each stop, or the columns `from`, `to` and `distance`"
        raise SpecError(f"{grid.name} is not a matrix", None, hint)
    return roads.completed(_square(grid, spec, arguments), arguments)


def _square(grid: Grid, spec: TableSpec, arguments: Arguments) -> TableData:
    names = next((k for name in ("stop", "name", "node") for k in headers.positions(grid.header, name)), 0)
    corner, written = headers.split_unit(grid.header[names])
    timed = corner == "time" or (corner != "length" and arguments[1].value != "" and arguments[2].value == "")
    measure = "time" if timed else "length"
    unit = roads.bare_units(spec, arguments)[measure]
    used = _columns_of_stops(grid, names)
    grid, _ = directions.without_infinities(grid, used)
    # Numbered headings keep a stop's name from being read as a unit, or as another stop's in another case.
    labels = ["stop" if k == names else str(k + 1) for k in range(len(grid.header))]
    columns = tuple(ColumnSpec(labels[k], spec.span, unit) for k in used)
    square = TableSpec(spec.name, spec.span, (ColumnSpec("stop", spec.span, text=True),), columns)
    table = interpret(replace(grid, header=labels), square, dict.fromkeys((labels[k] for k in used), written))
    stops = table.keys.columns[0]
    values = np.column_stack([numbers(table.columns[column.name]) for column in columns])
    values[np.isnan(values) & np.eye(len(stops), dtype=bool)] = 0
    rows, places = np.nonzero(~np.isnan(values))
    cells = {column.name: cells_of(np.full(len(rows), np.nan)) for column in spec.columns}
    cells[measure] = cells_of(values[rows, places])
    return TableData(
        Keys.of(stops[rows], stops[places]),
        cells,
        lambda row, column: grid.place(int(rows[row]), used[places[row]]),
        table.warnings,
    )


def _columns_of_stops(grid: Grid, names: int) -> list[int]:
    """For each row, the column with its stop's name: as written, or else in another case."""
    exact = {tidy(heading): k for k, heading in enumerate(grid.header) if k != names}
    if len(exact.keys() - {""}) < sum(k != names and bool(tidy(heading)) for k, heading in enumerate(grid.header)):
        raise SpecError("the matrix has two columns for one stop", grid.place(-1, names))
    loose = {heading.casefold(): k for heading, k in exact.items()}
    texts, rows = grid.columns[names].distinct()
    stops = [tidy(texts[row]) for row in rows]
    for row, stop in enumerate(stops):
        if not stop or stop.casefold() not in loose:
            problem = f"the matrix needs both a row and a column for the stop `{stop}`"
            raise SpecError(problem if stop else "this row of the matrix names no stop", grid.place(row, names))
    return [exact.get(stop, loose[stop.casefold()]) for stop in stops]
