"""Convert a grid's raw cells to the keys, numbers and text that a table declares."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta, timezone
from functools import cached_property

import numpy as np

from evdsl.data import column_use, headers
from evdsl.data.cell_units import factor_of, fits
from evdsl.data.dates import iso_dates, match_date
from evdsl.data.grid import CellError, Grid, tidy
from evdsl.data.memory import with_offsets
from evdsl.data.numbers import decimal_marks, hours_on_clock, is_duration, parse_numbers, refuse_padded_clocks
from evdsl.data.sheet import Cells, ColumnSpec, TableData, TableSpec
from evdsl.data.stamps import RowError, is_stamp, read_stamps, settled
from evdsl.data.text import SAVE_AS_UTF8
from evdsl.diagnostics import Diagnostic, Span, SpecError, nearest
from evdsl.ir import members, times
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.keys import Keys

_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*", re.IGNORECASE)
# A table with more rows was not typed by a person, so the slower checks for typing slips are skipped.
_LARGEST_KEPT_BY_HAND = 50_000


def interpret(grid: Grid, spec: TableSpec, units: Mapping[str, str] | None = None) -> TableData:
    """Find the declared keys and columns in a grid, check their cells, and convert numbers to working units.

    Args:
        grid: The raw cells, usually from `tables.read_grid`. Columns that are not declared are ignored.
        spec: The declaration, as the reader received it.
        units: The unit of a column's bare numbers, by its heading or its declared name. It takes the place of a unit in
            the heading, which in turn takes the place of the declared one.

    Raises:
        SpecError: A declared column is missing, a cell can't be read, or a key is empty or repeated.
    """
    reader = _Reader(_with_units_in_brackets(grid, spec), spec, units or {})
    lacking = (column.name for column in spec.columns if column.name not in reader.positions)
    column_use.note_read(grid, reader.positions.values(), lacking)
    keys = reader.keys()
    columns = {column.name: reader.cells(column) for column in spec.columns}
    # The look-up outlives the reading, so it must not keep the cells alive.
    place, positions = grid.place, reader.positions

    def locate(row: int, name: str) -> Span | None:
        return place(row, positions.get(name, 0))

    return TableData(keys, columns, locate, tuple(reader.warnings), reader.spellings)


def _with_units_in_brackets(grid: Grid, spec: TableSpec) -> Grid:
    """`power_MW` stands in for a missing column `power`, if it has its dimension and is not declared itself."""
    header = list(grid.header)
    missing = [column for column in spec.columns if not column.text and not headers.positions(header, column.name)]
    declared = {headers.folded(column.name) for column in (*spec.keys, *spec.columns)}
    for column in missing:
        for position, unit in headers.ending_in_unit(grid.header, column.name).items():
            if headers.folded(header[position]) not in declared and fits(unit, column.unit):
                header[position] = f"{column.name} [{unit}]"
    return replace(grid, header=header)


def _are_stamps(texts: list[str]) -> bool:
    """Whether the cells are dates, some with a time of day. A spreadsheet leaves out the time at midnight."""
    filled = list(filter(None, texts))
    return all(is_stamp(text) or match_date(text) for text in filled) and any(map(is_stamp, filled))


class _Reader:
    def __init__(self, grid: Grid, spec: TableSpec, units: Mapping[str, str]) -> None:
        self.grid = grid
        self.spec = spec
        self.units = units
        self.warnings: list[Diagnostic] = []
        self.positions: dict[str, int] = {}
        self.spellings: dict[int, times.Stamp] = {}
        faults = []
        declared = (*spec.keys, *spec.columns)
        names = [headers.split_unit(heading)[0] for heading in grid.header]
        exact = {column.name for column in declared}
        for column in declared:
            found = headers.positions(grid.header, column.name)
            found = [k for k in found if names[k] == column.name or names[k] not in exact]
            if len(found) == 1:
                self.positions[column.name] = found[0]
            elif found:
                message = f"{grid.name} has more than one column `{column.name}`"
                faults.append(Diagnostic(message, grid.place(-1, found[1]) or column.span, "rename all but one"))
            elif not column.optional or column in spec.keys:
                listed = ", ".join(f"`{name[:40]}`" for name in names[:12]) + (", ..." if len(names) > 12 else "")
                help = nearest(column.name, set(names) - exact) or f"its columns are {listed or 'none'}"
                if (odd := [name for name in names if f"`{name}`" in help and "/" in name]) and len(names) > 1:
                    help += f". No name can match `{odd[0][:40]}`, so head that column like `name [unit]`"
                if len(names) == 1 and column.name.lower() in re.split(r"\W+", names[0].lower()):
                    help = f"its one column is `{names[0][:60]}`; separate columns with commas, semicolons or tabs"
                if grid.legacy and not column.name.isascii():
                    help = SAVE_AS_UTF8
                faults.append(Diagnostic(f"{grid.name} has no column `{column.name}`", column.span, help))
        if faults:
            raise SpecError.of(fault.for_user() for fault in faults)

    def keys(self) -> Keys:
        if not self.spec.keys:
            self._check_numbering()
            return Keys.of(np.arange(1, self.grid.size + 1, dtype=np.int64))
        columns = []
        for column in self.spec.keys:
            cells = self._members(column)
            if not cells.present.all():
                message = f"the key `{column.name}` is empty"
                row = int(cells.present.argmin())
                help = "fill in the key, or remove the row" + ("; units go in the header: `power [kW]`" * (row == 0))
                raise SpecError.of([self._at(row, column, message, help)])
            columns.append(cells.values)
        keys = Keys.of(*columns)
        if keys.size and keys.lookup.count != keys.size:
            firsts = keys.first_occurrence()
            row = int((firsts != np.arange(keys.size)).argmax())
            first = int(firsts[row])
            position = self.positions[self.spec.keys[0].name]
            earlier = self.grid.place(first, position)
            raise SpecError(
                f"the key {keys.show(row)} is repeated in {self.grid.name}: "
                f"{self.grid.row_name(first)} and {self.grid.row_name(row)}",
                self.grid.place(row, position) or self.spec.span,
                "remove one of the rows, or add a column to the key",
                [(earlier, "first here")] if earlier else [],
            )
        return keys

    def cells(self, column: ColumnSpec) -> Cells:
        if column.name not in self.positions:
            size = self.grid.size
            return Cells(np.zeros(size, np.int64 if column.text else np.float64), np.zeros(size, bool))
        if column.text:
            return self._members(column)
        values = self._numbers(column)
        empty = np.isnan(values)
        values[empty] = 0.0
        return Cells(values, ~empty, on_clock=is_duration(column.unit) and self._has_clock_times(column))

    def _has_clock_times(self, column: ColumnSpec) -> bool:
        cells = self.grid.columns[self.positions[column.name]]
        return cells.floats() is None and any(hours_on_clock(tidy(text)) is not None for text in cells.distinct()[0])

    def _members(self, column: ColumnSpec) -> Cells:
        cells = self.grid.columns[self.positions[column.name]]
        if not column.instant and (integers := cells.integers()) is not None:
            return Cells(integers, np.ones(len(integers), bool))
        written, rows = cells.distinct()
        texts = list(map(tidy, written))
        if column.instant or (self.spec.zone and _are_stamps(texts)):
            return self._instants(column)
        if self.grid.legacy and (foreign := next((text for text in texts if not text.isascii()), None)):
            problem = CellError(foreign, "is read as Windows-1252, since the file is not UTF-8", SAVE_AS_UTF8)
            self.warnings.append(self._about(problem, column, texts, rows))
        if column in self.spec.keys[:1]:
            self._check_total(texts, rows, column)
        texts = self._dates(column, texts, rows)
        codes = members.encode([members.from_text(text) if text else 0 for text in texts])
        for position in np.flatnonzero(codes >= times.FIRST_INSTANT).tolist():
            if moment := times.moment_in(texts[position]):
                self.spellings.setdefault(int(codes[position]), times.Stamp.of(moment, texts[position]))
        return Cells(codes[rows], np.fromiter(map(bool, texts), bool, len(texts))[rows])

    def _instants(self, column: ColumnSpec) -> Cells:
        written, rows = with_offsets(self.grid.columns[self.positions[column.name]]).distinct()
        texts = list(map(tidy, written))
        try:
            stamps = read_stamps(texts, self.spec.zone).take(rows)
            codes = settled(stamps, self.spec.zone, self._series(column))
        except CellError as error:
            raise SpecError.of([self._about(error, column, texts, rows)]) from None
        except RowError as error:
            message = f"`{texts[rows[error.row]]}` in column `{column.name}` {error.problem}"
            raise SpecError.of([self._at(error.row, column, message, error.help)]) from None
        if self.spec.zone is None:
            for code, offset in dict(
                zip(codes[stamps.stated].tolist(), stamps.offsets[stamps.stated].tolist())
            ).items():
                moment = times.moment_of(code, timezone(timedelta(microseconds=offset)))
                self.spellings.setdefault(code, times.Stamp.of(moment))
        return Cells(codes, stamps.present)

    def _series(self, column: ColumnSpec) -> Ints | None:
        """For a key, a number for the rest of each row's key. Among the rows with one number, no instant repeats."""
        if all(key.name != column.name for key in self.spec.keys):
            return None
        others = [self.grid.columns[self.positions[key.name]] for key in self.spec.keys if key.name != column.name]
        return Keys(tuple(cells.distinct()[1] for cells in others), self.grid.size).first_occurrence()

    def _check_total(self, texts: list[str], rows: Ints, column: ColumnSpec) -> None:
        if len(texts) > 2 and _TOTAL.fullmatch(last := tidy(texts[rows[-1]])):
            message = f"the last row, `{last}`, is read as data"
            self.warnings.append(self._at(len(rows) - 1, column, message, "remove it if it adds up the others"))

    def _check_numbering(self) -> None:
        """Rows without a key are known by their order, so a row too many or too few changes the model."""
        grid = self.grid
        column = next((column for column in self.spec.columns if column.name in self.positions), None)
        if column is None or not 0 < grid.size <= _LARGEST_KEPT_BY_HAND:
            return
        self._check_total(*grid.columns[0].distinct(), column)
        first = grid.place(0, 0)
        last = grid.place(grid.size - 1, 0)
        if len(grid.columns) == 1 and not column.text and first and last and last.line - first.line >= grid.size:
            message = "empty lines are skipped, and not counted in the numbers of the rows"
            self.warnings.append(self._at(grid.size - 1, column, message, "to leave a cell empty, add a key column"))

    def _dates(self, column: ColumnSpec, texts: list[str], rows: Ints) -> list[str]:
        try:
            dates = iso_dates(texts)
        except CellError as error:
            error.problem += ", so the column's dates stay as they are written"
            self.warnings.append(self._about(error, column, texts, rows))
            return texts
        if dates is None or dates == texts:
            return texts
        text, day = next(pair for pair in zip(texts, dates) if pair[0] != pair[1])
        note = CellError(text, f'is read as "{day}"', "refer to the column's dates in that spelling")
        self.warnings.append(self._about(note, column, texts, rows))
        return dates

    def _numbers(self, column: ColumnSpec) -> Floats:
        cells = self.grid.columns[self.positions[column.name]]
        factor = self._factor(column)
        if is_duration(column.unit) and self.grid.size <= _LARGEST_KEPT_BY_HAND:
            try:
                refuse_padded_clocks(cells.distinct()[0])
            except CellError as error:
                raise SpecError.of([self._about(error, column, *cells.distinct())]) from None
        values = cells.floats()
        if values is not None and not self._may_be_thousands(values):
            with np.errstate(over="ignore"):
                values = values * factor
            if not np.isinf(values).any():
                return values
        texts, rows = cells.distinct()
        try:
            return parse_numbers(texts, column.unit, factor, lambda: self._usual_mark(texts))[rows]
        except CellError as error:
            if tidy(error.text) == self.grid.header[self.positions[column.name]]:
                error.help = "remove this second header"
            raise SpecError.of([self._about(error, column, texts, rows)]) from None

    def _may_be_thousands(self, values: Floats) -> bool:
        """Whether a point might be a thousands mark in every cell, as in `1.234` in a file with semicolons."""
        if self.grid.point_is_decimal:
            return False
        # A fraction below 1, from 1000 up, or of more than three places shows that the point is a decimal one.
        sizes = np.abs(values[values % 1 > 0])
        return not ((sizes < 1) | (sizes >= 1000) | (np.abs(sizes - sizes.round(3)) > 1e-9)).any()

    def _usual_mark(self, texts: list[str]) -> str | None:
        if self.grid.point_is_decimal and not any("," in text for text in texts):
            return "."
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's numeric columns show."""
        numeric = [column.name for column in self.spec.columns if not column.text and column.name in self.positions]
        return decimal_marks(
            text for name in numeric for text in self.grid.columns[self.positions[name]].distinct()[0][:10_000]
        )

    def _factor(self, column: ColumnSpec) -> float:
        """What a bare number in the column is multiplied by."""
        position = self.positions[column.name]
        heading = self.grid.header[position]
        written = self.units.get(heading) or self.units.get(column.name) or headers.split_unit(heading)[1]
        if written in ("", "-") or re.fullmatch(r"hh?:mm(:ss)?", written.lower()):
            return column.unit.factor
        try:
            return factor_of(written, column.unit)
        except CellError as error:
            place = self.grid.place(-1, position)
            raise SpecError(
                f"column `{heading}` of {self.grid.name} {error.problem}",
                place or column.span,
                error.help,
                [(column.span, "declared here")] if place else [],
            ) from None

    def _about(self, error: CellError, column: ColumnSpec, texts: list[str], rows: Ints) -> Diagnostic:
        row = int((rows == texts.index(error.text)).argmax())
        text = " ".join(error.text.split())
        shown = text if len(text) <= 60 else f"{text[:57]}..."
        return self._at(row, column, f"`{shown}` in column `{column.name}` {error.problem}", error.help)

    def _at(self, row: int, column: ColumnSpec, message: str, help: str) -> Diagnostic:
        place = self.grid.place(row, self.positions[column.name])
        if place is None:
            message = f"{self.grid.name}, {self.grid.row_name(row)}: {message}"
        return Diagnostic(message, place or self.spec.span, help).for_user()
