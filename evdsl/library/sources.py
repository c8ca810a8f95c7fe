"""Helpers for the library's readers, whose source is a file or a table of the spec, with headings that vary."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, wraps
from itertools import product
from pathlib import Path

import numpy as np

from evdsl.data import column_use, delimited, headers
from evdsl.data.cell_units import fits
from evdsl.data.grid import Grid, RawColumn
from evdsl.data.memory import ArrayColumn
from evdsl.data.readers import Argument, Arguments, Reader
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.data.tables import opened_file, split_file
from evdsl.data.text import read_bytes
from evdsl.data.values import interpret
from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import parse_unit
from evdsl.ir.units import Unit
from evdsl.library import geojson
from evdsl.library.signatures import ANY, Signature

# For each declared column, the other headings that it may have, the preferred first. One with a unit, such as
# `capacity [kWh]`, counts only where the file gives it a unit of that dimension.
Headings = Mapping[str, Sequence[str]]

YES, NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
ORIGINS = ("origin", "tail", "from", "from_node", "init_node", "source", "from_node_id", "from_id", "origin_id")
DESTINATIONS = ("destination", "head", "to", "to_node", "term_node", "target", "to_node_id", "to_id", "destination_id")


def at_users_line(reader: Reader) -> Reader:
    """Point a reader's errors and warnings at the user's field that is its first argument.

    The table is declared inside a component, but the user wrote only `file = ...`. A message about a cell keeps the
    file's line as a label. Columns that nothing reads are warned of at that field too.
    """

    @wraps(reader)
    def located(spec: TableSpec, arguments: Arguments) -> TableData:
        call = arguments.span
        place = _users_place(call, arguments[0].span)
        column_use.watch(place)
        try:
            table = reader(spec, arguments)
        except SpecError as error:
            raise SpecError.of(_moved(fault, place, call) for fault in error.diagnostics) from None
        return replace(table, warnings=tuple(_moved(warning, place, call) for warning in table.warnings))

    return located


def _users_place(call: Span, field: Span) -> Span:
    """The field, if it is written in the call or in an instance that led to it. Otherwise the nearest instance."""
    statement: Span | None = call
    while statement is not None:
        inside = field.source is statement.source and statement.line <= field.line <= statement.end_line
        if inside and not statement.source.library:
            return field
        statement = statement.via
    return (call.via or call).user_span


def _moved(fault: Diagnostic, place: Span, call: Span) -> Diagnostic:
    """The fault at `place`, without any mention of the component's own lines."""
    instance = (call.via or call).user_span

    def is_in_component(span: Span) -> bool:
        return span.source.library or (call.via is not None and (span == call.via or span.via == call.via))

    labels = tuple(label for label in fault.labels if not is_in_component(label[0]))
    if fault.span is None or is_in_component(fault.span) or fault.span.user_span in (instance, place):
        return replace(fault, span=place, labels=labels)
    return Diagnostic(f"{fault.span.place}: {fault.message}", place, fault.help, ((fault.span, "here"), *labels))


def declared_unit(spec: TableSpec, name: str) -> Unit:
    """The unit of a column that the table is known to declare."""
    return next(column.unit for column in spec.columns if column.name == name)


def optional_number(arguments: Arguments, position: int) -> float | None:
    return None if arguments[position].value == "" else arguments.number(position)


def path_of(arguments: Arguments) -> Path | None:
    """The file that the first argument names, or None for a table or for CSV between triple quotes."""
    given = arguments[0]
    if given.declared is None and not (isinstance(given.value, str) and given.value):
        hint = "give a path in quotes, or the name of a table; `rows(...)` makes a table from a set"
        raise SpecError("a file or a table is needed here", None, hint)
    return None if given.declared or "\n" in str(given.value) else arguments.path(0)


def written_grid(given: Argument, wanted: Sequence[str]) -> Grid:
    """The cells of a source that is no file: a table of the spec, or CSV between triple quotes."""
    if given.declared:
        return table_grid(given)
    grid = delimited.split(given.span.source, column_use.expected(wanted), given.span, str(given.value))
    return column_use.opened(grid, (given.span.source.name, given.span.line))


def grid_from(arguments: Arguments, headings: Headings) -> Grid:
    """The cells of the first argument, a file or a table, with each accepted heading renamed to the declared one."""
    path = path_of(arguments)
    if path is None:
        return renamed(written_grid(arguments[0], every_heading(headings)), headings)
    grid = _file_grid(path, hash(read_bytes(path)), column_use.expected(every_heading(headings)))
    return renamed(opened_file(grid, path), headings)


def every_heading(headings: Headings) -> list[str]:
    return [headers.split_unit(name)[0] for own, others in headings.items() for name in (own, *others)]


def renamed(grid: Grid, headings: Headings) -> Grid:
    """The grid with each accepted heading renamed to the declared one."""
    header = list(grid.header)
    taken = set[int]()
    for own, others in headings.items():
        for match, name in product((_headed, headers.ending_in_unit), others if own in others else (own, *others)):
            name, needed = headers.split_unit(name)
            found = {
                position: unit
                for position, unit in match(grid.header, name).items()
                if position not in taken and (not needed or fits(unit, parse_unit(needed)))
            }
            for position, unit in found.items():
                header[position] = f"{own} [{unit}]" if unit else own
            if found:
                taken.update(found)
                break
    claimed = {headers.folded(headers.split_unit(header[k])[0]) for k in taken}
    for position, heading in enumerate(header):
        if position not in taken and headers.folded(headers.split_unit(heading)[0]) in claimed:
            header[position] = f"unused {heading}"
    return replace(grid, header=header)


def _headed(header: Sequence[str], name: str) -> dict[int, str]:
    return {position: headers.split_unit(header[position])[1] for position in headers.positions(header, name)}


@lru_cache(maxsize=1)
def _file_grid(path: Path, content: int, wanted: tuple[str, ...]) -> Grid:
    """A file's cells, cached for the several tables that read it. `content` is its hash, so an edit is noticed."""
    return geojson.points_in(path) or split_file(path, None, wanted)


def table_grid(given: Argument) -> Grid:
    """The cells of a table of the spec."""
    table, spec = given.value, given.declared
    assert isinstance(table, TableData) and spec is not None
    names = [key.name for key in spec.keys] or ["row"]
    header = list(names)
    columns = table.keys.decoded()
    for column in spec.columns:
        cells = table.columns[column.name]
        if column.name in names or (table.keys.size and not cells.present.any()):
            continue
        names.append(column.name)
        header.append(f"{column.name} [{column.unit}]" if column.unit.symbols else column.name)
        if column.text:
            columns.append(np.where(cells.present, members.decode(cells.values).astype(object), ""))
        elif cells.on_clock and np.allclose(cells.values * 3600, np.abs(np.rint(cells.values * 3600)), rtol=0):
            columns.append(np.where(cells.present, np.array(list(map(times.on_clock, cells.values)), object), ""))
        else:
            columns.append(numbers(cells) / column.unit.factor)

    def place(row: int, column: int) -> Span | None:
        return table.locate(row, names[column]) if row >= 0 else None

    arrays = [ArrayColumn(cells) for cells in columns]
    grid = Grid(f"the table `{spec.name}`", header, arrays, table.keys.size, place, lambda row: f"row {row + 1}")
    grid = column_use.opened(grid, spec.name)
    # A table's keys are in use as its set, and the library's own tables hold nothing of the user's to lose.
    note_standard(grid, names if spec.span.source.library else names[: max(len(spec.keys), 1)])
    return grid


def note_standard(grid: Grid, headings: Iterable[str]) -> None:
    """Give no warning for these columns, which belong to a published format, if nothing reads them."""
    written = grid.provenance.headings if grid.provenance else ()
    column_use.note_read(grid, [position for name in headings for position in headers.positions(written, name)])


def has(grid: Grid, *names: str) -> bool:
    """Whether the grid has all these columns."""
    return all(headers.positions(grid.header, name) for name in names)


def note_format(grid: Grid, signs: Iterable[str], standard: Iterable[str]) -> None:
    """Like `note_standard`, if the source has all the headings that are the `signs` of the format."""
    if grid.provenance and all(headers.positions(grid.provenance.headings, name) for name in signs):
        note_standard(grid, standard)


def with_column(grid: Grid, heading: str, source: int, cells: RawColumn | None = None) -> Grid:
    """The grid with one more column: a copy of the one at `source`, or `cells` that were worked out from it."""
    column_use.note_read(grid, [source])
    count = len(grid.header)
    return replace(
        grid,
        header=[*grid.header, heading],
        columns=[*grid.columns, cells or grid.columns[source]],
        place=lambda row, column: grid.place(row, column if column < count else source),
    )


def note_found(grid: Grid, *names: str) -> None:
    """Record that these columns are read, where a reader takes their cells by itself."""
    found = [position for name in names for position in headers.positions(grid.header, name)]
    column_use.note_read(grid, found, [name for name in names if not has(grid, name)])


def keyed(grid: Grid, key: str, spec: TableSpec) -> Grid:
    """Take the first column as the key if no heading names the key, unless that column is a declared one."""
    if has(grid, key) or not grid.header or any(headers.positions(grid.header[:1], c.name) for c in spec.columns):
        return grid
    return replace(grid, header=[key, *grid.header[1:]])


def read(grid: Grid, spec: TableSpec, bare: Mapping[str, Unit] | None = None) -> TableData:
    """Read the declared table from a grid.

    `bare` gives the unit of a column's bare numbers, where that is not the declared one.
    """
    columns = tuple(replace(column, unit=(bare or {}).get(column.name, column.unit)) for column in spec.columns)
    table = interpret(grid, replace(spec, columns=columns))
    if not grid.size:
        raise SpecError(f"{grid.name} has no rows")
    return table


@Signature(takes={"file": ANY}, keys=None, reads_others=True)
@at_users_line
def declared_columns(spec: TableSpec, arguments: Arguments) -> TableData:
    """A file or table whose columns have no other headings than the declared ones."""
    return read(grid_from(arguments, {column.name: () for column in (*spec.keys, *spec.columns)}), spec)


def unit_from(given: Argument, usual: Unit) -> Unit:
    """The unit that a field such as `length_unit = 100 m` states."""
    return usual if given.value == "" else resized(given.unit, float(str(given.value)))


def resized(unit: Unit, factor: float) -> Unit:
    """The unit of that dimension which is `factor` working units."""
    return replace(unit, size=unit.size * factor / unit.factor)


def in_multiples(table: TableData, units: Mapping[str, Unit]) -> TableData:
    """Divide columns by their units, for a table that is declared without units because the user chooses them."""
    changed = {name: cells_of(numbers(table.columns[name]) / unit.factor) for name, unit in units.items()}
    return replace(table, columns=table.columns | changed)


def numbers(cells: Cells) -> Floats:
    """A column's values, with NaN for an empty cell."""
    return np.where(cells.present, cells.values, np.nan)


def cells_of(values: Array) -> Cells:
    """A numeric column, in which NaN is an empty cell."""
    empty = np.isnan(values)
    return Cells(np.where(empty, 0.0, values), ~empty)


def full_table(keys: Keys, **columns: Array) -> TableData:
    """A table that the library works out, with no empty cell."""
    present = np.ones(keys.size, bool)
    return TableData(keys, {name: Cells(values, present) for name, values in columns.items()}, nowhere)


def text_cells(codes: Ints) -> Cells:
    """A text column without empty cells, from the codes of its members."""
    return Cells(codes, np.ones(len(codes), bool))


def nowhere(row: int, column: str) -> None:
    """The `locate` of a computed table, whose cells have no place in any file."""
    return None
